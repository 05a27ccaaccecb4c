"""`hopsketch spanner`: write a subgraph with fewer edges and nearly the same distances."""

import json
import sys
from typing import Annotated, Any, Literal

from typer import BadParameter, Option

from hopsketch_cli.console import counted, percent, printable, reporter
from hopsketch_cli.graph_options import Graphs, Reading, reads_graph


@reads_graph
def spanner(
    graphs: Graphs,
    reading: Reading,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="FILE", help="The edge list to write: .tsv, .csv, .parquet, or -."),
    ],
    stretch: Annotated[
        int | None, Option(metavar="K", min=1, help="No distance grows more than K times.")
    ] = None,
    additive: Annotated[
        int | None, Option(metavar="B", min=2, help="No distance grows by more than B hops. Try 2, 4 or 6.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
    method: Annotated[
        Literal["auto", "greedy", "baswana-sen"],
        Option(
            metavar="NAME",
            help="For --stretch: greedy keeps fewer edges, and baswana-sen is faster. "
            "auto is greedy unless that is slow.",
        ),
    ] = "auto",
    sample: Annotated[
        int, Option(metavar="N", min=0, help="Measure the growth of distances from this many nodes.")
    ] = 32,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same edges.")] = 0,
) -> None:
    """Drop edges, with a guarantee on how much any distance grows.

    The graph must be undirected. Give either --stretch or --additive.

    Example: hopsketch spanner links.csv -o thin.csv --additive 4
    """
    if (stretch is None) == (additive is None):
        raise BadParameter("give exactly one of them", param_hint="--stretch K or --additive B")
    if additive is not None and method != "auto":
        raise BadParameter("it is for --stretch", param_hint="--method")

    from hopsketch_builder.analysis.spanner import additive_spanner, sampled_stretch, stretch_spanner
    from hopsketch_builder.export.output import check_edges_path, write_edges
    from hopsketch_builder.graph.adjacency import Graph
    from hopsketch_builder.read.loading import load_graph

    check_edges_path(output)
    progress = reporter()
    graph = load_graph(graphs, reading, progress, outputs=[output])
    made = (
        additive_spanner(graph, additive, seed=seed, progress=progress)
        if additive
        else stretch_spanner(graph, stretch or 1, method=method, seed=seed, progress=progress)
    )
    write_edges(output, made.edges)
    summary = {
        "nodes": graph.nodes,
        "edges": graph.edges,
        "edges_kept": len(made.edges.sources),
        "weighted": graph.weighted,
        "method": made.method,
        "stretch": made.stretch,
        "additive": made.additive,
        "sample": sampled_stretch(graph, Graph.of(made.edges), sample, seed=seed, progress=progress),
    }
    text = json.dumps(summary) if as_json else _sentences(printable(output), summary)
    print(text, file=sys.stderr if output == "-" else sys.stdout)


def _sentences(output: str, summary: dict[str, Any]) -> str:
    kept, edges, found = summary["edges_kept"], summary["edges"], summary["sample"]
    limit = (
        f"by more than {summary['additive']} hops" if summary["additive"] else f"beyond {summary['stretch']}x"
    )
    lines = [
        f"Wrote {output}: {kept:,} of {counted(edges, 'edge')} ({percent(kept / edges if edges else 1)}), "
        f"all {counted(summary['nodes'], 'node')}",
        f"Guarantee ({summary['method']}): no distance grows {limit}",
    ]
    if found:
        lines.append(
            f"Measured on {counted(found['pairs'], 'pair')} from {counted(found['sources'], 'node')}: "
            f"{percent(found['unchanged'])} unchanged, mean stretch {found['mean_stretch']:.3f}, "
            f"worst {found['max_stretch']:.3g}, at most {found['max_added']:,.15g} added"
        )
    return "\n".join(lines)
