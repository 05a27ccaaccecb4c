"""The state of a repair: records that are copied when first written, a queue, and a list of tasks.

All its room is fixed beforehand, and that caps the work. A step that cannot be done sets `outcome` and
changes nothing, and the loops end when they see that.
"""

import numpy as np

from hopsketch.malloc import sparse
from hopsketch.native.jit import inline, noinline
from hopsketch.native.memory import NULL, Address, address_of, as_i64, load64, store64
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.query import heap
from hopsketch.query.outcome import Outcome
from hopsketch.storage.amend import LONGEST_ENTRY, copy_whole, find_entry, set_entry, whole_size
from hopsketch.storage.graph import ArcList, arcs_at, arcs_of, graph_at, place_of
from hopsketch.storage.landmarks import row_of
from hopsketch.storage.locator import open_place, shards_at
from hopsketch.storage.patch import lower_record_of
from hopsketch.storage.record import (
    IN,
    NARROW_HUBS,
    PADDING,
    copy_bytes,
    shape_at,
)
from hopsketch.storage.store import Store

RECORD, LOWER, ROW = range(3)  # what a node can have a copy of; the last is its row of landmarks
TASK_CELLS = 3  # a column, a node and a value
LABEL, SKETCH, LANDMARK = range(3)  # the kinds of column
SUSPECT, IMPROVABLE = -1, -2  # a task's value: the node may have lost its way, or may have a better one
_MOST_ITEMS = 1 << 22  # in the queue, and in the list of tasks


class RepairState(Struct):
    shape: Address
    shards: Address
    graph: Address  # as it was before these edits
    nodes: int  # after them
    forward: Address  # the arcs to work on
    backward: Address
    copies: Address  # three for each node; NULL where the stored one still holds
    touched: Address  # the nodes that have any
    touched_count: int
    free: Address  # where the next copy goes
    end: Address
    blank: Address  # stands in for a damaged record
    steps: int  # how many more arcs may be scanned
    outcome: int  # an `Outcome`: `DONE`, which is 0, until a step fails
    queue: Address
    queue_size: int
    tasks: Address
    task_count: int
    lost: Address  # room for every node
    hub_distances: Address  # for `spread_label`
    # The column in hand: one hub, seed set or landmark, and one side
    column: int
    kind: int
    number: int
    side: int


state_at = struct_at(RepairState)


