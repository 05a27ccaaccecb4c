"""Write the table of edges with their IDs and kept columns, for a build or for a layer."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.storage import files
from hopsketch.storage.edge_table import Table, pairs_of
from hopsketch.storage.locator import hash_ids
from hopsketch.storage.manifest import LONGEST_PATH
from hopsketch_builder.graph.edges import EdgeRows
from hopsketch_builder.graph.weights import Unit, rounded
from hopsketch_builder.read.kept import JSON, TEXT, of_values
from hopsketch_builder.write.cells import cells_of
from hopsketch_builder.write.shard import write_array
from hopsketch_client.ids import Ids


def write_table(folder: Path, rows: EdgeRows, directed: bool, unit: Unit) -> None:
    for name, array in table_arrays(rows, directed, unit).items():
        write_array(folder / name, array)


def table_arrays(rows: EdgeRows, directed: bool, unit: Unit) -> dict[str, NDArray[Any]]:
    names = (
        files.EDGE_KEYS,
        files.EDGE_CELLS,
        files.EDGE_STARTS,
        files.EDGE_TEXT,
        files.EDGE_IDS,
        files.EDGE_CLOSED,
    )
    return dict(zip(names, _table_of(rows, directed, unit), strict=True))


def _table_of(rows: EdgeRows, directed: bool, unit: Unit) -> Table:
    """Without self loops. Equally light edges stay in their order."""
    tails, heads, weights = rows.sources.astype(np.int64), rows.targets.astype(np.int64), rows.weights
    is_turned = (tails > heads) & (not directed)
    keys = np.where(is_turned, heads << 32 | tails << 1, tails << 32 | heads << 1)
    order = np.flatnonzero(tails != heads)
    order = order[np.lexsort((weights[order], keys[order]))]
    keys |= is_turned ^ rows.are_reversed
    weights = weights[order]
    if unit.rounded:
        fit = weights <= LONGEST_PATH / 10.0**unit.decimals  # as a heavier parallel edge need not
        weights[fit] = rounded(weights[fit], unit.decimals)
    ids, *columns = (column.take(order).fill_null(b"null") for column in rows.kept)
    cells = cells_of([ids, of_values(pa.array(weights)), *columns])
    named = np.flatnonzero(pc.not_equal(ids, pa.scalar(b"null", JSON)).to_numpy(zero_copy_only=False))
    by_id = np.sort(id_hashes(ids.take(named)) | named.astype(np.uint64))
    closed = np.unique(pairs_of(keys[order[np.isinf(weights)]]))
    return Table(keys[order], *cells, by_id, closed)


def id_hashes(ids: pa.Array) -> NDArray[np.uint64]:
    """In the upper 32 bits. The number 7 and the text "7" are one ID, so quotes do not count."""
    return (hash_ids(Ids.of(pc.ascii_trim(ids.cast(TEXT), '"'))) >> 32 << 32).view(np.uint64)
