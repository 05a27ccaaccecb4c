"""`nearest`, `nearest_many` and `within` with tags, by each of their methods, against NetworkX."""

import contextlib
import pickle
from collections import Counter
from itertools import product
from unittest import mock

import networkx as nx
import numpy as np
import pytest

import hopsketch
from hopsketch.query import costs
from hopsketch.query import nearest as searches
from hopsketch.query.costs import Costs
from hopsketch.query.search import outward
from hopsketch.questions import closest, nearest_many
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build
from support.changing import Mirror
from support.shapes import SHAPES, WEIGHTS, Case
from support.strategies import FORCED, build_with
from support.tags import check_nearest, check_tags, members_of, random_tags
from support.tags import closest as reference

KINDS = list(product([False, True], ["hops", "zeros", "decimals"], [0, 3, "auto", *FORCED]))
DEAR = 10**15


@contextlib.contextmanager
def forcing(method):
    """Make one method the cheapest. Gives how often each has been called with any node to work on."""
    calls = Counter()

    def counted(name, function):
        return lambda *arguments: (
            calls.update([name] * bool(arguments[1 if name == "inward" else 2].any())) or function(*arguments)
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Costs, "ranking", lambda *_: 0 if method == "ranking" else DEAR)
        patch.setattr(Costs, "inward", lambda *_: 0 if method == "inward" else DEAR)
        patch.setattr(costs, "fewest_for_a_search", lambda *_: 0)
        patch.setattr(searches, "FIRST_ROOM", 2)
        patch.setattr(nearest_many, "inward", counted("inward", searches.inward))
        patch.setattr(closest, "rank_listed", counted("ranking", closest.rank_listed))
        yield calls


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_every_method_gives_the_same_nodes_in_the_same_order(tmp_path, seed):
    random, (directed, weights, strategy) = np.random.default_rng(seed), KINDS[seed]
    case = Case.make(list(SHAPES)[2 + seed % (len(SHAPES) - 2)], directed, weights, seed)
    pairs, graph = random_tags(case.names, random), Mirror(case, WEIGHTS[weights]).graph
    build_with(strategy, case.edge_list, tmp_path, tags=sorted(pairs), shards=1 + seed % 2, threads=1)
    with hopsketch.open(tmp_path, verify=True) as index:
        check_tags(index, pairs)
        for method in ("outward", "ranking", "inward"):
            with forcing(method) as calls:
                check_nearest(index, graph, pairs, random, rounds=6)
            assert set(calls) <= {method}
            assert calls or method == "outward"


@pytest.fixture(scope="module", params=[False, True], ids=["undirected", "directed"])
def social(request, tmp_path_factory):
    """Large enough for a level to be settled from the members' side, and for a small budget to run out."""
    random, graph = np.random.default_rng(0), nx.relabel_nodes(nx.barabasi_albert_graph(1500, 6, seed=0), str)
    if request.param:
        graph = nx.DiGraph(edge for edge in graph.to_directed().edges if random.random() < 0.7)
    nx.set_edge_attributes(graph, 100, "weight")
    pairs, path = random_tags(graph, random), tmp_path_factory.mktemp("social")
    build(graph, path, tags=sorted(pairs), hubs=2, threads=1)
    with hopsketch.open(path) as index:
        yield index, graph, pairs


def test_pages_of_a_large_tie_neither_overlap_nor_skip(social):
    (index, graph, pairs), random = social, np.random.default_rng(1)
    assert graph.number_of_edges() > 20 * outward._SMALL_LEVEL
    for source, tags, direction in product(
        index.sample(4, seed=0), [["most"], ["é rare", "half"]], ["out", "in"]
    ):
        closed = list(graph.edges)[:: random.integers(40, 60)]
        avoided = {"avoid": ["0", "3"], "avoid_edges": closed, "direction": direction, "limit": 7}
        view, members = nx.restricted_view(graph, ["0", "3"], closed), members_of(pairs, tags)
        for asked in ({"tags": tags}, {"candidates": members[::-1]}):
            pages = [index.nearest(source, offset=7 * page, **asked, **avoided) for page in range(9)]
            expected = reference(view, source, asked.get("candidates", members), direction)
            assert [(one.target, one.distance) for page in pages for one in page] == expected[:63]
            assert all(page.exact for page in pages)


def test_a_budget_that_runs_out_is_never_passed_off_as_proof(social):
    (index, graph, pairs), outcomes = social, set()
    members, sources = members_of(pairs, ["name:a"]), index.sample(12, seed=1)
    truth = {source: reference(graph, source, members) for source in sources}
    for budget in (0, 10, 100, 1000, 10_000, 10**6):
        for source in sources:
            found = index.nearest(source, tags="name:a", limit=4, total_budget=budget)
            assert not found.exact or [one.target for one in found] == [node for node, _ in truth[source][:4]]
            lengths = dict(truth[source])
            assert all(one.lower <= lengths.get(one.target, np.inf) <= (one.upper or np.inf) for one in found)
            near = index.within(source, 3, tags=["name:a"], budget=budget)
            assert all(lengths[node] == distance for node, distance in near)
            assert near.distances.tolist() == [distance for _, distance in truth[source][: len(near)]]
            assert near.truncated or len(near) == sum(distance <= 3 for distance in lengths.values())
            outcomes |= {("nearest", found.exact), ("within", near.truncated)}
        many = index.nearest_many(sources, tags=["name:a"], limit=4, total_budget=budget)
        answered = sources if many.exact else dict.fromkeys(many.source)
        assert list(many) == [(source, *row) for source in answered for row in truth[source][:4]]
        outcomes.add(("many", many.exact))
    assert len(outcomes) == 6


