"""Choose the next hubs by sampled path cover (after Delling, Goldberg, Pajor and Werneck, ESA 2014).

Pruned trees from random roots sample the shortest paths that no hub covers yet. A sample serves until half of
it is covered or the hubs have doubled: what is left of it by then is mostly noise. A few trees say little
about most nodes, so each node's worth starts from a prior in proportion to its degree.
"""

from concurrent.futures import Executor

import numpy as np
from numpy.typing import NDArray

from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.graph.locality import by_falling, with_first
from hopsketch_builder.hubs.forest import Sample, pick_hubs, sample_trees
from hopsketch_builder.hubs.trees import Sweep, Tree

TREES_PER_HUB, FEWEST_TREES = 2, 8
MOST_TESTS = 3  # for each candidate in one sample, whatever the number of trees
FIRST_PICKS = 8  # the first samples are two or three trees, and one unlucky sample must not choose many hubs
PRIOR = 1.5  # all priors together, as a multiple of the sample's size
TINY_TREE = 4  # below this mean size the order hardly matters, and degree settles the rest
# Where a sample picks many nodes, and this share of them are simply the busiest, sampling is not worth its
# time. Degree then chooses until the hubs have grown `LEAP` times.
MANY, AGREEMENT, LEAP = 32, 0.7, 6


class HubOrder:
    def __init__(self, graph: Graph, seed: int, pool: Executor, leading: int = 0) -> None:
        """The first `leading` nodes count as the busiest."""
        self._pool, self._random = pool, np.random.default_rng([seed, 2])
        self._candidates = self._random.permutation(graph.nodes).astype(np.int32)
        self._degrees = graph.busyness
        busiest = self._candidates[by_falling(self._degrees[self._candidates])]
        self._busiest = with_first(np.arange(leading, dtype=np.int32), busiest)

    def next_hubs(
        self, sweeps: list[Sweep], trees: tuple[Tree, ...], is_hub: NDArray[np.bool_], least: int
    ) -> Nodes:
        """Some of the nodes that are not hubs, best first. One sample may serve for at least `least`."""
        candidates = self._candidates = self._candidates[~is_hub.take(self._candidates)]
        hubs, start = len(is_hub) - len(candidates), self._random.integers(len(candidates))
        count = min(max(TREES_PER_HUB * hubs, FEWEST_TREES), len(candidates))
        roots = candidates.take(np.arange(start, start + count), mode="wrap")

        def sample(side: int) -> Sample:
            effort = MOST_TESTS * len(candidates) // 2 + 1
            return sample_trees(sweeps[side], is_hub, roots[side::2].copy(), trees[side], effort)

        forests, counts = zip(*self._pool.map(sample, range(2)), strict=True)
        forest = np.concatenate(forests)
        del forests
        if len(forest) < TINY_TREE * sum(counts):
            return self.by_degree(is_hub, len(candidates))
        all_degrees = self._degrees.sum(where=~is_hub, dtype=np.float64)
        priors = (self._degrees * (256 * PRIOR * len(forest) / all_degrees)).astype(np.int64)
        most = min(max(least, hubs), FIRST_PICKS + 2 * hubs, len(candidates))
        picked = pick_hubs(forest, candidates, priors, most, keep=len(forest) // 2)
        busiest = self.by_degree(is_hub, LEAP * (hubs + len(picked)) - hubs)
        is_picked = np.isin(busiest, picked, kind="table")
        if len(picked) >= MANY and is_picked[: len(picked)].mean() >= AGREEMENT:
            return np.concatenate([picked, busiest[~is_picked]])
        return picked

    def by_degree(self, is_hub: NDArray[np.bool_], count: int) -> Nodes:
        first = self._busiest[: np.count_nonzero(is_hub) + count]
        return first.compress(~is_hub[first])[:count]
