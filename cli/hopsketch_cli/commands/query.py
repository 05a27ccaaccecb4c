"""`hopsketch query`: answer one pair, or stream the answers to many into a file."""

import contextlib
import json
import math
import re
import time
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hopsketch.progress import WARNING
from hopsketch_cli.console import counted, printable, reporter
from hopsketch_cli.graph_options import Columns, Comments, Delimiter, Encoding, Format, Header, Sheet
from hopsketch_cli.indexes import ApiKey, IndexOrUrl, open_index
from hopsketch_client.errors import InvalidRequest, UnknownNode

if TYPE_CHECKING:
    from hopsketch_cli.indexes import Opened
    from hopsketch_client.answers import Answers
    from hopsketch_client.listings import Nodes
    from hopsketch_client.questions.k_shortest_paths import KShortestPaths

_MODES = [
    set(words.split())
    for words in (
        *("source target", "pairs", "sources targets", "source targets", "source targets nearest"),
        *("source within", "search", "source members", "sources members", "members"),
    )
]
_MODE_WORDS = set().union(*_MODES)
_OWN_MODES = {  # of the questions that a flag names: the lists of IDs that each may have, and their names
    "common_neighbors": (
        [{"source"}, {"source", "target"}, {"source", "targets"}],
        "SOURCE, alone or with TARGET or --targets",
    ),
    "subgraph": ([{"source"}, {"source", "target"}, {"sources"}], "SOURCE, or SOURCE TARGET, or --sources"),
    "k_shortest_paths": ([{"source", "target"}], "SOURCE TARGET"),
}
_NEEDS = [  # an option, and those of which it needs one
    ("keep_columns", "pairs"),
    ("all_paths", "target"),
    ("edges", "target"),
    ("max_edges", "edges subgraph"),
    ("skip_unknown", "nearest candidates tag"),
    ("limit", "all_paths within search tag candidates common_neighbors subgraph"),
    ("min_distance", "within"),
    ("offset", "within"),
    ("top", "common_neighbors"),
    ("radius", "subgraph"),
    ("connect", "subgraph"),
]
_OF_PATHS = ("path", "edges", "all_paths", "max_distance", "no_search", "k_shortest_paths")
_FILTERS = ("avoid", "avoid_edges", "avoid_edge_id", "where", "avoid_tag", "through_tag", "max_degree")
_CLASHES = {
    "no_search": ("all_paths", "within", "budget", *_FILTERS),
    "max_distance": ("within",),
    "output": ("search", "edges"),
    "edges": ("all_paths",),
    "k_shortest_paths": ("all_paths", "no_search"),
    "common_neighbors": (*_OF_PATHS, "subgraph"),
    "subgraph": _OF_PATHS,
    "top": ("target", "targets"),
    "skip_unknown": ("within",),
    "search": ("max_distance", "path", "direction", *_FILTERS),
}
_READING = ("columns", "format", "sheet", "header", "delimiter", "comments", "encoding")
_MAY_HOLD_EDGE_IDS = re.compile(r"(edge)?[\W_]*(id|key)|edge|column_\d+", re.IGNORECASE).fullmatch


def _many(*names: str, help: str, metavar: str | None = "FILE") -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel="Many pairs")


