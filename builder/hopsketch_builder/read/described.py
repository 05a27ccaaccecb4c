"""Gather what the rows of a table of nodes, or the attributes of a graph's nodes, say of each node."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from hopsketch_builder.graph.blockwise import TextSpool
from hopsketch_builder.graph.spill import Spill
from hopsketch_builder.read.kept import JSON, TEXT, of_values
from hopsketch_builder.read.names import find
from hopsketch_builder.read.spans import to_arrow
from hopsketch_builder.read.table.columnar import nested_values
from hopsketch_client.ids import Ids

_MOST_KNOWN = 30


class Described:
    """Batches of IDs with their columns, as `read.kept` takes them. A column that a batch lacks is null."""

    def __init__(self, asked: Sequence[str | int | None], spill: Spill) -> None:
        self._asked, self.spill = asked, spill.for_table(len(asked))
        self.ids, self.columns = TextSpool(self.spill), [TextSpool(self.spill) for _ in asked]
        self.found: set[int] = set()  # the columns that some batch had
        self.known: dict[str, None] = {}  # the names of some that the input has

    def add(self, ids: Ids, columns: Sequence[pa.Array]) -> None:
        self.ids.append(to_arrow(ids))
        for spool, column in zip(self.columns, columns, strict=True):
            spool.append(column)

    def add_attributes(self, ids: Ids, nodes: Sequence[Mapping[Any, Any]], *, typed: bool = True) -> None:
        """Unless they are `typed`, numbers are given as text."""
        keys = list({key: None for node in nodes for key in node})
        titles, columns = list(map(str, keys)), []
        self.saw(titles)
        for at, name in enumerate(self._asked):
            if name is not None and (key := find(name, titles)) is not None:
                values = [node.get(keys[key]) for node in nodes]
            else:
                values = nested_values(nodes, name) if isinstance(name, str) and "." in name else []
            if all(value is None for value in values):
                columns.append(pa.nulls(len(nodes), JSON))
                continue
            self.found.add(at)
            columns.append(of_values(values) if typed else pa.array(values, TEXT).fill_null(""))
        self.add(ids, columns)

    def saw(self, titles: Sequence[str]) -> None:
        self.known |= dict.fromkeys(titles[: max(_MOST_KNOWN - len(self.known), 0)])
