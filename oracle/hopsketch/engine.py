"""Turn records into answers: checks the options, keeps a workspace a thread, and calls the kernels.

It does not care where the records come from, a local file or another server.
"""

import functools
import math
import numbers
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hopsketch import lanes, queries
from hopsketch.answers import Length
from hopsketch.errors import BadIndex, InvalidRequest
from hopsketch.jit import without_dispatch
from hopsketch.limits import DEFAULT_BUDGET
from hopsketch.manifest import Layout
from hopsketch.memory import Pinned
from hopsketch.record import INFINITY, pin_shape
from hopsketch.vectors import LANES
from hopsketch.workspace import pin_workspace

Records = NDArray[np.int64]  # addresses; 0 for an unknown node
Lengths = NDArray[np.float64]
Limits = queries.Limits


def damaged() -> BadIndex:
    return BadIndex("the index is damaged: `hopsketch verify` names the file, and a rebuild mends it")


def whole_number(name: str, value: object, least: int = 0) -> int:
    if type(value) is int and least <= value <= INFINITY:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InvalidRequest(f"{name} must be a whole number, {least} or more, not {value!r}")
    return min(int(value), INFINITY)


def is_sketch(method: str) -> bool:
    if method not in ("best", "sketch"):
        raise InvalidRequest(f"method must be 'best' or 'sketch', not {method!r}")
    return method == "sketch"


class Engine:
    def __init__(self, layout: Layout, shards: Pinned | None = None, graph: Pinned | None = None) -> None:
        self.layout, self.shape, self.shards, self.graph = layout, pin_shape(layout), shards, graph
        self.scale = float(10**layout.decimals)
        self._local = threading.local()

    def workspace(self, budget: int = 0) -> Pinned:
        """The calling thread's, with room for a search of `budget` arcs."""
        local = self._local
        if getattr(local, "budget", -1) < budget:
            room = max(2 * budget, DEFAULT_BUDGET)
            local.workspace = pin_workspace(
                shape=self.shape,
                shards=self.shards or 0,
                graph=self.graph,
                least_weight=self.layout.least_weight,
                budget=room,
            )
            local.budget = room
        return local.workspace  # type: ignore[no-any-return]

    def limits(
        self, max_distance: Length | None = None, budget: int | None = None, total_budget: int | None = None
    ) -> Limits:
        each = DEFAULT_BUDGET if budget is None else whole_number("budget", budget)
        total = INFINITY if total_budget is None else whole_number("total_budget", total_budget)
        if max_distance is None:
            return each, -1, INFINITY, total
        units = self._units_within(max_distance)
        return each, units, units, total

    def _units_within(self, length: Length) -> int:
        """The most units that an answer would spell as `length` or less."""
        is_number = type(length) in (int, float) or (
            isinstance(length, numbers.Real) and type(length) is not bool
        )
        if not is_number or not 0 <= length < math.inf:
            raise InvalidRequest(f"max_distance must be a finite number, 0 or more, not {length!r}")
        if length >= INFINITY or length * self.scale >= INFINITY // 2:
            return INFINITY // 2
        units = round(float(length) * self.scale)
        if units / self.scale > length:
            return units - 1
        return units + 1 if (units + 1) / self.scale <= length else units

    @functools.cached_property
    def answer_ids(self) -> Callable[[int, bytes, bytes, bool, int, int, int], tuple[int, int]]:
        return without_dispatch(queries.answer_ids, 0, b"", b"", False, 0, 0, 0)

    def length(self, units: int) -> Length | None:
        if units >= INFINITY:
            return None
        length = units / self.scale
        return int(length) if length.is_integer() else length

    def pairs(
        self, sources: Records, targets: Records, limits: Limits, *, sketch_only: bool = False
    ) -> Lengths:
        """A row of lower bounds and a row of upper bounds."""
        if len(sources) != len(targets):
            raise InvalidRequest(
                f"there are {len(sources)} sources and {len(targets)} targets: give as many of each"
            )
        bounds = np.full((2, len(sources)), queries.MISSING)
        queries.answer_pairs(self.workspace(limits[0]).address, sources, targets, sketch_only, limits, bounds)
        return self._lengths(bounds)

    def grid(self, sources: Records, targets: Records, limits: Limits) -> Lengths:
        """A matrix of lower bounds and a matrix of upper bounds."""
        address, bounds = self.workspace(limits[0]).address, self._grid_bounds(sources, targets)
        if self.graph and limits[0] and limits[3]:
            queries.finish_grid(address, sources, targets, limits, bounds)
        return self._lengths(bounds)

    def _grid_bounds(self, sources: Records, targets: Records) -> NDArray[np.int64]:
        bounds = np.full((2, len(sources), len(targets)), queries.MISSING)
        in_lanes = len(sources) >= lanes.FEWEST_ROWS and len(targets) >= LANES // 4
        (lanes.bounds_in_lanes if in_lanes else queries.bounds_by_rows)(
            self.workspace().address, sources, targets, bounds
        )
        return bounds

    def nearest(
        self, source: Records, targets: Records, count: int, limits: Limits
    ) -> tuple[list[int], Lengths]:
        """The positions of up to `count` distinct targets, closest to the one source first, and their bounds.

        Targets proved unreachable or beyond the limit are left out. None may be unknown.
        """
        count = min(whole_number("limit", count, 1), len(targets))
        positions = np.sort(np.unique(targets, return_index=True)[1])
        targets, work = targets[positions], self.workspace(limits[0])
        bounds = self._grid_bounds(source, targets).reshape(2, -1)
        order = np.argsort(bounds[1], kind="stable")
        queries.settle_nearest(work.address, int(source[0]), targets, bounds, order, count, limits)
        order = np.lexsort((-bounds[0], bounds[1]))
        order = order[bounds[0, order] <= min(limits[2], INFINITY - 1)][:count]
        return positions[order].tolist(), self._lengths(bounds)[:, order]

    def _lengths(self, bounds: NDArray[np.int64]) -> Lengths:
        lengths = np.empty(bounds.shape)
        if queries.to_lengths(bounds.reshape(-1), lengths.reshape(-1), self.scale):
            raise damaged()
        return lengths
