"""The index of a graph with no nodes, which has nothing to label and nothing to sample.

Nodes that edits add to it all become hubs. The first rebuild then chooses a strategy for the real graph.
"""

from pathlib import Path
from typing import Any

import numpy as np

from hopsketch.storage import files, record
from hopsketch.storage.manifest import Layout
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.weights import Unit
from hopsketch_builder.settings import Settings
from hopsketch_builder.write.edge_table import write_table
from hopsketch_builder.write.shard import write_array, write_shard
from hopsketch_client.ids import Ids

_WIDTH = 4  # bytes of a weight and of a distance, so that the first edits are likely to fit


def write_empty(folder: Path, edges: EdgeList, settings: Settings) -> dict[str, Any]:
    """Returns the manifest's fields."""
    shards, weighted, unit = settings.shards or 1, edges.weights is not None, edges.unit or Unit(0, False)
    rows = np.empty(0, np.int64)
    nothing = Ids.of([]), lambda _: (np.empty(0, np.uint8), rows), rows, lambda _: None
    page_size = min(write_shard(folder, shard, *nothing).page_size for shard in range(shards))
    write_array(folder / files.PLACES, np.empty(0, np.int64))
    for direction in (files.FORWARD, files.BACKWARD)[: 1 + edges.directed]:
        write_array(folder / files.offsets(direction), np.zeros(1, np.int64))
        write_array(folder / files.targets(direction), np.empty(0, np.uint32))
        if weighted:
            write_array(folder / files.weights(direction), np.zeros(record.PADDING, np.uint8))
    if edges.rows:
        write_table(folder, edges.rows, edges.directed, unit)
    return {
        "parameters": vars(settings) | {"shards": shards},
        "nodes": 0,
        "edges": 0,
        "weighted": weighted,
        "rounded": unit.rounded,
        "hubs": 0,
        "label_entries": 0.0,
        "shards": shards,
        "page_size": page_size,
        "searchable": True,
        "weight_width": _WIDTH * weighted,
        "neighborhood": None,
        "layout": Layout(edges.directed, [1], 1, _WIDTH, unit.decimals),
        "longest_path": 0,
        "reading": edges.reading,
        "edge_columns": edges.reading["keep"] if edges.rows and edges.reading else None,
    }
