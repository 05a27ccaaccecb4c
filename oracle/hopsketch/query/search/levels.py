"""One level of a breadth-first search that leaves no trail, since only its distances are wanted."""

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline
from hopsketch.native.memory import Pointer, as_u32
from hopsketch.query.outcome import Outcome
from hopsketch.query.scratch import Front
from hopsketch.query.view import Adjacency, built_arcs, neighbours, view_of
from hopsketch.storage.graph import graph_at, is_between, prefetch_list, prefetch_offsets, target_of

_AHEAD = 6  # lists on their way from memory


@inline
def start_front(front: Front, marks: Pointer, node: int) -> None:
    as_u32(front.visited)[0], marks[node] = node, 1
    front.head, front.tail = 0, 1


@inline
def scan_level(
    adjacency: Adjacency, allowed: int, front: Front, marks: Pointer, mark: int, arcs_left: int
) -> tuple[Outcome, int]:
    """Read the arcs of the front's last level, and make their unmarked ends the next level, with this `mark`.

    With a `mark` of 0, only look for an end that is marked. Nodes below `allowed` are skipped. Also returns
    what is left of the budget.
    """
    visited, stored = as_u32(front.visited), built_arcs(view_of(adjacency), adjacency.side)
    nodes, outcome = graph_at(view_of(adjacency).graph).nodes, Outcome.DONE
    level_end = tail = front.tail
    for slot in range(front.head + 1, min(front.head + _AHEAD, level_end)):
        prefetch_list(stored, visited[slot])
    for slot in range(front.head, level_end):
        if slot + _AHEAD < level_end:
            prefetch_list(stored, visited[slot + _AHEAD])
        arcs, arcs_left = neighbours(adjacency, visited[slot], arcs_left)
        # Hubs have the lowest numbers and a list is sorted, so it is read from its end to its first hub.
        arc, stop, seen = arcs.size, max(arcs.size - arcs_left, 0), 0
        while arc > stop and is_between(target_of(arcs, arc - 1), allowed, nodes):
            arc -= 1
            neighbour = target_of(arcs, arc)
            its_mark = widen(marks[neighbour])
            seen |= its_mark
            if mark:
                marks[neighbour], visited[tail] = its_mark | mark * (its_mark == 0), neighbour
                tail += its_mark == 0
                prefetch_offsets(stored, neighbour)
        arcs_left -= arcs.size - arc
        if seen and not mark:
            outcome = Outcome.MET
        elif arc < 0 or (arc > 0 and target_of(arcs, arc - 1) >= allowed):
            outcome = Outcome.OUT_OF_BUDGET if arc == stop else Outcome.DAMAGED
        if outcome != Outcome.DONE:
            break
    if mark:
        front.head, front.tail = level_end, tail
    return outcome, arcs_left
