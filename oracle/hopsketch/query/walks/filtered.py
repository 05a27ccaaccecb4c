"""Answer a pair in a filtered view.

Taking things away shortens no path, so the usual lower bound holds. The usual upper bound holds too if its
path passes the filter. Otherwise the whole graph is searched.
"""

from hopsketch.native.jit import callback
from hopsketch.native.memory import Address
from hopsketch.query.outcome import DAMAGED_BOUND
from hopsketch.query.scratch import pair_at, scratch_at
from hopsketch.query.search.task import StopAt, after_scanning, budget_of
from hopsketch.query.search.whole import search_whole
from hopsketch.query.view import has_node, view_at
from hopsketch.query.walks.trace import append_trails, path_length, trace
from hopsketch.storage.graph import graph_at
from hopsketch.storage.record import INFINITY, number_of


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
    lower, upper, count = pair.lower, INFINITY, 0
    if max(first, last) >= graph_at(view.graph).nodes:
        lower = DAMAGED_BOUND
    elif not (has_node(view, first) and has_node(view, last)):
        lower = INFINITY
    elif (budget_of(scratch, stop) > 0 or first == last) and lower <= min(stop.cutoff, INFINITY - 1):
        before = scratch.scanned
        lower, _, count = trace(view_at(view.unfiltered), scratch, source, target, lower, pair.upper, stop)
        stop = after_scanning(scratch.scanned - before, stop)
        scratch.scanned += count  # so that a total budget bounds the tracing too
        upper = path_length(view, scratch, count) if count else INFINITY
        if lower != DAMAGED_BOUND and lower < upper:
            lower, found = search_whole(view, scratch, source, target, lower, upper, stop)
            if lower != DAMAGED_BOUND and found < upper:
                upper, count = found, append_trails(scratch, 0)
    pair.lower, pair.upper, pair.path_size = lower, upper, count if upper < INFINITY else 0
