"""The chain of nodes behind an upper bound, in one compiled call.

A bound comes from the finishing search, which leaves its trail behind, or from a hub or a seed that both
records name. Then both ends walk down to that, and no search is needed.
"""

import numpy as np

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel
from hopsketch.native.memory import Address, Integers, Pointer, as_u8, as_u32
from hopsketch.query.bounds import common_seed, load_source, pair_bounds
from hopsketch.query.outcome import DAMAGED_BOUND
from hopsketch.query.scratch import Scratch, front_at, pair_at, scratch_at
from hopsketch.query.search.task import ALONE, Method, StopAt, after_scanning, finish, search, trail
from hopsketch.query.search.whole import search_whole
from hopsketch.query.view import View, adjacency_in, view_at, weight_to
from hopsketch.query.walks.descent import NO_SET, Waypoint, descend
from hopsketch.storage.graph import graph_at
from hopsketch.storage.record import (
    IN,
    INFINITY,
    OUT,
    TIERS,
    entry_distance,
    entry_hub,
    number_of,
    seed_of,
    shape_at,
    sketch_of,
    tier_of,
)


@kernel
def trace_pair(
    view_address: Address, scratch_address: Address, source: Address, target: Address, stop: StopAt
) -> tuple[int, int, Integers]:
    """The bounds, and the nodes of a path whose arcs add up to the upper one.

    Without the records along it, the whole graph is searched for such a path, and there may be no nodes.
    """
    view, scratch = view_at(view_address), scratch_at(scratch_address)
    (lower, upper), before = pair_bounds(view, scratch, source, target), scratch.scanned
    if not view.upper_bounds_hold:
        lower, upper = finish(view, scratch, source, target, lower, upper, stop, ALONE)
        count = pair_at(scratch.pair).path_size
    else:
        lower, upper, count = trace(view, scratch, source, target, lower, upper, stop)
        if not count and lower != DAMAGED_BOUND and upper < INFINITY:
            # A search finds only paths that beat its bound, so it is given one unit more.
            stop = after_scanning(scratch.scanned - before, stop)
            lower, found = search_whole(view, scratch, source, target, lower, upper + 1, stop)
            if lower != DAMAGED_BOUND and found <= upper:
                upper, count = found, append_trails(scratch, 0)
            lower = lower if lower <= upper else DAMAGED_BOUND
    nodes = np.empty(count, np.int64)
    for at in range(count):
        nodes[at] = as_u32(scratch.path)[at]
    return lower, upper, nodes


@inline
def trace(
    view: View, scratch: Scratch, source: Address, target: Address, lower: int, by_records: int, stop: StopAt
) -> tuple[int, int, int]:
    """Tighten two records' own bounds, in a plain view. Also gives how many nodes `scratch.path` now has."""
    graph, first, last = graph_at(view.graph), number_of(source), number_of(target)
    lower, upper = finish(view, scratch, source, target, lower, by_records, stop, ALONE)
    if lower == DAMAGED_BOUND or max(first, last) >= graph.nodes:
        return DAMAGED_BOUND, upper, 0
    if upper >= INFINITY or first == last:
        as_u32(scratch.path)[0] = first
        return lower, upper, int(first == last)
    if upper == by_records and not view.has_records:
        return lower, upper, 0
    count = (
        append_trails(scratch, 0) if upper < by_records else _walk_down(view, scratch, source, target, upper)
    )
    if not count:
        return DAMAGED_BOUND, upper, 0
    if lower < upper or not view.least_weight:
        count = _without_loops(scratch, count)
    return lower, upper if lower == upper else min(upper, path_length(view, scratch, count)), count


@inline
def append_trails(scratch: Scratch, count: int) -> int:
    path = as_u32(scratch.path)
    middle = trail(front_at(scratch.forward), path, count)
    _reverse(path, count, middle)
    return trail(front_at(scratch.backward), path, middle)


@inline
def path_length(view: View, scratch: Scratch, count: int) -> int:
    """Of the first `count` nodes of `scratch.path`, or `INFINITY` if the view lacks one of their arcs."""
    path, length = as_u32(scratch.path), 0
    adjacency = adjacency_in(view, scratch, OUT, widen(path[0]), widen(path[count - 1]))
    for at in range(1, count):
        length += weight_to(adjacency, widen(path[at - 1]), widen(path[at]))
        if length >= INFINITY:
            return INFINITY
    return length


@inline
def _walk_down(view: View, scratch: Scratch, source: Address, target: Address, upper: int) -> int:
    """Fill the path by way of the hub or seed that gives `upper`. Returns 0 if the index is damaged."""
    forward, backward, path = front_at(scratch.forward), front_at(scratch.backward), as_u32(scratch.path)
    outward, inward = _waypoints(view, scratch, source, target, upper)
    if not descend(view, scratch, forward, number_of(source), outward):
        return 0
    if not descend(view, scratch, backward, number_of(target), inward):
        return 0
    middle = trail(forward, path, 0)
    if forward.last == backward.last:
        _reverse(path, 0, middle)
        return trail(backward, path, middle - 1)
    # Arcs of weight zero let each walk stop short of the waypoint. A search joins them, and needs the fronts.
    end = trail(backward, path, middle)
    _reverse(path, 0, middle)
    method, stop = Method(view.core_search, 0, ALONE, False), StopAt(scratch.steps_left, INFINITY, INFINITY)
    if search(view, scratch, method, forward.last, backward.last, 0, 1, stop) != (0, 0):
        scratch.steps_left = 0
        return 0
    count = append_trails(scratch, end)
    _reverse(path, middle, end)
    _reverse(path, end, count)
    _reverse(path, middle, count)  # the three reversals swap the join and the second walk
    return count


@inline
def _waypoints(
    view: View, scratch: Scratch, source: Address, target: Address, upper: int
) -> tuple[Waypoint, Waypoint]:
    """The hub or the seed that gives `upper`, as each of the two records names it."""
    shape, hub = shape_at(view.shape), -1
    for tier in range(TIERS):
        left, left_end, step = tier_of(shape, source, OUT, tier)
        right, right_end, step = tier_of(shape, target, IN, tier)
        while left < left_end and right < right_end and hub < 0:
            order, width = entry_hub(left, tier) - entry_hub(right, tier), shape.label_width
            if order == 0 and entry_distance(left, tier, width) + entry_distance(right, tier, width) == upper:
                hub = entry_hub(left, tier)
            left, right = left + step * (order <= 0), right + step * (order >= 0)
    if hub >= 0:
        return Waypoint(hub, NO_SET), Waypoint(hub, NO_SET)
    load_source(view, scratch, source, True)
    _, set_out, set_in = common_seed(view, scratch, source, target, INFINITY)
    load_source(view, scratch, source, False)
    seed = seed_of(shape, sketch_of(shape, source, OUT), set_out)
    return Waypoint(seed, set_out), Waypoint(seed, set_in)


@inline
def _reverse(path: Pointer, first: int, end: int) -> None:
    for at in range((end - first) // 2):
        path[first + at], path[end - 1 - at] = path[end - 1 - at], path[first + at]


@inline
def _without_loops(scratch: Scratch, count: int) -> int:
    """Two walks may share nodes where the bound is not the distance, or where weights are zero."""
    path, marks, kept = as_u32(scratch.path), as_u8(scratch.marks), 0
    for at in range(count):
        node = path[at]
        while marks[node]:
            kept -= 1
            marks[path[kept]] = 0
        path[kept], marks[node], kept = node, 1, kept + 1
    for at in range(kept):
        marks[path[at]] = 0
    return kept
