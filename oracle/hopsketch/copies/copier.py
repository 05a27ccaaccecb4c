"""Bring a folder up to its source: once for `hopsketch copy`, or again and again for a replica.

A copy holds its source's version under its source's history, and is marked as a copy. Only the original may
add to that history, so the first version that a copy makes by itself starts another.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from hopsketch.copies.parts import Advance, Parts
from hopsketch.copies.sources import Gone, Source
from hopsketch.copies.version import Version
from hopsketch.storage.files import COPY_MARK
from hopsketch.storage.locking import Busy, copy_locked, is_build_announced
from hopsketch.storage.manifest import MANIFEST, File, Manifest
from hopsketch.storage.publish import Writer, index_folder, writing
from hopsketch_client.errors import BadIndex, Unavailable

Step = Callable[[str, float], AbstractContextManager[Advance]]  # a title and a total, as for a progress bar
_PATIENCE = 10.0  # seconds to wait for another writer
_ATTEMPTS = 20


class Copied(NamedTuple):
    manifest: Manifest  # as the destination has it now
    is_restore: bool  # whether a new history began
    fetched: int  # bytes


def _silently(title: str, total: float) -> AbstractContextManager[Advance]:
    return contextlib.nullcontext(lambda amount: None)


class Copier:
    """Made by `copying`."""

    def __init__(self, source: Source, index: Path, step: Step) -> None:
        self._source, self._index, self._step = source, index, step
        self.parts, self.fetched = Parts(index), 0
        self._sound: dict[str, File] = {}  # files of the index that need no check

    def published(self) -> Version | None:
        with contextlib.suppress(BadIndex):
            return Version.of(self._index)
        return None

    def trust(self, version: Version) -> None:
        """Its files in the destination have been verified."""
        self._sound = dict(version.files)

    def fetch(self, version: Version) -> Version:
        """Get the files of this version or, if the source has let go of it, those of a later one."""
        for _ in range(_ATTEMPTS):
            try:
                self._fetch(version)
                return version
            except Gone as gone:
                earlier, version = version, self._source.current()
                if version.text == earlier.text:
                    raise BadIndex(f"{gone}, or a part of it, though its manifest names it") from None
        raise Unavailable(
            f"{self._source.name} replaces its files faster than they are copied. "
            "A service keeps them only if it can make hard links in its folder"
        )

    def _fetch(self, version: Version) -> None:
        lacking = {name: file for name, file in version.files.items() if not self._has(name, file)}
        left = self.parts.prepare(lacking)
        if not lacking:
            return
        with self._step("Copying", left) as shown:

            def advance(amount: float) -> None:
                self.fetched += int(amount)
                shown(amount)

            for name, file in reversed(lacking.items()):  # the newest are replaced soonest
                self.parts.fetch(self._source, name, file, advance)

    def _has(self, name: str, stated: File) -> bool:
        with contextlib.suppress(FileNotFoundError):
            if (self._index / name).stat().st_size == stated.bytes:
                if self._sound.get(name) != stated:
                    self._sound[name] = File.of(self._index / name)
                return self._sound[name] == stated
        return False

    def move_in(self, version: Version) -> bool:
        """False if a writer has removed a file since `fetch` saw it. The parts are then kept for the next."""
        if not all((self._index / name).exists() for name in version.files.keys() - self.parts.whole):
            return False
        self.parts.move_in()
        self.trust(version)
        return True


@contextlib.contextmanager
def copying(source: Source, index: Path, step: Step = _silently) -> Iterator[Copier]:
    with index_folder(index), copy_locked(index):
        if is_build_announced(index):
            raise Busy(f"a build is about to replace {index}: stop it, or wait for it to end")
        copier = Copier(source, index, step)
        try:
            yield copier
        finally:
            copier.parts.remove_if_empty()
            source.release()


def copy(
    source: Source,
    index: Path,
    step: Step = _silently,
    note: Callable[[str], None] = lambda text: None,
    *,
    is_replica: bool = False,
) -> Copied:
    """Writers of `index` go on until all is fetched. A replica always takes its source's history."""
    with copying(source, index, step) as copier:
        version = source.current()
        while True:
            version = copier.fetch(version)
            with writing(index, _PATIENCE, note) as writer:
                if copier.move_in(version):
                    return Copied(*_publish(writer, copier.published(), version, is_replica), copier.fetched)


def _publish(writer: Writer, held: Version | None, new: Version, is_replica: bool) -> tuple[Manifest, bool]:
    """A restore is whatever may take back versions that callers know of. It starts a new history."""
    mark, manifest = writer.index / COPY_MARK, new.manifest
    is_copy = mark.exists()
    if is_replica or not (is_copy or (writer.index / MANIFEST).exists()):
        is_restore = False
    elif held and held.manifest == manifest:
        return manifest, False
    elif held and held.manifest.history == manifest.history:
        is_restore = not is_copy or held.manifest.version >= manifest.version
    else:
        is_restore = not is_copy
    if not is_restore:
        writer.adopt(new.text)
        return manifest, False
    manifest = writer.fork(manifest)
    if is_copy:
        mark.touch()  # it still has no writer of its own, so the next copy may bring its history along
    return manifest, True


def promote(index: Path) -> Manifest | None:
    """Give a copy a history of its own, since its source may have gone further. Others are left alone."""
    if not (index / COPY_MARK).exists():
        return None
    with writing(index, _PATIENCE) as writer:
        return writer.fork(Version.of(index).manifest)
