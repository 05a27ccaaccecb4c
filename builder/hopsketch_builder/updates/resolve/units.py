"""The unit of an index's weights, through edits. No edit costs other edges their precision unasked.

The manifest's `longest_path` bounds every path. Each edit adds to it what it adds to the weights, and while
it stays within `_LONGEST` units, both a patch and a rebuild can keep the unit. So it is always the edit that
needs more room that is refused, and never a later rebuild.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.storage.manifest import LONGEST_PATH, Manifest
from hopsketch.storage.record import INFINITY
from hopsketch_builder.graph import weights as rounding
from hopsketch_builder.graph.spill import Spill, blocks
from hopsketch_builder.graph.weights import MATERIAL, Unit
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.updates.errors import NeedsRebuild
from hopsketch_client.errors import BadInput

Floats = NDArray[np.float64]
_LONGEST = LONGEST_PATH * 9 // 8  # so that even a build that used all its room can take patches


class Weights(NamedTuple):
    """Of a graph that is to be rebuilt."""

    whole: Integers
    unit: Unit
    longest_path: int


def round_to(decimals: int, weights: Floats, progress: Progress) -> Floats:
    """New weights as an index with these decimals stores them."""
    fit, weights = weights <= LONGEST_PATH / 10.0**decimals, weights.copy()
    if blurred := np.count_nonzero(rounding.are_blurred(weights[fit], decimals)):
        progress.note(
            f"{WARNING}the index rounds weights to {decimals} decimals, which changes {blurred:,} of the new "
            f"ones by more than {MATERIAL:.1%}. --decimals sets another number"
        )
    weights[fit] = rounding.rounded(weights[fit], decimals)
    return weights


def in_units(manifest: Manifest, weights: Floats) -> Integers:
    """As a patch stores them. Raises `NeedsRebuild` if it cannot."""
    decimals, is_edge = manifest.layout.decimals, np.isfinite(weights)
    lengths, most = weights[is_edge], min(256 ** max(manifest.weight_width, 1) - 1, _LONGEST)
    if len(heavy := lengths[lengths > most / 10.0**decimals]):
        raise NeedsRebuild(f"the weight {heavy[0]:g} is more than the index has room for")
    if len(fine := lengths[rounding.rounded(lengths, decimals) != lengths]):
        raise NeedsRebuild(f"the weight {fine[0]} has more decimals than the index")
    return np.where(is_edge, np.rint(weights * 10.0**decimals), INFINITY).astype(np.int64)


def longest_after(manifest: Manifest, before: Floats, after: Floats) -> int:
    """The index's `longest_path` once these weights have changed. Raises `NeedsRebuild` if it is too long."""
    is_edge = np.isfinite(after)
    gained = np.maximum(after[is_edge] - np.nan_to_num(before[is_edge], posinf=0), 0).sum()
    longest = manifest.longest_path + float(gained) * 10.0**manifest.layout.decimals
    if longest > _LONGEST:
        raise NeedsRebuild("the new weights could make a path too long for the index's unit")
    return math.ceil(longest)


def for_rebuild(
    manifest: Manifest,
    kept: Integers,
    before: Floats,
    after: Floats,
    nodes: int,
    decimals: int | None,
    spill: Spill,
) -> Weights:
    """The stored weights that are `kept`, and then the finite ones of `after`.

    The unit stays if it can, unless the user has chosen `decimals`.
    """
    old, new = Unit(manifest.layout.decimals, manifest.rounded), after[np.isfinite(after)]

    def stored() -> Iterator[Floats]:
        return (kept[block] / 10.0**old.decimals for block in blocks(len(kept)))

    def survey(look: Callable[[Floats], Any]) -> list[Any]:
        return [*map(look, stored()), look(new)]

    def weights_in(unit: Unit) -> Weights:
        whole = spill.joined(map(unit.whole, chain(stored(), [new])), np.int64, len(kept) + len(new))
        return Weights(whole, unit, _in(unit, longest, nodes))

    longest = rounding.longest_path(survey, nodes)
    if decimals is not None:
        if decimals > (most := rounding.most_decimals(longest, nodes)):
            raise BadInput(f"the weights leave room for {most} decimals, not {decimals}")
        blurred = sum(survey(lambda some: int(np.count_nonzero(rounding.are_blurred(some, decimals)))))
        needed = max(survey(partial(rounding.decimals_needed, decimals)))
        return weights_in(Unit(decimals, old.rounded or needed > decimals, blurred))
    if (rounding.rounded(new, old.decimals) == new).all():
        with contextlib.suppress(NeedsRebuild):
            if (bound := _in(old, longest, nodes)) > LONGEST_PATH:
                bound = min(bound, longest_after(manifest, before, after))
            parts = [kept, old.whole(np.minimum(new, _LONGEST / 10.0**old.decimals))]
            return Weights(spill.joined(parts, np.int64, len(kept) + len(new)), old, bound)
    most = rounding.most_decimals(longest, nodes)
    needed = min(max(map(partial(rounding.decimals_needed, most), stored()), default=0), old.decimals)
    if needed > most:
        example = next(chain.from_iterable(some[rounding.rounded(some, most) != some] for some in stored()))
        raise _refusal(new, most, f"{example} would become {rounding.rounded(example, most)}")
    unit = rounding.choose_unit(survey, nodes)
    unit = unit._replace(decimals=max(unit.decimals, needed))
    coarse = sum(
        int(np.count_nonzero((some > 0) & (MATERIAL * some < 10.0**-unit.decimals))) for some in stored()
    )
    if unit.rounded and 2 * coarse > np.count_nonzero(kept):
        raise _refusal(new, most, "every weight would be rounded to that from now on")
    return weights_in(unit)


def _in(unit: Unit, longest: float, nodes: int) -> int:
    return math.ceil(min(longest * 10.0**unit.decimals, INFINITY)) + nodes


def _refusal(new: Floats, most: int, loss: str) -> BadInput:
    return BadInput(
        f"new weights of up to {new.max(initial=0):g} leave room for only {most} decimals, so {loss}. "
        f"To close an edge, remove it. To accept the loss, update the index with --decimals {most} or fewer"
    )
