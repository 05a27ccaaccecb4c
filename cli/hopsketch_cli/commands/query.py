"""`hopsketch query`: answer one pair, or stream the answers to many into a file."""

import contextlib
import json
import math
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hopsketch_builder.outputs import refuse_inputs
from hopsketch_cli.console import counted, printable, reporter
from hopsketch_cli.graph_options import Columns, Comments, Delimiter, Encoding, Format, Header, Sheet
from hopsketch_cli.indexes import ApiKey, IndexOrUrl, open_index
from hopsketch_client.errors import InvalidRequest, UnknownNode

if TYPE_CHECKING:
    from hopsketch_cli.indexes import Opened
    from hopsketch_client.answers import Answer
    from hopsketch_client.listings import Nodes, Paths

_MODES = [
    set(words.split())
    for words in (
        *("source target", "pairs", "sources targets", "source targets", "source targets nearest"),
        *("source within", "search", "source members", "sources members", "members"),
    )
]
_MODE_WORDS = set().union(*_MODES)
_NEEDS = [  # an option, those of which it needs one, and their names in a message
    ("keep_columns", "pairs", "--pairs"),
    ("all_paths", "target", "SOURCE TARGET"),
    ("edges", "target", "SOURCE TARGET"),
    ("direction", "within nearest members", "--within, --tag or --candidates"),
    ("skip_unknown", "nearest members", "--nearest or --candidates"),
    ("limit", "all_paths within search members", "--all-paths, --within, --search, --tag or --candidates"),
]
_CLASHES = {
    "no_search": ("all_paths", "within", "avoid", "avoid_edges", "budget"),
    "max_distance": ("within",),
    "output": ("search", "edges"),
    "edges": ("all_paths",),
    "search": ("avoid", "avoid_edges", "max_distance", "path"),
}
_READING = ("columns", "format", "sheet", "header", "delimiter", "comments", "encoding")
_MAY_HOLD_EDGE_IDS = re.compile(r"(edge)?[\W_]*(id|key)|edge|column_\d+", re.IGNORECASE).fullmatch


def _many(*names: str, help: str, metavar: str | None = "FILE") -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel="Many pairs")


def query(
    index: IndexOrUrl,
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help="A node ID.")] = None,
    target: Annotated[
        str | None, typer.Argument(metavar="TARGET", help="A node ID. Put -- before IDs that start with -.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, one line per answer.")] = False,
    path: Annotated[bool, typer.Option("--path", help="Give the nodes along the way too.")] = False,
    edges: Annotated[
        bool, typer.Option("--edges", help="Give the path, and the edges of each step.")
    ] = False,
    all_paths: Annotated[
        bool, typer.Option("--all-paths", help="Count the shortest paths, and list the first 100.")
    ] = False,
    within: Annotated[
        float | None, typer.Option(metavar="D", help="List the nodes up to D from SOURCE, closest first.")
    ] = None,
    tag: Annotated[
        list[str] | None,
        typer.Option(
            "--tag", metavar="TAG", help="List the nearest nodes with this tag, or with all of several."
        ),
    ] = None,
    direction: Annotated[
        Literal["out", "in"] | None,
        typer.Option(help="With --within, --tag or --candidates: in lists the nodes that lead to SOURCE."),
    ] = None,
    search: Annotated[
        str | None, typer.Option(metavar="WORDS", help="List the first 20 IDs that hold these words.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The most paths, nodes or IDs to list."),
    ] = None,
    avoid: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Leave this node out of the graph. Can be repeated."),
    ] = None,
    avoid_edges: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Leave out all edges between these pairs: a table of sources and targets."
        ),
    ] = None,
    max_distance: Annotated[
        float | None, typer.Option(metavar="D", help="Ask only whether the distance is at most D.")
    ] = None,
    budget: Annotated[int | None, typer.Option(min=0, help="How many edges one search may scan.")] = None,
    no_search: Annotated[bool, typer.Option("--no-search", help="Give the stored bounds alone.")] = False,
    pairs: Annotated[
        str | None, _many(help="A table of sources and targets, or - for standard input.")
    ] = None,
    sources: Annotated[
        str | None, _many(help="IDs, one per line, each to pair with --targets, or with its nearest.")
    ] = None,
    candidates: Annotated[
        str | None, _many(help="IDs, one per line: list those nearest to SOURCE, --sources, or every node.")
    ] = None,
    targets: Annotated[str | None, _many(help="IDs, one per line, to pair with SOURCE or --sources.")] = None,
    nearest: Annotated[
        int | None, _many(metavar="N", help="Give only the N of --targets nearest to SOURCE, closest first.")
    ] = None,
    skip_unknown: Annotated[
        bool, _many("--skip-unknown", help="With SOURCE, skip candidates that the graph lacks.", metavar=None)
    ] = False,
    output: Annotated[
        str | None, _many("--output", "-o", help="A .csv, .tsv, .jsonl, .json or .parquet file to write.")
    ] = None,
    keep_columns: Annotated[
        bool, _many("--keep-columns", help="Copy the other columns of --pairs too.", metavar=None)
    ] = False,
    columns: Columns = None,
    format: Format = None,
    sheet: Sheet = None,
    header: Header = None,
    delimiter: Delimiter = None,
    comments: Comments = None,
    encoding: Encoding = None,
    api_key: ApiKey = None,
) -> None:
    """Give the distance between two nodes, or between many pairs.

    Example: hopsketch query links.index 17 4242 --path
    """
    given = SimpleNamespace(**locals(), members=candidates or (tag if within is None else None))
    _check(given)
    searching: dict[str, Any] = {"budget": 0 if no_search else budget, "avoid": avoid or None}
    limit = limit if nearest is None else nearest
    most: dict[str, Any] = {} if limit is None else {"limit": limit}
    with open_index(index, api_key) as opened, _suggesting():
        if avoid_edges:
            searching["avoid_edges"] = _edges_in(avoid_edges, given, opened)
        if search is not None:
            _print_ids(opened.nodes(search=search, **most), as_json)
        elif source is None or target is None or output is not None:
            _many_answers(opened, given, searching, most)
        elif all_paths:
            found = opened.paths(source, target, max_distance=max_distance, **most, **searching)
            print(json.dumps(found.to_dict()) if as_json else _describe_paths(found))
        elif path or edges:
            answer = opened.path(source, target, max_distance=max_distance, edges=edges, **searching)
            print(json.dumps(answer.to_dict() | {"path": answer.path}) if as_json else _describe(answer))
        else:
            answer = opened.distance(source, target, max_distance=max_distance, **searching)
            print(json.dumps(answer.to_dict()) if as_json else _describe(answer))


