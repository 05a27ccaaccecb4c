"""A graph and its parts, against SciPy's indexing of its matrix."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse import csr_array

from hopsketch_builder.graph import sorting
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.generate import generate
from hopsketch_builder.graph.locality import by_falling
from hopsketch_builder.graph.spill import Spill


def matrix_of(arcs):
    weights = arcs.weights if len(arcs.weights) else np.ones(len(arcs.targets))
    return csr_array((weights, arcs.targets, arcs.offsets), shape=(arcs.nodes, arcs.nodes))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("max_weight", [None, 9])
@pytest.mark.parametrize("count", [1, 40, 100])
def test_some_nodes_keep_their_names_and_the_arcs_between_them(directed, max_weight, count):
    graph = Graph.of(generate("uniform", 100, 400, directed=directed, max_weight=max_weight))
    nodes = np.random.default_rng(0).permutation(100)[:count].astype(np.int32)
    part, expected = graph.among(nodes), matrix_of(graph.forward).toarray()[np.ix_(nodes, nodes)]
    assert (part.directed, part.weighted) == (directed, max_weight is not None)
    assert part.names.to_pylist() == [graph.names[node].as_py() for node in nodes.tolist()]
    for arcs, truth in ((part.forward, expected), (part.backward, expected.T)):
        assert matrix_of(arcs).has_sorted_indices
        assert np.array_equal(matrix_of(arcs).toarray(), truth)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("window", [1, 3000, 2**40])
def test_lists_are_sorted_and_keep_the_lightest_repeat(tmp_path, monkeypatch, directed, window):
    monkeypatch.setattr(sorting, "_RUN", 150)
    random = np.random.default_rng(0)
    sources, targets = (random.random((2, 5000)) ** 3 * 300).astype(np.int32)
    weights, truth = random.integers(1, 99, 5000), np.full((310, 310), 100)
    np.minimum.at(truth, (sources, targets), weights)
    truth = (truth if directed else np.minimum(truth, truth.T)) % 100 * (1 - np.eye(310))
    edges = EdgeList(generate("path", 310).names, sources, targets, directed, weights)
    order = random.permutation(310).astype(np.int32)
    with ThreadPoolExecutor(3) as pool:
        graph = Graph.of(edges, Spill(tmp_path, 0, window), sorting.Work(pool, 3))
        for made, wanted in (
            (graph, truth),
            (graph.renumbered(order, sorting.Work(pool)), truth[np.ix_(order, order)]),
        ):
            for arcs, matrix in ((made.forward, wanted), (made.backward, wanted.T)):
                assert matrix_of(arcs).has_canonical_format
                assert np.array_equal(matrix_of(arcs).toarray(), matrix)


def test_the_busiest_come_first_however_busy():
    assert by_falling(np.array([70_000, 3, 900_000, 65_535, 80_000, 9])).tolist() == [2, 4, 0, 3, 5, 1]
