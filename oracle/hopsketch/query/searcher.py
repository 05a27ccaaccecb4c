"""The kernels, bound to one view and one thread's memory. Lengths are in units and nodes are numbers.

Every search adds the arcs that it scans to `scratch.scanned`, and none goes on once that reaches the total of
its `StopAt`. So a call that stays below its total gives what it would give with any larger one.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hopsketch.native.jit import without_dispatch
from hopsketch.native.memory import NULL, Address, Integers, address_of
from hopsketch.native.simd import LANES
from hopsketch.native.structs import Pinned
from hopsketch.query import kernels, matrix, patched
from hopsketch.query.methods import filtered_view, with_whole_search
from hopsketch.query.outcome import DAMAGED_BOUND, MISSING, Outcome
from hopsketch.query.search.all_nodes import hops_to
from hopsketch.query.search.outward import NearestSpec, closest, lengths_to
from hopsketch.query.search.task import StopAt
from hopsketch.query.view import View
from hopsketch.query.walks.corridor import corridor
from hopsketch.query.walks.trace import trace_pair
from hopsketch.query.workspace import Workspace
from hopsketch.storage.manifest import LONGEST_PATH, LabelState
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Records, Store, damaged
from hopsketch.storage.tags import NodeSet

NO_SEARCH = StopAt(budget=0, cutoff=0, total=0)


class Route(NamedTuple):
    lower: int
    upper: int
    nodes: Integers  # a path of length `upper`. Empty if there is none, or if it takes records to find it


class Reach(NamedTuple):
    nodes: Integers  # closest first
    units: Integers
    is_out_of_budget: bool  # if so, no node that is left out is closer than the last


class Searcher:
    """Its `addresses` are good only while it lives, so it keeps the searchers that it derives."""

    def __init__(self, store: Store | None, view: Pinned[View], workspace: Workspace) -> None:
        self._store, self._view, self.workspace = store, view, workspace
        self.scratch, self.addresses = workspace.scratch, (view.address, workspace.address)

    @property
    def nodes(self) -> int:
        """Of the graph. The workspace may have room for more."""
        return self._store.manifest.nodes if self._store else self.workspace.nodes

    def over(self, view: Pinned[View]) -> "Searcher":
        """The same memory, with another view of the same index."""
        self.workspace.allow_filters()
        return Searcher(self._store, view, self.workspace)

    @functools.cached_property
    def pair_of_ids(self) -> Callable[[bytes, bytes, int, int], tuple[int, int]]:
        """`kernels.answer_ids`."""
        return functools.partial(_answer_ids(), *self.addresses)

    def pair(self, source: Address, target: Address, sketch_only: bool, stop: StopAt) -> tuple[int, int]:
        """The bounds for two records."""
        return _answer_pair()(*self.addresses, source, target, sketch_only, stop)

    def pairs(self, sources: Records, targets: Records, stop: StopAt) -> Integers:
        """A row of lower bounds and a row of upper bounds."""
        bounds = np.empty((2, len(sources)), np.int64)
        kernels.answer_pairs(*self.addresses, sources, targets, (0, len(sources)), stop, bounds)
        return bounds

    def grid(self, sources: Records, targets: Records) -> Integers:
        """A matrix of lower bounds and a matrix of upper bounds, from the records alone, unfiltered."""
        bounds, patch = (
            np.full((2, len(sources), len(targets)), MISSING),
            self._store and self._store.manifest.patch,
        )
        is_large = len(sources) >= matrix.FEWEST_ROWS and len(targets) >= LANES // 4
        if is_large and not patch:
            matrix.bounds_in_lanes(self._view.address, sources, targets, bounds)
        elif is_large and patch and patch.records == LabelState.CURRENT:
            patched.bounds_in_lanes(*self.addresses, sources, targets, bounds)
        else:
            kernels.bounds_by_rows(*self.addresses, sources, targets, bounds)
        return bounds

    def route(self, source: Address, target: Address, stop: StopAt) -> Route:
        route = Route(*_trace_pair()(*self.addresses, source, target, stop))
        if route.lower == DAMAGED_BOUND:
            raise damaged()
        return route

    @functools.cached_property
    def one_way(self) -> "Searcher":
        """The same, with each arc in its own direction alone. It has no use for the records' bounds."""
        return Searcher(self._store, self._view.replace(either_way=0), self.workspace)

    @functools.cached_property
    def deviating(self) -> "Searcher":
        """The same, for the searches of `k_shortest`."""
        assert self._store
        view = self._view
        if not view.fields.list_arcs:  # labels guide a search only where it could not go by breadth
            view = filtered_view(
                view, self._store, either_way=False, rejects_many=not self._store.manifest.weighted
            )
        return self.over(view.replace(deviation=self.workspace.deviation))

    def weights(self, tails: Integers, heads: Integers) -> Integers:
        """Of the arc from each tail to its head, or `INFINITY`."""
        kernels.weigh_arcs(*self.addresses, tails, heads, found := np.empty(len(tails), np.int64))
        return found

    def corridor(self, route: Route, budget: int) -> tuple[Integers, bool]:
        """The arcs of the paths as short as a proved route of two nodes or more, and whether that is all."""
        budget = min(budget, 4 * self.workspace.arcs)
        forward, backward = self.workspace.balls(budget + len(route.nodes))
        outcome, arcs = corridor(
            self._guided_view.address,
            self.workspace.address,
            (forward.address, backward.address),
            route.nodes,
            route.upper,
            budget,
        )
        if outcome == Outcome.DAMAGED:
            raise damaged()
        return arcs, outcome == Outcome.DONE

    @functools.cached_property
    def _guided_view(self) -> Pinned[View]:
        """A plain view starts without a guide, since most indexes are never asked anything that needs one."""
        assert self._store
        assert self._store.graph
        return (
            self._view if self._view.fields.whole_search else with_whole_search(self._view, self._store.graph)
        )

    def reach(self, node: int, spec: NearestSpec, budget: int, members: NodeSet | None = None) -> Reach:
        """The nodes closest to one, or the closest of some `members`."""
        memory, selection = self.workspace.outward(budget), address_of(members.selection) if members else NULL
        outcome, nodes, units = _closest()(*self.addresses, memory.address, node, selection, spec, budget)
        if outcome == Outcome.DAMAGED:
            raise damaged()
        return Reach(nodes, units, outcome == Outcome.OUT_OF_BUDGET)

    def distances(self, nodes: Integers, side: int, cutoff: int, budget: int) -> tuple[Integers, int]:
        """By one search from the first of `nodes`: the distance of each, or `INFINITY` if it was not reached.

        Also gives a lower bound for all that were not.
        """
        if not self._store or nodes.max() >= self.nodes:
            raise damaged()
        if self._store.manifest.weighted:
            memory, cutoff = self.workspace.outward(budget), cutoff if cutoff < LONGEST_PATH else INFINITY
            found, lower = lengths_to(*self.addresses, memory.address, nodes, side, cutoff, budget)
        else:
            found, lower = hops_to(*self.addresses, nodes, side, cutoff, budget)
        if lower == DAMAGED_BOUND:
            raise damaged()
        return found, lower


@functools.cache
def _answer_ids() -> Callable[..., tuple[int, int]]:
    return without_dispatch(kernels.answer_ids, 0, 0, b"", b"", 0, 0)


@functools.cache
def _answer_pair() -> Callable[..., tuple[int, int]]:
    return without_dispatch(kernels.answer_pair, 0, 0, 0, 0, False, NO_SEARCH)


@functools.cache
def _trace_pair() -> Callable[..., tuple[int, int, Integers]]:
    return without_dispatch(trace_pair, 0, 0, 0, 0, NO_SEARCH)


@functools.cache
def _closest() -> Callable[..., tuple[int, Integers, Integers]]:
    return without_dispatch(closest, 0, 0, 0, 0, 0, NearestSpec(0, 0, 0), 0)
