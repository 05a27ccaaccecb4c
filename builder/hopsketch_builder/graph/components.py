"""The component numbers that let two records prove "no path", or that their labels are exact."""

import numpy as np

from hopsketch.native.jit import inline, kernel
from hopsketch_builder.graph.arcs import Adjacency, Nodes


@kernel
def weak_components(arcs: Adjacency, first: int) -> Nodes:
    """By union-find, the least node of each node's component, leaving out the nodes below `first`."""
    offsets, targets, _ = arcs
    leaders = np.arange(len(offsets) - 1, dtype=np.int32)
    for node in range(first, len(leaders)):
        mine = _leader(leaders, node)
        for arc in range(offsets[node], offsets[node + 1]):
            if targets[arc] >= first and leaders[targets[arc]] != mine:
                other = _leader(leaders, targets[arc])
                leaders[max(mine, other)] = mine = min(mine, other)
    for node in range(len(leaders)):
        leaders[node] = leaders[leaders[node]]
    return leaders


@inline
def _leader(leaders: Nodes, node: int) -> int:
    while leaders[node] != node:
        leaders[node] = leaders[leaders[node]]
        node = leaders[node]
    return node


@kernel
def topological_ranks(arcs: Adjacency) -> Nodes:
    """A number for each node's strong component that no arc lowers (Tarjan 1972, without recursion)."""
    offsets, targets, _ = arcs
    nodes = len(offsets) - 1
    ranks, found, low = np.full(nodes, -1, np.int32), np.zeros(nodes, np.int32), np.zeros(nodes, np.int32)
    trail, waiting, cursor = np.empty(nodes, np.int32), np.empty(nodes, np.int32), offsets[:-1].copy()
    clock, height, rank = 0, 0, nodes
    for root in range(nodes):
        trail[0], depth = root, 1 if found[root] == 0 else 0
        while depth:
            node = trail[depth - 1]
            if found[node] == 0:
                clock += 1
                found[node] = low[node] = clock
                waiting[height], height = node, height + 1
            while cursor[node] < offsets[node + 1] and found[targets[cursor[node]]]:
                if ranks[targets[cursor[node]]] < 0:
                    low[node] = min(low[node], low[targets[cursor[node]]])
                cursor[node] += 1
            if cursor[node] < offsets[node + 1]:
                trail[depth], depth = targets[cursor[node]], depth + 1
                continue
            depth -= 1
            if low[node] == found[node]:
                rank -= 1
                while ranks[node] < 0:
                    height -= 1
                    ranks[waiting[height]] = rank
    return ranks
