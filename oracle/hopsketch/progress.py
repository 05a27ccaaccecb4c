"""How long work reports itself: not at all, or on standard error as bars or plain lines.

A note that starts with `WARNING` is a real doubt about the input.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

WARNING = "warning: "
Advance = Callable[[float], None]


class Progress:
    def note(self, text: str) -> None:
        """Tell the user of a decision, an assumption or an oddity in the input."""

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        """One stage of work. Call what it yields, from any thread, with each amount done out of `total`."""
        yield lambda amount: None


SILENT = Progress()


def printable(text: str) -> str:
    """Escape control characters, so that an ID or a file name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class Pace:
    """How far a step has come. It tells the time left only after a tenth, and while the pace is steady."""

    INTERVAL, STEADY = 10, 1.3  # seconds between reports, and the most that two paces may differ by

    def __init__(self, total: float) -> None:
        self._total, self._done = total, 0.0
        self._spoke = self._done_then = self._last_pace = 0.0
        self.left = ""  # as the last report told it

    def report(self, amount: float, spent: float) -> str | None:
        self._done += amount
        if spent - self._spoke <= self.INTERVAL:
            return None
        recent = (self._done - self._done_then) / (spent - self._spoke)
        paces = recent, self._last_pace, self._done / spent
        self._spoke, self._done_then, self._last_pace = spent, self._done, recent
        report = f"{min(self._done / self._total, 0.99):.0%}, after {spent:.0f} s"
        is_steady = self._total / 10 <= self._done < self._total and max(paces) < self.STEADY * min(paces)
        self.left = f"about {(self._total - self._done) / paces[-1]:.0f} s left" if is_steady else ""
        return f"{report}, {self.left}" if self.left else report


class _Lines(Progress):
    def note(self, text: str) -> None:
        sys.stderr.write(f"{printable(text)}\n")
        sys.stderr.flush()

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        started, pace, lock = time.perf_counter(), Pace(total or 0), threading.Lock()

        def advance(amount: float) -> None:
            with lock:
                if total and (report := pace.report(amount, time.perf_counter() - started)):
                    self.note(f"{title}: {report}")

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
            progress.TextColumn("{task.fields[left]}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )

    def note(self, text: str) -> None:
        self.bars.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        started, pace, lock = time.perf_counter(), Pace(total or 0), threading.Lock()
        task = self.bars.add_task(printable(title), total=total, left="")

        def advance(amount: float) -> None:
            with lock:
                if total:
                    pace.report(amount, time.perf_counter() - started)
                self.bars.update(task, advance=amount, left=pace.left)

        self.bars.start()
        try:
            yield advance
        finally:
            self.bars.remove_task(task)
            if not self.bars.tasks:
                self.bars.stop()
        self.note(f"{title}: {time.perf_counter() - started:.1f} s")


def reporter() -> Progress:
    return _Bars() if sys.stderr.isatty() else _Lines()
