"""The middle nodes of the paths of two edges from a source: to given targets, or to whichever have most."""

import numpy as np

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel
from hopsketch.native.memory import Address, Integers, Pointer, as_u32
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.query import costs, heap
from hopsketch.query.outcome import DAMAGED_BOUND, Outcome
from hopsketch.query.search.task import StopAt, budget_of
from hopsketch.query.view import (
    ANY_NODE,
    Adjacency,
    built_arcs,
    degree_hint,
    neighbours,
    opposite,
    scratch_of,
    view_at,
    view_of,
    weight_to,
)
from hopsketch.storage.graph import graph_at, prefetch_list, prefetch_offsets, target_of
from hopsketch.storage.record import INFINITY

UNCOUNTED = -3  # in place of a count that the budget could not pay for
_NO_CANDIDATE = 2**31  # in the count of the source and of its neighbours


class TwoHops(Struct):
    """The memory of these kernels."""

    middles: Address  # a copy of one node's list, since reading another may overwrite it
    counts: Address  # zeroed: by node, the paths that end there
    reached: Address  # the nodes that have a count


_two_hops_at = struct_at(TwoHops)


def pin_two_hops(nodes: int) -> Pinned[TwoHops]:
    middles, reached = np.empty((2, nodes + 1), np.uint32)
    return Pinned(TwoHops, middles=middles, counts=np.zeros(nodes, np.uint32), reached=reached)


@kernel
def common_neighbors(
    view: Address,
    scratch: Address,
    memory: Address,
    source: int,
    side: int,
    targets: Integers,
    limit: int,
    stop: StopAt,
) -> tuple[int, Integers, Integers]:
    """The value of its `Outcome`, each target's count, and up to `limit` middle nodes each, end to end."""
    graph_view, counts, room = view_at(view), np.empty(len(targets), np.int64), 0
    stored, nodes = built_arcs(graph_view, opposite(side)), graph_at(graph_view.graph).nodes
    for target in targets:
        if max(source, target) >= nodes:
            return Outcome.DAMAGED.value, counts, counts
        prefetch_offsets(stored, target)
    limit = min(limit, max(degree_hint(graph_view, side, source), 0))
    for target in targets:
        room += min(limit, max(degree_hint(graph_view, opposite(side), target), 0))
        prefetch_list(stored, target)
    listed, middles, size = np.empty(room, np.int64), as_u32(_two_hops_at(memory).middles), 0
    for at, target in enumerate(targets):
        near = Adjacency(view, scratch, side, source, target)
        far = Adjacency(view, scratch, opposite(side), target, source)
        counts[at] = _intersect(near, far, middles, stop)
        if counts[at] == DAMAGED_BOUND or size + min(counts[at], limit) > room:
            return Outcome.DAMAGED.value, counts, counts
        for place in range(min(counts[at], limit)):
            listed[size], size = middles[place], size + 1
    return Outcome.DONE.value, counts, listed[:size]


@inline
def _intersect(near: Adjacency, far: Adjacency, middles: Pointer, stop: StopAt) -> int:
    """Leave the common nodes of two lists in `middles`, and count them. The work follows the shorter list."""
    view, scratch = view_of(near), scratch_of(near)
    few, many = degree_hint(view, near.side, near.start), degree_hint(view, far.side, far.start)
    if few > many:
        near, far, few, many = far, near, many, few
    cost, budget = few + min(many, costs.ARCS_PER_LOOKUP * few), max(budget_of(scratch, stop), 0)
    scratch.scanned += min(cost, budget)
    if cost > budget:
        return UNCOUNTED
    size, count = _copy_list(near, middles), 0
    if size <= 0:
        return size
    if many > costs.ARCS_PER_LOOKUP * few:
        for at in range(size):
            middles[count] = middles[at]
            count += weight_to(far, far.start, widen(middles[at])) < INFINITY
        return count
    arcs, ours, theirs = neighbours(far, far.start, INFINITY)[0], 0, 0
    while ours < size and theirs < arcs.size:
        one, other = widen(middles[ours]), target_of(arcs, theirs)
        if one == other:
            middles[count], count = one, count + 1
        ours, theirs = ours + (one <= other), theirs + (other <= one)
    return count if arcs.size >= 0 else DAMAGED_BOUND


@inline
def _copy_list(adjacency: Adjacency, middles: Pointer) -> int:
    arcs, nodes = (
        neighbours(adjacency, adjacency.start, INFINITY)[0],
        graph_at(view_of(adjacency).graph).nodes,
    )
    if not 0 <= arcs.size <= nodes:
        return DAMAGED_BOUND
    most = 0
    for arc in range(arcs.size):
        middles[arc], most = target_of(arcs, arc), max(most, target_of(arcs, arc))
    return arcs.size if most < nodes else DAMAGED_BOUND


@kernel
def sharing_most(
    view: Address, scratch: Address, memory: Address, source: int, side: int, top: int, budget: int
) -> tuple[int, Integers]:
    """The value of its `Outcome`, and the `top` nodes two edges away that are no neighbours of the source.

    They come in order of their paths, and then of their numbers. Hubs are read last, so that a budget that
    runs out leaves out the middle nodes that say least.
    """
    adjacency, state = Adjacency(view, scratch, side, source, ANY_NODE), _two_hops_at(memory)
    middles, counts, reached = as_u32(state.middles), as_u32(state.counts), as_u32(state.reached)
    nodes, outcome, size = graph_at(view_at(view).graph).nodes, Outcome.DONE, 0
    if source >= nodes:
        return Outcome.DAMAGED.value, np.empty(0, np.int64)
    arcs_left = budget - degree_hint(view_at(view), side, source)
    count = _copy_list(adjacency, middles) if arcs_left >= 0 else 0
    if min(arcs_left, count) < 0:
        outcome, count = Outcome.DAMAGED if count else Outcome.OUT_OF_BUDGET, 0
    middles[count] = source
    for at in range(count + 1):
        counts[middles[at]] = _NO_CANDIDATE
    for at in range(count - 1, -1, -1):
        arcs, arcs_left = neighbours(adjacency, widen(middles[at]), arcs_left)
        if not 0 <= arcs.size <= arcs_left:
            outcome = Outcome.DAMAGED if arcs.size < 0 else Outcome.OUT_OF_BUDGET
            break
        arcs_left -= arcs.size
        for arc in range(arcs.size):
            node = target_of(arcs, arc)
            if node >= nodes:
                outcome = Outcome.DAMAGED
                break
            reached[size] = node
            size += counts[node] == 0
            counts[node] += 1
    scratch_of(adjacency).scanned += budget - arcs_left if outcome == Outcome.DONE else budget
    best, kept = np.empty(2 * min(top, size) + 4, np.int64), 0  # a heap, with the worst of them first
    for at in range(size):
        node, paths = widen(reached[at]), widen(counts[reached[at]])
        counts[node] = 0
        if kept < top or (paths, -node) > (best[0], best[1]):
            kept = heap.push(best, kept if kept < top else heap.pop(best, kept), paths, -node)
    for at in range(count + 1):
        counts[middles[at]] = 0
    found = np.empty(kept, np.int64)
    while kept:
        found[kept - 1] = -best[1]
        kept = heap.pop(best, kept)
    return outcome.value, found
