"""Keep the lower records' labels right as G+ gains arcs (Akiba, Iwata and Yoshida, WWW 2014).

A label needs the entry for hub h if h outranks every other node on every shortest path between the two. If
a new arc is on such a path, its near end has that entry too. So it is enough to resume, from the arc's far
end, the search of each hub that the near end names. As in the build, a search stops wherever the labels
already give as short a way. Entries that a new arc has made needless stay, and may now be longer than the
distance.
"""

from hopsketch.native.jit import lean_kernel, noinline
from hopsketch.native.memory import Address, Integers
from hopsketch.query.bounds import spread_label, through_hubs
from hopsketch.query.outcome import Outcome
from hopsketch.storage.graph import find_arc, target_of, weight_of
from hopsketch.storage.record import IN, INFINITY, TIERS, entry_distance, entry_hub, ones, shape_at, tier_of
from hopsketch_builder.updates.repair.state import (
    IMPROVABLE,
    LABEL,
    LOWER,
    RepairState,
    add_task,
    column_for,
    dequeue,
    enqueue,
    entry_in,
    onward_arcs,
    put_entry,
    read,
    select_column,
    state_at,
)


@lean_kernel
def list_searches(address: Address, arcs: Integers) -> None:
    """Add a task for each search to resume. `arcs` has rows of tail, head and weight."""
    state = state_at(address)
    shape = shape_at(state.shape)
    for arc in range(len(arcs)):
        for side in range(shape.sides):
            near, far = arcs[arc, IN - side], arcs[arc, side]
            for tier in range(TIERS):
                entry, end, step = tier_of(shape, read(state, near, LOWER), side, tier)
                while entry < end and entry_hub(entry, tier) < far:
                    select_column(state, column_for(LABEL, entry_hub(entry, tier), side))
                    distance = entry_distance(entry, tier, shape.label_width) + arcs[arc, 2]
                    if distance < entry_in(state, far, LOWER):
                        add_task(state, far, distance)
                    entry += step


@lean_kernel
def resume_searches(address: Address, tasks: Integers) -> None:
    """Do the tasks, which are sorted by column. Leaves a task for each record that may name a further hub."""
    state, at = state_at(address), 0
    shape = shape_at(state.shape)
    while at < len(tasks) and not state.outcome:
        select_column(state, tasks[at, 0])
        hub = read(state, state.number, LOWER)
        spread_label(shape, state.hub_distances, hub, IN - state.side, True)
        while at < len(tasks) and tasks[at, 0] == state.column:
            _offer(state, hub, tasks[at, 1], tasks[at, 2])
            at += 1
        while state.queue_size and not state.outcome:
            distance, node = dequeue(state)
            if distance == entry_in(state, node, LOWER):
                arcs = onward_arcs(state, node)
                for arc in range(find_arc(arcs, 0, state.number + 1), arcs.size):
                    _offer(state, hub, target_of(arcs, arc), distance + weight_of(arcs, arc))
        spread_label(shape, state.hub_distances, hub, IN - state.side, False)


@noinline
def _offer(state: RepairState, hub: Address, node: int, distance: int) -> None:
    shape, before = shape_at(state.shape), entry_in(state, node, LOWER)
    if before <= distance:
        return
    lower, width = read(state, node, LOWER), shape.label_width
    if through_hubs(shape, state.hub_distances, hub, IN - state.side, lower, width)[1] <= distance:
        return
    if distance >= ones(width):
        state.outcome = Outcome.TOO_LONG
    put_entry(state, node, LOWER, distance)
    enqueue(state, distance, node)
    if before == INFINITY:
        add_task(state, node, IMPROVABLE)
