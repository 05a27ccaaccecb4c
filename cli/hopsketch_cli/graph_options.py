"""The options of every command that reads a graph.

A command decorated with `reads_graph` takes `reading: Reading` in their place, and passes it on:

    @reads_graph
    def count(graphs: Graphs, reading: Reading) -> None:
        edges = read_graph(graphs, **reading)

Options that the command declares itself are left out of `reading`.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Reading = dict[str, Any]


def _option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel="Input")


Graphs = Annotated[
    list[str],
    typer.Argument(
        metavar="GRAPH...", help="Graph files, folders of parts, or - for standard input.", show_default=False
    ),
]
Directed = Annotated[
    bool | None,
    _option("--directed/--undirected", help="By default, what the file declares, or else undirected."),
]
Weight = Annotated[
    str | None,
    _option("--weight", metavar="COLUMN", help="Edge lengths: a column's name, or its position from 1."),
]
MissingWeight = Annotated[
    str | None,
    _option("--missing-weight", metavar="WEIGHT", help="The length where none is given; inf for no edge."),
]
Columns = Annotated[
    str | None,
    _option("--columns", metavar="A,B", help="The source and target columns, by name or position from 1."),
]
Format = Annotated[
    str | None,
    _option(
        "--format",
        metavar="NAME",
        help="table, parquet, matrix, json, adjlist, konect, mtx, dimacs, metis, pajek, graphml, gexf, "
        "gml, sif, ntriples or tntp. By default, found from the content.",
    ),
]
Header = Annotated[
    bool | None, _option("--header/--no-header", help="Whether a table's first row names its columns.")
]
Delimiter = Annotated[
    str | None,
    _option("--delimiter", metavar="CHAR", help="What separates fields: one character, tab or space."),
]
Comments = Annotated[
    str | None,
    _option("--comments", metavar="CHARS", help="The characters that start a comment line, or none."),
]
Encoding = Annotated[
    str | None, _option("--encoding", metavar="NAME", help="The text encoding, such as cp1251 or shift-jis.")
]
Decimal = Annotated[
    str | None, _option("--decimal", metavar="MARK", help="The decimal mark of the weights: point or comma.")
]
Bipartite = Annotated[
    bool | None,
    _option(
        "--bipartite/--no-bipartite",
        help="Sources and targets are two kinds of node: start their IDs with L and R.",
    ),
]
Where = Annotated[
    list[str] | None,
    _option(
        "--where",
        metavar="TEST",
        help="Keep the rows that pass, such as kind=road, kind!=rail or 'km > 5'. Repeat it for more tests. "
        "A bare column passes unless it is empty, zero or false.",
    ),
]
OneWay = Annotated[
    str | None,
    _option(
        "--one-way",
        metavar="COLUMN",
        help="Which edges are one-way: yes, no or -1. COLUMN=F reads F as forward and T as backward. "
        "By default a column such as directed or oneway; none for no column.",
    ),
]
ReverseWeight = Annotated[
    str | None,
    _option(
        "--reverse-weight",
        metavar="COLUMN",
        help="The length from target to source, negative for no way. "
        "By default reverse_cost; none for no column.",
    ),
]
Sheet = Annotated[
    str | None, _option("--sheet", metavar="NAME", help="A workbook's sheet, by name or position from 1.")
]
Keep = Annotated[
    str | None,
    _option("--keep", metavar="COLUMN,...", help="Store these columns with each edge, for paths to show."),
]
EdgeId = Annotated[
    str | None,
    _option(
        "--edge-id", metavar="COLUMN", help="Each edge's ID, by which updates tell parallel edges apart."
    ),
]
Strict = Annotated[
    bool | None, _option("--strict", help="Make each doubtful guess an error that names its option.")
]

# For a command to declare itself
DryRun = Annotated[
    bool, _option("--dry-run", help="Show how a sample of the input is understood, and write nothing.")
]
_of_nodes = functools.partial(typer.Option, show_default=False, rich_help_panel="Nodes")
NodeTables = Annotated[
    list[str] | None,
    _of_nodes(
        metavar="FILE", help="A table of nodes. Without it, the next options name a graph's attributes."
    ),
]
NodeId = Annotated[str | None, _of_nodes(metavar="COLUMN", help="The nodes' IDs.")]
NodeName = Annotated[
    str | None, _of_nodes(metavar="COLUMN", help="The nodes' names, which a search covers; or none.")
]
KeepNode = Annotated[
    str | None, _of_nodes(metavar="COLUMN,...", help="Store these with each node, for node_data to show.")
]
TagColumns = Annotated[
    str | None, _of_nodes(metavar="COLUMN,...", help="Each value, or each item of a list, is a tag.")
]
tuning = functools.partial(typer.Option, rich_help_panel="Tuning")
Threads = Annotated[int | None, tuning(min=1, help="Threads to use.", show_default="every core")]
Memory = Annotated[
    str | None,
    tuning(metavar="SIZE", help="The most memory to use, such as 8G.", show_default="all available"),
]

_OPTIONS = {
    "directed": Directed,
    "weight": Weight,
    "missing_weight": MissingWeight,
    "columns": Columns,
    "where": Where,
    "bipartite": Bipartite,
    "one_way": OneWay,
    "reverse_weight": ReverseWeight,
    "format": Format,
    "sheet": Sheet,
    "header": Header,
    "delimiter": Delimiter,
    "comments": Comments,
    "encoding": Encoding,
    "decimal": Decimal,
    "strict": Strict,
}


def indexes_graph(command: Callable[..., None]) -> Callable[..., None]:
    """As `reads_graph`, with the options that say what an index stores of each edge."""
    return reads_graph(command, {**_OPTIONS, "keep": Keep, "edge_id": EdgeId})


def reads_graph(command: Callable[..., None], options: dict[str, Any] = _OPTIONS) -> Callable[..., None]:
    """Give `command` the reading options, gathered into its `reading` parameter."""
    own = inspect.signature(command).parameters
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in options.items()
        if name not in own
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = {option.name: given.pop(option.name, None) for option in added}
        command(reading=reading, **given)

    shown = [parameter for parameter in own.values() if parameter.name != "reading"] + added
    run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return run
