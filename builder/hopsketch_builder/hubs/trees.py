"""Pruned shortest-path trees, one root at a time, by BFS or Dijkstra.

A tree holds the nodes whose distance from the root the labels do not yet give. Making the root a hub adds it
to the label of each. The same trees, from random roots, are the samples that choose the next hubs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.malloc import reserved
from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, lean_kernel, noinline
from hopsketch.native.memory import as_i64, prefetch, start_of
from hopsketch.query import frontier
from hopsketch.storage.record import INFINITY
from hopsketch_builder.graph.arcs import Adjacency, Nodes, prefetch_arcs
from hopsketch_builder.hubs.pool import Pool, append, make_room, prefetch_entry, prefetch_label


class Sweep(NamedTuple):
    """One direction of labelling."""

    arcs: Adjacency
    reversed_arcs: Adjacency
    near: Pool  # the labels that a root is tested with: distances in the direction of travel
    far: Pool  # the labels of the nodes reached, which gain the root


class Tree(NamedTuple):
    """One thread's scratch. After `grow`, the first three arrays list the tree, parents before children."""

    nodes: Nodes
    distances: NDArray[np.int64]
    parents: Nodes  # as positions in the list
    via_hub: NDArray[np.int64]  # the root's distance to each hub
    seen: NDArray[np.bool_]
    touched: Nodes
    came_from: Nodes
    tentative: NDArray[np.int64]  # for Dijkstra, by node
    queue: NDArray[np.int64] | None


def new_tree(arcs: Adjacency) -> Tree:
    nodes, weighted = len(arcs.offsets) - 1, len(arcs.weights) > 0
    return Tree(
        nodes=np.empty(nodes, np.int32),
        distances=np.empty(nodes, np.int64),
        parents=np.empty(nodes, np.int32),
        via_hub=np.full(nodes, INFINITY),
        seen=np.zeros(nodes, np.bool_),
        touched=np.empty(nodes + 1, np.int32),
        came_from=np.empty(nodes + 1, np.int32),
        tentative=np.empty(nodes * weighted, np.int64),
        queue=reserved(frontier.words_for(len(arcs.weights) + 1)) if weighted else None,
    )


@noinline
def grow(sweep: Sweep, is_hub: NDArray[np.bool_], root: int, tree: Tree) -> tuple[int, int]:
    """Grow the tree of a root that is no hub yet. Returns its size, and how many nodes were tested."""
    near = sweep.near
    label = near.entries[near.starts[root] : near.starts[root] + near.counts[root]]
    for at in range(len(label)):
        tree.via_hub[label[at, 0]] = label[at, 1]
    tree.touched[0], tree.seen[root] = root, True
    size, touched = _traverse(sweep, is_hub, root, tree, tree.queue)
    for at in range(touched):
        tree.seen[tree.touched[at]] = False
    for at in range(len(label)):
        tree.via_hub[label[at, 0]] = INFINITY
    return size, touched


@inline
def _traverse(
    sweep: Sweep, is_hub: NDArray[np.bool_], root: int, tree: Tree, queue: NDArray[np.int64] | None
) -> tuple[int, int]:
    """numba drops a branch on whether an argument is `None`, so an unweighted build compiles no Dijkstra."""
    if queue is None:
        return _breadth_first(sweep, is_hub, tree)
    return _dijkstra(sweep, is_hub, root, tree, queue)


@inline
def _is_covered(far: Pool, via_hub: NDArray[np.int64], node: int, distance: int) -> bool:
    """Whether some hub gives this distance. Late hubs are the nearby ones, and the likeliest to."""
    entries, first = far.entries, np.uint64(far.starts[node])
    at = first + np.uint64(far.counts[node])
    while at > first:
        at -= np.uint64(1)
        if via_hub[np.uint64(entries[at, 0])] + entries[at, 1] <= distance:
            return True
    return False


