"""A row is the pairs that have one end in common. A long one is answered by one search of the whole graph.

Without a filter, rough costs and a few pairs tried alone tell how long is long enough. That choice is made
once for a request, so it does not depend on how the work is sliced. Under a filter, or where edits have cost
the labels some distances, pairs differ too much for a sample. So each row starts pair by pair, and gives that
up as soon as a whole search looks the cheaper. Where too many rows have given up, the rest do not try, unless
the labels still settle most pairs.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hopsketch.native.memory import Address, Integers
from hopsketch.query import costs
from hopsketch.query.search.shared import LEAST_BUDGET
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import NO_SEARCH, Searcher
from hopsketch.questions.context import Context
from hopsketch.storage.record import IN, INFINITY, numbers_of
from hopsketch.storage.store import Records

_WHOLE_NODE_BYTES = {False: 8, True: 32}  # that a whole search takes while it runs
_MOST_TRIED, _PAIRS_PER_TRY = 8, 16
_FIRST_SHARE = 8  # one in so many of an uneven row's pairs show what the rest will cost
_FIRST_ROWS = 16  # likewise, of the rows
_LEAST_SUCCESS = 2 / 3  # the share of those that pairs must have settled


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
    return store.manifest.hubs < store.manifest.nodes or bool(context.filters or store.manifest.patch)


def may_share(context: Context) -> bool:
    return context.arcs_left > 0 and context.budget >= LEAST_BUDGET and may_search(context)


def shortest_row(context: Context) -> float:
    """The length below which a row is answered pair by pair, with no more thought."""
    if not may_share(context):
        return math.inf
    prices = context.costs
    return prices.shortest_uneven_row(context.budget) if prices.is_uneven else costs.SHORTEST_ROW


async def shortest_whole_row(context: Context, longest: Row, rows: int, bounds_cost: int) -> float:
    """The length from which to call `answer_whole`, given the `longest` of so many `rows`."""
    if len(longest.others) < (shortest := shortest_row(context)):
        return math.inf
    prices = context.costs
    if context.arcs_left < 2 * (prices.arcs + 1):
        return math.inf
    if prices.is_uneven:
        return shortest
    # Pairs that share a ball add little to the cost of their bounds.
    pair_arcs = 0.0 if prices.is_by_breadth else await _mean_arcs(context, longest, prices.arcs // 2)
    # Under a cutoff, the pairs beyond it need their records' bounds either way.
    bounds_cost *= context.cutoff == INFINITY
    # Where the total is tight, a whole search must also save arcs.
    arcs_allowed = context.budget if context.arcs_left >= rows * (prices.arcs + 1) else pair_arcs
    return prices.shortest_whole_row(pair_arcs, bounds_cost, arcs_allowed)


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
    prices, is_by_pairs = context.costs, np.zeros(count, np.bool_)

    def answer(first: int, tries_pairs: bool, part: slice, searcher: Searcher, stop: StopAt) -> None:
        for at in range(first + part.start, first + part.stop):
            row, before, tried = row_at(at), searcher.scratch.scanned, None
            if tries_pairs and (allowed := prices.arcs_for_pairs(len(row.others))):
                is_by_pairs[at] = _by_pairs(row, searcher, stop, allowed)
                if is_by_pairs[at]:
                    continue
                tried = row.bounds.copy()
            budget = min(before + stop.budget * len(row.others), stop.total) - searcher.scratch.scanned
            with context.account.temporary():
                context.account.reserve(prices.nodes * _WHOLE_NODE_BYTES[prices.is_weighted])
                _by_one_search(row, searcher, stop.cutoff, budget)
            if tried is not None:
                known = np.flatnonzero(row.bounds[0] >= 0)
                row.bounds[0, known] = np.maximum(row.bounds[0], tried[0])[known]
                row.bounds[1, known] = np.minimum(row.bounds[1], tried[1])[known]

    done = 0
    least_success = _LEAST_SUCCESS * prices.lacks_upper_bounds
    while prices.is_uneven and done < count and is_by_pairs.sum() >= least_success * done:
        size = min(max(done, 1, count // _FIRST_ROWS), count - done)
        await context.cover(size, partial(answer, done, True), first_slice=1)
        done += size
    await context.cover(count - done, partial(answer, done, False), first_slice=1)


def _by_pairs(row: Row, searcher: Searcher, stop: StopAt, allowed: int) -> bool:
    """Whether all the pairs were settled within so many arcs. The others get bounds that hold."""
    count, before = len(row.others), searcher.scratch.scanned
    first = math.ceil(count / _FIRST_SHARE)
    row.bounds[0], row.bounds[1] = 0, INFINITY
    for start, end in ((0, first), (first, count)):
        total = min(
            stop.total, before + allowed * max(_FIRST_SHARE * end, 2 * count) // (_FIRST_SHARE * count)
        )
        found = searcher.pairs(*row.pairs(np.arange(start, end)), stop._replace(total=total))
        lower, upper = row.bounds[:, start:end] = found
        if ((lower >= 0) & (lower < upper) & (lower <= stop.cutoff)).any():
            return False
    return True


def _by_one_search(row: Row, searcher: Searcher, cutoff: int, budget: int) -> None:
    lower, unreached = 0, np.arange(len(row.others))
    if (end := int(row.end)) > 0 and budget > 0:
        is_known = row.others > 0
        numbers = numbers_of(np.append(end, np.where(is_known, row.others, end)))
        found, lower = searcher.distances(numbers, row.side, cutoff, budget)
        row.bounds[:] = found[1:]
        unreached = np.flatnonzero(~is_known if lower == INFINITY else ~is_known | (found[1:] == INFINITY))
    if len(unreached):  # they get their records' bounds
        lowers, uppers = searcher.pairs(*row.pairs(unreached), NO_SEARCH)
        row.bounds[:, unreached] = np.where(lowers < 0, lowers, np.maximum(lowers, lower)), uppers
