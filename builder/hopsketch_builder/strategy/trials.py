"""Finished labels with their graph, and trial queries on them before any record is written."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import Address, Integers
from hopsketch.native.structs import Pinned
from hopsketch.query.methods import view_of_graph
from hopsketch.query.scratch import scratch_at
from hopsketch.query.search.task import ALONE, Method, StopAt, search
from hopsketch.query.view import view_at
from hopsketch.query.workspace import Workspace
from hopsketch.storage.graph import Arcs, StoredGraph, graph_at
from hopsketch.storage.record import INFINITY, Labels
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Adjacency, Nodes, spans
from hopsketch_builder.graph.components import weak_components
from hopsketch_builder.graph.locality import with_first
from hopsketch_builder.graph.sorting import Work
from hopsketch_builder.graph.spill import blocks
from hopsketch_builder.hubs.labelling import entry_type_for
from hopsketch_builder.hubs.pool import empty_pool
from hopsketch_builder.strategy.landmarks import Landmarks
from hopsketch_client.limits import DEFAULT_BUDGET

TRIAL_PAIRS = 500
TRIAL_BUDGET = DEFAULT_BUDGET // 2  # the margin is for the rare pairs that so few trials miss
_ALL_TRIALS = 40 * DEFAULT_BUDGET  # arcs, after which the remaining pairs would add little


class Labelled(NamedTuple):
    hubs: int
    labels: tuple[Labels, Labels]  # to and from hubs, by the nodes' old numbers. The fringe has none
    order: Nodes  # the old number of each node of `graph`
    graph: Graph  # renumbered with the hubs first, by rank
    cores: Nodes  # each node's component in the graph without hubs
    landmarks: Landmarks | None = None

    @classmethod
    def of(
        cls, graph: Graph, labels: tuple[Labels, Labels], hubs: Nodes, pool: Executor | None = None
    ) -> "Labelled":
        order = with_first(hubs, np.arange(graph.nodes, dtype=np.int32))
        if (hubs != np.arange(len(hubs))).any():
            graph = graph.renumbered(order, Work(pool))
        return cls(len(hubs), labels, order, graph, weak_components(graph.forward, len(hubs)))

    @classmethod
    def bare(cls, graph: Graph) -> "Labelled":
        labels = empty_pool(graph.nodes, 0, entry_type_for(graph), 0).labels
        return cls.of(graph, (labels, labels), np.empty(0, np.int32))

    def with_fringe(self, whole: Graph, pool: Executor) -> "Labelled":
        """For the graph of which this is the interior. If its labels are complete, the fringe is hubs too."""
        hubs = (
            np.append(self.order, np.arange(self.interior, whole.nodes, dtype=np.int32))
            if self.complete
            else self.order[: self.hubs]
        )
        return Labelled.of(whole, self.labels, hubs, pool)

    def spilled(self) -> "Labelled":
        """With the labels where the graph's arrays are, and there without their unused room."""
        spill = self.graph.spill
        if not spill.folder:
            return self

        def packed(labels: Labels) -> Labels:
            starts, counts, entries = labels
            rows = (spans(starts[some], counts[some]) for some in blocks(len(starts), 1 << 14))
            entries = spill.joined((entries.take(some, axis=0) for some in rows), entries.dtype)
            starts = np.cumsum(counts, dtype=np.int64) - counts
            return Labels(spill.moved(starts), spill.moved(counts), entries.reshape(-1, 2))

        sides = [packed(side) for side in self.labels[: 1 + self.graph.directed]]
        return self._replace(labels=(sides[0], sides[-1]))

    @property
    def complete(self) -> bool:
        return self.hubs == self.graph.nodes

    @property
    def entries(self) -> float:
        """The mean size of a label in the interior."""
        return sum(int(side.counts.sum()) for side in self.labels) / 2 / self.interior

    @property
    def interior(self) -> int:
        """How many nodes come before the fringe, in either numbering. All do if there is none."""
        return len(self.labels[0].counts)


class Trial(NamedTuple):
    failed: float  # the share of searches that ran out of budget
    arcs: float  # scanned by the mean search

    @property
    def fits(self) -> bool:
        return not self.failed


def try_searches(labelled: Labelled, seed: int, patience: int = 1) -> Trial:
    """Each search gets `patience` times the usual budget."""
    pairs = np.random.default_rng([seed, 3]).integers(labelled.hubs, labelled.graph.nodes, (TRIAL_PAIRS, 2))
    cores = labelled.cores[pairs]
    pairs = pairs[cores[:, 0] == cores[:, 1]]  # the records settle the others
    graph, landmarks = labelled.graph, labelled.landmarks

    def pin(arcs: Adjacency) -> Pinned[Arcs]:
        return Pinned(Arcs, **arcs._asdict(), lists=arcs.nodes, size=len(arcs.targets))

    forward = pin(graph.forward)
    pinned = Pinned(
        StoredGraph,
        nodes=graph.nodes,
        directed=graph.directed,
        hubs=labelled.hubs,
        weight_width=8 * graph.weighted,
        forward=forward,
        backward=pin(graph.backward) if graph.directed else forward,
        landmarks=landmarks.table if landmarks else None,
        landmark_columns=landmarks.table.shape[1] if landmarks else 0,
        landmark_shift=landmarks.shift if landmarks else 0,
    )
    budget = patience * TRIAL_BUDGET
    view, work = (
        view_of_graph(pinned, least_weight=1),
        Workspace(graph.nodes, len(graph.forward.targets), budget),
    )
    tried, failed = _search_pairs(view.address, work.address, *labelled.labels, labelled.order, pairs)
    return Trial(failed / max(tried, 1), work.scratch.scanned / max(tried, 1))


@lean_kernel
def _search_pairs(
    view_address: Address, scratch_address: Address, out: Labels, into: Labels, order: Nodes, pairs: Integers
) -> tuple[int, int]:
    """How many of the pairs, of which none has a hub, were tried; and how many of those stayed unproved."""
    view, scratch, tried, failed = view_at(view_address), scratch_at(scratch_address), 0, 0
    method = Method(view.core_search, graph_at(view.graph).hubs, ALONE, False)
    stop = StopAt(scratch.room, INFINITY, INFINITY)
    while tried < len(pairs) and scratch.scanned < _ALL_TRIALS:
        source, target = pairs[tried, 0], pairs[tried, 1]
        upper = _label_distance(out, into, order[source], order[target])
        lower, upper = search(view, scratch, method, source, target, 0, upper, stop)
        tried, failed = tried + 1, failed + (lower < upper)
    return tried, failed


@inline
def _label_distance(out: Labels, into: Labels, source: int, target: int) -> int:
    left, right, upper = out.starts[source], into.starts[target], 0 if source == target else INFINITY
    while (
        left < out.starts[source] + out.counts[source] and right < into.starts[target] + into.counts[target]
    ):
        gap = widen(out.entries[left, 0]) - widen(into.entries[right, 0])
        if gap == 0:
            upper = min(upper, widen(out.entries[left, 1]) + widen(into.entries[right, 1]))
        left, right = left + (gap <= 0), right + (gap >= 0)
    return upper
