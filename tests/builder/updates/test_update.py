"""What `update` takes, what it tells, and when it rebuilds."""

import tarfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hopsketch
from hopsketch.storage.manifest import FORMAT_VERSION
from hopsketch.storage.store import open_store
from hopsketch_builder import build, update
from hopsketch_builder.updates.patch import limits
from support.layers import sections_of

RING = list(pairwise([*"abcdef", "a"]))


@pytest.fixture
def ring(tmp_path):
    return build(RING, tmp_path / "ring", neighborhood=True).path


@pytest.fixture
def roads(tmp_path):
    return build([(*edge, 1.5) for edge in RING], tmp_path / "roads", weight=3, directed=True).path


def distance(path, source, target):
    answer = hopsketch.open(path, verify=True).distance(source, target)
    assert answer.exact
    return answer.distance


def test_removals_come_first_and_everything_is_counted(ring):
    before = hopsketch.open(ring)
    done = update(
        ring,
        add=[("a", "b"), ("c", "d"), ("f", "x" * 600), ("lone", "lone")],
        remove=pd.DataFrame({"source": ["b", "a", "a"], "target": ["a", "d", "nobody"]}),
        remove_nodes=["e", "nobody"],
    )
    assert (done.added, done.reweighted, done.removed, done.missing, done.new_nodes) == (2, 0, 3, 3, 2)
    assert (done.nodes, done.edges, done.pending_edits, done.rebuilt) == (8, 5, 5, False)
    assert [distance(ring, "b", node) for node in ("a", "e", "x" * 600, "lone")] == [1, None, 3, None]
    info = hopsketch.open(ring).info()
    assert (info["id"], info["build_id"], info["pending_edits"]) == (done.id, before.id, 5)
    assert "nobody" not in hopsketch.open(ring)
    assert before.distance("b", "e").distance == 3


def test_an_update_that_changes_nothing_publishes_nothing(ring, save):
    first = hopsketch.open(ring).id
    for edits in ({}, {"add": [], "remove": save("")}, {"add": [("b", "a")], "remove": [("a", "c")]}):
        done = update(ring, **edits)
        assert (done.id, done.bytes, done.rebuilt) == (first, 0, False)


def test_an_edit_that_is_undone_leaves_no_lower_record_behind(ring):
    update(ring, remove=[("a", "b")])
    update(ring, add=[("a", "b")])
    (layer,) = ring.glob("layer-*")
    assert not any(sections_of(layer)["floors"])
    assert hopsketch.open(ring).bounds("a", "c").exact


def test_weights_are_set_and_an_infinite_one_closes_the_edge(roads, save):
    done = update(roads, add=[("a", "b", 0.5), ("b", "c", 9), ("e", "f", np.inf)])
    assert (done.reweighted, done.removed, done.rebuilt) == (2, 1, False)
    assert (distance(roads, "a", "c"), distance(roads, "a", "f")) == (9.5, None)
    update(roads, add=save("source,target,cost,reverse_cost\na,b,-1,-1\nb,c,1,2\n"), weight="cost")
    assert [distance(roads, *pair) for pair in ("ab", "bc", "cb")] == [None, 1, 2]
    with pytest.warns(hopsketch.InputWarning, match="the last counts"):
        update(roads, add=save("source,target,weight\na,b,1\na,b,2\n"))
    assert distance(roads, "a", "b") == 2


@pytest.mark.parametrize(("weight", "reason"), [(0.125, "more decimals"), (700, "has room for")])
def test_a_weight_that_does_not_fit_makes_a_rebuild(roads, weight, reason):
    update(roads, add=[("new", "a", 2)], remove=[("c", "d")])
    done = update(roads, add=[("a", "b", weight)])
    assert (done.rebuilt, done.pending_edits) == (True, 0)
    assert reason in done.notes[0]
    assert (distance(roads, "new", "c"), distance(roads, "a", "d")) == (3.5 + weight, None)
    assert [folder.name for folder in roads.glob("*-*")] == [f"build-{done.id}"]


def test_a_distance_that_does_not_fit_makes_a_rebuild(ring):
    done = update(ring, add=list(pairwise(["a", *range(300)])))
    assert "longer than the records" in done.notes[0]
    assert distance(ring, "d", 299) == 303


@pytest.mark.parametrize("limit", ["SMALL_BYTES", "FEW_EDITS"])
def test_a_large_patch_makes_a_rebuild_with_the_same_options(tmp_path, monkeypatch, limit):
    build(nx.cycle_graph(3000), tmp_path, hubs=3, shards=2, seed=5)
    options = hopsketch.open(tmp_path).info()["parameters"]
    monkeypatch.setattr(limits, limit, 1)
    done = update(tmp_path, add=[(node, node + 1500) for node in range(0, 1500, 3)])
    assert "too large" in done.notes[0]
    assert hopsketch.open(tmp_path).info()["parameters"] == options
    assert distance(tmp_path, 1, 1501) == 3


def test_a_graph_can_lose_every_edge(roads):
    for options in ({"remove_nodes": list("abcdef")}, {"compact": True}):
        assert update(roads, **options).edges == 0
        assert distance(roads, "a", "b") is None
    update(roads, add=[("a", "b", 3)])
    assert distance(roads, "a", "b") == 3


