"""The edges that differ from the build's, and the two graphs that they make: G and G+ (see `repair`)."""

from typing import NamedTuple

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.storage import files
from hopsketch.storage.manifest import Manifest
from hopsketch.storage.overlay import Lists, edited_lists, pin_over
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Store, damaged
from hopsketch_builder.updates.errors import NeedsRebuild
from hopsketch_builder.updates.read.edits import ends_of
from hopsketch_builder.updates.repair.steps import Changed, Directions
from hopsketch_builder.updates.resolve.delta import Delta
from hopsketch_builder.updates.resolve.units import in_units

KEY, BUILT, LEAST, NOW = range(4)  # a row: an edge, and its weight in the build, in G+ and in G


class Ledger(NamedTuple):
    store: Store
    rows: Integers  # by rising key
    changed: Changed  # by the latest edits

    @classmethod
    def after(cls, store: Store, delta: Delta) -> "Ledger":
        """Raises `NeedsRebuild` if the index's files cannot hold the new weights."""
        manifest, earlier = store.manifest, _stored_rows(store)
        if manifest.build_format == 1:
            raise NeedsRebuild("format version 1 has no patches")
        if manifest.parameters.get("cluster"):  # a repair needs labels that name no hub of a lower rank
            raise NeedsRebuild("the labels of a cluster build take no patches")
        before, after = in_units(manifest, delta.before), in_units(manifest, delta.after)
        fresh = np.stack([delta.keys, before, before, before], axis=1)
        rows = np.concatenate([earlier, fresh])
        rows = rows[np.unique(rows[:, KEY], return_index=True)[1]]
        at = np.searchsorted(rows[:, KEY], delta.keys)
        is_lighter = after < rows[at, LEAST]
        rows[at, NOW], rows[at, LEAST] = after, np.minimum(after, rows[at, LEAST])
        rows = rows[(rows[:, NOW] != rows[:, BUILT]) | (rows[:, LEAST] != rows[:, BUILT])]
        parts = (before, before < INFINITY), (after, after < INFINITY), (after, is_lighter)
        arcs = (_arcs(manifest, delta.keys[which], weights[which]) for weights, which in parts)
        return cls(store, rows, Changed(*arcs))

    @property
    def has_additions(self) -> bool:
        return bool((self.rows[:, LEAST] < self.rows[:, BUILT]).any())

    def lists(self, weights: int) -> dict[str, Lists]:
        """For each direction, the lists that differ from the build's, with the weights `NOW` or `LEAST`."""
        store, rows = self.store, self.rows[self.rows[:, weights] != self.rows[:, BUILT]]
        assert store.graph
        tails, heads, units = _arcs(store.manifest, rows[:, KEY], rows[:, weights]).T
        ends = {files.FORWARD: (tails, heads), files.BACKWARD: (heads, tails)}
        built = {name: store.built_arcs(name) for name in list(ends)[: 1 + store.manifest.layout.directed]}
        return {
            name: edited_lists(store.graph.address, arcs.address, *ends[name], units)
            for name, arcs in built.items()
        }

    def pinned(self, lists: dict[str, Lists]) -> Directions:
        arcs = [pin_over(self.store.built_arcs(name), own) for name, own in lists.items()]
        return arcs[0], arcs[-1]


def _stored_rows(store: Store) -> Integers:
    cells = store.patch.array(files.EDITS, np.int64) if store.patch else np.empty(0, np.int64)
    if len(cells) % 4:
        raise damaged()
    return cells.reshape(-1, 4)


def _arcs(manifest: Manifest, keys: Integers, weights: Integers) -> Integers:
    """Rows of tail, head and weight. An undirected edge gives two."""
    arcs = np.stack([*ends_of(keys), weights], axis=1)
    return np.ascontiguousarray(
        arcs if manifest.layout.directed else np.concatenate([arcs, arcs[:, [1, 0, 2]]])
    )
