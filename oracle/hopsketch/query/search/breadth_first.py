"""The search of an unweighted graph: each turn grows the smaller of two fronts by one level.

Invariant, between turns: each front has marked exactly the nodes within its radius, no node has both marks,
and `depth` is the two radii plus one. So no path is shorter than `depth`, and an arc from one front's last
level to the other front closes a path of just that length.

The loops over arcs have no branch that depends on a mark, since the processor could not predict it.
"""

from hopsketch.native.jit import callback, inline
from hopsketch.native.memory import Address, as_u8, as_u32
from hopsketch.query.outcome import DAMAGED_BOUND, Outcome
from hopsketch.query.scratch import Front, Scratch, Search, front_at, scratch_at, search_at
from hopsketch.query.search.task import adjacency_of, is_open
from hopsketch.query.view import (
    View,
    built_arcs,
    degree_hint,
    neighbours,
    scratch_of,
    view_at,
    view_of,
)
from hopsketch.storage.graph import ArcList, graph_at, is_between, prefetch_list, prefetch_offsets, target_of
from hopsketch.storage.record import INFINITY

_BOTH = 3  # the fronts mark with 1 and 2
_AHEAD = 10  # lists on their way from memory


@callback
def breadth_first(address: Address) -> None:
    task = search_at(address)
    view, scratch = view_at(task.graph_view), scratch_at(task.scratch)
    near, far = front_at(scratch.forward), front_at(scratch.backward)
    _start(view, scratch, near, task.source)
    _start(view, scratch, far, task.target)
    depth, outcome = 1, Outcome.DONE
    while outcome == Outcome.DONE and is_open(depth, task.upper, task.cutoff):
        if _is_larger(task, near, far):
            near, far = far, near
        if is_open(depth + 1, task.upper, task.cutoff):
            outcome = _scan_level(task, near, far, True)
            if outcome == Outcome.DONE:
                depth = INFINITY if near.head == near.tail else depth + 1
        else:  # the last level that can matter: only a meeting counts, so nothing is marked
            outcome = _scan_level(task, near, far, False)
            depth += outcome == Outcome.DONE
    task.lower = DAMAGED_BOUND if outcome == Outcome.DAMAGED else depth
    if outcome == Outcome.MET:
        task.upper = depth
    _wipe(scratch, near)
    _wipe(scratch, far)


@inline
def _start(view: View, scratch: Scratch, front: Front, node: int) -> None:
    as_u32(front.visited)[0], as_u8(scratch.marks)[node] = node, 1 + front.side
    front.head, front.tail = 0, 1
    prefetch_list(built_arcs(view, front.side), node)


@inline
def _is_larger(task: Search, one: Front, other: Front) -> bool:
    """Whether the last level of one front has more arcs than the other's.

    Without the hubs, degrees are even enough that counting nodes will do. With them, the level that has
    fewer arcs so far counts its next node, so that the work is in step with the smaller level.
    """
    view, ours, theirs, surplus = view_at(task.graph_view), one.head, other.head, 0
    if task.first_allowed_node == graph_at(view.graph).hubs:
        return one.tail - one.head > other.tail - other.head
    while ours < one.tail if surplus <= 0 else theirs < other.tail:
        if surplus <= 0:
            surplus, ours = surplus + 1 + degree_hint(view, one.side, as_u32(one.visited)[ours]), ours + 1
        else:
            surplus -= 1 + degree_hint(view, other.side, as_u32(other.visited)[theirs])
            theirs += 1
    return surplus > 0


@inline
def _scan_level(task: Search, near: Front, far: Front, grow: bool) -> Outcome:
    """Read the arcs of the nodes `near.head:near.tail`. With `grow`, their new neighbours come next."""
    adjacency, visited, parents = adjacency_of(task, near.side), as_u32(near.visited), as_u32(near.parents)
    marks, stored = as_u8(scratch_of(adjacency).marks), built_arcs(view_of(adjacency), near.side)
    allowed, nodes = task.first_allowed_node, graph_at(view_of(adjacency).graph).nodes
    mark, arcs_left, outcome = 1 + near.side, task.arcs_left, Outcome.DONE
    level_end = tail = near.tail
    for slot in range(near.head, min(near.head + _AHEAD, level_end)):
        prefetch_list(stored, visited[slot])
    for slot in range(near.head, level_end):
        if slot + _AHEAD < level_end:
            prefetch_list(stored, visited[slot + _AHEAD])
        arcs, arcs_left = neighbours(adjacency, visited[slot], arcs_left)
        # Hubs have the lowest numbers and a list is sorted, so it is read from its end to its first hub.
        arc, stop, seen = arcs.size, max(arcs.size - arcs_left, 0), 0
        while not grow and arc - 4 >= stop and _are_between(arcs, arc - 4, allowed, nodes):
            arc -= 4
            for each in range(4):
                seen |= marks[target_of(arcs, arc + each)]
        while arc > stop and is_between(target_of(arcs, arc - 1), allowed, nodes):
            arc -= 1
            neighbour = target_of(arcs, arc)
            its_mark = marks[neighbour]
            seen |= its_mark
            if grow:
                marks[neighbour], visited[tail], parents[tail] = its_mark | mark, neighbour, slot
                tail += its_mark == 0
                prefetch_offsets(stored, neighbour)
        arcs_left -= arcs.size - arc
        if seen & (_BOTH - mark):
            while not marks[target_of(arcs, arc)] & (_BOTH - mark):
                arc += 1
            near.last, far.last, outcome = visited[slot], target_of(arcs, arc), Outcome.MET
        elif arc < 0 or (arc > 0 and target_of(arcs, arc - 1) >= allowed):
            outcome = Outcome.OUT_OF_BUDGET if arc == stop else Outcome.DAMAGED
        if outcome != Outcome.DONE:
            break
    near.head, near.tail, task.arcs_left = level_end, tail, arcs_left
    return outcome


@inline
def _are_between(arcs: ArcList, first: int, allowed: int, nodes: int) -> bool:
    """Whether the four targets from `first` on are nodes that the search may visit."""
    most = max(
        max(target_of(arcs, first), target_of(arcs, first + 1)),
        max(target_of(arcs, first + 2), target_of(arcs, first + 3)),
    )
    return (target_of(arcs, first) >= allowed) & (most < nodes)


@inline
def _wipe(scratch: Scratch, front: Front) -> None:
    marks, visited = as_u8(scratch.marks), as_u32(front.visited)
    for slot in range(front.tail):
        marks[visited[slot]] = 0
