"""What questions to one version of an index share: its unit, its views, and a `Searcher` for each thread.

It does not care where the records come from, a local file or another server.
"""

import copy
import dataclasses
import functools
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import NULL, Integers
from hopsketch.native.structs import Pinned
from hopsketch.query import costs, kernels
from hopsketch.query.filters.compiler import Compiler
from hopsketch.query.filters.units import Unit
from hopsketch.query.methods import plain_view
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Searcher
from hopsketch.query.view import View
from hopsketch.query.workspace import Workspace
from hopsketch.storage import name_cache
from hopsketch.storage.manifest import Layout
from hopsketch.storage.mapping import Mapping
from hopsketch.storage.record import INFINITY, pin_shape
from hopsketch.storage.store import Store, damaged
from hopsketch_client.answers import Answer, Length
from hopsketch_client.errors import BadIndex
from hopsketch_client.limits import DEFAULT_BUDGET

Lengths = NDArray[np.float64]

MOST_TOLERANCE = 1e-6  # of `max_distance`, where a path could have so many edges that the bound is useless


def _per_thread(_: Mapping) -> threading.local:
    return threading.local()


def _with_headroom(count: int) -> int:
    return count + count // 64 + 256


class Engine:
    def __init__(self, layout: Layout, store: Store | None = None, *, rounded: bool = False) -> None:
        """Without a `store`, the caller brings the records and there is no search."""
        self.layout, self.store, self.rounded = layout, store, rounded
        self.shape, self.graph = (store.shape, store.graph) if store else (pin_shape(layout), None)
        self.budget = store.manifest.budget if store else DEFAULT_BUDGET
        self.scale = float(10**layout.decimals)
        self.has_landmarks = bool(store and store.manifest.landmark_columns)
        self.is_by_breadth = bool(store and not store.manifest.weight_width) and not self.has_landmarks
        self._local = threading.local()

    @classmethod
    def of(cls, store: Store) -> "Engine":
        return cls(store.manifest.layout, store, rounded=store.manifest.rounded)

    def searcher(self, room: int = 0) -> Searcher:
        """The calling thread's, which can search `room` arcs. A later call may give another one."""
        searcher: Searcher | None = getattr(self._local, "searcher", None)
        if searcher is None or searcher.workspace.budget < room:
            searcher = self._local.searcher = Searcher(self.store, self.view, self._workspace(room))
        return searcher

    def _workspace(self, room: int) -> Workspace:
        """It holds nothing of the graph, so a thread keeps it through edits while it is large enough."""
        if not (self.store and self.graph):
            return Workspace(0, 0, max(2 * room, DEFAULT_BUDGET))
        nodes, arcs = self.store.manifest.nodes, 2 * self.store.manifest.edges
        kept = self.store.build.derived(_per_thread)
        last: Workspace | None = getattr(kept, "workspace", None)
        if last is None or last.nodes < nodes or last.arcs < arcs or last.budget < room:
            budget = max(2 * room, last.budget if last else DEFAULT_BUDGET)
            last = kept.workspace = Workspace(_with_headroom(nodes), _with_headroom(arcs), budget)
        return last

    @functools.cached_property
    def view(self) -> Pinned[View]:
        return plain_view(self.layout, self.shape, self.store)

    @functools.cached_property
    def names_of(self) -> Callable[[Integers, int], list[str]]:
        """`Store.names_of`, through a cache where paths are long."""
        store = self.store
        assert store
        if store.built_nodes > name_cache.MOST_NODES or not costs.has_long_paths(store.manifest):
            return store.names_of
        return functools.partial(store.build.derived(name_cache.NameCache, store.built_nodes).names_of, store)

    @functools.cached_property
    def filters(self) -> Compiler:
        assert self.store
        return Compiler(self.store, self.view)

    def in_unit(self, unit: Unit) -> "Engine":
        """The same engine, for a view that counts lengths more finely than the records do."""
        finer = copy.copy(self)
        finer.layout = dataclasses.replace(
            self.layout,
            decimals=unit.decimals,
            least_weight=min(self.layout.least_weight * unit.factor, 2**56 - 1),
        )
        finer.scale, finer.rounded = float(10**unit.decimals), unit.rounded
        return finer

    def cutoff(self, max_distance: Length) -> int:
        """The most units that count as within `max_distance`."""
        units = self._units_within(max_distance)
        if not self.rounded:
            return units
        # Rounding moved each edge by at most half a unit, and one more unit lies just above the length.
        edges = units // max(self.layout.least_weight, 1)
        return units + 1 + min(edges // 2, int(units * MOST_TOLERANCE))

    def least(self, min_distance: Length) -> int:
        """The fewest units that count as `min_distance` or more."""
        units = self._units_within(min_distance)
        if self.rounded:
            return max(2 * units - self.cutoff(min_distance), 1)
        return units + (units / self.scale < min_distance)

    def tolerance(self, max_distance: Length | None) -> float:
        """How far a distance may lie above `max_distance` through the rounding of weights alone."""
        if not self.rounded or max_distance is None:
            return 0.0
        return max(self.cutoff(max_distance) / self.scale - max_distance, 0.0)

    def _units_within(self, length: Length) -> int:
        """The most units that an answer would spell as `length` or less."""
        if length >= INFINITY or length * self.scale >= INFINITY // 2:
            return INFINITY // 2
        units = round(float(length) * self.scale)
        if units / self.scale > length:
            return units - 1
        return units + 1 if (units + 1) / self.scale <= length else units

    def at_once(
        self, source: str, target: str, budget: int, max_distance: Length | None = None
    ) -> Answer | None:
        """A pair's answer in one compiled call, from local records. None for an unknown ID, or for damage.

        This is the commonest question, and each call of Python's is a few percent of its time.
        """
        lower, upper = self.searcher(budget).pair_of_ids(
            source.encode("utf-8", "surrogatepass"),
            target.encode("utf-8", "surrogatepass"),
            budget,
            INFINITY if max_distance is None else self.cutoff(max_distance),
        )
        return self.answer(source, target, lower, upper, max_distance) if lower >= 0 else None

    def path_at_once(
        self, source: str, target: str, budget: int, most_steps: int = INFINITY, most_bytes: int = INFINITY
    ) -> Answer | None:
        """As `at_once`, with the path. Also None where weights may be zero.

        It gives up past `most_steps` records, or past `most_bytes` of IDs.
        """
        if not (self.store and self.graph and self.layout.least_weight):
            return None
        first, last = self.store.find_two(source, target)
        if first <= NULL or last <= NULL:
            return None
        searcher = self.searcher(budget)
        searcher.scratch.scanned, searcher.scratch.steps_left = 0, most_steps
        try:
            lower, upper, nodes = searcher.route(first, last, StopAt(budget, INFINITY, budget))
        except BadIndex:
            return None
        answer = self.answer(source, target, lower, upper, None)
        answer.path = (names := self.names_of(nodes, most_bytes)) or None
        return answer if len(names) == len(nodes) else None

    def answer(self, source: str, target: str, lower: int, upper: int, max_distance: Length | None) -> Answer:
        if 0 <= lower <= upper < INFINITY and self.scale == 1 and not self.rounded:
            return Answer(source, target, lower, upper, max_distance)
        bounds = self.length(lower), self.length(upper)
        return Answer(source, target, *bounds, max_distance, None, self.tolerance(max_distance))

    def length(self, units: int) -> Length | None:
        """A bound as an `Answer` gives it."""
        if units >= INFINITY:
            return None
        if units < 0:
            raise damaged()
        if self.scale == 1:
            return units
        length = units / self.scale
        return int(length) if length.is_integer() else length

    def lengths(self, bounds: Integers) -> Lengths:
        """Turn contiguous bounds, in place, into floats: infinity for none, and NaN for an unknown node."""
        if kernels.to_lengths(bounds.ravel(), self.scale):
            raise damaged()
        return bounds.view(np.float64)
