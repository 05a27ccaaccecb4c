"""Read one part of the input by its plan. Nothing here or below guesses, or knows what the edges are for."""

from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from typing import Any

from hopsketch_builder.read.collect import Batch, Collector
from hopsketch_builder.read.plan import TEXT_TABLES, Listener, Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.table.columnar import Table, of_parquet, typed_batches
from hopsketch_builder.read.table.stream import TextTable

TYPED_TABLES = ("columns", "parquet", "json", "jsonl", "ntriples")
# The other formats have modules of their own name in `formats`. Each loads on first use.
_MODULES = {
    **dict.fromkeys(("graphml", "gexf"), "formats.markup"),
    **{"json": "formats.json_graph", "jsonl": "formats.json_lines", "sif": "formats.adjlist"},
    **{"matrix": "matrix.dense", "npz": "matrix.sparse", "entries": "matrix.entries"},
}


class Source(ExitStack):
    """A `Part` of a file, or a `Table`, `Entries` or graph in memory. A look at its start uses nothing up."""

    def __init__(self, content: Any, listener: Listener) -> None:
        super().__init__()
        self.content, self.listener = content, listener
        self._text: Text | None = None
        self._table = content if isinstance(content, Table) else None

    def text(self, plan: Plan) -> Text:
        self._text = self._text or Text(self.content, plan.encoding, self.listener)
        return self._text

    def table(self, plan: Plan) -> Table:
        if self._table is None and plan.format == "parquet":
            file = self.enter_context(self.content.seekable_file())
            self._table = of_parquet(file, self.content.count_share)
        self._table = self._table or _module(plan).table(self.text(plan), plan)
        return self._table


def read(source: Source, plan: Plan, graph: Collector) -> None:
    if plan.format in (*TEXT_TABLES, *TYPED_TABLES):
        graph.symmetric |= plan.format == "json" and plan.declares_arcs is False
        graph.add_batches(batches(source, plan))
    elif plan.format in ("npz", "entries", "networkx"):
        _module(plan).read(source.content, plan, source.listener, graph)
    else:
        _module(plan).read(source.text(plan), plan, graph)


def batches(source: Source, plan: Plan) -> Iterator[Batch]:
    """The edges of a table, as a stream."""
    if plan.format in TEXT_TABLES:
        return TextTable(source.text(plan), plan).batches()
    return typed_batches(source.table(plan), plan, source.listener)


def _module(plan: Plan) -> Any:
    return import_module(f"{__package__}.{_MODULES.get(plan.format, f'formats.{plan.format}')}")
