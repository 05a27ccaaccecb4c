"""The nearest members of a set for each of many sources. There are three ways, and the cheapest is taken.

One inward search from all the members serves every node of the graph at once. A ranking of the members by
their records serves one source. So does an outward search, whose cost is not known beforehand: it goes from
source to source for as long as it has been cheaper than the better of the other two.
"""

from collections.abc import Awaitable, Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.query import costs
from hopsketch.query.nearest import SLOT_BYTES, Rows, inward, inward_budget, outward
from hopsketch.query.search.outward import NearestSpec
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Searcher
from hopsketch.questions.closest import first_positions, listed, rank, spec_of, tagged, without_untagged
from hopsketch.questions.context import Context
from hopsketch.storage.record import numbers_of
from hopsketch.storage.tags import NodeSet
from hopsketch_client.ids import Ids
from hopsketch_client.listings import NearestMany
from hopsketch_client.questions.nearest_many import NearestManyRequest

_FEW_SLOTS, _SLOTS_PER_ROW = 1 << 22, 16  # an inward search may take the more of these
_FIRST_SOURCES, _STEP_ARCS = 8, 2_000_000  # outward searches go in steps, which grow to about this size
_HEAD_START = 32  # they may be behind by this part of the other way's cost
_LEAST_PAIRS = 32  # a source takes as long as so many, however few the members


async def nearest_many(asked: NearestManyRequest, context: Context) -> NearestMany:
    store = context.graph_store("/nearest_many")
    having, unknown_tags = tagged(context, asked.tags) if asked.tags else (None, [])
    given, candidates = asked.sources or Ids.of([]), asked.candidates or Ids.of([])
    starts, records = await context.find(given, candidates)

    def prepare() -> tuple[Integers, NodeSet, Ids, list[str]]:
        firsts, members = first_positions(starts), having
        if asked.candidates is not None or members is None:
            members = listed(records if having is None else without_untagged(records, having))[0]
        sources = numbers_of(starts[firsts])
        if asked.sources is None:
            sources = np.delete(np.arange(store.manifest.nodes), store.forgotten)
        return (
            sources,
            members,
            given.take(firsts),
            [*given.take(starts == 0), *candidates.take(records == 0)],
        )

    sources, members, known, unknown = await context.compute(costs.ID * (len(starts) + len(records)), prepare)
    spec = spec_of(context, asked.direction, min(asked.limit, members.most))
    context.expect(len(sources) * max(members.most, _LEAST_PAIRS))
    context.arcs_left = min(context.arcs_left, context.budget * len(sources) * members.most)
    work = _Work(context, sources, members, spec)
    await work.run()

    def gather() -> tuple[Integers, Integers, Integers, Integers, NDArray[np.float64]]:
        owners, targets, units = work.table().T
        ends = *_distinct(owners, len(sources)), *_distinct(targets, store.manifest.nodes)
        return *ends, units / context.engine.scale

    used, owners, nodes, targets, distances = await context.compute(
        costs.NEAREST_ROW * len(sources) * spec.limit, gather
    )
    context.mention(sources[used])
    names = await context.names(sources[used]) if asked.sources is None else known.take(used)
    return NearestMany(
        await context.column(names, owners),
        await context.column(await context.names(nodes), targets),
        distances,
        exact=not len(work.pending),
        unknown=dict.fromkeys(unknown),
        unknown_tags=unknown_tags,
    )


def _distinct(nodes: Integers, count: int) -> tuple[Integers, Integers]:
    """As `np.unique` with the inverse, of numbers below `count`. Many are not worth sorting."""
    if 8 * len(nodes) < count:
        return np.unique(nodes, return_inverse=True)
    is_used = np.bincount(nodes, minlength=1) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[nodes]


