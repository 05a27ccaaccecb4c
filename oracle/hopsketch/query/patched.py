"""Bounds and searches on an index with pending edits. `storage.patch` says what a lower record is.

The shortest path through a hub is no shorter than the lower records' least sum, and no longer than the
records'. If the upper bound is down to the former, no such path can beat it, and the usual search for a path
without hubs settles the pair. Otherwise a removed edge may have been on the way, and the whole graph is
searched. Sketches need no second copy, since an update keeps them true for the graph as it is.
"""

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import callback, inline, lean_kernel, noinline
from hopsketch.native.memory import Address, Integers, address_of
from hopsketch.query import kernels, matrix
from hopsketch.query.bounds import (
    common_seed,
    needs_a_hub,
    proved_by_headers,
    set_gap,
    spread_label,
    through_hubs,
)
from hopsketch.query.outcome import MISSING
from hopsketch.query.scratch import Scratch, pair_at, scratch_at
from hopsketch.query.search.task import StopAt, budget_of, is_open, search_core
from hopsketch.query.search.whole import search_whole
from hopsketch.query.view import View, view_at
from hopsketch.storage.graph import changes_at, graph_at
from hopsketch.storage.locator import shards_at
from hopsketch.storage.manifest import LabelState
from hopsketch.storage.patch import lower_record_of, put_current_header
from hopsketch.storage.record import HEADER, INFINITY, OUT, shape_at


@callback
def patched_bounds(address: Address) -> None:
    """`best_bounds` for a `Pair`, whose source is loaded."""
    pair = pair_at(address)
    view, scratch, source, target = (
        view_at(pair.graph_view),
        scratch_at(pair.scratch),
        pair.source,
        pair.target,
    )
    shape, (first, second) = shape_at(view.shape), current_headers(view, scratch, source, target)
    pair.lower = pair.upper = proved_by_headers(first, second)
    if pair.lower >= 0:
        return
    if view.label_state == LabelState.OUTDATED:
        pair.lower, pair.upper = view.least_stored_weight, INFINITY
        return
    if shape.label_width == 1:
        gap, least = through_hubs(shape, scratch.source_hubs, source, OUT, target, 1)
    else:
        gap, least = through_hubs(shape, scratch.source_hubs, source, OUT, target, shape.label_width)
    is_current = view.label_state == LabelState.CURRENT
    upper = least if is_current else INFINITY
    if _has_lower(view, source) or _has_lower(view, target):
        gap, least = _through_lower(view, scratch, source, target)
    if needs_a_hub(first, second) and least == upper:
        pair.lower = pair.upper = upper
        return
    lower = least if needs_a_hub(first, second) else 0
    gap = gap if shape.sides == 1 and not view.has_long_entries else 0
    pair.lower = max(lower, gap, set_gap(shape, source, target), view.least_stored_weight)
    pair.upper = common_seed(view, scratch, source, target, upper)[0] if is_current else upper


@inline
def current_headers(
    view: View, scratch: Scratch, source: Address, target: Address
) -> tuple[Address, Address]:
    """The two records' headers, with the components that hold after any pending edits."""
    changes = graph_at(view.graph).changes
    if not changes:
        return source, target
    put_current_header(changes_at(changes), source, scratch.headers)
    put_current_header(changes_at(changes), target, scratch.headers + HEADER)
    return scratch.headers, scratch.headers + HEADER


@callback
def finish_patched(address: Address) -> None:
    """Tighten the bounds of a `Pair`."""
    pair = pair_at(address)
    view, scratch, source, target = (
        view_at(pair.graph_view),
        scratch_at(pair.scratch),
        pair.source,
        pair.target,
    )
    lower, upper, stop = pair.lower, pair.upper, StopAt(pair.budget, pair.cutoff, pair.total)
    if budget_of(scratch, stop) <= 0 or not is_open(lower, upper, stop.cutoff):
        return
    state = view.label_state
    is_plain = state == LabelState.CURRENT and not _has_lower(view, source) and not _has_lower(view, target)
    if is_plain or (
        state != LabelState.OUTDATED and upper <= _through_lower(view, scratch, source, target)[1]
    ):
        pair.lower, pair.upper = search_core(
            view, scratch, source, target, lower, upper, stop, pair.shared_side
        )
    else:
        pair.lower, pair.upper = search_whole(view, scratch, source, target, lower, upper, stop)


@inline
def _has_lower(view: View, record: Address) -> bool:
    return lower_record_of(graph_at(view.graph), shards_at(view.shards), record) != record


@noinline
def _through_lower(view: View, scratch: Scratch, source: Address, target: Address) -> tuple[int, int]:
    graph, shards, shape = graph_at(view.graph), shards_at(view.shards), shape_at(view.shape)
    source, target = lower_record_of(graph, shards, source), lower_record_of(graph, shards, target)
    spread_label(shape, scratch.lower_hubs, source, OUT, True)
    found = through_hubs(shape, scratch.lower_hubs, source, OUT, target, shape.label_width)
    spread_label(shape, scratch.lower_hubs, source, OUT, False)
    return found


def bounds_in_lanes(
    view: Address, scratch: Address, sources: Integers, targets: Integers, bounds: Integers
) -> None:
    """`matrix.bounds_in_lanes`, with the rows and columns that have lower records done again pair by pair."""
    records = np.concatenate([sources, targets])
    headers, differs = np.empty((len(records), HEADER), np.uint8), np.zeros(len(records), np.bool_)
    places = int(address_of(headers)) + HEADER * np.arange(len(records))
    _survey(view, records, places, differs)
    matrix.bounds_in_lanes(view, sources, targets, bounds, np.split(places, [len(sources)]))
    has_lower, columns = differs[: len(sources)], np.flatnonzero(differs[len(sources) :])
    for rows, these in ((has_lower, np.arange(len(targets))), (~has_lower, columns)):
        part = np.full((2, int(rows.sum()), len(these)), MISSING)
        kernels.bounds_by_rows(view, scratch, sources[rows], targets[these], part)
        bounds[:, np.flatnonzero(rows)[:, None], these] = part


@lean_kernel
def _survey(address: Address, records: Integers, headers: Integers, differs: NDArray[np.bool_]) -> None:
    view = view_at(address)
    for at, record in enumerate(records):
        if record > 0:
            put_current_header(changes_at(graph_at(view.graph).changes), record, headers[at])
            differs[at] = _has_lower(view, record)
