"""The questions of `hopsketch query` about what lies around some nodes, as tables."""

from collections.abc import Sequence

import pyarrow as pa

from hopsketch.progress import WARNING, Progress
from hopsketch_builder.read.spans import shown
from hopsketch_cli.console import counted
from hopsketch_client.questions.common_neighbors import CommonNeighbors
from hopsketch_client.questions.subgraph import Subgraph

_SHARED = pa.schema({"target": pa.large_string(), "count": pa.int64(), "nodes": pa.list_(pa.string())})
_NAMED = 5  # unknown IDs in a warning


def shared_table(found: CommonNeighbors, progress: Progress) -> pa.Table:
    _warn_of(found.unknown, progress)
    if not found.exact:
        progress.note("--budget ran out, so counts or better nodes may be missing")
    return pa.table({name: [getattr(one, name) for one in found] for name in _SHARED.names}, _SHARED)


def report_subgraph(found: Subgraph, progress: Progress) -> None:
    _warn_of(found.unknown, progress)
    progress.note(f"{counted(len(found.nodes), 'node')} and {counted(len(found.edges), 'edge')}")
    if found.truncated:
        lacking = "edges among them" if found.edges_truncated else "further nodes"
        progress.note(f"{WARNING}--limit, --max-edges or --budget may have left out {lacking}")
    if found.connected is False:
        progress.note(f"{WARNING}not all of the given nodes could be joined")


def _warn_of(unknown: Sequence[str], progress: Progress) -> None:
    if unknown:
        some = ", ".join(map(shown, unknown[:_NAMED])) + ", ..." * (len(unknown) > _NAMED)
        progress.note(f"{WARNING}skipped {counted(len(unknown), 'unknown ID')}: {some}")
