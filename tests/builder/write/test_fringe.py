"""Records that are worked out from the neighbours', against those from searches of the whole graph."""

import contextlib
from itertools import product

import lmdb
import networkx as nx
import numpy as np
import pytest

import hopsketch
from hopsketch_builder import build, update
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.fringe import find_fringe
from hopsketch_builder.graph.generate import generate
from hopsketch_builder.hubs.order import HubOrder
from hopsketch_builder.strategy import choice
from support.invariants import Stored, check_invariants
from support.shapes import WEIGHTS, Case
from support.strategies import FORCED, build_with, on_disk, setting_apart_any_fringe


def graph_of(case):
    graph = nx.DiGraph()
    graph.add_nodes_from(case.names)
    for tail, head in np.argwhere(np.isfinite(case.arcs)):
        graph.add_edge(case.names[tail], case.names[head], weight=int(case.arcs[tail, head]))
    return graph


def check_distances(case, folder):
    with hopsketch.open(folder, verify=True) as index:
        found = index.matrix(case.names, case.names)
        assert np.array_equal(found.upper, case.truth)
        assert np.array_equal(found.lower, case.truth)
        bounds = index.batch(*case.all_pairs, budget=0)
        assert (bounds.lower <= case.truth.ravel()).all()
        assert (case.truth.ravel() <= bounds.upper).all()
        return index.info()


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("strategy", [0, 3, "auto", *FORCED, "on disk"])
def test_distances_are_scipys_and_sketches_are_those_of_the_whole_graph(tmp_path, strategy, weights):
    case = Case.make("fringed", True, weights, seed=len(str(strategy)))
    build(case.edge_list, tmp_path / "whole", hubs=0, repetitions=2)
    with setting_apart_any_fringe(), on_disk() if strategy == "on disk" else contextlib.nullcontext():
        assert find_fringe(case.edge_list).sum() > 30
        hubs = 5 if strategy == "on disk" else strategy
        build_with(hubs, case.edge_list, tmp_path / "apart", repetitions=2, shards=2)
    info = check_distances(case, tmp_path / "apart")
    assert info["hubs"] == info["nodes"] or strategy not in ("auto", "peeled")
    whole, apart = (Stored(tmp_path / name).records for name in ("whole", "apart"))
    assert all(apart[name].sketches == whole[name].sketches for name in case.names)
    check_invariants(tmp_path / "apart", graph_of(case), graph_of(case))


@pytest.mark.parametrize("weights", ["hops", "zeros", "integers"])
@pytest.mark.parametrize("hubs", [4, "auto"])
def test_labels_are_those_that_the_same_hubs_give_the_whole_graph(tmp_path, monkeypatch, weights, hubs):
    case = Case.make("fringed", True, weights)
    monkeypatch.setattr(choice, "LARGEST_CORE", {True: -1, False: -1})
    with setting_apart_any_fringe():
        build(case.edge_list, tmp_path / "apart", hubs=hubs)
    apart = Stored(tmp_path / "apart")
    count, make = apart.manifest["hubs"], choice.Strategy._labelling

    def with_the_same_hubs(strategy, *given):
        names = strategy.graph.names.to_pylist()
        order = np.array([names.index(apart.names[rank]) for rank in range(len(names))], np.int32)
        monkeypatch.setattr(HubOrder, "next_hubs", lambda _, __, ___, is_hub, ____: order[is_hub.sum() :])
        return make(strategy, *given)

    monkeypatch.setattr(choice.Strategy, "_labelling", with_the_same_hubs)
    build(case.edge_list, tmp_path / "whole", hubs=1000)
    for name, record in Stored(tmp_path / "whole").records.items():
        first = [{hub: length for hub, length in side.items() if hub < count} for side in record.labels]
        assert apart.records[name].labels == first


def test_where_no_node_lies_inside_a_path_any_may_be_a_seed(tmp_path):
    case = Case.make("star", True)
    build(case.edge_list, tmp_path / "whole")
    with setting_apart_any_fringe():
        build(case.edge_list, tmp_path / "apart")
    check_distances(case, tmp_path / "apart")
    whole, apart = (hopsketch.open(tmp_path / name) for name in ("whole", "apart"))
    for pair in product(case.names, repeat=2):
        assert apart.bounds(*pair, method="sketch") == whole.bounds(*pair, method="sketch")


@pytest.mark.parametrize("hubs", [3, "auto"])
def test_edits_give_the_fringe_edges_out_and_in(tmp_path, hubs):
    case = Case.make("fringed", True)
    graph, added = graph_of(case), np.array([[40, 3], [41, 42], [7, 65], [43, 66], [76, 0], [1, 75]])
    edited = Case(case.names, np.concatenate([case.edges, added]), True)
    edges = [(case.names[tail], case.names[head]) for tail, head in added]
    with setting_apart_any_fringe():
        build(case.edge_list, tmp_path, hubs=hubs)
        assert not update(tmp_path, add=edges).rebuilt
        check_distances(edited, tmp_path)
        check_invariants(tmp_path, graph_of(edited), graph_of(edited))
        assert not update(tmp_path, remove=edges).rebuilt
        check_distances(case, tmp_path)
        check_invariants(tmp_path, graph, graph_of(edited))
        update(tmp_path, add=edges, compact=True)
        check_distances(edited, tmp_path)


def test_a_blank_side_takes_no_bytes(tmp_path):
    build([("a", "b"), ("b", "c")], tmp_path, directed=True, hubs=0)
    (path,) = tmp_path.glob("*/*.mdb")
    with lmdb.open(str(path), subdir=False, lock=False, readonly=True) as file, file.begin() as reading:
        assert [len(value) for _, value in reading.cursor()] == [16 + 10, 16 + 2 * 10, 16 + 10]


def test_only_a_long_fringe_of_a_directed_graph_is_set_apart():
    crawl = generate("crawl", 70_000)
    assert find_fringe(crawl).mean() == pytest.approx(0.84, abs=0.01)
    assert np.array_equal(find_fringe(Graph.of(crawl)), find_fringe(crawl))
    assert find_fringe(generate("crawl", 5000)) is None
    assert find_fringe(generate("power-law", 70_000, 300_000, directed=True)) is None
    assert find_fringe(generate("power-law", 70_000, 70_000)) is None


def test_a_long_fringe_gets_shorter_labels(tmp_path, monkeypatch):
    crawl, entries = generate("crawl", 70_000), []
    for least in (choice.LONG_FRINGE, 50_000):
        monkeypatch.setattr(choice, "LONG_FRINGE", least)
        assert build(crawl, tmp_path).proved == 1
        entries.append(hopsketch.open(tmp_path).info()["label_entries"])
    assert entries[0] > 1.5 * choice.LONG_FRINGE_STOP > entries[1]
