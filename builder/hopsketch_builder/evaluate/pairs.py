"""Test pairs with their true distances, from one exact search for each of a few random targets.

The paper's protocol (Das Sarma, Gollapudi, Najork and Panigrahy, 2010, section 5) takes up to ten sources
at each distance from a target, so that rare distances count as much as common ones. Where there are too many
distances for that, as on roads, they are grouped into bands of equal width. Uniform sources are drawn too.
"""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.record import OUT
from hopsketch_builder.graph import Graph, Nodes
from hopsketch_builder.sketches import nearest_seeds

Integers = NDArray[np.int64]

PARTNERS = 10  # for each target and distance
UNIFORM = 100  # for each target
_MOST_DISTANCES, _BANDS = 128, 64


class Pairs(NamedTuple):
    """Pairs of distinct nodes, grouped by target."""

    sources: Nodes
    targets: Nodes
    distances: Integers  # in the graph's units; -1 where there is no path
    uniform: NDArray[np.bool_]  # else of the protocol, whose distances are all positive
    width: int  # band `b` holds the distances above (b - 1) * width, up to b * width

    @property
    def bands(self) -> Integers:
        return -(-self.distances // self.width)

    def where(self, chosen: NDArray[Any]) -> "Pairs":
        return Pairs(
            self.sources[chosen],
            self.targets[chosen],
            self.distances[chosen],
            self.uniform[chosen],
            self.width,
        )


def draw_pairs(graph: Graph, count: int, seed: int, pool: Executor) -> Pairs | None:
    """Pairs to `count` targets that have an incoming arc. `None` if no pair has a positive distance."""
    reached = np.flatnonzero(graph.backward.degrees)
    targets = np.random.default_rng([seed, 10]).choice(reached, min(count, len(reached)), replace=False)

    def distances_to(target: int) -> Integers:
        return nearest_seeds(graph, np.array([target], np.int32), OUT)[0].astype(np.int64)

    # Searching twice is cheaper than holding every distance until the width is known.
    farthest = max(pool.map(lambda target: int(distances_to(target).max()), targets), default=0)
    if not farthest:
        return None
    width = 1 if farthest <= _MOST_DISTANCES else -(-farthest // _BANDS)

    def partners(target: int) -> tuple[NDArray[Any], ...]:
        random, distances = np.random.default_rng([seed, 11, target]), distances_to(target)
        shuffled = random.permutation(np.flatnonzero(distances > 0))
        bands = (-(-distances[shuffled] // width)).astype(np.uint8)
        order = np.argsort(bands, kind="stable")
        places = np.arange(len(order)) - np.searchsorted(bands[order], bands[order])
        anywhere = (target + random.integers(1, graph.nodes, UNIFORM)) % graph.nodes
        sources = np.concatenate([anywhere, shuffled[order[places < PARTNERS]]], dtype=np.int32)
        return (
            sources,
            np.full(len(sources), target, np.int32),
            distances[sources],
            np.arange(len(sources)) < UNIFORM,
        )

    sources, ends, distances, uniform = map(np.concatenate, zip(*pool.map(partners, targets), strict=True))
    return Pairs(sources, ends, distances, uniform, width)
