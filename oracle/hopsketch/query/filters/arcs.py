"""A node's arcs in a filtered view: the stored list, through one step for each filter that the view has.

Each step reads a sorted list and writes another into the thread's buffers, so a search's own loops never test
a filter. A step that has nothing to do for this node hands its list on as it is.
"""

import numpy as np

from hopsketch.malloc import reserved
from hopsketch.native.bits import lowest_bit
from hopsketch.native.jit import callback, inline, noinline
from hopsketch.native.memory import NULL, Address, Integers, as_i64, as_u8, as_u32, load64
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.query.node_table import is_in_table
from hopsketch.query.scratch import Listing, listing_at
from hopsketch.query.view import ANY_NODE, View, built_arcs, has_node, opposite, unfiltered_list, view_at
from hopsketch.storage.bit_sets import bit_at
from hopsketch.storage.graph import ArcList, arcs_of, find_arc, graph_at, target_of, weight_of
from hopsketch.storage.members import first_from
from hopsketch.storage.record import IN

REMOVED = 2**56 - 1  # in place of a weight: the most that `weight_of` reads
# A view's `deviation` leaves out the nodes `IN_ROOT`, and the arcs from the `SPUR` to those that are `TAKEN`.
IN_ROOT, SPUR, TAKEN = 1, 2, 4
_LISTS = 15  # that the steps may write for one node
_NO_END = 2**32  # above every node
_BITS_AT_ONCE = 56  # that one unaligned word holds, wherever in a byte they start
_OURS, _OURS_EVEN_IF_REMOVED, _LIGHTER = range(3)  # rules for a merge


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


Replaced = tuple[Pinned[Replacements] | None, Pinned[Replacements] | None]  # forward and backward


def pin_replacements(
    tails: Integers, heads: Integers, weights: Integers, directed: bool, below: Replaced
) -> Replaced:
    """From a list of edges. Of an edge that is listed twice, the first counts."""
    if not len(tails):
        return below
    sides = [(tails, heads, weights), (heads, tails, weights)]
    if not directed:
        both = np.stack([tails, heads], axis=1)
        sides = [(both.ravel(), both[:, ::-1].ravel(), weights.repeat(2))]
    pinned = []
    for (starts, ends, units), rest in zip(sides, below, strict=False):
        order = np.unique(starts << 32 | ends, return_index=True)[1]
        arcs = {"tails": starts[order].astype(np.uint32), "heads": ends[order].astype(np.uint32)}
        pinned.append(Pinned(Replacements, **arcs, weights=units[order], size=len(order), below=rest))
    return pinned[0], pinned[-1]


@callback
def list_arcs(address: Address) -> None:
    listing = listing_at(address)
    view, node, side, listing.used = view_at(listing.graph_view), listing.node, listing.side, 0
    if not has_node(view, node) or (node != listing.start and _is_impassable(view, node)):
        listing.size = 0
        return
    # Only the arcs to the nodes `first:end` are looked at: the one that is wanted, or those paid for.
    first, end = (0, _NO_END) if listing.only == ANY_NODE else (listing.only, listing.only + 1)
    along, against = _between(unfiltered_list(view, side, node), first, end), ArcList(NULL, NULL, 0, 0)
    if view.either_way:
        against = _between(unfiltered_list(view, opposite(side), node), first, end)
    is_whole, cost = along.size + against.size <= listing.arcs_left, along.size + against.size
    if not is_whole:
        cost = listing.arcs_left
        end = min(_end_after(along, cost >> view.either_way), _end_after(against, cost >> 1))
    arcs = _over_passing_edges(listing, view, side, along, first, end)
    if view.either_way:
        against = _over_passing_edges(listing, view, opposite(side), against, first, end)
        arcs = _merged(listing, arcs, against, _LIGHTER)
    arcs = _to_passing_nodes(listing, view, arcs)
    if view.deviation:
        arcs = _deviating(listing, view, arcs)
    listing.targets, listing.weights, listing.weight_width, listing.size = arcs
    listing.arcs_left -= max(cost - max(arcs.size, 0), 0)
    if not is_whole and arcs.size >= 0:
        listing.size = min(max(arcs.size, 1), cost + 1)
        listing.arcs_left = listing.size - 1


@inline
def _end_after(arcs: ArcList, count: int) -> int:
    """The node that the first arc after so many leads to."""
    return target_of(arcs, count) if count < arcs.size else _NO_END


@inline
def _is_impassable(view: View, node: int) -> bool:
    return view.impassable != NULL and bit_at(view.impassable, node) != 0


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