def test_the_method_follows_the_sizes(social, monkeypatch):
    index, calls = social[0], []
    for module, name in ((closest, "rank_listed"), (nearest_many, "inward")):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, f=function: calls.append(f.__name__) or f(*given))
    index.nearest("7", tags=["half"])
    index.nearest_many(["7", "8"], tags=["half"], limit=3)
    assert calls == []
    index.nearest_many(None, ["7", "8"])
    assert calls == ["inward"]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Its weights are rounded."""
    edges = [("home", "9", 1 / 3), ("home", "10", 1 / 3), ("9", "far", 2 / 3), ("island", "rock", 1 / 7)]
    tags = [(node, "cafe") for node in ("9", "10", "far", "island")] + [("far", "open"), ("far", "open")]
    build(edges, path := tmp_path_factory.mktemp("town"), weight=3, tags=tags)
    return path


def test_a_rounded_distance_at_the_limit_counts_as_within(town):
    with hopsketch.open(town) as index:
        assert index.info()["rounded"]
        found = index.nearest("home", tags=["cafe"], max_distance=1)
        assert [(one.target, one.within) for one in found] == [("10", True), ("9", True), ("far", True)]
        assert index.within("home", 1, tags=["cafe"]).nodes == ["10", "9", "far"]
        assert index.nearest_many(["home"], tags=["open"], max_distance=1).target == ["far"]


def test_an_unknown_tag_gives_nothing_and_says_so(town):
    with hopsketch.open(town) as index:
        tags = ["cafe", "Cafe", "\ud800"]
        for found in (
            index.nearest("home", tags=tags),
            index.nearest("home", ["9"], tags=tags),
            index.within("home", 5, tags=tags),
            index.nearest_many(tags=tags),
        ):
            assert (len(found), pickle.loads(pickle.dumps(found)).unknown_tags) == (0, tags[1:])
        with pytest.raises(hopsketch.UnknownNode):
            index.nearest("nobody", tags=["Cafe"])
        with pytest.raises(hopsketch.UnknownNode):
            index.tags(node="nobody")


def test_many_come_as_columns_and_as_tables(town):
    with hopsketch.open(town) as index:
        many = index.nearest_many(["far", "rock", "who", "far"], [10, 9, "what"], limit=5)
    assert (many.source, many.target, many.unknown) == (["far", "far"], ["9", "10"], ["who", "what"])
    assert many.distance == pytest.approx([2 / 3, 4 / 3])
    frame, columns = (
        many.to_pandas(),
        {"source": many.source, "target": many.target, "distance": [*many.distance]},
    )
    assert frame.to_dict("list") == many.to_arrow().to_pydict() == columns
    assert (frame.attrs["exact"], frame.attrs["unknown"]) == (True, ["who", "what"])
    assert "2 rows" in repr(many)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({}, "give candidates, or at least one tag"),
        ({"tags": []}, "give candidates, or at least one tag"),
        ({"tags": range(65)}, "at most 64 tags"),
        ({"tags": ["cafe"], "limit": 0}, "limit must be"),
        ({"tags": ["cafe"], "direction": "up"}, "direction must be"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(town, options, fault):
    with hopsketch.open(town) as index:
        for ask, source in ((index.nearest, "home"), (index.nearest_many, ["home"])):
            with pytest.raises(hopsketch.InvalidRequest, match=fault):
                ask(source, **options)


def test_damaged_tags_are_found_and_crash_nothing(tmp_path):
    random, edges = np.random.default_rng(0), [(node, (node * 7 + 1) % 300) for node in range(300)]
    build(edges, tmp_path, tags=sorted(random_tags([*map(str, range(300))], random) | {("1", "half")}))
    paths = sorted((tmp_path / read_manifest(tmp_path).folder).glob("tags.*"))
    assert len(paths) == 8
    for path in paths:
        path.chmod(0o644)
        whole = path.read_bytes()
        path.write_bytes(random.bytes(len(whole)))
        with pytest.raises(hopsketch.BadIndex, match=f"{path.name} is damaged"):
            hopsketch.open(tmp_path, verify=True)
        with hopsketch.open(tmp_path) as index:
            for method, (ask, *arguments) in product(
                ("outward", "ranking", "inward"), ((index.nearest, 1), (index.nearest_many, [1, 2]))
            ):
                with forcing(method), contextlib.suppress(hopsketch.BadIndex):
                    ask(*arguments, tags=["most", "half"])
            for node in (None, 1):
                with contextlib.suppress(hopsketch.BadIndex):
                    index.tags(node=node)
        path.write_bytes(whole)


def test_a_tenth_of_the_nodes_share_one_inward_search_as_all_of_them_do(tmp_path, monkeypatch):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(60, 60))
    index = hopsketch.open(
        build([(*edge, 1 + sum(edge) % 9) for edge in grid.edges], tmp_path, weight=3).path
    )
    monkeypatch.setattr(nearest_many, "_FEW_SLOTS", 0)  # as in a large graph
    monkeypatch.setattr(nearest_many, "inward", inward := mock.Mock(wraps=nearest_many.inward))
    assert len(index.nearest_many(range(0, 3600, 10), range(5, 3600, 90), limit=4)) == 4 * 360
    assert inward.call_count == 1
