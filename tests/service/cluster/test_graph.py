"""A router with --graph through rebuilds and failures. One fleet serves every test."""

import contextlib
import math
import shutil
import signal
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import hopsketch
from hopsketch_builder import build, update
from hopsketch_client.errors import BadIndex
from hopsketch_service.cluster.router import GraphFolder
from support.fleet import by_shard, client_of, send_signal, start_all
from support.multigraphs import check_all_pairs, check_edges, random_multigraph, rows_of
from support.server import wait_for
from support.strategies import build_with


class Fleet(SimpleNamespace):
    def publish(self, source, strategy=1, **options):
        build_with(strategy, source, self.built, shards=2, **options)
        self.ship("records")
        self.ship("graph")
        self.wait_until_serving(self.built)

    def ship(self, name):
        """Only the files that this kind of server needs, and the manifest last."""
        other = shutil.ignore_patterns("manifest.json", *["shard-*"] * (name == "graph"))
        shutil.copytree(self.built, self.folder / name, ignore=other, dirs_exist_ok=True)
        shutil.copy(self.built / "manifest.json", self.folder / "next")
        (self.folder / "next").replace(self.folder / name / "manifest.json")

    def serves(self):
        info = self.http.get("/info").json()
        return info["id"], info["searchable"]

    def wait_until_serving(self, path):
        wanted = hopsketch.open(path).id, True
        wait_for(lambda: self.serves() == wanted, seconds=300)  # a new kind of graph compiles its search


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routed")
    fleet = Fleet(folder=folder, built=folder / "built")
    build(chain(1), fleet.built, weight=3, shards=2)
    fleet.ship("records")
    fleet.ship("graph")
    with contextlib.ExitStack() as stack:
        fleet.servers = start_all(stack, *[(folder / "records", "--shard", shard) for shard in (0, 1)])
        peers = ",".join(server.url for server in fleet.servers)
        (fleet.router,) = start_all(stack, (None, "--peers", peers, "--graph", folder / "graph"))
        fleet.http = stack.enter_context(client_of(fleet.router))
        fleet.client = stack.enter_context(hopsketch.Client(fleet.router.url, api_key="sesame", retries=0))
        yield fleet


def chain(step, nodes=40):
    return [(node, node + 1, step) for node in range(nodes - 1)]


def wait_for_build(server, build_id):
    with client_of(server) as http:
        wait_for(lambda: http.get("/shard").json()["builds"][0]["id"] == build_id)


def test_a_long_path_and_a_long_search_are_finished(fleet):
    fleet.publish(chain(2, 30_000), 0, weight=3)
    assert not fleet.client.distance(1, 29_998, budget=100).exact
    assert fleet.client.distance(1, 29_998).exact
    assert fleet.client.path(1, 29_998).path == list(map(str, range(1, 29_999)))
    assert fleet.client.path(1, 1500, budget=0).path == list(map(str, range(1, 1501)))


@pytest.mark.parametrize("order", [("records", "graph"), ("graph", "records")])
def test_a_rebuild_is_taken_only_when_both_its_graph_and_its_records_are_there(fleet, order):
    def ask():
        reply = fleet.http.get("/path?source=3&target=33")
        return reply.headers["Hopsketch-Index"], reply.json()["lower"], reply.json()["upper"]

    fleet.publish(chain(1), 0, weight=3)
    old, follower = ask(), fleet.router if order[0] == "graph" else fleet.servers[0]
    build(chain(7), fleet.built, weight=3, shards=2, hubs=0)
    new = hopsketch.open(fleet.built).id, 210, 210
    fleet.ship(order[0])
    wait_for(lambda: follower.events("index_swapped")[-1]["index"] == new[0])
    until = time.monotonic() + 1.2  # two polls
    while time.monotonic() < until:
        assert ask() == old == (old[0], 30, 30)
    fleet.ship(order[1])
    seen = set()
    wait_for(lambda: seen.add(ask()) or new in seen)
    assert seen <= {old, new}


def test_without_the_graph_of_its_build_a_router_gives_bounds_and_says_why(fleet):
    names = {"id": [3], "name": ["Three"]}
    fleet.publish(chain(1), 0, weight=3)
    for step in (2, 3):  # the shard servers keep only one earlier build
        build(chain(step), fleet.built, weight=3, shards=2, hubs=0, nodes=names)
        index = hopsketch.open(fleet.built)
        fleet.ship("records")
        for server in fleet.servers:
            wait_for_build(server, index.id)
    wait_for(lambda: fleet.serves() == (index.id, False))
    for query in ("/bounds?source=3&target=33&node_data=true", "/nodes?search=three"):
        assert "needs the graph" in fleet.http.get(query).json()["detail"]
    assert fleet.client.distance(3, 33) == index.bounds(3, 33)
    reply = fleet.http.get("/path?source=3&target=33")
    assert (reply.status_code, "not of the shard servers' build" in reply.json()["detail"]) == (503, True)
    assert fleet.router.events("graph_missing")[-1]["index"] == index.id
    fleet.ship("graph")
    fleet.wait_until_serving(fleet.built)
    assert fleet.client.path(3, 33).distance == 90
    assert fleet.client.nodes(search="three") == ["3"]


