"""Every released format still opens and answers. The archives in `released/` must never be rebuilt.

Each holds the index of `GRAPH`, built with `--hubs 1 --shards 2 --neighborhood`, and for the weighted one
`--directed --weight 3`. From version 2, both also have landmarks, and reached `GRAPH` through a patch that
adds and removes edges and adds a node. In version 3 the patch also forgets the node `gone` and changes tags
to `TAGS`, and each edge has its position in `GRAPH` as its ID, and a column `note`. In version 4 the patch
has layers, and leaves a closed edge from 1 to 8, and `NODES` have names.

`v2-zeros` holds `ZEROS`, with labels that no repair can mend. `v2-zeros-patched` then lost the edge 5-6.
"""

import tarfile
from itertools import pairwise, product
from pathlib import Path

import networkx as nx
import pytest

import hopsketch
from hopsketch_builder import update

NAMES = ["a", "007", "Köln", "a longer name, over several words", "x" * 600, *map(str, range(12))]
GRAPH = [(u, v, 0.25 * at) for at, (u, v) in enumerate(pairwise([*NAMES, "007"]))]
GRAPH += [("2", "9", 700.5), ("5", "Köln", 1), ("far", "away", 2)]
TAGS = {"café": ["11", "2", "Köln"], "port": ["far"]}
NODES = {"007": ("Bond", {"rank": 7}), "far": ("Fär", {"rank": 1}), "away": (None, {"rank": None})}
ZEROS = [(0, 4, 1), (0, 1, 1), (1, 5, 1), (6, 10, 1), (7, 11, 1), (2, 6, 0)]
ZEROS += [(*edge, 0) for edge in [*pairwise([1, 2, 3, 7, 6, 5, 4, 8, 9, 10, 11]), (5, 9)]]


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name("released") / f"{name}.tar.gz") as archive:
        archive.extractall(folder, filter="data")


@pytest.mark.parametrize(("version", "kind"), list(product([1, 2, 3, 4], ["hops", "weighted"])))
def test_a_released_index_opens_whole(tmp_path, version, kind):
    unpack(f"v{version}-{kind}", tmp_path)
    graph, weight = (nx.DiGraph(), "weight") if kind == "weighted" else (nx.Graph(), None)
    graph.add_weighted_edges_from(GRAPH)
    truth = dict(nx.shortest_path_length(graph, weight=weight))
    with hopsketch.open(tmp_path, verify=True) as index:
        assert index.nodes(limit=100) == sorted(graph)
        assert index.nodes(search="KOLN") == ["Köln"]
        assert dict(index.within("2", 1000)) == truth["2"]
        assert index.paths("2", "9").paths == list(nx.all_shortest_paths(graph, "2", "9", weight))
        assert index.neighborhood("far")["within"][:2] == [1, 2]
        for source, target in product(graph, graph):
            distance, answer = truth[source].get(target), index.path(source, target)
            assert (answer.distance, answer.exact) == (distance, True)
            if distance is not None:
                sketch = index.bounds(source, target, method="sketch")
                assert sketch.lower <= distance <= (distance if sketch.upper is None else sketch.upper)
                assert nx.is_path(graph, answer.path)


@pytest.mark.parametrize(("version", "kind"), list(product([3, 4], ["hops", "weighted"])))
@pytest.mark.parametrize("is_rebuilt", [False, True])
def test_a_released_index_keeps_its_tags_and_edges(tmp_path, version, kind, is_rebuilt):
    unpack(f"v{version}-{kind}", tmp_path)
    if is_rebuilt:
        update(tmp_path, compact=True)
    with hopsketch.open(tmp_path, verify=True) as index:
        assert "gone" not in index
        assert index.tags() == {tag: len(nodes) for tag, nodes in TAGS.items()}
        assert sorted(near.target for near in index.nearest("a", tags=["café"])) == TAGS["café"]
        for at, (source, target, weight) in enumerate(GRAPH):
            others = set(index.nodes(limit=100)) - {source, target}
            ((edge,),) = index.path(source, target, avoid=others, edges=True).edges
            assert (edge["id"], edge["data"]) == (at, {"note": f"№ {at}"})
            assert edge["weight"] == (weight if kind == "weighted" else 1)
            alone = {"where": {"note": f"№ {at}"}, "avoid_tags": ["port"]}
            assert dict(index.within(source, 1000, **alone)) == {source: 0, target: edge["weight"]}
            assert index.distance(source, target, avoid_edge_ids=[at], **alone).reachable is False


