"""What formats share whose nodes are the numbers 1 to n: Matrix Market, DIMACS, METIS and Pajek."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.read.collect import SIDES, Collector, Weights
from hopsketch_builder.read.id_table import MAX_NODES
from hopsketch_builder.read.lengths import Lengths
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.spans import at_lines, integers, to_arrow
from hopsketch_builder.read.table.rows import Rows
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

_Longs = NDArray[np.int64]


class _Run(NamedTuple):
    sources: Nodes
    targets: Nodes
    weights: Weights
    directed: bool | None


class NumberedEdges:
    """Holds edges until the end of the file shows whether it counts from 1, as it should, or from 0."""

    def __init__(self, plan: Plan, listener: Listener, sizes: tuple[int, int]) -> None:
        """`sizes` bound the sources and the targets. If they differ, the graph is bipartite."""
        if max(sizes) >= MAX_NODES:
            raise BadInput(f"it declares {max(sizes):,} nodes, over the limit of {MAX_NODES - 1:,}")
        self.count = 0
        self.weighted = plan.weight is not None
        self._note, self._sizes = listener.note, sizes
        self._lengths = Lengths(plan, listener)
        self._runs: list[_Run] = []
        self._zero_line = self._last_line = 0  # where node 0 and node n first appear

    def add_rows(self, rows: Rows, first: int, directed: bool | None) -> None:
        """Rows with the source in column `first`, then the target, then any weight."""
        where = at_lines(rows.lines)
        sources = integers(rows.columns(first), where, "source")
        targets = integers(rows.columns(first + 1), where, "target")
        self.add(sources, targets, rows.columns(first + 2), rows.lines, directed)

    def add(
        self, sources: _Longs, targets: _Longs, values: Ids, lines: _Longs, directed: bool | None
    ) -> None:
        for ends, size in zip((sources, targets), self._sizes, strict=True):
            if len(bad := np.flatnonzero((ends < 0) | (ends > size))):
                raise BadInput(
                    f"line {lines[bad[0]]}: node {ends[bad[0]]} is not among the {size:,} declared"
                )
            self._zero_line = self._zero_line or int(lines[ends == 0][:1].sum())
            self._last_line = self._last_line or int(lines[ends == size][:1].sum())
        weights = self._lengths.parse(to_arrow(values), at_lines(lines)) if self.weighted else None
        self._runs.append(_Run(sources.astype(np.int32), targets.astype(np.int32), weights, directed))
        self.count += len(sources)

    def finish(self, graph: Collector, names: Ids | None = None, first: int | None = None) -> None:
        """`first` is the number of the first node, where the file leaves no doubt."""
        if first == 0 and self._last_line:
            raise BadInput(f"line {self._last_line}: there is no node {self._sizes[0]} when counting from 0")
        if self._zero_line and (self._last_line or first == 1):
            raise BadInput(
                f"line {self._zero_line}: there is no node 0, since the file counts its nodes from 1"
            )
        if first is None:
            first = 0 if self._zero_line else 1
        if first == 0:
            self._note("there is a node 0, so the nodes were taken to count from 0")
        if self._sizes[0] != self._sizes[1]:
            self._note(f"not square, so bipartite: row IDs start with {SIDES[0]}, column IDs with {SIDES[1]}")
            left, right = (
                graph.number_range(first, size, self.count, side)
                for size, side in zip(self._sizes, SIDES, strict=True)
            )
        else:
            left = right = (
                graph.number_range(first, self._sizes[0], self.count)
                if names is None
                else graph.number(names)
            )
        self._runs.reverse()
        while self._runs:
            run = self._runs.pop()
            graph.add(left[run.sources - first], right[run.targets - first], run.weights, run.directed)


def first_row(blocks: Iterator[Rows]) -> tuple[list[str], int, Iterator[Rows]]:
    """The fields and the line of the first row that has any, and the rows after it."""
    for rows in blocks:
        if len(found := np.flatnonzero(rows.filled)):
            at = int(found[0])
            return (
                rows.cells(at),
                int(rows.lines[at]),
                itertools.chain([rows.take(slice(at + 1, None))], blocks),
            )
    raise BadInput("it has no edges: the file is empty or all comments")


def as_counts(cells: list[str]) -> list[int]:
    """The fields as whole numbers, or nothing if one is not."""
    return [int(cell) for cell in cells] if all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells) else []
