"""All shortest paths, radii and paths in batches against NetworkX, on small graphs of every shape."""

import math
import pickle
from itertools import cycle, pairwise, product

import networkx as nx
import numpy as np
import pytest

import hopsketch
from hopsketch_builder import build, update
from support.shapes import SHAPES, Case
from support.strategies import build_with
from support.walks import check_paths, check_within, length_of

_STRATEGIES = cycle(["auto", 0, 2, "landmarks", "peeled"])
CASES = [
    (shape, directed, weights, next(_STRATEGIES))
    for shape, directed in product(SHAPES, [False, True])
    for weights in ("hops", "zeros", "decimals" if directed else "ties")
]


@pytest.fixture(scope="module", params=CASES, ids=["-".join(map(str, case)) for case in CASES])
def built(request, tmp_path_factory):
    shape, directed, weights, strategy = request.param
    case = Case.make(shape, directed, "hops" if weights == "ties" else weights)
    if weights == "ties":
        case.hundredths = 100 * np.random.default_rng(0).integers(1, 3, len(case.edges))
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(case.names)
    for tail, head in np.argwhere(np.isfinite(case.arcs)):
        graph.add_edge(case.names[tail], case.names[head], weight=int(case.arcs[tail, head]))
    build_with(strategy, case.edge_list, path := tmp_path_factory.mktemp("walks"))
    with hopsketch.open(path) as index:
        yield index, graph, weights == "zeros"


def trials(graph, count):
    """A source, a target, what to avoid (every other time), and the graph without that."""
    random, nodes, edges = np.random.default_rng(1), list(graph), list(graph.edges)
    for trial in range(count):
        source, target, *avoid = random.choice(nodes, 4).tolist()
        closed = [edges[at] for at in random.integers(len(edges), size=3)] if edges else []
        if trial % 2:
            rest = graph.copy()
            rest.remove_edges_from(closed)
            rest.remove_nodes_from(avoid)
            yield source, target, {"avoid": [*avoid, "no such node"], "avoid_edges": closed}, rest
        else:
            yield source, target, {}, graph


def test_paths(built):
    index, graph, has_zeros = built
    for (source, target, avoided, rest), limit in zip(trials(graph, 18), cycle([1, 3, 1000])):
        found = index.paths(source, target, limit=limit, **avoided)
        assert found.exact
        assert found.count is not None or len(found.paths) == limit
        check_paths(found, rest, limit=limit, scale=100, may_give_up=has_zeros)


def test_paths_under_a_budget_are_right_or_say_so(built):
    index, graph, has_zeros = built
    enough = 12 * graph.size() + len(graph)  # both ends of three searches read each edge both ways
    for (source, target, avoided, rest), budget in zip(trials(graph, 10), cycle([0, 5, 20, 60, 150])):
        found = index.paths(source, target, limit=5, budget=budget, **avoided)
        check_paths(found, rest, limit=5, scale=100, may_give_up=budget < enough or has_zeros)
        found = index.paths(source, target, limit=5, budget=enough, **avoided)
        check_paths(found, rest, limit=5, scale=100, may_give_up=has_zeros)
        assert found.exact


def test_within(built):
    index, graph, _ = built
    options = cycle(product([0, 100, 250, 10**6], [None, 4], ["out", "in"]))
    for (source, _, avoided, rest), (radius, limit, direction) in zip(
        trials(graph, 16), options, strict=False
    ):
        for chosen, left in ((avoided, rest), ({}, graph)):
            left = left.reverse(copy=False) if direction == "in" and left.is_directed() else left
            near = nx.single_source_dijkstra_path_length(left, source, radius) if source in left else {}
            whole = graph.reverse(copy=False) if direction == "in" and graph.is_directed() else graph
            enough = sum(len(whole[node]) for node in near)
            for budget in (None, 7, enough):
                found = index.within(
                    source, radius / 100, limit=limit, direction=direction, budget=budget, **chosen
                )
                is_short = budget is not None and budget < enough
                check_within(found, left, source, radius, limit=limit, scale=100, may_give_up=is_short)


