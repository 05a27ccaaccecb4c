"""`build`: check the options, run the `pipeline`, and replace the index if the result is fit to."""

import glob
import os
import stat
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from hopsketch.amounts import counted, percent
from hopsketch.storage.manifest import MANIFEST, Manifest, Origin, PathLike, read_manifest
from hopsketch.storage.publish import erase_journal
from hopsketch_builder.pipeline import write_build
from hopsketch_builder.progress import WARNING, Progress, Recorder
from hopsketch_builder.read.hints import NO_COLUMN, Hints, NodeColumns
from hopsketch_builder.read.nodes import NodeInput
from hopsketch_builder.read.plan import Column
from hopsketch_builder.read.tags import TagList, read_tags
from hopsketch_builder.settings import Settings
from hopsketch_builder.strategy.memory import memory_limit, spill_for
from hopsketch_builder.updates.handover import Handover, staging
from hopsketch_builder.updates.read.parsing import checked_position
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.write.node_rows import Table, write_node_rows
from hopsketch_builder.write.publish import drafting, starting_build
from hopsketch_builder.write.tags import write_tags
from hopsketch_client.errors import BadInput, BuildFailed, InvalidRequest

LEAST_PROVED = 0.99
SUSPECT_SHRINKING = 0.5  # of the edges


@dataclass(frozen=True)
class BuildSummary:
    path: Path
    nodes: int
    edges: int
    bytes: int
    seconds: float
    bounds_right: float | None  # the share of sampled connected pairs whose /bounds upper is the distance
    proved: float | None = None  # the share of sampled pairs whose /distance is proved at the default budget
    notes: tuple[str, ...] = ()  # the build's guesses, decisions and warnings


def build(
    source: Any,
    index: PathLike,
    *,
    tags: Any = None,
    nodes: Any = None,
    node_id: Column | None = None,
    node_name: Column | None = None,
    keep_node: Column | Sequence[Column] | None = None,
    tag_columns: Column | Sequence[Column] | None = None,
    repetitions: int = 1,
    hubs: int | Literal["auto"] = "auto",
    graph: bool = True,
    neighborhood: bool = False,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    shards: int | None = None,
    scheduler: str | None = None,
    max_shrink: float | None = None,
    if_missing: bool = False,
    allow_empty: bool = False,
    position: Any = None,
    progress: Progress | bool = False,
    **reading: Any,
) -> BuildSummary:
    """Build the index of a graph in the folder `index`, atomically replacing any index there.

    `source` is a path, several paths, an edge array, a SciPy matrix, a NetworkX graph, or an Arrow or pandas
    table. `reading` takes `directed`, `weight`, `columns` and the other options of docs/input.md. `tags` are
    pairs of a node and a tag, or a frame or a file of them.

    `nodes` is a frame or a file with a row for each node. The four options after it name its columns or,
    without it, the attributes of the graph's nodes.

    It fails if the graph has lost over the share `max_shrink` of the index's edges. With `if_missing`, an
    index that is there already stays, and the summary describes that one. `position` is your own bookmark.
    `allow_empty` takes a source with no edges, for an index that edits will fill.

    Edits that the index takes meanwhile are applied to the new graph, or else the build fails.
    """
    started, progress = time.perf_counter(), Recorder(progress)
    settings = Settings(repetitions, hubs, bool(graph), bool(neighborhood), seed, shards)
    if scheduler is not None and memory is not None:
        raise InvalidRequest("--memory limits a build on one machine: give Dask's workers their own limit")
    if Hints.of(**reading).kept and (scheduler is not None or not graph):
        other = "--scheduler" if graph else "--no-graph"
        raise InvalidRequest(f"a build with {other} keeps no edges: leave that out, or --keep and --edge-id")
    if tags is not None and not graph:
        raise InvalidRequest("a search for tags needs the graph: leave out --no-graph, or --tags")
    node_columns = NodeColumns.of(node_id, node_name, tag_columns, keep_node)
    has_nodes = nodes is not None or node_columns != NodeColumns()
    if has_nodes and (scheduler is not None or not graph):
        other = "--scheduler" if graph else "--no-graph"
        raise InvalidRequest(f"a build with {other} takes no table of nodes: leave out one or the other")
    reading = reading if graph else reading | {"edge_id": NO_COLUMN}  # nor the keys of a multigraph
    if allow_empty and (scheduler is not None or not graph):
        raise InvalidRequest(
            "--allow-empty is for an index that edits will fill: leave out --no-graph and --scheduler"
        )
    if max_shrink is not None and not (isinstance(max_shrink, int | float) and 0 <= max_shrink <= 1):
        raise InvalidRequest(f"--max-shrink must be a share from 0 to 1, such as 0.2, not {max_shrink!r}")
    if if_missing and Path(index, MANIFEST).exists():
        progress.note(f"{index} is an index already, so nothing was built")
        return _summary(index, read_manifest(index), started, None, progress)
    origin = Origin(position=_position(position))
    with starting_build(index) as start, staging(Path(index)) if start else nullcontext(index) as folder:
        input_time = _time_of(source)
        with drafting(folder, progress) as draft:
            spill = spill_for(memory_limit(memory), draft.folder)
            # Tags and nodes come first, to fail early.
            tag_list = None if tags is None else read_tags(tags, reading, progress, spill)
            if has_nodes:
                reading = reading | {"nodes": NodeInput(nodes, node_columns, reading, progress, spill)}
            if scheduler is None:
                facts, right = write_build(
                    draft, source, reading | {"allow_empty": allow_empty}, settings, threads, memory, progress
                )
            else:
                from hopsketch_builder.cluster import build_on_cluster

                facts = build_on_cluster(draft, source, reading, settings, scheduler, threads, progress)
                right = None
            if start:
                _check_shrinking(start.manifest.edges, facts["edges"], max_shrink, progress)
            if has_nodes:
                listed = reading["nodes"].listed
                with progress.step("Writing the nodes' columns"):
                    facts |= write_node_rows(
                        draft.folder, Table(listed.ids, listed.cells), listed.reading, spill
                    )
                tag_list = TagList.joined([listed.tags, *filter(None, [tag_list])], spill)
            if tag_list is not None:
                facts["tags"] = write_tags(draft.folder, facts, tag_list, spill, progress)
            manifest = draft.publish(**facts, origin=origin)
        if start:
            handover = Handover(Path(index), Path(folder), start, Resources(threads, memory), progress)
            manifest = handover.run(input_time)
        else:
            erase_journal(Path(index))  # of an index that was damaged
    _warn_if_few_are_proved(manifest, progress)
    return _summary(index, manifest, started, right, progress)