def _around(*names: str, help: str, metavar: str | None = None, **options: Any) -> Any:
    panel = "Around a node"
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=False, rich_help_panel=panel, **options
    )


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
    node_data: Annotated[
        bool, typer.Option("--node-data", help="Give each node's name, degree, tags and columns too.")
    ] = False,
    all_paths: Annotated[
        bool, typer.Option("--all-paths", help="Count the shortest paths, and list the first 100.")
    ] = False,
    k_shortest_paths: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="List the K shortest paths that have no loops.")
    ] = None,
    max_edges: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The most edges to list for a step, or in a subgraph."),
    ] = None,
    within: Annotated[
        float | None,
        _around(metavar="D", help="List the nodes up to D from SOURCE, closest first; inf for all."),
    ] = None,
    min_distance: Annotated[float | None, _around(metavar="D", help="Leave out those closer than D.")] = None,
    offset: Annotated[int | None, _around(min=0, metavar="N", help="Skip the N closest.")] = None,
    common_neighbors: Annotated[
        bool,
        _around(
            "--common-neighbors",
            help="List those of SOURCE with TARGET or --targets, or else rank who has most.",
        ),
    ] = False,
    top: Annotated[
        int | None, _around(min=1, metavar="N", help="How many to rank. The default is 20.")
    ] = None,
    subgraph: Annotated[
        bool, _around("--subgraph", help="List the edges among SOURCE and TARGET, or among --sources.")
    ] = False,
    radius: Annotated[float | None, _around(metavar="D", help="Add the nodes up to D from those.")] = None,
    connect: Annotated[
        bool, _around("--connect", help="Add the nodes of a light tree that joins them.")
    ] = False,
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
            help="Use only the edges that pass, as in kind=owns or amount>100. Can be repeated.",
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
    listing: dict[str, Any] = {"edges": edges} | ({"max_edges": max_edges} if max_edges else {})
    from hopsketch_cli.wording import describe, describe_k_shortest, describe_paths

    with open_index(index, api_key) as opened, _suggesting():
        if avoid_edges:
            searching["avoid_edges"], ids = _edges_in(avoid_edges, given, opened)
            searching["avoid_edge_ids"] = [*(avoid_edge_id or ()), *ids]
        if where or avoid_tag or through_tag:
            _warn_of_typos(opened.batch([], [], **searching))
        alone: dict[str, Any] = searching | {"node_data": node_data}  # tables are described afterwards
        if search is not None:
            _print_ids(opened.nodes(search=search, node_data=node_data, **most), as_json)
        elif common_neighbors or subgraph:
            _around_nodes(opened, given, searching | most)
        elif source is None or target is None or output is not None:
            _many_answers(opened, given, searching, most)
        elif k_shortest_paths:
            best = _k_shortest(opened, given, alone | listing)
            _print(best, best.paths, best.to_dict() if as_json else describe_k_shortest(best))
        elif all_paths:
            found = opened.paths(source, target, max_distance=max_distance, **most, **alone)
            _print(found, found.paths, found.to_dict() if as_json else describe_paths(found))
        elif path or edges:
            answer = opened.path(source, target, max_distance=max_distance, **listing, **alone)
            told = answer.to_dict() | {"path": answer.path} if as_json else describe(answer)
            _print(answer, [answer.path or []], told)
        else:
            answer = opened.distance(source, target, max_distance=max_distance, **alone)
            _print(answer, [], answer.to_dict() if as_json else describe(answer))


def _print(found: Any, paths: list[list[str]], told: dict[str, Any] | str) -> None:
    """An answer about one pair, as JSON or in words, with any `node_data`."""
    from hopsketch_cli.wording import describe_nodes

    if isinstance(told, dict):
        return print(json.dumps(told if found.node_data is None else told | {"node_data": found.node_data}))
    nodes = [found.source, *(node for path in paths for node in path), found.target]
    print(told, *describe_nodes(nodes, found.node_data or {}), sep="\n")


def _check(given: SimpleNamespace) -> None:
    has = {name for name, value in vars(given).items() if value not in (None, []) and value is not False}
    for name in has & _OWN_MODES.keys():
        if has & _MODE_WORDS not in _OWN_MODES[name][0]:
            raise InvalidRequest(f"{_flag(name)} takes {_OWN_MODES[name][1]}")
    if has.isdisjoint(_OWN_MODES) and has & _MODE_WORDS not in _MODES:
        raise InvalidRequest(
            "give SOURCE TARGET, or --pairs FILE, or --sources FILE --targets FILE, "
            "or SOURCE --targets FILE with or without --nearest N, or SOURCE --within D, "
            "or --search WORDS, or --tag TAG or --candidates FILE with or without SOURCE or --sources FILE"
        )
    if {"no_search", "members"} <= has and "source" not in has:
        raise InvalidRequest("the nearest for many sources need the search that --no-search turns off")
    for name, partners in _NEEDS:
        if name in has and has.isdisjoint(partners.split()):
            raise InvalidRequest(f"{_flag(name)} goes with {' or '.join(map(_flag, partners.split()))}")
    for name, rivals in _CLASHES.items():
        for rival in has.intersection(rivals if name in has else ()):
            raise InvalidRequest(f"{_flag(name)} does not go with {_flag(rival)}")
    for name in has & {"within", "max_distance", "min_distance", "radius"}:
        if not 0 <= (length := getattr(given, name)) < math.inf and (name, length) != ("within", math.inf):
            raise InvalidRequest(f"{_flag(name)} takes a finite number, 0 or more")
    files = [given.pairs, given.sources, given.targets, given.candidates, given.avoid_edges]
    if files.count("-") > 1:
        raise InvalidRequest("only one of the files can be standard input")
    from hopsketch_builder.outputs import refuse_inputs  # a replica loads this module, and has no builder

    refuse_inputs(files, [given.output])


