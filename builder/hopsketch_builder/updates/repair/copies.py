"""Make the records of new nodes, and collect the changed records that a layer must hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import kernel, lean_kernel, noinline
from hopsketch.native.memory import NULL, Address, Integers, as_i32, as_i64, prefetch, start_of
from hopsketch.storage.amend import LONGEST_ENTRY, have_same_labels, put_blank, say_the_same, set_entry
from hopsketch.storage.graph import graph_at, place_of
from hopsketch.storage.landmarks import FARTHEST, row_of
from hopsketch.storage.locator import open_place, prefetch_place, shards_at
from hopsketch.storage.patch import BUILT_RECORD, OWN_RECORD, lower_record_of
from hopsketch.storage.record import (
    HUB,
    IN,
    PADDING,
    are_equal,
    bytes_before_labels,
    component_of,
    copy_bytes,
    core_of,
    shape_at,
    size_of,
    topological_rank_of,
)
from hopsketch_builder.updates.repair.state import (
    LOWER,
    RECORD,
    ROW,
    RepairState,
    allocate,
    is_touched,
    read,
    state_at,
)

# What `survey` tells of a node. `lower_size` is 0 where `lower` is `OWN_RECORD` or `BUILT_RECORD`.
SURVEY = np.dtype(
    [(name, np.int64) for name in ("record", "size", "lower", "lower_size", "row", "differs", "is_changed")]
)


@lean_kernel
def add_nodes(address: Address, as_hubs: bool) -> None:
    """Where every node is a hub, the new ones become hubs too, of the lowest rank."""
    state = state_at(address)
    shape, graph = shape_at(state.shape), graph_at(state.graph)
    for node in range(graph.nodes, state.nodes):
        for which in (RECORD, LOWER):
            record = allocate(state, node, which, bytes_before_labels(shape, shape.sides) + 2 * LONGEST_ENTRY)
            if record:
                put_blank(shape, record, node, HUB if as_hubs else node)
                for side in range(shape.sides * as_hubs):
                    set_entry(shape, record, side, node, 0)
        row = allocate(state, node, ROW, 4 * graph.landmark_columns)
        if row:
            for column in range(graph.landmark_columns):
                as_i32(row)[column] = -FARTHEST if column % shape.sides == IN else FARTHEST


@lean_kernel
def read_headers(address: Address, nodes: Integers, headers: Integers) -> None:
    """Fill in a row of components, one of cores and one of ranks."""
    for at, node in enumerate(nodes):
        record = read(state_at(address), node, RECORD)
        headers[0, at], headers[1, at], headers[2, at] = (
            component_of(record),
            core_of(record),
            topological_rank_of(record),
        )


@lean_kernel
def survey(address: Address, nodes: Integers, built_nodes: int, found: NDArray[Any]) -> None:
    """Where each node's parts are, whether they differ from the build's, and whether they just changed."""
    state = state_at(address)
    shape, graph = shape_at(state.shape), graph_at(state.graph)
    row_bytes = 4 * graph.landmark_columns
    for at, node in enumerate(nodes):
        if at + 8 < len(nodes) and nodes[at + 8] < graph.nodes:
            prefetch_place(shards_at(state.shards), place_of(graph, nodes[at + 8]), 2)
        own, record, lower = found[at], read(state, node, RECORD), read(state, node, LOWER)
        row, size, built = read(state, node, ROW), size_of(shape, record), NULL
        own.record, own.size, own.row = record, size, row
        own.is_changed = is_touched(state, node) and _is_changed(state, node)
        if lower == record and not is_touched(state, node):  # as most are in a merge
            own.lower, own.lower_size, own.differs = OWN_RECORD, 0, True
            continue
        if node < built_nodes:
            built = open_place(shards_at(state.shards), as_i64(graph.places)[node])[0]
        if lower == record or have_same_labels(shape, lower, record):
            own.lower, own.lower_size = OWN_RECORD, 0
        elif built > NULL and have_same_labels(shape, lower, built):
            own.lower, own.lower_size = BUILT_RECORD, 0
        else:
            own.lower, own.lower_size = lower, size_of(shape, lower)
        own.differs = not (
            built > NULL
            and own.lower == OWN_RECORD
            and say_the_same(shape, record, built)
            and are_equal(row, graph.landmarks + node * row_bytes, row_bytes)
        )


@noinline
def _is_changed(state: RepairState, node: int) -> bool:
    """A repair often clears a distance, and then finds another way that is as long."""
    shape, graph, shards = shape_at(state.shape), graph_at(state.graph), shards_at(state.shards)
    stored = open_place(shards, place_of(graph, node))[0] if node < graph.nodes else NULL
    if stored <= NULL:
        return True
    return not (
        say_the_same(shape, read(state, node, RECORD), stored)
        and have_same_labels(shape, read(state, node, LOWER), lower_record_of(graph, shards, stored))
        and are_equal(read(state, node, ROW), row_of(graph, node), 4 * graph.landmark_columns)
    )


def gather(places: Integers, sizes: Integers) -> tuple[NDArray[np.uint8], Integers]:
    """The bytes at these addresses, end to end and padded, and the offsets that divide them."""
    offsets = np.append(0, np.cumsum(sizes))
    return _gather(np.ascontiguousarray(places), offsets), offsets


@kernel
def _gather(places: Integers, offsets: Integers) -> NDArray[np.uint8]:
    data = np.zeros(offsets[-1] + PADDING, np.uint8)
    for at in range(len(places)):
        for line in range(4):
            prefetch(places[min(at + 4, len(places) - 1)] + 64 * line)
        copy_bytes(start_of(data) + offsets[at], places[at], offsets[at + 1] - offsets[at])
    return data
