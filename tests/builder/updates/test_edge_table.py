"""Edges that are kept apart, against NetworkX's multigraphs, through updates, streams and rebuilds."""

import json
import math
import random

import networkx as nx
import pandas as pd
import pytest

import hopsketch
from hopsketch_builder import build, update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates.follow import follow
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Updater
from support.multigraphs import check_all_pairs, random_edge, random_multigraph, rows_of

KEPT = {"keep": ["name", "lanes"], "edge_id": "road"}
WEIGHTS = {"whole": [1, 2, 3, 7], "zeros": [0, 0, 1, 1.5], "rounded": [1 / 3, 1 / 7, 2 / 3], "hops": [1]}


def stream(path, save, *lines):
    with (
        save("".join(json.dumps(line) + "\n" for line in lines), "lines").open() as file,
        Updater(path, Resources(None, None), SILENT, is_stream=True) as updater,
    ):
        list(follow(updater, file.fileno()))


def step(path, source, target, *fields):
    [edges] = hopsketch.open(path, verify=True).path(source, target, edges=True).edges
    return [tuple((edge | edge["data"])[field] for field in fields) for edge in edges]


def random_lines(draw, graph, weights, count):
    """Edits for a stream, which are made to `graph` too."""
    for _ in range(count):
        luck, rows = draw.random(), rows_of(graph)
        luck, old = luck if len(rows) > 15 else 1, draw.choice(rows)
        ends = {"source": old["source"], "target": old["target"]}
        if luck < 0.3:
            graph.remove_edge(*ends.values(), old["road"])
            yield {"op": "remove", "id": old["road"]} | draw.choice([ends, {}])
        elif luck < 0.35:
            graph.remove_edges_from([tuple(ends.values())] * graph.number_of_edges(*ends.values()))
            yield {"op": "remove"} | ends
        elif luck < 0.38:
            graph.remove_edges_from(
                [(row["source"], row["target"]) for row in rows if old["source"] in row.values()]
            )
            yield {"op": "remove_node", "node": old["source"]}
        elif luck < 0.55:  # its columns stay
            graph.edges[*ends.values(), old["road"]]["km"] = weight = draw.choice(weights)
            yield {"op": "add", "id": old["road"], "weight": weight} | ends
        else:
            if luck > 0.65:
                ends = dict(zip(ends, map(str, draw.sample(range(11), 2)), strict=True))
            key, data = (
                old["road"] if luck <= 0.65 else f"n{draw.getrandbits(40)}",
                random_edge(draw, weights),
            )
            graph.add_edge(*ends.values(), key, tail=ends["source"], **data)
            yield {"op": "add", "id": key, "weight": data["km"], "data": data} | ends


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_edges_follow_a_multigraph_through_edits_and_rebuilds(tmp_path, save, directed, kind):
    draw, weight, path = random.Random(kind), None if kind == "hops" else "km", tmp_path / "index"
    graph = random_multigraph(len(kind), directed, WEIGHTS[kind])
    build(pd.DataFrame(rows_of(graph)), path, directed=directed, weight=weight, **KEPT)
    for turn in range(5):
        check_all_pairs(graph, hopsketch.open(path, verify=True), weight)
        stream(path, save, *random_lines(draw, graph, WEIGHTS[kind], 12))
        if turn == 2:
            update(path, forget=["3"], compact=True)
            graph.remove_node("3")
    rows = rows_of(graph)
    gone, changed = rows[::4], [row | {"name": "New", "km": WEIGHTS[kind][0]} for row in rows[1::4]]
    files = {
        name: save(pd.DataFrame(some).to_csv(), name) for name, some in (("remove", gone), ("add", changed))
    }
    done = update(path, **files)
    assert (done.removed, done.reweighted, done.added, done.missing) == (len(gone), len(changed), 0, 0)
    graph.remove_edges_from((row["source"], row["target"], row["road"]) for row in gone)
    graph.add_edges_from((row["source"], row["target"], row["road"], row) for row in changed)
    check_all_pairs(graph, hopsketch.open(path, verify=True), weight)
    assert not update(path, **files).bytes


@pytest.fixture
def roads(tmp_path, save):
    text = "road,from,to,km,oneway,name\n1,a,b,5,no,Low\n2,a,b,3,yes,66\n3,b,c,1,no,\n"
    return build(save(text), tmp_path / "index", weight="km", keep="name", edge_id="road").path


def test_a_street_closes_only_its_own_way_back(roads, save):
    assert step(roads, "b", "a", "id", "reversed") == [(1, True)]
    update(roads, add=save("road,from,to,km,oneway,name\n2,a,b,4,yes,7\n"))
    assert step(roads, "a", "b", "id", "weight", "name") == [(2, 4, "7"), (1, 5, "Low")]
    assert step(roads, "b", "a", "id") == [(1,)]
    assert update(roads, add=save("road,from,to,km,oneway\n1,a,b,5,yes\n")).removed == 1
    assert hopsketch.open(roads).distance("b", "a").distance is None


