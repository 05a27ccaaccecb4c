"""The k shortest paths without loops, by Yen's method (1971) with Lawler's partition (1972).

Every path not yet listed follows some listed path up to a node, its spur, and leaves it there. So each pair
of a listed path and a spur is a deviation: a search from the spur that avoids the nodes before it, which are
the root, and the next steps that listed paths with this root have taken.

A deviation waits in the queue with a lower bound, beside the paths that have been found and not yet listed.
It is searched only if it comes to the front. On roads, where the bounds are close, most never do.

Invariant: each path that could still be among the first k is in the queue, or in one of its deviations.
"""

from typing import NamedTuple

import numpy as np

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel, noinline
from hopsketch.native.memory import NULL, Address, Integers, as_u8, as_u32
from hopsketch.query import heap
from hopsketch.query.filters.arcs import IN_ROOT, SPUR, TAKEN
from hopsketch.query.outcome import DAMAGED_BOUND, Outcome
from hopsketch.query.scratch import Scratch, scratch_at
from hopsketch.query.search.guide import estimates, load_guide, unload_guide
from hopsketch.query.search.task import ALONE, Method, StopAt, budget_of, is_open, search
from hopsketch.query.view import View, adjacency_in, degree_hint, neighbours, view_at, weight_to
from hopsketch.query.walks.trace import append_trails
from hopsketch.storage.graph import graph_at, place_of, target_of, weight_of
from hopsketch.storage.locator import open_place, shards_at
from hopsketch.storage.record import INFINITY, OUT

ROOM_BYTES = 80  # for each node of the paths that are held

# A path's columns: its span of `nodes`; the position of its spur; the path that it left there, or -1; and a
# lower bound for all the paths of its deviation.
_FIRST, _END, _SPUR, _PARENT, _LOWER = range(5)
_FEW_ARCS = 32  # at a spur, that are worth reading for a better bound
_LAST = 2**32 - 1


class _Paths(NamedTuple):
    nodes: Integers  # end to end
    lengths: Integers  # from the source to each of those
    table: Integers


