"""What edits do to the nodes' names and columns, and the table that a layer or a rebuild then gets.

A forgotten node gets a blank row, which hides its earlier ones until a rebuild leaves them all out.
"""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from hopsketch.native.memory import Integers
from hopsketch.storage.node_rows import Rows
from hopsketch.storage.store import Store
from hopsketch_builder.graph.spill import IN_MEMORY, Spill
from hopsketch_builder.read.kept import JSON, TEXT
from hopsketch_builder.updates.read.edits import FORGET_NODE, SET_NODE, Edits
from hopsketch_builder.updates.resolve.parallel_edges import Doubt, ignored_column
from hopsketch_builder.write.cells import NULL
from hopsketch_builder.write.node_rows import NODE_FILES, Table
from hopsketch_client.ids import Ids

NodeChanges = dict[str, list[bytes]]  # the name and the columns that a node now has, by its ID
_MOST_UNKNOWN = 10  # columns of one edit that are reported


def resolve_nodes(store: Store, edits: Edits) -> tuple[NodeChanges, Integers, list[Doubt]]:
    """The rows that change, the `SET_NODE` edits that change one on the way, and the doubts about those."""
    asked = np.flatnonzero((edits.kinds == SET_NODE) | (edits.kinds == FORGET_NODE))
    if not (edits.nodes or (len(asked) and store.node_rows.tables)):
        return {}, asked[:0], []
    store.build.verify_once(NODE_FILES)  # or damage would pass into a layer with a good checksum
    nodes, columns = list(Ids.of(edits.ends).take(2 * asked)), store.node_rows.columns
    blank, positions = [NULL] * (1 + len(columns)), {column: at for at, column in enumerate(columns, 1)}
    stored = zip(nodes, store.node_rows.find(nodes), strict=True)
    before = {node: list(map(bytes, row.texts)) if row else blank for node, row in stored}
    now, given, changing, doubts = dict(before), iter(edits.nodes), [], list[Doubt]()
    for at, node in zip(asked.tolist(), nodes, strict=True):
        if edits.kinds[at] == FORGET_NODE:
            now[node] = blank
            continue
        (name, data), row = next(given), now[node].copy()
        row[0] = name or row[0]
        for column in data.keys() & positions.keys():
            row[positions[column]] = data[column]
        unknown = islice((column for column in data if column not in positions), _MOST_UNKNOWN)
        doubts += ((at, ignored_column(column, columns, "the nodes keep")) for column in unknown)
        changing += [at] * (row != now[node])
        now[node] = row
    return (
        {node: row for node, row in now.items() if row != before[node]},
        np.array(changing, np.int64),
        doubts,
    )


def node_rows_after(
    store: Store, changes: NodeChanges, tables: Sequence[Rows], spill: Spill = IN_MEMORY
) -> Table:
    """The changed rows, and those of the `tables` that they do not replace."""
    parts: list[Iterable[Table]] = list(map(Table.stored_parts, tables))
    if changes:
        cells = [pa.array(column, JSON) for column in zip(*changes.values(), strict=True)]
        parts.append([Table(pa.array(list(changes), TEXT), cells)])
    return Table.latest(parts, len(store.node_rows.columns), spill)
