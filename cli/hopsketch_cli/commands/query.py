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
from hopsketch_builder.progress import WARNING
from hopsketch_cli.console import counted, printable, reporter
from hopsketch_cli.graph_options import Columns, Comments, Delimiter, Encoding, Format, Header, Sheet
from hopsketch_cli.indexes import ApiKey, IndexOrUrl, open_index
from hopsketch_client.errors import InvalidRequest, UnknownNode

if TYPE_CHECKING:
    from hopsketch_cli.indexes import Opened
    from hopsketch_client.answers import Answer, Answers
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
    ("skip_unknown", "nearest members", "--nearest or --candidates"),
    ("limit", "all_paths within search members", "--all-paths, --within, --search, --tag or --candidates"),
]
_FILTERS = ("avoid", "avoid_edges", "avoid_edge_id", "where", "avoid_tag", "through_tag", "max_degree")
_CLASHES = {
    "no_search": ("all_paths", "within", "budget", *_FILTERS),
    "max_distance": ("within",),
    "output": ("search", "edges"),
    "edges": ("all_paths",),
    "search": ("max_distance", "path", "direction", *_FILTERS),
}
_READING = ("columns", "format", "sheet", "header", "delimiter", "comments", "encoding")
_MAY_HOLD_EDGE_IDS = re.compile(r"(edge)?[\W_]*(id|key)|edge|column_\d+", re.IGNORECASE).fullmatch


def _many(*names: str, help: str, metavar: str | None = "FILE") -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel="Many pairs")


def _filter(*names: str, help: str, metavar: str | None, **options: Any) -> Any:
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=False, rich_help_panel="Filters", **options
    )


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
    search: Annotated[
        str | None, typer.Option(metavar="WORDS", help="List the first 20 IDs that hold these words.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The most paths, nodes or IDs to list."),
    ] = None,
    where: Annotated[
        list[str] | None,
        _filter(
            metavar="TEST",
            help="Use only the edges that pass, as in kind=owns or amount>=100. Can be repeated.",
        ),
    ] = None,
    avoid: Annotated[
        list[str] | None, _filter(metavar="ID", help="Leave this node out of the graph. Can be repeated.")
    ] = None,
    avoid_edges: Annotated[
        str | None,
        _filter(
            metavar="FILE",
            help="Leave out all edges between the pairs in this table, or with an id column just those.",
        ),
    ] = None,
    avoid_edge_id: Annotated[
        list[str] | None,
        _filter(metavar="ID", help="Leave out this edge, and not its parallel ones. Can be repeated."),
    ] = None,
    avoid_tag: Annotated[
        list[str] | None, _filter(metavar="TAG", help="Pass through no node with this tag. Can be repeated.")
    ] = None,
    through_tag: Annotated[
        list[str] | None,
        _filter(metavar="TAG", help="Pass only through nodes with this tag, or with one of several."),
    ] = None,
    max_degree: Annotated[
        int | None, _filter(min=0, metavar="N", help="Pass through no node with more than N neighbours.")
    ] = None,
    direction: Annotated[
        Literal["out", "in", "both"] | None,
        _filter(metavar=None, help="in follows edges backward, and both either way. The default is out."),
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
    searching: dict[str, Any] = {"budget": 0 if no_search else budget, "direction": direction or "out"}
    searching |= {"avoid": avoid, "avoid_edge_ids": avoid_edge_id, "where": where, "max_degree": max_degree}
    searching |= {"avoid_tags": avoid_tag, "through_tags": through_tag}
    limit = limit if nearest is None else nearest
    most: dict[str, Any] = {} if limit is None else {"limit": limit}
    with open_index(index, api_key) as opened, _suggesting():
        if avoid_edges:
            searching["avoid_edges"], ids = _edges_in(avoid_edges, given, opened)
            searching["avoid_edge_ids"] = [*(avoid_edge_id or ()), *ids]
        if where or avoid_tag or through_tag:
            _warn_of_typos(opened.batch([], [], **searching))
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


def _edges_in(file: str, given: SimpleNamespace, index: "Opened") -> tuple[list[tuple[str, str]], list[str]]:
    """The ends of its rows that have no edge ID, and the IDs of the others.

    The reading options are for this file if there is no other.
    """
    from hopsketch_builder.read import read_pairs
    from hopsketch_client.ids import text_or_empty

    is_alone = not any((given.pairs, given.sources, given.targets, given.candidates))
    reading = {name: getattr(given, name) for name in _READING if is_alone}
    edge_id = (index.info().get("reading") or {}).get("edge_id")
    edges, ids = list[tuple[str, str]](), list[str]()
    for batch in read_pairs(file, keep_columns=bool(edge_id), progress=reporter(), **reading):
        ends = list(zip(batch.ends[::2], batch.ends[1::2], strict=True))
        column = None if batch.others is None else _id_column(batch.others.schema.names, str(edge_id), file)
        own = (
            [""] * len(ends) if column is None else list(map(text_or_empty, batch.others[column].to_pylist()))
        )
        edges += [pair for pair, its_id in zip(ends, own, strict=True) if not its_id]
        ids += filter(None, own)
    return edges, ids


def _id_column(names: list[str], built_with: str, file: str) -> str | None:
    """The one that is named as in the build's input, or else `id`."""
    for wanted in (built_with.casefold(), "id"):
        for name in names:
            if name.casefold() == wanted:
                return name
    for name in filter(_MAY_HOLD_EDGE_IDS, names):
        raise InvalidRequest(
            f"--avoid-edges: column {name!r} of {file} may hold edge IDs. To leave out just those edges, "
            "call it id; to leave out all edges between the same nodes, remove it"
        )
    return None


def _warn_of_typos(found: "Answers") -> None:
    for tag in found.unknown_tags:
        reporter().note(f"{WARNING}no node has the tag {tag!r}")
    for value in found.unknown_values:
        reporter().note(f"{WARNING}no edge has the value {value!r} that --where asks for")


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
    listing = most | {"tags": given.tag}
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
        batches = asker.within(given.source, given.within, **listing)
    else:
        batches = asker.matrix(ids(given.sources, given.source), ids(given.targets, given.target))
    write_answers(output, kind, asker.schema, batches)
    progress.note(
        f"Answered {counted(asker.answered, 'pair')} in {time.perf_counter() - started:.1f} s: "
        f"{asker.exact:,} exact, {asker.unknown + asker.skipped:,} with an unknown node"
    )
