"""The hops from one node of an unweighted graph to some others, or from them with side `IN`.

Each level goes the cheaper way (Beamer, Asanović and Patterson, SC 2012). A small one is pushed along its own
arcs. For a large one, each node that is not yet reached looks for a neighbour in it, and stops at the first.

Invariant, between levels: exactly the nodes within `radius` have a level, which is one more than their hops.
"""

import numpy as np

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel
from hopsketch.native.memory import Address, Integers, Pointer, as_u32, start_of
from hopsketch.query.outcome import DAMAGED_BOUND, Outcome
from hopsketch.query.scratch import Front, Scratch, front_at, scratch_at
from hopsketch.query.search.levels import scan_level, start_front
from hopsketch.query.view import (
    ANY_NODE,
    View,
    adjacency_in,
    built_arcs,
    degree_hint,
    has_node,
    is_filtered,
    neighbours,
    opposite,
    view_at,
)
from hopsketch.storage.graph import graph_at, target_of
from hopsketch.storage.record import INFINITY

_PULL_GAIN = 4  # looking for a neighbour reads about one in this many of the unreached nodes' arcs


@kernel
def hops_to(
    view_address: Address, scratch_address: Address, nodes: Integers, side: int, cutoff: int, budget: int
) -> tuple[Integers, int]:
    """The hops from the first of `nodes` to each, or `INFINITY` if it was not reached.

    Also gives a lower bound for those that were not, or `DAMAGED_BOUND`.
    """
    view, scratch, start = view_at(view_address), scratch_at(scratch_address), nodes[0]
    graph, front = graph_at(view.graph), front_at(scratch.forward)
    levels, hops = np.zeros(graph.nodes, np.uint32), np.full(len(nodes), INFINITY)
    if not has_node(view, start):
        return hops, INFINITY
    adjacency, marks = adjacency_in(view, scratch, side, start, ANY_NODE), as_u32(start_of(levels))
    start_front(front, marks, start)
    radius, outcome, arcs_left, found = 0, Outcome.DONE, budget, 0
    unread = built_arcs(view, side).size
    while outcome == Outcome.DONE and front.head < front.tail and radius < cutoff:
        while found < len(nodes) and levels[nodes[found]]:
            found += 1
        if found == len(nodes):
            break
        ahead = 0
        for slot in range(front.head, front.tail):
            ahead += degree_hint(view, side, as_u32(front.visited)[slot])
        unread -= ahead
        # A filter reads a whole list before it gives the first arc, so there looking would save nothing.
        if ahead > unread // _PULL_GAIN + graph.nodes and not is_filtered(view):
            outcome, arcs_left = _pull(view, scratch, opposite(side), front, marks, radius + 2, arcs_left)
        else:
            outcome, arcs_left = scan_level(adjacency, 0, front, marks, radius + 2, arcs_left)
        radius += outcome == Outcome.DONE
    scratch.scanned += budget - arcs_left
    for at, node in enumerate(nodes):
        hops[at] = widen(levels[node]) - 1 if levels[node] else INFINITY
    if outcome == Outcome.DAMAGED:
        return hops, DAMAGED_BOUND
    return hops, INFINITY if outcome == Outcome.DONE and front.head == front.tail else radius + 1


@inline
def _pull(
    view: View, scratch: Scratch, side: int, front: Front, levels: Pointer, mark: int, arcs_left: int
) -> tuple[Outcome, int]:
    nodes, visited, tail, outcome = (
        graph_at(view.graph).nodes,
        as_u32(front.visited),
        front.tail,
        Outcome.DONE,
    )
    for node in range(nodes):
        if levels[node]:
            continue
        arcs, arcs_left = neighbours(
            adjacency_in(view, scratch, side, node, widen(visited[0])), node, arcs_left
        )
        arc, is_found = 0, False
        while not is_found and arc < min(arcs.size, arcs_left) and target_of(arcs, arc) < nodes:
            is_found, arc = levels[target_of(arcs, arc)] == mark - 1, arc + 1
        arcs_left -= arc
        if is_found:
            levels[node], visited[tail], tail = mark, node, tail + 1
        elif arc != arcs.size:
            outcome = Outcome.DAMAGED if arcs_left else Outcome.OUT_OF_BUDGET
            break
    front.head, front.tail = front.tail, tail
    return outcome, arcs_left