def pin_state(store: Store, nodes: int, room: int, steps: int) -> Pinned[RepairState]:
    """With `room` bytes for copies. Memory costs nothing until it is written."""
    arena, shape = sparse((room + PADDING) // 8 + 1), store.shape.fields
    return Pinned(
        RepairState,
        shape=store.shape,
        shards=store.shards,
        graph=store.graph,
        nodes=nodes,
        copies=sparse(3 * nodes),
        touched=sparse(nodes),
        free=arena,
        end=int(address_of(arena)) + room,
        blank=np.zeros(64 + 2 * shape.sketch_bytes + 4 * store.manifest.landmark_columns, np.uint8),
        steps=steps,
        queue=sparse(2 * _MOST_ITEMS),
        tasks=sparse(_MOST_ITEMS * TASK_CELLS).reshape(-1, TASK_CELLS),
        lost=sparse(nodes),
        hub_distances=sparse(NARROW_HUBS),
    )


@inline
def column_for(kind: int, number: int, side: int) -> int:
    """Columns of labels sort by the rank of their hub."""
    return kind << 40 | number << 1 | side


@inline
def select_column(state: RepairState, column: int) -> None:
    state.column, state.kind = column, column >> 40
    state.number, state.side = column >> 1 & 0xFFFFFFFF, column & 1


@inline
def onward_arcs(state: RepairState, node: int) -> ArcList:
    """The arcs along which the column's distances grow."""
    return _scan(state, state.forward if state.side == IN else state.backward, node)


@inline
def homeward_arcs(state: RepairState, node: int) -> ArcList:
    return _scan(state, state.backward if state.side == IN else state.forward, node)


@noinline
def _scan(state: RepairState, direction: Address, node: int) -> ArcList:
    arcs = arcs_of(graph_at(state.graph), arcs_at(direction), node)
    state.steps -= arcs.size
    if arcs.size < 0 or state.steps < 0:
        state.outcome = Outcome.DAMAGED if arcs.size < 0 else Outcome.OUT_OF_BUDGET
    return arcs


@noinline
def read(state: RepairState, node: int, which: int) -> Address:
    graph, shards = graph_at(state.graph), shards_at(state.shards)
    if node < state.nodes and as_i64(state.copies)[3 * node + which]:
        return NULL + as_i64(state.copies)[3 * node + which]
    if node < graph.nodes:
        if which == ROW:
            return row_of(graph, node)
        record = open_place(shards, place_of(graph, node))[0]
        if record > NULL:
            return lower_record_of(graph, shards, record) if which == LOWER else record
    state.outcome = Outcome.DAMAGED
    return state.blank


@noinline
def writable(state: RepairState, node: int, which: int) -> Address:
    """The node's own copy, with room for one more entry. NULL after a fault."""
    current = read(state, node, which)
    if state.outcome:
        return NULL
    row_bytes = 4 * graph_at(state.graph).landmark_columns
    size = row_bytes if which == ROW else whole_size(shape_at(state.shape), current)
    if as_i64(state.copies)[3 * node + which] and size + LONGEST_ENTRY <= load64(current - 8):
        return current
    copy = allocate(state, node, which, size)
    if copy and which == ROW:
        copy_bytes(copy, current, size)
    elif copy:
        copy_whole(shape_at(state.shape), copy, current)
    return copy


@noinline
def allocate(state: RepairState, node: int, which: int, size: int) -> Address:
    """Room for a copy of `size` bytes to grow in, after a word that says how much. NULL if there is none."""
    copies, room = as_i64(state.copies + 24 * node), (size + size // 8 + 2 * LONGEST_ENTRY + 7) & ~7
    copy = state.free + 8
    if state.end < copy + room:
        state.outcome = Outcome.OUT_OF_BUDGET
        return NULL
    if not is_touched(state, node):
        as_i64(state.touched)[state.touched_count] = node
        state.touched_count += 1
    store64(state.free, room)
    copies[which], state.free = copy - NULL, copy + room
    return copy


@inline
def is_touched(state: RepairState, node: int) -> bool:
    copies = as_i64(state.copies + 24 * node)
    return copies[RECORD] | copies[LOWER] | copies[ROW] != 0


@inline
def entry_in(state: RepairState, node: int, which: int) -> int:
    """The distance that a record or a lower record gives for the column's hub, or `INFINITY`."""
    return find_entry(shape_at(state.shape), read(state, node, which), state.side, state.number)[1]


@inline
def put_entry(state: RepairState, node: int, which: int, distance: int) -> None:
    record = writable(state, node, which)
    if record:
        set_entry(shape_at(state.shape), record, state.side, state.number, distance)


@noinline
def enqueue(state: RepairState, distance: int, node: int) -> None:
    if state.queue_size == _MOST_ITEMS:
        state.outcome = Outcome.OUT_OF_BUDGET
    else:
        state.queue_size = heap.push(as_i64(state.queue), state.queue_size, distance, node)


@noinline
def dequeue(state: RepairState) -> tuple[int, int]:
    queue = as_i64(state.queue)
    distance, node = queue[0], queue[1]
    state.queue_size = heap.pop(queue, state.queue_size)
    return distance, node


@noinline
def add_task(state: RepairState, node: int, value: int) -> None:
    """For the column in hand."""
    if state.task_count == _MOST_ITEMS:
        state.outcome = Outcome.OUT_OF_BUDGET
        return
    task = as_i64(state.tasks + 8 * TASK_CELLS * state.task_count)
    task[0], task[1], task[2] = state.column, node, value
    state.task_count += 1