@kernel
def k_shortest(
    view_address: Address,
    scratch_address: Address,
    first_path: Integers,
    least: int,
    k: int,
    stop: StopAt,
    room: int,
) -> tuple[int, Integers, Integers, Integers]:
    """From one path of two nodes or more, and the `least` that any can be long. The view has a `deviation`.

    Gives the value of its `Outcome`, the paths' nodes end to end, where each ends, and their lengths. They
    are in order unless the budget ran out. `QUEUE_FULL` asks for `room` for more nodes.
    """
    view, scratch = view_at(view_address), scratch_at(scratch_address)
    paths = _Paths(np.empty(room, np.int64), np.empty(room, np.int64), np.empty((room // 2 + 1, 5), np.int64))
    queue, listed = np.empty(2 * room + 2, np.int64), np.empty(min(k, room), np.int64)
    longest = np.empty(2 * len(listed) + 4, np.int64)  # a heap of the k best lengths found, negated
    for at, node in enumerate(first_path):
        as_u32(scratch.path)[at] = node
    outcome = _keep(view, scratch, paths, 0, -1, 0, least, len(first_path))
    length = paths.lengths[len(first_path) - 1]
    size, best = heap.push(queue, 0, 2 * length, 0), heap.push(longest, 0, -length, 0)
    held, count, unproved = 1, 0, least if is_open(least, length, stop.cutoff) else INFINITY
    while outcome == Outcome.DONE and size and queue[0] >> 1 <= stop.cutoff:
        is_deviation, lower, path, spur = queue[0] & 1, queue[0] >> 1, queue[1] >> 32, ~queue[1] & _LAST
        size = heap.pop(queue, size)
        if not is_deviation:
            listed[count], count, length = path, count + 1, lower
            if count == k:
                break
            size = _queue_deviations(view, scratch, paths, path, queue, size, stop)
            continue
        upper = -longest[0] if best == k else INFINITY
        lower, found, steps = _search(view, scratch, paths, path, spur, lower, upper, stop)
        if lower == DAMAGED_BOUND:
            outcome = Outcome.DAMAGED
        elif found < upper and found <= stop.cutoff:
            outcome = _keep(view, scratch, paths, held, path, spur, lower, steps)
            size, held = heap.push(queue, size, 2 * found, held << 32), held + 1
            best = heap.push(longest, best, -found, 0)
            best = heap.pop(longest, best) if best > k else best
        if is_open(lower, found, stop.cutoff):
            unproved = min(unproved, lower)
    if outcome == Outcome.DONE and unproved < (-longest[0] if count == k else INFINITY):
        outcome = Outcome.OUT_OF_BUDGET
    ends, lengths, size = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for at in range(count):
        first, end = paths.table[listed[at], _FIRST], paths.table[listed[at], _END]
        size = ends[at] = size + end - first
        lengths[at] = paths.lengths[end - 1]
    nodes = np.empty(size, np.int64)
    for at in range(count):
        first, end = paths.table[listed[at], _FIRST], paths.table[listed[at], _END]
        for place in range(first, end):
            nodes[ends[at] - end + place] = paths.nodes[place]
    return outcome.value, nodes, ends, lengths


@noinline
def _keep(
    view: View, scratch: Scratch, paths: _Paths, path: int, parent: int, spur: int, lower: int, steps: int
) -> Outcome:
    """Add the path that follows its `parent` up to the `spur`, and then the nodes of `scratch.path`."""
    nodes, lengths, table = paths.nodes, paths.lengths, paths.table
    first = table[path - 1, _END] if path else 0
    end = first + spur + steps
    if end > len(nodes):
        return Outcome.QUEUE_FULL
    table[path, _FIRST], table[path, _END], table[path, _SPUR] = first, end, spur
    table[path, _PARENT], table[path, _LOWER], lengths[first] = parent, lower, 0
    for at in range(spur + 1 if path else 0):
        nodes[first + at] = nodes[table[parent, _FIRST] + at]
        lengths[first + at] = lengths[table[parent, _FIRST] + at]
    for at in range(steps):
        nodes[first + spur + at] = widen(as_u32(scratch.path)[at])
    adjacency = adjacency_in(view, scratch, OUT, nodes[first], nodes[end - 1])
    for at in range(first + spur + 1, end):
        lengths[at] = min(lengths[at - 1] + weight_to(adjacency, nodes[at - 1], nodes[at]), INFINITY)
    scratch.scanned += spur + steps
    return Outcome.DONE if lengths[end - 1] < INFINITY else Outcome.DAMAGED


@noinline
def _queue_deviations(
    view: View, scratch: Scratch, paths: _Paths, path: int, queue: Integers, size: int, stop: StopAt
) -> int:
    """Of equal bounds, the spur nearest the target goes first, since its search is the shortest."""
    nodes, lengths, table = paths.nodes, paths.lengths, paths.table
    first, end, marks = table[path, _FIRST], table[path, _END], as_u8(view.deviation)
    adjacency = adjacency_in(view, scratch, OUT, nodes[first], nodes[end - 1])
    is_guided = _load_guide(view, scratch, nodes[first], nodes[end - 1])
    for spur in range(end - first - 1):
        node, lower = nodes[first + spur], 0
        if spur >= table[path, _SPUR]:
            if degree_hint(view, OUT, node) <= min(_FEW_ARCS, budget_of(scratch, stop)):
                _mark_spur(view, paths, path, spur, True)
                arcs, lower = neighbours(adjacency, node, INFINITY)[0], INFINITY
                _mark_spur(view, paths, path, spur, False)
                for arc in range(arcs.size):
                    onward = min(target_of(arcs, arc), graph_at(view.graph).nodes - 1)
                    lower = min(lower, weight_of(arcs, arc) + estimates(adjacency, is_guided, onward)[0])
            if lower < INFINITY:
                lower = max(lower + lengths[first + spur], table[path, _LOWER])
                size = heap.push(queue, size, 2 * lower + 1, path << 32 | ~spur & _LAST)
            scratch.scanned += min(degree_hint(view, OUT, node), _FEW_ARCS)
        marks[node] = IN_ROOT
    for at in range(first, end):
        marks[nodes[at]] = 0
    if is_guided:
        unload_guide(view, scratch)
    return size


@noinline
def _search(
    view: View, scratch: Scratch, paths: _Paths, path: int, spur: int, lower: int, upper: int, stop: StopAt
) -> tuple[int, int, int]:
    """Tighten a deviation's bounds. If the upper one falls, it gives how many nodes `scratch.path` has."""
    if budget_of(scratch, stop) <= 0 or lower >= upper:
        return lower, upper, 0
    nodes, first, marks = paths.nodes, paths.table[path, _FIRST], as_u8(view.deviation)
    source, target = nodes[first + spur], nodes[paths.table[path, _END] - 1]
    root = paths.lengths[first + spur]
    for at in range(first, first + spur):
        marks[nodes[at]] = IN_ROOT
    _mark_spur(view, paths, path, spur, True)
    method = Method(view.whole_search, 0, ALONE, _load_guide(view, scratch, source, target))
    most = upper - root if upper < INFINITY else INFINITY
    stop = StopAt(stop.budget, stop.cutoff - root, stop.total)
    least, found = search(view, scratch, method, source, target, lower - root, most, stop)
    if method.is_guided:
        unload_guide(view, scratch)
    _mark_spur(view, paths, path, spur, False)
    for at in range(first, first + spur):
        marks[nodes[at]] = 0
    scratch.scanned += spur >> 3
    if least == DAMAGED_BOUND:
        return DAMAGED_BOUND, upper, 0
    if found < most:
        return root + least, root + found, append_trails(scratch, 0)
    return root + least if least < most else upper, upper, 0


@inline
def _mark_spur(view: View, paths: _Paths, path: int, spur: int, is_set: bool) -> None:
    """With the steps from it that are taken: by this path, and by those that it left at the same node."""
    nodes, table, marks = paths.nodes, paths.table, as_u8(view.deviation)
    marks[nodes[table[path, _FIRST] + spur]] = SPUR * is_set
    while path >= 0:
        marks[nodes[table[path, _FIRST] + spur + 1]] = TAKEN * is_set
        path = table[path, _PARENT] if table[path, _SPUR] == spur else -1


@inline
def _load_guide(view: View, scratch: Scratch, source: int, target: int) -> bool:
    """False if there is none to be had. A search then does without."""
    if not view.guide:
        return False
    graph, shards = graph_at(view.graph), shards_at(view.shards)
    first = open_place(shards, place_of(graph, source))[0]
    last = open_place(shards, place_of(graph, target))[0]
    if first <= NULL or last <= NULL:
        return False
    load_guide(view, scratch, first, last)
    return True
