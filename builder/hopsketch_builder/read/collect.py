"""Gather the edges of every part into one `EdgeList`, and settle its direction."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.graph.adjacency import as_arrow
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.graph.blockwise import TextSpool, computed, taken_texts
from hopsketch_builder.graph.edges import EdgeList, EdgeRows
from hopsketch_builder.graph.spill import Spill, Spool, blocks
from hopsketch_builder.read.id_table import MAX_NODES, Numbering
from hopsketch_builder.read.spans import Note, to_arrow
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

if TYPE_CHECKING:
    from hopsketch_builder.read.described import Described

Weights = NDArray[np.float64] | None
Direction = (
    bool | NDArray[np.bool_] | None
)  # whether the input declares edges directed: all, each, or neither
SIDES = "L", "R"  # what the IDs of a bipartite graph start with, where both sides count from 1
REVERSED, CLOSED = 1, 2  # an arc that runs against its row; one that a row of an update rules out
_MOST_BARE_NODES = 50_000_000


class Batch(NamedTuple):
    ends: Ids  # source, target, source, target, ...
    weights: Weights = None
    directed: Direction = None
    others: pa.RecordBatch | None = None  # the rest of each row, where the caller asked for it
    lone: Ids | None = None  # nodes of rows that make no edge
    marks: NDArray[np.uint8] | None = None  # for each edge, if any is `REVERSED` or `CLOSED`
    kept: Sequence[pa.Array] = ()  # see `read.kept`
    attributes: Sequence[Mapping[Any, Any]] = ()  # of each `lone` node, if the plan describes nodes


class Collector:
    def __init__(self, note: Note, spill: Spill) -> None:
        self.edges, self._spill, self._note = 0, spill, note
        self._numbering = Numbering()
        self._sources, self._targets = Spool(spill, np.int32), Spool(spill, np.int32)
        self._weights, self._infinite = Spool(spill, np.float64), 0
        self._arcs_declared = False
        self._two_way: list[slice | NDArray[np.int64]] = []  # the edges declared undirected
        self.marks = np.empty(0, np.uint8)  # it has one for each edge after `finish`, if it has any
        self._kept: list[TextSpool] = []
        self.symmetric = False  # each undirected edge stands for two entries of a matrix
        self.described: Described | None = None  # takes the nodes' attributes, if any are wanted

    @property
    def nodes(self) -> int:
        return self._numbering.count

    def number(self, ids: Ids) -> Nodes:
        return self._numbering.number(ids)

    def names(self) -> pa.LargeStringArray:
        return self._spill.moved_names(self._numbering.names())

    def number_range(self, first: int, count: int, edges: int, prefix: str = "") -> Nodes:
        """Declare `count` nodes numbered from `first`, in a part that has `edges` edges."""
        if count > min(_MOST_BARE_NODES + 2 * edges, MAX_NODES - 1):
            raise BadInput(f"it declares {count:,} nodes; at most {_MOST_BARE_NODES:,} may be without edges")
        names = Ids.of(as_arrow(np.arange(first, first + count, dtype=np.int32)))
        return self.number(prefixed(names, [prefix]) if prefix else names)

    def add(
        self,
        sources: Nodes,
        targets: Nodes,
        weights: Weights = None,
        directed: Direction = None,
        kept: Sequence[pa.Array] = (),
    ) -> None:
        for spool, column in zip(self._kept_spools(len(kept)), kept, strict=True) if kept else ():
            spool.append(column)
        span = slice(self.edges, self.edges + len(sources))
        self.edges = span.stop
        self._sources.append(sources)
        self._targets.append(targets)
        if weights is not None:
            self._fill_weights(span.start)
            self._weights.append(weights)
            self._infinite += int(np.count_nonzero(np.isinf(weights)))
        if directed is not None and len(sources):
            self._arcs_declared |= bool(np.any(directed))
            if not np.all(directed):
                each = isinstance(directed, np.ndarray)
                self._two_way.append(span.start + np.flatnonzero(np.logical_not(directed)) if each else span)

    def _fill_weights(self, edges: int) -> None:
        """With NaN, for the rows of an update that change only kept values."""
        if self._weights.size < edges:
            self._weights.append(np.full(edges - self._weights.size, np.nan))

    def add_batch(self, batch: Batch) -> None:
        nodes = self.number(batch.ends)
        if batch.marks is not None:
            self.marks.resize(self.edges + len(batch.marks), refcheck=False)
            self.marks[self.edges :] = batch.marks
        self.add(nodes[::2], nodes[1::2], batch.weights, batch.directed, batch.kept)
        if batch.lone is not None:
            self.number(batch.lone)
            if self.described and batch.attributes:
                self.described.add_attributes(batch.lone, batch.attributes)

    def add_batches(self, batches: Iterable[Batch]) -> None:
        """Number each batch on a second thread while the next one is read."""
        with ThreadPoolExecutor(1) as pool:
            pending: Future[None] | None = None
            for batch in batches:
                if pending:
                    pending.result()
                pending = pool.submit(self.add_batch, batch)
            if pending:
                pending.result()

    def _kept_spools(self, width: int) -> list[TextSpool]:
        self._kept = self._kept or [TextSpool(self._spill.for_table(width)) for _ in range(width)]
        for spool in self._kept:
            spool.fill_to(self.edges)
        return self._kept

    def take_kept(self, width: int) -> list[list[pa.Array]]:
        """Hand over the parts of each kept column. They are null where a batch had none."""
        spools, self._kept = self._kept_spools(width), []
        return [spool.finish_parts() for spool in spools]

    def finish(
        self,
        directed: bool | None,
        weighted: bool,
        kept: Sequence[pa.Array] = (),
        *,
        keep_closed: bool = False,
    ) -> EdgeList:
        """Edges of infinite weight are left out, unless `keep_closed`. The `rows` have them in any case."""
        listed = self.edges
        self._fill_weights(listed if weighted else 0)
        directed = self._arcs_declared if directed is None else bool(directed)
        closed = 0 if keep_closed else self._infinite
        doubled = self._two_way if directed and (self._arcs_declared or self.symmetric) else []
        if doubled:
            self._note("the edges that the input declares undirected lead both ways")
        for which in doubled:
            back = self._weights.so_far()[which].copy() if weighted else None
            self.add(self._targets.so_far()[which].copy(), self._sources.so_far()[which].copy(), back)
        sources, targets = self._sources.finish(), self._targets.finish()
        weights, rows = self._weights.finish() if weighted else None, None
        if kept or keep_closed:
            self.marks.resize(self.edges, refcheck=False)
            self.marks[listed:] = REVERSED
        if kept:
            spill, columns = self._spill.for_table(len(kept)), list(kept)
            if doubled:
                each = spill.joined((np.arange(one.start, one.stop) for one in blocks(listed)), np.int64)
                origins = spill.joined([each, *(each[which] for which in doubled)], np.int64)
                columns = [taken_texts(column, origins, spill) for column in kept]
            lengths = np.broadcast_to(1.0, len(sources)) if weights is None else weights
            are_reversed = computed(spill, np.bool_, lambda marks: marks & REVERSED > 0, self.marks)
            rows = EdgeRows(sources, targets, lengths, are_reversed, columns)
        if closed:
            self._note(f"an infinite weight means no edge: left out {closed:,}, and kept their nodes")
            sources, targets, weights = map(self._finite, (sources, targets, weights))
        return EdgeList(self.names(), sources, targets, directed, weights, rows=rows)

    def _finite(self, column: Any) -> NDArray[Any]:
        """The values of the edges that have a finite weight."""
        weights = self._weights.so_far()
        return computed(self._spill, column.dtype, lambda some, its: some[np.isfinite(its)], column, weights)


def prefixed(ids: Ids, prefixes: Iterable[str]) -> Ids:
    """Put one of the single letters in `prefixes` before each ID, in turn."""
    packed = Ids.of(to_arrow(ids))
    letters = np.resize(np.frombuffer("".join(prefixes).encode(), np.uint8), len(ids))
    shift = np.arange(len(ids))
    return Ids(np.insert(packed.data, packed.starts, letters), packed.starts + shift, packed.ends + shift + 1)


def interleaved(sources: pa.Array, targets: pa.Array) -> Ids:
    """Two text columns without nulls as source, target, source, target, ..."""
    both = Ids.of(pa.concat_arrays([sources, targets]))
    return Ids(both.data, *(bounds.reshape(2, -1).T.ravel() for bounds in (both.starts, both.ends)))


def check_count(note: Note, what: str, stated: int | None, found: int) -> None:
    if stated is not None and stated != found:
        hint = "; it may be cut short" if found < stated and what != "nodes" else ""
        note(f"warning: the input states {stated:,} {what} but holds {found:,}{hint}")
