"""A lower and an upper bound on a distance, from the two nodes' records and with no search.

A record holds a node's distance to some hubs (its label), and to the nearest member of each of several sets
of seeds (its sketch). Both bounds follow from the triangle inequality:

- If both records name the same hub or seed x, then d(source, x) + d(x, target) is the length of a path. The
  least such sum is the upper bound. It is the distance if any shortest path passes through a hub (Akiba,
  Iwata and Yoshida, SIGMOD 2013).
- If the source is 7 from a set of seeds and the target is 2 from it, they are at least 5 apart (Das Sarma,
  Gollapudi, Najork and Panigrahy, WSDM 2010). In an undirected graph, a shared hub tells the same.

To find what two records share, the source is first *loaded*: its label is copied into a table indexed by hub,
and its seeds are flagged in another. A target then costs one pass over its own record, and any number of
targets can follow one load. Invariant: both tables are all zeros whenever no source is loaded.
"""

from hopsketch.native.jit import call, inline, noinline
from hopsketch.native.memory import Address, Pointer, as_i64, as_u8
from hopsketch.native.structs import address_of_struct
from hopsketch.query.scratch import SEED_FLAGS, Scratch, pair_at
from hopsketch.query.view import View
from hopsketch.storage.graph import graph_at
from hopsketch.storage.landmarks import least_distance, most_distance
from hopsketch.storage.manifest import LabelState
from hopsketch.storage.record import (
    HUB,
    IN,
    INFINITY,
    OUT,
    Shape,
    component_of,
    core_of,
    entry_distance,
    entry_hub,
    first_seed,
    next_seed,
    number_of,
    set_distance,
    shape_at,
    sketch_of,
    tier_of,
    topological_rank_of,
)


@noinline
def load_source(view: View, scratch: Scratch, source: Address, loaded: bool) -> None:
    """Copy `source` into the scratch's tables or, with `loaded` false, clear it from them."""
    shape = shape_at(view.shape)
    spread_label(shape, scratch.source_hubs, source, OUT, loaded)
    if core_of(source) != HUB:
        _flag_seeds(shape, as_u8(scratch.source_seeds), source, loaded)


@inline
def spread_label(shape: Shape, table: Address, record: Address, side: int, loaded: bool) -> None:
    """Set each hub's cell to its distance less `INFINITY`, so that a cell of 0 means "infinitely far".

    The table has cells only for the hubs of the label's first two tiers, whose numbers fit in 16 bits.
    """
    cells, width = as_i64(table), shape.label_width
    for tier in range(2):
        entry, end, step = tier_of(shape, record, side, tier)
        while entry < end:
            cells[entry_hub(entry, tier)] = entry_distance(entry, tier, width) - INFINITY if loaded else 0
            entry += step


@inline
def _flag_seeds(shape: Shape, flags: Pointer, source: Address, value: bool) -> None:
    """Seeds share flags by their low bits, so a flag means only that the source may have that seed."""
    at = first_seed(shape, sketch_of(shape, source, OUT))
    for seed_set in range(shape.sets):
        seed, at = next_seed(shape, at, seed_set)
        flags[seed & SEED_FLAGS - 1] = value


@inline
def proved_by_headers(source: Address, target: Address) -> int:
    """0 for one node twice, `INFINITY` where the components rule out a path, and otherwise -1."""
    if number_of(source) == number_of(target):
        return 0
    return (
        INFINITY
        if component_of(source) != component_of(target)
        or topological_rank_of(source) > topological_rank_of(target)
        else -1
    )


@inline
def needs_a_hub(source: Address, target: Address) -> bool:
    """Whether every path between the two holds a hub, so that their labels give the distance.

    That is so if one is a hub, or if they are in different components of the graph without hubs (`core_of`).
    """
    return core_of(source) == HUB or core_of(source) != core_of(target)


@noinline
def best_bounds(view: View, scratch: Scratch, source: Address, target: Address) -> tuple[int, int]:
    """(lower, upper) from the loaded `source` to `target`."""
    if view.patched_bounds:
        pair = pair_at(scratch.pair)
        pair.graph_view, pair.scratch = address_of_struct(view), address_of_struct(scratch)
        pair.source, pair.target = source, target
        call(view.patched_bounds, pair)
        return pair.lower, pair.upper
    proved, shape = proved_by_headers(source, target), shape_at(view.shape)
    if proved >= 0:
        return proved, proved
    if shape.label_width == 1:  # most graphs: a copy of the loops with the width as a constant is faster
        gap, upper = through_hubs(shape, scratch.source_hubs, source, OUT, target, 1)
    else:
        gap, upper = through_hubs(shape, scratch.source_hubs, source, OUT, target, shape.label_width)
    if needs_a_hub(source, target):
        return upper, upper
    lower = max(set_gap(shape, source, target), gap if shape.sides == 1 else 0, view.least_stored_weight)
    return lower, common_seed(view, scratch, source, target, upper)[0]


@inline
def pair_bounds(view: View, scratch: Scratch, source: Address, target: Address) -> tuple[int, int]:
    load_source(view, scratch, source, True)
    bounds = best_bounds(view, scratch, source, target)
    load_source(view, scratch, source, False)
    return bounds


