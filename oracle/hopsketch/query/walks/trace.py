"""The chain of nodes behind an upper bound, in one compiled call.

A bound comes from the finishing search, which leaves its trail behind, or from a hub or a seed that both
records name. Then both ends walk down to that, and no search is needed.
"""

import numpy as np

from hopsketch.native.jit import inline, kernel
from hopsketch.native.memory import Address, Integers, Pointer, as_u8, as_u32
from hopsketch.query.bounds import common_seed, load_source, pair_bounds
from hopsketch.query.search.task import BROKEN, Goal, SearchLimits, detour, finish, next_goal, search, trail
from hopsketch.query.search.whole import search_whole
from hopsketch.query.walks.descent import NO_SET, Waypoint, descend
from hopsketch.query.workspace import Workspace, front_at, workspace_at
from hopsketch.storage.graph import arcs_at, arcs_of, find_arc, graph_at, weight_of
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
    address: Address, source: Address, target: Address, limits: SearchLimits
) -> tuple[int, int, Integers]:
    """The bounds, and the nodes of a path whose arcs add up to the upper one.

    Without the records along it, the whole graph is searched for such a path, and there may be no nodes.
    """
    work = workspace_at(address)
    (lower, upper), before = pair_bounds(work, source, target), work.scanned
    goal = next_goal(work, limits)
    if work.detour:
        (lower, upper), count = detour(work, source, target, lower, upper, goal), work.chain_size
    else:
        lower, upper, count = trace(work, source, target, lower, upper, goal)
        if not count and lower != BROKEN and upper < INFINITY:
            # A search finds only paths that beat its bound, so it is given one unit more.
            goal = Goal(goal.budget - (work.scanned - before), INFINITY)
            lower, found = search_whole(work, source, target, lower, upper + 1, goal)
            if lower != BROKEN and found <= upper:
                upper, count = found, append_trails(work, 0)
            lower = lower if lower <= upper else BROKEN
    nodes = np.empty(count, np.int64)
    for at in range(count):
        nodes[at] = as_u32(work.chain)[at]
    return lower, upper, nodes


@inline
def trace(
    work: Workspace, source: Address, target: Address, lower: int, by_records: int, goal: Goal
) -> tuple[int, int, int]:
    """Tighten two records' own bounds. Also gives how many nodes of `work.chain` are the path."""
    graph, first, last = graph_at(work.graph), number_of(source), number_of(target)
    lower, upper = finish(work, source, target, lower, by_records, goal)
    if lower == BROKEN or max(first, last) >= graph.nodes:
        return BROKEN, upper, 0
    if upper >= INFINITY or first == last:
        as_u32(work.chain)[0] = first
        return lower, upper, int(first == last)
    if upper == by_records and work.lacks_records:
        return lower, upper, 0
    count = append_trails(work, 0) if upper < by_records else _walk_down(work, source, target, upper)
    if not count:
        return BROKEN, upper, 0
    count = _without_loops(work, count)
    return lower, upper if lower == upper else _length(work, count), count


@inline
def append_trails(work: Workspace, count: int) -> int:
    chain = as_u32(work.chain)
    middle = trail(front_at(work.forward), chain, count)
    _reverse(chain, count, middle)
    return trail(front_at(work.backward), chain, middle)


@inline
def _walk_down(work: Workspace, source: Address, target: Address, upper: int) -> int:
    """Fill the chain by way of the hub or seed that gives `upper`. Returns 0 if the index is damaged."""
    forward, backward, chain = front_at(work.forward), front_at(work.backward), as_u32(work.chain)
    outward, inward = _waypoints(work, source, target, upper)
    if not descend(work, forward, number_of(source), outward):
        return 0
    if not descend(work, backward, number_of(target), inward):
        return 0
    if forward.last == backward.last:
        return append_trails(work, 0)
    # Arcs of weight zero let each walk stop short of the waypoint. A search joins them, and needs the fronts.
    middle = trail(forward, chain, 0)
    end = trail(backward, chain, middle)
    _reverse(chain, 0, middle)
    if search(work, 0, forward.last, backward.last, 0, 1, Goal(work.steps_left, INFINITY)) != (0, 0):
        work.steps_left = 0
        return 0
    count = append_trails(work, end)
    _reverse(chain, middle, end)
    _reverse(chain, end, count)
    _reverse(chain, middle, count)  # the three reversals swap the join and the second walk
    return count


@inline
def _waypoints(work: Workspace, source: Address, target: Address, upper: int) -> tuple[Waypoint, Waypoint]:
    """The hub or the seed that gives `upper`, as each of the two records names it."""
    shape, hub = shape_at(work.shape), -1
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
    load_source(work, source, True)
    _, set_out, set_in = common_seed(work, source, target, INFINITY)
    load_source(work, source, False)
    seed = seed_of(shape, sketch_of(shape, source, OUT), set_out)
    return Waypoint(seed, set_out), Waypoint(seed, set_in)


@inline
def _reverse(chain: Pointer, first: int, end: int) -> None:
    for at in range((end - first) // 2):
        chain[first + at], chain[end - 1 - at] = chain[end - 1 - at], chain[first + at]


@inline
def _without_loops(work: Workspace, count: int) -> int:
    """Two walks share their waypoint, and where the bound is not the distance they may share more."""
    chain, marks, kept = as_u32(work.chain), as_u8(work.marks), 0
    for at in range(count):
        node = chain[at]
        while marks[node]:
            kept -= 1
            marks[chain[kept]] = 0
        chain[kept], marks[node], kept = node, 1, kept + 1
    for at in range(kept):
        marks[chain[at]] = 0
    return kept


@inline
def _length(work: Workspace, count: int) -> int:
    graph, chain, length = graph_at(work.graph), as_u32(work.chain), 0
    for at in range(1, count):
        arcs = arcs_of(graph, arcs_at(graph.forward), chain[at - 1])
        arc = find_arc(arcs, 0, chain[at])
        length += weight_of(graph, arcs, arc) if arc < arcs.size else 0
    return length
