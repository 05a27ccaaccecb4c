"""A build on a Dask cluster: parts, chunks, partitions, ranks, rounds of search, shards, graph, manifest.

The driver holds only counts. A worker holds one chunk, one partition or, at the end, one shard at a time.
"""

import shutil
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hopsketch.amounts import file_size
from hopsketch.storage.publish import Draft
from hopsketch_builder.cluster import chunks, sizing
from hopsketch_builder.cluster.partitions import Partitions, partition_graph
from hopsketch_builder.cluster.ranking import rank_nodes
from hopsketch_builder.cluster.records import SearchResults, write_records
from hopsketch_builder.cluster.scratch import Scratch
from hopsketch_builder.cluster.search import rounds
from hopsketch_builder.cluster.search.waves import plan_waves
from hopsketch_builder.cluster.stored_graph import HubsFirst, write_graph
from hopsketch_builder.progress import Progress
from hopsketch_builder.read import build_hints, check_counts, no_edges
from hopsketch_builder.read.loading import announce_counts
from hopsketch_builder.read.planner import Planner
from hopsketch_builder.settings import Settings
from hopsketch_builder.sketches.seeds import plan_sets
from hopsketch_builder.write import sampling
from hopsketch_client.errors import BuildFailed, InvalidRequest

if TYPE_CHECKING:
    from hopsketch_builder.cluster.workers import Workers

AUTO_HUBS, MOST_HUBS = 16, 1024  # more than 16 make records larger, and searches hardly faster
LEFT_OUT = ["path-cover order", "components"]


def build_on_cluster(
    draft: Draft,
    source: Any,
    reading: dict[str, Any],
    settings: Settings,
    scheduler: str,
    threads: int | None,
    progress: Progress,
) -> dict[str, Any]:
    """Fill the draft, and return its manifest's fields. A "local" `scheduler` starts `threads` workers."""
    _refuse_what_is_left_out(reading, settings)
    files = chunks.input_files(source, reading, progress.note)
    runs = chunks.plan_runs(files, reading)
    folder = draft.folder.absolute()
    scratch = Scratch(folder / "scratch")
    scratch.folder.mkdir()

    from hopsketch_builder.cluster.workers import connected

    with connected(scheduler, threads) as workers:
        with progress.step("Waiting for workers"):
            workers.check([str(scratch.folder), *files])
        findings = _read(workers, scratch, runs, reading, progress)
        plan = Planner(replace(build_hints(reading), earlier=findings.plan), progress.note).finish()
        graph, shards = _partition(workers, scratch, findings, reading, settings, progress)
        found = _search(workers, graph, settings, progress)
        facts = _write(workers, found, folder, shards, settings, progress)
    facts["reading"] = plan.to_json()
    with progress.step("Trying the index"):
        shutil.rmtree(scratch.folder)
        if settings.graph:
            quality = sampling.measure(draft.folder, facts, settings.seed)
            facts |= {"budget": quality.budget, "proved": quality.proved}
    return facts


def _refuse_what_is_left_out(reading: dict[str, Any], settings: Settings) -> None:
    if settings.neighborhood:
        raise InvalidRequest("a cluster build stores no curves: leave out --neighborhood, or --scheduler")
    if _hubs(settings) > MOST_HUBS:
        raise InvalidRequest(f"a cluster build takes at most {MOST_HUBS} hubs, not {settings.hubs}")
    if not all(map(find_spec, ("dask", "distributed", "pandas"))):
        raise InvalidRequest('--scheduler needs Dask: run pip install ".[cluster]" in the source folder')


def _hubs(settings: Settings) -> int:
    return AUTO_HUBS if settings.hubs == "auto" else settings.hubs


def _read(
    workers: "Workers", scratch: Scratch, runs: list[chunks.Run], reading: dict[str, Any], progress: Progress
) -> chunks.Findings:
    with progress.step("Reading", len(runs)) as advance:
        task = partial(chunks.read_run, scratch, reading, chunks.CHUNK_EDGES)
        findings = chunks.Findings.of_all(workers.map(task, runs, advance=advance))
    told = set()
    for note in findings.notes:
        if (without_name := note.split(": ", 1)[-1]) not in told:
            told.add(without_name)
            progress.note(note)
    if not findings.chunks:
        raise no_edges(build_hints(reading))
    return findings


def _partition(
    workers: "Workers",
    scratch: Scratch,
    findings: chunks.Findings,
    reading: dict[str, Any],
    settings: Settings,
    progress: Progress,
) -> tuple[Partitions, int]:
    """The graph, and how many shards it is to make."""
    read, size, directed = findings.chunks, sizing.size_of(findings), reading.get("directed")
    directed = any(chunk.declares_arcs for chunk in read) if directed is None else bool(directed)
    kind = {"directed": directed, "weighted": reading.get("weight") is not None}
    enough = sizing.default_shards(size, settings.repetitions, _hubs(settings), **kind)
    shards = settings.shards or enough
    if shards < enough:
        progress.note(f"A worker holds a whole shard at the end. Without --shards there would be {enough}")
    graph = partition_graph(workers, scratch, read, sizing.partition_count(size, shards), progress, **kind)
    if closed := sum(chunk.closed for chunk in read):
        progress.note(f"an infinite weight means no edge: left out {closed:,}, and kept their nodes")
    check_counts(findings.plans, graph.nodes, size.rows, progress.note)
    announce_counts(graph.nodes, graph.edges, graph.lengths.unit, progress, **kind)
    return graph, shards


def _search(workers: "Workers", graph: Partitions, settings: Settings, progress: Progress) -> SearchResults:
    with progress.step("Choosing seeds and hubs"):
        candidates, hubs = rank_nodes(workers, graph, _hubs(settings), settings.seed)
    sets = plan_sets(candidates, settings.repetitions, settings.seed)
    waves = plan_waves(graph, sets, hubs)
    searched = rounds.search(workers, waves, progress)
    progress.note(
        f"Dask shuffled {file_size(workers.shuffled)}, and {searched.rounds:,} rounds over "
        f"{graph.count:,} partitions exchanged {file_size(searched.sent)}"
    )
    return SearchResults(HubsFirst(graph, hubs), sets, waves, searched.outcomes)


def _write(
    workers: "Workers",
    found: SearchResults,
    folder: Path,
    shards: int,
    settings: Settings,
    progress: Progress,
) -> dict[str, Any]:
    """Write every file of the index. Returns the fields of its manifest."""
    graph = found.order.graph
    with progress.step("Writing records", shards) as advance:
        task = partial(write_records, found, folder, shards)
        entries, page_sizes = zip(*workers.map(task, range(shards), advance=advance), strict=True)
    if len(set(page_sizes)) > 1:
        raise BuildFailed("the workers' machines differ in page size, which the shards must share")
    graph.scratch.drop_all("news", "state", "offers")
    if settings.graph:
        write_graph(workers, found.order, folder, progress)
    left_out = LEFT_OUT if settings.graph else [*LEFT_OUT, "finishing search"]
    return {
        "parameters": vars(settings) | {"shards": shards, "cluster": True, "left_out": left_out},
        "nodes": graph.nodes,
        "edges": graph.edges,
        "weighted": graph.weighted,
        "rounded": graph.lengths.unit.rounded,
        "hubs": len(found.order.hubs),
        "label_entries": round(sum(entries) / graph.nodes / len(graph.sides), 2),
        "shards": shards,
        "page_size": page_sizes[0],
        "searchable": settings.graph,
        "weight_width": graph.lengths.width if settings.graph else 0,
        "neighborhood": None,
        "layout": found.layout,
    }
