"""Foretell how large complete labels would be, by labelling small parts of the graph.

Where all nodes have much the same degree, one part of the graph is like another, and labels grow as a power
of the number of nodes: the square root for a triangulation, far less for roads. Two nested balls give that
power. It tends to fall as the balls grow, so the estimate errs on the high side.
"""

import math
from concurrent.futures import Executor

import numpy as np

from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.locality import around_random_node
from hopsketch_builder.hubs.labelling import Labelling

BALLS = (1000, 4000, 16000)
_CLEAR = 1.5  # an estimate this many times above or below the limit needs no larger ball
_MOST_SPREAD = 2  # the mean degree of a neighbour, over that of a node


def has_even_degrees(graph: Graph) -> bool:
    """Whether it lacks the busy nodes that make a few hubs go a long way."""
    degrees = (graph.forward.degrees + graph.backward.degrees).astype(np.float64)
    return bool(np.count_nonzero(degrees) * (degrees**2).sum() <= _MOST_SPREAD * degrees.sum() ** 2)


def complete_size(graph: Graph, limit: float, seed: int, pool: Executor) -> float:
    """The mean entries per node, well enough to compare with `limit`. 0 for a graph too small to sample."""
    if graph.nodes <= BALLS[-1]:
        return 0
    component = around_random_node(graph, np.random.default_rng([seed, 6]))
    if len(component) <= BALLS[-1]:
        return 0
    sizes: list[float] = []
    for at, nodes in enumerate(BALLS):
        labelling = Labelling(graph.among(component[:nodes]), nodes, seed, pool, 1)
        labelling.extend(limit + 1, lambda _: None)
        sizes.append(estimate := labelling.entries)
        if not labelling.complete:
            break
        if at:
            power = math.log(sizes[at] / sizes[at - 1]) / math.log(nodes / BALLS[at - 1])
            estimate *= (len(component) / nodes) ** max(power, 0)
            if not limit / _CLEAR < estimate < limit * _CLEAR:
                break
    return estimate
