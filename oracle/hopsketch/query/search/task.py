"""Start the view's own kind of search from any kernel, and read back the path that it found.

A search is a callback that is called through the view. So it is compiled once, not into every kernel, and
only the kinds that an index needs are compiled at all.
"""

from typing import NamedTuple

from hopsketch.native.jit import call, inline
from hopsketch.native.memory import Address, Pointer, as_u32
from hopsketch.native.structs import address_of_struct
from hopsketch.query.outcome import DAMAGED_BOUND
from hopsketch.query.scratch import Front, Scratch, Search, pair_at, search_at
from hopsketch.query.view import Adjacency, View
from hopsketch.storage.graph import graph_at
from hopsketch.storage.record import IN, number_of

ALONE = -1  # in place of the side that a pair has in common with the pairs around it


class StopAt(NamedTuple):
    """When the search for a pair stops short of the exact distance."""

    budget: int  # after scanning this many arcs
    cutoff: int  # once the distance is known to be above this
    total: int  # once the scratch's `scanned`, which runs on from pair to pair, reaches this


class Method(NamedTuple):
    entry: Address  # of a callback that takes a `Search`
    first_allowed_node: int
    shared_side: int
    is_guided: bool


@inline
def budget_of(scratch: Scratch, stop: StopAt) -> int:
    """The arcs that the next search may scan."""
    return min(stop.budget, stop.total - scratch.scanned)


@inline
def after_scanning(arcs: int, stop: StopAt) -> StopAt:
    """For a second search of the same pair."""
    return StopAt(stop.budget - arcs, stop.cutoff, stop.total)


@inline
def is_open(lower: int, upper: int, cutoff: int) -> bool:
    return lower < upper and lower <= cutoff


@inline
def search(
    view: View,
    scratch: Scratch,
    method: Method,
    source: int,
    target: int,
    lower: int,
    upper: int,
    stop: StopAt,
) -> tuple[int, int]:
    """Tighten (lower, upper) for two different node numbers.

    If `upper` falls in a search that is not shared, each front's `last` is its end of the joining arc.
    """
    budget = min(budget_of(scratch, stop), scratch.room)
    if not method.entry or budget <= 0 or not is_open(lower, upper, stop.cutoff):
        return lower, upper
    if max(source, target) >= graph_at(view.graph).nodes:
        return DAMAGED_BOUND, upper
    task = search_at(scratch.search)
    task.graph_view, task.scratch = address_of_struct(view), address_of_struct(scratch)
    task.source, task.target, task.lower, task.upper = source, target, lower, upper
    task.cutoff, task.arcs_left, task.total = stop.cutoff, budget, stop.total
    task.first_allowed_node, task.shared_side = method.first_allowed_node, method.shared_side
    task.is_guided = method.is_guided
    call(method.entry, task)
    scratch.scanned += budget - task.arcs_left
    return DAMAGED_BOUND if task.lower == DAMAGED_BOUND else max(
        lower, min(task.lower, task.upper)
    ), task.upper


@inline
def search_core(
    view: View,
    scratch: Scratch,
    source: Address,
    target: Address,
    lower: int,
    upper: int,
    stop: StopAt,
    shared_side: int,
) -> tuple[int, int]:
    """Look for a path without hubs that beats `upper`, between two records."""
    entry = view.shared_search if shared_side != ALONE and view.shared_search else view.core_search
    method = Method(entry, graph_at(view.graph).hubs, shared_side, False)
    return search(view, scratch, method, number_of(source), number_of(target), lower, upper, stop)


@inline
def finish(
    view: View,
    scratch: Scratch,
    source: Address,
    target: Address,
    lower: int,
    upper: int,
    stop: StopAt,
    shared_side: int,
) -> tuple[int, int]:
    """Turn the bounds that two records give into the tightest that `stop` allows, for this view."""
    if not view.finish:
        return search_core(view, scratch, source, target, lower, upper, stop, shared_side)
    pair = pair_at(scratch.pair)
    pair.graph_view, pair.scratch = address_of_struct(view), address_of_struct(scratch)
    pair.source, pair.target, pair.lower, pair.upper = source, target, lower, upper
    pair.budget, pair.cutoff, pair.total = stop
    pair.shared_side = shared_side
    call(view.finish, pair)
    return pair.lower, pair.upper


@inline
def adjacency_of(task: Search, side: int) -> Adjacency:
    """For the front that grows from the source or, with side `IN`, from the target."""
    start, goal = (task.target, task.source) if side == IN else (task.source, task.target)
    return Adjacency(task.graph_view, task.scratch, side, start, goal)


@inline
def trail(front: Front, path: Pointer, count: int) -> int:
    """Append the nodes from the front's `last` back to its start. Returns the new length of `path`."""
    visited, parents, slot = as_u32(front.visited), as_u32(front.parents), front.tail - 1
    while visited[slot] != front.last:
        slot -= 1
    while slot:
        path[count], count, slot = visited[slot], count + 1, parents[slot]
    path[count] = visited[0]
    return count + 1
