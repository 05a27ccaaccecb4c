"""The sorted lists of IDs in a store, with the summaries that searches have made of them so far.

No build writes summaries, so indexes of every format can be searched. They take 10 bytes per ID.
"""

import weakref
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hopsketch.lookup import matching
from hopsketch.lookup.folding import fold_table
from hopsketch.native.memory import Integers
from hopsketch.native.structs import Pinned, Value
from hopsketch.storage import locator
from hopsketch.storage.store import Store, damaged, in_pieces

BLOCK = 2**15  # IDs that are summarized, and searched, in one call

Summary = tuple[Integers, matching.Heads]


class _Summaries(dict[int, Summary]):
    """By the position at which their block starts."""


# By file, which never changes. So an index that is opened again, as after an update, keeps them.
_SHARED: weakref.WeakValueDictionary[Path, _Summaries] = weakref.WeakValueDictionary()


class Run:
    """IDs in the order of their keys, each with a text that a search compares."""

    def __init__(self, file: Path, size: int, **fields: Value) -> None:
        """`fields` are those of a `matching.Run` that say where the texts are."""
        self.size, self.pinned = size, Pinned(matching.Run, size=size, table=fold_table(), **fields)
        self._summaries = _SHARED.setdefault(file.absolute(), _Summaries())

    def position(self, text: bytes) -> int:
        """Of the first ID that is not below `text`, which is no longer than `KEY_PREFIX`."""
        raise NotImplementedError

    def names(self, positions: range | NDArray[np.int64]) -> Iterator[str]:
        """The IDs. It reads a few at a time, since the caller may need only the first."""
        raise NotImplementedError

    def span(self, prefix: bytes, after: bytes) -> range:
        """Positions that hold every ID with this prefix from `after` on, and perhaps a few more."""
        prefix = prefix[: locator.KEY_PREFIX]
        end = self.position(prefix[: locator.KEY_PREFIX - 1] + b"\xff")
        return range(self.position(max(prefix, after[: locator.KEY_PREFIX])), end)

    def summary(self, block: int, *, keep: bool = True) -> Summary:
        if (summary := self._summaries.get(block)) is None:
            summary = matching.summarize(self.pinned.address, block, min(block + BLOCK, self.size))
            if not len(summary[0]):
                raise damaged()
            if keep:
                self._summaries[block] = summary
        return summary


class IdRun(Run):
    """The texts are the IDs themselves."""

    def __init__(self, store: Store, file: Path, entries: NDArray[np.int64], above: int) -> None:
        super().__init__(file, len(entries), shards=store.shards, entries=entries, above=above)
        self._store, self._entries, self._above = store, entries, above

    def position(self, text: bytes) -> int:
        return matching.position(self.pinned.address, text)

    def names(self, positions: range | NDArray[np.int64]) -> Iterator[str]:
        for first in range(0, len(positions), 64):
            places = self._entries[np.asarray(positions[first : first + 64])] | self._above
            yield from chain.from_iterable(in_pieces(self._store.names, places))


def runs_of(store: Store) -> list[Run]:
    return [IdRun(store, *parts) for parts in store.runs() if len(parts[1])]