@pytest.mark.parametrize("is_rebuilt", [False, True])
def test_a_released_index_keeps_its_names_and_closed_edges(tmp_path, is_rebuilt):
    unpack("v4-weighted", tmp_path)
    if is_rebuilt:
        update(tmp_path, compact=True)
    update(tmp_path, add=[{"source": "1", "target": "8", "id": 91, "weight": 0.5}])
    with hopsketch.open(tmp_path, verify=True) as index:
        described = index.subgraph(list(NODES), node_data=True).node_data
        assert {node: (facts["name"], facts["data"]) for node, facts in described.items()} == NODES
        assert index.path("1", "8", edges=True).edges[0][0]["data"] == {"note": "shut"}


@pytest.mark.parametrize("name", ["v2-hops", "v3-hops", "v3-weighted", "v4-hops", "v4-weighted"])
def test_a_released_patch_takes_further_edits(tmp_path, name):
    unpack(name, tmp_path)
    graph, weight = (nx.DiGraph(), "weight") if "weighted" in name else (nx.Graph(), None)
    graph.add_weighted_edges_from(GRAPH)
    tags, added = hopsketch.open(tmp_path).tags(), [("away", "3", 1), ("newer", "far", 1), ("9", "a", 1)]
    for gone, new in zip((GRAPH[-2], GRAPH[-3], GRAPH[6]), added, strict=True):
        assert not update(tmp_path, remove=[gone[:2]], add=[new if weight else new[:2]]).rebuilt
        graph.remove_edge(*gone[:2])
        graph.add_weighted_edges_from([new])
        with hopsketch.open(tmp_path, verify=True) as index:
            assert (index.nodes(limit=100), index.tags()) == (sorted(graph), tags)
            truth = dict(nx.shortest_path_length(graph, weight=weight))
            for source, target in product(graph, graph):
                assert index.path(source, target, edges="v2" not in name).distance == truth[source].get(
                    target
                )
    assert not list(tmp_path.glob("patch-*"))


@pytest.mark.parametrize("name", ["v2-zeros", "v2-zeros-patched"])
def test_released_labels_with_zero_weights_answer_rightly_and_are_rebuilt_by_an_edit(tmp_path, name):
    def check():
        with hopsketch.open(tmp_path, verify=True) as index:
            for source, row in nx.shortest_path_length(graph, weight="weight"):
                for target, distance in row.items():
                    answer = index.path(source, target)
                    assert answer.distance == nx.path_weight(graph, list(map(int, answer.path)), "weight")
                    assert index.bounds(source, target).lower <= distance == answer.distance

    unpack(name, tmp_path)
    (graph := nx.Graph()).add_weighted_edges_from(ZEROS)
    graph.remove_edges_from([(5, 6)] * name.endswith("patched"))
    check()
    assert "weights of zero" in update(tmp_path, remove=[(5, 6)]).notes[0]
    graph.remove_edges_from([(5, 6)])
    check()
    assert not update(tmp_path, remove=[(5, 9)]).rebuilt


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_released_index_has_a_history_of_its_own_and_keeps_it(tmp_path, version):
    def history(kind):
        return hopsketch.open(tmp_path / kind).info()["history"]

    for kind in ("hops", "weighted"):
        unpack(f"v{version}-{kind}", tmp_path / kind)
    first = history("hops")
    assert first != history("weighted")
    update(tmp_path / "hops", add=[("a", "new")])
    assert history("hops") == first
    update(tmp_path / "hops", compact=True)
    assert history("hops") == first
