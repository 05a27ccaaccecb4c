"""The files that a copy has fetched, whole or in part, and has not yet moved into its index."""

import contextlib
import os
import shutil
import time
import zlib
from collections.abc import Callable
from pathlib import Path

from hopsketch.copies.sources import Source
from hopsketch.copies.version import flat_name
from hopsketch.storage.files import COPY_PARTS
from hopsketch.storage.manifest import File
from hopsketch.storage.publish import flush, seal
from hopsketch_client.errors import BadIndex, BuildFailed, Unavailable

Advance = Callable[[float], None]
PATIENCE = 30.0  # seconds for which a broken transfer is tried again, while no byte comes
_PAUSE_SECONDS = 0.25


class Parts:
    """They outlast the process, so that the next copy resumes. Using them takes the copy lock."""

    def __init__(self, index: Path) -> None:
        self._index, self.folder = index, index / COPY_PARTS
        self.whole: dict[str, File] = {}  # checked and flushed

    def prepare(self, wanted: dict[str, File]) -> int:
        """Delete all other parts, and return how many bytes are left to fetch."""
        self.folder.mkdir(exist_ok=True)
        self.whole = dict(self.whole.items() & wanted.items())
        sizes = {flat_name(name): file.bytes for name, file in wanted.items()}
        for path in self.folder.iterdir():
            if (size := path.stat().st_size) <= sizes.get(path.name, -1):
                sizes[path.name] -= size
            else:
                path.unlink()
        if (left := sum(sizes.values())) > (free := shutil.disk_usage(self.folder).free):
            raise BuildFailed(f"the copy needs {left:,} more bytes, and {self._index} has room for {free:,}")
        return left

    def fetch(self, source: Source, name: str, stated: File, advance: Advance) -> None:
        path = self.folder / flat_name(name)
        while name not in self.whole:
            had = File.of(path) if path.exists() else File(0, 0)
            if _complete(path, had, stated.bytes, source, name, advance) == stated:
                seal(path)
                self.whole[name] = stated
                continue
            path.unlink()
            if not had.bytes:  # otherwise the fault may have been in what an earlier copy left
                raise BadIndex(f"{name} from {source.name} is damaged: it differs from the manifest")

    def move_in(self) -> None:
        """Give every whole file its name in the index. That needs the writers' lock."""
        folders = {(self._index / name).parent for name in self.whole}
        for folder in folders:
            folder.mkdir(exist_ok=True)
        while self.whole:
            name, _ = self.whole.popitem()
            os.replace(self.folder / flat_name(name), self._index / name)
        for folder in folders:
            flush(folder)

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def _complete(path: Path, had: File, length: int, source: Source, name: str, advance: Advance) -> File:
    """Append what the file lacks, and return what it then is. It stops if the source sends too much."""
    size, checksum, deadline = had.bytes, had.crc32, time.monotonic() + PATIENCE
    if size and size == length:
        return had
    with path.open("ab") as file:
        while size < length:
            try:
                for block in source.read(name, size):
                    size, checksum = size + len(block), zlib.crc32(block, checksum)
                    if size > length:
                        break
                    file.write(block)
                    advance(len(block))
                    deadline = time.monotonic() + PATIENCE
                break
            except Unavailable:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_PAUSE_SECONDS)
    return File(size, checksum)
