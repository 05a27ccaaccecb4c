"""Search outward from some nodes, closest first: by breadth, or with weights by Dijkstra's algorithm.

It reads arcs and never records, so its cost follows what it reaches and not the size of the graph. It finds
any nodes, or only the members of a set.

Equally near members come in the set's own order. So a search cannot stop at the last member that it needs: it
must know the whole tie. Without weights that may be most of the graph, and the tie is then settled from the
members' side, as in Beamer, Asanović and Patterson's search (SC 2012).
"""

from typing import NamedTuple

import numpy as np

from hopsketch.malloc import reserved
from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel, noinline
from hopsketch.native.memory import NULL, Address, Integers, as_i64, as_u8, as_u32
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.query import frontier, heap
from hopsketch.query.outcome import DAMAGED_BOUND, Outcome
from hopsketch.query.scratch import scratch_at
from hopsketch.query.view import (
    ANY_NODE,
    Adjacency,
    adjacency_in,
    degree_hint,
    has_node,
    neighbours,
    opposite,
    scratch_of,
    view_of,
)
from hopsketch.storage.graph import graph_at, target_of, weight_of
from hopsketch.storage.members import ABSENT
from hopsketch.storage.record import INFINITY
from hopsketch.storage.tag_table import first_cursor, has_next, next_member, order_if_selected

_SMALL_LEVEL = 256  # arcs
_ARCS_PER_MEMBER = 8  # finding a member's list takes as long as scanning this many arcs


class NearestSpec(NamedTuple):
    side: int  # `OUT` for distances from the source, `IN` for those to it
    radius: int  # in units
    limit: int  # of nodes for each source; 1 or more


class Outward(Struct):
    """The memory of such a search."""

    reached: Address  # the nodes, in the order in which they were first reached
    reached_count: int
    lengths: Address  # zeroed: by node, one more than the shortest way known. Only Dijkstra uses it
    queue: Address  # of nodes, by length
    room: int  # the most arcs that a search may scan, for the queue to hold all that it is offered
    tie: Address  # a heap of (order, node), of the members that are as near as the last one reached
    tie_size: int
    found: Address  # the result: nodes, closest first
    found_lengths: Address
    found_count: int
    arcs_left: int  # of the budget


_outward_at = struct_at(Outward)


def pin_outward(nodes: int, arcs: int) -> Pinned[Outward]:
    """For searches that scan up to so many `arcs`."""
    return Pinned(
        Outward,
        reached=np.empty(nodes + 1, np.uint32),
        lengths=np.zeros(nodes, np.int64),
        queue=reserved(frontier.words_for(arcs + 1)),
        room=arcs,
        tie=reserved(2 * nodes + 2),
        found=np.empty(nodes, np.uint32),
        found_lengths=np.empty(nodes, np.int64),
    )


@kernel
def closest(
    view: Address,
    scratch: Address,
    memory: Address,
    source: int,
    selection: Address,
    spec: NearestSpec,
    budget: int,
) -> tuple[int, Integers, Integers]:
    """The nodes closest to `source` that are in the `selection`, or any if that is `NULL`.

    Gives the value of its `Outcome`, the nodes and their distances. If the budget ran out, those distances
    are right all the same, and no node that is left out is closer.
    """
    adjacency, state = Adjacency(view, scratch, spec.side, source, ANY_NODE), _outward_at(memory)
    if not 0 <= source < graph_at(view_of(adjacency).graph).nodes:
        return Outcome.DAMAGED.value, np.empty(0, np.int64), np.empty(0, np.int64)
    as_u32(state.reached)[0], state.reached_count = source, has_node(view_of(adjacency), source)
    return _from_the_reached(adjacency, memory, selection, spec, budget)


@kernel
def closest_to_any(
    view: Address, scratch: Address, memory: Address, sources: Integers, spec: NearestSpec, budget: int
) -> tuple[int, Integers, Integers]:
    """As `closest`, for any nodes. The sources are distinct and in the graph, and come first."""
    adjacency, state = Adjacency(view, scratch, spec.side, ANY_NODE, ANY_NODE), _outward_at(memory)
    state.reached_count = 0
    for source in sources:
        as_u32(state.reached)[state.reached_count] = source
        state.reached_count += has_node(view_of(adjacency), source) and state.reached_count < spec.limit
    return _from_the_reached(adjacency, memory, NULL, spec, budget)


