"""The rows of an index's table of edges, as an update reads them and hands them on.

A *closed* row has an infinite weight. It is no edge, but keeps its ID and its columns for when it is opened
again. A layer holds all the rows of every pair of nodes that it changes. For a pair with no rows left it
holds a blank closed one, which hides the older rows.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.storage.edge_table import FIRST_COLUMN, ID, WEIGHT, Table, pairs_of
from hopsketch.storage.store import Store, damaged
from hopsketch_builder.graph.arcs import spans
from hopsketch_builder.graph.edges import EdgeRows
from hopsketch_builder.graph.spill import IN_MEMORY, Spill
from hopsketch_builder.read.kept import JSON, TEXT, are_filled
from hopsketch_builder.read.spans import to_numpy
from hopsketch_builder.write.cells import NULL, columns_of, stored_blocks
from hopsketch_builder.write.edge_table import id_hashes


class Row(NamedTuple):
    weight: float
    is_reversed: bool  # written from the head of its pair's key to the tail
    cells: tuple[bytes, ...]  # its ID and its columns

    @classmethod
    def blank(cls, store: Store) -> "Row":
        return cls(math.inf, False, (NULL,) * (1 + len(store.manifest.edge_columns or ())))

    @property
    def is_open(self) -> bool:
        return self.weight < math.inf

    @property
    def is_blank(self) -> bool:
        return not self.is_open and all(cell == NULL for cell in self.cells)


Changes = dict[int, list[Row]]  # the rows that a pair now has, lightest first, by the pair's key


def stored_rows(store: Store, pairs: Integers, are_joined: NDArray[np.bool_]) -> Changes:
    """Those of the `pairs` that count. Open rows count only if the graph has an edge for their pair."""
    assert store.edge_table
    found: Changes = {key: [] for key in pairs.tolist()}
    joined = set(pairs[are_joined].tolist())
    for table in reversed(store.edge_table.tables):
        least = pairs >> 32 << 32 | (pairs & 0xFFFFFFFF) << 1
        first, end = table.keys.searchsorted(least), table.keys.searchsorted(least + 2)
        counts = np.maximum(end - first, 0)
        if not counts.any():
            continue
        rows = _read(table, spans(first, counts))
        keys = pairs.repeat(counts)
        if (keys != rows.sources << 32 | rows.targets).any():
            raise damaged()
        cells = zip(*(column.to_pylist() for column in rows.kept), strict=True)
        each = map(Row, rows.weights.tolist(), rows.are_reversed.tolist(), cells)
        for key, row in zip(keys.tolist(), each, strict=True):
            if key in joined if row.is_open else not row.is_blank:
                found[key].append(row)
        pairs = pairs[counts == 0]
    if not all(found[key] and found[key][0].is_open for key in joined):
        raise damaged()
    return found


def closed_pairs(store: Store) -> Integers:
    """All that have a closed row, and perhaps some that had one."""
    tables = store.edge_table.tables if store.edge_table else []
    return _checked(store, np.concatenate([np.empty(0, np.int64), *(table.closed for table in tables)]))


def pairs_with_ids(store: Store, ids: list[bytes]) -> list[list[int]]:
    """For each edge ID, all the pairs that have a row with it, and perhaps a few more."""
    assert store.edge_table
    hashes, found = id_hashes(pa.array(ids, JSON)), [list[int]() for _ in ids]
    for table in store.edge_table.tables:
        firsts, ends = table.ids.searchsorted(hashes), table.ids.searchsorted(hashes | 2**32 - 1, "right")
        counts = np.maximum(ends - firsts, 0)
        rows = (table.ids[spans(firsts, counts)] & 0xFFFFFFFF).astype(np.int64)
        if rows.max(initial=-1) >= len(table.keys):
            raise damaged()
        pairs = _checked(store, pairs_of(table.keys[rows]))
        for at, key in zip(np.arange(len(ids)).repeat(counts).tolist(), pairs.tolist(), strict=True):
            found[at].append(key)
    return found


def rows_after(
    store: Store, changes: Changes, count: int, joined: Integers | None = None, spill: Spill = IN_MEMORY
) -> EdgeRows:
    """The `changes`, over the rows of the newest `count` tables.

    For a rebuild, `joined` are the pairs that its graph has edges for, in rising order.
    """
    assert store.edge_table
    blank = Row.blank(store)
    listed = {key: rows or [blank] for key, rows in changes.items()}
    pairs = np.array([key for key, rows in listed.items() for _ in rows], np.int64)
    rows = [row for rows in listed.values() for row in rows]
    kept = [pa.array([row.cells[at] for row in rows], JSON) for at in range(len(blank.cells))]
    weights, turned = (
        np.array([row.weight for row in rows], np.float64),
        np.array([row.is_reversed for row in rows], bool),
    )
    changed = EdgeRows(pairs >> 32, pairs & 0xFFFFFFFF, weights, turned, kept)
    parts = chain([changed], _stored_parts(store.edge_table.tables[::-1][:count], list(changes)))
    staying = parts if joined is None else (_without_leftovers(part, joined) for part in parts)
    return EdgeRows.joined(staying, len(kept), spill)


def _stored_parts(tables: list[Table], changed: list[int]) -> Iterator[EdgeRows]:
    """The `tables` come newest first. Each gives the pairs that no newer one has, nor the `changed`."""
    replaced = np.array(changed, np.int64)
    for table in tables:
        replaced.sort()
        for block in stored_blocks(table.stored):
            yield _read(
                table, block.start + np.flatnonzero(~_are_among(pairs_of(table.keys[block]), replaced))
            )
        if table is not tables[-1]:
            replaced = np.append(replaced, pairs_of(table.keys))


def _are_among(pairs: NDArray[np.integer], rising: Integers) -> NDArray[np.bool_]:
    return np.less(rising.searchsorted(pairs), rising.searchsorted(pairs, "right"))


def _without_leftovers(rows: EdgeRows, joined: Integers) -> EdgeRows:
    """Only the open rows of the pairs that are `joined`, and the closed rows that are not blank."""
    stays, closed = (
        _are_among(rows.sources << 32 | rows.targets, joined),
        np.flatnonzero(np.isinf(rows.weights)),
    )
    stays[closed] = False
    for column in rows.kept:
        stays[closed] |= are_filled(column.take(closed))
    if stays.all():
        return rows
    sources, targets, weights, turned = (np.asarray(array)[stays] for array in rows[:4])
    return EdgeRows(sources, targets, weights, turned, [one.take(stays.nonzero()[0]) for one in rows.kept])


def _checked(store: Store, pairs: Integers) -> Integers:
    if ((pairs < 0) | (np.maximum(pairs >> 32, pairs & 0xFFFFFFFF) >= store.manifest.nodes)).any():
        raise damaged()
    return pairs


def _read(table: Table, rows: NDArray[np.int64]) -> EdgeRows:
    keys, columns = table.keys[rows], columns_of(table.stored, rows)
    try:
        spelled = pc.replace_substring(columns[WEIGHT].cast(TEXT), "null", "inf")
        weights = to_numpy(spelled.cast(pa.float64()), np.float64)
    except pa.ArrowInvalid:
        raise damaged() from None
    kept = [columns[ID], *columns[FIRST_COLUMN:]]
    if not (weights >= 0).all():
        raise damaged()
    return EdgeRows(keys >> 32, keys >> 1 & 0x7FFFFFFF, weights, keys & 1 == 1, kept)
