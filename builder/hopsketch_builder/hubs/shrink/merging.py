"""Labels for peeled nodes, without searching, from the last round of peeling back to the first.

Every shortest path from a peeled node to a hub of its label starts with one of its upward arcs. So its label
is its upward neighbours' labels merged, less the entries that a more important hub covers. That is just the
label that pruned searches in the same order would give. Updates rely on that: an entry that is covered may be
missing from the nodes on its way, and then no repair would notice when that way is cut.
"""

from concurrent.futures import Executor
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import prefetch, start_of
from hopsketch.storage.record import INFINITY, Labels
from hopsketch_builder.graph.arcs import Adjacency, Nodes, spans
from hopsketch_builder.hubs.shrink.peeling import Peeled

_SHARE = 8192  # the most nodes that one thread takes at a time
_NO_RANK = -1


class TooLarge(Exception):
    """The labels would pass the limit."""


class Room(NamedTuple):
    entry_type: np.dtype[Any]
    most: int  # entries in each direction
    pool: Executor
    threads: int


class Scratch(NamedTuple):
    distances: NDArray[np.int64]  # from the node in hand to each hub; `INFINITY` between nodes
    votes: NDArray[np.int32]  # how many of its neighbours name each hub
    hubs: Nodes  # those named so far, in order, in two rows that take turns


def new_scratch(hubs: int) -> Scratch:
    return Scratch(np.full(hubs, INFINITY), np.zeros(hubs, np.int32), np.empty((2, hubs), np.int32))


