"""Apply a stream of edits. All the lines that have arrived are published together."""

import contextlib
import fcntl
import os
import select
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

from hopsketch_builder.progress import SILENT, WARNING, Progress
from hopsketch_builder.updates.read.parsing import LONGEST_LINE
from hopsketch_builder.write.publish import append_durably
from hopsketch_client.errors import BadInput

_BATCH_BYTES = 1 << 22
_PIPE_BYTES = 1 << 20  # the most that Linux allows by default
_POLL_SECONDS = 0.05


class Target(Protocol):
    """An `Updater`, or a `Service`."""

    def apply_lines(self, texts: list[bytes], *, stop: bool) -> Sequence[object]:
        """The outcomes, as `apply_each` gives them."""

    def poll_rebuild(self) -> None: ...

    def finish(self) -> None: ...


def follow(
    target: Target, stream: int, progress: Progress = SILENT, bad_lines: Path | None = None
) -> Iterator[int]:
    """Apply the lines of the file descriptor `stream`, and yield how many are durable whenever that grows.

    A bad line is appended to `bad_lines`. Without that file it ends the stream with `BadInput`, once the
    lines before it are durable and any rebuild is done.
    """
    done = 0
    if bad_lines:
        append_durably(bad_lines, b"")  # so that a bad path fails now
    for texts in _batches(stream):
        if texts:
            outcomes = target.apply_lines(texts, stop=not bad_lines)
            faults = {at: fault for at, fault in enumerate(outcomes) if isinstance(fault, BadInput)}
            for at, fault in faults.items():
                line = f"line {done + at + 1:,}"
                if not bad_lines:
                    if at:
                        yield done + at
                    target.finish()
                    raise BadInput(f"{line}: {fault}. It and the lines after it were not applied")
                progress.note(f"{WARNING}{line} was set aside: {fault}")
            if faults and bad_lines:
                append_durably(bad_lines, b"".join(texts[at] + b"\n" for at in faults))
            yield (done := done + len(texts))
        target.poll_rebuild()
    target.finish()


def _batches(stream: int) -> Iterator[list[bytes]]:
    """The whole lines that have arrived, or none after a short wait. One that is too long may be cut."""
    with contextlib.suppress(AttributeError, OSError):  # a batch is at most what a pipe holds while we work
        fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    rest, is_open = b"", True
    while is_open:
        data, wait = bytearray(), _POLL_SECONDS
        while is_open and len(data) < _BATCH_BYTES and select.select([stream], [], [], wait)[0]:
            data += (part := os.read(stream, _PIPE_BYTES))
            is_open, wait = bool(part), 0
        *lines, rest = (rest[: LONGEST_LINE + 1] + data).split(b"\n")
        yield [*lines, rest] if rest and not is_open else lines
