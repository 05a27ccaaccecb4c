"""The size of every node's ball, hop by hop: ANF (Palmer, Gibbons, Faloutsos, KDD 2002).

Balls of radius 0 and 1 are counted exactly. Larger ones are read from counters, and corrected by what is
known: a ball lies within its weak component, whose true size c and whose counter's estimate e are both cheap.
A ball that holds the share p of its component has about p times the component's relative error, so an
estimate b becomes b + (c - e) * (b / e)**2. A ball that fills its component is then exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.jit import inline, kernel, lean_kernel
from hopsketch_builder.graph import Adjacency, Nodes
from hopsketch_builder.neighborhood.counters import Counter, add, estimate
from hopsketch_builder.neighborhood.tables import Flags, open_tables

Sizes = NDArray[np.float64]


class Balls(NamedTuple):
    """What is known of each node so far. The arrays change in place from hop to hop."""

    sizes: Sizes  # the node itself included
    harmonic: Sizes  # the sum of 1 / distance over the other nodes in the ball
    half: Nodes  # the first radius at which the ball held half of all nodes, or -1


def grow_balls(arcs: Adjacency, counter: Counter, threads: int, memory: int | None = None) -> Iterator[Balls]:
    """Yield the balls of radius 0, 1, 2, ... until no counter changes."""
    nodes = len(arcs.offsets) - 1
    balls = Balls(np.ones(nodes), np.zeros(nodes), np.full(nodes, 0 if nodes <= 2 else -1, np.int32))
    yield balls
    if not len(arcs.targets):
        return
    true, estimated = _component_sizes(arcs, counter)
    with open_tables(arcs, counter, threads, memory) as tables:
        tables.step()
        _widen(balls, 1, tables.grew | True, arcs.degrees + 1.0, true, true)
        yield balls
        for hop in range(2, nodes):
            tables.step()
            # A counter can be full after one hop, while the exact count that stood in for it is not.
            due = tables.grew | (tables.estimates == estimated) if hop == 2 else tables.grew
            if not due.any():
                return
            _widen(balls, hop, due, tables.estimates, true, estimated)
            yield balls


@lean_kernel
def _widen(balls: Balls, hop: int, due: Flags, estimates: Sizes, true: Sizes, estimated: Sizes) -> None:
    for node in range(len(due)):
        if due[node]:
            share = estimates[node] / estimated[node]
            size = estimates[node] + (true[node] - estimated[node]) * share * share
            size = true[node] if share == 1 else max(min(size, true[node]), balls.sizes[node])
            balls.harmonic[node] += (size - balls.sizes[node]) / hop
            balls.sizes[node] = size
            if balls.half[node] < 0 and 2 * size >= len(due):
                balls.half[node] = hop


@inline
def _root(parents: Nodes, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _component_sizes(arcs: Adjacency, counter: Counter) -> tuple[Sizes, Sizes]:
    """For each node, the size of its weak component, and what a counter of that component estimates."""
    nodes = len(arcs.offsets) - 1
    parents, ring = np.empty(nodes, np.int32), np.empty(nodes, np.int32)  # `ring` links a component's nodes
    for node in range(nodes):
        parents[node] = ring[node] = node
    for node in range(nodes):
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            one, other = _root(parents, node), _root(parents, np.int64(arcs.targets[arc]))
            if one != other:
                parents[max(one, other)] = min(one, other)
                ring[one], ring[other] = ring[other], ring[one]
    true, estimated = np.empty(nodes), np.empty(nodes)
    row = np.empty(counter.width, np.uint8)
    for node in range(nodes):
        root = _root(parents, node)
        if root == node:
            row[:] = 0
            member, size = node, 0
            while member != node or size == 0:
                add(counter, np.int64(row.ctypes.data), member)
                member, size = ring[member], size + 1
            true[node], estimated[node] = size, estimate(counter, np.int64(row.ctypes.data))
        true[node], estimated[node] = true[root], estimated[root]
    return true, estimated
