"""Read the parts of the input into chunks, each with a table of its own IDs and its edges as pairs into that.

The driver looks at the head of every part in order, since a part may take its header and its delimiter from
the one before. Workers then read runs of parts, and so see them as a build on one machine would.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hopsketch.storage import locator
from hopsketch_builder.cluster.scratch import Array, Name, Scratch, pack_names
from hopsketch_builder.graph.adjacency import as_arrow
from hopsketch_builder.read import build_hints
from hopsketch_builder.read.collect import Batch
from hopsketch_builder.read.id_table import Numbering
from hopsketch_builder.read.plan import TEXT_TABLES, Plan
from hopsketch_builder.read.planner import Planner
from hopsketch_builder.read.reader import batches as read_batches
from hopsketch_builder.read.sniff.notation import LATE_LETTERS
from hopsketch_builder.read.source.parts import list_files
from hopsketch_builder.read.spans import Note
from hopsketch_builder.read.stored import StoredPlan
from hopsketch_client.errors import BadInput, InvalidRequest
from hopsketch_client.ids import Ids

RUN_BYTES = 8 << 20  # smaller files share a task
CHUNK_EDGES = 1 << 21
HASH_SAMPLE = 1024  # the least hashes of so many IDs tell how many IDs there are, to about 3%


class Run(NamedTuple):
    number: int
    files: list[str]
    earlier: StoredPlan  # as in `Hints`
    previous: Plan | None


class Chunk(NamedTuple):
    name: Name
    edges: int
    ids: int
    id_bytes: int
    declares_arcs: bool
    closed: int  # edges of infinite weight


@dataclass
class Findings:
    """What reading some files turned up."""

    chunks: list[Chunk] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list)
    plan: StoredPlan = field(default_factory=StoredPlan)  # what holds for them all
    hashes: Array = field(default_factory=lambda: np.empty(0, np.uint64))  # the least of its IDs

    @classmethod
    def of_all(cls, runs: list["Findings"]) -> "Findings":
        if {run.plan.letters for run in runs} >= {False, True}:
            raise BadInput(LATE_LETTERS)
        return cls(
            [chunk for run in runs for chunk in run.chunks],
            [note for run in runs for note in run.notes],
            [plan for run in runs for plan in run.plans],
            reduce(StoredPlan.merged, (run.plan for run in runs)),
            hashes=_least([run.hashes for run in runs]),
        )


def input_files(source: Any, reading: dict[str, Any], note: Note) -> list[str]:
    paths = source if isinstance(source, list | tuple) else [source]
    if paths and all(isinstance(path, str | os.PathLike) and path != "-" for path in paths):
        files = list_files([os.fspath(path) for path in paths], Planner(build_hints(reading), note).hints)
        if all(map(os.path.isfile, files)):
            return [os.path.abspath(file) for file in files]
    raise InvalidRequest("--scheduler reads files that the workers share, not a pipe or a graph in memory")


def plan_runs(files: list[str], reading: dict[str, Any]) -> list[Run]:
    runs: list[Run] = []
    planner, size = Planner(build_hints(reading), lambda _: None), RUN_BYTES
    for file in files:
        if size >= RUN_BYTES:
            runs.append(Run(len(runs), [], planner.hints.earlier, planner.hints.previous))
            size = 0
        runs[-1].files.append(file)
        size += os.path.getsize(file)
        for part in planner.parts([file]):
            with planner.planned(part) as (_, plan):
                if plan.format not in (*TEXT_TABLES, "parquet"):
                    raise BadInput(f"--scheduler reads edge lists and Parquet, and this is {plan.format}")
    return runs


def _batches(files: list[str], planner: Planner) -> Iterator[Batch]:
    for part in planner.parts(files):
        with planner.planned(part) as (source, plan):
            yield from read_batches(source, plan)


def read_run(scratch: Scratch, reading: dict[str, Any], chunk_edges: int, run: Run) -> Findings:
    found = Findings()
    planner = Planner(
        replace(build_hints(reading), earlier=run.earlier, previous=run.previous), found.notes.append
    )
    batches = _batches(run.files, planner)
    while _read_chunk(scratch, (run.number, len(found.chunks)), batches, chunk_edges, found):
        pass
    found.plans, found.plan = planner.plans, planner.hints.earlier
    return found


def _read_chunk(
    scratch: Scratch, name: Name, batches: Iterator[Batch], most_edges: int, found: Findings
) -> bool:
    """Add the next chunk to `found`, if there is one."""
    numbering, edges, text_bytes, declares_arcs = Numbering(), 0, 0, False
    ends: list[Array] = []
    two_way: list[Array] = []
    weights: list[Array] = [np.empty(0)]
    for batch in batches:
        count = len(batch.ends) // 2
        ends.append(numbering.number(batch.ends))
        numbering.number(batch.lone or batch.ends[:0])
        two_way.append(np.broadcast_to(batch.directed is not None and np.logical_not(batch.directed), count))
        if batch.weights is not None:
            weights.append(batch.weights)
        declares_arcs |= bool(count and np.any(batch.directed))
        edges, text_bytes = edges + count, text_bytes + int((batch.ends.ends - batch.ends.starts).sum())
        if edges >= most_edges or text_bytes >= 16 * most_edges:
            break
    if not numbering.count:
        return False
    # In order of hash, the IDs of any partition are one run.
    names = numbering.names()
    hashes = locator.hash_ids(Ids.of(names)).view(np.uint64)
    order = np.argsort(hashes).astype(np.int32)
    text, sizes = pack_names(names.take(as_arrow(order)))
    scratch.save(("chunk-names", *name), text, sizes)
    pairs = inverse(order).take(np.concatenate(ends))
    scratch.save(("chunk-edges", *name), pairs, np.concatenate(two_way), np.concatenate(weights))
    closed = sum(int(np.isinf(some).sum()) for some in weights)
    found.chunks.append(Chunk(name, edges, len(sizes), len(text), declares_arcs, closed))
    found.hashes = _least([found.hashes, hashes[order[:HASH_SAMPLE]]])
    return True


def _least(samples: list[Array]) -> Array:
    return np.unique(np.concatenate(samples))[:HASH_SAMPLE]


def inverse(order: Array) -> Array:
    """Where each item stands in `order`."""
    positions = np.empty(len(order), np.int32)
    positions[order] = np.arange(len(order), dtype=np.int32)
    return positions
