"""What a patch tells kernels beyond its records and its arcs: lower bounds, and components that have joined.

A patched record names only distances of paths that exist now, so it gives upper bounds and paths as any
record does. Lower bounds come from the node's *lower record*, whose labels are those of the graph with every
added edge and none removed. No path through a hub is shorter than two lower records say. For most nodes, the
two records are the same.
"""

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline, noinline
from hopsketch.native.memory import NULL, Address, as_i64, load32, store64
from hopsketch.native.structs import Pinned
from hopsketch.storage import files
from hopsketch.storage.graph import (
    ChangedRecords,
    Changes,
    Joins,
    StoredGraph,
    changed_records_at,
    changes_at,
    find_changed,
    joins_at,
)
from hopsketch.storage.layers import Layer, ReleasedPatch
from hopsketch.storage.locator import OFFSET_BITS, Shards, open_place
from hopsketch.storage.manifest import Manifest
from hopsketch.storage.members import ABSENT, pin_members, position_in
from hopsketch.storage.record import (
    PADDING,
    component_of,
    core_of,
    is_sound,
    number_of,
    shape_at,
    topological_rank_of,
)

OWN_RECORD, BUILT_RECORD = -1, -2  # in place of a lower record's offset: the record itself, or the build's


@inline
def lower_record_of(graph: StoredGraph, shards: Shards, record: Address) -> Address:
    if not graph.changes:
        return record
    layer, at = find_changed(changes_at(graph.changes), number_of(record))
    return _listed_lower_record(graph, shards, record, layer, at) if layer else record


@noinline
def _listed_lower_record(
    graph: StoredGraph, shards: Shards, record: Address, layer: Address, at: int
) -> Address:
    changed, lower = changed_records_at(layer), NULL
    start, end = as_i64(changed.lower_starts)[at], changed.lower_size - PADDING
    if start == BUILT_RECORD and number_of(record) < changes_at(graph.changes).built_nodes:
        lower = open_place(shards, as_i64(graph.places)[number_of(record)])[0]
    elif 0 <= start < end and is_sound(shape_at(shards.shape), changed.lower_records + start, end - start):
        lower = changed.lower_records + start
    return lower if lower > NULL else record


@inline
def put_current_header(changes: Changes, record: Address, header: Address) -> None:
    """Copy a record's first 16 bytes, with the component numbers that hold after the added edges."""
    component = _leader(changes.components, component_of(record))
    core, rank = _leader(changes.cores, core_of(record)), topological_rank_of(record)
    rank = changes.first_rank if changes.first_rank <= rank <= changes.last_rank else rank
    store64(header, number_of(record) | component << 32)
    store64(header + 8, core | rank << 32)


@inline
def _leader(joins: Address, component: int) -> int:
    while joins:
        at = position_in(joins_at(joins).joined, component)
        if at != ABSENT:
            component = load32(joins_at(joins).leaders + 4 * at)
        joins = joins_at(joins).later
    return component


def pin_changes(layers: list[Layer], manifest: Manifest, landmark_columns: int) -> Pinned[Changes]:
    assert manifest.patch
    records, shard = None, manifest.shards
    for layer in layers:
        if layer.shards:
            above = 0 if isinstance(layer, ReleasedPatch) else shard << OFFSET_BITS  # its places are whole
            records = layer.derived(_pin_records, landmark_columns).replace(shard=above, below=records)
            shard += len(layer.shards)
    return Pinned(
        Changes,
        built_nodes=manifest.patch.nodes,
        records=records,
        components=_chain_joins(layers, files.COMPONENTS),
        cores=_chain_joins(layers, files.CORES),
        first_rank=manifest.patch.first_rank,
        last_rank=manifest.patch.last_rank,
    )


def _pin_records(layer: Layer, landmark_columns: int) -> Pinned[ChangedRecords]:
    nodes, lower = layer.array(files.NODES, np.uint32), layer.array(files.LOWER_RECORDS, np.uint8)
    return Pinned(
        ChangedRecords,
        nodes=pin_members(nodes),
        places=layer.array(files.PLACES, np.int64, len(nodes)),
        landmarks=layer.array(files.LANDMARKS, np.int32, len(nodes) * landmark_columns)
        if landmark_columns
        else None,
        lower_starts=layer.array(files.LOWER_STARTS, np.int64, len(nodes)),
        lower_records=lower,
        lower_size=len(lower),
    )


def joins_in(layer: Layer, section: str) -> NDArray[np.uint32]:
    """A row of components in rising order, and a row of the numbers that they take."""
    return layer.array(section, np.uint64).view(np.uint32).reshape(2, -1)


def _chain_joins(layers: list[Layer], section: str) -> Pinned[Joins] | None:
    chain = None
    for layer in reversed(layers):
        if section in layer.stated:
            chain = layer.derived(_pin_joins, section).replace(later=chain)
    return chain


def _pin_joins(layer: Layer, section: str) -> Pinned[Joins]:
    joined, leaders = joins_in(layer, section)
    return Pinned(Joins, joined=pin_members(joined), leaders=leaders)
