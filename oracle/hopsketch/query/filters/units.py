"""The unit of length in a view that chooses among parallel edges.

A build chooses its unit for the lightest of each set of parallel edges, since the graph stores only that one.
Once a filter rejects it, a heavier one takes its place, and that may have more decimals. Such a view counts
in a finer unit, so that its sums stay exact.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query.filters.arcs import REMOVED
from hopsketch.query.filters.rows import Floats
from hopsketch.storage.bit_sets import CHUNK
from hopsketch.storage.edge_table import Table
from hopsketch.storage.manifest import LONGEST_PATH, MOST_DECIMALS, Manifest
from hopsketch_client.errors import NotBuilt

_MOST_CHANGE = 1e-3  # of a weight through rounding, as a share of itself
_MOST_FINER = 18  # decimals, so that the factor fits in 64 bits
_LONGEST_ROUNDED = 2**58  # units that a path may have where it need not be exact as a float


class Unit(NamedTuple):
    decimals: int  # lengths count units of 10**-decimals
    rounded: bool
    factor: int  # its units in one of the index's


class Survey:
    """What one table's weights ask of the unit. Each takes a pass over the table, when it is first needed."""

    def __init__(self, table: Table) -> None:
        self._table = table

    @cached_property
    def decimals(self) -> int:
        """That spell the weight of each edge that has a lighter parallel one, or `MOST_DECIMALS + 1`."""
        decimals = 0
        for first in range(0, len(self._table.keys), CHUNK):
            pairs = self._table.keys[first : first + CHUNK + 1] >> 1
            weights = self._table.weights(first + 1 + np.flatnonzero(pairs[1:] == pairs[:-1]))
            weights = weights[weights <= LONGEST_PATH]
            while decimals <= MOST_DECIMALS and (_rounded(weights, decimals) != weights).any():
                decimals += 1
        return decimals

    @cached_property
    def weights(self) -> tuple[float, float]:
        """Their sum, and the largest."""
        total, heaviest, count = 0.0, 0.0, len(self._table.keys)
        for first in range(0, count, CHUNK):
            weights = self._table.weights(np.arange(first, min(first + CHUNK, count)))
            weights = weights[weights <= LONGEST_PATH]  # a heavier one is refused where it is needed
            total, heaviest = total + float(weights.sum()), max(heaviest, float(weights.max(initial=0)))
        return total, heaviest


def unit_for(manifest: Manifest, surveys: list[Survey]) -> Unit:
    """The index's own, or as many more decimals as are needed and fit beside the longest path."""
    own = decimals = manifest.layout.decimals
    needed = own if manifest.rounded else max((one.decimals for one in surveys), default=own)
    if needed > own:
        totals, heaviest = zip(*(one.weights for one in surveys), strict=True)
        longest = min(sum(totals), max(heaviest) * manifest.nodes)
        while decimals < min(needed, MOST_DECIMALS) and longest * 10.0 ** (decimals + 1) <= LONGEST_PATH:
            decimals += 1
    decimals = min(decimals, own + _MOST_FINER)
    return Unit(decimals, manifest.rounded or needed > decimals, 10 ** (decimals - own))


def in_units(weights: Floats, unit: Unit, nodes: int) -> Integers:
    """As `Replacements` hold them. An infinite weight is no edge."""
    chosen = weights[np.isfinite(weights)]
    with np.errstate(over="ignore"):
        units = np.rint(chosen * 10.0**unit.decimals)
        longest = min(units.sum(), units.max(initial=0) * nodes)
    is_too_long = (
        longest > (_LONGEST_ROUNDED if unit.rounded else 2 * LONGEST_PATH) or (units >= REMOVED).any()
    )
    if is_too_long or (np.abs(_rounded(chosen, unit.decimals) - chosen) > _MOST_CHANGE * chosen).any():
        raise NotBuilt(
            f"this filter leads over parallel edges whose weights do not fit the index's {unit.decimals} "
            f"decimals, and one weighs {chosen.max():g}. Remove the edges that a huge weight closes"
        )
    whole = np.full(len(weights), REMOVED)
    whole[np.isfinite(weights)] = units
    return whole


def _rounded(weights: Floats, decimals: int) -> Floats:
    return np.rint(weights * 10.0**decimals) / 10.0**decimals
