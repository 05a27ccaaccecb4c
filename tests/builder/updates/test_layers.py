"""What a publish writes, how layers merge, and what two versions of an index share."""

import threading
from unittest import mock

import networkx as nx
import numpy as np
import pytest

import hopsketch
from hopsketch.query.filters import nodes
from hopsketch.storage.manifest import read_manifest
from hopsketch.storage.store import open_store
from hopsketch_builder import build, update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates.patch import merging
from hopsketch_builder.updates.read.edits import ADD
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Updater
from support.changing import Mirror, as_edit
from support.invariants import check_invariants
from support.layers import overwrite
from support.shapes import WEIGHTS, Case


def layers_of(index):
    return read_manifest(index).patch.layers


def send(updater, lines):
    with updater.locked(0):
        updater.apply([as_edit(*line) for line in lines])
    updater.poll_rebuild()


@pytest.fixture
def star(tmp_path):
    """Its one layer is too large for an edit to absorb."""
    build(nx.star_graph(20_000), tmp_path)
    update(tmp_path, add=[(at + 1, f"old{at}") for at in range(600)])
    return tmp_path


@pytest.fixture
def held_merges(monkeypatch):
    """A merge behind a stream waits until this is set."""
    go, merged = threading.Event(), merging._merged
    monkeypatch.setattr(merging, "_merged", lambda *given: go.wait(20) and merged(*given))
    monkeypatch.setattr(merging, "SMALL_BYTES", 0)
    yield go
    go.set()


def test_a_small_edit_writes_only_what_it_changes(star):
    (first,) = layers_of(star)
    done = update(star, add=[("old7", "new")], remove=[(9, "old8")])
    assert done.bytes < 3000 < merging.SMALL_BYTES < layers_of(star)[first].bytes
    index = hopsketch.open(star, verify=True)
    assert [index.distance(0, node).distance for node in ("old7", "old8", "new")] == [2, None, 3]
    assert len(set(index.sample(30_000))) == len(index.sample(30_000)) == 20_602


def test_a_later_version_opens_and_verifies_only_its_new_layer(star):
    earlier = open_store(star, verify=True)
    update(star, add=[("old7", "new")])
    old, new = (star / name for name in layers_of(star))
    overwrite(old, 0, b"x")
    assert open_store(star, verify=True, previous=earlier).layers[0] is earlier.layers[0]
    overwrite(new, 0, b"x")
    with pytest.raises(hopsketch.BadIndex, match=new.name):
        open_store(star, verify=True, previous=earlier)


def test_a_thread_keeps_its_scratch_memory_until_the_graph_outgrows_it(star):
    indexes = [hopsketch.Index(open_store(star))]
    for count in (1, 1000):
        update(star, add=[(f"old{at % 600}", f"new{count}-{at}") for at in range(count)], remove=[(0, 5)])
        indexes.append(hopsketch.Index(open_store(star, previous=indexes[0]._opened.store)))
    assert [len(index.within(0, 3, limit=30_000)) for index in indexes] == [20_601, 20_600, 21_598]
    first, second, third = (index._opened.engine.searcher().workspace for index in indexes)
    assert first is second is not third


