"""Rank listed candidates by their distance from one node or, with side `IN`, to it.

A table of candidates has the rows `LOWER`, `UPPER` and `POSITION`. Of two equally near, the one at the
earlier position in the list comes first.
"""

import numpy as np

from hopsketch.native.jit import inline, kernel
from hopsketch.native.memory import Address, Integers
from hopsketch.query import heap
from hopsketch.query.bounds import best_bounds, load_source, pair_bounds
from hopsketch.query.kernels import finish_pair, mark_firsts, prefetch_pair, prefetch_record
from hopsketch.query.outcome import DAMAGED_BOUND
from hopsketch.query.scratch import scratch_at
from hopsketch.query.search.shared import drop_ball, side_to_share
from hopsketch.query.search.task import StopAt
from hopsketch.query.view import view_at
from hopsketch.storage.record import IN, INFINITY, OUT

LOWER, UPPER, POSITION = range(3)
_LOW_HALF = 0xFFFFFFFF


@kernel
def by_upper_bound(
    view_address: Address, scratch_address: Address, end: Address, side: int, records: Integers
) -> Integers:
    """A table of the distinct, known candidates with their records' bounds, the least upper bound first."""
    view, scratch, count = view_at(view_address), scratch_at(scratch_address), 0
    firsts, lowers = np.empty(len(records), np.int64), np.empty(len(records), np.int64)
    queue = np.empty(2 * len(records) + 2, np.int64)
    mark_firsts(records, np.zeros(2 * len(records) + 1, np.int64), firsts)
    if side == OUT:
        load_source(view, scratch, end, True)
    for at, record in enumerate(records):
        prefetch_record(records, at + 4)
        if record > 0 and firsts[at] == at:
            lowers[at], upper = (
                best_bounds(view, scratch, end, record)
                if side == OUT
                else pair_bounds(view, scratch, record, end)
            )
            count = heap.push(queue, count, upper, at)
    load_source(view, scratch, end, False)
    table = np.empty((3, count), np.int64)
    for at in range(count):
        table[LOWER, at], table[UPPER, at], table[POSITION, at] = lowers[queue[1]], queue[0], queue[1]
        heap.pop(queue, count - at)
    return table


@kernel
def settle(
    view_address: Address,
    scratch_address: Address,
    end: Address,
    side: int,
    records: Integers,
    span: tuple[int, int],
    count: int,
    stop: StopAt,
    table: Integers,
    settled: Integers,
) -> tuple[Integers, bool, bool]:
    """Tighten a `span` of `table` into `settled`, which holds the candidates before that span already.

    Returns a table of the `count` nearest so far, without those proved beyond the cutoff; whether they and
    their order are proved; and whether a search met damage.

    Once there are `count`, a candidate is searched only as deep as it would have to be to displace one.
    """
    view, scratch = view_at(view_address), scratch_at(scratch_address)
    farthest, is_damaged = min(stop.cutoff, INFINITY - 1), False
    best, size = np.empty(2 * count + 4, np.int64), 0  # a heap, negated so that the worst is on top
    rival = (INFINITY, 0)  # the least (lower bound, position) of those that rank after the one in hand
    for at in range(span[1]):
        position = table[POSITION, at]
        if at >= span[0]:
            cutoff = farthest if size < count else -best[0] - (position > -best[1] >> 32)
            ahead = min(at + 4, span[1] - 1)
            prefetch_pair(
                view, side, records[table[POSITION, ahead]], records[table[POSITION, (at + ahead) // 2]]
            )
            source, target = (records[position], end) if side == IN else (end, records[position])
            settled[LOWER, at], settled[UPPER, at] = finish_pair(
                view,
                scratch,
                source,
                target,
                table[LOWER, at],
                table[UPPER, at],
                StopAt(stop.budget, min(cutoff, farthest), stop.total),
                side_to_share(side, stop),
            )
        is_damaged |= settled[LOWER, at] == DAMAGED_BOUND
        if settled[LOWER, at] <= farthest:
            size = heap.push(best, size, -settled[UPPER, at], -(position << 32 | at))
            if size > count:
                rival, size = _stronger(rival, settled, best), heap.pop(best, size)
    drop_ball(scratch)
    ranked, is_exact = np.empty((3, size), np.int64), True
    for rank in range(size - 1, -1, -1):
        upper, position = -best[0], -best[1] >> 32
        ranked[LOWER, rank], ranked[UPPER, rank] = settled[LOWER, -best[1] & _LOW_HALF], upper
        ranked[POSITION, rank] = position
        is_exact &= upper <= farthest and (upper, position) < rival
        rival = _stronger(rival, settled, best)
        heap.pop(best, rank + 1)
    return ranked, is_exact, is_damaged


@inline
def _stronger(rival: tuple[int, int], settled: Integers, best: Integers) -> tuple[int, int]:
    """The lesser of `rival` and the (lower bound, position) of the candidate on top of the heap."""
    top = settled[LOWER, -best[1] & _LOW_HALF], -best[1] >> 32
    return top if top < rival else rival
