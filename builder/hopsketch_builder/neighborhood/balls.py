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

from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import start_of
from hopsketch_builder.graph.arcs import Adjacency, Nodes
from hopsketch_builder.graph.components import weak_components
from hopsketch_builder.neighborhood.counters import Counter, Hashes, add, estimate
from hopsketch_builder.neighborhood.tables import Flags, Rows, open_tables

Sizes = NDArray[np.float64]


class Balls(NamedTuple):
    """What is known of each node so far. The arrays change in place from hop to hop."""

    sizes: Sizes  # the node itself included
    harmonic: Sizes  # the sum of 1 / distance over the other nodes in the ball
    half: Nodes  # the first radius at which the ball held half of all nodes, or -1


def grow_balls(
    arcs: Adjacency, hashes: Hashes, counter: Counter, threads: int, memory: int | None = None
) -> Iterator[Balls]:
    """Yield the balls of radius 0, 1, 2, ... until no counter changes."""
    nodes = len(arcs.offsets) - 1
    balls = Balls(np.ones(nodes), np.zeros(nodes), np.full(nodes, 0 if nodes <= 2 else -1, np.int32))
    yield balls
    if not len(arcs.targets):
        return
    true, estimated = _component_sizes(arcs, hashes, counter)
    with open_tables(arcs, hashes, counter, threads, memory) as tables:
        tables.step()
        _widen(balls, 1, np.ones(nodes, np.bool_), np.add(arcs.degrees, 1, dtype=np.float64), true, true)
        yield balls
        for hop in range(2, nodes):
            tables.step()
            due = tables.grew
            if hop == 2:  # a counter can be full already, while the exact count that stood in for it is not
                due = due | ((tables.estimates == estimated) & (arcs.degrees > 0))
            if not due.any():
                return
            _widen(balls, hop, due, tables.estimates, true, estimated)
            yield balls


@lean_kernel
def total_size(sizes: Sizes) -> float:
    """Added as integers, so that the order of the nodes cannot change the last digits."""
    whole = millionths = 0
    for at in range(len(sizes)):
        whole += int(sizes[at])
        millionths += int((sizes[at] - int(sizes[at])) * 1e6)
    return whole + millionths / 1e6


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


def _component_sizes(arcs: Adjacency, hashes: Hashes, counter: Counter) -> tuple[Sizes, Sizes]:
    """For each node, the size of its weak component, and what a counter of that component estimates."""
    leaders = weak_components(arcs, 0)
    sizes = np.bincount(leaders)
    estimates = np.zeros(len(sizes))
    _count_groups(counter, hashes[np.argsort(leaders)], sizes, np.empty(counter.width, np.uint8), estimates)
    return sizes[leaders].astype(np.float64), estimates[leaders]


@lean_kernel
def _count_groups(
    counter: Counter, members: Hashes, sizes: NDArray[np.int64], row: Rows, estimates: Sizes
) -> None:
    first = 0
    for group in range(len(sizes)):
        if sizes[group]:
            for at in range(len(row)):
                row[at] = 0
            for at in range(first, first + sizes[group]):
                add(counter, start_of(row), members[at])
            estimates[group] = estimate(counter, start_of(row))
            first += sizes[group]
