"""Where a request's work runs in a service: on the event loop while it is short, and else on threads.

A hop to a thread costs more than most answers do. So a small search is first tried on the loop, under a small
total budget. If it reaches that, it starts again on a thread. A proved answer is the same either way.

Many pairs are searched in slices, so that a request stops soon after its client leaves and lets others take
turns. A slice may scan `SLICE_EDGES` and one pair's budget more. One that reaches that is asked again in
smaller slices, and only work that is kept counts against the request's total.
"""

import math
from collections.abc import Callable, Coroutine, Iterable
from functools import partial
from typing import Any, Protocol, TypeVar

from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import Integers
from hopsketch.query import costs
from hopsketch.query.engine import Engine, Lengths
from hopsketch.questions.context import Context, Opened, SliceWork, Work
from hopsketch.storage.store import Records, in_pieces
from hopsketch_client.answers import Answer, Answers, Matrix
from hopsketch_client.errors import BadIndex
from hopsketch_client.listings import Nodes
from hopsketch_client.questions.base import Question
from hopsketch_client.questions.nodes import NodesRequest
from hopsketch_service.backends.account import ServedAccount
from hopsketch_service.pools import Pools
from hopsketch_service.pools.threads import INLINE_COST, Pool
from hopsketch_service.settings import Limits

T = TypeVar("T")

INLINE_PAIRS = 256
INLINE_EDGES = 20_000  # for one pair: about the time of a hop to a thread and back
_INLINE_SEARCHES = 8  # times that for several pairs, where searches go by breadth and are cheap for each edge
INLINE_STEPS = 1000  # records read on the way along paths
_LIGHT_PAIRS = 32
SLICE_EDGES = 8_000_000  # about a tenth of a second
_FIRST_PAIRS, _MOST_PAIRS = 2048, 65_536
_LISTED_COST, _SHARD_COST = 1000, 30_000  # to list an ID, and to look into a shard
FEW_BYTES = 2**16  # of IDs, that are read on the event loop
RECORD_BYTES = 200  # for a node whose record is looked up by its number: in a ranking's tables, or in a dict


class Served(Protocol):
    """What a context needs of the backend that made it."""

    info: dict[str, Any]  # empty in a router that has yet to hear from any shard server
    limits: Limits
    pools: Pools


