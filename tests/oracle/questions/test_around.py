"""What the conformance suite's small graphs and lists do not reach: many paths, hubs, pages and damage."""

import contextlib
import math
from itertools import combinations, islice, pairwise, product

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import hopsketch
from hopsketch.questions import k_shortest_paths
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build, update
from support.strategies import build_with

LEAVES = 3000


def random_graph(seed, nodes, edges, weights):
    graph = nx.relabel_nodes(nx.gnm_random_graph(nodes, edges, seed, directed=seed % 2 == 1), str)
    drawn = np.random.default_rng(seed).choice(weights, edges).tolist()
    nx.set_edge_attributes(graph, dict(zip(graph.edges, drawn, strict=True)), "weight")
    return graph


def opened(graph, folder, strategy):
    is_weighted = any(weight != 1 for *_, weight in graph.edges(data="weight"))
    build_with(strategy, graph, folder, weight="weight" if is_weighted else None)
    return hopsketch.open(folder)


@pytest.mark.parametrize(
    ("seed", "weights", "strategy"),
    [
        (0, [1], 1),
        (1, [1], "peeled"),
        (2, [0, 1, 2], "peeled"),
        (3, [0, 1, 9], 0),
        (4, [2, 3, 7], "landmarks"),
    ],
)
def test_many_paths_are_those_of_networkx_whatever_the_room(tmp_path, monkeypatch, seed, weights, strategy):
    monkeypatch.setattr(k_shortest_paths, "_FIRST_ROOM", 1)
    monkeypatch.setattr(k_shortest_paths, "_HELD_PER_PATH", 0)
    index = opened(graph := random_graph(seed, 14, 30 + 20 * (seed % 2), weights), tmp_path, strategy)
    for source, target in pairwise("02468"):
        found = index.k_shortest_paths(source, target, 150)
        paths = islice(nx.shortest_simple_paths(graph, source, target, "weight"), 150)
        wanted = {tuple(path): nx.path_weight(graph, path, "weight") for path in paths}
        assert (found.distances, found.exact) == (list(wanted.values()), True)
        assert [nx.path_weight(graph, path, "weight") for path in found.paths] == found.distances
        assert len({*map(tuple, found.paths)}) == len(wanted)
        assert all(len({*path}) == len(path) for path in found.paths)
        for budget in (4, 12, 30):
            cut = index.k_shortest_paths(source, target, 8, budget=budget)
            assert cut.distances == found.distances[:8] or not cut.exact


def test_too_many_paths_are_refused(tmp_path):
    with pytest.raises(hopsketch.InvalidRequest, match="at most 1000"):
        hopsketch.open(build([(1, 2)], tmp_path).path).k_shortest_paths(1, 2, 1001)


@pytest.mark.parametrize(("directed", "options"), [(False, {}), (True, {}), (True, {"direction": "both"})])
def test_a_hub_beside_a_question_costs_no_more_than_the_answer(tmp_path, directed, options):
    """The budget is far below the hub's degree."""
    edges = [(hub, str(leaf)) for hub in ("hub", "twin") for leaf in range(LEAVES)]
    edges += [("a", "hub"), ("hub", "a"), ("7", "a"), ("9", "a"), ("b", "a"), ("7", "9")]
    graph = (nx.DiGraph if directed else nx.Graph)(edges)
    index, options = hopsketch.open(build(graph, tmp_path).path), options | {"budget": 100}

    shared = index.common_neighbors("hub", ["a", "twin"], **options)
    assert [(one.count, sorted(one.nodes)) for one in shared][:1] == [(2, ["7", "9"])]
    is_cheap = directed and "direction" not in options  # no arc leads to the twin
    assert (shared[1].count, shared.exact) == ((0, True) if is_cheap else (None, False))

    for nodes, more in ((["hub", "7", "9", "b"], {}), (["hub"], {"radius": 1, "limit": 5})):
        found = index.subgraph(nodes, **more, **options)
        assert (len(found.nodes), found.truncated, found.edges_truncated) == (
            4 + bool(more),
            bool(more),
            False,
        )
        assert nx.utils.edges_equal(
            [(edge["source"], edge["target"]) for edge in found.edges], graph.subgraph(found.nodes).edges
        )
    joined = index.subgraph(["20", "21", "b"], connect=True, **options)
    assert (joined.connected, joined.truncated, {*joined.nodes[3:]} - {"twin"}) == (True, False, {"a", "hub"})


