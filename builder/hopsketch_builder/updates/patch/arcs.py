"""A layer's lists of arcs, for the two graphs that a repair works on: G and G+ (see `repair`).

Only writers read those of G+. They are stored so that an edit need not go through all the earlier ones.
"""

from functools import cached_property

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.native.structs import Pinned
from hopsketch.storage import files
from hopsketch.storage.graph import Arcs
from hopsketch.storage.layers import Layer, ReleasedPatch
from hopsketch.storage.manifest import Manifest
from hopsketch.storage.overlay import Lists, edited_lists, pin_over, stack_lists
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Store, units_between
from hopsketch_builder.updates.read.edits import distinct, ends_of
from hopsketch_builder.updates.repair.steps import Changed, Directions
from hopsketch_builder.updates.resolve.delta import Delta
from hopsketch_builder.updates.resolve.units import in_units
from hopsketch_builder.write.layer import Sections

_DIRECTIONS = files.FORWARD, files.BACKWARD


class Overlay:
    """One graph with some arcs set, as the lists of their ends and those of the `absorbed` layers."""

    def __init__(
        self, store: Store, below: dict[str, Pinned[Arcs]], arcs: Integers, absorbed: list[Layer]
    ) -> None:
        """`below` is the graph until now, by the name that layers have for each direction."""
        assert store.graph
        self._below, self._lists = below, dict[str, Lists]()
        for side, (name, stored) in enumerate(below.items()):
            tails, heads = arcs[:, side], arcs[:, 1 - side]
            earlier = (layer.array(files.owners(name), np.uint32) for layer in absorbed)
            if len(owners := distinct(tails, *earlier)):
                graph, weights = store.graph.address, arcs[:, 2]
                self._lists[name] = edited_lists(graph, stored.address, tails, heads, weights, owners)

    @cached_property
    def directions(self) -> Directions:
        lists = self._lists
        arcs = [
            pin_over(below, lists[name]) if name in lists else below for name, below in self._below.items()
        ]
        return arcs[0], arcs[-1]

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for lists in self._lists.values() for array in lists)

    def sections(self) -> Sections:
        return {
            getattr(files, part)(name): array
            for name, lists in self._lists.items()
            for part, array in lists._asdict().items()
        }


def overlays(store: Store, delta: Delta, absorbed: list[Layer]) -> tuple[Changed, Overlay, Overlay]:
    """The arcs that change, G and G+. Raises `NeedsRebuild` if the index's files cannot hold the weights."""
    assert store.graph
    manifest, keys = store.manifest, delta.keys
    directions = _DIRECTIONS[: 1 + manifest.layout.directed]
    before, after = in_units(manifest, delta.before), in_units(manifest, delta.after)
    least = {
        files.least(name): stack_lists(
            store.built_arcs(name), store.layers, files.least(name), manifest.weight_width
        )
        for name in directions
    }
    earlier = _lightened_in_released_patch(store)
    ever = Overlay(store, least, earlier, [])
    graph = store.graph.replace(forward=ever.directions[0])
    is_lighter = (after < INFINITY) & (after < units_between(graph, *ends_of(keys)))
    parts = (before, before < INFINITY), (after, after < INFINITY), (after, is_lighter)
    changed = Changed(*(_arcs(manifest, keys[which], weights[which]) for weights, which in parts))
    now = Overlay(
        store, dict(zip(directions, store.arcs, strict=False)), _arcs(manifest, keys, after), absorbed
    )
    # Of two rows for one arc, the first counts.
    return changed, now, Overlay(store, least, np.concatenate([changed.lighter, earlier]), absorbed)


def _lightened_in_released_patch(store: Store) -> Integers:
    """Such a patch has no lists of G+, but the weights from which they follow."""
    if not (store.layers and isinstance(patch := store.layers[0], ReleasedPatch)):
        return np.empty((0, 3), np.int64)
    keys, built, least, _ = patch.ledger.T
    return _arcs(store.manifest, keys[least < built], least[least < built])


def _arcs(manifest: Manifest, keys: Integers, weights: Integers) -> Integers:
    """Rows of tail, head and weight. An undirected edge gives two."""
    count = len(keys)
    arcs = np.empty((count * (2 - manifest.layout.directed), 3), np.int64)
    arcs[:count, 0], arcs[:count, 1], arcs[:count, 2] = *ends_of(keys), weights
    if not manifest.layout.directed:
        arcs[count:] = arcs[:count, [1, 0, 2]]
    return arcs