def _check(given: SimpleNamespace) -> None:
    has = {name for name, value in vars(given).items() if value not in (None, []) and value is not False}
    if has & _MODE_WORDS not in _MODES:
        raise InvalidRequest(
            "give SOURCE TARGET, or --pairs FILE, or --sources FILE --targets FILE, "
            "or SOURCE --targets FILE with or without --nearest N, or SOURCE --within D, "
            "or --search WORDS, or --tag TAG or --candidates FILE with or without SOURCE or --sources FILE"
        )
    if {"no_search", "members"} <= has and "source" not in has:
        raise InvalidRequest("the nearest for many sources need the search that --no-search turns off")
    for name, partners, words in _NEEDS:
        if name in has and has.isdisjoint(partners.split()):
            raise InvalidRequest(f"{_flag(name)} goes with {words}")
    for name, rivals in _CLASHES.items():
        for rival in has.intersection(rivals if name in has else ()):
            raise InvalidRequest(f"{_flag(name)} does not go with {_flag(rival)}")
    for name in has & {"within", "max_distance"}:
        if not 0 <= getattr(given, name) < math.inf:
            raise InvalidRequest(f"{_flag(name)} takes a finite number, 0 or more")
    files = [given.pairs, given.sources, given.targets, given.candidates, given.avoid_edges]
    if files.count("-") > 1:
        raise InvalidRequest("only one of the files can be standard input")
    refuse_inputs(files, [given.output])


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@contextlib.contextmanager
def _suggesting() -> Iterator[None]:
    try:
        yield
    except UnknownNode as error:
        if error.suggestions:
            reporter().note(f"IDs like {error.node!r}: {', '.join(map(repr, error.suggestions))}")
        raise


def _edges_in(file: str, given: SimpleNamespace, index: "Opened") -> list[tuple[str, str]]:
    """The reading options are for this file if there is no other."""
    from hopsketch_builder.read import read_pairs

    is_alone = not any((given.pairs, given.sources, given.targets, given.candidates))
    reading = {name: getattr(given, name) for name in _READING if is_alone}
    edge_id = (index.info().get("reading") or {}).get("edge_id")
    edges: list[tuple[str, str]] = []
    for batch in read_pairs(file, keep_columns=bool(edge_id), progress=reporter(), **reading):
        for name in () if batch.others is None else batch.others.schema.names:
            if name.casefold() == str(edge_id).casefold() or _MAY_HOLD_EDGE_IDS(name):
                raise InvalidRequest(
                    "--avoid-edges leaves out all edges between two nodes, and cannot pick one by the ID "
                    f"in column {name!r} of {file}: to leave out all, remove that column"
                )
        edges += zip(batch.ends[::2], batch.ends[1::2], strict=True)
    return edges


