"""Write a patch: all that differs from the last full build, the earlier patch's part included."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch.cores import available_memory
from hopsketch.native.memory import Integers
from hopsketch.storage import files
from hopsketch.storage.manifest import FORMAT_VERSION, LabelState, Manifest, Patch, size_of_files
from hopsketch.storage.publish import Draft
from hopsketch.storage.record import HUB, PADDING
from hopsketch.storage.store import Store
from hopsketch_builder.graph.arcs import NO_WEIGHTS, grouped
from hopsketch_builder.graph.components import weak_components
from hopsketch_builder.graph.weights import Unit
from hopsketch_builder.updates.errors import TOO_LARGE, NeedsRebuild
from hopsketch_builder.updates.patch.ledger import LEAST, NOW, Ledger
from hopsketch_builder.updates.patch.patch_records import write_records
from hopsketch_builder.updates.repair.copies import gather
from hopsketch_builder.updates.repair.steps import Repair
from hopsketch_builder.updates.resolve.delta import Delta
from hopsketch_builder.updates.resolve.edge_rows import rows_after
from hopsketch_builder.updates.resolve.tags import write_changed_tags
from hopsketch_builder.updates.resolve.units import longest_after
from hopsketch_builder.write.edge_table import write_table
from hopsketch_builder.write.shard import write_array

# The larger a patch is, the longer it takes to publish, and the more pairs need a long search.
MOST_SHARE, SMALL_BYTES = 1 / 2, 1 << 20  # of the build's bytes, unless it is this small anyway
MOST_EDITS, FEW_EDITS = 1 / 8, 1000  # likewise, of its edges
_LEAST_ROOM = 1 << 28  # bytes for the records that a repair changes, however full the memory seems
UNREPAIRABLE = "it has weights of zero, and labels of format version 2, which cannot follow edits then"


def fullness(manifest: Manifest, edits: int = 0, size: int = 0) -> float:
    """How much of what is allowed a patch takes: the manifest's own, or one of these edits and bytes."""
    if manifest.patch and not edits:
        edits, size = manifest.patch.edits, size_of_files(manifest.patch.files)
    most_edits = max(FEW_EDITS, MOST_EDITS * (manifest.patch or manifest).edges)
    return max(edits / most_edits, size / _most_bytes(manifest))


def _most_bytes(manifest: Manifest) -> int:
    return max(SMALL_BYTES, int(MOST_SHARE * size_of_files(manifest.files)))


def open_for_edits(
    index: Path, manifest: Manifest, previous: Store | None = None, *, verify: bool = False
) -> Store:
    """To `verify` is to check the patch, from which the next one copies."""
    store = Store(index / manifest.folder, manifest, previous=previous, finds_forgotten=True)
    if verify and store.patch:
        store.patch.verify()
    return store


def write_best_patch(draft: Draft, store: Store, delta: Delta, since: str, worst: LabelState) -> Manifest:
    """With records that give as much as they can, and no less than `worst`."""
    best = store.manifest.patch.records if store.manifest.patch else LabelState.CURRENT
    for records in map(LabelState, range(best, worst)):
        with contextlib.suppress(NeedsRebuild):
            return write_patch(draft, store, delta, since, records)
        for path in draft.folder.iterdir():
            path.unlink()
    return write_patch(draft, store, delta, since, worst)