def test_paths_in_a_batch(built):
    index, graph, _ = built
    for _, _, avoided, rest in trials(graph, 2):
        sources, targets = [*list(graph)[:12], "no such node"], [*list(graph)[::-1][:12], "n0"]
        *answers, unknown = index.batch(sources, targets, paths=True, **avoided)
        assert unknown is None
        for answer, plain in zip(answers, index.batch(sources, targets, **avoided), strict=False):
            assert (answer.lower, answer.upper) == (plain.lower, plain.upper)
            assert answer.distance == (answer.path and length_of(rest, answer.path) / 100)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("strategy", ["auto", 2, "landmarks"])
def test_an_updated_index(strategy, directed, tmp_path):
    random, graph = np.random.default_rng(0), nx.relabel_nodes(nx.grid_2d_graph(25, 25), str)
    graph = graph.to_directed() if directed else graph
    nx.set_edge_attributes(graph, 2, "weight")
    build_with(strategy, graph, tmp_path, weight="weight")
    gone = [list(graph.edges)[at] for at in random.choice(graph.size(), 6, replace=False)]
    new = [("(3, 3)", "new", 1), ("new", "(20, 9)", 4), ("(9, 20)", "(12, 23)", 12)]
    graph.remove_edges_from(gone)
    graph.add_weighted_edges_from(new)
    assert update(tmp_path, add=new, remove=gone, weight="3").pending_edits
    index = hopsketch.open(tmp_path)
    for source, target, avoided, rest in [*trials(graph, 8), ("new", "(24, 24)", {}, graph)]:
        found = index.paths(source, target, limit=3, **avoided)
        check_paths(found, rest, limit=3)
        check_within(index.within(source, 11, **avoided), rest, source, 11)
        (answer,) = index.batch([source], [target], paths=True, **avoided)
        assert (answer.path and length_of(rest, answer.path)) == found.distance


def opened(source, path, **options):
    build(source, path, **options)
    return hopsketch.open(path)


@pytest.mark.parametrize("strategy", ["auto", 0, "landmarks"])
def test_a_grid_has_more_paths_than_64_bits_hold(strategy, tmp_path):
    build_with(strategy, nx.grid_2d_graph(40, 40), tmp_path)
    index = hopsketch.open(tmp_path)
    found = index.paths((0, 0), (39, 39), limit=7)
    assert (found.count, len(found.paths), found.truncated) == (math.comb(78, 39), 7, True)
    assert found.to_dict()["count_text"] == str(math.comb(78, 39))
    assert pickle.loads(pickle.dumps(found)) == found
    if strategy == "auto":
        starved = index.paths((0, 0), (39, 39), limit=7, budget=1000)
        assert (starved.exact, starved.count, starved.truncated) == (True, None, True)
        assert len(starved.paths) > 1


def test_counts_beyond_a_float_are_text_and_endless_ones_are_unknown(tmp_path):
    diamonds = [
        edge for at in range(14_000) for side in "ab" for edge in pairwise([at, f"{side}{at}", at + 1])
    ]
    index = opened(diamonds, tmp_path, directed=True, hubs=0)
    fields = index.paths(0, 1100, limit=1).to_dict()
    assert (fields["count"], fields["count_text"]) == (None, str(2**1100))
    found = index.paths(0, 14_000, limit=1000, budget=10**6)
    assert (found.count, found.truncated) == (None, True)
    assert 100 < len(found.paths) < 1000, "a reply holds only so many IDs"


def test_a_knot_of_zero_weights_beside_the_path_holds_nothing_up(tmp_path):
    graph = nx.complete_graph(30)
    nx.set_edge_attributes(graph, 0, "weight")
    graph.add_weighted_edges_from([("s", 0, 1), (0, "t", 1), (1, "u", 1)])
    index = opened(graph, tmp_path, weight="weight")
    found = index.paths("s", "t")
    assert (found.paths, found.count, found.truncated) == ([["s", "0", "t"]], 1, False)
    found = index.paths("s", "u", limit=50)
    assert (len(found.paths), found.count, found.truncated) == (50, None, True)


