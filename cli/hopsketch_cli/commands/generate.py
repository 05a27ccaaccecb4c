"""`hopsketch generate`: write a synthetic graph."""

from typing import Annotated

import typer

from hopsketch_cli.console import counted, reporter


def generate(
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="power-law, uniform, crawl, grid, cycle or path. A crawl is directed, and 84% of its nodes "
            "have no edge out.",
        ),
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="GRAPH",
            help="The file to write, or - for standard output. Its name chooses TSV, CSV or Parquet, "
            "and any compression.",
        ),
    ],
    nodes: Annotated[int, typer.Option(help="How many nodes.")] = 100_000,
    edges: Annotated[
        int | None,
        typer.Option(
            help="How many edges, for the first three kinds.", show_default="10 per node, or 5.65 in a crawl"
        ),
    ] = None,
    directed: Annotated[bool, typer.Option("--directed", help="Give each edge a direction.")] = False,
    max_weight: Annotated[
        int | None, typer.Option(help="Add a column `weight` of random integers from 1 to this.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same graph.")] = 0,
) -> None:
    """Write a synthetic graph.

    Example: hopsketch generate power-law --nodes 10000 -o links.csv
    """
    from hopsketch_builder.export.output import write_generated
    from hopsketch_builder.graph.generate import Model

    model, progress = Model(kind, nodes, edges, seed, directed, max_weight), reporter()
    with progress.step("Drawing edges", model.edges) as advance:
        write_generated(output, model, advance)
    progress.note(f"Wrote {counted(nodes, 'node')} and {counted(model.edges, 'edge')} to {output}")