def write_patch(
    draft: Draft, store: Store, delta: Delta, since: str, records: LabelState = LabelState.CURRENT
) -> Manifest:
    """Fill and seal the draft, or raise `NeedsRebuild`. With `OUTDATED` records, any size will do."""
    manifest, earlier, ledger = store.manifest, store.manifest.patch, Ledger.after(store, delta)
    new = ledger.changed.new
    layout = replace(manifest.layout, least_weight=int(new[:, 2].min(initial=manifest.layout.least_weight)))
    if records == LabelState.CURRENT and replace(manifest, layout=layout).has_unrepairable_labels:
        raise NeedsRebuild(UNREPAIRABLE)
    longest = longest_after(manifest, delta.before, delta.after)
    nodes = manifest.nodes + len(delta.new_names)
    of_edges = sum(len(delta.causes[name]) for name in ("added", "reweighted", "removed"))
    edits = (earlier.edits if earlier else 0) + (
        of_edges or len(delta.new_names) + len(delta.toggled) + len(delta.rows)
    )
    edits += len(delta.tags.nodes)
    lists, is_limited = ledger.lists(NOW), records != LabelState.OUTDATED
    size = sum(array.nbytes for own in lists.values() for array in own)
    if store.edge_table:
        unit = Unit(layout.decimals, manifest.rounded)
        size += write_table(draft.folder, rows_after(store, delta.rows), layout.directed, unit)
    if is_limited and fullness(manifest, edits, size) > 1:
        raise NeedsRebuild(TOO_LARGE)
    blank = 256 + 3 * (store.shape.fields.sketch_bytes * 2 + 4 * manifest.landmark_columns)
    room = min(3 * _most_bytes(manifest), max(available_memory() // 3, _LEAST_ROOM))  # writing takes more
    room += 2 * blank * len(delta.new_names)
    repair = Repair(store, nodes, room, steps=max(_most_bytes(manifest) // 3, 1 << 21))
    if is_limited:
        repair.mend(ledger.changed, ledger.pinned(lists), ledger.pinned(ledger.lists(LEAST)), records)
    listed = (store.patch.array(files.NODES, np.uint32) if store.patch else np.empty(0)).astype(np.int64)
    changed, found = repair.survey(listed if is_limited else listed[listed >= store.built_nodes])
    row_bytes = 4 * manifest.landmark_columns * is_limited
    size += int(found["size"].sum() + found["lower_size"].sum()) + (80 + row_bytes) * len(found)
    if is_limited and fullness(manifest, edits, size) > 1:
        raise NeedsRebuild(TOO_LARGE)
    found, linked = write_records(draft.folder, store, changed, found, delta.new_names)
    _write_lower_records_and_rows(draft.folder, found, row_bytes)
    for direction, own in lists.items():
        for part, array in own._asdict().items():
            write_array(draft.folder / getattr(files, part)(direction), array)
    write_array(draft.folder / files.EDITS, ledger.rows)
    if len(forgotten := delta.forgotten(store)):
        write_array(draft.folder / files.FORGOTTEN, forgotten.astype(np.uint32))
    tags = write_changed_tags(draft.folder, store, delta.tags, delta.new_names)
    ranks = _write_components(draft.folder, store, repair.headers(new[:, 0]), repair.headers(new[:, 1]))
    built = manifest.build_id, store.built_nodes, (earlier or manifest).edges
    since = earlier.since if earlier else since
    return replace(
        manifest,
        id=draft.id,
        format_version=FORMAT_VERSION,
        longest_path=longest,
        nodes=nodes,
        edges=manifest.edges + int(np.isfinite(delta.after).sum() - np.isfinite(delta.before).sum()),
        hubs=nodes if manifest.hubs == manifest.nodes else manifest.hubs,
        layout=layout,
        tags=tags,
        patch=Patch(*built, edits, since, records, ledger.has_additions, *ranks, draft.seal(linked)),
    )


def _write_lower_records_and_rows(folder: Path, found: NDArray[Any], row_bytes: int) -> None:
    lower, offsets = gather(found["lower"], found["lower_size"])
    write_array(folder / files.LOWER_RECORDS, lower)
    write_array(folder / files.LOWER_STARTS, np.where(found["lower_size"], offsets[:-1], found["lower"]))
    write_array(folder / files.LANDMARKS, gather(found["row"], np.full(len(found), row_bytes))[0][:-PADDING])


def _write_components(folder: Path, store: Store, tails: Integers, heads: Integers) -> tuple[int, int]:
    """Join what new arcs join, given the headers at their ends. Returns the ranks that count as one."""
    for row, name in enumerate((files.COMPONENTS, files.CORES)):
        pairs = np.stack([tails[row], heads[row]])
        pairs = pairs[:, (pairs[0] != pairs[1]) & (pairs != HUB).all(axis=0)]
        if store.patch:
            pairs = np.append(pairs, store.patch.array(name, np.uint32).reshape(2, -1), axis=1)
        numbers, compact = np.unique(pairs.ravel(), return_inverse=True)
        left, right = compact.astype(np.int32).reshape(2, -1)
        links = grouped(len(numbers), [(left, right)], NO_WEIGHTS)
        table = np.stack([numbers, numbers[weak_components(links, 0)]]).astype(np.uint32)
        write_array(folder / name, table[:, table[0] != table[1]])
    earlier, goes_down = store.manifest.patch, tails[2] > heads[2]
    ranks = [*tails[2, goes_down].tolist(), *heads[2, goes_down].tolist()]
    if earlier and earlier.first_rank < earlier.last_rank:
        ranks += [earlier.first_rank, earlier.last_rank]
    return min(ranks, default=0), max(ranks, default=0)
