"""From the edges that pass to the arcs that a search sees.

The build's arcs get a bit each, which says whether any of their parallel edges passes. Where that is not the
lightest, the arc also gets a replacement weight. That takes one pass over all edges, and holds for as long as
the build does. Pending edits are laid over it as more replacements, so they cost only what they changed.
"""

from typing import NamedTuple

import numpy as np

from hopsketch.native.jit import inline, kernel, lean_kernel
from hopsketch.native.memory import Address, Integers, as_i64, as_u32, start_of
from hopsketch.native.structs import Pinned
from hopsketch.query.filters import rows
from hopsketch.query.filters.arcs import Replaced, pin_replacements
from hopsketch.query.filters.rows import Floats, Unknown
from hopsketch.query.filters.units import Unit, in_units
from hopsketch.storage import files
from hopsketch.storage.bit_sets import CHUNK, Bits, bit_at, no_bits, put_bits, set_bit
from hopsketch.storage.edge_table import EdgeTable, Table, is_chosen, is_closed
from hopsketch.storage.graph import Arcs, arcs_at
from hopsketch.storage.store import Store, damaged
from hopsketch_client.where import Where


class BuiltEdges(NamedTuple):
    """What one `where` leaves of a build."""

    arcs: list[Bits]  # for each direction
    rows: Bits | None
    heavier: Replaced
    unknown: Unknown
    size: int  # in bytes


def built_edges(store: Store, where: Where, unit: Unit) -> BuiltEdges:
    manifest, unknown = store.manifest, rows.all_values(where)
    directions = (files.FORWARD, files.BACKWARD)[: 1 + manifest.layout.directed]
    stored = [store.built_arcs(direction) for direction in directions]
    bits, cells = (
        [no_bits(len(arcs.array("targets"))) for arcs in stored],
        rows.cells_of(where, manifest.edge_columns or []),
    )
    size = sum(one.nbytes for one in bits)
    if not store.edge_table:
        for arcs, passing in zip(stored, bits, strict=True):
            for first in range(0, len(arcs.array("targets")), CHUNK):
                weights = _chunk_of_weights(store, arcs, first)
                flags, unknown = rows.passing_numbers(where.tests[0], weights, unknown)
                put_bits(passing, first, flags)
        return BuiltEdges(bits, None, (None, None), unknown, size)
    table = store.edge_table.tables[0]
    passing, unknown = rows.passing_rows(table, where, cells, unknown)
    addresses = stored[0].address, stored[-1].address
    is_sound, heavier = _mark_arcs(table, passing, addresses, (bits[0], bits[-1]), manifest.weighted)
    if not is_sound:
        raise damaged()
    keys, units = table.keys[heavier], in_units(table.weights(heavier), unit, manifest.nodes)
    replaced = pin_replacements(*ends_of(keys >> 1), units, manifest.layout.directed, (None, None))
    return BuiltEdges(bits, passing, replaced, unknown, size + passing.nbytes + 32 * len(heavier))


def _chunk_of_weights(store: Store, arcs: Pinned[Arcs], first: int) -> Floats:
    count, width = min(CHUNK, len(arcs.array("targets")) - first), store.manifest.weight_width
    if not width:
        return np.ones(count)
    units = arcs.array("weights")[first * width : (first + count) * width].view(f"<u{width}")
    return np.asarray(units / 10.0**store.manifest.layout.decimals)


def ends_of(pairs: Integers) -> tuple[Integers, Integers]:
    """Of pairs as a table of edges orders them: `tail << 31 | head`."""
    return pairs >> 31, pairs & 0x7FFFFFFF


def edited_pairs(store: Store) -> Integers:
    """Those whose edges differ from the build's, if only in a column."""
    keys = np.concatenate([layer.edited for layer in store.layers])
    tables = store.edge_table.tables[1:] if store.edge_table else []
    pairs = np.concatenate([keys >> 32 << 31 | keys & 0x7FFFFFFF, *(one.keys >> 1 for one in tables)])
    pairs.sort()  # `np.unique` hashes, which is ten times slower
    return np.asarray(pairs[np.diff(pairs, prepend=-1) != 0], np.int64)


