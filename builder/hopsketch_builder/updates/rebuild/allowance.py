"""The share of the time that a service's writer spends on rebuilds that nobody asked for."""

import contextlib
import time
from collections.abc import Iterator

SERVICE_SHARE = 0.5
_SAVED_SECONDS = 30.0  # of rebuilding, that a quiet time may save up


class Allowance:
    """A token bucket. A rebuild may start while it is not empty, and may overdraw it."""

    def __init__(self, share: float = 1.0) -> None:
        self._share, self._seconds, self._counted = share, _SAVED_SECONDS, time.monotonic()

    @property
    def wait(self) -> float:
        """Seconds until the next rebuild may start."""
        self._count(0)
        return max(-self._seconds / self._share, 0.0)

    @contextlib.contextmanager
    def spending(self) -> Iterator[None]:
        self._count(0)
        try:
            yield
        finally:
            self._count(1)

    def _count(self, spent: float) -> None:
        """The time since the last count, of which rebuilds have `spent` this share."""
        before, self._counted = self._counted, time.monotonic()
        self._seconds = min(self._seconds + (self._share - spent) * (self._counted - before), _SAVED_SECONDS)