@pytest.mark.parametrize("seed", range(4))
def test_a_tree_is_within_twice_the_lightest(tmp_path, seed):
    index = opened(graph := random_graph(seed, 10, 16, [0, 1, 2, 5]), tmp_path, 1)
    whole = nx.MultiGraph(list(graph.edges(data=True)))

    def weight(nodes):
        inside = whole.subgraph(nodes)
        return nx.minimum_spanning_tree(inside).size("weight") if nx.is_connected(inside) else math.inf

    given = sorted(max(nx.connected_components(whole), key=len))[:4]
    others = [*whole.nodes - given]
    lightest = min(weight([*given, *more]) for size in range(7) for more in combinations(others, size))
    assert weight(index.subgraph(given, connect=True).nodes) <= 2 * lightest < math.inf


def test_rounded_weights_add_no_node_to_a_radius_of_zero(tmp_path):
    build([("a", "b", 1.25), ("b", "c", 7.5)], tmp_path, weight=3)
    update(tmp_path, decimals=0)
    assert (index := hopsketch.open(tmp_path)).info()["rounded"]
    assert index.subgraph(["a"]).nodes == ["a"]


def test_a_subgraph_becomes_a_graph_or_a_frame(tmp_path):
    rows = {
        "source": list("aab"),
        "target": list("bbc"),
        "km": [1, 2.5, 3],
        "id": list("xyz"),
        "weight": [7] * 3,
    }
    options = {"weight": "km", "edge_id": "id", "keep": ["weight"], "directed": True}
    index = hopsketch.open(build(pa.table(rows), tmp_path, **options).path)
    found = index.subgraph(["b", "a"])
    wanted = [("a", "b", {"id": name, "weight": km, "data.weight": 7}) for name, km in (("x", 1), ("y", 2.5))]
    assert (list(found.to_networkx().edges(data=True)), found.to_networkx().is_directed()) == (wanted, True)
    assert found.to_pandas().to_dict("records") == [
        {"source": a, "target": b} | rest for a, b, rest in wanted
    ]
    with pytest.warns(UserWarning, match="truncated"):
        assert len(index.subgraph(["b", "a"], max_edges=1).to_pandas()) == 1


@pytest.mark.parametrize(("seed", "weights"), [(0, [1]), (1, [0, 1]), (2, [1, 2])])
def test_pages_neither_overlap_nor_skip_even_where_a_budget_cuts_one_short(tmp_path, seed, weights):
    graph = random_graph(seed, 200, 600, weights)
    tags = [(node, "odd") for node in graph if int(node) % 2]
    build(graph, tmp_path, weight="weight" if weights != [1] else None, tags=tags)
    index = hopsketch.open(tmp_path)
    for options, budget in product(({}, {"tags": ["odd"]}, {"min_distance": 1}), (None, 50, 300)):
        whole, read = list(index.within("0", **options)), []
        while len(read) < len(whole):
            page = index.within("0", offset=len(read), limit=7, budget=budget, **options)
            read += page or index.within("0", offset=len(read), limit=7, **options)
        assert read == whole
        assert len(whole) > 50


def test_a_damaged_graph_crashes_nothing(tmp_path):
    random = np.random.default_rng(0)
    build(random_graph(1, 60, 300, [1, 2]), tmp_path, weight="weight")
    paths = sorted((tmp_path / read_manifest(tmp_path).folder).glob("*ward.*"))
    assert len(paths) == 6
    for path in paths:
        path.chmod(0o644)
        whole = np.frombuffer(path.read_bytes(), np.uint8)
        for share in (0.01, 0.1, 1):
            noise = random.integers(256, size=len(whole), dtype=np.uint8)
            path.write_bytes(np.where(random.random(len(whole)) < share, noise, whole).tobytes())
            with hopsketch.open(tmp_path) as index:
                questions = [
                    lambda node, **options: index.k_shortest_paths(node, 9, 20, **options),
                    index.common_neighbors,
                    lambda node, **options: index.common_neighbors(node, range(60), **options),
                    lambda node, **options: index.subgraph([node, 8, 9], radius=2, connect=True, **options),
                ]
                for ask, node, options in product(questions, range(6), ({}, {"direction": "both"})):
                    with contextlib.suppress(hopsketch.BadIndex):
                        ask(node, **options)
        path.write_bytes(whole.tobytes())