@kernel
def _from_the_reached(
    adjacency: Adjacency, memory: Address, selection: Address, spec: NearestSpec, budget: int
) -> tuple[int, Integers, Integers]:
    state = _outward_at(memory)
    budget = state.arcs_left = min(budget, state.room)
    state.found_count = state.tie_size = 0
    if graph_at(view_of(adjacency).graph).weight_width:
        outcome = _by_length(adjacency, state, selection, spec)
    else:
        outcome = _by_breadth(adjacency, state, selection, spec)
    scratch_of(adjacency).scanned += budget - state.arcs_left if outcome == Outcome.DONE else budget
    nodes, lengths = np.empty(state.found_count, np.int64), np.empty(state.found_count, np.int64)
    for at in range(state.found_count):
        nodes[at], lengths[at] = as_u32(state.found)[at], as_i64(state.found_lengths)[at]
    return outcome.value, nodes, lengths


@kernel
def closest_to_each(
    view: Address,
    scratch: Address,
    memory: Address,
    sources: Integers,
    selection: Address,
    spec: NearestSpec,
    budget: int,
    rows: Integers,
) -> tuple[int, int, int]:
    """Write the position of a source, a member and their distance in `rows`, while the budget lasts.

    Gives the value of its `Outcome`, how many sources have all their rows, and the number of rows.
    """
    size, end = 0, scratch_at(scratch).scanned + budget
    for at, source in enumerate(sources):
        budget = end - scratch_at(scratch).scanned
        outcome, nodes, lengths = closest(view, scratch, memory, source, selection, spec, budget)
        if outcome != Outcome.DONE:
            return outcome, at, size
        for rank in range(len(nodes)):
            rows[size, 0], rows[size, 1], rows[size, 2] = at, nodes[rank], lengths[rank]
            size += 1
    return Outcome.DONE.value, len(sources), size


@kernel
def lengths_to(
    view: Address, scratch: Address, memory: Address, nodes: Integers, side: int, cutoff: int, budget: int
) -> tuple[Integers, int]:
    """As `all_nodes.hops_to`, with weights. It stops once the last of the `nodes` is settled."""
    adjacency, state = (
        Adjacency(view, scratch, side, nodes[0], ANY_NODE),
        _outward_at(memory),
    )
    found, lengths, queue = np.full(len(nodes), INFINITY), as_i64(state.lengths), as_i64(state.queue)
    if not has_node(view_of(adjacency), nodes[0]):
        return found, INFINITY
    as_u32(state.reached)[0], lengths[nodes[0]], state.reached_count = nodes[0], 1, 1
    frontier.clear(queue)
    frontier.push(queue, 0, nodes[0])
    budget = state.arcs_left = min(budget, state.room)
    outcome, length, settled = Outcome.DONE, 0, 0
    while outcome == Outcome.DONE and frontier.size(queue):
        length = frontier.least(queue)
        while settled < len(nodes) and 0 < lengths[nodes[settled]] <= length + 1:
            settled += 1
        if settled == len(nodes):
            break
        node = frontier.pop(queue)
        if length + 1 == lengths[node]:  # or else it has been queued again since, by a shorter way
            outcome = _relax(adjacency, state, node, length, cutoff)
    for at, node in enumerate(nodes):
        if 0 < lengths[node] <= length + 1:
            found[at] = lengths[node] - 1
    _wipe(state)
    scratch_of(adjacency).scanned += budget - state.arcs_left if outcome == Outcome.DONE else budget
    if outcome != Outcome.DONE:
        return found, DAMAGED_BOUND if outcome == Outcome.DAMAGED else length
    return found, min(cutoff + 1, INFINITY)


@inline
def _starting_at(adjacency: Adjacency, source: int) -> Adjacency:
    """The filters on nodes spare each source."""
    return Adjacency(adjacency.graph_view, adjacency.scratch, adjacency.side, source, adjacency.goal)


