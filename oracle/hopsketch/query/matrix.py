"""What `bounds.best_bounds` gives, for a matrix with many rows, with SIMD across its columns.

`LANES` targets at a time are unpacked into a table with a row for each landmark (hub or seed) that any of
them names. A source then costs one pass over its own entries, with a vector operation for each. Cells are
floats, which hold every distance exactly and have a fast minimum; NaN marks a landmark that a target does not
name, and loses every comparison.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import Address, Integers
from hopsketch.native.simd import LANES, keep_least, keep_most
from hopsketch.query.bounds import needs_a_hub, proved_by_headers
from hopsketch.query.view import view_at
from hopsketch.storage.locator import mix
from hopsketch.storage.record import (
    IN,
    INFINITY,
    OUT,
    TIERS,
    Shape,
    entry_distance,
    entry_hub,
    first_seed,
    next_seed,
    set_distance,
    shape_at,
    sketch_of,
    tier_of,
)

FEWEST_ROWS = 16  # below this, unpacking costs more than it saves
_HUB_UPPER, _SEED_UPPER, _LOWER = 0, 1, 2

Floats = NDArray[np.float64]


class _Block(NamedTuple):
    slots: Integers  # a hash table of (landmark, row); hub h is h + 1, and seed s is -s - 1
    landmarks: Floats  # [row, lane]; row 0 stands for every landmark that no target names
    sets: Floats  # [side * sets + set, lane]
    best: Floats  # one source's running results


def bounds_in_lanes(
    address: Address, sources: Integers, targets: Integers, bounds: Integers, headers: Sequence[Integers] = ()
) -> None:
    """Fill the cells of `bounds`, [2, source, target], whose two records are known.

    `address` is a view's. `headers` has the addresses of the sources' and the targets' headers, if they are
    not the records' own.
    """
    most, sets = _most_landmarks(address, targets)
    block = _Block(
        np.empty((1 << (2 * most).bit_length(), 2), np.int64),
        np.full((most + 1, LANES), np.nan),
        np.zeros((2 * sets, LANES)),
        np.empty((3, LANES)),
    )
    _fill(address, sources, targets, tuple(headers or (sources, targets)), block, bounds)


@lean_kernel
def _most_landmarks(address: Address, targets: Integers) -> tuple[int, int]:
    shape = shape_at(view_at(address).shape)
    most = count = 0
    for column in range(len(targets)):
        count = shape.sets + (count if column % LANES else 0)
        for tier in range(TIERS if targets[column] > 0 else 0):
            first, end, step = tier_of(shape, targets[column], IN, tier)
            count += (end - first) // step
        most = max(most, count)
    return most, shape.sets


@lean_kernel
def _fill(
    address: Address,
    sources: Integers,
    targets: Integers,
    headers: tuple[Integers, ...],
    block: _Block,
    bounds: Integers,
) -> None:
    view = view_at(address)
    shape, best = shape_at(view.shape), block.best
    for first in range(0, len(targets), LANES):
        lanes, rows = min(LANES, len(targets) - first), 0
        for slot in range(len(block.slots)):
            block.slots[slot, 0] = block.slots[slot, 1] = 0
        for lane in range(lanes):
            if targets[first + lane] > 0:
                rows = _unpack(shape, targets[first + lane], lane, block, rows)
        for row, source in enumerate(sources):
            if source <= 0:
                continue
            _sweep(shape, source, block, shape.sides == 1 and not view.has_long_entries)
            for lane in range(lanes):
                if targets[first + lane] <= 0:
                    continue
                leaving, arriving = headers[0][row], headers[1][first + lane]
                lower = upper = proved_by_headers(leaving, arriving)
                if upper < 0:
                    lower = upper = _units(best[_HUB_UPPER, lane])
                    if not needs_a_hub(leaving, arriving):
                        lower = max(_units(best[_LOWER, lane]), view.least_stored_weight)
                        upper = min(upper, _units(best[_SEED_UPPER, lane]))
                bounds[0, row, first + lane], bounds[1, row, first + lane] = lower, upper


@inline
def _units(length: float) -> int:
    return int(min(length, INFINITY))


@inline
def _float(units: int) -> float:
    return np.inf if units == INFINITY else float(units)


@inline
def _slot(slots: Integers, landmark: int) -> int:
    slot = mix(landmark) & len(slots) - 1
    while slots[slot, 0] != landmark and slots[slot, 0] != 0:
        slot = slot + 1 & len(slots) - 1
    return slot


@inline
def _put(block: _Block, rows: int, landmark: int, lane: int, distance: float) -> int:
    slot = _slot(block.slots, landmark)
    if block.slots[slot, 0] == 0:
        rows += 1
        block.slots[slot, 0], block.slots[slot, 1] = landmark, rows
        for other in range(LANES):
            block.landmarks[rows, other] = np.nan
    if distance < np.inf:
        block.landmarks[block.slots[slot, 1], lane] = distance
    return rows


@inline
def _unpack(shape: Shape, target: Address, lane: int, block: _Block, rows: int) -> int:
    """Enter one target, and return the number of landmark rows now in use."""
    for tier in range(TIERS):
        first, end, step = tier_of(shape, target, IN, tier)
        for at_byte in range(0, end - first, step):
            rows = _put(
                block,
                rows,
                entry_hub(first + at_byte, tier) + 1,
                lane,
                float(entry_distance(first + at_byte, tier, shape.label_width)),
            )
    at = first_seed(shape, sketch_of(shape, target, IN))
    for seed_set in range(shape.sets):
        for side in (OUT, IN):
            distance = _float(set_distance(sketch_of(shape, target, side), shape.sketch_width, seed_set))
            block.sets[side * shape.sets + seed_set, lane] = distance
        seed, at = next_seed(shape, at, seed_set)
        rows = _put(block, rows, -seed - 1, lane, distance)
    return rows


@inline
def _sweep(shape: Shape, source: Address, block: _Block, with_gaps: bool) -> None:
    """Leave one source's results in `block.best`."""
    slots, landmarks, sets, best = block
    for lane in range(LANES):
        best[_HUB_UPPER, lane], best[_SEED_UPPER, lane], best[_LOWER, lane] = np.inf, np.inf, 0.0
    for tier in range(TIERS):
        first, end, step = tier_of(shape, source, OUT, tier)
        for at_byte in range(0, end - first, step):
            row = slots[_slot(slots, entry_hub(first + at_byte, tier) + 1), 1]
            here = float(entry_distance(first + at_byte, tier, shape.label_width))
            keep_least(best, _HUB_UPPER, landmarks, row, 1.0, here)
            if with_gaps:
                keep_most(best, _LOWER, landmarks, row, 1.0, -here)
                keep_most(best, _LOWER, landmarks, row, -1.0, here)
    at = first_seed(shape, sketch_of(shape, source, OUT))
    for seed_set in range(shape.sets):
        seed, at = next_seed(shape, at, seed_set)
        leaving = _float(set_distance(sketch_of(shape, source, OUT), shape.sketch_width, seed_set))
        arriving = _float(set_distance(sketch_of(shape, source, IN), shape.sketch_width, seed_set))
        keep_least(best, _SEED_UPPER, landmarks, slots[_slot(slots, -seed - 1), 1], 1.0, leaving)
        keep_most(best, _LOWER, sets, seed_set, -1.0, leaving)
        keep_most(best, _LOWER, sets, shape.sets + seed_set, 1.0, -arriving)
