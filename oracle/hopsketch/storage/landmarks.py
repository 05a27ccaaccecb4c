"""The table of landmark distances, and the bounds that it gives on the distance between any two nodes.

A node's row holds its distance to each landmark and, in a directed graph, the negated distance from each. So
in every column, an arc's tail exceeds its head by at most the arc's weight.

The two kinds of column alternate. Each weight is shifted right by `landmark_shift` before the weights are
added up, and 2**30 means that there is no path. Each component has its own landmarks, in the same columns.
"""

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline
from hopsketch.native.memory import Address, as_i32, prefetch
from hopsketch.native.simd import GAP_LANES, widest_gap, widest_gap_either_way
from hopsketch.storage.graph import StoredGraph, changed_records_at, changes_at, find_changed
from hopsketch.storage.record import INFINITY

FARTHEST = 1 << 30  # stands for no path too; the difference of two cells fits in 32 bits
COLUMN_STEP = GAP_LANES  # the number of columns is a multiple of this


@inline
def row_of(graph: StoredGraph, node: int) -> Address:
    if graph.changes:
        changes = changes_at(graph.changes)
        layer, at = find_changed(changes, node)
        if layer:
            return changed_records_at(layer).landmarks + at * 4 * graph.landmark_columns
        node = min(node, changes.built_nodes - 1)  # only a damaged patch lacks a new node
    return graph.landmarks + node * 4 * graph.landmark_columns


@inline
def least_distance(graph: StoredGraph, source: int, target: int) -> int:
    row_bytes, gap = 4 * graph.landmark_columns, 0
    leaving, arriving = row_of(graph, source), row_of(graph, target)
    for at in range(0, row_bytes, 4 * COLUMN_STEP):
        if not graph.directed:
            gap = max(gap, widest_gap_either_way(leaving + at, arriving + at))
        else:
            gap = max(gap, widest_gap(leaving + at, arriving + at))
    return gap << graph.landmark_shift


@inline
def most_distance(graph: StoredGraph, source: int, target: int, least_weight: int) -> int:
    """The way through the best landmark, for two nodes of one component, since each has its own landmarks.

    With pending edits there is none: the table ignores removals, and an added edge may join two components.
    """
    if graph.changes:
        return INFINITY
    leaving, arriving, best = as_i32(row_of(graph, source)), as_i32(row_of(graph, target)), INFINITY
    for column in range(0, graph.landmark_columns, 1 + graph.directed):
        there, onward = widen(leaving[column]), abs(widen(arriving[column + graph.directed]))
        if max(there, onward) < FARTHEST:
            best = min(best, there + onward)
    if best == INFINITY:
        return INFINITY
    # Each weight lost its lowest `shift` bits, so they are given back for as many arcs as the way can have.
    shift, least_step = graph.landmark_shift, least_weight >> graph.landmark_shift
    arcs = min(best // least_step, graph.nodes) if least_step else graph.nodes
    return (best << shift) + arcs * ((1 << shift) - 1)


@inline
def prefetch_landmarks(graph: StoredGraph, node: int) -> None:
    row_bytes = 4 * graph.landmark_columns
    for at in range(0, row_bytes, 64):
        prefetch(graph.landmarks + node * row_bytes + at)
