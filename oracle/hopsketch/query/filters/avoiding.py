"""The nodes and edges that one request leaves out. They differ each time, so nothing is kept of them."""

from collections.abc import Callable

import numpy as np

from hopsketch.native.jit import kernel
from hopsketch.native.memory import Integers
from hopsketch.native.structs import Pinned
from hopsketch.query.filters.arcs import REMOVED, pin_replacements
from hopsketch.query.filters.compiler import Compiled
from hopsketch.query.filters.edges import ends_of, lightest_weights
from hopsketch.query.filters.units import in_units
from hopsketch.query.node_table import node_table
from hopsketch.query.view import View
from hopsketch.storage.record import number_of
from hopsketch.storage.store import Store
from hopsketch_client.errors import NotBuilt
from hopsketch_client.ids import Ids

ROW_BYTES = 400  # that an edge to leave out takes on its way into a view


@kernel
def known_numbers(records: Integers, width: int) -> tuple[Integers, int, int]:
    """The node numbers in each row of `width` known records; the largest of them, and the least record."""
    numbers, count, largest, least = np.empty(len(records), np.int64), 0, 0, 0
    for row in range(0, len(records), width):
        lesser = min(records[row], records[row + width - 1])
        least = min(least, lesser)
        for at in range(row, row + width if lesser > 0 else row):
            numbers[count] = number_of(records[at])
            largest, count = max(largest, numbers[count]), count + 1
    return numbers[:count], largest, least


def without_nodes(view: Pinned[View], nodes: Integers) -> Pinned[View]:
    return view.replace(avoided=node_table(nodes))


def rows_with_ids(store: Store, ids: Ids, reserve: Callable[[int], None]) -> list[Integers]:
    """For each table of edges, the rows that have any of these IDs. An ID need not be unique."""
    if not (store.edge_table and any(len(table.ids) for table in store.edge_table.tables)):
        raise NotBuilt(
            "avoid_edge_ids needs edges with IDs, and this index has none: build it with --edge-id"
        )
    return [
        table.rows_with_ids(ids, lambda rows: reserve(ROW_BYTES * rows)) for table in store.edge_table.tables
    ]


def without_edges(store: Store, compiled: Compiled, ends: Integers, rows: list[Integers]) -> Compiled:
    """Leave out some `rows` of the tables, and all edges between the `ends`: a tail and a head in turn."""
    manifest, table = store.manifest, compiled.edge_table
    tails, heads, weights = ends[0::2], ends[1::2], np.full(len(ends) // 2, REMOVED)
    if table and any(map(len, rows)):
        pairs = np.unique(
            np.concatenate([one.keys[at] >> 1 for one, at in zip(table.tables, rows, strict=True)])
        )
        table = table.without(rows)
        lightest = in_units(lightest_weights(store, table, pairs), compiled.unit, manifest.nodes)
        tails, heads, weights = np.append([tails, heads, weights], [*ends_of(pairs), lightest], axis=1)
    replaced = pin_replacements(tails, heads, weights, manifest.layout.directed, compiled.replaced)
    view = compiled.view.replace(replaced_forward=replaced[0], replaced_backward=replaced[1])
    return compiled._replace(view=view, edge_table=table, replaced=replaced)
