"""`--dry-run`: how the start of each file is understood, its first rows, and the flags that pin that."""

import contextlib
import itertools
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.spill import IN_MEMORY
from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.hints import DELIMITERS, FORMATS, Hints
from hopsketch_builder.read.kept import joined_ids, texts_of
from hopsketch_builder.read.lengths import MARK_NAMES
from hopsketch_builder.read.names import find
from hopsketch_builder.read.plan import TEXT_TABLES, Plan, Spelling
from hopsketch_builder.read.planner import Planner
from hopsketch_builder.read.reader import TYPED_TABLES, Source, batches, read
from hopsketch_builder.read.sniff.notation import LateLetters
from hopsketch_builder.read.source.parts import list_files
from hopsketch_builder.read.table.stream import ids_in
from hopsketch_cli.console import printable, reporter
from hopsketch_client.errors import BadInput

_SHOWN_ROWS, _MOST_BATCHES, _MOST_PARTS = 5, 4, 20
_DELIMITER_NAMES = {mark: name for name, mark in DELIMITERS.items()}


def show(paths: list[str], hints: Hints, title: str) -> None:
    """`title` says what the rows are for."""
    try:
        lines = list(_report(paths, hints, title))
    except LateLetters:
        if "-" in paths:
            raise
        lines = list(_report(paths, replace(hints, letters=True), title, given=hints))
    print(*map(printable, lines), sep="\n")


def _report(paths: list[str], hints: Hints, title: str, given: Hints | None = None) -> Iterator[str]:
    """A part that is read like the one before it is only named."""
    planner, before, pins = Planner(hints, reporter().note), None, []
    parts = planner.parts(list_files(paths, planner.hints))
    for part in itertools.islice(parts, _MOST_PARTS):
        with planner.planned(part) as (source, plan):
            rows, directed = _first_rows(source, plan, hints)
        plan = planner.plans[-1]  # with what those rows have settled
        pins.append(list(_flags(plan, part.sheet, given or hints, directed)))
        facts = dict(_facts(plan, hints, directed))
        if facts == before:
            yield f"{part.name}: like the part before"
            continue
        before = facts if rows else None
        yield part.name
        for name, lines in (facts | {f"First {title}": rows or ["none in the sample"]}).items():
            yield from (
                f"  {'' if at else name:{max(12, len(title) + 6)}}  {x}" for at, x in enumerate(lines)
            )
    if next(parts, None):
        yield f"Only the first {_MOST_PARTS} parts were looked at."
    planner.finish()
    common = [flag for flags in pins[:1] for flag in flags if all(flag in others for others in pins)]
    if common and hints.kind in ("graph", "add", "remove", "node_table"):
        yield f"To pin these guesses, add: {shlex.join(word for flag in common for word in flag)}"


def _first_rows(source: Source, plan: Plan, hints: Hints) -> tuple[list[str], bool | None]:
    """And whether the graph is directed, if the sample shows that."""
    if plan.format == "ids":
        return list(next(ids_in(source.text(plan), plan), [])[:_SHOWN_ROWS]), None
    if plan.reads_nodes:
        return _first_nodes(source, plan), None
    if not (edges := _first_edges(source, plan)):
        return [], plan.directed
    link = " is tagged " if hints.kind == "tags" else " -> " if edges.directed else " -- "
    rows = []
    for at in range(min(len(edges.sources), _SHOWN_ROWS)):
        ends = (repr(edges.names[int(end[at])].as_py()) for end in (edges.sources, edges.targets))
        rows.append(link.join(ends) + ("" if edges.weights is None else f", weight {edges.weights[at]:.15g}"))
    return rows, None if hints.kind == "tags" else edges.directed


def _first_nodes(source: Source, plan: Plan) -> list[str]:
    for batch in itertools.islice(batches(source, plan), _MOST_BATCHES):
        if nodes := batch.ends[: 2 * _SHOWN_ROWS : 2]:
            names = texts_of(joined_ids([batch.kept[0][:_SHOWN_ROWS]], is_text=True)).to_pylist()
            return [
                repr(node) + f" is {name!r}" * bool(name) for node, name in zip(nodes, names, strict=True)
            ]
    return []


def _first_edges(source: Source, plan: Plan) -> EdgeList | None:
    graph = Collector(lambda _: None, IN_MEMORY)
    if plan.format in (*TEXT_TABLES, *TYPED_TABLES):
        filled = (batch for batch in itertools.islice(batches(source, plan), _MOST_BATCHES) if batch.ends)
        graph.add_batches(itertools.islice(filled, 1))
    elif plan.format == "npz" or not source.text(plan).goes_on:
        read(source, plan, graph)
    else:  # what the reader says of a file that is cut short here would not be true of the whole
        text = source.text(plan)
        text.drop_rest()
        text.listener = silent = Planner(Hints(), lambda _: None)
        silent.plans.append(plan)
        with contextlib.suppress(BadInput):
            read(source, plan, graph)
        if not graph.edges or plan.format == "matrix":
            return None
    return graph.finish(plan.directed, plan.weight is not None)


