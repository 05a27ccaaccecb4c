"""The listed candidates closest to one node. Those with the least upper bounds are searched first."""

import numpy as np

from hopsketch.native.memory import Address, Integers
from hopsketch.query import ranking
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Searcher
from hopsketch.questions.context import Context
from hopsketch.storage.store import Records, damaged


async def rank_listed(
    context: Context, source: Address, records: Records, count: int, side: int
) -> tuple[Integers, Integers, bool]:
    """The positions of up to `count` records, closest first; their bounds; and whether that order is proved.

    It leaves out unknown and repeated records, and those proved unreachable or beyond the cutoff. The request
    must not ask for threads, since each slice of the work builds on those before it.
    """
    table = await context.search(
        lambda searcher, _: ranking.by_upper_bound(*searcher.addresses, source, side, records)
    )
    settled, size = np.empty_like(table), table.shape[1]
    best, is_exact, is_damaged = table, True, False

    def settle(part: slice, searcher: Searcher, stop: StopAt) -> None:
        nonlocal best, is_exact, is_damaged
        span, most = (part.start, part.stop), min(count, size)
        best, is_exact, is_damaged = ranking.settle(
            *searcher.addresses, source, side, records, span, most, stop, table, settled
        )

    await context.cover(size, settle)
    if is_damaged:
        raise damaged()
    return best[ranking.POSITION], best[: ranking.POSITION], is_exact
