"""The nodes that a path may not pass through, by their tags and degrees. They may still be its ends."""

from typing import Any, NamedTuple

import numpy as np

from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import Address, Integers, start_of
from hopsketch.query.filters.cache import FilterCache
from hopsketch.storage import files
from hopsketch.storage.bit_sets import Bits, no_bits, set_bit
from hopsketch.storage.graph import degree_of, graph_at
from hopsketch.storage.layers import newest_with
from hopsketch.storage.store import Store, damaged
from hopsketch.storage.tag_table import first_cursor, has_next, next_member
from hopsketch.storage.tags import TAG_NAMES


class _Marked(NamedTuple):
    """Some nodes of one version. Later ones may have more nodes, which are not marked."""

    bits: Bits
    unknown: tuple[str, ...] = ()  # tags that no node has
    characters: int = 0  # of all the tags, which the cache keeps as a key

    @property
    def size(self) -> int:
        return self.bits.nbytes + 4 * self.characters

    def for_nodes(self, nodes: int) -> Bits:
        bits = no_bits(nodes)
        bits[: len(self.bits)] = self.bits[: len(bits)]
        return bits


def impassable_nodes(
    store: Store,
    avoid_tags: tuple[str, ...],
    through_tags: tuple[str, ...],
    max_degree: int | None,
    of_build: FilterCache[Any],
) -> tuple[Bits, list[str]]:
    """A bit for each node, and those of the tags that no node has.

    `of_build` is shared by all versions of the build, so a key names all that its value depends on.
    """
    nodes, unknown = store.manifest.nodes, list[str]()
    table = layer.folder.name if (layer := newest_with(store.layers, TAG_NAMES)) else None

    def with_any(tags: tuple[str, ...]) -> Bits:
        marked: _Marked = of_build.get_or_make(("tags", tags, table), lambda: _tagged(store, tags))
        unknown.extend(marked.unknown)
        return marked.for_nodes(nodes)

    bits = with_any(avoid_tags) if avoid_tags else no_bits(nodes)
    if through_tags:
        bits |= np.invert(with_any(through_tags))
    if max_degree is not None:
        built = of_build.get_or_make(("degree", max_degree), lambda: _busy_in_build(store, max_degree))
        bits |= _with_edited_degrees(store, built.for_nodes(nodes), max_degree)
    return bits, list(dict.fromkeys(unknown))


def _tagged(store: Store, tags: tuple[str, ...]) -> _Marked:
    bits, unknown = no_bits(store.manifest.nodes), []
    for tag in tags:
        members, missing = store.tags.select([tag])
        unknown += missing
        if not _mark_members(members.selection, store.manifest.nodes, bits):
            raise damaged()
    return _Marked(bits, tuple(unknown), sum(map(len, tags)))


def _busy_in_build(store: Store, most: int) -> _Marked:
    assert store.graph
    forward = store.built_arcs(files.FORWARD)
    backward = store.built_arcs(files.BACKWARD) if store.manifest.layout.directed else forward
    graph = store.graph.replace(nodes=store.built_nodes, forward=forward, backward=backward)
    _mark_degrees_above(graph.address, most, bits := no_bits(store.built_nodes))
    return _Marked(bits)


def _with_edited_degrees(store: Store, bits: Bits, most: int) -> Bits:
    for layer in store.layers:
        for direction in (files.FORWARD, files.BACKWARD):
            if len(nodes := layer.array(files.owners(direction), np.uint32).astype(np.int64)):
                is_busy, masks = store.degrees(nodes) > most, (1 << (nodes & 7)).astype(np.uint8)
                np.bitwise_and.at(bits, nodes >> 3, ~masks)
                np.bitwise_or.at(bits, nodes[is_busy] >> 3, masks[is_busy])
    return bits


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
