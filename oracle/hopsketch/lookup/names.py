"""Search the nodes' names, as the `Finder` does their IDs.

First come the names that are the typed text, then those that start with it, and then those that hold each of
its words. Each group is in the order of the IDs' keys.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from hopsketch.lookup.finder import (
    LONGEST_SEARCH,
    MOST_SCANNED,
    SUGGESTIONS,
    Count,
    Finder,
    Page,
    Start,
    Typed,
    group_of,
    matches,
)
from hopsketch.lookup.folding import words_of
from hopsketch.lookup.matching import CONTAINS, SAME
from hopsketch.lookup.runs import Run
from hopsketch.storage.cells import pin_texts
from hopsketch.storage.node_rows import NAME, NodeRows, Rows
from hopsketch.storage.store import Store
from hopsketch_client.errors import BadIndex
from hopsketch_client.limits import MAX_ID_BYTES
from hopsketch_client.listings import Nodes


class _NameRun(Run):
    def __init__(self, rows: Rows, every: NodeRows) -> None:
        numbers, starts, text = rows.cells
        names, values = numbers.reshape(-1)[NAME:], pin_texts(starts, text)
        super().__init__(rows.file, len(numbers), values=values, names=names, width=numbers.shape[1])
        self._rows, self._every = rows, every

    def position(self, text: bytes) -> int:
        return bisect_left(range(self.size), text, key=lambda row: self._rows.id_at(row).encode())

    def names(self, positions: range | NDArray[np.int64]) -> Iterator[str]:
        """Without the rows that an edit has replaced."""
        for first in range(0, len(positions), 32):
            nodes = [self._rows.id_at(int(row)) for row in positions[first : first + 32]]
            latest = zip(nodes, self._every.find(nodes), strict=True)
            yield from (node for node, row in latest if row and row.rows is self._rows)


class NameFinder(Finder):
    """It leaves out the nodes whose IDs match too, which a search has given already."""

    @classmethod
    def of(cls, store: Store) -> "NameFinder | None":
        return cls(store) if store.manifest.node_names and store.node_rows.tables else None

    @cached_property
    def _runs(self) -> list[Run]:
        return [_NameRun(rows, self._store.node_rows) for rows in self._store.node_rows.tables]

    def named(self, node: str) -> list[str]:
        """The nodes that have this very name. It looks only in tables that are quick to scan."""
        words = words_of(node[:LONGEST_SEARCH])
        if not words or sum(run.size for run in self._runs) > MOST_SCANNED:
            return []
        lists = (self._matches(run, range(run.size), words, SAME, math.inf, Nodes()) for run in self._runs)
        try:
            return list(islice(chain.from_iterable(lists), SUGGESTIONS))
        except BadIndex:  # damage elsewhere must not hide that the node is unknown
            return []

    def _spellings(self, node: str) -> bytes:
        """Names are not sorted, so `suggest` only scans them."""
        return b""

    def _starting(self, text: str, prefix: str, limit: int, after: str | None, count: Count) -> Nodes:
        """Text without words finds no name."""
        return Nodes()

    def _wanted(self, nodes: Iterator[str], search: str) -> Iterator[str]:
        return (node for node in nodes if not matches(search, node))

    def _start(self, found: Nodes, page: Page, typed: Typed, count: Count) -> Start:
        if not typed.after:
            return Start(SAME, None)
        (row,) = self._store.node_rows.find([typed.after])
        name = bytes(row.texts[0][:MAX_ID_BYTES]).decode(errors="ignore") if row else ""
        return Start(group_of(typed.words, name) if name.startswith('"') else CONTAINS, typed.after)
