"""Write a layer: what some edits change, together with what the newest layers hold that it *absorbs*.

A merge is the same with no edits. `merging` decides how many layers to absorb.
"""

import contextlib
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from hopsketch.storage import files
from hopsketch.storage.manifest import FORMAT_VERSION, LabelState, Manifest, Patch
from hopsketch.storage.publish import Draft, seal
from hopsketch.storage.store import Store
from hopsketch_builder.updates.errors import TOO_LARGE, TOO_WORN, NeedsRebuild
from hopsketch_builder.updates.patch.arcs import overlays
from hopsketch_builder.updates.patch.components import equal_ranks, join_sections
from hopsketch_builder.updates.patch.limits import Limits, bearable_loss, fullness
from hopsketch_builder.updates.patch.mending import lost_share, repaired
from hopsketch_builder.updates.patch.records import record_sections
from hopsketch_builder.updates.patch.tables import table_sections
from hopsketch_builder.updates.read.edits import distinct
from hopsketch_builder.updates.resolve.delta import Delta
from hopsketch_builder.updates.resolve.units import longest_after
from hopsketch_builder.write.cells import NULL
from hopsketch_builder.write.layer import write_layer

UNREPAIRABLE = "it has weights of zero, and labels of format version 2, which cannot follow edits then"


def open_for_edits(
    index: Path, manifest: Manifest, previous: Store | None = None, *, verify: bool = False
) -> Store:
    """To `verify` is to check the layers, from which new ones copy."""
    store = Store(index / manifest.folder, manifest, previous=previous, finds_forgotten=True)
    if verify:
        store.verify_layers()
    return store


def write_best_patch(
    draft: Draft, store: Store, delta: Delta, absorbs: int, since: str, limits: Limits
) -> Manifest:
    """With records that give as much as they can."""
    for records in map(LabelState, range(store.manifest.label_state, limits.worst)):
        with contextlib.suppress(NeedsRebuild):
            return write_patch(draft, store, delta, absorbs, since, records)
    return write_patch(draft, store, delta, absorbs, since, limits.worst, limits.wear)


def write_patch(
    draft: Draft,
    store: Store,
    delta: Delta,
    absorbs: int,
    since: str,
    records: LabelState,
    most_wear: float = math.inf,
) -> Manifest:
    """Fill and seal the draft, or raise `NeedsRebuild`. With `OUTDATED` records, any size will do."""
    assert records >= store.manifest.label_state
    manifest, earlier = store.manifest, store.manifest.patch
    _require_patchable(manifest)
    kept = len(store.layers) - absorbs
    absorbed, is_repaired = store.layers[kept:], records != LabelState.OUTDATED
    changed, now, ever = overlays(store, delta, absorbed)
    least_weight = int(changed.new[:, 2].min(initial=manifest.layout.least_weight))
    after = replace(
        manifest,
        id=draft.id,
        format_version=FORMAT_VERSION,
        longest_path=longest_after(manifest, delta.before, delta.after),
        nodes=(nodes := manifest.nodes + len(delta.new_names)),
        edges=manifest.edges + int(np.isfinite(delta.after).sum() - np.isfinite(delta.before).sum()),
        hubs=nodes if manifest.hubs == manifest.nodes else manifest.hubs,
        layout=replace(manifest.layout, least_weight=least_weight),
        node_names=manifest.node_names or any(row[0] != NULL for row in delta.node_rows.values()),
    )
    if records == LabelState.CURRENT and after.has_unrepairable_labels:
        raise NeedsRebuild(UNREPAIRABLE)
    edits = (earlier.edits if earlier else 0) + delta.size
    tables, tags = table_sections(store, delta, absorbed)
    size = sum(layer.bytes for layer in store.layers[:kept]) + now.bytes + ever.bytes
    size += sum(array.nbytes for array in tables.values())

    def require_room(size: int) -> None:
        if is_repaired and not delta.is_empty and fullness(manifest, edits, size) > 1:
            raise NeedsRebuild(TOO_LARGE)

    require_room(size)
    repair = repaired(store, len(delta.new_names), changed, now, ever, records)
    lost = lost_share(store, repair, changed) if records == LabelState.CURRENT else 0.0
    if lost > most_wear * bearable_loss(manifest):
        raise NeedsRebuild(TOO_WORN)
    listed, found = repair.survey(
        distinct(changed.new[:0, 0], *(one.array(files.NODES, np.uint32) for one in absorbed))
    )
    if not kept:  # so no older layer has a record that would show again
        differs = found["differs"] > 0 if is_repaired else listed >= store.built_nodes
        listed, found = listed[differs], found[differs]
    beside_each = 80 + 4 * manifest.landmark_columns
    require_room(size + int(found["size"].sum() + found["lower_size"].sum()) + beside_each * len(found))
    added = sum(len(layer.array(shard.added, np.int64)) for layer in absorbed for shard in layer.shards)
    headers = repair.headers(changed.new[:, 0]), repair.headers(changed.new[:, 1])
    sections = record_sections(store, listed, found, delta.new_names, manifest.nodes - added)
    sections |= now.sections() | (ever.sections() if is_repaired else {}) | tables
    file = write_layer(draft.folder, sections | join_sections(store.layers, absorbed, *headers))
    seal(draft.folder)
    layers = dict(list(earlier.layers.items())[:kept] if earlier else ()) | {draft.folder.name: file}
    patch = Patch(
        manifest.build_id,
        store.built_nodes,
        (earlier or manifest).edges,
        edits,
        earlier.since if earlier else since,
        records,
        bool(len(changed.lighter) or (earlier and earlier.has_additions)),
        *equal_ranks(earlier, *headers),
        files={},
        layers=layers,
        forgotten=len(tables.get(files.FORGOTTEN, store.forgotten)),
        lost_share=lost,
    )
    return replace(after, tags=tags, patch=patch)


def _require_patchable(manifest: Manifest) -> None:
    if manifest.build_format == 1:
        raise NeedsRebuild("format version 1 has no patches")
    if manifest.parameters.get("cluster"):  # a repair needs labels that name no hub of a lower rank
        raise NeedsRebuild("the labels of a cluster build take no patches")
