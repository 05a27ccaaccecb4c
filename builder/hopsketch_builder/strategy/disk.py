"""Check that the disk has room for a build, before its long stages."""

import shutil
from pathlib import Path

from hopsketch.amounts import file_size
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.edges import EdgeRows
from hopsketch_builder.progress import Progress
from hopsketch_builder.strategy.choice import LARGE_STOP
from hopsketch_builder.strategy.memory import Size
from hopsketch_client.errors import BuildFailed

_PER_NODE = 54  # a record's header, LMDB's share, and the tables that point to it
_WORTH_SAYING = 10**9


def check_room(
    folder: Path, graph: Graph, rows: EdgeRows | None, size: Size, hubs: int | str, progress: Progress
) -> None:
    """It counts short labels and distances, so as not to refuse a build that would fit."""
    sides, seed_bytes = 1 + graph.directed, 0.4 + size.interior.bit_length() / 16
    stored = size.nodes * sides - size.fringe  # sides of records
    sketches = int(stored * size.sketch_cells / sides * (1 + seed_bytes))
    labels = stored * min(LARGE_STOP, size.nodes, hubs if isinstance(hubs, int) else LARGE_STOP)
    index = size.nodes * (_PER_NODE + 8 * sides) + 8 * stored + size.name_bytes + sketches + 2 * labels
    index += 2 * graph.edges * (4 + graph.weighted)
    if rows:  # their keys and cells. How much of their text repeats is not known yet
        index += len(rows.sources) * (12 + 4 * len(rows.kept))
    scratch = 0
    if graph.spill.folder:  # the index takes over the targets that are there, but a copy comes and goes first
        columns = (sketches + 4 * labels) * size.interior * sides // stored + 32 * size.nodes
        scratch = max(columns - 8 * graph.edges, size.list_bytes + columns * graph.weighted - index, 0)
    needs = f"about {file_size(index + scratch)} more of the disk"
    needs += f", of which the index keeps {file_size(index)}" * (scratch > 0)
    if index + scratch > (free := shutil.disk_usage(folder).free):
        raise BuildFailed(f"the build needs {needs}, and {folder.parent} has {file_size(free)} free")
    if index + scratch > _WORTH_SAYING:
        progress.note(f"The build needs {needs}")