def stored_weights(store: Store, pairs: Integers) -> Floats:
    """Of the lightest edge of each pair, whatever the filter, or infinity."""
    ends = ends_of(pairs)
    if len(pairs) and (pairs.min() < 0 or max(nodes.max() for nodes in ends) >= store.manifest.nodes):
        raise damaged()
    return store.weights_between(*ends)


def lightest_weights(store: Store, table: EdgeTable, pairs: Integers) -> Floats:
    """For each pair, the weight of its lightest edge that the table's filter passes, or infinity."""
    weights, has_edge = np.full(len(pairs), np.inf), np.isfinite(stored_weights(store, pairs))
    for stored, choice in zip(table.tables[::-1], table.choices[::-1], strict=True):
        here = np.flatnonzero(has_edge)
        first, end = (
            stored.keys.searchsorted(pairs[here] << 1),
            stored.keys.searchsorted(pairs[here] + 1 << 1),
        )
        has_edge[here[first < end]] = False  # the rows of a pair are all in one table
        _skip_rejected(first, end, choice.address)
        weights[here[first < end]] = stored.weights(first[first < end])
    if has_edge.any():
        raise damaged()
    return weights


@lean_kernel
def _skip_rejected(firsts: Integers, ends: Integers, choice: Address) -> None:
    for at in range(len(firsts)):
        while firsts[at] < ends[at] and not is_chosen(choice, firsts[at]):
            firsts[at] += 1


@kernel
def _mark_arcs(
    table: Table, passing: Bits, arcs: tuple[Address, Address], bits: tuple[Bits, Bits], is_weighted: bool
) -> tuple[bool, Integers]:
    """Set the bit of each arc that has a passing row.

    Gives whether the table fits the graph, and each row that passes where a lighter one of its pair does not.

    Invariant: rows come in order of tail and head, so every list's arcs come up in their own order, and
    `taken` counts those of each backward list. In an undirected graph the lower node is the tail, so the arcs
    to lower nodes are all taken before a node's own rows begin.
    """
    forward, backward, keys = arcs_at(arcs[0]), arcs_at(arcs[1]), table.keys
    taken, heavier = (
        np.zeros(forward.lists, np.uint32),
        np.empty(len(keys) // 2 if is_weighted else 0, np.int64),
    )
    row, count, last_tail, position = 0, 0, -1, 0
    while row < len(keys):
        pair, first, chosen = keys[row] >> 1, row, -1
        while row < len(keys) and keys[row] >> 1 == pair:
            chosen = row if chosen < 0 and bit_at(start_of(passing), row) else chosen
            row += 1
        if is_closed(table, first):  # and so are the others, which come after it
            continue
        chosen = -1 if chosen > first and is_closed(table, chosen) else chosen
        tail, head = pair >> 31, pair & 0x7FFFFFFF
        if not (0 <= tail < forward.lists and head < forward.lists):
            return False, heavier[:0]
        if tail != last_tail:
            last_tail, position = (
                tail,
                as_i64(forward.offsets)[tail] + (taken[tail] if arcs[0] == arcs[1] else 0),
            )
        opposite = as_i64(backward.offsets)[head] + taken[head]
        if not (_leads_to(forward, position, head) and 0 <= opposite < backward.size):
            return False, heavier[:0]
        set_bit(start_of(bits[0]), position, int(chosen >= 0))
        set_bit(start_of(bits[1]), opposite, int(chosen >= 0))
        position, taken[head] = position + 1, taken[head] + 1
        if is_weighted and chosen > first:
            heavier[count], count = chosen, count + 1
    return True, heavier[:count]


@inline
def _leads_to(arcs: Arcs, position: int, node: int) -> bool:
    return 0 <= position < arcs.size and as_u32(arcs.targets)[position] == node