@noinline
def _over_passing_edges(
    listing: Listing, view: View, side: int, current: ArcList, first: int, end: int
) -> ArcList:
    """Of one direction's arcs to the nodes `first:end`, those that have an edge that passes."""
    graph, bits = graph_at(view.graph), view.passing_backward if side == IN else view.passing_forward
    if bits:
        built = built_arcs(view, side)
        arcs = _between(arcs_of(graph, built, listing.node), first, end)
        arcs = _with_bits_set(listing, arcs, bits, (arcs.targets - built.targets) >> 2)
    else:
        arcs = _between(current, first, end)
    if view.unit_factor > 1:
        arcs = _in_finer_unit(listing, arcs, view.unit_factor)
    address, replaced = (
        view.replaced_backward if side == IN else view.replaced_forward,
        ArcList(NULL, NULL, 8, 0),
    )
    while address:
        table = _replacements_at(address)
        low = first_from(table.tails, 0, table.size, listing.node)
        if low < table.size and as_u32(table.tails)[low] == listing.node:
            high = first_from(table.tails, low, table.size, listing.node + 1)
            own = _between(_part(ArcList(table.heads, table.weights, 8, table.size), low, high), first, end)
            replaced = _merged(listing, replaced, own, _OURS_EVEN_IF_REMOVED) if replaced.size else own
        address = table.below
    return _merged(listing, replaced, arcs, _OURS) if replaced.size else arcs


@inline
def _with_bits_set(listing: Listing, arcs: ArcList, bits: Address, first_bit: int) -> ArcList:
    """It steps from one set bit to the next, so a rejected arc costs next to nothing."""
    room = _room_for(listing, arcs.size, arcs.weight_width != 0)
    targets, weights, size = as_u32(room.targets), as_i64(room.weights), room.size
    for first in range(0, arcs.size if size == 0 else 0, _BITS_AT_ONCE):
        at = first_bit + first
        word = load64(bits + (at >> 3)) >> (at & 7) & (1 << min(arcs.size - first, _BITS_AT_ONCE)) - 1
        while word:
            arc, word = first + lowest_bit(word), word & word - 1
            targets[size] = target_of(arcs, arc)
            if room.weight_width:
                weights[size] = weight_of(arcs, arc)
            size += 1
    return _filled(listing, room, size)


@inline
def _in_finer_unit(listing: Listing, arcs: ArcList, factor: int) -> ArcList:
    room = _room_for(listing, arcs.size, True)
    for arc in range(arcs.size if room.size == 0 else 0):
        as_u32(room.targets)[arc], as_i64(room.weights)[arc] = (
            target_of(arcs, arc),
            factor * weight_of(arcs, arc),
        )
    return _filled(listing, room, arcs.size if room.size == 0 else -1)


@noinline
def _merged(listing: Listing, ours: ArcList, theirs: ArcList, rule: int) -> ArcList:
    """The arcs of two lists. `rule` says which weight counts where both have an arc."""
    room = _room_for(listing, ours.size + theirs.size if min(ours.size, theirs.size) >= 0 else -1, True)
    if room.size < 0:
        return room
    targets, weights, size, our, their = as_u32(room.targets), as_i64(room.weights), 0, 0, 0
    while our < ours.size or their < theirs.size:
        one = target_of(ours, our) if our < ours.size else _NO_END
        other = target_of(theirs, their) if their < theirs.size else _NO_END
        weight = weight_of(ours, our) if one <= other else weight_of(theirs, their)
        if rule == _LIGHTER and one == other:
            weight = min(weight, weight_of(theirs, their))
        targets[size], weights[size] = min(one, other), weight
        size += (weight != REMOVED) | (rule == _OURS_EVEN_IF_REMOVED)
        our, their = our + (one <= other), their + (other <= one)
    return _filled(listing, room, size)


@inline
def _to_passing_nodes(listing: Listing, view: View, arcs: ArcList) -> ArcList:
    """A search that has no one goal may reach an impassable node, which then has no arcs."""
    graph, avoided, goal = graph_at(view.graph), view.avoided, listing.goal
    impassable = view.impassable if goal != ANY_NODE else NULL
    if not (avoided or impassable):
        return arcs
    room = _room_for(listing, arcs.size, graph.weight_width != 0)
    targets, weights, size, last = as_u32(room.targets), as_i64(room.weights), room.size, graph.nodes - 1
    for arc in range(arcs.size if size == 0 else 0):
        node = targets[size] = target_of(arcs, arc)
        if room.weight_width:
            weights[size] = weight_of(arcs, arc)
        is_closed = impassable != NULL and bit_at(impassable, min(node, last)) > (node == goal)
        size += not (is_closed | is_in_table(avoided, node))
    return _filled(listing, room, size)


@inline
def _deviating(listing: Listing, view: View, arcs: ArcList) -> ArcList:
    graph, marks = graph_at(view.graph), as_u8(view.deviation)
    own_end, other_end = (TAKEN, SPUR) if listing.side == IN else (SPUR, TAKEN)
    closed = IN_ROOT | (other_end if marks[listing.node] & own_end else 0)
    room = _room_for(listing, arcs.size, graph.weight_width != 0)
    targets, weights, size, last = as_u32(room.targets), as_i64(room.weights), room.size, graph.nodes - 1
    for arc in range(arcs.size if size == 0 else 0):
        node = targets[size] = target_of(arcs, arc)
        if room.weight_width:
            weights[size] = weight_of(arcs, arc)
        size += marks[min(node, last)] & closed == 0
    return _filled(listing, room, size)