class ServedContext(Context):
    """Call `close` when the request ends."""

    account: ServedAccount
    _pool: Pool | None = None  # in which the request has a place
    _has_started = False  # on a thread
    _written = 0  # of the account's `json_bytes`
    tally = 0, 0, 0  # pairs answered, proved, and left open by their search

    def __init__(self, backend: Served, engine: Engine, opened: Opened | None, asked: Question[Any]) -> None:
        Context.__init__(self, engine, opened, asked)
        self.backend, self.limits, self.account = backend, backend.limits, ServedAccount(backend.limits)
        self._size, self.most_listed = asked.size, backend.limits.max_pairs

    def close(self) -> None:
        if self._pool:
            self._pool.leave()

    # For the code that writes replies

    async def write(self, cost: int, work: Callable[[], T]) -> T:
        """Make JSON. That has threads of its own, so that no finished answer waits for a search.

        `cost` need not cover the IDs and edges that the account has counted since the last call.
        """
        before, self._written = self._written, self.account.json_bytes
        if cost + self._written - before <= INLINE_COST:
            return work()
        await self.account.before_waiting()
        return await self.backend.pools.json.next_step(work)

    def unknowns(self, tags: Iterable[str] | None = None) -> dict[str, list[Any]]:
        """The members of a reply that name what occurs nowhere. `tags` are those of the question's own."""
        if not (filters := self.filters):
            return {} if tags is None else {"unknown_tags": list(tags)}
        asked, members = self._asked, dict[str, list[Any]]()
        if tags is not None or asked.avoid_tags or asked.through_tags:
            members["unknown_tags"] = list(dict.fromkeys([*(tags or ()), *filters.unknown_tags]))
        return members | {"unknown_values": list(filters.unknown_values)} if asked.where else members

    def count(self, *answers: Answer, searched: bool = True) -> None:
        proved = left_open = 0
        for answer in answers:
            if answer.lower == answer.upper:
                proved += 1
            elif searched and self.engine.graph and answer.within is not False:
                left_open += 1
        self.tally = len(answers), proved, left_open

    def count_many(self, result: Answers | Matrix, searched: bool) -> None:
        cutoff = self._asked.max_distance
        cutoff = math.inf if cutoff is None else float(cutoff + self.engine.tolerance(cutoff))
        answered, proved, left_open = _tally(result.lower.ravel(), result.upper.ravel(), cutoff)
        self.tally = answered, proved, left_open if searched and self.engine.graph else 0

    # For the code that answers

    async def _names(self, nodes: Integers) -> list[str]:
        read = self.engine.names_of
        if costs.ID * len(nodes) <= INLINE_COST and len(names := read(nodes, FEW_BYTES)) == len(nodes):
            self.account.add_ids(names)
            return names
        return await self._on_thread(lambda: self.account.collect(in_pieces(read, nodes)))

    async def records_of(self, nodes: Integers) -> Records:
        self.account.reserve(RECORD_BYTES * len(nodes))
        return await super().records_of(nodes)

    def names_when_read(self, nodes: Integers) -> Coroutine[Any, Any, list[str]]:
        return self.names(nodes)

    async def _scan(self, work: Callable[[], Nodes]) -> Nodes:
        self._enter(self.backend.pools.search)
        return await self._on_thread(work)

    async def _listed_ids(self, asked: NodesRequest) -> Nodes:
        work = partial(self._opened.listing, asked, self.account)
        if asked.search:
            return await self._scan(work)
        return await self.compute(
            asked.limit * _LISTED_COST + self.backend.info["shards"] * _SHARD_COST, work
        )

    def expect(self, pairs: int) -> None:
        self._size = max(self._size, pairs)
        if self._pool is self.backend.pools.light and pairs > _LIGHT_PAIRS:
            self._pool.leave()
            self._pool, self._has_started = None, False

    async def compute(self, cost: int, work: Callable[[], T]) -> T:
        return work() if cost <= INLINE_COST else await self._on_thread(work)

    async def search(self, work: Work[T]) -> T:
        done = self._try_inline(work) or await self._on_thread(partial(self._step, work, self.arcs_left))
        self.arcs_left = self.arcs_left - done[1] if self.arcs_left > done[1] else 0
        return done[0]

    async def cover(
        self, count: int, work: SliceWork, *, searches: bool = True, first_slice: int = 0
    ) -> None:
        if not searches:
            return await self.search(partial(work, slice(0, count)))
        done, size = 0, first_slice or (_FIRST_PAIRS if self.arcs_left and self.engine.graph else _MOST_PAIRS)
        if tried := self._try_inline(partial(work, slice(0, count))):
            done, self.arcs_left = count, max(self.arcs_left - tried[1], 0)
        while done < count:
            size, most = min(size, count - done), min(self.arcs_left, SLICE_EDGES + self.budget)
            total = most if size > 1 else self.arcs_left
            _, scanned = await self._on_thread(
                partial(self._step, partial(work, slice(done, done + size)), total)
            )
            if total <= scanned and total < self.arcs_left:
                size = max(size // 16, 1)
                continue
            done, self.arcs_left = done + size, max(self.arcs_left - scanned, 0)
            # Aim well below the cap, so that few slices are thrown away.
            size = max(min(size * SLICE_EDGES // (4 * scanned + 1), 8 * size, _MOST_PAIRS), 1)

    def _try_inline(self, work: Work[T]) -> tuple[T, int] | None:
        """The result and the arcs scanned, if the work proves small."""
        most, pairs = INLINE_EDGES, self._size
        if pairs > INLINE_PAIRS or self._has_started:
            return None
        if pairs > 1 and self.engine.is_by_breadth:
            most *= min(pairs, _INLINE_SEARCHES)
        try:
            done = self._step(work, most if most < self.arcs_left else self.arcs_left, INLINE_STEPS)
        except BadIndex:  # it ran out of steps, or a thread will meet the damage again
            return None
        return done if done[1] < most or self.arcs_left <= most else None

    def _enter(self, pool: Pool | None = None) -> Pool:
        """Count the request as under way in a pool until it ends, or raise `Unavailable`."""
        if self._pool is None:
            is_heavy = self._size > _LIGHT_PAIRS or self.budget > SLICE_EDGES
            pool = pool or (self.backend.pools.heavy if is_heavy else self.backend.pools.light)
            pool.enter()
            self._pool = pool
        return self._pool

    async def _on_thread(self, work: Callable[[], T]) -> T:
        pool, is_first, self._has_started = self._enter(), not self._has_started, True
        await self.account.before_waiting()
        return await (pool.first_step(work) if is_first else pool.next_step(work))


@lean_kernel
def _tally(lowers: Lengths, uppers: Lengths, cutoff: float) -> tuple[int, int, int]:
    answered = proved = left_open = 0
    for at in range(len(lowers)):
        answered += lowers[at] <= uppers[at]  # NaN stands for an unknown node
        proved += lowers[at] == uppers[at]
        left_open += lowers[at] < uppers[at] and lowers[at] <= cutoff
    return answered, proved, left_open