@noinline
def with_landmarks(view: View, source: Address, target: Address, lower: int, upper: int) -> tuple[int, int]:
    """Tighten bounds that have not met by the stored graph's landmarks, if it has any.

    It is no part of `best_bounds`, whose upper bound must be a path that the records can retrace.
    """
    graph, first, last = graph_at(view.graph), number_of(source), number_of(target)
    if not graph.landmark_columns or max(first, last) >= graph.nodes:
        return lower, upper
    lower = max(lower, least_distance(graph, first, last))
    return lower, min(upper, most_distance(graph, first, last, view.least_stored_weight))


@inline
def sketch_bounds(view: View, scratch: Scratch, source: Address, target: Address) -> tuple[int, int]:
    """(lower, upper) by the paper's two estimators alone. It needs no source loaded."""
    if number_of(source) == number_of(target):
        return 0, 0
    shape, flags = shape_at(view.shape), as_u8(scratch.source_seeds)
    _flag_seeds(shape, flags, source, True)
    upper = common_seed(view, scratch, source, target, INFINITY)[0]
    _flag_seeds(shape, flags, source, False)
    lower = 0 if view.label_state == LabelState.OUTDATED else set_gap(shape, source, target)
    return lower, upper if view.label_state == LabelState.CURRENT else INFINITY


@inline
def through_hubs(
    shape: Shape, spread: Address, loaded: Address, side: int, other: Address, width: int
) -> tuple[int, int]:
    """The largest difference and the least sum of the two nodes' distances to a common hub.

    `spread_label` has copied one `side` of the record `loaded` into the table `spread`. The opposite side of
    `other` is looked up there. `width` is the bytes of a distance.
    """
    table, gap, upper = as_i64(spread), 0, INFINITY
    for tier in range(2):
        entry, end, _ = tier_of(shape, other, IN - side, tier)
        while entry < end:
            cell, onward = table[entry_hub(entry, tier)], entry_distance(entry, tier, width)
            upper = min(upper, cell + INFINITY + onward)
            # `cell >> 63` is all ones if the hub is shared and 0 if not, which spares a branch.
            gap = max(gap, abs(cell + INFINITY - onward) & cell >> 63)
            entry += (1 << tier) + width
    # The hubs of the last tier have no cells. Both lists are sorted, so they are merged.
    left, left_end, step = tier_of(shape, loaded, side, 2)
    right, right_end, step = tier_of(shape, other, IN - side, 2)
    while left < left_end and right < right_end:
        order = entry_hub(left, 2) - entry_hub(right, 2)
        if order == 0:
            here, onward = entry_distance(left, 2, width), entry_distance(right, 2, width)
            gap, upper = max(gap, abs(here - onward)), min(upper, here + onward)
        left, right = left + step * (order <= 0), right + step * (order >= 0)
    return gap, upper


@noinline
def common_seed(
    view: View, scratch: Scratch, source: Address, target: Address, best: int
) -> tuple[int, int, int]:
    """The shorter of `best` and the way through a seed in both sketches; then which set has it in each.

    The source's seeds must be flagged.
    """
    shape, flags = shape_at(view.shape), as_u8(scratch.source_seeds)
    leaving, arriving, width = sketch_of(shape, source, OUT), sketch_of(shape, target, IN), shape.sketch_width
    best_out = best_in = 0
    at = first_seed(shape, arriving)
    for set_in in range(shape.sets):
        seed, at = next_seed(shape, at, set_in)
        if flags[seed & SEED_FLAGS - 1] and set_distance(arriving, width, set_in) < best:
            other_at = first_seed(shape, leaving)
            for set_out in range(shape.sets):
                other, other_at = next_seed(shape, other_at, set_out)
                if other == seed and set_distance(leaving, width, set_out) < INFINITY:
                    length = set_distance(leaving, width, set_out) + set_distance(arriving, width, set_in)
                    if length < best:
                        best, best_out, best_in = length, set_out, set_in
                    break
    return best, best_out, best_in


@noinline
def set_gap(shape: Shape, source: Address, target: Address) -> int:
    """The largest of d(source, S) - d(target, S) and d(S, target) - d(S, source) over the seed sets S."""
    lower = 0
    for side in range(shape.sides):
        far, near = sketch_of(shape, source, side), sketch_of(shape, target, side)
        if side == IN:
            far, near = near, far
        if shape.sketch_width == 1:
            least, most = _gaps(far, near, shape.sets, 1)
        else:
            least, most = _gaps(far, near, shape.sets, shape.sketch_width)
        lower = max(lower, most, -least if shape.sides == 1 else 0)
    # An infinite gap: one node has a path to or from a set, and the other would have too if they were joined.
    return INFINITY if lower > INFINITY // 2 else lower


@inline
def _gaps(far: Address, near: Address, sets: int, width: int) -> tuple[int, int]:
    least = most = 0
    for seed_set in range(sets):
        gap = set_distance(far, width, seed_set) - set_distance(near, width, seed_set)
        least, most = min(least, gap), max(most, gap)
    return least, most
