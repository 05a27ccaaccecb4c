"""Parts of a graph, against SciPy's indexing of its matrix."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.generate import generate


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
