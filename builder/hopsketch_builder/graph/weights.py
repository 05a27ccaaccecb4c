"""Edge weights as whole numbers of one decimal unit, so that every sum and comparison is exact.

The heaviest edges decide how fine the unit can be. Rounding always blurs the very smallest of many random
weights, which is harmless. It is refused where it blurs a real share of the weights, or of those that lie
far below the rest, as ordinary roads lie below roads "closed" with a huge weight.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.storage.manifest import LONGEST_PATH, MOST_DECIMALS
from hopsketch_client.errors import BadInput

MATERIAL = 1e-3  # a weight is blurred if rounding changes it by more than this share of itself
_MOST_BLURRED = 0.05  # as a share of the weights
_FEW_BLURRED = 0.001  # likewise: what a decimal to spare may cost
_GAP = 1e6  # weights this many times apart, with none between them, are of different kinds
_RESIDUE = 1e-7  # what float arithmetic may leave in place of a zero

_BIN_SHIFT = 50  # weights are tallied by the leading bits of their float: four bins per power of two
_BINS = 1 << (63 - _BIN_SHIFT)

_Floats = NDArray[np.float64]
Survey = Callable[[Callable[[_Floats], Any]], list[Any]]  # applies a function to each part of the weights
_CLOSED = "If the largest weights stand for closed edges, write inf for them or leave them out"


class Unit(NamedTuple):
    decimals: int = 0  # weights count units of 10**-decimals
    rounded: bool = False  # whether some weight has more decimals than that, and moves by up to half a unit
    blurred: int = 0  # how many weights move by more than `MATERIAL`

    def whole(self, weights: _Floats) -> NDArray[np.int64]:
        return np.rint(weights * 10.0**self.decimals).astype(np.int64)


def choose_unit(weights: _Floats | Survey, nodes: int) -> Unit:
    """The fewest decimals that spell every weight, or else nearly as many as the longest path allows.

    There is one weight per edge that the graph keeps. Weights that no one machine holds come as a `Survey`.
    """
    survey = weights if callable(weights) else lambda look: [look(weights)]
    tally = _total(survey(_tally))
    most = most_decimals(_longest(tally, nodes), nodes)
    decimals = max(survey(partial(decimals_needed, most)), default=0)
    if decimals <= most:
        return Unit(decimals)
    if most:  # with a decimal to spare, updates can make paths ten times as long in the same unit
        blurred = _total(survey(partial(_tally_blurred, most - 1)))
        if not _is_too_blurred(tally, blurred, _FEW_BLURRED):
            return Unit(most - 1, True, int(blurred[0].sum()))
    blurred = _total(survey(partial(_tally_blurred, most)))
    if _is_too_blurred(tally, blurred, _MOST_BLURRED):
        raise _blur_error(tally, blurred, most)
    return Unit(most, True, int(blurred[0].sum()))


def longest_path(survey: Survey, nodes: int) -> float:
    """A length that no path passes, whichever edges are removed."""
    return _longest(_total(survey(_tally)), nodes)


def most_decimals(longest: float, nodes: int) -> int:
    """How many there is room for beside a path of this length, with each of its weights rounded up."""
    if longest > LONGEST_PATH:
        raise BadInput(
            f"the weights are too large: a path could be {longest:.3g} long, and distances are exact up to "
            f"{LONGEST_PATH:.3g}. {_CLOSED}. Otherwise give the weights in a larger unit"
        )
    most = 0
    while most < MOST_DECIMALS and longest * 10.0 ** (most + 1) + nodes <= LONGEST_PATH:
        most += 1
    return most


def decimals_needed(most: int, weights: _Floats) -> int:
    """`most + 1` if that many do not spell them."""
    for decimals in range(most + 1):
        if all((rounded(some, decimals) == some).all() for some in (weights[:1000], weights)):
            return decimals
    return most + 1


def rounded(weights: _Floats, decimals: int) -> _Floats:
    return np.rint(weights * 10.0**decimals) / 10.0**decimals


def are_blurred(weights: _Floats, decimals: int) -> NDArray[np.bool_]:
    return np.abs(rounded(weights, decimals) - weights) > MATERIAL * weights


def _tally(weights: _Floats) -> _Floats:
    """Per bin: how many weights it holds, their sum, and the largest."""
    bins, tops = (weights.view(np.int64) >> _BIN_SHIFT) & (_BINS - 1), np.zeros(_BINS)
    np.maximum.at(tops, bins, weights)
    return np.array([np.bincount(bins, minlength=_BINS), np.bincount(bins, weights, _BINS), tops])


def _tally_blurred(decimals: int, weights: _Floats) -> _Floats:
    return _tally(weights[are_blurred(weights, decimals)])


def _total(tallies: list[_Floats]) -> _Floats:
    parts = np.array([np.zeros((3, _BINS)), *tallies])
    return np.array([parts[:, 0].sum(0), parts[:, 1].sum(0), parts[:, 2].max(0)])


def _longest(tally: _Floats, nodes: int) -> float:
    """The sum of the `nodes - 1` heaviest weights, or a little more."""
    counts, sums, tops = tally
    taken = np.clip(max(nodes - 1, 1) - (counts.sum() - counts.cumsum()), 0, counts)
    with np.errstate(over="ignore"):
        return float(np.minimum(taken * tops, sums).sum())


def _real_bins(tally: _Floats) -> NDArray[np.intp]:
    """The bins that hold weights, but for zeros, which are in bin 0, and residues."""
    counts, _, tops = tally[:, 1:]
    median = tops[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
    return 1 + np.flatnonzero(tops > min(_RESIDUE, median / _GAP))


def _is_too_blurred(tally: _Floats, blurred: _Floats, share: float) -> bool:
    """Whether over this `share` of the weights are blurred: of them all, or of those below a gap."""
    counts, _, tops = tally[:, real := _real_bins(tally)]
    below_gap = np.append(tops[1:] > _GAP * tops[:-1], True)
    return bool((blurred[0, real].cumsum() > share * counts.cumsum())[below_gap[: len(tops)]].any())


def _blur_error(tally: _Floats, blurred: _Floats, decimals: int) -> BadInput:
    counts, _, examples = blurred[:, _real_bins(tally)]
    example = examples[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
    change = f"rounding would turn {example:.6g} into {rounded(example, decimals):.6g}"
    if decimals == MOST_DECIMALS:
        return BadInput(f"the weights are too small: {change}. Give them in a smaller unit")
    return BadInput(
        f"the weights span too wide a range: beside weights of up to {tally[2].max():.6g} there is room for "
        f"{decimals} decimals, so {change} (weights affected: {counts.sum():,.0f}). {_CLOSED}. "
        f"To accept the loss, round the weights to {decimals} decimals yourself"
    )
