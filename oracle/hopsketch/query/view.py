"""The graph as one request sees it. Every search gets its arcs from a `View`, and no search knows a filter.

A view never changes once it is made, so threads share it. The plain one is the index with its pending edits.
A filtered one leaves some of that out, and `filters.arcs` copies each node's passing arcs into a buffer.
RoutingKit's Dijkstra does the same with one function that gives an arc's weight.
"""

from typing import NamedTuple

from hopsketch.native.jit import call, inline
from hopsketch.native.memory import NULL, Address
from hopsketch.native.structs import Struct, address_of_struct, struct_at
from hopsketch.query.node_table import is_in_table
from hopsketch.query.scratch import Scratch, listing_at, scratch_at
from hopsketch.storage.graph import (
    ArcList,
    Arcs,
    arcs_at,
    arcs_of,
    find_arc,
    graph_at,
    stored_arcs,
    target_of,
    weight_of,
)
from hopsketch.storage.record import IN, INFINITY, OUT

ANY_NODE = -1


class View(Struct):
    # The index
    shape: Address
    shards: Address
    graph: Address  # NULL if there is none
    least_weight: int  # in this view's units
    least_stored_weight: int  # in the records'
    is_rounded: int  # whether a weight may differ from the one given, by less than a unit
    unit_factor: int  # how many of this view's units of length make one of the records'
    has_records: int  # false in a router, whose callers bring the records that they need
    label_state: int  # a `LabelState`: which bounds the records still give after the pending edits
    has_long_entries: int  # whether pending edits left label entries that exceed the distance to their hub

    # Which of the records' bounds are bounds in this view too
    lower_bounds_hold: int  # and those of the landmarks and the topological ranks
    upper_bounds_hold: int  # if not, an upper bound holds only once its path is known to pass

    # The callbacks that answer a pair, as `methods` chose them. Each is NULL where it is not needed
    patched_bounds: Address  # stands in for `best_bounds`
    finish: Address  # stands in for `core_search`, and decides what to search
    core_search: Address  # skips the hubs
    shared_search: Address  # likewise, for a run of pairs that have one end in common
    whole_search: Address  # includes the hubs
    guide: Address  # steers `whole_search` by the labels
    tries_usual_path: int  # whether a filtered pair checks its unfiltered path before it searches

    # The filters, which only `filters` reads. All are NULL in a plain view
    unfiltered: Address  # the plain view
    list_arcs: Address  # the callback that fills a `Listing`
    passing_forward: Address  # a bit for each of the build's arcs. With it, edits come as replacements
    passing_backward: Address
    replaced_forward: Address  # `Replacements`
    replaced_backward: Address
    either_way: int  # whether the arcs of both directions count for each
    avoided: Address  # a table of the nodes that are left out altogether
    impassable: Address  # a bit for each node that may only be an end of a path
    deviation: Address  # one thread's byte for each node, which `walks.k_shortest` sets between its searches


view_at = struct_at(View)


class Adjacency(NamedTuple):
    """The arcs that one end of a search follows."""

    graph_view: Address  # numba keeps the name `view` for a method of arrays
    scratch: Address
    side: int  # `OUT` along the arcs, `IN` against them
    start: int  # the node at which this end starts
    goal: int  # the node that it is looking for, or `ANY_NODE`


@inline
def adjacency_in(view: View, scratch: Scratch, side: int, start: int, goal: int) -> Adjacency:
    return Adjacency(address_of_struct(view), address_of_struct(scratch), side, start, goal)


@inline
def view_of(adjacency: Adjacency) -> View:
    return view_at(adjacency.graph_view)


@inline
def scratch_of(adjacency: Adjacency) -> Scratch:
    return scratch_at(adjacency.scratch)


@inline
def _unfiltered_arcs(view: View, side: int) -> Arcs:
    graph = graph_at(view.graph)
    return arcs_at(graph.backward if side == IN else graph.forward)


@inline
def neighbours(adjacency: Adjacency, node: int, arcs_left: int) -> tuple[ArcList, int]:
    """A node's passing arcs, sorted; and what is left of a budget once the rejected arcs are paid for.

    The list is good until the next call. If the budget could not pay for reading all the node's arcs, the
    list is longer than what is left, so the search runs out of budget as it does at any long list.
    """
    view = view_of(adjacency)
    if is_filtered(view):
        return _filtered(adjacency, node, ANY_NODE, arcs_left)
    return arcs_of(graph_at(view.graph), _unfiltered_arcs(view, adjacency.side), node), arcs_left


@inline
def _filtered(adjacency: Adjacency, node: int, only: int, arcs_left: int) -> tuple[ArcList, int]:
    listing = listing_at(scratch_of(adjacency).listing)
    listing.graph_view, listing.side, listing.node = (
        adjacency.graph_view,
        adjacency.side,
        node,
    )
    listing.start, listing.goal, listing.only = adjacency.start, adjacency.goal, only
    listing.arcs_left = arcs_left
    call(view_of(adjacency).list_arcs, listing)
    return ArcList(listing.targets, listing.weights, listing.weight_width, listing.size), listing.arcs_left


@inline
def weight_to(adjacency: Adjacency, node: int, neighbour: int) -> int:
    """The weight of the passing arc from one node to another, or `INFINITY`. It reads no other arc."""
    view = view_of(adjacency)
    if is_filtered(view):
        arcs = _filtered(adjacency, node, neighbour, INFINITY)[0]
    else:
        arcs = arcs_of(graph_at(view.graph), _unfiltered_arcs(view, adjacency.side), node)
    arc = find_arc(arcs, 0, neighbour)
    return weight_of(arcs, arc) if arc < arcs.size and target_of(arcs, arc) == neighbour else INFINITY


@inline
def unfiltered_list(view: View, side: int, node: int) -> ArcList:
    """For costs and prefetching. It leaves the list that `neighbours` gave as it is."""
    return arcs_of(graph_at(view.graph), _unfiltered_arcs(view, side), node)


@inline
def degree_hint(view: View, side: int, node: int) -> int:
    """About how many arcs `neighbours` has to read."""
    against = unfiltered_list(view, opposite(side), node).size if view.either_way else 0
    return unfiltered_list(view, side, node).size + against


@inline
def built_arcs(view: View, side: int) -> Arcs:
    """Those of the last full build, where nearly every list is. Searches prefetch from them."""
    return stored_arcs(_unfiltered_arcs(view, side))


@inline
def is_filtered(view: View) -> bool:
    return view.list_arcs != NULL


@inline
def has_node(view: View, node: int) -> bool:
    """False for a node that is left out altogether, so that it is not even 0 from itself."""
    return not is_in_table(view.avoided, node)


@inline
def in_view_units(view: View, bound: int) -> int:
    """Of a bound from the records or the landmarks."""
    if view.unit_factor == 1:
        return bound
    return bound * view.unit_factor if bound < INFINITY // view.unit_factor else INFINITY


@inline
def opposite(side: int) -> int:
    return IN + OUT - side
