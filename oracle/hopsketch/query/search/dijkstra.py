"""The search of a weighted graph, or of one with landmarks: each turn settles one node of the smaller front.

With landmarks, or another guide, it is A* from both ends (Goldberg and Harrelson, SODA 2005). The guide
bounds the way `ahead` of a node and the way `behind` it, and a front settles nodes in order of the key
`2 * length + ahead - behind`.
Without a guide both bounds are zero, and this is Dijkstra's algorithm. Either way, keys never fall along an
arc, and a node's keys in the two fronts add up to twice the length of the path through it.
Of equal keys the newest goes first, so that on a grid the search follows one of the many shortest paths.

Invariant, between turns: `upper` is the shortest path seen, and any shorter one is at least half as long as
the two fronts' least keys together.
"""

from hopsketch.native.bits import widen
from hopsketch.native.jit import callback, inline
from hopsketch.native.memory import Address, as_i64, as_u32, prefetch
from hopsketch.query import frontier
from hopsketch.query.outcome import DAMAGED_BOUND, Outcome
from hopsketch.query.scratch import STATE_WORDS, Front, Search, front_at, scratch_at, search_at
from hopsketch.query.search.guide import estimates
from hopsketch.query.search.task import adjacency_of, is_open
from hopsketch.query.view import Adjacency, built_arcs, neighbours, scratch_of, view_of
from hopsketch.storage.graph import graph_at, is_between, prefetch_offsets, target_of, weight_of
from hopsketch.storage.landmarks import prefetch_landmarks
from hopsketch.storage.record import INFINITY

_LENGTH, _AHEAD, _BEHIND = 0, 1, 2  # the cells of a reached node's state


@callback
def dijkstra(address: Address) -> None:
    task = search_at(address)
    scratch = scratch_at(task.scratch)
    near, far = front_at(scratch.forward), front_at(scratch.backward)
    for front in (near, far):
        front.tail, adjacency = 0, adjacency_of(task, front.side)
        frontier.clear(as_i64(front.queue))
        ahead, behind = estimates(adjacency, task.is_guided != 0, adjacency.start)
        _queue(front, _enter(adjacency, front, adjacency.start, ahead, behind), 0, 0)
    depth, outcome = _least_length(near, far), Outcome.DONE
    while outcome == Outcome.DONE and is_open(max(task.lower, depth), task.upper, task.cutoff):
        if frontier.size(as_i64(near.queue)) > frontier.size(as_i64(far.queue)):
            near, far = far, near
        outcome = _settle(task, near, far)
        if outcome == Outcome.DONE:
            depth = _least_length(near, far)
    task.lower = DAMAGED_BOUND if outcome == Outcome.DAMAGED else max(depth, 0)
    for front in (near, far):
        for slot in range(front.tail):
            as_u32(scratch.slots)[2 * widen(as_u32(front.visited)[slot]) + front.side] = 0


@inline
def _least_length(near: Front, far: Front) -> int:
    ours, theirs = as_i64(near.queue), as_i64(far.queue)
    if not frontier.size(ours) or not frontier.size(theirs):
        return INFINITY
    return (frontier.least(ours) + frontier.least(theirs) + 1) >> 1


@inline
def _settle(task: Search, near: Front, far: Front) -> Outcome:
    """Relax the arcs of the node of least key."""
    queue = as_i64(near.queue)
    key, slot = frontier.last_key(queue), frontier.pop(queue)
    if key != _key(near, slot):  # it has been queued again since, by a shorter way
        return Outcome.DONE
    adjacency, length = adjacency_of(task, near.side), as_i64(near.states)[STATE_WORDS * slot + _LENGTH]
    graph, slots, allowed = (
        graph_at(view_of(adjacency).graph),
        scratch_of(adjacency).slots,
        task.first_allowed_node,
    )
    arcs, arcs_left = neighbours(adjacency, as_u32(near.visited)[slot], task.arcs_left)
    # Hubs have the lowest numbers and a list is sorted, so it is read from its end to its first hub.
    first, stop = arcs.size, max(arcs.size - arcs_left, 0)
    while first > stop and is_between(target_of(arcs, first - 1), allowed, graph.nodes):
        first -= 1
        prefetch(slots + 8 * target_of(arcs, first))
        prefetch_landmarks(graph, target_of(arcs, first))
    for arc in range(arcs.size - 1, first - 1, -1):
        _relax(task, adjacency, near, far, slot, target_of(arcs, arc), length + weight_of(arcs, arc))
    task.arcs_left = arcs_left - (arcs.size - first)
    if first < 0 or (first > 0 and target_of(arcs, first - 1) >= allowed):
        return Outcome.OUT_OF_BUDGET if first == stop else Outcome.DAMAGED
    return Outcome.DONE


@inline
def _relax(
    task: Search, adjacency: Adjacency, near: Front, far: Front, parent: int, node: int, length: int
) -> None:
    """Offer `node` a way of this length. It is queued only if a path through it could beat `upper`."""
    slots, states = as_u32(scratch_of(adjacency).slots), as_i64(near.states)
    slot, far_slot = widen(slots[2 * node + near.side]) - 1, widen(slots[2 * node + far.side]) - 1
    if far_slot >= 0:
        whole = length + as_i64(far.states)[STATE_WORDS * far_slot + _LENGTH]
        if whole < task.upper:
            task.upper, near.last, far.last = whole, as_u32(near.visited)[parent], node
    if slot < 0:
        ahead, behind = estimates(adjacency, task.is_guided != 0, node)
    elif length < states[STATE_WORDS * slot + _LENGTH]:
        ahead, behind = states[STATE_WORDS * slot + _AHEAD], states[STATE_WORDS * slot + _BEHIND]
    else:
        return
    both_keys = 2 * length + ahead - behind + frontier.last_key(as_i64(far.queue))
    if max(length + ahead, (both_keys + 1) >> 1) < task.upper:
        _queue(near, _enter(adjacency, near, node, ahead, behind) if slot < 0 else slot, length, parent)


@inline
def _enter(adjacency: Adjacency, front: Front, node: int, ahead: int, behind: int) -> int:
    """Give a newly reached node its slot in the front."""
    slot, states = front.tail, as_i64(front.states)
    as_u32(front.visited)[slot], as_u32(scratch_of(adjacency).slots)[2 * node + front.side] = node, slot + 1
    states[STATE_WORDS * slot + _AHEAD], states[STATE_WORDS * slot + _BEHIND] = ahead, behind
    front.tail = slot + 1
    prefetch_offsets(built_arcs(view_of(adjacency), front.side), node)
    return slot


@inline
def _queue(front: Front, slot: int, length: int, parent: int) -> None:
    states = as_i64(front.states)
    states[STATE_WORDS * slot + _LENGTH], as_u32(front.parents)[slot] = length, parent
    frontier.push(as_i64(front.queue), _key(front, slot), slot)


@inline
def _key(front: Front, slot: int) -> int:
    state = as_i64(front.states + 8 * STATE_WORDS * slot)
    return 2 * state[_LENGTH] + state[_AHEAD] - state[_BEHIND]
