"""Read a graph for a command, and say what it was taken to be."""

from collections.abc import Sequence
from typing import Any

from hopsketch.amounts import counted
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.spill import IN_MEMORY
from hopsketch_builder.graph.weights import MATERIAL, Unit
from hopsketch_builder.outputs import refuse_inputs
from hopsketch_builder.progress import Progress
from hopsketch_builder.read import read_graph
from hopsketch_client.errors import BadInput


def load_graph(
    paths: str | list[str], reading: dict[str, Any], progress: Progress, outputs: Sequence[str | None] = ()
) -> Graph:
    """`outputs` are the files that the command will write: none of them may be an input."""
    refuse_inputs([paths] if isinstance(paths, str) else paths, outputs)
    graph = Graph.of(read_graph(paths, IN_MEMORY, "analysis", progress=progress, **reading))
    announce(graph, progress)
    return graph


def announce(graph: Graph, progress: Progress) -> None:
    unit = Unit(graph.decimals, graph.rounded, graph.blurred)
    announce_counts(
        graph.nodes, graph.edges, unit, progress, directed=graph.directed, weighted=graph.weighted
    )


def announce_counts(
    nodes: int, edges: int, unit: Unit, progress: Progress, *, directed: bool, weighted: bool
) -> None:
    if not nodes:
        raise BadInput("the graph is empty")
    kind = f"{'directed' if directed else 'undirected'}, {'weighted' if weighted else 'unweighted'}"
    progress.note(f"The graph is {kind}: {counted(nodes, 'node')} and {counted(edges, 'edge')}")
    if unit.rounded:
        progress.note(f"Weights are rounded to {unit.decimals} decimals, and distances are exact for those")
    if unit.blurred:
        progress.note(
            f"That changes the smallest weights by more than {MATERIAL:.1%}: {unit.blurred:,} of them"
        )
