"""The builder's graph: sorted adjacency arrays in both directions, without self loops or repeated edges."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.jit import kernel
from hopsketch_builder.edges import EdgeList
from hopsketch_builder.weights import Units, to_units

Nodes = NDArray[np.int32]


class Adjacency(NamedTuple):
    """The arcs of node `v` are `offsets[v]:offsets[v + 1]`, in rising order of target."""

    offsets: NDArray[np.int64]
    targets: Nodes
    weights: NDArray[np.int64]  # empty when unweighted

    @property
    def degrees(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)


@dataclass(frozen=True)
class Graph:
    names: pa.LargeStringArray
    forward: Adjacency
    backward: Adjacency  # the same object as `forward` when undirected
    weighted: bool = False
    decimals: int = 0  # weights count units of 10**-decimals
    rounded: bool = False

    @property
    def directed(self) -> bool:
        return self.backward is not self.forward

    @property
    def nodes(self) -> int:
        return len(self.forward.offsets) - 1

    @property
    def edges(self) -> int:
        return len(self.forward.targets) // (1 if self.directed else 2)

    @classmethod
    def of(cls, edges: EdgeList) -> "Graph":
        """Drop self loops, and merge repeated edges into their lightest."""
        nodes = len(edges.names)
        weighted = edges.weights is not None
        units = (
            Units(np.empty(0, np.int64), 0, False)
            if edges.weights is None
            else to_units(edges.weights, nodes)
        )
        sources, targets = (np.require(ends, np.int32, "CW") for ends in (edges.sources, edges.targets))
        incoming = Adjacency(*_group(nodes, targets, sources, units.weights, not edges.directed))
        forward = Adjacency(*_merge_repeats(*_reverse_in_order(incoming, np.arange(nodes, dtype=np.int32))))
        del incoming
        backward = _reversed(forward, np.arange(nodes, dtype=np.int32)) if edges.directed else forward
        return cls(edges.names, forward, backward, weighted, units.decimals, units.rounded)

    def renumbered(self, order: Nodes) -> "Graph":
        """The same graph with `order[v]` as its node `v`. `order` lists every node once."""
        forward = _reversed(self.backward, order)
        backward = _reversed(self.forward, order) if self.directed else forward
        return replace(self, names=self.names.take(as_arrow(order)), forward=forward, backward=backward)


def as_arrow(nodes: Nodes) -> pa.Int32Array:
    """Wrap the array's own buffer: `pa.array` would import pandas where it is installed, which is slow."""
    return pa.Array.from_buffers(pa.int32(), len(nodes), [None, pa.py_buffer(np.ascontiguousarray(nodes))])


def _reversed(arcs: Adjacency, order: Nodes) -> Adjacency:
    return Adjacency(*_reverse_in_order(arcs, order))


_Arrays = tuple[NDArray[np.int64], Nodes, NDArray[np.int64]]


@kernel
def _group(nodes: int, tails: Nodes, heads: Nodes, weights: NDArray[np.int64], both_ways: bool) -> _Arrays:
    """Counting sort of arcs by tail, without the self loops."""
    ends = np.zeros(nodes + 2, np.int64)
    for edge in range(len(tails)):
        if tails[edge] != heads[edge]:
            ends[tails[edge] + 2] += 1
            ends[heads[edge] + 2] += both_ways
    for node in range(nodes):
        ends[node + 2] += ends[node + 1]
    targets = np.empty(ends[-1], np.int32)
    lengths = np.empty(ends[-1] if len(weights) else 0, np.int64)
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        for _ in range((tail != head) * (1 + both_ways)):
            targets[ends[tail + 1]] = head
            if len(weights):
                lengths[ends[tail + 1]] = weights[edge]
            ends[tail + 1] += 1
            tail, head = head, tail
    return ends[:-1], targets, lengths


@kernel
def _reverse_in_order(arcs: Adjacency, order: Nodes) -> _Arrays:
    """Reverse every arc and renumber `order[v]` as `v`. Going by the new numbers leaves each list sorted."""
    offsets, targets, weights = arcs
    cursor = np.zeros(len(order), np.int64)
    for target in targets:
        cursor[target] += 1
    new_offsets = np.zeros(len(order) + 1, np.int64)
    for new in range(len(order)):
        new_offsets[new + 1] = new_offsets[new] + cursor[order[new]]
        cursor[order[new]] = new_offsets[new]
    new_targets, new_weights = np.empty(len(targets), np.int32), np.empty(len(weights), np.int64)
    for new in range(len(order)):
        for arc in range(offsets[order[new]], offsets[order[new] + 1]):
            at = cursor[targets[arc]]
            cursor[targets[arc]] = at + 1
            new_targets[at] = new
            if len(weights):
                new_weights[at] = weights[arc]
    return new_offsets, new_targets, new_weights


@kernel
def _merge_repeats(offsets: NDArray[np.int64], targets: Nodes, weights: NDArray[np.int64]) -> _Arrays:
    """Merge equal neighbours in sorted lists, in place."""
    kept = 0
    for node in range(len(offsets) - 1):
        first, offsets[node] = offsets[node], kept
        for arc in range(first, offsets[node + 1]):
            if kept == offsets[node] or targets[kept - 1] != targets[arc]:
                targets[kept] = targets[arc]
                if len(weights):
                    weights[kept] = weights[arc]
                kept += 1
            elif len(weights):
                weights[kept - 1] = min(weights[kept - 1], weights[arc])
    offsets[-1] = kept
    return offsets, targets[:kept], weights[:kept]
