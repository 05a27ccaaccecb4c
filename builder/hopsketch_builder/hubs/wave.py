"""Pruned BFS from up to 64 roots at once, a bit for each, for unweighted graphs of small diameter.

There the roots reach a node within a few levels of each other, so one pass over its arcs and one over its
label serve them all (as in Then et al., "The More the Merrier", VLDB 2014). For each hub and radius, a table
holds the roots within that radius of the hub, which makes the pruning test one load and one OR an entry.

A root is pruned only by hubs that are nearer on both sides, and those entries exist from earlier levels. So
the labels are exactly those that the roots would get one at a time, with any number of threads.
"""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.jit import lean_kernel
from hopsketch.memory import count_bits, lowest_bit, prefetch, start_of
from hopsketch_builder.graph import Adjacency, Nodes
from hopsketch_builder.hubs.pool import Pool, append, make_room, prefetch_entry
from hopsketch_builder.hubs.trees import Sweep

WIDTH = 64
MOST_HUBS = 2**16  # entries are pairs of uint16
DEEPEST = 200
_SHARE = 2048  # nodes that are worth handing to another thread

Bits = NDArray[np.int64]


class Wave(NamedTuple):
    """The state of one direction."""

    bits: Bits  # two a node: the roots that have met it or may not enter it, and those arriving now
    front: Nodes
    front_bits: Bits
    arrivals: Nodes
    touched: Nodes
    sizes: NDArray[np.int64]  # of `front` and of `touched`


def new_wave(nodes: int) -> Wave:
    return Wave(
        bits=np.zeros((nodes, 2), np.int64),
        front=np.empty(nodes, np.int32),
        front_bits=np.empty(nodes, np.int64),
        arrivals=np.empty(nodes + 1, np.int32),
        touched=np.empty(nodes, np.int32),
        sizes=np.zeros(2, np.int64),
    )


class PoolFull(Exception):
    """The labels are as they were. Repack the pools and try again."""


class TooDeep(Exception):
    """The labels are as they were. These roots must go one at a time."""


