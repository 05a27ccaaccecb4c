"""Keep the compiled filters that were used last, since callers repeat them."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

MOST_BYTES, MOST_FILTERS = 2**25, 256
_ENTRY_BYTES = 4096  # beside its arrays


class Sized(Protocol):
    @property
    def size(self) -> int: ...


T = TypeVar("T", bound=Sized)


class FilterCache(Generic[T]):
    """It holds up to `MOST_BYTES`, or else only the newest. Any number of threads may share one."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, T] = OrderedDict()
        self._reading, self._compiling = threading.Lock(), threading.Lock()

    def get(self, key: Hashable) -> T | None:
        """It never waits for a filter that is being compiled, so an event loop may call it."""
        with self._reading:
            if (found := self._kept.get(key)) is not None:
                self._kept.move_to_end(key)
            return found

    def get_or_make(self, key: Hashable, make: Callable[[], T]) -> T:
        """One is made at a time, so that many requests with the same new filter compile it once."""
        with self._compiling:
            if (found := self.get(key)) is not None:
                return found
            made = make()
            with self._reading:
                self._kept[key] = made
                size = sum(one.size + _ENTRY_BYTES for one in self._kept.values())
                while len(self._kept) > 1 and (size > MOST_BYTES or len(self._kept) > MOST_FILTERS):
                    size -= self._kept.popitem(last=False)[1].size + _ENTRY_BYTES
            return made
