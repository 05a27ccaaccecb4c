"""The memory that one request takes. A `Context` counts here every ID and edge that it gives out.

This class counts nothing and refuses nothing, which suits an `Index`. In a service's subclass any method may
raise, to refuse the request. A question may call them from its work on a thread too.
"""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import chain

from hopsketch.native.memory import Integers
from hopsketch.storage.record import INFINITY
from hopsketch_client.errors import TooLarge

_NO_SCOPE = nullcontext()


class Account:
    nodes_at_once = INFINITY  # in the paths of a batch, which are traced before their size is known
    work_bytes = INFINITY  # that a method may take where a slower one would do with less
    bytes_at_once = INFINITY  # of JSON that is turned into objects, or made of them, in one call

    def reserve(self, size: int) -> None:
        """Call this before taking so many bytes for work, such as an array with an item for each node."""

    def temporary(self) -> AbstractContextManager[None]:
        """All that is reserved or made within it is dropped at its end, apart from the reply's JSON."""
        return _NO_SCOPE

    def add_ids(self, ids: list[str]) -> None:
        """Count a few IDs that were just read for the reply."""

    def collect(self, pieces: Iterable[list[str]]) -> list[str]:
        """Join short lists of IDs, and count each before the next is read."""
        return list(chain.from_iterable(pieces))

    def add_repeats(self, ids: Sequence[str], positions: Integers) -> None:
        """The reply will have an ID, which is counted once already, for each position in `ids`."""

    def add_paths(self, ids: list[str], positions: Integers, ends: list[int]) -> int:
        """As `add_repeats`, where `ends` split the positions into paths. Gives how many of those fit."""
        return len(ends)

    def add_edges(self, size: int) -> None:
        """Call this before making objects of so many bytes of JSON: the rows of edges, or of nodes."""

    def require_small(self, size: int) -> None:
        if size > self.bytes_at_once:
            raise TooLarge(
                "the paths or their edges make too large a reply: ask for fewer, or lower max_edges"
            )