def merge_labels(
    peeled: Peeled, core_labels: list[Labels], core_hubs: Nodes, room: Room
) -> tuple[list[Labels], Nodes]:
    """The whole graph's labels for each direction, and its hubs by rank.

    Where the whole core is hubs, the peeled nodes become hubs too.
    """
    entry_type, most, pool, threads = room
    layers, complete = peeled.layers[::-1], len(core_hubs) == peeled.core.nodes
    everyone = np.concatenate([peeled.core_nodes[core_hubs], *(layer.nodes for layer in layers)])
    hubs = everyone if complete else everyone[: len(core_hubs)]
    nodes = peeled.core.nodes + sum(len(layer.nodes) for layer in layers)
    ranks = np.full(nodes, _NO_RANK, np.int32)
    ranks[hubs] = np.arange(len(hubs), dtype=np.int32)
    sides = [_Growing(nodes, entry_type, most) for _ in core_labels]
    for side, (starts, counts, entries) in zip(sides, core_labels, strict=True):
        rows = spans(starts, counts.astype(np.int64))
        side.add(peeled.core_nodes, counts, entries[rows])
    scratch = [new_scratch(len(hubs)) for _ in range(threads)]
    for layer in layers:
        for side, opposite, upward in zip(sides, sides[::-1], layer.upward, strict=True):
            merge = partial(_merge_part, side.labels, opposite.labels, upward, layer.nodes, hubs, ranks)
            step = min(_SHARE, len(layer.nodes) // threads + 1)
            for first in range(0, len(layer.nodes), step * threads):
                for merged in list(
                    pool.map(merge, scratch, range(first, len(layer.nodes), step), repeat(step))
                ):
                    side.add(*merged)
    return [side.labels for side in sides], hubs


class _Growing:
    """Labels end to end in one array, which takes address space for `most` entries and memory as it fills."""

    def __init__(self, nodes: int, entry_type: Any, most: int) -> None:
        self.labels = Labels(
            np.zeros(nodes, np.int64), np.zeros(nodes, np.int32), np.empty((most, 2), entry_type)
        )
        self._used = 0

    def add(self, nodes: Nodes, counts: Nodes, entries: NDArray[Any]) -> None:
        if self._used + len(entries) > len(self.labels.entries):
            raise TooLarge
        self.labels.starts[nodes], self.labels.counts[nodes] = self._used + np.cumsum(counts) - counts, counts
        self.labels.entries[self._used : self._used + len(entries)] = entries
        self._used += len(entries)


def _merge_part(
    own: Labels,
    opposite: Labels,
    upward: Adjacency,
    nodes: Nodes,
    hubs: Nodes,
    ranks: Nodes,
    scratch: Scratch,
    first: int,
    count: int,
) -> tuple[Nodes, Nodes, NDArray[Any]]:
    nodes, upward = (
        nodes[first : first + count],
        upward._replace(offsets=upward.offsets[first : first + count + 1]),
    )
    room = int(own.counts[upward.targets[upward.offsets[0] : upward.offsets[-1]]].sum()) + len(nodes)
    counts, entries = np.empty(len(nodes), np.int32), np.empty((room, 2), own.entries.dtype)
    return (
        nodes,
        counts,
        entries[: _merge(own, opposite, upward, hubs, ranks[nodes], scratch, counts, entries)],
    )


@lean_kernel
def _merge(
    own: Labels,
    opposite: Labels,
    upward: Adjacency,
    hubs: Nodes,
    ranks: Nodes,
    scratch: Scratch,
    counts: Nodes,
    entries: NDArray[Any],
) -> int:
    used = 0
    for at in range(len(counts)):
        start, used = used, merge_label(own, opposite, upward, at, hubs, scratch, entries, used)
        if ranks[at] != _NO_RANK:
            entries[used, 0], entries[used, 1], used = ranks[at], 0, used + 1
        counts[at] = used - start
    return used


@inline
def merge_label(
    own: Labels,
    opposite: Labels,
    upward: Adjacency,
    at: int,
    hubs: Nodes,
    scratch: Scratch,
    entries: NDArray[Any],
    used: int,
) -> int:
    """Put the label that list `at` gives after the `used` entries, and return how many are used then."""
    distances, votes, named = scratch
    first, end, count, row = upward.offsets[at], upward.offsets[at + 1], 0, 0
    for arc in range(end, min(end + 3, len(upward.targets)) if first < end else end):
        for line in range(6):
            prefetch(
                start_of(own.entries) + 2 * own.entries.itemsize * own.starts[upward.targets[arc]] + 64 * line
            )
    for arc in range(first, end):
        count, row = _add_label(own, upward.targets[arc], upward.weights[arc], scratch, row, count), 1 - row
    # A hub always names itself, even where a cycle of weight zero covers it. So that vote proves nothing.
    for neighbour in upward.targets[first:end]:
        if own.counts[neighbour]:
            votes[own.entries[own.starts[neighbour] + own.counts[neighbour] - 1, 0]] = 0
    for place in range(count):
        hub = named[row, place]
        # What covers a hub here covers it at some neighbour too, so a hub that all of them name stays.
        if votes[hub] == end - first or not _is_covered(opposite, hubs[hub], hub, distances):
            entries[used, 0], entries[used, 1], used = hub, distances[hub], used + 1
    for place in range(count):
        distances[named[row, place]], votes[named[row, place]] = INFINITY, 0
    return used


@inline
def _add_label(labels: Labels, neighbour: int, weight: int, scratch: Scratch, row: int, count: int) -> int:
    """Merge the neighbour's hubs with the `count` in one row of the scratch, into the other row."""
    distances, votes, named = scratch
    place = merged = 0
    for entry in range(labels.starts[neighbour], labels.starts[neighbour] + labels.counts[neighbour]):
        hub = widen(labels.entries[entry, 0])
        while place < count and named[row, place] < hub:
            named[1 - row, merged], merged, place = named[row, place], merged + 1, place + 1
        place += votes[hub] > 0
        named[1 - row, merged], merged = hub, merged + 1
        distances[hub] = min(distances[hub], weight + widen(labels.entries[entry, 1]))
        votes[hub] += 1
    for rest in range(place, count):
        named[1 - row, merged], merged = named[row, rest], merged + 1
    return merged


@inline
def _is_covered(labels: Labels, node: int, hub: int, distances: NDArray[np.int64]) -> bool:
    """Whether an earlier hub gives the distance to `hub`, which is `node`. The last entry is its own."""
    for entry in range(labels.starts[node] + labels.counts[node] - 2, labels.starts[node] - 1, -1):
        if distances[labels.entries[entry, 0]] + widen(labels.entries[entry, 1]) <= distances[hub]:
            return True
    return False