def test_an_id_alone_removes_both_ways_and_may_be_text(roads, save):
    stream(
        roads, save, {"op": "remove", "id": "3"}, {"op": "remove", "id": 2}, {"op": "remove", "id": "none"}
    )
    assert (hopsketch.open(roads).info()["edges"], step(roads, "a", "b", "id")) == (2, [(1,)])


IDS = ["3.0", "3", "12.10", "12.1", "7e3", "-0", "-7", str(2**53 - 1), str(2**53 + 1), "912345678901234567"]


def test_the_id_that_a_path_shows_names_that_edge_after_any_json_parser(tmp_path, save):
    rows = "".join(f"{its_id},a,b,{km}\n" for km, its_id in enumerate(IDS))
    path = build(
        save(f"road,from,to,km\n{rows}last,b,c,1\n".replace("last", "0")),
        tmp_path / "index",
        weight="km",
        edge_id="road",
    ).path
    shown = json.loads(json.dumps(step(path, "a", "b", "id")), parse_int=float)
    assert [its_id for (its_id,) in shown] == [*IDS[:1], 3, *IDS[2:6], -7, 2**53 - 1, *IDS[8:]]
    for left, (its_id,) in enumerate(shown, 1):
        stream(path, save, {"op": "remove", "id": its_id})
        assert hopsketch.open(path).distance("a", "b").distance == (left if left < len(IDS) else None)


def test_a_removal_with_an_empty_id_is_one_without(roads, save):
    assert update(roads, remove=save("road,from,to\n,a,b\n3,b,c\n")).removed == 3
    stream(roads, save, {"op": "remove", "source": "b", "target": "a", "id": ""})
    assert hopsketch.open(roads).info()["edges"] == 1


@pytest.mark.parametrize("is_rebuilt", [False, True])
@pytest.mark.parametrize("its_id", [{"id": 2}, {}])
def test_a_closed_edge_keeps_its_columns(roads, save, is_rebuilt, its_id):
    edge = {"op": "add", "source": "a", "target": "b"}
    stream(roads, save, edge | its_id | {"weight": "inf"})
    update(roads, compact=is_rebuilt)
    answer = hopsketch.open(roads).path("a", "b", edges=True, max_edges=1)
    assert (answer.distance, answer.edges and answer.edges.truncated) == (
        (5, False) if its_id else (None, None)
    )
    assert update(roads, add=save("road,from,to,km\n2,a,b,4\n")).added == 1
    assert step(roads, "a", "b", "id", "name") == [(2, "66"), (1, "Low")][: 1 + len(its_id)]


@pytest.mark.parametrize("is_rebuilt", [False, True])
@pytest.mark.parametrize(
    "removal",
    [
        {"op": "remove", "id": 1},
        {"op": "remove", "source": "b", "target": "a"},
        {"op": "remove_node", "node": "a"},
        {"op": "forget_node", "node": "b"},
    ],
)
def test_a_closed_edge_is_removed_like_any_other(roads, save, is_rebuilt, removal):
    edge = {"op": "add", "source": "b", "target": "a", "id": 1}
    stream(roads, save, edge | {"weight": math.inf}, {"op": "remove", "source": "a", "target": "b"})
    update(roads, compact=is_rebuilt)
    stream(roads, save, removal)
    stream(roads, save, edge | {"weight": 1})
    assert step(roads, "b", "a", "name") == [(None,)]
    update(roads, compact=True)
    assert not any(b"Low" in file.read_bytes() for file in roads.rglob("edges.*"))


def test_an_edit_without_a_weight_changes_only_values(roads, save):
    edit = {"op": "add", "source": "b", "target": "a", "id": 1, "data": {"name": "Top"}}
    stream(roads, save, edit)
    assert step(roads, "b", "a", "weight", "name", "reversed") == [(5, "Top", True)]
    with pytest.raises(hopsketch.BadInput, match="not exactly one with the ID '9'"):
        stream(roads, save, edit | {"id": 9})
    with pytest.raises(hopsketch.BadInput, match='"weight" must be'):
        stream(roads, save, edit | {"data": None, "wieght": 3})


def test_a_table_without_weights_changes_only_values(roads, save):
    values = save("road,from,to,oneway,name\n2,a,b,yes,Top\n", "values.csv")
    update(roads, add=[values, save("road,from,to,km\n3,b,c,2\n", "weights.csv")])
    assert step(roads, "a", "b", "weight", "name") == [(3, "Top"), (5, "Low")]
    assert step(roads, "b", "c", "weight") == [(2,)]
    with pytest.raises(hopsketch.BadInput, match="no column 'km'"):
        update(roads, add=save("road,from,to,kms,name\n1,a,b,4,Top\n"))
    with pytest.warns(hopsketch.InputWarning, match="ignored the column 'nmae'"):
        update(roads, add=save("road,from,to,km,nmae\n1,a,b,4,Top\n"))


