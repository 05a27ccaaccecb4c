"""Replace an index atomically.

A build writes a new subfolder, and an edit a new layer. Each flushes that, and renames its manifest over the
old one. Until that rename the old index is untouched, and after it the new one is whole. A lock keeps two
writers from clearing away each other's files. Published files are read-only, because writing to a file that a
server has mapped crashes that server.

After the rename, the writer deletes what the manifest no longer names. On a network file system that stays
for a minute from its modification time, which the publish sets. A build over a live index works in
`staging-<id>`, and at its end applies the edits that writers have appended to the journal.
"""

import contextlib
import fcntl
import functools
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Set
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

from hopsketch.storage.files import COPY_MARK, COPY_PARTS, JOURNALS
from hopsketch.storage.locking import BUILDS, COPY_LOCK, LOCK, QUEUE, is_build_announced, locked
from hopsketch.storage.manifest import (
    BUILD_ID,
    MANIFEST,
    File,
    Manifest,
    PathLike,
    folder_of,
    is_index,
    read_manifest,
)
from hopsketch_client.errors import BadIndex, BuildFailed, InvalidRequest

_NO_DATA = {"lost+found", LOCK, QUEUE, BUILDS, COPY_LOCK, COPY_MARK, COPY_PARTS, *JOURNALS}
_ENTRY = re.compile(folder_of(BUILD_ID.pattern, "(build|patch|layer|manifest|staging)"))
_GRACE_SECONDS = 60  # for servers on other machines to leave a replaced folder
_DRAFTS: set[str] = set()  # the names of those that this process is working on
_NETWORKED = re.compile("nfs|cifs|smb|ceph|fuse|macfuse|lustre|gpfs|beegfs|gluster|9p|virtiofs")


@dataclass(frozen=True)
class Draft:
    index: Path
    id: str
    kind: str = "build"

    @property
    def folder(self) -> Path:
        """For a layer, its file."""
        return self.index / folder_of(self.id, self.kind)

    def seal(self) -> dict[str, File]:
        """Flush every file in `folder` to disk, and list them for a manifest."""
        paths = files_in(self.folder)
        with ThreadPoolExecutor(4) as pool:
            flushed = pool.map(seal, paths)
            listed = {path.name: File.of(path) for path in paths}
            list(flushed)
        flush(self.folder)
        return listed

    def sealed_build(self, **facts: Any) -> Manifest:
        """`facts` are the manifest's fields, but for the ID, the time and the files."""
        return Manifest(id=self.id, files=self.seal(), built=timestamp(), **facts)

    def commit(self, manifest: Manifest, *, forks: bool = False) -> Manifest:
        """Make `manifest`, whose files are sealed, the index. Returns it with its version and history.

        One that `forks` starts a new history. So does the first in a copy, whose source may have gone on.
        """
        try:
            replaced = read_manifest(self.index)
            version, history = replaced.version, replaced.history
        except BadIndex:
            version, history = _salvaged_version(self.index), ""
        is_copy = (self.index / COPY_MARK).exists()
        if forks or is_copy or not history:
            history = secrets.token_hex(8)
        manifest = replace(manifest, version=max(version, manifest.version * forks) + 1, history=history)
        self.install(manifest, manifest.to_bytes())
        if is_copy:
            (self.index / COPY_MARK).unlink()
        return manifest

    def install(self, manifest: Manifest, text: bytes) -> None:
        try:
            entries = read_manifest(self.index).entries
        except BadIndex:
            _flush_parents(self.index)  # it may be new, even if an earlier writer made it and was killed
            entries = _entries_in(self.index)
        for name in set(entries) - set(manifest.entries):
            with contextlib.suppress(OSError):
                os.utime(self.index / name)  # its grace starts now, for whichever writer sweeps next
        if manifest.folder not in entries and not is_build_announced(self.index):
            erase_journal(self.index)
        (written := self.index / folder_of(self.id, "manifest")).write_bytes(text)
        seal(written)
        flush(self.index)
        os.replace(written, self.index / MANIFEST)
        flush(self.index)

    def publish(self, **facts: Any) -> Manifest:
        return self.commit(self.sealed_build(**facts))


