"""Answer a pair in a filtered view.

Taking things away shortens no path, so the usual lower bound holds. The usual upper bound holds too if its
path passes the filter. Otherwise the whole graph is searched.
"""

from hopsketch.native.jit import callback, inline
from hopsketch.native.memory import Address, as_u32
from hopsketch.query.outcome import DAMAGED_BOUND
from hopsketch.query.patched import current_headers
from hopsketch.query.scratch import Scratch, pair_at, scratch_at
from hopsketch.query.search.task import StopAt, after_scanning, budget_of, is_open
from hopsketch.query.search.whole import search_whole
from hopsketch.query.view import View, has_node, in_view_units, view_at
from hopsketch.query.walks.trace import append_trails, path_length, trace
from hopsketch.storage.graph import graph_at
from hopsketch.storage.record import INFINITY, component_of, number_of


@callback
def finish_filtered(address: Address) -> None:
    """Replace the unfiltered bounds of a `Pair`, and leave its path in the scratch."""
    pair = pair_at(address)
    view, scratch, source, target = (
        view_at(pair.graph_view),
        scratch_at(pair.scratch),
        pair.source,
        pair.target,
    )
    first, last, stop = number_of(source), number_of(target), StopAt(pair.budget, pair.cutoff, pair.total)
    by_records, upper, count = (pair.lower, pair.upper), INFINITY, 0
    if max(first, last) >= graph_at(view.graph).nodes:
        lower = DAMAGED_BOUND
    elif not (has_node(view, first) and has_node(view, last)):
        lower = INFINITY
    elif first == last:
        lower, upper, count, as_u32(scratch.path)[0] = 0, 0, 1, first
    else:
        lower = _lower_bound(view, scratch, source, target, pair.lower)
    if _may_search(scratch, lower, upper, stop) and view.tries_usual_path and by_records[0] < INFINITY:
        before, plain = scratch.scanned, view_at(view.unfiltered)
        unfiltered = StopAt(stop.budget, stop.cutoff // view.unit_factor, stop.total)
        bound, _, count = trace(plain, scratch, source, target, by_records[0], by_records[1], unfiltered)
        lower = bound if bound == DAMAGED_BOUND else _lower_bound(view, scratch, source, target, bound)
        upper = path_length(view, scratch, count) if count else INFINITY
        stop = after_scanning(scratch.scanned - before, stop)
        scratch.scanned += count  # so that a total budget bounds the tracing too
    if _may_search(scratch, lower, upper, stop):
        lower, found = search_whole(view, scratch, source, target, lower, upper, stop)
        if lower != DAMAGED_BOUND and found < upper:
            upper, count = found, append_trails(scratch, 0)
    pair.lower, pair.upper, pair.path_size = lower, upper, count if upper < INFINITY else 0


@inline
def _may_search(scratch: Scratch, lower: int, upper: int, stop: StopAt) -> bool:
    return lower != DAMAGED_BOUND and is_open(lower, upper, stop.cutoff) and budget_of(scratch, stop) > 0


@inline
def _lower_bound(view: View, scratch: Scratch, source: Address, target: Address, unfiltered: int) -> int:
    """For two different nodes. Where the `unfiltered` one does not hold, the components still do."""
    if view.lower_bounds_hold:
        return in_view_units(view, unfiltered)
    first, second = current_headers(view, scratch, source, target)
    return view.least_weight if component_of(first) == component_of(second) else INFINITY
