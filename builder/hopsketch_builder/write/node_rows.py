"""Write the table of the nodes' names and kept columns, for a build or for some edits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.storage import files
from hopsketch.storage.node_rows import Rows, id_hashes
from hopsketch_builder.read.kept import JSON, TEXT, of_values, texts_of
from hopsketch_builder.read.spans import to_numpy
from hopsketch_builder.write.cells import NULL, cells_of, columns_of
from hopsketch_builder.write.shard import key_order, write_array
from hopsketch_client.ids import Ids

NODE_FILES = files.NODE_IDS, *files.NODE_VALUES


class Table(NamedTuple):
    ids: pa.LargeStringArray
    cells: list[pa.Array]  # the names and then each kept column, as JSON

    @classmethod
    def of_stored(cls, rows: Rows) -> "Table":
        ids, *cells = columns_of(rows.cells, slice(None))
        return cls(texts_of(ids), cells)

    @classmethod
    def latest(cls, tables: Sequence["Table"], columns: int) -> "Table":
        """Each ID with its row from the last of the tables that has one."""
        ids = pa.concat_arrays([pa.array([], TEXT), *(table.ids for table in tables)])
        cells = [
            pa.concat_arrays([pa.array([], JSON), *(table.cells[at] for table in tables)])
            for at in range(1 + columns)
        ]
        backward = to_numpy(ids.dictionary_encode().indices, np.int32)[::-1]
        return cls(ids, cells).take(len(ids) - 1 - np.unique(backward, return_index=True)[1])

    def take(self, rows: NDArray[np.integer]) -> "Table":
        return Table(self.ids.take(rows), [column.take(rows) for column in self.cells])

    @property
    def has_names(self) -> bool:
        return bool(_filled(self.cells[0]).any())

    def without_blanks(self) -> "Table":
        return self.take(np.flatnonzero(np.logical_or.reduce(list(map(_filled, self.cells)))))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """By the names of their files. A table without rows has none."""
        if not len(self.ids):
            return {}
        ids, cells = self.take(key_order(self.ids))
        by_hash = np.sort(id_hashes(Ids.of(ids)) | np.arange(len(ids), dtype=np.uint64))
        return dict(zip(NODE_FILES, (by_hash, *cells_of([of_values(ids), *cells])), strict=True))


def _filled(column: pa.Array) -> NDArray[np.bool_]:
    return to_numpy(pc.not_equal(column.fill_null(NULL), pa.scalar(NULL, JSON)).cast(pa.uint8()), np.bool_)


def write_node_rows(folder: Path, table: Table, reading: dict[str, Any] | None) -> dict[str, Any]:
    """Add the table to a build, and return the manifest's fields for it."""
    for name, array in table.without_blanks().arrays().items():
        write_array(folder / name, array)
    columns = list(map(str, reading["keep"])) if reading else []
    return {"node_columns": columns, "node_names": table.has_names, "node_reading": reading}
