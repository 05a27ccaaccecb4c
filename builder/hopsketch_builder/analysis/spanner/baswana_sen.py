"""The clustering spanner of Baswana and Sen (2007): stretch 2t - 1 in t passes over the edges.

Every node starts as a cluster. In each pass a cluster survives with probability n**(-1/t), and in the last
none does. A node whose cluster dies joins the nearest surviving one, and keeps its lightest edge to that one
and to each cluster that is nearer still; with no survivor beside it, to every cluster beside it. The stretch
holds for any draw. The size is O(t * n**(1 + 1/t)) in expectation.
"""

import numpy as np

from hopsketch.native.jit import kernel
from hopsketch_builder.analysis.spanner.links import Flags, Links
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Adjacency, Nodes

_NONE = -1


def baswana_sen(graph: Graph, links: Links, stretch: int, seed: int) -> Flags:
    random = np.random.default_rng(seed)
    passes = min((stretch + 1) // 2, graph.nodes.bit_length())  # more passes than log n only add edges
    clusters = np.arange(graph.nodes, dtype=np.int32)
    kept, undecided = np.zeros(len(links.tails), np.bool_), np.ones(len(links.tails), np.bool_)
    for left in reversed(range(passes)):
        survives = random.random(graph.nodes) < (graph.nodes ** (-1 / passes) if left else 0)
        clusters = _regroup(graph.forward, links, clusters, survives, undecided, kept)
    return kept


@kernel
def _regroup(
    arcs: Adjacency, links: Links, clusters: Nodes, survives: Flags, undecided: Flags, kept: Flags
) -> Nodes:
    """One pass. Both ends of an undecided edge are always in a cluster."""
    offsets, targets, _ = arcs
    joined = clusters.copy()
    seen_from = np.full(len(clusters), _NONE, np.int32)
    lightest = np.empty(len(clusters), np.int64)  # of the edges from `seen_from` to the cluster
    for node in range(len(clusters)):
        if clusters[node] == _NONE or survives[clusters[node]]:
            continue
        home, reach = _NONE, 2**62
        for arc in range(offsets[node], offsets[node + 1]):
            edge, cluster = links.of_arc[arc], clusters[targets[arc]]
            undecided[edge] &= cluster != clusters[node]
            if undecided[edge]:
                weight = links.weights[edge]
                if seen_from[cluster] != node or weight < links.weights[lightest[cluster]]:
                    seen_from[cluster], lightest[cluster] = node, edge
                if survives[cluster] and weight < reach:
                    home, reach = cluster, weight
        for arc in range(offsets[node], offsets[node + 1]):
            edge, cluster = links.of_arc[arc], clusters[targets[arc]]
            if undecided[edge] and (cluster == home or links.weights[lightest[cluster]] < reach):
                kept[lightest[cluster]], undecided[edge] = True, False
        joined[node] = home
    return joined