def test_a_limit_spares_the_rest_of_a_long_list(tmp_path):
    found = opened(nx.star_graph(5000), tmp_path).within(0, 2, limit=10, budget=10)
    assert (len(found), found.truncated, found[0], found[-1].distance) == (10, True, ("0", 0), 1)
    assert pickle.loads(pickle.dumps(found)) == found
    assert ("0" in found, ("0", 0) in found, "x" in found) == (True, True, False)
    assert found.to_arrow()["node"].to_pylist() == found.nodes


def test_nearest_skips_unknown_candidates_if_asked(tmp_path):
    index = opened(nx.path_graph(9), tmp_path)
    found = index.nearest(0, ["x", 5, None, 2, "x", 7], limit=2, skip_unknown=True)
    assert ([one.target for one in found], found.unknown, found.exact) == (["2", "5"], ["x", ""], True)
    assert index.nearest(0, ["x"], skip_unknown=True) == []
    for source, skip in ((0, False), ("x", True)):
        with pytest.raises(hopsketch.UnknownNode, match="'x'"):
            index.nearest(source, [1, "x"], skip_unknown=skip)


def test_what_makes_no_sense_is_refused(tmp_path):
    index = opened(nx.path_graph(3), tmp_path / "whole")
    for wrong in (
        {"max_distance": -1},
        {"min_distance": -1},
        {"offset": -1},
        {"limit": 0},
        {"direction": "up"},
        {"budget": -1},
    ):
        with pytest.raises(hopsketch.InvalidRequest, match=next(iter(wrong))):
            index.within(0, **{"max_distance": 1} | wrong)
    with pytest.raises(hopsketch.InvalidRequest, match="limit"):
        index.paths(0, 1, limit=0)
    bare = opened(nx.path_graph(3), tmp_path / "bare", graph=False)
    for ask in (
        lambda: bare.paths(0, 1),
        lambda: bare.within(0, 1),
        lambda: bare.batch([0], [1], paths=True),
    ):
        with pytest.raises(hopsketch.NotBuilt, match="--no-graph"):
            ask()


@pytest.mark.parametrize(("strategy", "directed"), [("auto", False), (2, True), ("landmarks", False)])
def test_paths_that_tie_before_rounding_are_all_counted(strategy, directed, tmp_path):
    graph, random = nx.gnm_random_graph(120, 500, seed=1, directed=directed), np.random.default_rng(0)
    for edge in graph.edges:
        graph.edges[edge]["weight"] = 420 // int(random.integers(1, 8))
    nx.add_path(graph, ["a", *(f"step {at}" for at in range(299)), "b"], weight=140)
    graph.add_edge("a", "b", weight=42_000)  # one edge that ties with 300
    build_with(
        strategy,
        [(*edge, units / 420) for *edge, units in graph.edges(data="weight")],
        tmp_path,
        weight=3,
        directed=directed,
    )
    index = hopsketch.open(tmp_path)
    assert index.info()["rounded"]
    for source, target in [("a", "b"), *random.integers(120, size=(300, 2)).tolist()]:
        found = index.paths(source, target)
        every = (
            nx.all_shortest_paths(graph, source, target, "weight")
            if nx.has_path(graph, source, target)
            else []
        )
        assert sorted(found.paths) == sorted(list(map(str, path)) for path in every)
        assert found.count == len(found.paths)


def test_rounding_makes_no_ties_of_its_own(tmp_path):
    def count(*more):
        edges = [("s", "t", 2 / 3), ("s", "m", 1 / 3), ("m", "t", 1 / 3 + 1e-7), *more]
        return opened(edges, tmp_path, weight=3).paths("s", "t").count

    assert count() == 1
    assert count(("x", "y", 1e9)) is None, "six decimals are too few to tell"
