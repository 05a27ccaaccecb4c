"""Keep each column of distances true for G (after Ramalingam and Reps, Journal of Algorithms, 1996).

A column is every node's distance to one hub, to one seed set or to one landmark. A hub's column has only the
nodes whose lower records name that hub. An arc is *tight* if its two ends have the same seed and differ by
its weight.

First the nodes that have lost their way are cleared, nearest first. A node keeps its distance if it has a
tight arc of positive weight to a nearer node, whose fate is settled by then. An arc of weight zero does not
count, since nodes could hold each other up around a cycle of them. Then each cleared node takes the best way
that its neighbours offer, and shorter distances spread as in Dijkstra's algorithm.

Landmarks give only lower bounds, which no removal can break, so their distances only ever fall.
"""

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, lean_kernel, noinline
from hopsketch.native.memory import Address, Integers, as_i32, as_i64
from hopsketch.query.outcome import Outcome
from hopsketch.storage.amend import set_nearest
from hopsketch.storage.graph import ArcList, find_arc, graph_at, target_of, weight_of
from hopsketch.storage.record import (
    IN,
    INFINITY,
    TIERS,
    entry_hub,
    ones,
    seed_of,
    set_distance,
    shape_at,
    sketch_of,
    tier_of,
)
from hopsketch_builder.updates.repair.state import (
    IMPROVABLE,
    LABEL,
    LANDMARK,
    LOWER,
    RECORD,
    ROW,
    SKETCH,
    SUSPECT,
    RepairState,
    add_task,
    column_for,
    dequeue,
    enqueue,
    entry_in,
    homeward_arcs,
    onward_arcs,
    put_entry,
    read,
    select_column,
    state_at,
    writable,
)


@lean_kernel
def list_repairs(address: Address, arcs: Integers, are_gone: bool, with_labels: bool) -> None:
    """Add a task for each column that these arcs upset. `arcs` has rows of tail, head and weight."""
    state = state_at(address)
    shape, landmarks = shape_at(state.shape), 0 if are_gone else graph_at(state.graph).landmark_columns
    for arc in range(len(arcs)):
        for side in range(shape.sides):
            ends = arcs[arc, IN - side], arcs[arc, side], arcs[arc, 2]
            for seed_set in range(shape.sets):
                _examine(state, column_for(SKETCH, seed_set, side), ends, are_gone)
            for landmark in range(side, landmarks, shape.sides):
                _examine(state, column_for(LANDMARK, landmark, side), ends, are_gone)
            for tier in range(TIERS if with_labels else 0):
                entry, end, step = tier_of(shape, read(state, ends[0], RECORD), side, tier)
                while entry < end and entry_hub(entry, tier) < ends[1]:
                    _examine(state, column_for(LABEL, entry_hub(entry, tier), side), ends, are_gone)
                    entry += step


@noinline
def _examine(state: RepairState, column: int, arc: tuple[int, int, int], is_gone: bool) -> None:
    select_column(state, column)
    near, far, weight = arc
    offered, held = _distance(state, near) + _scaled(state, weight), _distance(state, far)
    if is_gone:
        if offered == held and held < INFINITY and _seed(state, near) == _seed(state, far):
            add_task(state, far, SUSPECT)
    elif offered < held and (state.kind != LABEL or entry_in(state, far, LOWER) < INFINITY):
        add_task(state, far, IMPROVABLE)


@lean_kernel
def repair_columns(address: Address, tasks: Integers) -> None:
    """Do the tasks, which are sorted by column."""
    state, first = state_at(address), 0
    while first < len(tasks) and not state.outcome:
        select_column(state, tasks[first, 0])
        end = first
        while end < len(tasks) and tasks[end, 0] == state.column:
            if tasks[end, 2] == SUSPECT:
                enqueue(state, _distance(state, tasks[end, 1]), tasks[end, 1])
            end += 1
        for at in range(_clear_lost(state)):
            _take_best(state, as_i64(state.lost)[at])
        for at in range(first, end):
            if tasks[at, 2] == IMPROVABLE:
                _take_best(state, tasks[at, 1])
        _spread(state)
        first = end


