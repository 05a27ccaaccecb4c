"""What the routes need from whatever holds the index, and what the server needs to keep that current."""

from typing import Any, Protocol

from hopsketch_client.questions.base import Question
from hopsketch_service.backends.context import Served, ServedContext


class Backend(Served, Protocol):
    """One build of an index. A request keeps one backend from start to end, so it never mixes two builds."""

    id: str
    version: int
    history: str

    def context(self, asked: Question[Any]) -> ServedContext:
        """For one request, on the event loop. Any of its waits may be cancelled, when the client hangs up."""


class Source(Protocol):
    """Keeps `current` up to date. It is made in the supervisor, and every worker inherits a copy."""

    @property
    def current(self) -> Backend: ...

    def example(self) -> tuple[str, str] | None:
        """Two IDs worth showing to a new user."""

    def check_ready(self) -> None:
        """Raise `Unavailable` if no question could be answered now."""

    def supervise(self) -> None:
        """Called in the supervisor a few times per second. It must leave no thread running."""

    async def follow(self) -> None:
        """Runs in each worker, on its event loop, until cancelled."""
