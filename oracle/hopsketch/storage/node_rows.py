"""The names and kept columns of nodes.

A row belongs to an ID, and not to a node's number, so a router can search the names without any records.

A build has rows only for nodes with a name or a kept value. A layer gives a forgotten node a row of nulls.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.storage import files
from hopsketch.storage.cells import Cells, damaged_table, parsed
from hopsketch.storage.locator import hash_ids
from hopsketch.storage.mapping import Arrays
from hopsketch_client.ids import Ids

ID, NAME, FIRST_COLUMN = range(3)  # the cells of a row
_ROW = 2**32 - 1


class Rows(NamedTuple):
    """The rows of a build or of a layer, in the order of their IDs' keys."""

    file: Path  # tells these rows from any others
    ids: NDArray[np.uint64]  # 32 bits of an ID's hash and then its row, in rising order
    cells: Cells

    @classmethod
    def mapped(cls, mapping: Arrays, columns: int) -> "Rows":
        ids = mapping.array(files.NODE_IDS, np.uint64)
        cells = Cells.mapped(mapping, files.NODE_VALUES, len(ids), FIRST_COLUMN + columns)
        return cls(mapping.folder / files.NODE_IDS, ids, cells)

    def id_at(self, row: int) -> str:
        return _as_id(self.cells.texts([self.cells.numbers.item(row, ID)])[0])

    def find(self, node: str, its_hash: int, first: int) -> "Row | None":
        """`first` is where the hash belongs among the `ids`."""
        ids, cells = self.ids, self.cells
        while first < len(ids) and (row := ids.item(first) - its_hash) <= _ROW:
            if not 0 <= row < len(ids):
                raise damaged_table()
            texts = cells.texts(cells.numbers[row].tolist())
            if _as_id(texts[ID]) == node:
                return Row(self, texts[NAME:])
            first += 1
        return None


class Row(NamedTuple):
    rows: Rows
    texts: list[memoryview]  # the JSON of its name, and of its value in each column


def _as_id(text: memoryview) -> str:
    if not isinstance(node := parsed([text])[0], str):
        raise damaged_table()
    return node


def id_hashes(ids: Ids) -> NDArray[np.uint64]:
    """In the upper 32 bits."""
    return (hash_ids(ids) >> 32 << 32).view(np.uint64)


class NodeRows:
    """The build's rows, and then those of each layer. A later row replaces an earlier one whole.

    A row that has nothing but its ID means the same as none.
    """

    def __init__(self, mappings: list[Arrays], columns: list[str]) -> None:
        self.columns = columns
        holders = (one for one in mappings if files.NODE_IDS in one.stated)
        self.tables = [one.derived(Rows.mapped, len(columns)) for one in holders]

    def find(self, nodes: list[str]) -> list[Row | None]:
        found: list[Row | None] = [None] * len(nodes)
        if not self.tables:
            return found
        hashes = id_hashes(Ids.of(nodes))
        for rows in reversed(self.tables):
            places = zip(found, nodes, hashes.tolist(), rows.ids.searchsorted(hashes).tolist(), strict=True)
            found = [row or rows.find(node, its_hash, first) for row, node, its_hash, first in places]
        return found
