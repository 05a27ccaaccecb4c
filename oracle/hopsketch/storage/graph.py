"""The stored graph as kernels see it. Hubs have the lowest node numbers, and each list of arcs is sorted.

Kernels reach a node's arcs only through `arcs_of`, which looks first at lists that replace stored ones.

An arc is an edge in one direction, so an undirected edge is two. The arcs of node `v` are the positions from
`offsets[v]` up to `offsets[v + 1]` of `targets`. `weights` has `weight_width` bytes for each arc, and then 8
of padding. A directed graph has the same arcs reversed under `backward`.
"""

from typing import NamedTuple

from hopsketch.native.bits import is_below, widen
from hopsketch.native.jit import inline
from hopsketch.native.memory import NULL, Address, as_i64, as_u32, load64, prefetch
from hopsketch.native.structs import Struct, struct_at
from hopsketch.storage.members import ABSENT, first_from, position_in
from hopsketch.storage.record import ones

_LINES = 8  # of the cache, that are fetched ahead for one list


class Arcs(Struct):
    """One direction. List number `i` is `offsets[i]:offsets[i + 1]` of `targets` and `weights`."""

    offsets: Address
    targets: Address
    weights: Address
    lists: int
    size: int  # the number of arcs
    # Stored arcs have a list for each node, and nothing below. Others replace some lists of the arcs below.
    below: Address
    owners: Address  # `Members`: the node of each list


class ChangedRecords(Struct):
    """Those of one layer. `storage.patch` explains the lower records."""

    nodes: Address  # `Members`. The next three go by their position
    places: Address
    landmarks: Address
    lower_starts: Address
    lower_records: Address
    lower_size: int
    shard: int  # makes places of the layer's offsets
    below: Address  # the next older layer's, or NULL


class Joins(Struct):
    """The components that have joined another in one layer."""

    joined: Address  # `Members`
    leaders: Address  # by position: the number that each has from then on
    later: Address  # the next newer layer's, or NULL


class Changes(Struct):
    """What a patch replaces, but for arcs."""

    built_nodes: int  # the nodes from this number on are new, and always have a changed record
    records: Address  # the newest `ChangedRecords`, or NULL
    components: Address  # the oldest `Joins` of weak components, or NULL
    cores: Address  # likewise, in the graph without hubs
    first_rank: int  # the topological ranks from this to the last count as one
    last_rank: int


class StoredGraph(Struct):
    nodes: int
    hubs: int
    weight_width: int  # 0 when unweighted
    is_rounded: int  # whether a weight may differ from the one given, by less than a unit
    directed: int
    forward: Address  # of `Arcs`
    backward: Address
    places: Address  # where each node's record is
    landmarks: Address
    landmark_columns: int  # 0 if there are none
    landmark_shift: int  # their distances count 2**shift units
    changes: Address  # NULL without a patch


class ArcList(NamedTuple):
    targets: Address
    weights: Address
    weight_width: int  # 0 if every arc weighs 1
    size: int  # -1 if the offsets are damaged


arcs_at, changes_at, graph_at = struct_at(Arcs), struct_at(Changes), struct_at(StoredGraph)
changed_records_at, joins_at = struct_at(ChangedRecords), struct_at(Joins)


@inline
def arcs_of(graph: StoredGraph, arcs: Arcs, node: int) -> ArcList:
    """The caller checks each target against `graph.nodes` before using it."""
    number = widen(node)
    while arcs.below:
        own = position_in(arcs.owners, number)
        if own != ABSENT:
            number = own
            break
        arcs = arcs_at(arcs.below)
    if number >= arcs.lists:
        return ArcList(NULL, NULL, 0, 0)
    first, end = as_i64(arcs.offsets)[number], as_i64(arcs.offsets)[number + 1]
    size = end - first if 0 <= first <= end <= arcs.size else -1
    return ArcList(
        arcs.targets + 4 * first, arcs.weights + graph.weight_width * first, graph.weight_width, size
    )


@inline
def target_of(arcs: ArcList, arc: int) -> int:
    return widen(as_u32(arcs.targets)[arc])


@inline
def weight_of(arcs: ArcList, arc: int) -> int:
    width = arcs.weight_width
    return load64(arcs.weights + arc * width) & ones(min(width, 7)) if width else 1


@inline
def find_arc(arcs: ArcList, first: int, node: int) -> int:
    """The first arc from `first` on that leads to `node` or to a higher number. It may be past the last."""
    return first_from(arcs.targets, first, arcs.size, node)


@inline
def find_changed(changes: Changes, node: int) -> tuple[Address, int]:
    """The newest `ChangedRecords` that have the node, and its position there. NULL if none do."""
    layer = changes.records
    while layer:
        at = position_in(changed_records_at(layer).nodes, node)
        if at != ABSENT:
            return layer, at
        layer = changed_records_at(layer).below
    return NULL, ABSENT


@inline
def place_of(graph: StoredGraph, node: int) -> int:
    """Where the record of a node below `graph.nodes` is."""
    if graph.changes:
        layer, at = find_changed(changes_at(graph.changes), node)
        if layer:
            return as_i64(changed_records_at(layer).places)[at] | changed_records_at(layer).shard
        if node >= changes_at(graph.changes).built_nodes:
            return 0
    return as_i64(graph.places)[node]


@inline
def stored_arcs(arcs: Arcs) -> Arcs:
    """The arcs at the bottom, where nearly every list is, to prefetch from."""
    while arcs.below:
        arcs = arcs_at(arcs.below)
    return arcs


@inline
def prefetch_offsets(stored: Arcs, node: int) -> None:
    prefetch(stored.offsets + 8 * node + 8)


@inline
def prefetch_list(stored: Arcs, node: int) -> None:
    """A search mostly waits for memory, so it asks for the end of each list well before reading it."""
    offsets, node = as_i64(stored.offsets), min(node, stored.lists - 1)
    end = stored.targets + 4 * offsets[node + 1] - 4
    size = 4 * (offsets[node + 1] - offsets[node])
    for line in range(_LINES):
        prefetch(end - min(64 * line, size))


@inline
def is_between(node: int, first: int, end: int) -> bool:
    """`first <= node < end`, in one comparison."""
    return is_below(node - first, end - first)


@inline
def degree_of(graph: StoredGraph, node: int) -> int:
    """How many different neighbours it has. In a directed graph, those in and those out are added."""
    degree = arcs_of(graph, arcs_at(graph.forward), node).size
    return degree + arcs_of(graph, arcs_at(graph.backward), node).size if graph.directed else degree
