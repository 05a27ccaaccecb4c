"""Write the table of edges with their IDs and kept columns, for a build or for a layer."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.storage import files
from hopsketch.storage.edge_table import Table, pairs_of
from hopsketch.storage.locator import hash_ids
from hopsketch.storage.manifest import LONGEST_PATH
from hopsketch_builder.graph.blockwise import computed, in_rising_order, key_windows, text_blocks
from hopsketch_builder.graph.edges import EdgeRows
from hopsketch_builder.graph.spill import IN_MEMORY, Spill, Spool
from hopsketch_builder.graph.weights import Unit, rounded
from hopsketch_builder.read.kept import TEXT, are_filled, of_values
from hopsketch_builder.write.cells import cells_of
from hopsketch_builder.write.shard import write_array
from hopsketch_client.ids import Ids


def write_table(folder: Path, rows: EdgeRows, directed: bool, unit: Unit, spill: Spill = IN_MEMORY) -> None:
    for name, array in table_arrays(rows, directed, unit, spill).items():
        write_array(folder / name, array)


def table_arrays(
    rows: EdgeRows, directed: bool, unit: Unit, spill: Spill = IN_MEMORY
) -> dict[str, NDArray[Any]]:
    names = (
        files.EDGE_KEYS,
        files.EDGE_CELLS,
        files.EDGE_STARTS,
        files.EDGE_TEXT,
        files.EDGE_IDS,
        files.EDGE_CLOSED,
    )
    return dict(zip(names, _table_of(rows, directed, unit, spill.for_table()), strict=True))


def _table_of(rows: EdgeRows, directed: bool, unit: Unit, spill: Spill) -> Table:
    """Without self loops. Equally light edges stay in their order."""

    def pair_keys(tails: NDArray[Any], heads: NDArray[Any]) -> Integers:
        tails, heads = tails.astype(np.int64), heads.astype(np.int64)
        tails, heads = (tails, heads) if directed else (np.minimum(tails, heads), np.maximum(tails, heads))
        return np.where(tails == heads, -1, tails << 32 | heads << 1)

    def turned(
        tails: NDArray[Any], heads: NDArray[Any], are_reversed: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        return are_reversed if directed else are_reversed ^ (tails > heads)

    pairs = computed(spill, np.int64, pair_keys, rows.sources, rows.targets)
    are_turned = computed(spill, np.bool_, turned, rows.sources, rows.targets, rows.are_reversed)
    keys, hashes, closed = Spool(spill, np.int64), Spool(spill, np.uint64), Spool(spill, np.int64)

    def columns_of(order: Integers) -> list[pa.Array]:
        """Also notes the rest of what the table has for these rows."""
        some, weights = pairs[order] | are_turned[order], rows.weights[order]
        if unit.rounded:
            fit = weights <= LONGEST_PATH / 10.0**unit.decimals  # as a heavier parallel edge need not
            weights[fit] = rounded(weights[fit], unit.decimals)
        ids, *columns = (column.take(order) for column in rows.kept)
        named = np.flatnonzero(are_filled(ids))
        hashes.append(id_hashes(ids.take(named)) | (keys.size + named).astype(np.uint64))
        closed.append(pairs_of(some[np.isinf(weights)]))
        keys.append(some)
        return [ids, of_values(pa.array(weights)), *columns]

    order = spill.joined(_in_order(pairs, rows.weights, spill), np.int64, len(pairs))
    each = (columns_of(order[block]) for block in text_blocks(rows.kept, len(order)))
    cells = cells_of(each, len(rows.kept) + 1, spill)
    return Table(keys.finish(), *cells, in_rising_order(hashes.finish(), spill), np.unique(closed.finish()))


def _in_order(pairs: Integers, weights: NDArray[np.float64], spill: Spill) -> Iterator[Integers]:
    for positions in key_windows(pairs, spill):
        keys = pairs[positions]
        yield positions[np.lexsort((weights[positions], keys))[np.count_nonzero(keys < 0) :]]


def id_hashes(ids: pa.Array) -> NDArray[np.uint64]:
    """In the upper 32 bits. The number 7 and the text "7" are one ID, so quotes do not count."""
    return (hash_ids(Ids.of(pc.ascii_trim(ids.cast(TEXT), '"'))) >> 32 << 32).view(np.uint64)
