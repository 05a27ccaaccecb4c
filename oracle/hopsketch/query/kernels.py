"""The compiled entry points: one call answers a pair, a batch or a matrix.

Each takes a view and a thread's scratch by address. Distances are whole units, with `INFINITY` for none, and
`outcome` has the two values that stand in for a bound.
"""

import numpy as np

from hopsketch.native.bits import shift_right
from hopsketch.native.jit import inline, kernel, lean_kernel
from hopsketch.native.memory import NULL, Address, Integers, prefetch
from hopsketch.query.bounds import best_bounds, load_source, pair_bounds, sketch_bounds, with_landmarks
from hopsketch.query.outcome import DAMAGED_BOUND, MISSING
from hopsketch.query.scratch import Scratch, scratch_at
from hopsketch.query.search.shared import drop_ball, side_to_share
from hopsketch.query.search.task import ALONE, StopAt, finish
from hopsketch.query.view import Adjacency, View, built_arcs, opposite, view_at, weight_to
from hopsketch.storage.graph import prefetch_list, prefetch_offsets
from hopsketch.storage.locator import find_two, mix, shards_at
from hopsketch.storage.record import IN, INFINITY, OUT, number_of


@inline
def finish_pair(
    view: View,
    scratch: Scratch,
    source: Address,
    target: Address,
    lower: int,
    upper: int,
    stop: StopAt,
    shared_side: int,
) -> tuple[int, int]:
    """Tighten two records' bounds as far as `stop` allows."""
    if lower == MISSING or not view.graph or (lower == upper and view.upper_bounds_hold):
        return lower, upper
    lower, upper = finish(view, scratch, source, target, lower, upper, stop, shared_side)
    if 0 <= lower < upper and view.upper_bounds_hold:
        return with_landmarks(view, source, target, lower, upper)
    return lower, upper


@inline
def prefetch_record(records: Integers, at: int) -> None:
    if at < len(records):
        for line in range(6):
            prefetch(records[at] + 64 * line)


@inline
def prefetch_pair(view: View, side: int, later: Address, sooner: Address) -> None:
    """Fetch the arcs of one record, and where those of a `later` one are. `side` is the other end's."""
    if view.core_search:
        stored = built_arcs(view, opposite(side))
        if later > NULL:
            prefetch_offsets(stored, number_of(later))
        if sooner > NULL:
            prefetch_list(stored, number_of(sooner))


@lean_kernel
def answer_pair(
    view_address: Address,
    scratch_address: Address,
    source: Address,
    target: Address,
    sketch_only: bool,
    stop: StopAt,
) -> tuple[int, int]:
    view, scratch = view_at(view_address), scratch_at(scratch_address)
    if sketch_only:
        return sketch_bounds(view, scratch, source, target)
    lower, upper = pair_bounds(view, scratch, source, target)
    return finish_pair(view, scratch, source, target, lower, upper, stop, ALONE)


@lean_kernel
def answer_ids(
    view: Address, scratch: Address, source: bytes, target: bytes, budget: int, cutoff: int
) -> tuple[int, int]:
    """`answer_pair`, with the lookup of both IDs."""
    first, last = find_two(shards_at(view_at(view).shards), source, target)
    if first <= NULL or last <= NULL:
        return MISSING, MISSING
    scratch_at(scratch).scanned = 0
    return answer_pair(view, scratch, first, last, False, StopAt(budget, cutoff, budget))


@lean_kernel
def answer_pairs(
    view_address: Address,
    scratch_address: Address,
    sources: Integers,
    targets: Integers,
    span: tuple[int, int],
    stop: StopAt,
    bounds: Integers,
) -> None:
    """Fill a `span` of `bounds`, [2, pair]. Neighbours that have an end in common share its work."""
    view, scratch, loaded = view_at(view_address), scratch_at(scratch_address), NULL
    may_stay_loaded = view.upper_bounds_hold != 0  # tracing a path to check it loads a source for itself
    for at in range(span[0], span[1]):
        source, target, following = sources[at], targets[at], min(at + 1, len(sources) - 1)
        prefetch_record(sources, at + 2)
        prefetch_record(targets, at + 2)
        if stop.budget:  # what this pair's search reads first arrives while its bounds are computed
            prefetch_pair(view, IN, sources[following], source)
            prefetch_pair(view, OUT, targets[following], target)
        lower = upper = MISSING
        if source > 0 and target > 0:
            if not loaded:
                loaded = source
                load_source(view, scratch, loaded, True)
            lower, upper = best_bounds(view, scratch, source, target)
        if loaded and not (may_stay_loaded and at + 1 < span[1] and _is_same(sources, at, at + 1)):
            load_source(view, scratch, loaded, False)
            loaded = NULL
        if lower < upper or not view.upper_bounds_hold:
            side = OUT if _repeats(sources, at) else IN if _repeats(targets, at) else ALONE
            lower, upper = finish_pair(
                view, scratch, source, target, lower, upper, stop, side_to_share(side, stop)
            )
        bounds[0, at], bounds[1, at] = lower, upper
    drop_ball(scratch)


