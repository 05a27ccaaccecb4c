"""How a build takes its turn at an index. `hopsketch.storage.publish` does the publishing."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

from hopsketch.storage.locking import build_announced
from hopsketch.storage.manifest import MANIFEST, PathLike, is_index
from hopsketch.storage.publish import Draft, explained, flush, writing
from hopsketch_builder.progress import SILENT, WARNING, Progress
from hopsketch_client.errors import BuildFailed

_BUILD_PATIENCE = 0.9  # seconds, to learn whether the other writer is a stream


@contextlib.contextmanager
def starting_build(path: PathLike, progress: Progress = SILENT, since: float = math.inf) -> Iterator[None]:
    """Hold off edits to any index at `path`. It warns of a publish after `since`, when the caller started."""
    index = Path(path)
    with contextlib.ExitStack() as held:
        if is_index(index):
            with explained(index):
                held.enter_context(build_announced(index))
            with contextlib.suppress(OSError):
                if (index / MANIFEST).stat().st_mtime > since:
                    progress.note(
                        f"{WARNING}{index} was updated while this command was starting. The build replaces "
                        "those edits, so send them again unless its input has them"
                    )
        yield


@contextlib.contextmanager
def drafting(path: PathLike, progress: Progress = SILENT) -> Iterator[Draft]:
    """Lock the index at `path` and give a draft of its next build."""
    with (
        starting_build(path),
        writing(path, _BUILD_PATIENCE, progress.note, is_build=True) as writer,
        writer.draft() as draft,
    ):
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
