"""Small graphs of every shape, with SciPy's distances as the reference."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pyarrow as pa
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from hopsketch_builder.graph.edges import EdgeList


def _random_edges(random, nodes, edges):
    return nodes, random.integers(nodes, size=(edges, 2))


def _of(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return len(graph), np.array(graph.edges, int).reshape(-1, 2)


def _fringed(random):
    """Nodes with no edge out, none in, or neither, around an interior of 25. Some edges skip it."""
    inner = random.integers(25, size=(70, 2))
    to_sinks = np.stack([random.integers(25, size=80), random.integers(25, 60, 80)], axis=1)
    from_sources = np.stack([random.integers(60, 75, 30), random.integers(28, size=30)], axis=1)
    return 77, np.concatenate([inner, to_sinks, from_sources, [[30, 30], [61, 61]]])


SHAPES = {
    "one-node": lambda random: (1, np.array([[0, 0]])),
    "no-edges": lambda random: (4, np.empty((0, 2), int)),
    "matching": lambda random: (10, np.arange(10).reshape(-1, 2)),
    "path": lambda random: _of(nx.path_graph(30)),
    "cycle": lambda random: (25, np.array(list(pairwise([*range(25), 0])))),
    "star": lambda random: _of(nx.star_graph(15)),
    "clique": lambda random: _of(nx.complete_graph(9)),
    "grid": lambda random: _of(nx.grid_2d_graph(6, 7)),
    "barbell": lambda random: _of(nx.barbell_graph(6, 8)),
    "tree": lambda random: (40, np.array([[random.integers(v), v] for v in range(1, 40)])),
    "dag": lambda random: (40, np.sort(_random_edges(random, 40, 90)[1])),
    "islands": lambda random: _random_edges(random, 60, 45),
    "sparse": lambda random: _random_edges(random, 70, 130),
    "dense": lambda random: _random_edges(random, 30, 250),
    "power-law": lambda random: _of(nx.barabasi_albert_graph(80, 2, seed=int(random.integers(2**31)))),
}
_ALL_SHAPES = SHAPES | {"fringed": _fringed}

# In hundredths, so that the reference adds whole numbers.
WEIGHTS = {
    "hops": None,
    "integers": lambda random, count: 100 * random.integers(1, 300, count),
    "zeros": lambda random, count: 100 * random.integers(0, 2, count) * random.integers(0, 3, count),
    "decimals": lambda random, count: random.integers(0, 500, count),
    "huge": lambda random, count: 100 * random.integers(1, 2**36, count),
}


@dataclass
class Case:
    names: list
    edges: np.ndarray
    directed: bool
    hundredths: np.ndarray | None = None

    @classmethod
    def make(cls, shape, directed, weights="hops", seed=0):
        random = np.random.default_rng(seed)
        nodes, edges = _ALL_SHAPES[shape](random)
        hundredths = WEIGHTS[weights] and WEIGHTS[weights](random, len(edges))
        return cls([f"n{v}" for v in random.permutation(nodes)], edges, directed, hundredths)

    @property
    def edge_list(self):
        weights = None if self.hundredths is None else self.hundredths / 100
        sources, targets = self.edges.T.astype(np.int32)
        return EdgeList(pa.array(self.names, pa.large_string()), sources, targets, self.directed, weights)

    @cached_property
    def arcs(self):
        """The lightest arc between each two nodes, in hundredths."""
        arcs = np.full((len(self.names),) * 2, np.inf)
        np.minimum.at(arcs, tuple(self.edges.T), 100 if self.hundredths is None else self.hundredths)
        np.fill_diagonal(arcs, np.inf)
        return arcs if self.directed else np.minimum(arcs, arcs.T)

    @cached_property
    def truth(self):
        return dijkstra(csgraph_from_dense(self.arcs, null_value=np.inf)) / 100

    @cached_property
    def all_pairs(self):
        """Sources and targets, in the order of `truth.ravel()`."""
        return tuple(map(list, zip(*product(self.names, repeat=2), strict=True)))

    def without(self, nodes, edges):
        """The same names, with no edge at `nodes` and none that is a row of `edges`."""
        gone = {*map(tuple, edges.tolist()), *([] if self.directed else map(tuple, edges[:, ::-1].tolist()))}
        kept = np.array([edge not in gone for edge in map(tuple, self.edges.tolist())], bool)
        kept &= ~np.isin(self.edges, nodes).any(axis=1)
        hundredths = None if self.hundredths is None else self.hundredths[kept]
        return Case(self.names, self.edges[kept], self.directed, hundredths)

    def length_of(self, path):
        return sum(self.arcs[self.names.index(a), self.names.index(b)] for a, b in pairwise(path)) / 100