def _facts(plan: Plan, hints: Hints, directed: bool | None) -> Iterator[tuple[str, list[str]]]:
    roles = plan.roles
    yield "Format", ["a list of IDs" if plan.format == "ids" else plan.format]
    if plan.format not in ("parquet", "npz"):
        yield "Encoding", [plan.encoding or "ASCII so far"]
    if plan.delimiter:
        yield "Delimiter", [_DELIMITER_NAMES.get(plan.delimiter, plan.delimiter)]
    if plan.names or plan.format in TEXT_TABLES:
        yield "Header", [", ".join(plan.names[:40]) + ", ..." * (plan.width > 40) if plan.names else "none"]
    if plan.width and plan.format != "ids":
        columns: dict[str, Sequence[int | None]] = {
            **{name.title(): [at] for name, at in zip(plan.wording.ends, roles[:2], strict=True)},
            **{"Weight": [roles.weight], "One-way": [roles.way], "Way back": [roles.reverse]},
            **{"Where": [at for at, _ in roles.where], "Edge ID": roles.kept[:1], "Kept": roles.kept[1:]},
        }
        if plan.reads_nodes and hints.nodes:
            first_kept = 2 + len(hints.nodes.tags)
            columns = {"ID": roles[:1], "Name": roles.kept[:1], "Tags": roles.kept[1:first_kept]}
            columns["Kept"] = roles.kept[first_kept:]
        for role, positions in columns.items():
            if titles := [_title(plan, at) for at in positions if at is not None]:
                yield role, [", ".join(f"column {title}" if title.isdigit() else title for title in titles)]
    if plan.decimal:
        yield "Decimal mark", [MARK_NAMES[plan.decimal]]
    if directed is not None:
        yield "Direction", [("directed" if directed else "undirected") + ", bipartite" * plan.bipartite]
    yield "Doubtful", [guess.text for guess in plan.guesses if guess.is_doubtful]


def _title(plan: Plan, at: int) -> str:
    """A column as an option takes it: by its name, if that leads back to it."""
    name = plan.names[at] if plan.names and at < len(plan.names) else ""
    is_usable = name and "," not in name and not name.isdigit() and name != "none"
    return name if is_usable and find(name, plan.names or ()) == at else str(at + 1)


def _flags(plan: Plan, sheet: str, hints: Hints, directed: bool | None) -> Iterator[tuple[str, ...]]:
    """To add to those that were given."""
    if plan.reads_nodes:
        columns = zip(("id", "name"), (plan.roles.source, *plan.roles.kept), strict=False)
        for name, at in ((name, at) for name, at in columns if getattr(hints.nodes, name) is None):
            yield f"--node-{name}", "none" if at is None else _title(plan, at)
        return
    roles, layout, format = plan.roles, plan.layout, plan.format.replace("jsonl", "json")
    has_ways = roles.way is not None and roles.spelling is not Spelling.GEPHI
    letters = "" if plan.letters is None else "=F" if plan.letters else "=T"
    guessed = {
        "sheet": sheet,
        "format": format in FORMATS and format,
        "encoding": plan.format not in ("parquet", "npz") and (plan.encoding or "utf-8"),
        "delimiter": _DELIMITER_NAMES.get(plan.delimiter, plan.delimiter),
        "columns": plan.width and ",".join(_title(plan, at) for at in roles[:2]),
        "decimal": MARK_NAMES.get(plan.decimal or ""),
        "one_way": has_ways and _title(plan, roles.way or 0) + letters,
    }
    if hints.letters is None and letters:
        hints = replace(hints, one_way=None)
    if any("each key of the JSON" in guess.text for guess in plan.guesses):  # --columns would say otherwise
        del guessed["columns"]
    for name, value in guessed.items():
        if value and getattr(hints, name) is None:
            yield (f"--{name.replace('_', '-')}", str(value))
    if hints.header is None and plan.format in ("table", "matrix", "adjlist"):
        if layout.header or layout.header_line:
            yield ("--header",)
        elif not plan.names:
            yield ("--no-header",)
    if hints.kind != "graph":
        return
    if hints.bipartite is None and any("-bipartite" in guess.text for guess in plan.guesses):
        yield ("--no-bipartite",)
    if hints.one_way is None and not has_ways and any("--one-way" in guess.text for guess in plan.guesses):
        yield ("--one-way", "none")
    if hints.directed is None and directed is not None and roles.way is None and plan.format in TEXT_TABLES:
        yield ("--directed" if directed else "--undirected",)