def test_pending_edits_are_refused_until_they_are_compacted(fleet):
    fleet.publish(chain(1, 3000), 0, weight=3)
    old = fleet.serves()
    update(fleet.built, add=[(3, 33, 2)], weight=3)
    edited = hopsketch.open(fleet.built)
    assert (edited.distance(3, 33).distance, edited.info()["build_id"]) == (2, old[0])
    fleet.ship("records")
    fleet.ship("graph")
    for server in (fleet.router, *fleet.servers):
        assert "update --compact" in wait_for(partial(server.events, "index_refused"))[-1]["error"]
    assert (fleet.serves(), fleet.client.path(3, 33).distance) == (old, 30)
    update(fleet.built, compact=True)
    fleet.ship("records")
    fleet.ship("graph")
    fleet.wait_until_serving(fleet.built)
    assert fleet.client.path(3, 33).path == ["3", "33"]


def test_all_shortest_paths_are_counted(fleet):
    side = np.arange(64).reshape(8, 8)
    edges = [
        *zip(side[:-1].flat, side[1:].flat, strict=True),
        *zip(side[:, :-1].flat, side[:, 1:].flat, strict=True),
    ]
    fleet.publish(np.array(edges), "peeled")
    found = fleet.client.paths(0, 63, limit=7)
    assert (found.count, len(set(map(tuple, found.paths)))) == (math.comb(14, 7), 7)
    assert fleet.client.paths(0, 63, avoid=[1]).count == math.comb(13, 7)


def test_a_partial_batch_loses_only_the_pairs_of_a_dead_shard(fleet):
    fleet.publish(chain(1), 0, weight=3)
    up = set(map(int, by_shard(list(map(str, range(40))), 2)[0]))
    sources, targets = np.divmod(np.arange(1600), 40)
    send_signal(fleet.servers[1], signal.SIGSTOP)
    try:
        for paths in (False, True):
            answers = fleet.client.batch(sources, targets, partial=True, paths=paths, node_data=True)
            assert answers.node_data.keys() == set(map(str, up))
            spans = (
                range(min(ends), max(ends) + 1) if paths else ends
                for ends in zip(sources, targets, strict=True)
            )
            kept = np.array([up.issuperset(needed) for needed in spans])
            assert (answers.unavailable == ~kept).all()
            assert (answers.exact == kept).all()
            assert (answers.upper == abs(sources - targets))[kept].all()
    finally:
        send_signal(fleet.servers[1], signal.SIGCONT)
    wait_for(lambda: fleet.client.batch(sources, targets, partial=True).exact.all())


def test_an_index_without_a_graph_is_refused(tmp_path):
    build(chain(1), tmp_path, weight=3, graph=False)
    with pytest.raises(BadIndex, match="without --no-graph"):
        GraphFolder(tmp_path, True, None, None)


def test_a_router_gives_the_edges_of_paths(fleet):
    graph = random_multigraph(1, False, [1, 2, 2.5], edges=40)
    fleet.publish(rows_of(graph), weight="km", keep="name,lanes", edge_id="road")
    check_all_pairs(graph, fleet.client)
    local, pairs = hopsketch.open(fleet.built), [*graph.edges(), ("0", "0"), ("0", "nobody")]
    rows = fleet.http.post("/batch", json={"pairs": pairs, "edges": True, "max_edges": 1}).json()["results"]
    columns = fleet.client.batch(*zip(*pairs, strict=True), edges=True, max_edges=1)
    assert (rows.pop()["edges"], columns.edges.pop()) == (None, None)
    for pair, row, edges in zip(pairs, rows, columns.edges, strict=False):
        answer = fleet.client.path(*pair, edges=True, max_edges=1)
        assert (row["edges"], row["edges_truncated"]) == (edges, edges.truncated)
        assert (answer.edges, answer.edges.truncated) == (edges, edges.truncated)
        found = fleet.client.paths(*pair, edges=True, avoid_edges=[pair])
        assert found == local.paths(*pair, edges=True, avoid_edges=[pair])
        assert {check_edges(graph, *one) for one in zip(found.paths, found.edges, strict=True)} == {
            found.distance
        }
    assert {row["edges_truncated"] for row in rows} == {False, True}


def test_edges_that_make_too_large_a_reply_are_refused(fleet):
    fleet.publish([("a", "b", "x" * 100_000)] * 100, columns=(1, 2), keep=3)
    with pytest.raises(hopsketch.TooLarge, match="max_edges"):
        fleet.client.path("a", "b", edges=True)
    assert len(fleet.client.path("a", "b", edges=True, max_edges=2).edges[0]) == 2