class _Work:
    """A source is `pending` until all its rows are proved, and has none until then."""

    def __init__(self, context: Context, sources: Integers, members: NodeSet, spec: NearestSpec) -> None:
        self._context, self._costs = context, context.costs
        self._sources, self._members, self._spec = sources, members, spec
        self.pending = np.arange(len(sources) if spec.limit else 0)  # positions in `sources`
        self._tables: list[Integers] = []
        self._is_in_order = True

    def table(self) -> Integers:
        """Rows of a source's position, a member and their distance."""
        tables = [table for table in self._tables if len(table)] or [np.empty((0, 3), np.int64)]
        table = np.concatenate(tables) if len(tables) > 1 else tables[0]
        return table if self._is_in_order else table[np.argsort(table[:, 0], kind="stable")]

    async def run(self) -> None:
        if ways := self._other_ways():
            cost, way = min(ways, key=lambda one: one[0])
            await self._outward(min(cost // self._costs.arc, self._context.arcs_left // 2))
            if len(self.pending):
                members, cost = self._members, costs.LISTED_MEMBER * self._members.most
                await way(await self._context.compute(cost, lambda: members.first(members.most)))
        await self._outward(None)

    def _other_ways(self) -> list[tuple[int, Callable[[Integers], Awaitable[None]]]]:
        """Those that stay within the request's work and memory, with their costs."""
        context, prices, count = self._context, self._costs, self._spec.limit
        sources, members = len(self.pending), self._members.most
        ways: list[tuple[int, Callable[[Integers], Awaitable[None]]]] = []
        slots = min(_SLOTS_PER_ROW * sources * count, context.account.work_bytes // SLOT_BYTES)
        fits = prices.nodes * count <= max(_FEW_SLOTS, slots)
        if fits and inward_budget(prices.arcs, count) <= context.arcs_left // 2:
            ways.append((prices.inward(count), self._inward))
        if sources * members <= context.most_listed:
            ways.append((sources * prices.ranking(members, self._spec), self._rank))
        return ways

    def _keep(self, rows: Rows) -> None:
        """The rows are for the first pending sources."""
        table = rows.table
        table[:, 0] = self.pending[table[:, 0]]
        self._tables.append(table)
        self.pending = self.pending[rows.done :]

    async def _outward(self, rival: int | None) -> None:
        """Until it falls behind another way, which costs as much as `rival` arcs for all the sources."""
        context, size, first_left, count = (
            self._context,
            _FIRST_SOURCES,
            self._context.arcs_left,
            len(self.pending),
        )

        def search(sources: Integers, allowed: int, searcher: Searcher, stop: StopAt) -> Rows:
            return outward(searcher, sources, self._members, self._spec, min(allowed, stop.total))

        while len(sources := self._sources[self.pending[:size]]):
            allowed = before = context.arcs_left
            if rival is not None:
                earned = rival * (count - len(self.pending) + len(sources)) // count + rival // _HEAD_START
                allowed = max(min(earned, rival) - (first_left - before), 0)
            self._keep(rows := await context.search(partial(search, sources, allowed)))
            if rows.done < len(sources):
                return
            size *= 2 if before - context.arcs_left < _STEP_ARCS else 1

    async def _inward(self, members: Integers) -> None:
        sources, nodes = self._sources[self.pending], self._costs.nodes
        self._context.account.reserve(SLOT_BYTES * nodes * self._spec.limit)
        rows = await self._context.search(
            lambda searcher, stop: inward(searcher, sources, members, self._spec, stop.total)
        )
        await self._context.compute(costs.NEAREST_ROW * len(rows.table), lambda: self._keep(rows))

    async def _rank(self, members: Integers) -> None:
        context, spec, unproved = self._context, self._spec, []
        starts, records = (
            await context.records_of(self._sources[self.pending]),
            await context.records_of(members),
        )
        for at, start in zip(self.pending.tolist(), starts.tolist(), strict=True):
            found = await rank(context, start, records, spec)
            if found.is_proved:
                columns = np.full_like(found.targets, at), members[found.targets], found.bounds[1]
                self._tables.append(np.stack(columns, axis=1))
            else:
                unproved.append(at)
        self.pending, self._is_in_order = np.array(unproved, np.int64), not unproved