def _flag(name: str) -> str:
    return "SOURCE TARGET" if name == "target" else f"--{name.replace('_', '-')}"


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
        own, others = [""] * len(ends), batch.others
        if others is not None and (column := _id_column(others.schema.names, str(edge_id), file)):
            own = list(map(text_or_empty, others[column].to_pylist()))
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
    from hopsketch_cli.wording import describe_nodes

    for node in found:
        if found.node_data is None:
            print(json.dumps(node) if as_json else printable(node))
        elif as_json:
            print(json.dumps({"node": node} | found.node_data[node]))
        else:
            print(*describe_nodes([node], found.node_data))
    if found.truncated:
        reporter().note("The search ran out of time, so it may have missed some IDs")


def _k_shortest(index: "Opened", given: SimpleNamespace, options: dict[str, Any]) -> "KShortestPaths":
    ends = given.source, given.target
    found = index.k_shortest_paths(*ends, given.k_shortest_paths, max_distance=given.max_distance, **options)
    if not found.exact:
        reporter().note(f"{WARNING}--budget ran out, so even a shorter path may be missing")
    return found


def _ids(index: "Opened", given: SimpleNamespace, file: str | None, *nodes: str | None) -> Any:
    """Those of the command line, or else those of the file, or else `None`."""
    from hopsketch_builder.read import read_ids
    from hopsketch_client.ids import Ids

    if named := [node for node in nodes if node is not None]:
        index.bounds(named[0], named[-1])  # an unknown ID on the command line is a mistake, not a row
        return Ids.of(named)
    reading = {name: getattr(given, name) for name in _READING}
    return None if file is None else Ids.of(read_ids(file, progress=reporter(), **reading))


def _around_nodes(index: "Opened", given: SimpleNamespace, options: dict[str, Any]) -> None:
    from hopsketch_builder.export.tables import answer_format
    from hopsketch_cli.around import report_subgraph, shared_table

    kind = answer_format(output := given.output or "-", given.as_json)
    if given.common_neighbors:
        targets = _ids(index, given, given.targets, given.target)
        table = shared_table(
            index.common_neighbors(given.source, targets, top=given.top, **options), reporter()
        )
    else:
        options |= {"radius": given.radius or 0, "connect": given.connect, "max_edges": given.max_edges}
        is_whole = given.as_json and output == "-"
        options["node_data"] = given.node_data and is_whole
        found = index.subgraph(_ids(index, given, given.sources, given.source, given.target), **options)
        report_subgraph(found, reporter())
        if is_whole:
            return _print(found, [], found.to_dict())
        table = found.to_arrow()
    _write(index, given, kind, table.schema, table.to_batches())


def _write(index: "Opened", given: SimpleNamespace, kind: str, schema: Any, batches: Any) -> None:
    from hopsketch_builder.export.tables import write_answers
    from hopsketch_cli.node_data import described

    if given.node_data:
        schema, batches = described(index, kind, schema, batches)
    write_answers(given.output or "-", kind, schema, batches)


def _many_answers(
    index: "Opened", given: SimpleNamespace, searching: dict[str, Any], most: dict[str, Any]
) -> None:
    from hopsketch_builder.export.tables import answer_format
    from hopsketch_builder.read import read_pairs
    from hopsketch_cli.pairs import Asker
    from hopsketch_cli.wording import tally

    ids = partial(_ids, index, given)
    started, progress, output = time.perf_counter(), reporter(), given.output or "-"
    kind, reading = answer_format(output, given.as_json), {name: getattr(given, name) for name in _READING}
    asker = Asker(
        index,
        progress,
        given.max_distance,
        given.path or given.all_paths or bool(given.k_shortest_paths),
        searching,
    )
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
        progress.note(tally(paths).capitalize())
        batches = asker.each_path(paths)
    elif given.k_shortest_paths:
        batches = asker.each_of_k(_k_shortest(index, given, searching))
    elif given.within is not None:
        page = {"min_distance": given.min_distance or 0, "offset": given.offset or 0}
        batches = asker.within(given.source, given.within, **page, **listing)
    else:
        batches = asker.matrix(ids(given.sources, given.source), ids(given.targets, given.target))
    _write(index, given, kind, asker.schema, batches)
    progress.note(
        f"Answered {counted(asker.answered, 'pair')} in {time.perf_counter() - started:.1f} s: "
        f"{asker.exact:,} exact, {asker.unknown + asker.skipped:,} with an unknown node"
    )
