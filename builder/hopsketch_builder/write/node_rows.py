"""Write the table of the nodes' names and kept columns, for a build or for some edits."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.storage import files
from hopsketch.storage.node_rows import Rows, id_hashes
from hopsketch_builder.graph.blockwise import TextSpool, flags_of, in_rising_order, text_blocks
from hopsketch_builder.graph.spill import IN_MEMORY, Spill, blocks
from hopsketch_builder.read.kept import JSON, TEXT, are_filled, of_values, texts_of
from hopsketch_builder.write.cells import cells_of, columns_of, stored_blocks
from hopsketch_builder.write.shard import key_order, write_array
from hopsketch_client.ids import Ids

NODE_FILES = files.NODE_IDS, *files.NODE_VALUES


class Table(NamedTuple):
    ids: pa.LargeStringArray
    cells: list[pa.Array]  # the names and then each kept column, as JSON

    @classmethod
    def stored_parts(cls, rows: Rows) -> Iterator["Table"]:
        for block in stored_blocks(rows.cells):
            ids, *cells = columns_of(rows.cells, block)
            yield cls(texts_of(ids), cells)

    @classmethod
    def latest(cls, tables: Sequence[Iterable["Table"]], columns: int, spill: Spill) -> "Table":
        """Each ID with its row from the last of the tables that has one. A table is given in parts."""
        spill, replaced = spill.for_table(2 + columns), [pa.array([], TEXT)]
        ids, *cells = (TextSpool(spill) for _ in range(2 + columns))
        for at in reversed(range(len(tables))):
            newer = pa.concat_arrays(replaced)
            for part in tables[at]:
                part = part.take(np.flatnonzero(~flags_of(pc.is_in(part.ids, newer))))
                replaced += [part.ids] * (at > 0)
                for spool, column in zip((ids, *cells), (part.ids, *part.cells), strict=True):
                    spool.append(column)
        return cls(ids.finish(TEXT), [spool.finish(JSON) for spool in cells])

    def take(self, rows: NDArray[np.integer]) -> "Table":
        return Table(self.ids.take(rows), [column.take(rows) for column in self.cells])

    @property
    def has_names(self) -> bool:
        return bool(are_filled(self.cells[0]).any())

    def arrays(self, spill: Spill = IN_MEMORY, *, with_blanks: bool = True) -> dict[str, NDArray[Any]]:
        """By the names of their files. A table without rows has none."""
        order, spill = key_order(self.ids), spill.for_table()
        if not with_blanks:
            order = order[functools.reduce(np.logical_or, map(are_filled, self.cells))[order]]
        if not len(order):
            return {}
        parts = (self.take(order[block]) for block in text_blocks([self.ids, *self.cells], len(order)))
        cells = cells_of(([of_values(ids), *others] for ids, others in parts), 1 + len(self.cells), spill)
        every = Ids.of(self.ids)
        each = (
            id_hashes(every.take(order[block])) | np.arange(block.start, block.stop, dtype=np.uint64)
            for block in blocks(len(order))
        )
        return dict(
            zip(NODE_FILES, (in_rising_order(spill.joined(each, np.uint64), spill), *cells), strict=True)
        )


def write_node_rows(
    folder: Path, table: Table, reading: dict[str, Any] | None, spill: Spill
) -> dict[str, Any]:
    """Add the table to a build, and return the manifest's fields for it."""
    for name, array in table.arrays(spill, with_blanks=False).items():
        write_array(folder / name, array)
    columns = list(map(str, reading["keep"])) if reading else []
    return {"node_columns": columns, "node_names": table.has_names, "node_reading": reading}