def label_together(
    sweeps: list[Sweep], waves: list[Wave], roots: Nodes, first_hub: int, pool: Executor, threads: int
) -> None:
    sides = list(zip(sweeps, waves, strict=True))
    tables = [np.zeros((DEEPEST + 2, first_hub + len(roots)), np.int64) for _ in sides]

    def shares(count: int) -> list[tuple[int, int]]:
        parts = max(1, min(4 * threads, count // _SHARE)) if threads > 1 else 1
        return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]

    def in_parallel(kernel, count, *arguments):  # type: ignore[no-untyped-def]
        spans = shares(count)
        list((pool.map if len(spans) > 1 else map)(lambda span: kernel(*arguments, *span), spans))

    kept = False
    try:
        for _, wave in sides:
            _start(wave, roots)
        for level in range(DEEPEST + 1):
            for sweep, wave in sides:
                if not _make_room(sweep.far, wave):
                    raise PoolFull
                in_parallel(_record, wave.sizes[0], sweep.far, wave, first_hub, level)
            if not any(wave.sizes[0] for wave in waves):
                kept = True
                return
            for (sweep, wave), table in zip(sides, tables, strict=True):
                _fill_row(sweep.near, roots, table, level)
                _spread(sweep.arcs, wave)
                in_parallel(_prune, wave.sizes[0], sweep.far, wave, table, level + 1)
        raise TooDeep
    finally:
        for sweep, wave in sides:
            in_parallel(_tidy, wave.sizes[1], sweep.far, wave, first_hub, kept)
            wave.bits[roots, 0] = -1 if kept else 0


@lean_kernel
def _start(wave: Wave, roots: Nodes) -> None:
    for bit, root in enumerate(roots):
        wave.bits[root, 0] = -1 << bit  # later roots do not pass through it
        wave.front[bit], wave.front_bits[bit], wave.touched[bit] = root, 1 << bit, root
    wave.sizes[0] = wave.sizes[1] = len(roots)


@lean_kernel
def _make_room(far: Pool, wave: Wave) -> bool:
    """Drop the front's nodes that every root was pruned at, and make room in the labels of the rest."""
    kept = 0
    for at in range(wave.sizes[0]):
        node, bits = wave.front[at], wave.front_bits[at]
        if bits:
            if not make_room(far, node, count_bits(bits)):
                return False
            wave.front[kept], wave.front_bits[kept] = node, bits
            kept += 1
    wave.sizes[0] = kept
    return True


@lean_kernel
def _record(far: Pool, wave: Wave, first_hub: int, level: int, first: int, end: int) -> None:
    for at in range(first, end):
        if at + 8 < end:
            prefetch_entry(far, wave.front[at + 8], far.counts[wave.front[at + 8]])
        bits = wave.front_bits[at]
        while bits:
            append(far, wave.front[at], first_hub + lowest_bit(bits), level)
            bits &= bits - 1


@lean_kernel
def _fill_row(near: Pool, roots: Nodes, table: Bits, radius: int) -> None:
    for bit, root in enumerate(roots):
        for at in range(near.starts[root], near.starts[root] + near.counts[root]):
            if 0 < near.entries[at, 1] <= radius:
                table[radius, near.entries[at, 0]] |= 1 << bit


@lean_kernel
def _spread(arcs: Adjacency, wave: Wave) -> None:
    """Move the front one level on."""
    offsets, targets, _ = arcs
    bits, arrivals, count = wave.bits, wave.arrivals, np.uint64(0)
    for at in range(wave.sizes[0]):
        node, carried = wave.front[at], wave.front_bits[at]
        if at + 4 < wave.sizes[0]:
            prefetch(start_of(targets) + 4 * offsets[wave.front[at + 4]])
        for arc in range(np.uint64(offsets[node]), np.uint64(offsets[node + 1])):
            target = np.uint32(targets[arc])
            new, before = carried & ~bits[target, 0], bits[target, 1]
            bits[target, 1], arrivals[count] = before | new, target
            count += np.uint64((before == 0) & (new != 0))
    for at in range(count):
        node = arrivals[at]
        if bits[node, 0] == 0:
            wave.touched[wave.sizes[1]] = node
            wave.sizes[1] += 1
        wave.front[at], wave.front_bits[at] = node, bits[node, 1]
        bits[node, 0], bits[node, 1] = bits[node, 0] | bits[node, 1], 0
    wave.sizes[0] = count


@lean_kernel
def _prune(far: Pool, wave: Wave, table: Bits, level: int, first: int, end: int) -> None:
    entries = far.entries
    for at in range(first, end):
        if at + 6 < end:
            prefetch_entry(far, wave.front[at + 6], 0)
            prefetch_entry(far, wave.front[at + 6], 16)
        node, bits = wave.front[at], wave.front_bits[at]
        for entry in range(np.uint64(far.starts[node]), np.uint64(far.starts[node] + far.counts[node])):
            bits &= ~table[np.uint64(max(level - entries[entry, 1], 0)), entries[entry, 0]]
            if bits == 0:
                break
        wave.front_bits[at] = bits


@lean_kernel
def _tidy(far: Pool, wave: Wave, first_hub: int, keep: bool, first: int, end: int) -> None:
    """Put the new entries, which came level by level, in order of hub, or drop them."""
    entries = far.entries
    for at in range(first, end):
        if at + 8 < end:
            prefetch_entry(far, wave.touched[at + 8], far.counts[wave.touched[at + 8]] - 1)
        node = wave.touched[at]
        wave.bits[node, 0] = 0
        start = stop = far.starts[node] + far.counts[node]
        present = 0
        while start > far.starts[node] and entries[start - 1, 0] >= first_hub:
            start -= 1
            present |= 1 << entries[start, 0] - first_hub
        if not keep:
            far.counts[node] -= stop - start
            continue
        for entry in range(start, stop):
            while True:
                home = start + count_bits(present & (1 << entries[entry, 0] - first_hub) - 1)
                if home == entry:
                    break
                entries[entry, 0], entries[home, 0] = entries[home, 0], entries[entry, 0]
                entries[entry, 1], entries[home, 1] = entries[home, 1], entries[entry, 1]