def test_a_forgotten_node_leaves_answers_at_once_and_the_files_with_a_rebuild(tmp_path, save):
    secrets = ["ada@example.org", "grace" * 200, "alan@example.org"]
    rows = [(secrets[0], secrets[1]), *((secrets[0], node) for node in "abc"), ("a", "b")]
    index = build(save("".join(f"{tail},{head}\n" for tail, head in rows)), tmp_path / "index").path
    update(index, add=[(secrets[2], "c")])
    done = update(index, forget=[*secrets, "nobody"])
    assert (done.forgotten, done.removed, done.missing, done.nodes, done.rebuilt) == (3, 5, 1, 3, False)
    assert update(index, forget=secrets).missing == 3
    for _ in range(2):
        with hopsketch.open(index, verify=True) as opened:
            assert opened.nodes() == sorted(opened.sample(3)) == ["a", "b", "c"]
            assert (len(opened), opened.nodes(search="example"), secrets[1] in opened) == (3, [], False)
            with pytest.raises(hopsketch.UnknownNode) as unknown:
                opened.distance("a", secrets[0])
            assert not set(unknown.value.suggestions) & set(secrets)
        update(index, compact=True)
    stored = b"".join(path.read_bytes() for path in index.rglob("*") if path.is_file())
    assert not [secret for secret in secrets if secret[:10].encode() in stored]


def test_a_forgotten_id_can_be_added_again_without_its_edges(ring):
    update(ring, forget=["a"])
    assert update(ring, add=[("a", "d")]).new_nodes == 1
    assert (distance(ring, "a", "b"), len(hopsketch.open(ring))) == (3, 6)
    with pytest.raises(hopsketch.BadInput, match="at least one node"):
        update(ring, forget=list("abcdef"))


def test_curves_say_that_they_are_from_the_build(ring):
    before = hopsketch.open(ring).neighborhood("a")
    update(ring, add=[("a", "new")])
    with hopsketch.open(ring) as index:
        assert index.neighborhood("a") == before | {"built": index.info()["built"], "pending_edits": 1}
        assert index.neighborhood()["pending_edits"] == 1
        with pytest.raises(hopsketch.NotBuilt, match="--compact"):
            index.neighborhood("new")
    update(ring, compact=True)
    assert hopsketch.open(ring).neighborhood("new")["within"][:2] == [1, 2]


def unpack(name, folder):
    with tarfile.open(Path(__file__).parents[2] / f"oracle/storage/released/{name}.tar.gz") as archive:
        archive.extractall(folder, filter="data")


def test_a_patch_on_an_older_build_has_the_current_format(tmp_path):
    unpack("v2-hops", tmp_path)
    assert not update(tmp_path, add=[("11", "far")]).rebuilt
    manifest = open_store(tmp_path).manifest
    assert (manifest.format_version, manifest.build_format) == (FORMAT_VERSION, 2)
    assert distance(tmp_path, "10", "away") == 3


def test_format_1_is_updated_by_a_rebuild(tmp_path):
    unpack("v1-weighted", tmp_path)
    before = distance(tmp_path, "a", "11")
    done = update(tmp_path, add=[("11", "far", 0.5)])
    assert "format version 1" in done.notes[0]
    assert distance(tmp_path, "a", "away") == before + 2.5


def test_a_cluster_build_is_updated_by_a_rebuild(ring):
    manifest = open_store(ring).manifest
    (ring / "manifest.json").unlink()
    marked = replace(manifest, parameters=manifest.parameters | {"cluster": True})
    (ring / "manifest.json").write_bytes(marked.to_bytes())
    assert "cluster" in update(ring, remove=[("a", "b")]).notes[0]
    assert not update(ring, remove=[("b", "c")]).rebuilt


def test_shard_servers_refuse_pending_edits(ring):
    update(ring, remove=[("a", "b")])
    for shards in ([0], []):
        with pytest.raises(hopsketch.BadIndex, match="--compact"):
            open_store(ring, shards=shards, graph=True)


@pytest.mark.parametrize(
    ("index", "options", "error", "text"),
    [
        ("ring", {"add": [("a", "c", 2)], "weight": 3}, hopsketch.InvalidRequest, "no weights"),
        ("ring", {"add": [("a", "c")], "directed": True}, hopsketch.InvalidRequest, "undirected"),
        ("ring", {"added": [("a", "c")]}, TypeError, "added"),
        ("ring", {"remove_nodes": ["a", None]}, hopsketch.BadInput, "node 2"),
        ("roads", {"add": [("a", "c")]}, hopsketch.BadInput, "--weight"),
        (
            "roads",
            {"remove": [("a", "b")], "add": [("a", "c", 1), ("a", "d", -1)]},
            hopsketch.BadInput,
            "row 2",
        ),
    ],
)
def test_a_bad_update_changes_nothing(request, index, options, error, text):
    path = request.getfixturevalue(index)
    before = sorted(path.rglob("*"))
    with pytest.raises(error, match=text):
        update(path, **options)
    assert sorted(path.rglob("*")) == before


def test_an_index_without_its_graph_is_refused(tmp_path):
    with pytest.raises(hopsketch.BadIndex, match="does not exist"):
        update(tmp_path / "none", add=RING)
    build(RING, tmp_path, graph=False)
    with pytest.raises(hopsketch.NotBuilt, match="--no-graph"):
        update(tmp_path, add=[("a", "c")])
