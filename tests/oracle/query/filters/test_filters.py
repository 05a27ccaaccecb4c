"""Filters on an `Index`, against NetworkX on the filtered graph. tests/conformance has the other askers."""

import contextlib
import pickle
import random
from itertools import product
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hopsketch
from hopsketch.query import costs
from hopsketch.query.filters import cache, edges
from hopsketch.questions import rows
from hopsketch.storage.store import open_store
from hopsketch_builder import build, update
from hopsketch_builder.graph.generate import generate
from support.conformance import FILTERS, multigraph
from support.layers import arrays_in, overwrite
from support.questions import Ask, options_of
from support.strategies import build_with

SEARCHES = "distance", "path", "paths", "within", "batch", "matrix", "nearest", "nearest_many"
KINDS = [  # directed or not, the lightest edges' weights in eighths, a strategy, and edited or not
    (False, [8], 2, True),
    (True, [8], "peeled", True),
    (True, [8], "landmarks", False),
    (False, [8, 16, 24], "peeled", True),
    (True, [8, 16, 24], 2, True),
    (False, [0, 0, 8], 1, False),
    (True, [0, 8, 16], "hubs-and-landmarks", True),
]


class LocalAsk(Ask):
    def __call__(self, *arguments):
        return getattr(self.asker, self.question)(*arguments, **self.options)

    def sizes(self, *small, large):
        return (*small, large) if large is None else small


@pytest.fixture(scope="module", params=KINDS, ids=str)
def published(request, tmp_path_factory):
    *kind, edits = request.param
    reference = multigraph(*kind, edits=edits)(folder := tmp_path_factory.mktemp("filters"), lambda: None)
    return SimpleNamespace(reference=reference, askers={"Index": hopsketch.open(folder)})


@pytest.mark.parametrize("question", SEARCHES)
def test_any_mix_of_filters_gives_the_answers_of_the_filtered_graph(published, question):
    values, chance = options_of(question, published.reference), random.Random(question)
    others = sorted(values.keys() - {*FILTERS, "direction", "min_version"})
    for _ in range(12):
        names = chance.sample([*FILTERS, "direction"], chance.randint(1, 3)) + chance.sample(others, 2)
        LocalAsk(published, "Index", question, {name: chance.choice(values[name]) for name in names}).check()


def opened(folder, text, **options):
    """Of a table whose lines are the words of `text`."""
    (folder / "edges.csv").write_text("\n".join(text.split()))
    return hopsketch.open(build(folder / "edges.csv", folder / "index", **options).path)


def test_filters_on_nodes_spare_the_ends_of_a_path(tmp_path):
    index = opened(
        tmp_path, "source,target a,hub hub,b hub,c a,x x,y y,b", tags=[("hub", "big"), ("x", "s"), ("y", "s")]
    )
    for options in ({"max_degree": 2}, {"avoid_tags": "big"}, {"through_tags": ["s"]}):
        assert index.path("a", "b", **options).path == ["a", "x", "y", "b"]
        assert index.batch(["a", "hub", "a"], ["hub", "c", "c"], **options).distance.tolist() == [
            1,
            1,
            np.inf,
        ]
        assert dict(index.within("a", 2, **options)) == {"a": 0, "hub": 1, "x": 1, "y": 2}


def test_a_member_that_others_beat_at_its_own_node_still_reaches_its_neighbours(tmp_path, monkeypatch):
    """The first is 0 from the second, but cannot pass through it."""
    monkeypatch.setattr(costs.Costs, "inward", lambda *_: 0)
    index = opened(
        tmp_path, "source,target,w first,second,0 second,far,1", weight="w", tags=[("second", "stop")]
    )
    assert list(index.nearest_many(["far"], ["first", "second"], avoid_tags="stop")) == [("far", "second", 1)]


def test_a_heavier_parallel_edge_keeps_its_decimals(tmp_path):
    table = "source,target,km,id,kind a,b,1,e1,rail a,b,2.125,e2,road a,b,70000.5,e3,sea b,c,3,e4,road"
    index = opened(tmp_path, table, weight="km", edge_id="id", keep="kind")
    assert index.info()["decimals"] == 0
    assert index.distance("a", "c", where={"kind": "road"}).distance == 5.125
    assert index.distance("a", "c", avoid_edge_ids=["e1", "e2"], max_distance=70003.5).within
    assert index.within("a", 2.1, where=["kind!=rail"]).nodes == ["a"]
    found = index.path("c", "a", where={"weight": {"gt": 2}}, edges=True)
    assert [[edge["id"] for edge in step] for step in found.edges] == [["e4"], ["e2", "e3"]]