@inline
def _add_found(state: Outward, node: int, length: int) -> None:
    as_u32(state.found)[state.found_count], as_i64(state.found_lengths)[state.found_count] = node, length
    state.found_count += 1


@inline
def _add_to_tie(state: Outward, selection: Address, node: int) -> None:
    order = order_if_selected(selection, node)
    if order != ABSENT:
        state.tie_size = heap.push(as_i64(state.tie), state.tie_size, order, node)


@noinline
def _close_tie(state: Outward, length: int, limit: int) -> None:
    while state.tie_size and state.found_count < limit:
        _add_found(state, as_i64(state.tie)[1], length)
        state.tie_size = heap.pop(as_i64(state.tie), state.tie_size)


# Without weights


@noinline
def _by_breadth(adjacency: Adjacency, state: Outward, selection: Address, spec: NearestSpec) -> Outcome:
    """Invariant: the marked nodes are within `depth`, and the last level starts at `first`.

    With a `selection`, that level is whole. Without, a search can stop in the middle of a list.
    """
    nodes, marks, budget = as_u32(state.reached), as_u8(scratch_of(adjacency).marks), state.arcs_left
    for at in range(state.reached_count):
        marks[nodes[at]] = 1
    outcome, first, depth = Outcome.DONE, 0, 0
    while first < state.reached_count:
        end, load = state.reached_count, 0
        for at in range(first, end if selection else first):
            _add_to_tie(state, selection, widen(nodes[at]))
        _close_tie(state, depth, spec.limit)
        for at in range(first, first if selection else end):
            _add_found(state, widen(nodes[at]), depth)
        if outcome != Outcome.DONE or state.found_count == spec.limit or depth == spec.radius:
            break
        for at in range(first, end if selection else first):
            load += degree_hint(view_of(adjacency), adjacency.side, nodes[at])
        # Where a level outweighs all before it, the next will hold much of the graph, and so many members.
        is_large, trial = load > max(budget - state.arcs_left, _SMALL_LEVEL), min(load // 2, state.arcs_left)
        if is_large and _finish_from_members(adjacency, state, selection, spec, depth + 1, trial):
            break
        if load > state.arcs_left:
            outcome = Outcome.OUT_OF_BUDGET
            break
        outcome = _expand(adjacency, state, first, INFINITY if selection else spec.limit)
        first, depth = end, depth + 1
        if outcome != Outcome.DONE and selection:
            break
    for at in range(state.reached_count):
        marks[nodes[at]] = 0
    return outcome


@inline
def _expand(adjacency: Adjacency, state: Outward, first: int, limit: int) -> Outcome:
    """Reach the next level, or as much of it as makes `limit` nodes. No branch depends on a mark."""
    nodes, marks, size = as_u32(state.reached), as_u8(scratch_of(adjacency).marks), state.reached_count
    outcome, count, arcs_left = Outcome.DONE, graph_at(view_of(adjacency).graph).nodes, state.arcs_left
    for at in range(first, state.reached_count):
        own = adjacency if first else _starting_at(adjacency, widen(nodes[at]))
        (arcs, arcs_left), arc = neighbours(own, nodes[at], arcs_left), 0
        while outcome == Outcome.DONE and arc < min(arcs.size, arcs_left) and size < limit:
            end = min(arcs.size, arcs_left, arc + limit - size)
            while arc < end and target_of(arcs, arc) < count:
                node, arc = target_of(arcs, arc), arc + 1
                nodes[size] = node
                size += marks[node] == 0
                marks[node] = 1
            outcome = Outcome.DAMAGED if arc < end else outcome
        arcs_left -= arc
        if outcome == Outcome.DONE and size < limit and arc != arcs.size:
            outcome = Outcome.DAMAGED if arcs.size < 0 else Outcome.OUT_OF_BUDGET
        if outcome != Outcome.DONE or size == limit:
            break
    state.reached_count, state.arcs_left = size, arcs_left
    return outcome


@inline
def _finish_from_members(
    adjacency: Adjacency, state: Outward, selection: Address, spec: NearestSpec, depth: int, budget: int
) -> bool:
    """Take the members in order, and keep those that touch a marked node. False if the search must go on."""
    view, scratch, side, source = view_of(adjacency), scratch_of(adjacency), adjacency.side, adjacency.start
    nodes, marks, found = graph_at(view.graph).nodes, as_u8(scratch.marks), state.found_count
    cursor, arcs_left, is_whole = first_cursor(selection), budget, True
    while is_whole and has_next(cursor) and state.found_count < spec.limit:
        member, cursor = next_member(selection, cursor)
        arcs_left -= _ARCS_PER_MEMBER
        is_whole = arcs_left >= 0 and member < nodes and state.found_count < nodes
        if not is_whole or member == ABSENT or marks[member]:
            continue
        arcs, arcs_left = neighbours(
            adjacency_in(view, scratch, opposite(side), member, source), member, arcs_left
        )
        arc, end = 0, min(arcs.size, arcs_left)
        while arc < end and not marks[min(target_of(arcs, arc), nodes - 1)]:
            arc += 1
        if arc < end:
            _add_found(state, member, depth)
        arcs_left, is_whole = arcs_left - arc, arc < end or arc == arcs.size
    state.arcs_left -= budget - max(arcs_left, 0)
    if is_whole and (state.found_count == spec.limit or depth == spec.radius):
        return True
    state.found_count = found
    return False


# With weights


@noinline
def _by_length(adjacency: Adjacency, state: Outward, selection: Address, spec: NearestSpec) -> Outcome:
    queue, outcome, radius, last = as_i64(state.queue), Outcome.DONE, spec.radius, 0
    taken, sources = 0, state.reached_count
    frontier.clear(queue)
    for at in range(sources):
        as_i64(state.lengths)[as_u32(state.reached)[at]] = 1
    while outcome == Outcome.DONE:
        if taken < sources:
            length, node, taken = 0, widen(as_u32(state.reached)[taken]), taken + 1
            adjacency = _starting_at(adjacency, node)
        elif frontier.size(queue) and frontier.least(queue) <= radius:
            length = frontier.least(queue)
            node = frontier.pop(queue)
        else:
            break
        if length + 1 != as_i64(state.lengths)[node]:  # it has been queued again since, by a shorter way
            continue
        if selection == NULL:
            _add_found(state, node, length)
            if state.found_count == spec.limit:
                break
        else:
            if state.tie_size and length > last:
                _close_tie(state, last, spec.limit)
            _add_to_tie(state, selection, node)
            last, radius = length, length if state.found_count + state.tie_size >= spec.limit else radius
        outcome = _relax(adjacency, state, node, length, radius)
    for at in range(taken, sources):  # if the budget ran out among them
        _add_found(state, widen(as_u32(state.reached)[at]), 0)
    _close_tie(state, last, spec.limit)
    _wipe(state)
    return outcome


@inline
def _relax(adjacency: Adjacency, state: Outward, node: int, length: int, radius: int) -> Outcome:
    """Offer a settled node's neighbours the way through it, if that stays within `radius`."""
    if length + view_of(adjacency).least_weight > radius:
        return Outcome.DONE
    arcs, arcs_left = neighbours(adjacency, node, state.arcs_left)
    if not 0 <= arcs.size <= arcs_left:
        return Outcome.DAMAGED if arcs.size < 0 else Outcome.OUT_OF_BUDGET
    state.arcs_left, lengths = arcs_left - arcs.size, as_i64(state.lengths)
    for arc in range(arcs.size):
        other, onward = target_of(arcs, arc), length + weight_of(arcs, arc)
        if other >= graph_at(view_of(adjacency).graph).nodes:
            return Outcome.DAMAGED
        if onward <= radius and not 0 < lengths[other] <= onward + 1:
            as_u32(state.reached)[state.reached_count] = other
            state.reached_count += lengths[other] == 0
            lengths[other] = onward + 1
            frontier.push(as_i64(state.queue), onward, other)
    return Outcome.DONE


@inline
def _wipe(state: Outward) -> None:
    for at in range(state.reached_count):
        as_i64(state.lengths)[as_u32(state.reached)[at]] = 0