@inline
def _is_same(records: Integers, at: int, other: int) -> bool:
    """By number, since a router has a copy of a record for each time that it was asked for."""
    if not 0 <= other < len(records) or min(records[at], records[other]) <= 0:
        return False
    return number_of(records[at]) == number_of(records[other])


@inline
def _repeats(records: Integers, at: int) -> bool:
    return _is_same(records, at, at - 1) or _is_same(records, at, at + 1)


@kernel
def first_positions(records: Integers) -> tuple[Integers, int]:
    """For each record, the position at which its node first comes; and how many of those there are."""
    firsts = np.empty(len(records), np.int64)
    return firsts, mark_firsts(records, np.zeros(2 * len(records) + 1, np.int64), firsts)


@inline
def mark_firsts(records: Integers, table: Integers, firsts: Integers) -> int:
    """`first_positions`, through an empty hash `table`. An unknown node is the same as no other."""
    count = 0
    for at, record in enumerate(records):
        prefetch(records[min(at + 16, len(records) - 1)])
        firsts[at] = at
        if record > 0:
            number = number_of(record)
            slot = shift_right(mix(number), 33) * len(table) >> 31
            while table[slot] and table[slot] >> 31 != number:
                slot = slot + 1 if slot + 1 < len(table) else 0
            table[slot] = table[slot] or number << 31 | at + 1
            firsts[at] = (table[slot] & 0x7FFFFFFF) - 1
        count += firsts[at] == at
    return count


@lean_kernel
def bounds_by_rows(
    view_address: Address, scratch_address: Address, sources: Integers, targets: Integers, bounds: Integers
) -> None:
    """Fill `bounds`, [2, source, target], where both records are known, without searching."""
    view, scratch = view_at(view_address), scratch_at(scratch_address)
    for row, source in enumerate(sources):
        if source > 0:
            load_source(view, scratch, source, True)
            for column, target in enumerate(targets):
                prefetch_record(targets, column + 4)
                if target > 0:
                    bounds[0, row, column], bounds[1, row, column] = best_bounds(
                        view, scratch, source, target
                    )
            load_source(view, scratch, source, False)


@lean_kernel
def finish_cells(
    view_address: Address,
    scratch_address: Address,
    ends: Integers,
    side: int,
    others: Integers,
    span: tuple[int, int],
    stop: StopAt,
    bounds: Integers,
    finished: Integers,
) -> None:
    """Tighten a `span` of the cells of `bounds`, [2, source, target], into `finished`.

    `ends` are the sources or, with side `IN`, the targets. Cells are counted end by end, and share its work.
    """
    view, scratch, last = view_at(view_address), scratch_at(scratch_address), len(others) - 1
    end, other = divmod(span[0], max(len(others), 1))
    shared_side = side_to_share(side if last else ALONE, stop)
    for _ in range(span[0], span[1]):
        if stop.budget:
            prefetch(others[min(other + 12, last)])
            prefetch_pair(view, side, others[min(other + 6, last)], others[min(other + 3, last)])
        row, column = (other, end) if side == IN else (end, other)
        source, target = (others[other], ends[end]) if side == IN else (ends[end], others[other])
        finished[0, row, column], finished[1, row, column] = finish_pair(
            view, scratch, source, target, bounds[0, row, column], bounds[1, row, column], stop, shared_side
        )
        end, other = (end, other + 1) if other < last else (end + 1, 0)
    drop_ball(scratch)


@lean_kernel
def weigh_arcs(view: Address, scratch: Address, tails: Integers, heads: Integers, found: Integers) -> None:
    for at in range(len(tails)):
        tail, head = tails[at], heads[at]
        found[at] = weight_to(Adjacency(view, scratch, OUT, tail, head), tail, head)


@lean_kernel
def to_lengths(cells: Integers, scale: float) -> bool:
    """Overwrite units with floats: infinity for none, and NaN for missing. True if some search met damage."""
    broken, lengths = False, cells.view(np.float64)
    for at in range(len(cells)):
        units = cells[at]
        broken |= units == DAMAGED_BOUND
        lengths[at] = np.nan if units < 0 else np.inf if units >= INFINITY else units / scale
    return broken
