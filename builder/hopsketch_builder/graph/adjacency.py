"""The builder's graph: sorted adjacency arrays in both directions, without self loops or repeated edges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.storage.locator import hash_ids
from hopsketch_builder.graph.arcs import NO_WEIGHTS, Adjacency, Lengths, Nodes, reversed_arcs, spans
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.sorting import Work, renumbered_lists, sorted_lists
from hopsketch_builder.graph.spill import IN_MEMORY, Spill, blocks
from hopsketch_builder.graph.weights import Unit, choose_unit
from hopsketch_client.ids import Ids


@dataclass(frozen=True)
class Graph:
    names: pa.LargeStringArray
    forward: Adjacency
    backward: Adjacency  # the same object as `forward` when undirected
    weighted: bool = False
    decimals: int = 0  # weights count units of 10**-decimals
    rounded: bool = False
    blurred: int = 0  # how many weights the rounding changed noticeably
    spill: Spill = IN_MEMORY  # where its large arrays are, and those made from it

    @property
    def directed(self) -> bool:
        return self.backward is not self.forward

    @property
    def nodes(self) -> int:
        return len(self.forward.offsets) - 1

    @property
    def edges(self) -> int:
        return len(self.forward.targets) // (1 if self.directed else 2)

    @property
    def busyness(self) -> NDArray[np.float32]:
        """The geometric mean of each node's arcs in and out, counting one more of each."""
        return np.sqrt((self.forward.degrees + 1.0) * (self.backward.degrees + 1.0), dtype=np.float32)

    @cached_property
    def hashes(self) -> NDArray[np.int64]:
        """Of each ID. They draw the seeds, and place a record in its shard and in that one's table."""
        return self.spill.moved(hash_ids(Ids.of(self.names)))

    @classmethod
    def of(cls, edges: EdgeList, spill: Spill = IN_MEMORY, work: Work | None = None) -> "Graph":
        """Drop self loops, and merge repeated edges into their lightest."""
        nodes, ends = len(edges.names), (edges.sources, edges.targets)
        sides = [
            sorted_lists(nodes, parts, edges.weights, spill, work or Work())
            for parts in ([[ends], [ends[::-1]]] if edges.directed else [[ends, ends[::-1]]])
        ]
        graph = cls(edges.names, sides[0], sides[-1], spill=spill)
        if edges.weights is None:
            return graph
        unit = edges.unit or graph._unit()
        whole = (Unit() if edges.unit else unit).whole
        graph = graph.with_weights(lambda bits: whole(bits.view(np.float64)))
        return cls(edges.names, graph.forward, graph.backward, True, *unit, spill)

    def _unit(self) -> Unit:
        """For weights that are still the bits of floats."""
        offsets, targets, bits = self.forward

        def each_edge_once() -> Iterator[Lengths]:
            for block in blocks(len(bits)):
                first, end = np.searchsorted(offsets, [block.start, block.stop - 1], "right")
                sizes = np.diff(offsets[first - 1 : end + 1].clip(block.start, block.stop))
                yield bits[block][targets[block] > np.repeat(np.arange(first - 1, end), sizes)]

        kept = bits if self.directed else self.spill.joined(each_edge_once(), np.int64, self.edges)
        lengths = kept.view(np.float64)
        return choose_unit(lambda look: [look(lengths[block]) for block in blocks(len(kept))], self.nodes)

    def with_weights(self, change: Callable[[Lengths], Lengths]) -> "Graph":
        """`change` is given some of the weights at a time."""

        def changed(arcs: Adjacency) -> Adjacency:
            parts = (change(arcs.weights[block]) for block in blocks(len(arcs.weights)))
            return arcs._replace(weights=self.spill.joined(parts, np.int64, len(arcs.weights)))

        return self._with_each_side(changed)

    def renumbered(self, order: Nodes, work: Work | None = None) -> "Graph":
        """The same graph with `order[v]` as its node `v`. `order` lists every node once."""
        graph = self._with_each_side(lambda arcs: renumbered_lists(arcs, order, self.spill, work or Work()))
        return replace(graph, names=self.spill.moved_names(self._names_of(order)))

    def _with_each_side(self, change: Callable[[Adjacency], Adjacency]) -> "Graph":
        forward = change(self.forward)
        return replace(self, forward=forward, backward=change(self.backward) if self.directed else forward)

    def among(self, nodes: Nodes) -> "Graph":
        """These distinct nodes, numbered in their order, and the arcs between them."""
        numbers = np.full(self.nodes, -1, np.int32)
        numbers[nodes] = np.arange(len(nodes))
        offsets, targets, weights = self.backward
        sizes = offsets[nodes + 1] - offsets[nodes]
        arcs = spans(offsets[nodes], sizes)
        lengths = weights[arcs] if len(weights) else NO_WEIGHTS
        some = Adjacency(np.append(0, sizes.cumsum()), numbers[targets[arcs]], lengths)
        part = self.with_arcs(reversed_arcs(some.where(some.targets >= 0)))
        return replace(part, names=self._names_of(nodes), spill=IN_MEMORY)

    def _names_of(self, nodes: Nodes) -> pa.LargeStringArray:
        return self.names.take(as_arrow(nodes)) if len(self.names) else self.names

    def with_arcs(self, forward: Adjacency) -> "Graph":
        """A graph like this one, for the build's own use: it has other arcs, and no names."""
        backward = reversed_arcs(forward) if self.directed else forward
        weighted = self.weighted or len(forward.weights) > 0
        return replace(self, names=self.names[:0], forward=forward, backward=backward, weighted=weighted)


def as_arrow(nodes: Nodes) -> pa.Int32Array:
    """Wrap the array's own buffer: `pa.array` would import pandas where it is installed, which is slow."""
    return pa.Array.from_buffers(pa.int32(), len(nodes), [None, pa.py_buffer(np.ascontiguousarray(nodes))])