def test_versions_that_share_a_build_each_filter_by_their_own_tags_and_degrees(tmp_path, monkeypatch):
    graph, tagged, stores, truths = nx.cycle_graph(list("abcdefgh")), {"b"}, [], []
    build(graph, tmp_path, tags=[("b", "t")])
    monkeypatch.setattr(merging, "SMALL_BYTES", 0)
    monkeypatch.setattr(merging, "RATIO", 0)
    fans = [("c", f"new{at}") for at in range(90)]
    for edits in (
        {},
        {"add": fans},
        {"add_tags": [("g", "t")]},
        {"remove": fans},
        {"remove_tags": [("b", "t")]},
    ):
        update(tmp_path, **edits)
        graph.update(edges=edits.get("add", ()))
        graph.remove_edges_from(edits.get("remove", ()))
        tagged ^= {node for name in ("add_tags", "remove_tags") for node, _ in edits.get(name, ())}
        stores.append(open_store(tmp_path, previous=stores[-1] if stores else None))
        barred = tagged, set(graph) - tagged, {node for node, degree in graph.degree if degree > 2}
        ways = [
            nx.DiGraph(edge for edge in graph.to_directed().edges if edge[0] not in some - {"a"})
            for some in barred
        ]
        truths.append([nx.shortest_path_length(way, "a") for way in ways])
    monkeypatch.setattr(nodes, "_tagged", spy := mock.Mock(wraps=nodes._tagged))
    for at in (1, 0, 4, 2, 3):
        index, filters = (
            hopsketch.Index(stores[at]),
            ({"avoid_tags": ["t"]}, {"through_tags": ["t"]}, {"max_degree": 2}),
        )
        assert [dict(index.within("a", 99, **one)) for one in filters] == truths[at]
    assert spy.call_count == 3  # once for each table of tags


def test_a_layer_without_records_still_forgets_a_node(tmp_path):
    build([("a", "b"), ("alone", "alone")], tmp_path)
    assert update(tmp_path, forget=["alone"]).forgotten == 1
    assert not open_store(tmp_path).layers[0].shards
    index = hopsketch.open(tmp_path)
    assert ("alone" in index, index.nodes(), sorted(index.sample(9))) == (False, ["a", "b"], ["a", "b"])


def test_layers_stay_few_and_a_byte_is_seldom_written_again(star, monkeypatch):
    monkeypatch.setattr(merging, "SMALL_BYTES", 0)
    sizes, counts = [], []
    for at in range(40):
        sizes.append(update(star, add=[(1000 + at, f"new{at}")]).bytes)
        counts.append(len(layers_of(star)))
    assert 3 < max(counts) <= 6
    assert sum(sizes) < 6 * 40 * sizes[0]
    assert len(list(star.glob("layer-*"))) == counts[-1]


@pytest.mark.parametrize(("directed", "weights"), [(False, "hops"), (True, "zeros")])
def test_edits_go_on_beside_a_merge_and_a_later_one_publishes_it(tmp_path, held_merges, directed, weights):
    case, random = Case.make("sparse", directed, weights), np.random.default_rng(2)
    build(case.edge_list, tmp_path, hubs=3)
    mirror, seen = Mirror(case, WEIGHTS[weights]), []
    with Updater(tmp_path, Resources(1, None), SILENT, is_stream=True) as updater:
        for step in range(16):
            if step >= 12:
                held_merges.set()
                if merge := updater._merger._merge:
                    merge.work.result()
            send(updater, mirror.random_edits(random, 4))
            mirror.check(hopsketch.open(tmp_path, verify=True), random)
            seen.append(list(layers_of(tmp_path)))
    check_invariants(tmp_path, mirror.graph, mirror.ever)
    assert seen[11][:2] == seen[1]
    assert not set(seen[1]) & set(seen[12])
    assert merging.MOST_LAYERS <= max(map(len, seen)) <= merging.MOST_LAYERS + 2
    assert sorted(path.name for path in tmp_path.glob("layer-*")) == sorted(seen[-1])


@pytest.mark.parametrize("rival", ["sweep", "update", "rebuild"])
def test_a_merge_gives_way_to_another_writer(tmp_path, held_merges, rival):
    build([(0, 1)], tmp_path)
    held_merges.set()
    with Updater(tmp_path, Resources(1, None), SILENT, is_stream=True) as updater:
        for node in (2, 3):
            send(updater, [(ADD, node - 1, node, 1)])
        updater._merger._merge.work.result()
        if rival == "sweep":  # as by another process
            updater._merger._merge.draft.folder.unlink()
        else:
            update(tmp_path, add=[(0, "x")], compact=rival == "rebuild")
        send(updater, [(ADD, 3, 4, 1)])
    assert hopsketch.open(tmp_path, verify=True).distance(0, 4).distance == 4
    assert len(list(tmp_path.glob("layer-*"))) == len(layers_of(tmp_path))
