"""The neighbours that a node has in common with some others, or with those that share the most."""

from itertools import accumulate

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query import costs
from hopsketch.query.outcome import Outcome
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Searcher
from hopsketch.query.walks import common_neighbors as kernels
from hopsketch.questions.context import Context
from hopsketch.storage.record import IN, OUT, numbers_of
from hopsketch.storage.store import damaged, number_at
from hopsketch_client.questions.common_neighbors import (
    DEFAULT_TOP,
    CommonNeighbors,
    CommonNeighborsRequest,
    Shared,
)

_LISTED_BYTES = 16


async def common_neighbors(asked: CommonNeighborsRequest, context: Context) -> CommonNeighbors:
    context.use_graph("/common_neighbors")
    side, unknown, is_ranked = IN if context.is_reversed(asked.direction) else OUT, list[str](), True
    context.account.reserve(_LISTED_BYTES * asked.size * asked.limit)
    if asked.targets is None:
        source = number_at((await context.pair(asked.source, asked.source))[0])
        targets, is_ranked = await _sharing_most(context, source, side, asked.top or DEFAULT_TOP)
        names = await context.names(targets)
    else:
        record, records = await context.find_with(asked.source, asked.targets)
        source, names = number_at(record), await context.compute(costs.ID * len(records), asked.list_targets)
        if np.count_nonzero(records) < len(records):
            unknown = list(dict.fromkeys(names[at] for at in np.flatnonzero(records == 0)))
            names, records = [names[at] for at in np.flatnonzero(records)], records[records > 0]
        targets = numbers_of(records)
    counts, middles = await _count(context, source, side, targets, asked.limit)
    listed = await context.names(middles)

    def gather() -> list[Shared]:
        limit = asked.limit
        ends = list(accumulate([limit if count > limit else count if count > 0 else 0 for count in counts]))
        return [
            Shared(name, count if count >= 0 else None, listed[first:end])
            for name, count, first, end in zip(names, counts, [0, *ends], ends, strict=False)
        ]

    results = await context.compute(costs.SHARED_ROW * len(counts), gather)
    if not is_ranked:
        results.sort(key=lambda one: -(one.count or 0))
    return CommonNeighbors(results, unknown, is_ranked and kernels.UNCOUNTED not in counts)


async def _sharing_most(context: Context, source: int, side: int, top: int) -> tuple[Integers, bool]:
    """It may scan a budget for each node that it is to give, and leaves half the total for counting."""
    allowed = min(context.budget * max(top, DEFAULT_TOP), context.arcs_left // 2)

    def search(searcher: Searcher, stop: StopAt) -> tuple[int, Integers]:
        memory = searcher.workspace.two_hops.address
        return kernels.sharing_most(*searcher.addresses, memory, source, side, top, min(allowed, stop.total))

    outcome, nodes = await context.search(search)
    if outcome == Outcome.DAMAGED:
        raise damaged()
    return nodes, outcome == Outcome.DONE


async def _count(
    context: Context, source: int, side: int, targets: Integers, limit: int
) -> tuple[list[int], Integers]:
    parts: dict[int, tuple[Integers, Integers]] = {}

    def count(part: slice, searcher: Searcher, stop: StopAt) -> None:
        memory = searcher.workspace.two_hops.address
        outcome, counts, middles = kernels.common_neighbors(
            *searcher.addresses, memory, source, side, targets[part], limit, stop
        )
        if outcome == Outcome.DAMAGED:
            raise damaged()
        parts[part.start] = counts, middles

    await context.cover(len(targets), count)
    if len(parts) <= 1:
        counts, middles = parts.get(0, (targets, targets))
    else:
        counts, middles = map(np.concatenate, zip(*(parts[first] for first in sorted(parts)), strict=True))
    return counts.tolist(), middles
