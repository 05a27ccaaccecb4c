"""Set aside the edges that a shorter path beats. No shortest path uses them, so no distance depends on them.

With widely varying weights that is most of a social graph's edges. Where both ends of an edge have the same
nearest seed, the sketches show such a path at no cost.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import Integers, prefetch, start_of
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Adjacency, with_room
from hopsketch_builder.graph.sorting import Run, joined_runs, node_ranges
from hopsketch_builder.graph.spill import Spill

LEAST_DEGREE = 4  # the mean below which a graph has too few spare edges to look for
_TRIES, _LEAST_GAIN = 3, 0.001  # with so few beaten after so many sets, the weights are like lengths on a map
_ARCS = 1 << 16  # that are tested at a time
Column = tuple[NDArray[np.integer], NDArray[np.integer]]  # each node's distance, or -1, and its seed


def is_worth_trying(graph: Graph) -> bool:
    return graph.weighted and len(graph.forward.targets) >= LEAST_DEGREE * graph.nodes


def without_beaten(graph: Graph, columns: Iterable[tuple[Column, Column]]) -> Graph:
    """For each seed set, `columns` gives every node's way to its nearest seed, and the way from it."""
    forward, backward = graph.forward, graph.backward
    for tried, ways in enumerate(columns, 1):
        out, into = (np.stack(column, axis=1, dtype=np.int64) for column in ways)
        forward = _unbeaten(forward, out, into, graph.spill)
        backward = _unbeaten(backward, into, out, graph.spill) if graph.directed else forward
        if tried == _TRIES and len(forward.targets) > (1 - _LEAST_GAIN) * len(graph.forward.targets):
            return graph
    return replace(graph, forward=forward, backward=backward)


def _unbeaten(arcs: Adjacency, out: Integers, into: Integers, spill: Spill) -> Adjacency:
    def run(first: int, end: int) -> Run:
        kept = with_room(end - first, int(arcs.offsets[end] - arcs.offsets[first]), True)
        kept = kept.first(_keep_unbeaten(arcs, first, out[first:end], into, kept))
        return Run(kept.degrees, kept.targets, kept.weights)

    runs = (run(*span) for span in node_ranges(arcs.offsets, _ARCS))
    return joined_runs(runs, arcs.nodes, len(arcs.targets), True, spill)


@lean_kernel
def _keep_unbeaten(arcs: Adjacency, first: int, out: Integers, into: Integers, kept: Adjacency) -> int:
    """`out` and `kept` start at the node `first`."""
    count, last = 0, len(arcs.targets) - 1
    for at in range(len(out)):
        for arc in range(arcs.offsets[first + at], arcs.offsets[first + at + 1]):
            prefetch(start_of(into) + 16 * arcs.targets[min(arc + 24, last)])
            target, weight = arcs.targets[arc], arcs.weights[arc]
            is_joined = (out[at, 1] == into[target, 1]) & (min(out[at, 0], into[target, 0]) >= 0)
            kept.targets[count], kept.weights[count] = target, weight
            count += not (is_joined & (out[at, 0] + into[target, 0] < weight))
        kept.offsets[at + 1] = count
    return count
