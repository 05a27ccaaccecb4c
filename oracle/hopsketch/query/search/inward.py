"""Every node's nearest members of a set, by one search from all the members at once.

It is Dijkstra's algorithm against the direction of the question, in which a node is settled once for each
of up to `count` members. That is enough: if `count` members beat some member at a node, they beat it too at
every node whose shortest way to it passes there.

Invariant: a node's slots hold the best distinct members that have reached it, by distance and then by their
position in the set. A slot is *waiting*, and queued, until its member has been offered to the node's
neighbours at that distance. So the order of the work does not change the result, and it takes a few items
from the queue at a time, to wait for their memory together.
"""

from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import Address, Integers, Pointer, as_i64, prefetch, start_of
from hopsketch.native.structs import Struct, struct_at
from hopsketch.query import frontier
from hopsketch.query.outcome import Outcome
from hopsketch.query.scratch import scratch_at
from hopsketch.query.search.outward import NearestSpec
from hopsketch.query.view import (
    ANY_NODE,
    View,
    adjacency_in,
    built_arcs,
    has_node,
    neighbours,
    opposite,
    unfiltered_list,
    view_at,
)
from hopsketch.storage.graph import graph_at, prefetch_offsets, target_of, weight_of
from hopsketch.storage.record import INFINITY

SLOTS_PER_SCAN = 16  # to compare so many slots counts as one more scan of an arc
MOST_AT_ONCE, _QUEUED_FOR_EACH = 24, 64  # so that few are taken before their turn, and then done twice


class Inward(Struct):
    """A search, which can go on where it stopped."""

    arcs_left: int  # of the budget
    room: int  # for items in the queue
    has_started: int
    taken: Address  # room for `MOST_AT_ONCE` items


_inward_at = struct_at(Inward)


@lean_kernel
def search_inward(
    view_address: Address,
    scratch_address: Address,
    address: Address,
    spec: NearestSpec,
    members: Integers,
    queue: Integers,
    slots: Integers,
) -> Outcome:
    """Fill `slots`, [node, spec.limit, 2], which start as `INFINITY`.

    Each gets a distance, and twice a position in `members`, plus 1 while it is waiting. Only a search that is
    `DONE` leaves slots that can be trusted. The queue must have room for the members. After `QUEUE_FULL`,
    call again with a larger copy of it.
    """
    view, scratch, state = view_at(view_address), scratch_at(scratch_address), _inward_at(address)
    nodes, side, queued = graph_at(view.graph).nodes, opposite(spec.side), as_i64(start_of(queue))
    table, count, taken = start_of(slots), spec.limit, as_i64(state.taken)
    scans = 1 + count // SLOTS_PER_SCAN
    if not state.has_started:
        state.has_started = 1
        frontier.clear(queued)
        for position in range(len(members) - 1, -1, -1):  # so that the first comes out first
            node = members[position]
            if node >= nodes:
                return Outcome.DAMAGED
            if has_node(view, node):
                _offer(as_i64(table + 16 * count * node), count, 0, position)
                frontier.push(queued, 0, node << 32 | position)
    while frontier.size(queued):
        size = min(1 + frontier.size(queued) // _QUEUED_FOR_EACH, MOST_AT_ONCE)
        _take(view, side, table, count, queued, taken, size)
        for at in range(size):
            node, position = taken[at] >> 32, taken[at] & 0xFFFFFFFF
            own, slot = as_i64(table + 16 * count * node), 0
            while slot < count and own[2 * slot + 1] != 2 * position + 1:
                slot += 1
            # A member leaves its own node even if others beat it there, since they may not pass through.
            if slot == count and node != members[position]:
                continue
            length = own[2 * slot] if slot < count else 0
            adjacency = adjacency_in(view, scratch, side, members[position], ANY_NODE)
            arcs, arcs_left = neighbours(adjacency, node, state.arcs_left)
            if not 0 <= arcs.size * scans <= arcs_left:
                return Outcome.DAMAGED if arcs.size < 0 else Outcome.OUT_OF_BUDGET
            if frontier.size(queued) + arcs.size + size > state.room:
                for later in range(at, size):
                    frontier.push(queued, length, taken[later])
                return Outcome.QUEUE_FULL
            state.arcs_left = arcs_left - arcs.size * scans
            if slot < count:
                own[2 * slot + 1] = 2 * position
            for arc in range(arcs.size):
                other, onward = target_of(arcs, arc), length + weight_of(arcs, arc)
                if other >= nodes:
                    return Outcome.DAMAGED
                if onward <= spec.radius and _offer(
                    as_i64(table + 16 * count * other), count, onward, position
                ):
                    frontier.push(queued, onward, other << 32 | position)
    return Outcome.DONE


@lean_kernel
def fill_rows(slots: Integers, sources: Integers, members: Integers, rows: Integers) -> int:
    """Write the position of a source, a member and its distance for each used slot of the `sources`."""
    size, count = 0, slots.shape[1]
    for at in range(len(sources)):
        own = as_i64(start_of(slots) + 16 * count * sources[at])
        for slot in range(count):
            if own[2 * slot] < INFINITY:
                rows[size, 0], rows[size, 1], rows[size, 2] = (
                    at,
                    members[own[2 * slot + 1] >> 1],
                    own[2 * slot],
                )
                size += 1
    return size


@inline
def _take(
    view: View, side: int, table: Address, count: int, queued: Pointer, taken: Pointer, size: int
) -> None:
    """Move the first items of the queue to `taken`, and ask for all that settling them will read."""
    for at in range(size):
        frontier.least(queued)
        taken[at] = frontier.pop(queued)
        prefetch_offsets(built_arcs(view, side), taken[at] >> 32)
        _prefetch_slots(table, count, taken[at] >> 32)
    for at in range(size):
        arcs = unfiltered_list(view, side, taken[at] >> 32)
        prefetch(arcs.targets)
        prefetch(arcs.weights)
    for at in range(size if count > 1 else 0):
        arcs = unfiltered_list(view, side, taken[at] >> 32)
        for arc in range(min(arcs.size, 8)):
            _prefetch_slots(table, count, target_of(arcs, arc))


@inline
def _prefetch_slots(table: Address, count: int, node: int) -> None:
    for line in range(0, min(16 * count, 256), 64):
        prefetch(table + 16 * count * node + line)
    prefetch(table + 16 * count * node + 16 * count - 1)


@inline
def _is_before(length: int, member: int, slots: Pointer, at: int) -> bool:
    return length < slots[2 * at] or (length == slots[2 * at] and member < slots[2 * at + 1])


@inline
def _offer(slots: Pointer, count: int, length: int, position: int) -> bool:
    """Put a member in a node's slots, if it is better than its own slot there or else than the last."""
    member = 2 * position + 1
    if not _is_before(length, member, slots, count - 1):
        return False
    at = 0
    while at < count - 1 and slots[2 * at + 1] | 1 != member and slots[2 * at] != INFINITY:
        at += 1
    if not _is_before(length, member, slots, at):
        return False
    while at and _is_before(length, member, slots, at - 1):
        slots[2 * at], slots[2 * at + 1], at = slots[2 * at - 2], slots[2 * at - 1], at - 1
    slots[2 * at], slots[2 * at + 1] = length, member
    return True
