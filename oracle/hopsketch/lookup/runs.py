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
from hopsketch.native.structs import Pinned
from hopsketch.storage import locator
from hopsketch.storage.store import Store, damaged, in_pieces

BLOCK = 2**15  # IDs that are summarized, and searched, in one call

Summary = tuple[Integers, matching.Heads]


class _Summaries(dict[int, Summary]):
    """By the position at which their block starts."""


# By file, which never changes. So an index that is opened again, as after an update, keeps them.
_SHARED: weakref.WeakValueDictionary[Path, _Summaries] = weakref.WeakValueDictionary()


class Run:
    def __init__(self, store: Store, file: Path, entries: NDArray[np.int64], above: int) -> None:
        self.size, self._store, self._entries, self._above = len(entries), store, entries, above
        self.pinned = Pinned(
            matching.Run,
            shards=store.shards,
            entries=entries,
            size=self.size,
            above=above,
            table=fold_table(),
        )
        self._summaries = _SHARED.setdefault(file.absolute(), _Summaries())

    def span(self, prefix: bytes, after: bytes) -> range:
        """Positions that hold every ID with this prefix from `after` on, and perhaps a few more."""
        prefix, address = prefix[: locator.KEY_PREFIX], self.pinned.address
        end = matching.position(address, prefix[: locator.KEY_PREFIX - 1] + b"\xff")
        return range(matching.position(address, max(prefix, after[: locator.KEY_PREFIX])), end)

    def names(self, positions: range | NDArray[np.int64]) -> Iterator[str]:
        """A few at a time, since the caller may need only the first."""
        for first in range(0, len(positions), 64):
            places = self._entries[np.asarray(positions[first : first + 64])] | self._above
            yield from chain.from_iterable(in_pieces(self._store.names, places))

    def summary(self, block: int, *, keep: bool = True) -> Summary:
        if (summary := self._summaries.get(block)) is None:
            summary = matching.summarize(self.pinned.address, block, min(block + BLOCK, self.size))
            if not len(summary[0]):
                raise damaged()
            if keep:
                self._summaries[block] = summary
        return summary


def runs_of(store: Store) -> list[Run]:
    return [Run(store, *parts) for parts in store.runs() if len(parts[1])]