@inline
def _breadth_first(sweep: Sweep, is_hub: NDArray[np.bool_], tree: Tree) -> tuple[int, int]:
    offsets, targets, _ = sweep.arcs
    queue, seen, far = tree.touched, tree.seen, sweep.far
    head, tail, level_end, depth, size, fetched = 0, 1, 1, 0, 0, 1
    tree.came_from[0] = -1
    while head < tail:
        if head == level_end:
            depth, level_end = depth + 1, tail
        while fetched < min(head + 4, tail):
            prefetch_label(far, queue[fetched])
            prefetch(start_of(targets) + 4 * offsets[queue[fetched]])
            fetched += 1
        node = queue[head]
        if head == 0 or not _is_covered(far, tree.via_hub, node, depth):
            tree.nodes[size], tree.distances[size], tree.parents[size] = node, depth, tree.came_from[head]
            for arc in range(offsets[node], offsets[node + 1]):
                target = np.uint32(targets[np.uint64(arc)])
                if not seen[target] and not is_hub[target]:
                    seen[target], queue[tail], tree.came_from[tail] = True, target, size
                    tail += 1
            size += 1
        head += 1
    return size, tail


@inline
def _dijkstra(
    sweep: Sweep, is_hub: NDArray[np.bool_], root: int, tree: Tree, cells: NDArray[np.int64]
) -> tuple[int, int]:
    offsets, targets, weights = sweep.arcs
    seen, tentative = tree.seen, tree.tentative
    tentative[root], tree.came_from[root] = 0, -1
    queue, touched, size = as_i64(start_of(cells)), 1, 0
    frontier.clear(queue)
    frontier.push(queue, 0, widen(root))
    while frontier.size(queue):
        distance, node = frontier.least(queue), frontier.pop(queue)
        later = frontier.upcoming(queue, 12)
        if later >= 0:
            for wide in (offsets, tentative, sweep.far.starts):
                prefetch(start_of(wide) + 8 * later)
            for narrow in (sweep.far.counts, tree.came_from):
                prefetch(start_of(narrow) + 4 * later)
            prefetch_arcs(sweep.arcs, frontier.upcoming(queue, 6))
            prefetch_label(sweep.far, frontier.upcoming(queue, 6))
        if distance > tentative[node] or (size and _is_covered(sweep.far, tree.via_hub, node, distance)):
            continue
        tree.nodes[size], tree.distances[size], tree.parents[size] = node, distance, tree.came_from[node]
        for arc in range(offsets[node], offsets[node + 1]):
            prefetch(start_of(tentative) + 8 * targets[min(arc + 16, len(targets) - 1)])
            target, length = targets[arc], distance + weights[arc]
            if not is_hub[target] and (not seen[target] or length < tentative[target]):
                tree.touched[touched] = target
                touched += not seen[target]
                seen[target], tentative[target], tree.came_from[target] = True, length, size
                frontier.push(queue, length, widen(target))
                if later < 0:  # a short queue, from which it may soon come out
                    prefetch_label(sweep.far, target)
        size += 1
    return size, touched


@lean_kernel
def label_roots(
    sweeps: tuple[Any, ...],
    trees: tuple[Any, ...],
    directed: bool,
    is_hub: NDArray[np.bool_],
    roots: Nodes,
    first_hub: int,
    allowance: int,
) -> tuple[int, int]:
    """Make hubs of `roots` in turn, and return how many and the entries that they added.

    It stops once those reach `allowance`, or early when a pool is full. Undirected, only sweep 0 runs.
    """
    added = 0
    for done, root in enumerate(roots):
        if added >= allowance:
            return done, added
        sizes = (
            grow(sweeps[0], is_hub, root, trees[0])[0],
            grow(sweeps[1], is_hub, root, trees[1])[0] if directed else 0,
        )
        for side in range(2):
            for at in range(sizes[side]):
                if not make_room(sweeps[side].far, trees[side].nodes[at], 1):
                    return done, added
        for side in range(2):
            far, tree = sweeps[side].far, trees[side]
            for at in range(sizes[side]):
                soon = tree.nodes[min(at + 16, sizes[side] - 1)]
                prefetch_entry(far, soon, far.counts[soon])
                append(far, tree.nodes[at], first_hub + done, tree.distances[at])
            added += sizes[side]
        is_hub[root] = True
    return len(roots), added