def test_a_parallel_edge_too_heavy_to_add_up_is_refused_only_where_it_is_needed(tmp_path):
    index = opened(tmp_path, "source,target,km,id a,b,1,e1 a,b,2,e2 a,b,1e19,e3", weight="km", edge_id="id")
    assert index.distance("a", "b", avoid_edge_ids=["e1"]).distance == 2
    with pytest.raises(hopsketch.NotBuilt, match=r"one weighs 1e\+19"):
        index.distance("a", "b", avoid_edge_ids=["e1", "e2"])


def test_a_closed_edge_passes_no_filter(tmp_path):
    table = "source,target,km,id,kind a,b,1,e1,rail a,b,2,e2,road b,c,1,e3,road a,c,9,e4,road"
    opened(tmp_path, table, weight="km", edge_id="id", keep="kind")
    closing = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "km": np.inf, "id": ["e2", "e3"]})
    for options in ({"add": closing}, {"compact": True}):
        update(tmp_path / "index", **options)
        index = hopsketch.open(tmp_path / "index")
        assert index.matrix(["a"], ["b", "c"], where={"kind": "road"}).distance.tolist() == [[np.inf, 9]]
        assert index.distance("a", "b", avoid_edge_ids=["e1"]).reachable is False


def test_an_edge_id_is_text_however_it_was_stored(tmp_path):
    index = opened(tmp_path, 'source,target,id a,b,7 b,c,12.10 c,d,"x""y" d,e,7', edge_id="id")
    for ids, reached in (
        ([7], "b c d"),
        (["12.10"], "a b"),
        (["12.1", "null"], "a b c d e"),
        (['x"y'], "a b c"),
    ):
        assert sorted(index.within("b", 9, avoid_edge_ids=ids).nodes) == reached.split()


def test_a_typo_cannot_pass_for_no_path(tmp_path):
    index = opened(tmp_path, "source,target,kind a,b,owns b,c,5", keep="kind", tags=[("b", "bank")])
    options = {"where": ["kind=Owns", "kind=5"], "through_tags": ["Bank", "bank"], "avoid_tags": ["x"]}
    for question, *arguments in [
        *product(("distance", "path", "paths"), "a", "c"),
        *product(("batch", "matrix", "nearest_many"), [["a"]], [["c"]]),
        ("within", "a", 2),
        ("nearest", "a", ["c"]),
    ]:
        found = pickle.loads(pickle.dumps(getattr(index, question)(*arguments, **options)))
        assert (found.unknown_tags, found.unknown_values) == (["x", "Bank"], ["Owns"])
    with pytest.raises(hopsketch.InvalidRequest, match=r"'knd'\. It has 'weight', 'kind'"):
        index.distance("a", "c", where={"knd": "owns"})
    with pytest.raises(hopsketch.NotBuilt, match="--edge-id"):
        index.distance("a", "c", avoid_edge_ids=["e1"])


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"where": {"weight": list(range(10_001))}}, "at most 10,000 values"),
        ({"where": ["weight>1"] * 64}, "at most 64 columns and comparisons"),
        ({"where": {"weight": "x" * 2**20}}, "bytes of JSON"),
        ({"avoid_tags": range(65)}, "at most 64 tags"),
        ({"max_degree": -1}, "max_degree"),
    ],
)
def test_a_filter_has_limits(tmp_path, options, fault):
    with pytest.raises(hopsketch.InvalidRequest, match=fault):
        opened(tmp_path, "source,target a,b").distance("a", "b", **options)


def test_an_index_without_its_graph_can_only_swap_the_ends(tmp_path):
    index = opened(tmp_path, "source,target a,b b,c", directed=True, graph=False)
    assert index.distance("c", "a", direction="in").distance == 2
    for options in ({"direction": "both"}, {"max_degree": 1}, {"where": {"weight": 1}}, {"avoid_tags": "t"}):
        with pytest.raises(hopsketch.NotBuilt, match="--no-graph"):
            index.distance("c", "a", **options)


