"""Walk from a node down to a hub or a seed that its record names, with no search.

Invariant: the node in hand is `distance_left` away from that waypoint, and its record says so. Then some
neighbour's record names the waypoint too, closer by just the weight of the arc between them. The walk takes
the first such arc. Arcs of weight zero get no closer, so their ends queue up until one has an arc that does.
Records describe the unfiltered graph, so that is the one it walks.
"""

from typing import NamedTuple

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, noinline
from hopsketch.native.memory import NULL, Address, as_i64, as_u8, as_u32
from hopsketch.query.scratch import Front, Scratch
from hopsketch.query.view import View, built_arcs, opposite, unfiltered_list
from hopsketch.storage.graph import (
    ArcList,
    find_arc,
    graph_at,
    is_between,
    place_of,
    target_of,
    weight_of,
)
from hopsketch.storage.locator import open_place, prefetch_place, shards_at
from hopsketch.storage.record import (
    INFINITY,
    hub_distance,
    seed_of,
    set_distance,
    shape_at,
    sketch_of,
)

NO_SET = -1
_NONE = -1  # in place of an arc
_AHEAD = 4  # neighbours whose records are on their way from memory


class Waypoint(NamedTuple):
    code: int  # a hub's rank, which is its node number, or a seed's code
    seed_set: int  # `NO_SET` for a hub


@noinline
def descend(view: View, scratch: Scratch, front: Front, start: int, waypoint: Waypoint) -> bool:
    """Walk until nothing is left, and leave the trail in `front`. False for damage, or with no steps left."""
    marks = as_u8(scratch.marks)
    visited, distance_left = as_u32(front.visited), _distance_to(view, scratch, front, start, waypoint)
    if distance_left >= INFINITY:
        return False
    slot = front.tail = 0
    _visit(scratch, front, start, 0)
    while slot < front.tail and distance_left > 0 and scratch.steps_left > 0:
        scratch.steps_left -= 1
        arcs = unfiltered_list(view, front.side, visited[slot])
        arc = _step_down(view, scratch, front, slot, arcs, waypoint, distance_left)
        if arc == _NONE:
            slot += 1
        else:
            _visit(scratch, front, target_of(arcs, arc), slot)
            distance_left -= weight_of(arcs, arc)
            if view.least_weight and not graph_at(view.graph).changes:
                distance_left = _follow_chain(view, scratch, front, distance_left)
            slot = front.tail - 1
    for slot in range(front.tail):
        marks[visited[slot]] = 0
    front.last = visited[front.tail - 1]
    return distance_left == 0


@inline
def _visit(scratch: Scratch, front: Front, node: int, parent: int) -> None:
    as_u32(front.visited)[front.tail], as_u32(front.parents)[front.tail] = node, parent
    as_u8(scratch.marks)[node] = 1
    front.tail += 1


@inline
def _follow_chain(view: View, scratch: Scratch, front: Front, distance_left: int) -> int:
    """Walk on while just one arc does not lead back, as along most of a road. Gives the distance then left.

    With positive weights that arc must get closer, so no record is read. No branch depends on which arc it
    is, since the processor could not predict that.
    """
    graph, stored, tail = graph_at(view.graph), built_arcs(view, front.side), front.tail
    visited, parents, marks = as_u32(front.visited), as_u32(front.parents), as_u8(scratch.marks)
    offsets, arcs = (
        as_i64(stored.offsets),
        ArcList(stored.targets, stored.weights, graph.weight_width, stored.size),
    )
    before, node = widen(visited[tail - 2]), widen(visited[tail - 1])
    nodes, end = graph.nodes, tail + scratch.steps_left
    while tail < end:
        first, last = offsets[node], offsets[node + 1] - 1
        if not (is_between(last, first, first + 2) & is_between(first, 0, arcs.size) & (last < arcs.size)):
            break
        one, other = target_of(arcs, first), target_of(arcs, last)
        turn = -int(one == before)  # all ones, or none
        onward, weight = one ^ (one ^ other) & turn, weight_of(arcs, first + (last - first & turn))
        has_choice = (one != before) & (other != before) & (one != other)
        if has_choice | (onward >= nodes) | (weight > distance_left) or marks[onward]:
            break
        visited[tail], parents[tail], marks[onward] = onward, tail - 1, 1
        before, node, tail, distance_left = node, onward, tail + 1, distance_left - weight
    scratch.steps_left -= tail - front.tail
    front.tail = tail
    return distance_left


