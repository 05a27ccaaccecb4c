"""The nodes that a path may not pass through, by their tags and degrees. They may still be its ends."""

import numpy as np

from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import Address, Integers, start_of
from hopsketch.storage.bit_sets import Bits, no_bits, set_bit
from hopsketch.storage.graph import degree_of, graph_at
from hopsketch.storage.store import Store, damaged
from hopsketch.storage.tag_table import first_cursor, has_next, next_member


def impassable_nodes(
    store: Store, avoid_tags: tuple[str, ...], through_tags: tuple[str, ...], max_degree: int | None
) -> tuple[Bits, list[str]]:
    """A bit for each node, and those of the tags that no node has."""
    assert store.graph
    nodes, unknown = store.manifest.nodes, []

    def with_any(tags: tuple[str, ...]) -> Bits:
        bits = no_bits(nodes)
        for tag in tags:
            members, missing = store.tags.select([tag])
            unknown.extend(missing)
            if not _mark_members(members.selection, nodes, bits):
                raise damaged()
        return bits

    bits = with_any(avoid_tags)
    if through_tags:
        bits |= np.invert(with_any(through_tags))
    if max_degree is not None:
        _mark_degrees_above(store.graph.address, max_degree, bits)
    return bits, list(dict.fromkeys(unknown))


@lean_kernel
def _mark_members(selection: Integers, nodes: int, bits: Bits) -> bool:
    """False if the tags name a node that the graph lacks."""
    cursor = first_cursor(start_of(selection))
    while has_next(cursor):
        node, cursor = next_member(start_of(selection), cursor)
        if node >= nodes:
            return False
        if node >= 0:
            set_bit(start_of(bits), node, 1)
    return True


@lean_kernel
def _mark_degrees_above(address: Address, most: int, bits: Bits) -> None:
    graph = graph_at(address)
    for node in range(graph.nodes):
        set_bit(start_of(bits), node, int(degree_of(graph, node) > most))