def test_rejected_arcs_count_against_the_budget(tmp_path):
    star = [(hub, leaf, 1) for hub in "st" for leaf in range(500)]
    build([*star, ("s", "m", 2), ("m", "t", 2)], tmp_path, weight=3, hubs=0)
    index = hopsketch.open(tmp_path)
    for budget, is_exact in ((400, False), (4000, True)):
        found = index.distance("s", "t", where={"weight": 2}, budget=budget)
        assert (found.exact, found.lower <= 4 <= (found.upper or np.inf)) == (is_exact, True)


def test_a_long_list_is_read_as_far_as_the_budget_goes(tmp_path):
    build(nx.star_graph(5000), tmp_path)
    found = hopsketch.open(tmp_path).within(0, 1, avoid=range(1, 5000, 2), limit=10, budget=100)
    assert (len(found), found.truncated, {int(node) % 2 for node in found.nodes}) == (10, True, {0})


def test_a_filter_is_compiled_once_and_its_pass_over_the_build_outlasts_edits(tmp_path, monkeypatch):
    passes, built_edges = [], edges.built_edges
    monkeypatch.setattr(edges, "built_edges", lambda *given: passes.append(1) or built_edges(*given))
    table = pd.DataFrame({"source": range(99), "target": range(1, 100), "kind": "x"})
    build(table, tmp_path, keep="kind")
    index = hopsketch.Index(store := open_store(tmp_path))
    assert [index.distance(0, 99, where={"kind": "x"}, avoid=[end]).distance for end in (5, "?")] == [
        None,
        99,
    ]
    update(tmp_path, add=pd.DataFrame({"source": [0, 3], "target": [50, 99], "kind": ["x", "y"]}))
    assert (
        hopsketch.Index(open_store(tmp_path, previous=store)).distance(0, 99, where={"kind": "x"}).distance
        == 50
    )
    assert len(passes) == 1


def test_the_kept_filters_stay_within_their_bytes():
    kept = cache.FilterCache()
    for key in range(5):
        kept.get_or_make(key, lambda: SimpleNamespace(size=cache.MOST_BYTES // 4))
        kept.get(0)
    assert [key for key in range(5) if kept.get(key)] == [0, 3, 4]
    kept.get_or_make("huge", lambda: SimpleNamespace(size=2 * cache.MOST_BYTES))
    assert [key for key in ("huge", 0, 4) if kept.get(key)] == ["huge"]


def test_a_filtered_row_costs_little_more_than_one_search(tmp_path, monkeypatch):
    """The filter misleads the guide, so that each pair alone would scan most of the mesh."""
    mesh = generate("grid", 10_000, max_weight=9)
    build_with("landmarks", mesh, tmp_path)
    index, whole, one_search = hopsketch.open(tmp_path), [], rows._by_one_search
    monkeypatch.setattr(rows, "_by_one_search", lambda *given: whole.append(1) or one_search(*given))
    options = {"where": {"weight": {"gte": 4}}, "total_budget": 3 * 2 * 2 * len(mesh.sources)}
    found = index.matrix([5, 250, 777], range(9000, 9020), **options)
    assert found.exact.all()
    assert len(whole) == np.isfinite(found.distance).any(axis=1).sum() == 2, "the third source is cut off"
    assert index.matrix([5, 250], [6, 7, 251], avoid=[9000]).exact.all()
    assert len(whole) == 2, "near pairs are quicker one by one"


def test_damage_under_a_filter_crashes_nothing(tmp_path):
    multigraph(True, [8, 16], 2, edits=True)(tmp_path, lambda: None)
    chance, ids = np.random.default_rng(0), hopsketch.open(tmp_path).sample(12, seed=0)
    options = {
        "where": {"lanes": {"lt": 2.5}},
        "avoid_edge_ids": ["e3"],
        "max_degree": 6,
        "direction": "both",
    }
    for name, path, span in list(arrays_in(tmp_path)):
        if not name.startswith(("edges.", "edited.", "forward.", "backward.")):
            continue
        whole = path.read_bytes()
        for share in (0.02, 1):
            noise = np.frombuffer(chance.bytes(len(span)), np.uint8) * (chance.random(len(span)) < share)
            overwrite(path, span.start, np.frombuffer(whole, np.uint8, len(span), span.start) ^ noise)
            with (
                contextlib.suppress(hopsketch.BadIndex, hopsketch.NotBuilt),
                hopsketch.open(tmp_path) as index,
            ):
                index.matrix(ids, ids, **options), index.batch(ids, ids[::-1], edges=True, **options)
        path.write_bytes(whole)
