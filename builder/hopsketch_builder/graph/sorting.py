"""Make sorted adjacency lists, from edges or by renumbering other lists, in bounded memory.

Either way the result is written from start to end, so it can go straight to a file. Edges are placed for one
window of nodes at a time, with a pass over all of them. Lists are then sorted a run at a time, as one array
of keys that stays in the cache. Beside the window, this holds about 32 bytes per node.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import widen
from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import Integers, prefetch, start_of
from hopsketch_builder.graph.arcs import NO_WEIGHTS, Adjacency, Lengths, Nodes, count_arcs, place_arcs
from hopsketch_builder.graph.spill import Spill, Spool, blocks
from hopsketch_builder.progress import Advance
from hopsketch_builder.threads import in_order

# A key is a list's position in its run, the target and, with weights, the arc's position in the run. Those
# take at most 13, 31 and 18 bits, unless the run is a single list.
_RUN, _PER_LIST, _TARGET_BITS = 1 << 17, 16, 31
_MOST_SHARES = 8  # threads that place arcs: each reads every edge
_SAME_NUMBERS = np.empty(0, np.int32)

Ends = tuple[NDArray[Any], NDArray[Any]]  # tails and heads


class Work(NamedTuple):
    pool: Executor | None = None
    threads: int = 1
    advance: Advance = lambda _: None  # by the arcs placed


class Run(NamedTuple):
    """The lists of some consecutive nodes."""

    degrees: Integers
    targets: Nodes
    weights: Lengths


def sorted_lists(
    nodes: int, parts: list[Ends], weights: NDArray[Any] | None, spill: Spill, work: Work
) -> Adjacency:
    """The arcs of each part, without self loops, and with only the lightest of each repeated one.

    The weights come back as the bits of their floats, which compare as the floats do.
    """
    offsets, edges, weighted = np.zeros(nodes + 1, np.int64), len(parts[0][0]), weights is not None
    for block in blocks(edges):
        for tails, _ in parts:
            count_arcs(tails[block], offsets[1:])
    np.cumsum(offsets, out=offsets)

    def place(window: Adjacency, free: Integers, share: tuple[int, int]) -> None:
        for block in blocks(edges):
            bits = NO_WEIGHTS if weights is None else np.asarray(weights[block], np.float64).view(np.int64)
            work.advance(sum(place_arcs(t[block], h[block], bits, *share, free, window) for t, h in parts))

    def runs() -> Iterator[Run]:
        windows = node_ranges(offsets, spill.window // (4 + 8 * weighted))
        room = max((int(offsets[end] - offsets[first]) for first, end in windows), default=0)
        targets, lengths = np.empty(room, np.int32), np.empty(room * weighted, np.int64)
        for first, end in windows:
            window = Adjacency(offsets[first : end + 1] - offsets[first], targets, lengths)
            each = max(int(window.offsets[-1]) // min(work.threads, _MOST_SHARES) + 1, _RUN)
            shares = [(first + low, first + high) for low, high in node_ranges(window.offsets, each)]
            list(in_order(work.pool, partial(place, window, offsets[:-1] - offsets[first]), shares))
            order = np.arange(end - first, dtype=np.int32)
            yield from _sorted_runs(window, order, _SAME_NUMBERS, first, work.pool)

    return joined_runs(runs(), nodes, int(offsets[-1]), weighted, spill)


def renumbered_lists(arcs: Adjacency, order: Nodes, spill: Spill, work: Work) -> Adjacency:
    """With node `order[v]` as node `v`."""
    numbers = np.empty(arcs.nodes, np.int32)
    numbers[order] = np.arange(arcs.nodes, dtype=np.int32)

    def runs() -> Iterator[Run]:
        for run in _sorted_runs(arcs, order, numbers, 0, work.pool):
            work.advance(len(run.targets))
            yield run

    return joined_runs(runs(), arcs.nodes, len(arcs.targets), len(arcs.weights) > 0, spill)


def node_ranges(offsets: Integers, size: int, cuts: Iterable[int] = ()) -> list[tuple[int, int]]:
    """Ranges of lists that have fewer than `size` items, not counting the last list of each."""
    found = np.searchsorted(offsets, np.arange(0, offsets[-1], max(size, 1))).tolist()
    return list(pairwise(sorted({0, *found, *cuts, len(offsets) - 1})))


def _sorted_runs(
    arcs: Adjacency, order: Nodes, numbers: Nodes, first: int, pool: Executor | None
) -> Iterator[Run]:
    """The lists of `order`, which are those of the nodes from `first` on, with targets given `numbers`."""
    costs = np.zeros(len(order) + 1, np.int64)
    np.add(arcs.degrees[order], _PER_LIST, out=costs[1:])
    long_lists = np.flatnonzero(costs[1:] > _RUN).tolist()
    np.cumsum(costs, out=costs)

    def sort(span: tuple[int, int]) -> Run:
        low, high = span
        size = int(costs[high] - costs[low]) - _PER_LIST * (high - low)
        keys, weights = np.empty(size, np.int64), np.empty(size * (len(arcs.weights) > 0), np.int64)
        shift = len(weights).bit_length()
        _make_keys(arcs, order[low:high], numbers, shift, keys, weights)
        keys.sort()
        run = Run(np.zeros(high - low, np.int64), np.empty(size, np.int32), np.empty_like(weights))
        kept = _read_keys(keys, weights, shift, first + low, run)
        return Run(run.degrees, run.targets[:kept], run.weights[:kept])

    return in_order(pool, sort, node_ranges(costs, _RUN, long_lists))


def joined_runs(runs: Iterable[Run], nodes: int, most: int, weighted: bool, spill: Spill) -> Adjacency:
    offsets, done = np.zeros(nodes + 1, np.int64), 1
    targets, weights = Spool(spill, np.int32, most), Spool(spill, np.int64, most * weighted)
    for run in runs:
        offsets[done : done + len(run.degrees)] = run.degrees
        done += len(run.degrees)
        targets.append(run.targets)
        weights.append(run.weights)
    return Adjacency(np.cumsum(offsets, out=offsets), targets.finish(), weights.finish())


@lean_kernel
def _make_keys(
    arcs: Adjacency, order: Nodes, numbers: Nodes, shift: int, keys: Integers, weights: Lengths
) -> None:
    offsets, targets, lengths = arcs
    at, last = 0, len(order) - 1
    for position, node in enumerate(order):
        prefetch(start_of(offsets) + 8 * widen(order[min(position + 16, last)]))
        soon = start_of(targets) + 4 * offsets[order[min(position + 8, last)]]
        prefetch(soon)
        prefetch(soon + 64)
        for arc in range(np.uint64(offsets[node]), np.uint64(offsets[node + 1])):
            keys[np.uint64(at)] = position << _TARGET_BITS | targets[arc]
            if shift:
                weights[at] = lengths[arc]
            at += 1
    if len(numbers):
        mask = (1 << _TARGET_BITS) - 1
        for at in range(len(keys)):
            prefetch(start_of(numbers) + 4 * (keys[np.uint64(min(at + 48, len(keys) - 1))] & mask))
            keys[at] = keys[at] & ~mask | numbers[np.uint64(keys[at] & mask)]
    for at in range(len(weights)):
        keys[at] = keys[at] << shift | at


@lean_kernel
def _read_keys(keys: Integers, weights: Lengths, shift: int, first: int, run: Run) -> int:
    """Fill `run` from its sorted keys, without self loops and repeats. Returns how many arcs it has."""
    kept, before = 0, -1
    for key in keys:
        arc = key >> shift
        position, target = arc >> _TARGET_BITS, arc & (1 << _TARGET_BITS) - 1
        if target == first + position:
            continue
        is_new, before = arc != before, arc
        kept += is_new
        run.degrees[np.uint64(position)] += is_new
        run.targets[np.uint64(kept - 1)] = target
        if shift:
            weight = weights[key & (1 << shift) - 1]
            run.weights[kept - 1] = weight if is_new else min(weight, run.weights[kept - 1])
    return kept
