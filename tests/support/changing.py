"""A graph in NetworkX that takes the same edits as an index, and checks every kind of answer."""

import math
from itertools import islice, pairwise

import networkx as nx
import numpy as np

from hopsketch_builder.updates.read.edits import ADD, FORGET_NODE, KINDS, REMOVE, REMOVE_NODE, TAG, UNTAG
from hopsketch_client.edits import Edit


def as_edit(kind, source, target, weight):
    op = list(KINDS)[kind]
    if kind in (ADD, REMOVE):
        return Edit(op, source, target, weight if kind == ADD else None)
    return Edit(op, node=source, tag=target if kind in (TAG, UNTAG) else None)


class Mirror:
    """Weights are in hundredths, so that the reference adds whole numbers."""

    def __init__(self, case, draw_weights=None, forgets=False):
        self._forgets = forgets
        self.graph, self._draw_weights = nx.DiGraph() if case.directed else nx.Graph(), draw_weights
        self.graph.add_nodes_from(case.names)
        for tail, head in np.argwhere(np.isfinite(case.arcs)):
            self.graph.add_edge(case.names[tail], case.names[head], weight=int(case.arcs[tail, head]))
        self._past = list(self.graph.edges(data="weight"))
        self.rebuilt()

    def rebuilt(self):
        self.ever = self.graph.copy()  # G+: every edge since the build, at its least weight

    def random_edits(self, random, count):
        """Make edits, and return the kind, the ends and the weight of each."""
        lines = [self._apply(*self._draw(random)) for _ in range(count)]
        self.ever.add_nodes_from(self.graph)
        for *edge, weight in self.graph.edges(data="weight"):
            self.ever.add_edge(
                *edge, weight=min(weight, self.ever.get_edge_data(*edge, {"weight": weight})["weight"])
            )
        return lines

    def _draw(self, random):
        nodes, edges, luck = list(self.graph), list(self.graph.edges), random.random()
        source, target = (nodes[at] for at in random.integers(len(nodes), size=2))
        weight = int(self._draw_weights(random, 1)[0]) if self._draw_weights else 100
        if luck < 0.45 and edges:
            source, target = edges[random.integers(len(edges))]
            return (REMOVE, source, target, math.inf) if luck < 0.35 else (ADD, source, target, weight)
        if luck > 0.95 and self._forgets and len(nodes) > 5:
            return FORGET_NODE, source, source, math.inf
        if luck < 0.5:
            return (
                (REMOVE_NODE, source, source, math.inf) if luck < 0.48 else (REMOVE, source, target, math.inf)
            )
        if luck < 0.62 and self._past:
            return ADD, *self._past[random.integers(len(self._past))]
        if luck < 0.75:
            new = f"new{random.integers(8)}"
            source, target = [(new, target), (source, new), (new, f"new{random.integers(8)}")][
                random.integers(3)
            ]
        return ADD, source, target, weight

    def _apply(self, kind, source, target, weight):
        if kind == ADD:
            self.graph.add_nodes_from([source, target])
            if source != target:
                self.graph.add_edge(source, target, weight=weight)
                self._past.append((source, target, weight))
        elif kind == REMOVE:
            self.graph.remove_edges_from([(source, target)])
        else:
            self.graph.remove_node(source)
            self.graph.add_nodes_from([source] * (kind == REMOVE_NODE))
        return kind, source, target, weight / 100

    def check(self, index, random):
        graph, nodes = self.graph, list(self.graph)
        truth = distances(graph, nodes)
        assert (len(index), index.info()["edges"]) == (len(graph), graph.number_of_edges())
        assert index.nodes(limit=10_000) == sorted(nodes) == sorted(index.sample(10_000))
        sources, targets = np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))
        by_pairs, in_lanes = (
            index.batch(sources, targets, search=False),
            index.matrix(nodes, nodes, search=False),
        )
        assert np.array_equal(by_pairs.lower, in_lanes.lower.ravel())
        assert np.array_equal(by_pairs.upper, in_lanes.upper.ravel())
        for found in (by_pairs, *(index.batch(sources, targets, budget=budget) for budget in (1, 7, 40))):
            assert (found.lower <= truth.ravel()).all()
            assert (truth.ravel() <= found.upper).all()
        for found in (index.batch(sources, targets), index.matrix(nodes, nodes)):
            assert np.array_equal(found.lower.ravel(), truth.ravel())
            assert np.array_equal(found.upper.ravel(), truth.ravel())
        assert np.array_equal(index.matrix(nodes[:3], nodes).upper, truth[:3])
        assert np.array_equal(index.batch(sources, targets, max_distance=3).upper <= 3, truth.ravel() <= 3)
        for row, column in random.integers(len(nodes), size=(25, 2)):
            self._check_pair(index, nodes[row], nodes[column], truth[row, column])
        self._check_around(index, nodes, truth, random)

    def _check_pair(self, index, source, target, distance):
        sketch = index.bounds(source, target, method="sketch")
        assert _length(sketch.lower) <= distance <= _length(sketch.upper)
        for budget in (0, 5, None):
            answer = index.path(source, target, budget=budget)
            assert _length(answer.lower) <= distance <= _length(answer.upper)
            assert _path_length(self.graph, answer.path, source, target) == _length(answer.upper)
        assert answer.exact

    def _check_around(self, index, nodes, truth, random):
        graph, (row, column, barred) = self.graph, random.integers(len(nodes), size=3)
        source, target, reached = nodes[row], nodes[column], sorted(truth[row][np.isfinite(truth[row])])
        assert [answer.distance for answer in index.nearest(source, nodes, limit=5)] == reached[:5]
        near = index.within(source, reached[len(reached) // 2], limit=10_000)
        assert sorted(near.nodes) == sorted(np.array(nodes)[truth[row] <= reached[len(reached) // 2]])
        if np.isfinite(truth[row, column]) and all(weight for *_, weight in graph.edges(data="weight")):
            every = list(islice(nx.all_shortest_paths(graph, source, target, "weight"), 1000))
            assert len(every) == 1000 or sorted(index.paths(source, target, limit=1000).paths) == sorted(
                every
            )
        closed = list(graph.edges)[:: max(graph.number_of_edges() // 3, 1)]
        rest = [node for node in nodes if node != nodes[barred]]
        view = nx.restricted_view(graph, [nodes[barred]], closed).copy()
        around = index.matrix(rest[-8:], rest, avoid=[nodes[barred]], avoid_edges=closed)
        assert around.exact.all()
        assert np.array_equal(around.upper, distances(view, rest, rest[-8:]))


def distances(graph, nodes, sources=None):
    rows = (nx.single_source_dijkstra_path_length(graph, source) for source in sources or nodes)
    return np.array([[row.get(node, np.inf) for node in nodes] for row in rows]) / 100


def _length(bound):
    return np.inf if bound is None else bound


def _path_length(graph, path, source, target):
    if path is None:
        return np.inf
    assert (path[0], path[-1], len(set(path))) == (source, target, len(path))
    return sum(graph[tail][head]["weight"] for tail, head in pairwise(path)) / 100
