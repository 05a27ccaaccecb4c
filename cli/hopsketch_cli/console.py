"""Notes and progress on standard error: bars on a terminal, plain lines elsewhere."""

import contextlib
import sys
import time
from collections.abc import Iterator

from hopsketch_builder.progress import Advance, Progress


def printable(text: str) -> str:
    """Escape control characters, so that an ID or a file name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Lines(Progress):
    def note(self, text: str) -> None:
        sys.stderr.write(f"{printable(text)}\n")
        sys.stderr.flush()

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        started = spoke = time.perf_counter()
        done = 0.0

        def advance(amount: float) -> None:
            nonlocal done, spoke
            done += amount
            if total and time.perf_counter() - spoke > 10:
                spoke = time.perf_counter()
                share = f"{done / total:.0%}" if done < total else "more than expected"
                self.note(f"{title}: {share}, after {spoke - started:.0f} s")

        yield advance
        self.note(f"{title}: {time.perf_counter() - started:.1f} s")


class _Bars(_Lines):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self.bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )

    def note(self, text: str) -> None:
        self.bars.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        started = time.perf_counter()
        task = self.bars.add_task(printable(title), total=total)
        self.bars.start()
        try:
            yield lambda amount: self.bars.advance(task, amount)
        finally:
            self.bars.remove_task(task)
            if not self.bars.tasks:
                self.bars.stop()
        self.note(f"{title}: {time.perf_counter() - started:.1f} s")


def reporter() -> Progress:
    return _Bars() if sys.stderr.isatty() else _Lines()