@noinline
def _clear_lost(state: RepairState) -> int:
    """Empty the queue of suspects. Returns how many nodes it has put in `state.lost`."""
    count = 0
    while state.queue_size and not state.outcome:
        distance, node = dequeue(state)
        if distance != _distance(state, node) or _is_held(state, node, distance):
            continue
        arcs, seed = onward_arcs(state, node), _seed(state, node)
        _put(state, node, INFINITY, 0)
        as_i64(state.lost)[count], count = node, count + 1
        for arc in range(_first_after_hub(state, arcs, 1), arcs.size):
            neighbour, onward = target_of(arcs, arc), distance + _weight(state, arcs, arc)
            if _distance(state, neighbour) == onward and _seed(state, neighbour) == seed:
                enqueue(state, onward, neighbour)
    return count


@inline
def _is_held(state: RepairState, node: int, distance: int) -> bool:
    arcs, seed = homeward_arcs(state, node), _seed(state, node)
    for arc in range(_first_after_hub(state, arcs, 0), arcs.size):
        neighbour, weight = target_of(arcs, arc), _weight(state, arcs, arc)
        if weight and _distance(state, neighbour) + weight == distance and _seed(state, neighbour) == seed:
            state.steps += arcs.size - arc
            return True
    return False


@noinline
def _take_best(state: RepairState, node: int) -> None:
    """The search of a label's neighbours ends at one that offers as little as the lower record."""
    arcs, best, parent = homeward_arcs(state, node), INFINITY, node
    enough = entry_in(state, node, LOWER) if state.kind == LABEL else 0
    for arc in range(_first_after_hub(state, arcs, 0), 0 if state.outcome else arcs.size):
        offered = _distance(state, target_of(arcs, arc)) + _weight(state, arcs, arc)
        if offered < best:
            best, parent = offered, target_of(arcs, arc)
            if best <= enough:
                break
    _offer(state, node, best, _seed(state, parent))


@noinline
def _spread(state: RepairState) -> None:
    while state.queue_size and not state.outcome:
        distance, node = dequeue(state)
        if distance == _distance(state, node):
            arcs, seed = onward_arcs(state, node), _seed(state, node)
            for arc in range(_first_after_hub(state, arcs, 1), arcs.size):
                _offer(state, target_of(arcs, arc), distance + _weight(state, arcs, arc), seed)


@noinline
def _offer(state: RepairState, node: int, distance: int, seed: int) -> None:
    shape = shape_at(state.shape)
    if distance >= _distance(state, node):
        return
    if state.kind == LABEL:
        least = entry_in(state, node, LOWER)
        if least == INFINITY or distance >= ones(shape.label_width):  # a record can do without any entry
            return
        if distance < least:  # a needless entry, but the two should not differ for its sake
            put_entry(state, node, LOWER, distance)
    elif state.kind == SKETCH and distance >= ones(shape.sketch_width):
        state.outcome = Outcome.TOO_LONG
    _put(state, node, distance, seed)
    enqueue(state, distance, node)


@inline
def _first_after_hub(state: RepairState, arcs: ArcList, skip: int) -> int:
    """Only a hub and the nodes after it can name it. With `skip` 1, the hub itself is left out too."""
    return find_arc(arcs, 0, state.number + skip) if state.kind == LABEL else 0


@inline
def _weight(state: RepairState, arcs: ArcList, arc: int) -> int:
    return _scaled(state, weight_of(arcs, arc))


@inline
def _scaled(state: RepairState, weight: int) -> int:
    return weight >> graph_at(state.graph).landmark_shift if state.kind == LANDMARK else weight


@noinline
def _distance(state: RepairState, node: int) -> int:
    shape = shape_at(state.shape)
    if state.kind == LABEL:
        return entry_in(state, node, RECORD)
    if state.kind == LANDMARK:
        return abs(widen(as_i32(read(state, node, ROW))[state.number]))
    sketch = sketch_of(shape, read(state, node, RECORD), state.side)
    return set_distance(sketch, shape.sketch_width, state.number)


@noinline
def _seed(state: RepairState, node: int) -> int:
    if state.kind != SKETCH:
        return 0
    shape = shape_at(state.shape)
    return seed_of(shape, sketch_of(shape, read(state, node, RECORD), state.side), state.number)


@noinline
def _put(state: RepairState, node: int, distance: int, seed: int) -> None:
    if state.kind == LABEL:
        put_entry(state, node, RECORD, distance)
        return
    copy = writable(state, node, RECORD if state.kind == SKETCH else ROW)
    if copy and state.kind == SKETCH:
        set_nearest(shape_at(state.shape), copy, state.side, state.number, distance, seed)
    elif copy:
        as_i32(copy)[state.number] = -distance if state.side == IN else distance
