"""Number the nodes so that neighbours lie near each other in memory, whatever order the input had."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import kernel
from hopsketch.native.memory import prefetch, start_of
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Adjacency, Nodes
from hopsketch_builder.graph.components import weak_components


def by_falling(degrees: NDArray[Any]) -> Nodes:
    """The nodes, busiest first. Nearly all degrees fit in 16 bits, for which numpy has a radix sort."""
    order = np.argsort(~np.minimum(degrees, 65535).astype(np.uint16), kind="stable").astype(np.int32)
    busiest = order[: np.count_nonzero(degrees >= 65535)]
    busiest[:] = busiest[np.argsort(-degrees[busiest], kind="stable")]
    return order


def local_order(graph: Graph) -> tuple[Nodes, int]:
    """Breadth-first order from the busiest nodes, ignoring direction, and the greatest depth that it met."""
    busiest = by_falling(graph.forward.degrees + graph.backward.degrees)
    return _breadth_first(graph.forward, graph.backward, graph.directed, busiest)


def with_first(first: Nodes, order: Nodes) -> Nodes:
    """`order`, which lists every node, with these moved to its front."""
    is_later = np.ones(len(order), np.bool_)
    is_later[first] = False
    return np.concatenate([first, order[is_later[order]]])


def around_random_node(graph: Graph, random: np.random.Generator) -> Nodes:
    """The nodes of the largest component, in breadth-first order from a random one."""
    components = weak_components(graph.forward, 0)
    members = np.flatnonzero(components == np.bincount(components).argmax())
    roots = np.roll(np.arange(graph.nodes, dtype=np.int32), -random.choice(members))
    order, _ = _breadth_first(graph.forward, graph.backward, graph.directed, roots)
    return order[: len(members)]


@kernel
def _breadth_first(
    forward: Adjacency, backward: Adjacency, directed: bool, roots: Nodes
) -> tuple[Nodes, int]:
    order, seen = np.empty(len(roots), np.int32), np.zeros(len(roots), np.bool_)
    head = tail = deepest = 0
    for root in roots:
        if seen[root]:
            continue
        order[tail], seen[root], tail = root, True, tail + 1
        depth, level_end = 0, tail
        while head < tail:
            if head == level_end:
                depth, level_end = depth + 1, tail
            for side in range((1 + directed) * (tail < len(roots))):  # the last levels find nothing new
                offsets, targets, _ = backward if side else forward
                prefetch(start_of(offsets) + 8 * order[min(head + 16, tail - 1)])
                prefetch(start_of(targets) + 4 * offsets[order[min(head + 8, tail - 1)]])
                for arc in range(np.uint64(offsets[order[head]]), np.uint64(offsets[order[head] + 1])):
                    target = np.uint32(targets[arc])
                    if not seen[target]:
                        order[tail], seen[target], tail = target, True, tail + 1
            head += 1
        deepest = max(deepest, depth)
    return order, deepest
