"""Growing labels: each node's entries lie together in one array, and move to its end when they outgrow it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline, lean_kernel, noinline
from hopsketch.native.memory import prefetch, start_of
from hopsketch.storage.record import Labels
from hopsketch_builder.graph.spill import Spill


class Pool(NamedTuple):
    starts: NDArray[np.int64]
    counts: NDArray[np.int32]
    room: NDArray[np.int32]
    entries: NDArray[Any]  # rows of (hub, distance)
    used: NDArray[np.int64]  # one cell: where the free rows start

    @property
    def labels(self) -> Labels:
        return Labels(self.starts, self.counts, self.entries)

    @property
    def bytes(self) -> int:
        return int(self.used[0]) * 2 * self.entries.itemsize


def empty_pool(nodes: int, room: int, dtype: Any, memory: int) -> Pool:
    """Each label starts with `room`, which must fit in `memory` bytes."""
    return _laid_out(np.zeros(nodes, np.int32), np.full(nodes, room, np.int32), dtype, memory)


def repacked(pool: Pool, dtype: Any, room: NDArray[np.int32], memory: int) -> Pool | None:
    """The same labels in a new array without gaps, each with its `room`.

    `None` if the old array and the new would together take more than `memory` bytes.
    """
    if pool.bytes + int(room.sum()) * 2 * np.dtype(dtype).itemsize > memory:
        return None
    new = _laid_out(pool.counts, room, dtype, memory)
    _copy_labels(pool, new)
    return new


def spilled(pool: Pool, dtype: Any, room: int, spill: Spill) -> Pool:
    """The same labels in an array of `spill`, each with `room`, and with nowhere to move to."""
    nodes = len(pool.counts)
    entries = spill.zeros(2 * nodes * room, dtype).reshape(-1, 2)
    new = Pool(
        room * np.arange(nodes),
        pool.counts,
        np.full(nodes, room, np.int32),
        entries,
        np.array([len(entries)]),
    )
    _copy_labels(pool, new)
    return new


def _laid_out(counts: NDArray[np.int32], room: NDArray[np.int32], dtype: Any, memory: int) -> Pool:
    ends = np.cumsum(room, dtype=np.int64)
    rows = min(2 * int(ends[-1]) + 64 * len(room), memory // (2 * np.dtype(dtype).itemsize))
    entries = np.empty((rows, 2), dtype)  # rows cost nothing until written
    return Pool(ends - room, counts, room, entries, ends[-1:].copy())


@lean_kernel
def _copy_labels(old: Pool, new: Pool) -> None:
    for node in range(len(old.counts)):
        source, target = np.uint64(2 * old.starts[node]), np.uint64(2 * new.starts[node])
        for at in range(np.uint64(2 * old.counts[node])):
            new.entries.flat[target + at] = old.entries.flat[source + at]


@inline
def make_room(pool: Pool, node: int, more: int) -> bool:
    """Let a label take `more` entries. False if the pool must be `repacked` first."""
    return pool.counts[node] + more <= pool.room[node] or _move(pool, node, more)


@noinline
def _move(pool: Pool, node: int, more: int) -> bool:
    start, room = pool.used[0], (pool.counts[node] + more) * 4 // 3 + 8
    if start + room > len(pool.entries):
        return False
    for at in range(pool.counts[node]):
        pool.entries[start + at, 0] = pool.entries[pool.starts[node] + at, 0]
        pool.entries[start + at, 1] = pool.entries[pool.starts[node] + at, 1]
    pool.starts[node], pool.room[node], pool.used[0] = start, room, start + room
    return True


@inline
def append(pool: Pool, node: int, hub: int, distance: int) -> None:
    at = pool.starts[node] + pool.counts[node]
    pool.entries[at, 0], pool.entries[at, 1] = hub, distance
    pool.counts[node] += 1


@inline
def prefetch_entry(pool: Pool, node: int, entry: int) -> None:
    prefetch(start_of(pool.entries) + (pool.starts[node] + entry) * 2 * pool.entries.itemsize)


@inline
def prefetch_label(pool: Pool, node: int) -> None:
    first = start_of(pool.entries) + pool.starts[node] * 2 * pool.entries.itemsize
    for line in range(-(int(first) & 63), pool.counts[node] * 2 * pool.entries.itemsize, 64):
        prefetch(first + line)
