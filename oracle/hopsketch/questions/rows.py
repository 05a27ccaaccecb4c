"""A row is the pairs that have one end in common. A long one is answered by one search of the whole graph.

Whether a row is long enough follows from rough costs, in nanoseconds, and from a few of its pairs tried
alone. The choice is made once for a request, so it does not depend on how the work is sliced.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hopsketch.native.memory import Address, Integers
from hopsketch.query.search.shared import LEAST_BUDGET
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import NO_SEARCH, Searcher
from hopsketch.questions.context import Context
from hopsketch.storage.record import IN, INFINITY, numbers_of
from hopsketch.storage.store import Records

SHORTEST_ROW = 32  # that is worth a thought
BOUNDS_COST, BOUNDS_COST_IN_LANES = 300, 120  # for a pair, with its part of a shared search
_WHOLE_COST = 30_000  # of any whole search
_WHOLE_ARC_COST, _WHOLE_NODE_COST = {False: 1, True: 8}, {False: 20, True: 120}  # by whether it has weights
_BREADTH_COST, _DIJKSTRA_COST, _A_STAR_COST = 3, 15, 50  # for an arc in the search for one pair
_TRACE_COST = 2000  # to check a pair's path for what to avoid
_WHOLE_NODE_BYTES = {False: 8, True: 32}  # that a whole search takes while it runs
_MOST_TRIED, _PAIRS_PER_TRY = 8, 16


class Row(NamedTuple):
    end: Address  # the record of the common source or, with side `IN`, of the common target
    side: int
    others: Records
    bounds: Integers  # to fill: [2, other]

    def pairs(self, which: Integers) -> tuple[Records, Records]:
        ends = np.full(len(which), self.end), self.others[which]
        return ends[::-1] if self.side == IN else ends


def may_search(context: Context) -> bool:
    """Whether there is a graph, and anything that complete labels leave to search for."""
    store = context.engine.store
    if not store or not store.graph:
        return False
    return store.manifest.hubs < store.manifest.nodes or bool(context.avoids or store.manifest.patch)


def may_share(context: Context) -> bool:
    return context.left > 0 and context.budget >= LEAST_BUDGET and may_search(context)


async def shortest_whole_row(context: Context, longest: Row, rows: int, bounds_cost: int) -> float:
    """The length from which a row is cheaper to answer whole, given the `longest` of so many `rows`."""
    engine, store = context.engine, context.engine.store
    if not store or len(longest.others) < SHORTEST_ROW or not may_share(context):
        return math.inf
    manifest = store.manifest
    arcs = manifest.edges * (1 if manifest.layout.directed else 2) + 1
    if context.left < 2 * arcs:
        return math.inf
    is_complete = manifest.hubs == manifest.nodes
    is_by_breadth = engine.is_by_breadth and not is_complete
    is_shared = is_by_breadth and not context.avoids  # then the pairs' searches add little to their bounds
    pair_arcs = 0.0 if is_shared else await _mean_arcs(context, longest, arcs // 2)
    pair_cost = pair_arcs * (
        _BREADTH_COST if is_by_breadth else _A_STAR_COST if engine.has_landmarks else _DIJKSTRA_COST
    )
    if context.cutoff == INFINITY:  # otherwise the pairs beyond it need their records' bounds either way
        pair_cost += bounds_cost * (not is_complete) + _TRACE_COST * context.avoids
    weighted = manifest.weighted
    whole_cost = _WHOLE_COST + arcs * _WHOLE_ARC_COST[weighted] + manifest.nodes * _WHOLE_NODE_COST[weighted]
    # A whole search must fit the budgets of its pairs. Where the total is tight, it must also save arcs.
    arcs_allowed = context.budget if context.left >= rows * arcs else pair_arcs
    return max(SHORTEST_ROW, whole_cost / max(pair_cost, 1e-9), arcs / max(arcs_allowed, 1e-9))


async def _mean_arcs(context: Context, row: Row, most: int) -> float:
    """Of a few pairs. Once they take `most` together, the row is long enough in any case."""
    count = min(len(row.others) // _PAIRS_PER_TRY, _MOST_TRIED)
    sources, targets = row.pairs(np.arange(count) * len(row.others) // count)

    def scanned(searcher: Searcher, stop: StopAt) -> int:
        searcher.pairs(sources, targets, stop._replace(total=min(stop.total, most)))
        return searcher.scratch.scanned

    return await context.search(scanned) / count


async def answer_whole(context: Context, count: int, row_at: Callable[[int], Row]) -> None:
    """Fill the bounds of `count` rows."""
    manifest = context.graph_store("a whole row").manifest

    def answer(part: slice, searcher: Searcher, stop: StopAt) -> None:
        with context.account.temporary():
            context.account.reserve(manifest.nodes * _WHOLE_NODE_BYTES[manifest.weighted])
            for at in range(part.start, part.stop):
                _answer_row(row_at(at), searcher, stop)

    await context.cover(count, answer, first_slice=1)


def _answer_row(row: Row, searcher: Searcher, stop: StopAt) -> None:
    (budget, cutoff, total), lower, left = stop, 0, np.arange(len(row.others))
    budget = min(budget * len(row.others), total - searcher.scratch.scanned)
    if (end := int(row.end)) > 0 and budget > 0:
        is_known = row.others > 0
        numbers = numbers_of(np.append(end, np.where(is_known, row.others, end)))
        found, lower = searcher.distances(numbers, row.side, cutoff, budget)
        row.bounds[:] = found[1:]
        left = np.flatnonzero(~is_known if lower == INFINITY else ~is_known | (found[1:] == INFINITY))
    if len(left):  # what the search did not reach gets its records' bounds
        lowers, uppers = searcher.pairs(*row.pairs(left), NO_SEARCH)
        row.bounds[:, left] = np.where(lowers < 0, lowers, np.maximum(lowers, lower)), uppers
