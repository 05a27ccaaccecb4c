"""From the entries of a matrix to edges: which rows and columns are one node, and its direction."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.read.collect import SIDES, Collector, Weights, prefixed
from hopsketch_builder.read.lengths import check_weights
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.spans import Note, check_ids, is_number, shown
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

_ROLES = "row", "column"
_TOTALS = ("all", "total", "totals", "sum", "grand total")


class Entries(NamedTuple):
    shape: tuple[int, int]
    rows: NDArray[np.integer[Any]]
    columns: NDArray[np.integer[Any]]
    values: NDArray[Any]
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    first: int = 0  # the number of the first row or column, where they have no names
    halved: bool = False  # one triangle is left blank, as a mirror of the other
    one_kind: bool = False  # rows and columns are known to be the same kind of node
    is_dense: bool = False  # every cell was written out


def read(entries: Entries, plan: Plan, listener: Listener, graph: Collector) -> None:
    """Every entry is an edge. Of repeated entries the lightest counts, as with any repeated edge."""
    if entries.is_dense:
        entries = _without_totals(entries, listener.note)
        height, width = entries.shape
        ids = "" if entries.row_names or entries.column_names else f"; its IDs count from {entries.first}"
        listener.note(f"read an adjacency matrix of {height:,} by {width:,}, in which 0 is no edge{ids}")
    weights = None if plan.weight is None else _weights(entries)
    left, right = _number(entries, plan.bipartite, listener.note, graph)
    sources, targets = left[entries.rows], right[entries.columns]
    one_kind = entries.one_kind or bool(np.isin(left, right).any())
    directed = one_kind and not entries.halved and not _is_symmetric(sources, targets, weights)
    graph.symmetric |= entries.halved
    graph.add(sources, targets, weights, directed)


def _weights(entries: Entries) -> Weights:
    if entries.values.dtype.kind not in "biuf":
        raise BadInput(f"{entries.values.dtype} values cannot be weights")
    values = entries.values.astype(str) if entries.values.dtype == np.float32 else entries.values

    def where(at: int) -> str:
        return f"entry ({entries.rows[at] + entries.first}, {entries.columns[at] + entries.first})"

    return check_weights(values.astype(np.float64), where)


def _number(entries: Entries, bipartite: bool, note: Note, graph: Collector) -> tuple[Nodes, Nodes]:
    """The node of each row and of each column."""
    (height, width), rows, columns = entries.shape, entries.row_names, entries.column_names
    apart = bipartite or (height != width and not (rows and columns))
    if rows and columns and not apart:
        if height == width and all(map(same_name, rows, columns)):
            columns = rows
        elif set(rows) != set(columns) and set(rows) & set(columns):
            apart = not entries.one_kind and all(map(is_number, rows + columns))  # user 1 is not film 1
            if height == width and not (apart or entries.one_kind):
                odd = shown(min(set(rows) - set(columns) or set(columns) - set(rows)))
                note(f"warning: the rows and the columns are not named alike: only one of them has {odd}")
    elif not apart:
        rows = columns = rows or columns
    both = bipartite or bool(rows) == bool(columns)  # else only the side without names needs a letter
    letters = [
        side * (apart and (both or not names)) for side, names in zip(SIDES, (rows, columns), strict=True)
    ]
    if apart:
        told = (
            f"{role} IDs start with {letter}" for role, letter in zip(_ROLES, letters, strict=True) if letter
        )
        note(f"a bipartite graph: {', '.join(told)}")
    found: list[Nodes] = []
    for names, size, side, role in zip((rows, columns), entries.shape, letters, _ROLES, strict=True):
        if names is None:
            same = bool(found) and not apart
            found.append(
                found[0] if same else graph.number_range(entries.first, size, len(entries.rows), side)
            )
            continue
        ids = check_ids(Ids.of(names), lambda at: f"item {at + 1}", (f"{role}'s name",))
        found.append(graph.number(prefixed(ids, [side]) if side else ids))
        if len(set(names)) < len(names):
            twice = names[int(np.argmax(np.bincount(found[-1])[found[-1]] > 1))]
            note(f"warning: several {role}s are named {shown(twice)}, and make one node")
    return found[0], found[1]


def _is_symmetric(sources: Nodes, targets: Nodes, weights: Weights) -> bool:
    def lightest(tails: Nodes, heads: Nodes) -> list[NDArray[Any]]:
        keys = tails.astype(np.int64) << 32 | heads
        order = np.argsort(keys) if weights is None else np.lexsort((weights, keys))
        order = order[np.diff(keys[order], prepend=-1) != 0]
        return [keys[order]] if weights is None else [keys[order], weights[order]]

    return all(map(np.array_equal, lightest(sources, targets), lightest(targets, sources)))


def _without_totals(entries: Entries, note: Note) -> Entries:
    """A last row or column of totals would be a node next to every other."""
    names, sizes = [entries.row_names, entries.column_names], list(entries.shape)
    for axis, role in enumerate(("row", "column")):
        if (given := names[axis]) and given[-1].lower() in _TOTALS:
            sums = np.bincount((entries.columns, entries.rows)[axis], entries.values)
            last = (entries.rows, entries.columns)[axis] == sizes[axis] - 1
            if np.allclose(
                sums, 2 * np.bincount((entries.columns, entries.rows)[axis], entries.values * last), 1e-3
            ):
                note(f"left out the {role} {given[-1]!r}, which holds totals")
                names[axis], sizes[axis] = given[:-1], sizes[axis] - 1
    kept = (entries.rows < sizes[0]) & (entries.columns < sizes[1])
    entries = entries._replace(shape=(sizes[0], sizes[1]), row_names=names[0], column_names=names[1])
    return entries._replace(
        rows=entries.rows[kept], columns=entries.columns[kept], values=entries.values[kept]
    )


def same_name(row: str, column: str) -> bool:
    """R spells the row `1` as the column `X1` or `V1`, and `New York` as `New.York`."""
    plain = re.sub(r"[^\w.]", ".", row)
    return column.casefold() in map(str.casefold, (row, plain, f"X{plain}", f"V{plain}"))