def test_an_edge_that_a_build_reads_as_closed_keeps_its_columns(tmp_path, save):
    text = "road,from,to,km,name\n1,a,b,inf,Low\n2,b,c,1,High\n"
    path = build(save(text), tmp_path / "index", weight="km", keep="name", edge_id="road").path
    assert hopsketch.open(path).distance("a", "b").distance is None
    update(path, add=save("road,from,to,km\n1,a,b,4\n"))
    assert step(path, "a", "b", "name") == [("Low",)]


def test_a_removal_that_takes_another_relation_than_it_names_warns(tmp_path, save):
    facts, gone = (
        save(f"source,kind,target\na,owns,b\n{more}", name)
        for name, more in (("all", "a,runs,b\nb,owns,c\n"), ("gone", ""))
    )
    path = build(facts, tmp_path / "index", directed=True, keep="kind").path
    assert not update(path, remove=save("source,kind,target\nb,owns,c\n")).notes
    with pytest.warns(hopsketch.InputWarning, match="other values.*--edge-id"):
        assert update(path, remove=gone).removed == 2
    build(facts, path, directed=True, edge_id="kind")
    update(path, remove=gone)
    assert step(path, "a", "b", "id") == [("runs",)]


def test_decimals_round_a_heavier_edge_too(tmp_path, save):
    path = build(
        save("from,to,km,road\na,b,1,x\na,b,2.125,y\n"), tmp_path / "index", weight="km", edge_id="road"
    ).path
    update(path, decimals=0)
    stream(path, save, {"op": "remove", "id": "x"})
    assert (hopsketch.open(path).distance("a", "b").distance, step(path, "a", "b", "weight")) == (2, [(2,)])


def test_a_value_that_no_reply_could_hold_is_refused(roads, save):
    edit = {"op": "add", "source": "a", "target": "b", "id": 2}
    stream(roads, save, edit | {"data": {"name": (deep := json.loads("[" * 200 + "]" * 200))}})
    assert step(roads, "a", "b", "name")[0] == (deep,)
    with pytest.raises(hopsketch.BadInput, match="nested more than 200"):
        stream(roads, save, edit | {"data": {"name": [deep]}})


def test_a_removal_that_may_mean_one_edge_does_not_close_all(roads):
    with pytest.raises(hopsketch.BadInput, match="--edge-id none"):
        update(roads, remove=[("a", "b", 2)])
    assert update(roads, remove=[("a", "b", 9), ("a", "b", 2)], edge_id=3).missing == 1
    assert step(roads, "a", "b", "id") == [(1,)]
    with pytest.warns(hopsketch.InputWarning, match="without an ID"):
        update(roads, add=[("a", "b", 9)])
    assert update(roads, remove=[("a", "b")]).removed == 2


def test_a_heavier_edge_that_takes_over_may_need_a_rebuild(tmp_path):
    graph = nx.MultiGraph([("a", "b", {"km": 1}), ("a", "b", {"km": 1000.125}), ("b", "c", {"km": 1})])
    build(graph, tmp_path, weight="km", keep=["km"])
    assert update(tmp_path, remove=nx.MultiGraph([("a", "b", 0, {})])).rebuilt
    assert hopsketch.open(tmp_path).distance("a", "c").distance == 1001.125
    assert step(tmp_path, "b", "c", "id", "km") == [(0, 1)]


def test_without_ids_an_edit_concerns_all_parallel_edges(tmp_path):
    build([("a", "b", "rent"), ("b", "a", "refund"), ("b", "c", "fee"), ("b", "c", "tip")], tmp_path, keep=3)
    assert step(tmp_path, "a", "b", "3", "reversed") == [("rent", False), ("refund", True)]
    with pytest.warns(hopsketch.InputWarning, match="--edge-id"):
        update(tmp_path, add=[("c", "b", "loan")])
    assert step(tmp_path, "b", "c", "3", "reversed") == [("loan", True)]
    assert update(tmp_path, remove=[("a", "b")]).removed == 2


def test_what_is_forgotten_leaves_the_disk_with_the_next_rebuild(roads):
    update(roads, forget=["a"])
    update(roads, add=[("a", "b", {"km": 1, "road": 1})])
    assert step(roads, "a", "b", "id", "name") == [(1, None)]
    update(roads, compact=True)
    assert not any(b"Low" in file.read_bytes() for file in roads.rglob("edges.*"))


def test_only_a_build_chooses_what_is_kept(roads, tmp_path, save):
    with pytest.raises(hopsketch.InvalidRequest, match="only a build"):
        update(roads, add=[("a", "b", 1)], keep="other")
    build([("a", "b")], plain := tmp_path / "plain")
    with pytest.raises(hopsketch.InvalidRequest, match="only a build"):
        update(plain, add=[("a", "b", 1)], edge_id=3)
    stream(plain, save, {"op": "remove", "source": "a", "target": "b", "id": "event 7", "data": 5})
    assert not hopsketch.open(plain).info()["edges"]
    assert not list(plain.rglob("edges.*"))
