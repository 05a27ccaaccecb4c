"""Find the path behind two records' upper bound by fetching records along it, when a search is too long.

The bound runs through a hub or a seed that both records name. An end that is not yet there has a neighbour
whose record names it too, and whose bound to the other end is lower by the weight of the arc or more. So one
of the two ends can always step closer, unless arcs of weight zero are in the way.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from hopsketch.native.jit import kernel
from hopsketch.native.memory import Address, Integers
from hopsketch.query.engine import Engine
from hopsketch.query.search.outward import NearestSpec
from hopsketch.query.searcher import Route
from hopsketch.storage.graph import arcs_at, arcs_of, graph_at, target_of, weight_of
from hopsketch.storage.record import IN, INFINITY, OUT, numbers_of
from hopsketch.storage.store import Records, damaged

_AT_ONCE = 256  # neighbours tried in one go, and nodes fetched ahead of an end
_AHEAD_ARCS = 8 * _AT_ONCE


class _Step(NamedTuple):
    node: int
    length: int  # from the end at which its trail starts


class Descent:
    """One path."""

    def __init__(
        self, engine: Engine, fetch: Callable[[Integers], Awaitable[Records]], ends: Records
    ) -> None:
        """`fetch` gives the records of node numbers."""
        assert engine.graph
        self._searcher, self._graph, self._fetch = engine.searcher(), engine.graph.address, fetch
        numbers = numbers_of(ends).tolist()
        self._records: dict[int, int] = dict(zip(numbers, ends.tolist(), strict=True))
        self._trails = [[_Step(node, 0)] for node in numbers]  # by side
        self._left = int(self._uppers(ends[:1], ends[1:])[0])

    async def walk(self, lower: int) -> Route:
        stuck = None  # the side that last found no step, and so is likely at the hub
        while self._end(OUT) != self._end(IN):
            sides = sorted((OUT, IN), key=lambda side: (side == stuck, self._degree(side)))
            if not await self._step(sides[0]):
                stuck = sides[0]
                if not await self._step(sides[1]):
                    return Route(lower, INFINITY, np.empty(0, np.int64))
        outward, inward = self._trails
        whole = outward[-1].length + inward[-1].length
        nodes, length = _without_loops(outward + [_Step(node, whole - to) for node, to in inward[-2::-1]])
        return Route(lower, length, np.array(nodes))

    def _end(self, side: int) -> int:
        return self._trails[side][-1].node

    def _degree(self, side: int) -> int:
        if (size := _arcs(self._graph, self._end(side), side, 0, 0)[2]) < 0:
            raise damaged()
        return size

    def _uppers(self, sources: Records, targets: Records) -> Integers:
        """By the records alone, since a bound from a landmark cannot be walked down."""
        return np.ravel(self._searcher.grid(sources, targets)[1])

    async def _step(self, side: int) -> bool:
        """Lists start with the hubs, so a long one is seldom read far."""
        for first in range(0, self._degree(side), _AT_ONCE):
            nodes, weights, size = _arcs(self._graph, self._end(side), side, first, _AT_ONCE)
            if size < 0:
                raise damaged()
            near = await self._records_of(nodes, side)
            far = np.array([self._records[self._end(IN - side)]])
            uppers = self._uppers(near, far) if side == OUT else self._uppers(far, near)
            is_closer = (uppers < self._left) | (near == far)
            lengths = np.where(is_closer, uppers + weights, INFINITY)
            if lengths[best := lengths.argmin()] <= self._left:
                trail, self._left = self._trails[side], int(uppers[best])
                trail.append(_Step(int(nodes[best]), trail[-1].length + int(weights[best])))
                return True
        return False

    async def _records_of(self, nodes: Integers, side: int) -> Records:
        """A fetch also brings the nodes a little farther on, which on a road saves most round trips."""
        wanted = nodes.tolist()
        if missing := {node for node in wanted if node not in self._records}:
            spec = NearestSpec(side, radius=INFINITY - 1, limit=_AT_ONCE)
            ahead = self._searcher.reach(self._end(side), spec, _AHEAD_ARCS).nodes.tolist()
            numbers = list(missing.union(node for node in ahead if node not in self._records))
            self._records.update(zip(numbers, (await self._fetch(np.array(numbers))).tolist(), strict=True))
        else:
            await asyncio.sleep(0)  # other requests get their turn
        return np.array([self._records[node] for node in wanted])


def _without_loops(steps: list[_Step]) -> tuple[list[int], int]:
    """The nodes and the length. Where the bound is not the distance, the two trails may cross."""
    last = {step.node: at for at, step in enumerate(steps)}
    nodes, length, at = [], steps[-1].length, 0
    while at < len(steps):
        again = last[steps[at].node]
        nodes.append(steps[at].node)
        length, at = length - (steps[again].length - steps[at].length), again + 1
    return nodes, length


@kernel
def _arcs(address: Address, node: int, side: int, first: int, count: int) -> tuple[Integers, Integers, int]:
    """The ends and weights of up to `count` of a node's arcs from `first` on; and how many it has, or -1."""
    graph = graph_at(address)
    arcs = arcs_of(graph, arcs_at(graph.backward if side == IN else graph.forward), node)
    count, size = max(min(count, arcs.size - first), 0), arcs.size
    ends, weights = np.empty(count, np.int64), np.empty(count, np.int64)
    for at in range(count):
        ends[at], weights[at] = target_of(arcs, first + at), weight_of(arcs, first + at)
        size = size if ends[at] < graph.nodes else -1
    return ends, weights, size
