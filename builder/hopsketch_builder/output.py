"""Write a graph as an edge list."""

import os

import pyarrow as pa
from pyarrow import csv

from hopsketch_builder.edges import EdgeList
from hopsketch_builder.graph import as_arrow


def write_edges(path: str | os.PathLike[str], edges: EdgeList) -> None:
    columns = [edges.names.take(as_arrow(ends)) for ends in (edges.sources, edges.targets)]
    columns += [] if edges.weights is None else [pa.array(edges.weights)]
    with pa.output_stream(os.fspath(path)) as file:
        file.write(b"# Directed graph\n" if edges.directed else b"# Undirected graph\n")
        options = csv.WriteOptions(include_header=False, delimiter="\t")
        csv.write_csv(pa.table(columns, ["source", "target", "weight"][: len(columns)]), file, options)