def _position(given: Any) -> Any:
    try:
        return checked_position(given)
    except BadInput as error:
        raise InvalidRequest(str(error)) from None


def _time_of(source: Any) -> float | None:
    """When the oldest of the input's files was written. A pipe and a graph in memory have no such time."""
    times = []
    for path in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(path, str | os.PathLike):
            return None
        for one in [0] if path == "-" else [path] if os.path.exists(path) else glob.glob(os.fspath(path)):
            with suppress(OSError):
                if stat.S_ISREG((status := os.stat(one)).st_mode) or stat.S_ISDIR(status.st_mode):
                    times.append(status.st_mtime)
    return min(times, default=None)


def _check_shrinking(before: int, after: int, most: float | None, progress: Progress) -> None:
    """An export that fails midway looks like a smaller graph."""
    lost = (before - after) / max(before, 1)
    change = f"the new graph has {counted(after, 'edge')}, {percent(lost)} fewer than the index's {before:,}"
    if most is not None and lost > most:
        raise BuildFailed(f"{change}, which --max-shrink {most:g} does not allow. The index was left alone")
    if most is None and lost >= SUSPECT_SHRINKING:
        progress.note(f"{WARNING}{change}. If the input may be cut short, --max-shrink refuses such a build")


def _summary(
    index: PathLike, manifest: Manifest, started: float, right: float | None, progress: Recorder
) -> BuildSummary:
    counts = manifest.known_nodes, manifest.edges, manifest.info()["bytes"]
    seconds = time.perf_counter() - started
    return BuildSummary(Path(index), *counts, seconds, right, manifest.proved, tuple(progress.notes))


def _warn_if_few_are_proved(manifest: Manifest, progress: Progress) -> None:
    if manifest.proved is None or manifest.proved >= LEAST_PROVED:
        return
    if not manifest.searchable:
        remedy = "Leave out --no-graph, so that a search can prove the rest"
    elif manifest.parameters.get("cluster"):
        remedy = "Give queries a larger budget. A graph without busy nodes, such as roads, needs one machine"
    elif manifest.parameters["hubs"] != "auto":
        remedy = "Leave out --hubs, or give queries a larger budget"
    else:
        remedy = "Give queries a larger budget: `serve --default-budget`, or `budget` in a request"
    progress.note(f"{WARNING}only {percent(manifest.proved)} of sampled distances are proved. {remedy}")
