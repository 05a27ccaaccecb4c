"""How a service keeps a version for a copy that is under way: by hard links, in a folder for each copy.

So writers go on deleting what they replace and need know nothing of copies, and all workers see every hold.
"""

import contextlib
import os
import shutil
import time
from pathlib import Path

from hopsketch.copies.version import Version, flat_name, pin_current
from hopsketch.storage.files import COPY_HOLDS
from hopsketch.storage.manifest import size_of_files
from hopsketch_client.errors import BadIndex

IDLE_SECONDS = 300
MOST_INDEXES = 2  # the replaced files of all holds take at most this many times the index's size


class Hold:
    def __init__(self, index: Path, copy: str) -> None:
        self._index, self._folder = index, index / COPY_HOLDS / copy

    def take(self) -> Version:
        """Hold the current version, in place of any earlier one."""
        return pin_current(self._index, self._link)

    def _link(self, version: Version) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        wanted, held = {flat_name(name): name for name in version.files}, set(os.listdir(self._folder))
        for flat, name in reversed(wanted.items()):  # the newest are replaced soonest
            if flat not in held:
                os.link(self._index / name, self._folder / flat)
        for flat in held - wanted.keys():
            (self._folder / flat).unlink()
        self.renew()

    def find(self, name: str) -> tuple[Path, os.stat_result] | None:
        """A file of the version that is held, or else of the current one."""
        with contextlib.suppress(OSError):
            if (flat := flat_name(name)) in os.listdir(self._folder) and not flat.startswith("."):
                self.renew()
                return self._folder / flat, (self._folder / flat).stat()
        with contextlib.suppress(FileNotFoundError):
            if name in Version.of(self._index).files:
                return self._index / name, (self._index / name).stat()
        return None

    def renew(self) -> None:
        with contextlib.suppress(OSError):
            os.utime(self._folder)

    def release(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def expire_holds(index: Path, idle_seconds: float = IDLE_SECONDS) -> None:
    """Release idle holds, and those that pass the bound on disk. The most recently used are kept."""
    with contextlib.suppress(OSError, BadIndex):  # the next call tries again
        holds = sorted(
            ((path.stat().st_mtime, path) for path in (index / COPY_HOLDS).iterdir()), reverse=True
        )
        files = Version.of(index).files
        counted, room = set(map(flat_name, files)), MOST_INDEXES * size_of_files(files)
        for used, folder in holds:
            with contextlib.suppress(FileNotFoundError):  # its copy is moving on to another version
                replaced = set(os.listdir(folder)) - counted
                size = sum((folder / name).stat().st_size for name in replaced)
                if size > room or time.time() - used >= idle_seconds:
                    shutil.rmtree(folder, ignore_errors=True)
                else:
                    counted, room = counted | replaced, room - size
        (index / COPY_HOLDS).rmdir()  # if it is empty
