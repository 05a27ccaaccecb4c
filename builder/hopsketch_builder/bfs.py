"""Multi-source BFS in vectorized numpy: each node's nearest seed, and the distance to it.

A level goes whichever way reads fewer arcs (Beamer, Asanović and Patterson, SC 2012): the frontier pushes
its seeds along its arcs, or the unreached nodes pull them along theirs. Neither sorts. A level too thin to
repay numpy's cost a call goes to a compiled loop, so that a diameter in the thousands costs nothing extra.

One int32 a node is all the state: `UNREACHED`, or the seed's position while the node is being offered seeds,
or that position with the sign bit set once it is settled. The least offer wins, and none beats a settled one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch.jit import lean_kernel
from hopsketch_builder.graph import Adjacency, blocks, spans

UNREACHED = np.int32(2**31 - 1)
SETTLED = np.int32(-(2**31))
THIN = 8192  # arcs in a level
_PUSH_COST, _PULL_COST, _SWEEP_COST = 3, 2, 1  # relative, for one arc

State = NDArray[np.int32]
Positions = NDArray[np.int64]


def nearest_seeds(along: Adjacency, against: Adjacency, seeds: NDArray[Any]) -> tuple[State, State]:
    """For each node, the hops from the nearest of `seeds` (-1 if none reaches it) and its position in them.

    `against` is `along` reversed.
    """
    nodes, arcs = len(along.offsets) - 1, len(along.targets)
    state, hops = np.full(nodes, UNREACHED), np.full(nodes, -1, np.int32)
    state[seeds], hops[seeds] = np.arange(len(seeds), dtype=np.int32) | SETTLED, 0
    frontier, level, unread = seeds.astype(np.int64), 0, arcs
    queue = np.empty(nodes, np.int64)
    while len(frontier):
        ahead = int(_degrees(along.offsets, frontier).sum())
        if ahead < THIN:
            queue[: len(frontier)] = frontier
            head, tail, level, read = _thin_levels(along, state, hops, queue, len(frontier), level)
            frontier, unread = queue[head:tail].copy(), unread - read
            continue
        level, unread = level + 1, unread - ahead
        if ahead * _PUSH_COST < min(unread * _PULL_COST + nodes, arcs * _SWEEP_COST):
            frontier = _push(along, state, frontier, ahead, queue)
        else:
            frontier = _pull(against, state, sweep=arcs * _SWEEP_COST < unread * _PULL_COST)
        hops[frontier] = level
    return hops, np.where(hops < 0, np.int32(0), state & UNREACHED)


def expand(
    offsets: Positions, targets: NDArray[Any], nodes: Positions
) -> Iterator[tuple[slice, Positions, Any]]:
    """The arcs of `nodes`, a block at a time: which of the nodes, their degrees, and their arcs' targets."""
    degrees = _degrees(offsets, nodes)
    for block in blocks(np.cumsum(degrees)):
        yield block, degrees[block], targets.take(spans(offsets.take(nodes[block]), degrees[block]))


def _degrees(offsets: Positions, nodes: Positions) -> Positions:
    return offsets[1:].take(nodes) - offsets.take(nodes)


def _push(along: Adjacency, state: State, frontier: Positions, arcs: int, scratch: Positions) -> Positions:
    offers, few = state.take(frontier) & UNREACHED, arcs < len(state) // 8
    touched = []
    for block, degrees, heads in expand(along.offsets, along.targets, frontier):
        np.minimum.at(state, heads, np.repeat(offers[block], degrees))
        if few:
            touched.append(heads[state.take(heads) >= 0])
    if few:
        reached = np.concatenate(touched, dtype=np.int64)
        scratch[reached] = order = np.arange(len(reached))
        reached = reached[scratch.take(reached) == order]  # one copy of each survives
    else:
        reached = np.flatnonzero(state.view(np.uint32) < int(UNREACHED))
    state[reached] |= SETTLED
    return reached


def _pull(against: Adjacency, state: State, *, sweep: bool) -> Positions:
    """An unreached node's settled neighbours are all on the frontier, so their least state is its own."""
    offsets, targets, _ = against
    has_arcs = offsets[1:] > offsets[:-1]
    nodes = np.flatnonzero(has_arcs if sweep else has_arcs & (state == UNREACHED))
    least = np.empty(len(nodes), np.int32)
    if sweep:  # reading every arc in order beats gathering most of them
        starts, ends = offsets.take(nodes), offsets[1:].take(nodes)
        for block in blocks(ends):
            first = starts[block.start]
            offers = state.take(targets[first : ends[block.stop - 1]])
            least[block] = np.minimum.reduceat(offers, starts[block] - first)
    else:
        for block, degrees, tails in expand(offsets, targets, nodes):
            least[block] = np.minimum.reduceat(state.take(tails), np.cumsum(degrees) - degrees)
    found = np.flatnonzero((least < 0) & (state.take(nodes) == UNREACHED))
    reached = nodes.take(found)
    state[reached] = least.take(found)
    return reached


@lean_kernel
def _thin_levels(
    along: Adjacency, state: State, hops: State, queue: Positions, tail: int, level: int
) -> tuple[int, int, int, int]:
    """Advance until the frontier is empty or wide. Gives its span of `queue`, its level, and arcs read."""
    offsets, targets, _ = along
    head = read = ahead = 0
    while head < tail and ahead < THIN:
        level, level_end, ahead = level + 1, tail, 0
        for node in queue[head:level_end]:
            read += offsets[node + 1] - offsets[node]
            for arc in range(offsets[node], offsets[node + 1]):
                target = targets[arc]
                if hops[target] < 0:
                    hops[target], state[target], queue[tail] = level, state[node], target
                    tail, ahead = tail + 1, ahead + offsets[target + 1] - offsets[target]
                elif hops[target] == level:
                    state[target] = min(state[target], state[node])
        head = level_end
    return head, tail, level, read
