"""Seed sketches: for each seed set and direction, every node's nearest seed and its distance."""

from concurrent.futures import Executor, Future
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.storage.record import IN, OUT
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.sketches import bfs, dijkstra
from hopsketch_builder.sketches.seeds import can_seed, draw_lots, plan_sets


class Column(NamedTuple):
    """One set's part of every node's sketch, in the narrowest types that hold it."""

    distances: NDArray[Any]  # -1 where no seed is reachable
    positions: NDArray[Any]  # of the nearest seed in the set; 0 where there is none


class Seeds(NamedTuple):
    sets: list[Nodes]  # in the order of `seeds.plan_sets`
    codes: NDArray[np.int64]  # of each member of each set, end to end


class Sketches(NamedTuple):
    sizes: list[int]  # of the sets
    codes: NDArray[np.int64]  # as in `Seeds`
    columns: list[Column]  # as `start_columns` orders them

    def side(self, side: int) -> list[Column]:
        return self.columns[side * len(self.sizes) :][: len(self.sizes)]

    def coded(self, side: int, rows: slice) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        """For each set, the distances of some nodes and the codes of their seeds."""
        firsts = accumulate(self.sizes[:-1], initial=0)
        return [
            (distances[rows], self.codes[first:].take(positions[rows]) * (distances[rows] >= 0))
            for first, (distances, positions) in zip(firsts, self.side(side), strict=True)
        ]


def draw_seeds(graph: Graph, repetitions: int, seed: int) -> Seeds:
    eligible = can_seed(graph.forward.degrees, graph.backward.degrees if graph.directed else None)
    candidates = np.flatnonzero(eligible) if eligible.any() else np.arange(graph.nodes)
    ranked = candidates[np.argsort(draw_lots(graph.hashes[candidates], seed))].astype(np.int32)
    plan = plan_sets(len(ranked), repetitions, seed)
    sets, codes = [ranked[seed_set.ranks()] for seed_set in plan], np.zeros(candidates[-1] + 1, np.int64)
    for seed_set, members in reversed(list(zip(plan, sets, strict=True))):
        codes[members] = seed_set.first_code + np.arange(seed_set.size)
    return Seeds(sets, graph.spill.joined((codes[members] for members in sets), np.int64))


def nearest_seeds(graph: Graph, members: Nodes, side: int) -> tuple[NDArray[Any], Nodes]:
    """Each node's distance to (side `OUT`) or from (`IN`) the nearest member, or -1, and its position."""
    along, against = (graph.backward, graph.forward) if side == OUT else (graph.forward, graph.backward)
    return (
        dijkstra.nearest_seeds(along, members)
        if graph.weighted
        else bfs.nearest_seeds(along, against, members)
    )


def sketch_column(graph: Graph, seeds: Seeds, seed_set: int, side: int) -> Column:
    distances, positions = nearest_seeds(graph, seeds.sets[seed_set], side)
    positions = positions.astype(np.min_scalar_type(len(seeds.sets[seed_set]) - 1))
    distances = distances.astype(np.min_scalar_type(-1 - int(distances.max())))
    return Column(graph.spill.moved(distances), graph.spill.moved(positions))


def start_columns(graph: Graph, seeds: Seeds, pool: Executor) -> list[Future[Column]]:
    """Start every search on `pool`. The columns come set by set, side `OUT` and then, if directed, `IN`."""
    sides = (OUT, IN)[: 1 + graph.directed]
    by_set = [
        [pool.submit(sketch_column, graph, seeds, at, side) for side in sides]
        for at in range(len(seeds.sets))
    ]
    return [both[side] for side in sides for both in by_set]
