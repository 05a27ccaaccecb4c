"""A node's arcs in a filtered view: the stored list, through one step for each filter that the view has.

Each step reads a sorted list and writes another into the thread's buffers, so a search's own loops never test
a filter. A step that has nothing to do for this node hands its list on as it is.
"""

import numpy as np

from hopsketch.malloc import reserved
from hopsketch.native.jit import callback, inline, noinline
from hopsketch.native.memory import NULL, Address, Integers, as_i64, as_u32
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.query.node_table import is_in_table
from hopsketch.query.scratch import Listing, listing_at
from hopsketch.query.view import ANY_NODE, View, has_node, unfiltered_list, view_at
from hopsketch.storage.graph import ArcList, find_arc, graph_at, target_of, weight_of
from hopsketch.storage.members import first_from
from hopsketch.storage.record import IN

REMOVED = 2**56 - 1  # in place of a weight: the most that `weight_of` reads
_LISTS = 12  # that the steps may write for one node
_NO_END = 2**32  # above every node


class Replacements(Struct):
    """Other weights for some arcs of one direction, in order of tail and then head."""

    tails: Address
    heads: Address
    weights: Address  # 64 bits each; `REMOVED` takes the arc out
    size: int
    below: Address  # more replacements, over which these win


_replacements_at = struct_at(Replacements)


def pin_listing(nodes: int) -> Pinned[Listing]:
    capacity = _LISTS * (nodes + 1)
    return Pinned(
        Listing, target_buffer=reserved(capacity // 2), weight_buffer=reserved(capacity), capacity=capacity
    )


def pin_replacements(
    tails: Integers, heads: Integers, weights: Integers, directed: bool
) -> list[Pinned[Replacements]]:
    """For both directions, from a list of edges. Of an edge that is listed twice, the first counts."""
    sides = [(tails, heads, weights), (heads, tails, weights)]
    if not directed:
        both = np.stack([tails, heads], axis=1)
        sides = [(both.ravel(), both[:, ::-1].ravel(), weights.repeat(2))]
    pinned = []
    for starts, ends, units in sides:
        order = np.unique(starts << 32 | ends, return_index=True)[1]
        arcs = {"tails": starts[order].astype(np.uint32), "heads": ends[order].astype(np.uint32)}
        pinned.append(Pinned(Replacements, **arcs, weights=units[order], size=len(order)))
    return [pinned[0], pinned[-1]]


@callback
def list_arcs(address: Address) -> None:
    listing = listing_at(address)
    view, listing.used = view_at(listing.graph_view), 0
    if not has_node(view, listing.node):
        listing.size = 0
        return
    # Only the arcs to the nodes `first:end` are looked at: the one that is wanted, or those paid for.
    first, end = (0, _NO_END) if listing.only == ANY_NODE else (listing.only, listing.only + 1)
    arcs = _between(unfiltered_list(view, listing.side, listing.node), first, end)
    is_whole, cost = arcs.size <= listing.arcs_left, min(arcs.size, listing.arcs_left)
    if not is_whole:
        end, arcs = target_of(arcs, cost), _part(arcs, 0, cost)
    arcs = _with_replacements(listing, view, listing.side, arcs, first, end)
    arcs = _to_passing_nodes(listing, view, arcs)
    listing.targets, listing.weights, listing.weight_width, listing.size = arcs
    listing.arcs_left -= cost - arcs.size
    if not is_whole and arcs.size >= 0:
        listing.size = max(arcs.size, 1)
        listing.arcs_left = listing.size - 1


@inline
def _part(arcs: ArcList, first: int, end: int) -> ArcList:
    width = arcs.weight_width
    return ArcList(arcs.targets + 4 * first, arcs.weights + width * first, width, end - first)


@inline
def _between(arcs: ArcList, first: int, end: int) -> ArcList:
    """The arcs that lead to the nodes `first:end`."""
    if end == _NO_END or arcs.size < 0:
        return arcs
    low = find_arc(arcs, 0, first)
    return _part(arcs, low, find_arc(arcs, low, end))


@inline
def _room_for(listing: Listing, size: int, has_weights: bool) -> ArcList:
    """An empty list in the buffers. Its size is -1 if there is no such room, which takes a damaged graph."""
    used, fits = listing.used, 0 <= size < listing.capacity - listing.used
    return ArcList(
        listing.target_buffer + 4 * used, listing.weight_buffer + 8 * used, 8 * has_weights, fits - 1
    )


@inline
def _filled(listing: Listing, room: ArcList, size: int) -> ArcList:
    listing.used += max(size, 0)
    return _part(room, 0, size)


@inline
def _with_replacements(
    listing: Listing, view: View, side: int, arcs: ArcList, first: int, end: int
) -> ArcList:
    address = view.replaced_backward if side == IN else view.replaced_forward
    replaced = ArcList(NULL, NULL, 8, 0)
    while address:
        table = _replacements_at(address)
        low = first_from(table.tails, 0, table.size, listing.node)
        if low < table.size and as_u32(table.tails)[low] == listing.node:
            high = first_from(table.tails, low, table.size, listing.node + 1)
            own = _between(_part(ArcList(table.heads, table.weights, 8, table.size), low, high), first, end)
            replaced = _merged(listing, replaced, own, REMOVED + 1) if replaced.size else own
        address = table.below
    return _merged(listing, replaced, arcs, REMOVED) if replaced.size else arcs


@noinline
def _merged(listing: Listing, ours: ArcList, theirs: ArcList, too_heavy: int) -> ArcList:
    """The arcs of two lists that weigh less than `too_heavy`. Where both have an arc, `ours` counts."""
    room = _room_for(listing, ours.size + theirs.size if min(ours.size, theirs.size) >= 0 else -1, True)
    if room.size < 0:
        return room
    targets, weights, size, our, their = as_u32(room.targets), as_i64(room.weights), 0, 0, 0
    while our < ours.size or their < theirs.size:
        one = target_of(ours, our) if our < ours.size else _NO_END
        other = target_of(theirs, their) if their < theirs.size else _NO_END
        weight = weight_of(ours, our) if one <= other else weight_of(theirs, their)
        targets[size], weights[size] = min(one, other), weight
        size, our, their = size + (weight < too_heavy), our + (one <= other), their + (other <= one)
    return _filled(listing, room, size)


@inline
def _to_passing_nodes(listing: Listing, view: View, arcs: ArcList) -> ArcList:
    if not view.avoided:
        return arcs
    graph = graph_at(view.graph)
    room = _room_for(listing, arcs.size, graph.weight_width != 0)
    targets, weights, size, avoided = as_u32(room.targets), as_i64(room.weights), room.size, view.avoided
    for arc in range(arcs.size if size == 0 else 0):
        node = targets[size] = target_of(arcs, arc)
        if room.weight_width:
            weights[size] = weight_of(arcs, arc)
        size += not is_in_table(avoided, node)
    return _filled(listing, room, size)