@inline
def _step_down(
    view: View,
    scratch: Scratch,
    front: Front,
    slot: int,
    arcs: ArcList,
    waypoint: Waypoint,
    distance_left: int,
) -> int:
    """An arc that gets closer. Where weights are positive one must exist, so the last is taken unread."""
    graph, first, end = graph_at(view.graph), 0, arcs.size
    if waypoint.seed_set == NO_SET:
        first = find_arc(arcs, 0, waypoint.code)  # only the hub and the nodes after it can name it
        if distance_left == 2 and not graph.weight_width:
            return _arc_beside_hub(view, scratch, front, arcs, first, waypoint.code)
    while first < end and not _may_lead_down(view, scratch, arcs, end - 1, distance_left):
        end -= 1
    fetched = first
    for arc in range(first, end):
        if not _may_lead_down(view, scratch, arcs, arc, distance_left):
            continue
        if arc == end - 1 and view.least_weight:
            return arc
        while fetched < min(arc + _AHEAD, end):
            if _may_lead_down(view, scratch, arcs, fetched, distance_left):
                prefetch_place(shards_at(view.shards), place_of(graph, target_of(arcs, fetched)), 3)
            fetched += 1
        weight, scratch.steps_left = weight_of(arcs, arc), scratch.steps_left - 1
        if scratch.steps_left < 0:
            break
        if _distance_to(view, scratch, front, target_of(arcs, arc), waypoint) + weight == distance_left:
            if weight:
                return arc
            _visit(scratch, front, target_of(arcs, arc), slot)
    return _NONE


@inline
def _may_lead_down(view: View, scratch: Scratch, arcs: ArcList, arc: int, distance_left: int) -> bool:
    graph, node = graph_at(view.graph), target_of(arcs, arc)
    return node < graph.nodes and not as_u8(scratch.marks)[node] and weight_of(arcs, arc) <= distance_left


@inline
def _arc_beside_hub(view: View, scratch: Scratch, front: Front, arcs: ArcList, arc: int, hub: int) -> int:
    """Two hops from a hub, its own sorted list tells which neighbour lies between, and no record is read."""
    theirs, other = unfiltered_list(view, opposite(front.side), hub), 0
    while arc < arcs.size:
        other = find_arc(theirs, other, target_of(arcs, arc))
        if other >= theirs.size:
            break
        if target_of(theirs, other) == target_of(arcs, arc):
            return arc if _may_lead_down(view, scratch, arcs, arc, 1) else _NONE
        arc = find_arc(arcs, arc + 1, target_of(theirs, other))
    return _NONE


@noinline
def _distance_to(view: View, scratch: Scratch, front: Front, node: int, waypoint: Waypoint) -> int:
    """A node's distance to the waypoint if its record names it, else `INFINITY`."""
    graph, shape = graph_at(view.graph), shape_at(view.shape)
    if node >= graph.nodes:
        return INFINITY
    if waypoint.seed_set == NO_SET and node == waypoint.code:
        return 0
    record: Address = open_place(shards_at(view.shards), place_of(graph, node))[0]
    if record <= NULL:
        return INFINITY
    if waypoint.seed_set == NO_SET:
        return hub_distance(shape, record, front.side, waypoint.code)
    sketch = sketch_of(shape, record, front.side)
    is_nearest = seed_of(shape, sketch, waypoint.seed_set) == waypoint.code
    return set_distance(sketch, shape.sketch_width, waypoint.seed_set) if is_nearest else INFINITY
