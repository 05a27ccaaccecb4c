"""The latest edits as they were sent, for a build that is to replace the index.

Layers would not do. They hold only what changed, and a removal that found nothing here may find its edge in
the build's input. Edits are noted even while no build is announced, since a command takes a moment to start.

Each publish appends a line of JSON, after it is durable and before it is acknowledged. The file is never
flushed: a power cut would end the build too.
"""

import contextlib
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from hopsketch.storage.files import JOURNALS
from hopsketch.storage.locking import is_build_announced
from hopsketch.storage.manifest import Manifest
from hopsketch_client.edits import Edit

# Unless a build is announced
KEPT_BYTES = 1 << 20  # then the file takes the place of the older one
MOST_EDITS = 20_000  # of one update


class Dialect(NamedTuple):
    """What the meaning of an edit depends on."""

    directed: bool
    weighted: bool
    has_edge_ids: bool

    @classmethod
    def of(cls, manifest: Manifest) -> "Dialect":
        has_ids = manifest.edge_columns is not None and bool((manifest.reading or {}).get("edge_id"))
        return cls(manifest.layout.directed, manifest.weighted, has_ids)


class Entry(NamedTuple):
    time: float
    version: int  # that holds the edits
    history: str
    earlier: tuple[int, float]  # `Origin.edits` and `Origin.edited` before them
    dialect: Dialect
    position: Any
    edits: list[dict[str, Any]]


def note(
    index: Path, before: Manifest, after: Manifest, edits: Iterable[Edit], count: int, position: Any
) -> None:
    """With the lock held. It fails only if a build is waiting for the edits."""
    is_awaited, (old, path) = is_build_announced(index), (index / name for name in JOURNALS)
    # After a rebuild the edits stay out, so that the nodes which they forget are gone from the disk.
    if not is_awaited and (count > MOST_EDITS or after.build_id != before.build_id):
        return
    earlier, objects = (before.origin.edits, before.origin.edited), [edit.to_json() for edit in edits]
    line = json.dumps(
        Entry(time.time(), after.version, after.history, earlier, Dialect.of(before), position, objects)
    )
    with contextlib.nullcontext() if is_awaited else contextlib.suppress(OSError):
        # The first line break ends whatever a killed writer has left.
        if _append(path, f"\n{line}\n".encode()) > KEPT_BYTES and not is_awaited:
            path.replace(old)


def _append(path: Path, data: bytes) -> int:
    """Returns the file's size."""
    if path.exists() and not os.access(path, os.W_OK):  # another user's, in a folder that we may write
        data = path.read_bytes() + data
        path.unlink()
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW, 0o666), "ab") as stream:
        stream.write(data)
        return stream.tell()


class Reader:
    """For a build that is announced, so that the files only grow."""

    def __init__(self, index: Path) -> None:
        self._offsets = {index / name: 0 for name in JOURNALS}

    def take(self) -> list[Entry]:
        """With the lock held: the entries since the last call."""
        entries = []
        for path, offset in self._offsets.items():
            with contextlib.suppress(FileNotFoundError), path.open("rb") as stream:
                stream.seek(offset)
                for line in stream:
                    with contextlib.suppress(TypeError, ValueError):  # cut short, and so never acknowledged
                        entry = Entry(*json.loads(line))
                        entries.append(entry._replace(dialect=Dialect(*entry.dialect)))
                self._offsets[path] = stream.tell()
        return entries