def _print_ids(found: "Nodes", as_json: bool) -> None:
    for node in found:
        print(json.dumps(node) if as_json else printable(node))
    if found.truncated:
        reporter().note("The search ran out of time, so it may have missed some IDs")


def _describe(answer: "Answer") -> str:
    if answer.exact:
        verdict = "no path (exact)" if answer.upper is None else f"{answer.upper} (exact)"
    elif answer.upper is None:
        verdict = f"at least {answer.lower} (no path found, none ruled out)"
    else:
        verdict = f"{answer.upper} (the true distance is from {answer.lower} to {answer.upper})"
    lines = [f"{answer.source} -> {answer.target}: {verdict}"]
    if answer.max_distance is not None:
        within = {True: "yes", False: "no", None: "unknown"}[answer.within]
        lines.append(f"within {answer.max_distance:.15g}: {within}")
    if answer.path:
        lines.append(f"path: {' -> '.join(answer.path)}")
    for ends, step in zip(pairwise(answer.path or ()), answer.edges or (), strict=False):
        for edge in step:
            values = {"weight": edge["weight"], "id": edge["id"]}.items(), edge["data"].items()
            told = ", ".join(f"{name} {value!r}" for name, value in chain(*values) if value is not None)
            lines.append(f"  {(' <- ' if edge['reversed'] else ' -> ').join(ends)}: {told}")
    if answer.edges and answer.edges.truncated:
        lines.append("  Only the lightest of many parallel edges are listed.")
    return "\n".join(map(printable, lines))


def _describe_paths(found: "Paths") -> str:
    lines = [_describe(replace(found, path=None))]
    if found.upper is not None:
        lines.append(_tally(found))
    return "\n".join([*lines, *(printable(" -> ".join(path)) for path in found.paths)])


def _tally(found: "Paths") -> str:
    if found.count is None:
        return f"shortest paths: not counted within --budget; {len(found.paths):,} listed"
    return f"shortest paths: {found.count:,}" + f"; {len(found.paths):,} listed" * found.truncated


def _many_answers(
    index: "Opened", given: SimpleNamespace, searching: dict[str, Any], most: dict[str, Any]
) -> None:
    from hopsketch_builder.export.tables import answer_format, write_answers
    from hopsketch_builder.read import read_ids, read_pairs
    from hopsketch_cli.pairs import Asker
    from hopsketch_client.ids import Ids

    def ids(file: str | None, node: str | None = None) -> Any:
        if node is not None:
            index.bounds(node, node)  # an unknown ID on the command line is a mistake, not a row
            return Ids.of([node])
        return None if file is None else Ids.of(read_ids(file, progress=progress, **reading))

    started, progress, output = time.perf_counter(), reporter(), given.output or "-"
    kind, reading = answer_format(output, given.as_json), {name: getattr(given, name) for name in _READING}
    asker = Asker(index, progress, given.max_distance, given.path or given.all_paths, searching)
    listing = most | {"direction": given.direction or "out", "tags": given.tag}
    if given.pairs is not None:
        rows = read_pairs(given.pairs, keep_columns=given.keep_columns, progress=progress, **reading)
        batches = asker.pairs(rows)
    elif given.members and given.source is None:
        batches = asker.nearest_many(ids(given.sources), ids(given.candidates), **listing)
    elif given.members or given.nearest is not None:
        candidates = ids(given.candidates or given.targets)
        batches = asker.nearest(given.source, candidates, skip_unknown=given.skip_unknown, **listing)
    elif given.all_paths:
        paths = index.paths(given.source, given.target, max_distance=given.max_distance, **most, **searching)
        progress.note(_tally(paths).capitalize())
        batches = asker.each_path(paths)
    elif given.within is not None:
        batches = asker.within(given.source, given.within, **listing, **searching)
    else:
        batches = asker.matrix(ids(given.sources, given.source), ids(given.targets, given.target))
    write_answers(output, kind, asker.schema, batches)
    progress.note(
        f"Answered {counted(asker.answered, 'pair')} in {time.perf_counter() - started:.1f} s: "
        f"{asker.exact:,} exact, {asker.unknown + asker.skipped:,} with an unknown node"
    )
