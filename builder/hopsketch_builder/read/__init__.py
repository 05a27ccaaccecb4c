"""Read a graph from files, folders, standard input or Python objects.

`source` finds the parts of the input. For each, `sniff` looks at a sample and returns a `Plan`, and `reader`
obeys it, through `table`, `matrix` or `formats`. `collect` gathers the edges into one `EdgeList`.
"""

import os
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.spill import IN_MEMORY, Spill
from hopsketch_builder.progress import SILENT, WARNING, Progress
from hopsketch_builder.read.collect import Batch, Collector, check_count
from hopsketch_builder.read.hints import Hints, Kind
from hopsketch_builder.read.plan import TEXT_TABLES, Plan
from hopsketch_builder.read.planner import Planner
from hopsketch_builder.read.reader import batches, read
from hopsketch_builder.read.sniff.notation import LateLetters
from hopsketch_builder.read.source.parts import list_files, naming
from hopsketch_builder.read.spans import Note, to_arrow
from hopsketch_builder.read.stored import StoredPlan
from hopsketch_builder.read.suspects import report_suspects
from hopsketch_builder.read.table.stream import ids_in
from hopsketch_client.errors import BadInput, InvalidRequest
from hopsketch_client.ids import Ids

if TYPE_CHECKING:
    from hopsketch_builder.read.nodes import NodeInput


class Collected(NamedTuple):
    graph: Collector
    plan: StoredPlan
    kept: list[pa.Array]


def read_graph(
    source: Any,
    spill: Spill = IN_MEMORY,
    kind: Kind = "graph",
    /,
    *,
    progress: Progress = SILENT,
    nodes: "NodeInput | None" = None,
    allow_empty: bool = False,
    **reading: Any,
) -> EdgeList:
    """Read a path, a list of paths, "-", a file object, or a graph, matrix, table or array in memory.

    `reading` takes the keywords of `Hints.of`. What they leave open is found out from the input, and each
    guess is told to `progress`. Nodes are numbered in order of first appearance.
    """
    hints = replace(build_hints(reading), kind=kind)
    hints = nodes.for_graph(hints) if nodes else hints
    graph, plan, kept = collect(source, hints, progress, spill)
    if not (graph.nodes or allow_empty):
        path = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
        raise no_edges(hints, f"{path}: " if isinstance(path, str | os.PathLike) else "")
    edges = graph.finish(hints.directed, hints.weight is not None, kept)
    edges = nodes.join(edges, graph) if nodes else edges
    if plan.format in TEXT_TABLES:
        report_suspects(edges.names, progress.note)
    return replace(edges, reading=plan.to_json())


def build_hints(reading: dict[str, Any]) -> Hints:
    hints = Hints.of(**reading)
    if hints.missing_weight is not None and hints.weight is None:
        raise InvalidRequest("--missing-weight needs --weight")
    return hints


def no_edges(hints: Hints, prefix: str = "") -> BadInput:
    cause = "no row passes --where" if hints.filters else "the input is empty, or all comments and headers"
    return BadInput(f"{prefix}there are no edges: {cause}")


def collect(source: Any, hints: Hints, progress: Progress, spill: Spill = IN_MEMORY) -> Collected:
    """The edges of `source`, if it has any."""
    planner, graph = Planner(hints, progress.note), Collector(progress.note, spill)
    if hints.nodes:
        from hopsketch_builder.read.described import Described  # which loads Arrow's compute functions

        graph.described = Described([column for _, column in hints.nodes.asked], spill)
    files = files_of(source, planner.hints)
    sizes = [os.path.getsize(file) if isinstance(file, str) and file != "-" else 0 for file in files or ()]
    with progress.step("Reading", sum(sizes) or None) as advance:
        try:
            for part in planner.parts(files, advance) if files else [_in_memory(source, hints)]:
                with planner.planned(part) as (opened, plan):
                    read(opened, plan, graph)
        except LateLetters:
            if not (all(sizes) if files else isinstance(source, Sized)):  # a stream can be read only once
                raise
            progress.note("a B shows that F and T mean forward and backward, so the input is read again")
            return collect(source, replace(hints, letters=True), progress, spill)
    check_counts(planner.plans, graph.nodes, graph.edges, progress.note)
    stored = planner.finish()
    if not (width := len(hints.kept or stored.kept)):
        return Collected(graph, stored, [])
    from hopsketch_builder.read.kept import holds_text, joined

    has_commas = stored.decimal == "," or stored.delimiter == ";"
    kept = joined(graph.take_kept(width), has_commas, hints.built.text_columns, spill)
    texts = [at for at, column in enumerate(kept) if holds_text(column)]
    return Collected(graph, replace(stored, text_columns=texts), kept)


def read_pairs(
    source: Any, *, keep_columns: bool = False, progress: Progress = SILENT, **reading: Any
) -> Iterator[Batch]:
    """Stream the rows of tables, Parquet and JSON Lines in bounded memory. Takes `read_graph`'s options."""
    planner = Planner(replace(Hints.of(**reading), kind="pairs", keep_columns=keep_columns), progress.note)
    if not (files := files_of(source, planner.hints)):
        raise InvalidRequest(f"expected a file, not {type(source).__name__}")
    for part in planner.parts(files):
        with planner.planned(part) as (opened, plan):
            yield from batches(opened, plan)


def read_ids(path: str, *, progress: Progress = SILENT, **reading: Any) -> pa.LargeStringArray:
    """A list of IDs, one per line. A header or comments are skipped only when asked."""
    return ids_of_file(path, replace(Hints.of(**reading), kind="ids"), progress.note)


def ids_of_file(path: str, hints: Hints, note: Note) -> pa.LargeStringArray:
    planner, found = Planner(hints, note), [Ids.of([])]
    for part in planner.parts(list_files([path], planner.hints)):
        with planner.planned(part) as (opened, plan):
            found += ids_in(opened.text(plan), plan)
    return pa.concat_arrays(list(map(to_arrow, found)))


def files_of(source: Any, hints: Hints) -> list[Any] | None:
    """The paths or the file object that `source` stands for; None if it is a graph in memory."""
    paths = source if isinstance(source, list | tuple) else [source]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return list_files([os.fspath(path) for path in paths], hints)
    return [source] if callable(getattr(type(source), "read", None)) else None


def parts_of(source: Any, planner: Planner) -> Iterable[Any]:
    files = files_of(source, planner.hints)
    return planner.parts(files) if files else [_in_memory(source, planner.hints)]


def _in_memory(source: Any, hints: Hints) -> Any:
    from hopsketch_builder.read.sniff.objects import content_of

    with naming(""):
        return content_of(source, hints)


def check_counts(plans: Sequence[Plan], nodes: int, edges: int, note: Note) -> None:
    """Compare what text tables state with the graph. A first part may speak for all."""
    tables = [plan for plan in plans if plan.format in TEXT_TABLES]
    counts = [plan.stated_edges for plan in tables if plan.stated_edges is not None]
    if len(counts) == 1 and tables[0].stated_edges is not None:
        check_count(note, "edges", counts[0], edges)
        check_count(note, "nodes", tables[0].stated_nodes, nodes)
    elif len(counts) == len(tables) and any(count != edges for count in counts):
        check_count(note, "edges", sum(counts), edges)
    top = tables[-1].layout.counts if tables else ()
    if len(top) > 1 and top[-1] == edges - 1 > 1 and abs(top[0] - nodes) <= 1:
        note(
            f"{WARNING}line {tables[-1].layout.line} was read as an edge, but may be the numbers of "
            "nodes and edges (--header skips it)"
        )
