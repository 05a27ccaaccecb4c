"""Choose the next hubs by sampled path cover (after Delling, Goldberg, Pajor and Werneck, ESA 2014).

Pruned trees from random roots sample the shortest paths that no hub covers yet. A node's worth is the number
of those paths through it: the sum of its subtree sizes, less the largest, which is mostly the luck of lying
next to one root. The best node is taken, its subtrees are cut, and scores are brought up to date lazily.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch import heap
from hopsketch.jit import inline, kernel, lean_kernel
from hopsketch_builder.graph import Nodes
from hopsketch_builder.hubs.trees import Sweep, Tree, grow


class Forest(NamedTuple):
    """Trees end to end, each in preorder, so that a subtree is the run `at:at + spans[at]`."""

    nodes: Nodes
    parents: Nodes  # as steps back; 0 at a root
    spans: Nodes


@kernel
def sample_trees(
    sweep: Sweep, is_hub: NDArray[np.bool_], roots: Nodes, tree: Tree, effort: int
) -> tuple[Nodes, Nodes, Nodes, int]:
    """The `Forest` of as many of `roots` as it takes to reach `effort` nodes, and how many that was."""
    room = effort + len(is_hub)
    nodes, parents, spans = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32)
    sizes, places, free = np.empty(len(is_hub), np.int32), np.empty(len(is_hub), np.int32), tree.touched
    total = count = 0
    while count < len(roots) and total < effort:
        size = grow(sweep, is_hub, roots[count], tree)
        for at in range(size):
            sizes[at] = 1
        for at in range(size - 1, 0, -1):
            sizes[tree.parents[at]] += sizes[at]
        for at in range(size):
            place = back = 0
            if at:
                parent = tree.parents[at]
                place, back = free[parent], free[parent] - places[parent]
                free[parent] += sizes[at]
            places[at], free[at] = place, place + 1
            nodes[total + place], parents[total + place], spans[total + place] = (
                tree.nodes[at],
                back,
                sizes[at],
            )
        total, count = total + size, count + 1
    return nodes[:total], parents[:total], spans[:total], count


@inline
def _worth(sizes: Nodes, places: NDArray[np.int64]) -> int:
    total = largest = 0
    for place in places:
        total, largest = total + sizes[place], max(largest, sizes[place])
    return total - largest


@lean_kernel
def _cut(forest: Forest, sizes: Nodes, place: int) -> None:
    size, at = sizes[place], place
    while size and forest.parents[at]:
        at -= forest.parents[at]
        sizes[at] -= size
    at = place
    while at < place + forest.spans[place]:
        step = 1 if sizes[at] else forest.spans[at]
        sizes[at] = 0
        at += step


@kernel
def pick_hubs(forest: Forest, candidates: Nodes, bonus: NDArray[np.int64], count: int) -> Nodes:
    """The best `count` candidates in order. `bonus`, by node, adds to a worth in 256ths."""
    ends = np.zeros(len(bonus) + 2, np.int64)
    for node in forest.nodes:
        ends[node + 2] += 1
    for node in range(len(bonus)):
        ends[node + 2] += ends[node + 1]
    places = np.empty(len(forest.nodes), np.int64)
    for place, node in enumerate(forest.nodes):
        places[ends[node + 1]] = place
        ends[node + 1] += 1
    sizes, picked = forest.spans.copy(), np.empty(count, np.int32)
    queue, size = np.empty(2 * len(candidates) + 2, np.int64), 0
    for node in candidates:
        size = heap.push(
            queue, size, -256 * _worth(sizes, places[ends[node] : ends[node + 1]]) - bonus[node], node
        )
    done = 0
    while done < count:
        promised, node = queue[0], queue[1]
        size = heap.pop(queue, size)
        mine = places[ends[node] : ends[node + 1]]
        key = -256 * _worth(sizes, mine) - bonus[node]
        if key > promised:
            size = heap.push(queue, size, key, node)
            continue
        for place in mine:
            _cut(forest, sizes, place)
        picked[done], done = node, done + 1
    return picked
