"""How the builder reports its work: as any command does, and to a caller in Python by warnings too."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator

from hopsketch.progress import SILENT, WARNING, Advance, Progress, printable, reporter
from hopsketch_client.errors import InputWarning

__all__ = ["SILENT", "WARNING", "Advance", "Progress", "Recorder", "printable", "reporter"]


class Recorder(Progress):
    """Keeps the notes of one call from Python, and raises its doubts as `InputWarning`.

    `progress=True` also prints them. A caller's own `Progress` shows the doubts itself, so none is raised.
    """

    def __init__(self, progress: Progress | bool | None) -> None:
        self.notes: list[str] = []
        self._shown = progress if isinstance(progress, Progress) else reporter() if progress else SILENT
        self._warns = progress is SILENT or not isinstance(progress, Progress)

    def note(self, text: str) -> None:
        self.notes.append(text)
        self._shown.note(text)
        if self._warns and text.startswith(WARNING):
            warnings.warn(printable(text.removeprefix(WARNING)), InputWarning, stacklevel=_callers_level())

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        with self._shown.step(title, total) as advance:
            yield advance


def _callers_level() -> int:
    """The `stacklevel` at which a warning names the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("hopsketch_builder", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
