"""Keep a build within its memory: in memory if all fits, else with its large arrays on disk, or not at all.

Labels and landmarks get what is left. Mapped files do not count, since the system can drop their pages.
"""

import contextlib
import re
import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from hopsketch import malloc
from hopsketch.cores import available_memory
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.spill import IN_MEMORY, Spill
from hopsketch_builder.progress import WARNING, Advance, Progress
from hopsketch_client.errors import BuildFailed, InvalidRequest

# Bytes that a build needs besides its labels and landmarks, from its measured peaks.
_CODE = 320_000_000
_PER_NODE = 160
_PER_ARC = {False: 11, True: 75}  # by whether it has weights
_PER_SKETCH_CELL = {False: 7, True: 13}
_LEAST_LABELS = 288  # per node and direction. With less than this left, the disk gives better labels
# The same with the large arrays on disk, where only nodes count.
_ON_DISK_PER_NODE, _ON_DISK_PER_DIRECTION = 40, 80
_BESIDE_LABELS = 24  # per node of a fringe, while labels are made
_IN_OTHER_STAGES = 80  # per node, before and after that
_PER_SEARCH = {False: 40, True: 100}  # per node, for each thread that makes sketches
_WINDOW_SHARE, _MOST_WINDOWS = 5, 32  # a fifth of the memory holds arcs, and each window reads every edge
_LEAST_WINDOW = 1 << 24
_EDGES_SHARE = 16  # a column of the edges stays in memory up to this fraction of it

_SIZE = re.compile(r"(\d+(?:\.\d+)?) *(?:([kmgt])i?)?b?", re.IGNORECASE)


def memory_limit(wanted: int | str | None) -> int:
    """`wanted` as bytes, where K is 1,024, or else all that the system or the container has available."""
    if wanted is None:
        return available_memory() + _CODE // 2  # that much of the code is loaded already
    if isinstance(wanted, bool) or not (size := _SIZE.fullmatch(str(wanted).strip())):
        raise InvalidRequest(f"memory must be a size such as 512M or 8G, not {wanted!r}")
    number, prefix = size.groups()
    return int(float(number) * 1024 ** " kmgt".index((prefix or " ").lower()))


class Size(NamedTuple):
    nodes: int
    arcs: int  # in both directions, perhaps with repeats
    directed: bool
    weighted: bool
    name_bytes: int
    sketch_cells: int  # the number of seed sets, times two if the graph is directed
    fringe: int = 0  # nodes for which no sketch and no label is held

    @classmethod
    def of(cls, source: EdgeList | Graph, repetitions: int, fringe: int = 0) -> "Size":
        nodes = len(source.names)
        edges = source.edges if isinstance(source, Graph) else len(source.sources)
        weighted = source.weighted if isinstance(source, Graph) else source.weights is not None
        cells = (nodes - fringe).bit_length() * repetitions * (1 + source.directed)
        return cls(
            nodes, 2 * edges, source.directed, weighted, source.names.nbytes - 8 * nodes, cells, fringe
        )

    @property
    def interior(self) -> int:
        return self.nodes - self.fringe

    @property
    def list_bytes(self) -> int:
        return self.arcs * (4 + 8 * self.weighted)

    @property
    def needs_in_memory(self) -> int:
        sketches = self.interior * self.sketch_cells * _PER_SKETCH_CELL[self.weighted]
        arcs = self.arcs * _PER_ARC[self.weighted] + self.list_bytes * (self.fringe > 0)
        return _CODE + self.nodes * _PER_NODE + sketches + 2 * self.name_bytes + arcs

    @property
    def needs_on_disk(self) -> int:
        """While it makes sketches and labels."""
        per_node = _ON_DISK_PER_NODE + _ON_DISK_PER_DIRECTION * (1 + self.directed)
        return _CODE + self.interior * per_node + self.fringe * _BESIDE_LABELS


class Plan(NamedTuple):
    spill: Spill
    for_labels: int  # bytes
    searches: int  # how many threads may make sketches


def spill_for(limit: int, folder: Path) -> Spill:
    """For the input's edges, and for the tables of columns and tags."""
    spare = max(limit - _CODE, 0)
    return Spill(folder, spare // _EDGES_SHARE, max(spare // _WINDOW_SHARE, _LEAST_WINDOW))


def plan_memory(limit: int, size: Size, threads: int, folder: Path, progress: Progress) -> Plan:
    if limit - size.needs_in_memory >= _LEAST_LABELS * size.interior * (1 + size.directed):
        return Plan(IN_MEMORY, limit - size.needs_in_memory, threads)
    window = size.list_bytes // _MOST_WINDOWS
    for_nodes = max(size.needs_on_disk, _CODE + size.nodes * _IN_OTHER_STAGES) + 2 * size.name_bytes
    least = max(for_nodes, _CODE + _WINDOW_SHARE * window)
    if least > limit:
        raise _too_large(f"needs about {_spelled(least)}", limit)
    progress.note(f"To stay within {_spelled(limit)} of memory, the build keeps the graph on disk")
    beside_lists = memory_limit(None) - size.list_bytes  # every search reads them, so they must stay cached
    if beside_lists < least:
        progress.note(
            f"{WARNING}the system cannot cache the graph's {_spelled(size.list_bytes)} beside the build, "
            "which may then be very slow. Use a larger machine, or a cluster with --scheduler"
        )
    spare = min(limit, max(beside_lists, 2 * least)) - size.needs_on_disk
    searches = min(threads, 1 + spare // (size.interior * _PER_SEARCH[size.weighted]))
    return Plan(Spill(folder, 0, (limit - _CODE) // _WINDOW_SHARE), spare, searches)


def give_back() -> None:
    """Return a finished stage's memory to the system, which the allocators would keep."""
    pa.default_memory_pool().release_unused()
    malloc.trim()


class Watched(Progress):
    """Passes progress on, and stops a step once the process has grown by more than `limit` bytes."""

    def __init__(self, progress: Progress, limit: int) -> None:
        self._progress, self._limit, self._before = progress, limit, _peak()

    def note(self, text: str) -> None:
        self._progress.note(text)

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        with self._progress.step(title, total) as advance:

            def checked(amount: float) -> None:
                advance(amount)
                if _peak() - self._before > max(self._limit, _CODE):
                    raise _too_large("is too large even to read", self._limit)

            yield checked


def _peak() -> int:
    """The most memory that this process has held, in bytes. psutil tells that only on Windows."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _too_large(why: str, limit: int) -> BuildFailed:
    return BuildFailed(
        f"this graph {why}, and the build may use {_spelled(limit)} of memory. Allow more with --memory, or "
        "build it on a cluster with --scheduler"
    )


def _spelled(size: int) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
