"""How a build takes its turn at an index. `hopsketch.storage.publish` does the publishing."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from hopsketch.storage.locking import build_announced
from hopsketch.storage.manifest import MANIFEST, Manifest, PathLike, is_index, read_manifest
from hopsketch.storage.publish import Draft, explained, flush, writing
from hopsketch_builder.progress import SILENT, Progress
from hopsketch_client.errors import BadIndex, BuildFailed

_BUILD_PATIENCE = 0.9  # seconds, to learn whether the other writer is a stream


class Start(NamedTuple):
    """How a build found the index that it is to replace."""

    manifest: Manifest
    since: float  # the Unix time from which edits must survive it
    published: float  # and that at which the manifest was written


_STARTED: ContextVar[tuple[Path, Start | None] | None] = ContextVar("started", default=None)


@contextlib.contextmanager
def starting_build(path: PathLike, since: float | None = None) -> Iterator[Start | None]:
    """Announce a build, unless the caller has. It gives None if no index at `path` could take edits.

    `since` is when the caller began, if that was earlier.
    """
    index, since = Path(path), time.time() if since is None else since
    if (outer := _STARTED.get()) and outer[0] == index:
        yield outer[1]
        return
    with contextlib.ExitStack() as held:
        start = None
        if is_index(index):
            with explained(index), contextlib.suppress(BadIndex):
                held.enter_context(build_announced(index, _BUILD_PATIENCE))
                start = Start(read_manifest(index), since, (index / MANIFEST).stat().st_mtime)
            held.callback(_STARTED.reset, _STARTED.set((index, start)))
        yield start


@contextlib.contextmanager
def drafting(path: PathLike, progress: Progress = SILENT) -> Iterator[Draft]:
    """Lock the folder `path` and give a draft of its next build."""
    with writing(path, _BUILD_PATIENCE, progress.note) as writer, writer.draft() as draft:
        yield draft


def append_durably(path: Path, data: bytes) -> None:
    try:
        with path.open("ab") as file:
            file.write(data)
        if path.is_file():  # and not a pipe or a device
            flush(path)
            flush(path.parent)
    except OSError as error:
        raise BuildFailed(f"cannot write {path}: {error.strerror}") from None
