"""One update: read the edits, and publish them all as a patch or as a rebuild, or else none of them."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hopsketch.amounts import percent
from hopsketch.native.precompile import compile_kernels
from hopsketch.storage.manifest import PathLike, size_of_files
from hopsketch_builder.progress import WARNING, Progress, Recorder
from hopsketch_builder.updates.patch.limits import wear
from hopsketch_builder.updates.read.reading import Destination, read_edits
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.resolve.delta import resolve
from hopsketch_builder.updates.updater import Updater
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.ids import Ids
from hopsketch_client.questions.fields import whole_number

PATIENCE = 10.0  # seconds to wait for another writer


@dataclass(frozen=True)
class UpdateSummary:
    path: Path
    id: str  # of the index as it is now
    nodes: int
    edges: int
    added: int
    reweighted: int
    removed: int
    missing: int  # removals of an edge or a node that was not there
    new_nodes: int
    pending_edits: int  # since the last full build
    rebuilt: bool
    bytes: int  # written
    seconds: float
    notes: tuple[str, ...] = ()  # guesses, warnings, and the reason for a rebuild
    forgotten: int = 0  # nodes
    version: int = 0  # of the index as it is now
    tags_added: int = 0  # pairs of a node and a tag
    tags_removed: int = 0
    nodes_set: int = 0  # whose name or columns changed


def update(
    index: PathLike,
    *,
    add: Any = None,
    remove: Any = None,
    remove_nodes: Any = None,
    forget: Any = None,
    add_tags: Any = None,
    remove_tags: Any = None,
    set_nodes: Any = None,
    node_id: str | int | None = None,
    node_name: str | int | None = None,
    compact: bool = False,
    decimals: int | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress | bool = False,
    **reading: Any,
) -> UpdateSummary:
    """Change the graph of the index in the folder `index`, all at once or not at all. Removals come first.

    `add` and `remove` take anything that `build` reads, and `reading` its options. Adding an edge that exists
    sets its weight. `remove_nodes` takes IDs, or a file of them: those nodes lose their edges, and stay
    known. Those in `forget` lose their IDs too. `compact` forces a rebuild, which `threads` and `memory`
    limit. So does `decimals`, which rounds every weight to so many: without it, an edit is refused if other
    edges would lose precision by it.

    `add_tags` and `remove_tags` take what `build` takes as `tags`, and may name nodes that `add` brings.
    `set_nodes` takes what it takes as `nodes`: each row sets the columns that the table has.
    """
    started, progress = time.perf_counter(), Recorder(progress)
    with (
        Updater(index, Resources(threads, memory), progress, is_stream=False) as updater,
        updater.locked(PATIENCE),
    ):
        store = updater.store
        if decimals is not None and not store.manifest.weighted:
            raise InvalidRequest("the index has no weights, so it has no decimals to set")
        decimals = None if decimals is None else whole_number("decimals", decimals)
        known = Destination(
            store.manifest.info(), lambda ids: int(store.find(Ids.of(list(ids))).astype(bool).sum())
        )
        edges = {"add": add, "remove": remove, "remove_nodes": remove_nodes, "forget": forget}
        tags = {"add_tags": add_tags, "remove_tags": remove_tags}
        nodes = {"set_nodes": set_nodes, "node_id": node_id, "node_name": node_name}
        edits = read_edits(known, progress, **edges, **tags, **nodes, **reading)
        delta = resolve(store, edits, progress, rounding=decimals is None)
        for warning in delta.warnings():
            progress.note(WARNING + warning)
        with updater.journaled(edits.each(store.manifest.edge_columns or ()), len(edits.kinds)):
            if compact or decimals is not None:
                updater.rebuild(delta, "as asked", decimals)
            else:
                compile_kernels("edits", step=progress.step, cores=threads)
                updater.publish(delta)
        manifest = updater.store.manifest
    if manifest.patch and wear(manifest) > 1:
        progress.note(
            f"{WARNING}the pending edits leave about {percent(manifest.patch.lost_share)} of pairs to a slow "
            "search. A rebuild ends that: `update --compact`"
        )
    is_new, earlier = manifest.id != store.manifest.id, store.manifest.all_files()
    return UpdateSummary(
        Path(index),
        manifest.id,
        manifest.known_nodes,
        manifest.edges,
        pending_edits=manifest.patch.edits if manifest.patch else 0,
        rebuilt=is_new and not manifest.patch,
        bytes=size_of_files(
            {name: file for name, file in manifest.all_files().items() if name not in earlier}
        ),
        seconds=time.perf_counter() - started,
        notes=tuple(progress.notes),
        version=manifest.version,
        **delta.counts(),
    )
