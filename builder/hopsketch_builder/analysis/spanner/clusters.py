"""Group nodes into stars, largest first: a centre, and those of its neighbours that no earlier star took."""

import heapq
from typing import NamedTuple

import numpy as np

from hopsketch_builder.graph.arcs import Adjacency, Nodes

_WORTHWHILE = 32  # arcs of a cluster's members. With fewer, too few edges can go to pay for its searches
OPTIONAL_WORK = 3e9  # clusters times the graph's arcs, past which only clusters larger than `size` are formed


class Clusters(NamedTuple):
    centres: Nodes  # a centre can itself be a member of an earlier cluster
    of_node: Nodes  # a position in `centres`, or -1


def find_clusters(arcs: Adjacency, size: float) -> Clusters:
    """At most n / `size` clusters, rounded up, after which no node has over `size` neighbours in none."""
    degrees = arcs.degrees
    of_node = np.full(len(degrees), -1, np.int32)
    centres: list[int] = []
    # A node's gain only falls, so one that is still what the queue says is the greatest of all.
    queue = [(-degree - 1, node) for node, degree in enumerate(degrees.tolist()) if degree > 1]
    heapq.heapify(queue)
    while queue and len(centres) * size < len(degrees):
        promised, node = heapq.heappop(queue)
        if -promised <= size and len(centres) * len(arcs.targets) > OPTIONAL_WORK:
            break
        around = np.append(arcs.targets[arcs.offsets[node] : arcs.offsets[node + 1]], node)
        members = around[of_node[around] < 0]
        if degrees[members].sum() < min(size, _WORTHWHILE):
            continue
        if len(members) < -promised:
            heapq.heappush(queue, (-len(members), node))
        else:
            of_node[members] = len(centres)
            centres.append(node)
    return Clusters(np.array(centres, np.int32), of_node)
