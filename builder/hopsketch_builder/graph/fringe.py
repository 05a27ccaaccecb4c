"""Split a directed graph into its *fringe*, the nodes that lie inside no path, and its *interior*.

A node with no arc out can only end a path, and one with no arc in can only start one. So distances within the
interior are the same without them, and sketches and labels are searched for there alone. `write.fringe` works
out the other records from those.

Invariant: no arc joins two nodes of the fringe, and none of them is a seed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import NO_WEIGHTS, Adjacency, Nodes
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.sorting import Run, joined_runs, node_ranges
from hopsketch_builder.graph.spill import BLOCK, blocks

# A smaller fringe saves less than it costs to copy the interior.
FEWEST_NODES, LEAST_SHARE = 50_000, 0.5
_BLOCKS_PER_LOOK = 16

Flags = NDArray[np.bool_]


def find_fringe(source: EdgeList | Graph) -> Flags | None:
    """Whether each node is in the fringe. `None` if that is not worth setting apart."""
    nodes = len(source.names)
    least = max(FEWEST_NODES, LEAST_SHARE * nodes, 1)
    if not source.directed or nodes < least:
        return None
    has_out, has_in = np.zeros(nodes, np.bool_), np.zeros(nodes, np.bool_)
    for count, (tails, heads) in enumerate(_arcs(source), 1):
        has_out[tails], has_in[heads] = True, True
        if count % _BLOCKS_PER_LOOK == 0 and nodes - np.count_nonzero(has_out & has_in) < least:
            return None
    is_fringe = ~(has_out & has_in)
    if not least <= np.count_nonzero(is_fringe) < nodes:  # where no node is inside a path, any may be a seed
        return None
    starts, ends = np.zeros(nodes, np.bool_), np.zeros(nodes, np.bool_)  # of arcs within the fringe
    for tails, heads in _arcs(source):
        leaving = np.flatnonzero(is_fringe[tails])
        within = leaving[is_fringe[heads[leaving]]]
        starts[tails[within]], ends[heads[within]] = True, True
    is_fringe &= ~min(starts, ends, key=np.count_nonzero)
    return is_fringe if np.count_nonzero(is_fringe) >= least else None


def _arcs(source: EdgeList | Graph) -> Iterator[tuple[Nodes, Nodes]]:
    """Some tails and heads at a time, without self loops."""
    if isinstance(source, Graph):
        yield (
            np.repeat(np.arange(source.nodes, dtype=np.int32), source.forward.degrees),
            source.forward.targets,
        )
        return
    for block in blocks(len(source.sources)):
        tails, heads = source.sources[block], source.targets[block]
        is_proper = tails != heads
        yield (tails, heads) if is_proper.all() else (tails[is_proper], heads[is_proper])


def interior_of(graph: Graph, nodes: int) -> Graph:
    """The graph's first `nodes` nodes and the arcs between them, without names."""

    def within(arcs: Adjacency) -> Adjacency:
        def run(first: int, end: int) -> Run:
            offsets = arcs.offsets[first : end + 1]
            span = slice(offsets[0], offsets[-1])
            weights = arcs.weights[span] if graph.weighted else NO_WEIGHTS
            kept = Adjacency(offsets - offsets[0], arcs.targets[span], weights).where(
                arcs.targets[span] < nodes
            )
            return Run(kept.degrees, kept.targets, kept.weights)

        runs = (run(*span) for span in node_ranges(arcs.offsets[: nodes + 1], BLOCK))
        return joined_runs(runs, nodes, int(arcs.offsets[nodes]), graph.weighted, graph.spill)

    return replace(
        graph, names=graph.names[:0], forward=within(graph.forward), backward=within(graph.backward)
    )
