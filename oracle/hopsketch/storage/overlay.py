"""Lay lists of arcs over those of a stored graph: how its edges change without rewriting it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import kernel
from hopsketch.native.memory import Address, Integers, start_of, store64
from hopsketch.native.structs import Pinned
from hopsketch.storage import files
from hopsketch.storage.graph import Arcs, arcs_at, arcs_of, graph_at, target_of, weight_of
from hopsketch.storage.layers import Layer
from hopsketch.storage.members import pin_members
from hopsketch.storage.record import INFINITY, PADDING


class Lists(NamedTuple):
    """Some nodes' arcs, in the form of the graph's own files."""

    owners: NDArray[np.uint32]  # in rising order
    offsets: Integers
    targets: NDArray[np.uint32]
    weights: NDArray[np.uint8]  # padded


def pin_over(below: Pinned[Arcs] | None, lists: Lists) -> Pinned[Arcs]:
    return Pinned(
        Arcs,
        offsets=lists.offsets,
        targets=lists.targets,
        weights=lists.weights,
        lists=len(lists.owners),
        size=len(lists.targets),
        below=below,
        owners=pin_members(lists.owners),
    )


def stack_lists(built: Pinned[Arcs], layers: list[Layer], direction: str, weight_width: int) -> Pinned[Arcs]:
    """The build's arcs, under the lists that the layers have for this direction."""
    for layer in layers:
        if files.owners(direction) in layer.stated:
            built = layer.derived(_pin_lists, direction, weight_width).replace(below=built)
    return built


def _pin_lists(layer: Layer, direction: str, weight_width: int) -> Pinned[Arcs]:
    owners, targets = (layer.array(name(direction), np.uint32) for name in (files.owners, files.targets))
    offsets = layer.array(files.offsets(direction), np.int64, len(owners) + 1)
    weights = layer.array(files.weights(direction), np.uint8, len(targets) * weight_width + PADDING)
    return pin_over(None, Lists(owners, offsets, targets, weights))


def edited_lists(
    graph: Address,
    arcs: Address,
    tails: Integers,
    heads: Integers,
    weights: Integers,
    owners: Integers | None = None,
) -> Lists:
    """The lists of `tails`, or of `owners` that include them, with these arcs set. `INFINITY` is no arc."""
    keys, first = np.unique(tails << 32 | heads, return_index=True)
    nodes = (np.unique(tails) if owners is None else owners).astype(np.uint32)
    return Lists(nodes, *_merge(graph, arcs, nodes, np.append(keys, 2**63 - 1), weights[first]))


@kernel
def _merge(
    address: Address, arcs: Address, owners: NDArray[np.uint32], keys: Integers, changed: Integers
) -> tuple[Any, Any, Any]:
    """`keys` are sorted, and end with one that no arc has."""
    graph, room = graph_at(address), len(changed)
    for owner in owners:
        room += max(arcs_of(graph, arcs_at(arcs), owner).size, 0)
    offsets, targets = np.empty(len(owners) + 1, np.int64), np.empty(room, np.uint32)
    weights = np.empty(room * graph.weight_width + PADDING, np.uint8)
    offsets[0] = count = edit = 0
    for number, owner in enumerate(owners):
        own, arc, above = arcs_of(graph, arcs_at(arcs), owner), 0, np.int64(owner) << 32
        while arc < own.size or keys[edit] >> 32 == owner:
            stored = above | target_of(own, arc) if arc < own.size else keys[-1]
            if edit < len(changed) and keys[edit] <= stored:
                key, weight, edit = keys[edit], changed[edit], edit + 1
            else:
                key, weight = stored, weight_of(own, arc)
            arc += key == stored
            if weight < INFINITY:
                store64(start_of(weights) + count * graph.weight_width, weight)
                targets[count], count = key & 0xFFFFFFFF, count + 1
        offsets[number + 1] = count
    store64(start_of(weights) + count * graph.weight_width, 0)
    return offsets, targets[:count], weights[: count * graph.weight_width + PADDING]