class Writer:
    """An index whose lock is held. One thread starts and ends all its drafts."""

    def __init__(self, index: Path) -> None:
        self.index = index
        self._grace = _GRACE_SECONDS * _is_networked(index.absolute())
        self._sweep()

    def flush(self) -> None:
        """Make what is published durable: its writer may have been killed just after the rename."""
        flush(self.index)

    @contextlib.contextmanager
    def draft(self, kind: str = "build") -> Iterator[Draft]:
        """At the end, it is removed if it was not published, and so is whatever it replaced."""
        draft = None
        try:
            with spared_draft(self.index, kind) as draft:
                if kind == "build":
                    draft.folder.mkdir()
                yield draft
        finally:
            self._sweep({folder_of(draft.id, each) for each in (kind, "manifest")} if draft else set())

    def adopt(self, text: bytes) -> None:
        """Publish another folder's manifest, version and history included. Its files are in place."""
        if not (self.index / COPY_MARK).exists():
            (self.index / COPY_MARK).touch()
        with self.draft("manifest") as draft:
            draft.install(Manifest.from_bytes(text, self.index), text)

    def fork(self, manifest: Manifest) -> Manifest:
        """Publish it in a new history. The version still rises, for callers who know nothing of histories."""
        with self.draft("manifest") as draft:
            return draft.commit(manifest, forks=True)

    def _sweep(self, ended: Set[str] = frozenset()) -> None:
        """Remove what is replaced or abandoned. Servers that still read it keep its files open."""
        unused = set(_entries_in(self.index)) - _DRAFTS
        if (staged := {name for name in unused if name.startswith("staging")}) and is_build_announced(
            self.index
        ):
            unused -= staged
        if (self.index / MANIFEST).exists():
            try:
                unused -= set(read_manifest(self.index).entries)
            except BadIndex:  # damaged or of a later version: there is no telling what it needs
                unused &= ended
        for name in unused & ended:
            remove(self.index / name)
        if not (replaced := [self.index / name for name in unused - ended]):
            return
        with contextlib.suppress(OSError):  # the next sweep tries again
            now = self.index.stat().st_mtime  # by the file server's clock: taking the lock has just set it
            if self._grace:
                replaced = [path for path in replaced if now - path.stat().st_mtime >= self._grace]
            if replaced:
                self.flush()  # or a power cut could bring back the manifest that names them
            for path in replaced:
                remove(path)


@contextlib.contextmanager
def spared_draft(index: Path, kind: str) -> Iterator[Draft]:
    """No sweep of this process removes it meanwhile. Without the lock, another process's may."""
    name = (draft := Draft(index, secrets.token_hex(8), kind)).folder.name
    _DRAFTS.add(name)
    try:
        yield draft
    finally:
        _DRAFTS.remove(name)


def erase_journal(index: Path) -> None:
    """It may name forgotten nodes, which a new build must leave nowhere on the disk."""
    for name in JOURNALS:
        (index / name).unlink(missing_ok=True)


def remove(path: Path) -> None:
    """A file or a folder, as far as that can be done."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()


def files_in(folder: Path) -> list[Path]:
    """Those of the index. On NFS and FUSE, a deleted file keeps a hidden name for as long as it is open."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _entries_in(index: Path) -> list[str]:
    return [name for name in os.listdir(index) if _ENTRY.fullmatch(name)]


def _salvaged_version(index: Path) -> int:
    """Of a manifest that is missing, damaged or of a later format."""
    with contextlib.suppress(OSError):
        if found := re.search(rb'"version": (\d{1,15})', (index / MANIFEST).read_bytes()):
            return int(found[1])
    return 0


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@contextlib.contextmanager
def writing(
    path: PathLike,
    patience: float = 0,
    note: Callable[[str], None] = lambda text: None,
    *,
    is_stream: bool = False,
) -> Iterator[Writer]:
    """Lock the index at `path`, waiting up to `patience` seconds for another writer to end."""
    with index_folder(path) as index, locked(index, patience, note, is_stream=is_stream):
        yield Writer(index)


@contextlib.contextmanager
def index_folder(path: PathLike) -> Iterator[Path]:
    """A folder that may be written to. A new one is removed again if it stays empty."""
    refuse_url(path)
    index = Path(path)
    is_new = not index.exists()
    if not (is_new or is_index(index) or (index.is_dir() and set(os.listdir(index)) <= _NO_DATA)):
        raise BuildFailed(f"{index} exists and is not an index, so it was left alone: choose another output")
    try:
        with explained(index):
            index.mkdir(parents=True, exist_ok=True)
            yield index
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                index.rmdir()


def refuse_url(path: PathLike) -> None:
    """An output such as s3://bucket/x would otherwise become a local folder named `s3:`."""
    if scheme := re.match(r"([A-Za-z][A-Za-z0-9+.-]+):/", os.fspath(path)):  # a `Path` keeps one slash of two
        raise InvalidRequest(
            f"cannot write to a URL ({scheme[1]}://): write to a local path, then upload that"
        )


@contextlib.contextmanager
def explained(index: Path) -> Iterator[None]:
    """Turn the system's errors into `BuildFailed`."""
    try:
        yield
    except OSError as error:
        raise BuildFailed(f"cannot write the index {index}: {error.strerror or error}") from None


@functools.lru_cache(8)
def _is_networked(path: Path) -> bool:
    """There a deleted file vanishes under other machines' servers, so the deleting is put off."""
    with contextlib.suppress(OSError):
        kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
        for folder in (path.resolve(), *path.resolve().parents):
            if folder in kinds:
                return bool(_NETWORKED.match(kinds[folder]))
    return False


def seal(path: Path) -> None:
    with contextlib.suppress(OSError):  # some file systems have no permissions
        path.chmod(path.stat().st_mode & ~0o222)
    flush(path)


def _flush_parents(index: Path) -> None:
    for parent in index.resolve().parents:
        if os.access(parent, os.R_OK | os.W_OK):  # no other can hold a folder that we made
            flush(parent)
        if os.path.ismount(parent):
            break


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
        with contextlib.suppress(AttributeError, OSError):  # on macOS, only this empties the drive's cache
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined, unused-ignore]
    finally:
        os.close(descriptor)
