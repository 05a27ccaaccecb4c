"""Lists of arcs, and the counting sort that groups them by node."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import is_below, widen
from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import prefetch, start_of

Nodes = NDArray[np.int32]
Lengths = NDArray[np.int64]
NO_WEIGHTS = np.empty(0, np.int64)
_STEP, _AHEAD = 4096, 24  # arcs that are chosen before any is placed, and that are prefetched


class Adjacency(NamedTuple):
    """The arcs of node `v` are `offsets[v]:offsets[v + 1]`. A `Graph` has them sorted by target."""

    offsets: NDArray[np.int64]
    targets: Nodes
    weights: Lengths  # empty when unweighted

    @property
    def nodes(self) -> int:
        return len(self.offsets) - 1

    @property
    def degrees(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    def first(self, count: int) -> "Adjacency":
        """Without the unused room after `count` arcs."""
        return Adjacency(self.offsets, self.targets[:count], self.weights[:count])

    def where(self, kept: NDArray[np.bool_]) -> "Adjacency":
        """Only the arcs that are `kept`."""
        before = np.zeros(len(kept) + 1, np.int64)
        np.cumsum(kept, out=before[1:])
        weights = self.weights[kept] if len(self.weights) else NO_WEIGHTS
        return Adjacency(before[self.offsets], self.targets[kept], weights)


def spans(starts: NDArray[np.int64], sizes: NDArray[Any]) -> NDArray[np.int64]:
    """The ranges `start:start + size`, end to end."""
    positions = np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
    positions += np.arange(len(positions))
    return positions


def with_room(nodes: int, arcs: int, weighted: bool) -> Adjacency:
    return Adjacency(
        np.zeros(nodes + 1, np.int64), np.empty(arcs, np.int32), np.empty(arcs * weighted, np.int64)
    )


def grouped(nodes: int, parts: list[tuple[Nodes, Nodes]], weights: Lengths) -> Adjacency:
    """The arcs of each part, given as (tails, heads), by tail and otherwise in their order."""
    arcs = with_room(nodes, len(parts) * len(parts[0][0]), len(weights) > 0)
    for tails, _ in parts:
        count_arcs(tails, arcs.offsets[1:])
    np.cumsum(arcs.offsets, out=arcs.offsets)
    free = arcs.offsets[:-1].copy()
    for tails, heads in parts:
        place_arcs(tails, heads, weights, 0, nodes, free, arcs)
    return arcs


def reversed_arcs(arcs: Adjacency) -> Adjacency:
    """Every arc turned around, with sorted lists."""
    tails = np.repeat(np.arange(arcs.nodes, dtype=np.int32), arcs.degrees)
    return grouped(arcs.nodes, [(arcs.targets, tails)], arcs.weights)


def count_arcs(tails: NDArray[Any], counts: NDArray[np.int64]) -> None:
    _count(_plain(tails, np.int32), counts)


def place_arcs(
    tails: NDArray[Any],
    heads: NDArray[Any],
    weights: Lengths,
    first: int,
    end: int,
    free: NDArray[np.int64],
    arcs: Adjacency,
) -> int:
    """Put each arc whose tail is in `first:end` at that node's `free` position. Returns their number."""
    given = _plain(tails, np.int32), _plain(heads, np.int32), _plain(weights, np.int64)
    return _place(*given, first, end, free, arcs, np.zeros(_STEP + 2 * _AHEAD, np.uint64))


def _plain(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """Of the one type that the kernels are compiled for."""
    return np.require(array, dtype, ["C", "W"])


@inline
def prefetch_arcs(arcs: Adjacency, node: int) -> None:
    """Of a graph with weights."""
    prefetch(start_of(arcs.targets) + 4 * arcs.offsets[node])
    prefetch(start_of(arcs.weights) + 8 * arcs.offsets[node])


@lean_kernel
def _count(nodes: Nodes, counts: NDArray[np.int64]) -> None:
    for at, node in enumerate(nodes):
        prefetch(start_of(counts) + 8 * widen(nodes[np.uint64(min(at + 2 * _AHEAD, len(nodes) - 1))]))
        counts[np.uint32(node)] += 1


@lean_kernel
def _place(
    tails: Nodes,
    heads: Nodes,
    weights: Lengths,
    first: int,
    end: int,
    free: NDArray[np.int64],
    arcs: Adjacency,
    chosen: NDArray[np.uint64],
) -> int:
    placed = 0
    for start in range(0, len(tails), _STEP):
        count = 0
        for arc in range(np.uint64(start), np.uint64(min(start + _STEP, len(tails)))):
            chosen[np.uint64(count)] = arc
            count += is_below(tails[arc] - first, end - first)
        for at in range(count):
            prefetch(start_of(free) + 8 * widen(tails[chosen[at + 2 * _AHEAD]]))
            prefetch(start_of(arcs.targets) + 4 * free[np.uint32(tails[chosen[at + _AHEAD]])])
            tail = np.uint32(tails[chosen[at]])
            position = free[tail]
            arcs.targets[np.uint64(position)], free[tail] = heads[chosen[at]], position + 1
            if len(weights):
                arcs.weights[position] = weights[chosen[at]]
        placed += count
    return placed
