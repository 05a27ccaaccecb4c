"""How long work reports itself. The base class is silent; the command line draws bars or prints lines."""

import contextlib
from collections.abc import Callable, Iterator

Advance = Callable[[float], None]


class Progress:
    def note(self, text: str) -> None:
        """Tell the user of a decision, an assumption or an oddity in the input."""

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        """One stage of work. Call what it yields, from any thread, with each amount done out of `total`."""
        yield lambda amount: None


SILENT = Progress()
