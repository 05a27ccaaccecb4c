"""Build an index anew from the graph that it stores, with the options that it was built with."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hopsketch.storage import files
from hopsketch.storage.manifest import Manifest
from hopsketch.storage.publish import Draft
from hopsketch.storage.record import PADDING
from hopsketch.storage.store import Store
from hopsketch_builder.graph.adjacency import as_arrow
from hopsketch_builder.graph.arcs import Lengths, Nodes
from hopsketch_builder.graph.blockwise import computed, in_rising_order, taken
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.sorting import node_ranges
from hopsketch_builder.graph.spill import Spill, Spool, blocks
from hopsketch_builder.graph.weights import decimals_needed
from hopsketch_builder.pipeline import write_build
from hopsketch_builder.progress import SILENT, Advance, Progress
from hopsketch_builder.read.spans import to_arrow
from hopsketch_builder.read.tags import TagList
from hopsketch_builder.settings import Settings
from hopsketch_builder.strategy.memory import memory_limit, spill_for
from hopsketch_builder.updates.read.edits import ends_of
from hopsketch_builder.updates.resolve import units
from hopsketch_builder.updates.resolve.delta import Delta, arcs_in, lists_now
from hopsketch_builder.updates.resolve.edge_rows import rows_after
from hopsketch_builder.updates.resolve.node_rows import node_rows_after
from hopsketch_builder.updates.resolve.tags import tags_after
from hopsketch_builder.write.node_rows import Table, write_node_rows
from hopsketch_builder.write.tags import write_tags

_ARCS = 1 << 20  # of the stored graph, that are in memory at a time


class Resources(NamedTuple):
    threads: int | None
    memory: int | str | None


class Contents(NamedTuple):
    edges: EdgeList
    longest_path: int
    tags: TagList
    node_rows: Table


def write_rebuild(
    draft: Draft, store: Store, graph: Contents, resources: Resources, progress: Progress
) -> Manifest:
    """Fill and seal the draft with the `graph` that `edges_after` gave."""
    manifest, options = store.manifest, store.manifest.parameters
    has_curves = manifest.neighborhood is not None or bool(options.get("neighborhood"))
    settings = Settings(
        options["repetitions"], options["hubs"], True, has_curves, options["seed"], manifest.shards
    )
    edges, longest, tags, node_rows = graph
    facts, _ = write_build(draft, edges, {"allow_empty": True}, settings, *resources, progress)
    spill = spill_for(memory_limit(resources.memory), draft.folder)
    facts["budget"] = max(facts.get("budget", 0), manifest.budget)  # a luckier sample must not lower it
    facts["tags"] = write_tags(draft.folder, facts, tags, spill, progress)
    facts |= write_node_rows(draft.folder, node_rows, manifest.node_reading, spill)
    return draft.sealed_build(**facts | {"longest_path": longest})


def edges_after(
    store: Store,
    delta: Delta,
    decimals: int | None = None,
    memory: int | str | None = None,
    progress: Progress = SILENT,
) -> Contents:
    """Raises `BadInput` if the weights do not fit."""
    manifest, spill = store.manifest, spill_for(memory_limit(memory), store.build.folder.parent)
    with progress.step(
        "Reading the stored graph", manifest.edges * (2 - manifest.layout.directed)
    ) as advance:
        store.build.verify()  # or damage would pass into files with good checksums
        names = pa.concat_arrays([to_arrow(store.ids_of(np.arange(manifest.nodes))), delta.new_names])
        sources, targets, stored = _ends_after(store, delta, spill, advance)
    tags = tags_after(store, delta.tags, names, spill)
    node_rows = node_rows_after(store, delta.node_rows, store.node_rows.tables, spill)
    rows, table = None, store.edge_table
    if table:
        pairs = computed(
            spill, np.int64, lambda tails, heads: tails.astype(np.int64) << 32 | heads, sources, targets
        )
        rows = rows_after(store, delta.rows, len(table.tables), in_rising_order(pairs, spill), spill)
        del pairs
    if len(forgotten := delta.forgotten(store)):
        known = np.delete(np.arange(len(names), dtype=np.int32), forgotten)
        numbers = np.zeros(len(names), np.int32)
        numbers[known] = np.arange(len(known))
        names = names.take(as_arrow(known))
        sources, targets = taken(numbers, sources, spill), taken(numbers, targets, spill)
        rows = rows and rows.renumbered(numbers, spill)
    edges = EdgeList(names, sources, targets, manifest.layout.directed, reading=manifest.reading, rows=rows)
    if not manifest.weighted:
        return Contents(edges, len(names), tags, node_rows)
    weights, unit, longest = units.for_rebuild(
        manifest, stored, delta.before, delta.after, len(names), decimals, spill
    )
    if rows and decimals is not None:  # a heavier parallel edge may be the only one that they round
        parts = (rows.weights[block] for block in blocks(len(rows.weights)))
        needed = (decimals_needed(decimals, some[np.isfinite(some)]) for some in parts)
        unit = unit._replace(rounded=unit.rounded or max(needed, default=0) > decimals)
    return Contents(replace(edges, weights=weights, unit=unit), longest, tags, node_rows)


def _ends_after(store: Store, delta: Delta, spill: Spill, advance: Advance) -> tuple[Nodes, Nodes, Lengths]:
    """The stored edges that stay and then the changed ones, with the weights of the former."""
    manifest, replaced = store.manifest, delta.keys[np.isfinite(delta.before)]
    sources, targets, weights = Spool(spill, np.int32), Spool(spill, np.int32), Spool(spill, np.int64)
    built = node_ranges(store.build.array(files.offsets(files.FORWARD), np.int64), _ARCS)
    for first, end in [*built, (store.built_nodes, manifest.nodes)]:
        lists = lists_now(store, np.arange(first, end))
        tails, heads = arcs_in(lists)
        kept = np.ones(len(tails), np.bool_) if manifest.layout.directed else tails < heads
        here = replaced[slice(*np.searchsorted(replaced, [first << 32, end << 32]))]
        kept[np.searchsorted(tails << 32 | heads, here)] = False
        sources.append(tails[kept])
        targets.append(heads[kept])
        if manifest.weighted:
            weights.append(lists.weights[:-PADDING].view(f"<u{manifest.weight_width}")[kept])
        advance(len(tails))
    for spool, ends in zip((sources, targets), ends_of(delta.keys[np.isfinite(delta.after)]), strict=True):
        spool.append(ends)
    return sources.finish(), targets.finish(), weights.finish()
