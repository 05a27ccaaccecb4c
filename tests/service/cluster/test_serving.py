"""Real shard servers behind a real router, against the same index opened whole."""

import asyncio
import contextlib
import json
import shutil
import signal
import socket
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch.query.engine import Engine
from hopsketch.storage.store import open_store
from hopsketch_builder import build
from hopsketch_cli.main import app
from hopsketch_client.ids import Ids
from hopsketch_service.backends.account import ServedAccount
from hopsketch_service.cluster import wire
from hopsketch_service.cluster.fetch import Fetcher
from hopsketch_service.cluster.peers import Peer
from hopsketch_service.settings import Limits
from support.fleet import by_shard, client_of, nulls, send_signal, start_all
from support.server import metric, read_reply, wait_for
from support.shapes import Case


def bounds(client, source, target, **options):
    return client.get("/bounds", params={"source": source, "target": target, **options})


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Shard 1 is on both servers. The router has no graph, and the weights are rounded."""
    case = Case.make("sparse", True, "decimals")
    case.names[:3] = ["é" * 400, "007", 'a "b"&c']
    case.hundredths = case.hundredths / 3
    path = tmp_path_factory.mktemp("sharded") / "index"
    build(case.edge_list, path, hubs=2, shards=3)
    with contextlib.ExitStack() as stack:
        servers = start_all(stack, (path, "--shard", "0-1"), (path, "--shard", "2,1"))
        (router,) = start_all(stack, (None, "--peers", ",".join(server.url for server in servers[::-1])))
        client = stack.enter_context(client_of(router))
        yield SimpleNamespace(
            router=router, case=case, path=path, index=hopsketch.open(path), servers=servers, client=client
        )


def test_single_answers_equal_the_whole_indexs(fleet):
    names, index = fleet.case.names, fleet.index
    for pair in zip(names, names[1:30] + names[29:30], strict=False):
        for options in ({}, {"method": "sketch"}, {"max_distance": 6.5}):
            assert bounds(fleet.client, *pair, **options).json() == index.bounds(*pair, **options).to_dict()
        reply = fleet.client.get("/distance", params=dict(zip(("source", "target"), pair, strict=True)))
        assert (reply.json(), reply.headers["Hopsketch-Index"]) == (index.bounds(*pair).to_dict(), index.id)
    for unknown in ("nobody", "", "x" * 3000):
        reply = bounds(fleet.client, names[0], unknown)
        assert (reply.status_code, reply.json()["node"]) == (404, unknown)


@pytest.mark.parametrize("size", [0, 3, 70])
def test_many_pairs_equal_the_whole_indexs(fleet, size):
    names, index, post = fleet.case.names[:size], fleet.index, fleet.client.post
    pairs = [[source, target] for source in names for target in [*names, "nobody"]]
    results = post("/batch", json={"pairs": pairs}).json()["results"]
    assert [None if "error" in result else result for result in results] == [
        None if target == "nobody" else index.bounds(source, target).to_dict() for source, target in pairs
    ]

    matrix = index.matrix(names, ["nobody", *names], search=False)
    reply = post("/matrix", json={"sources": names, "targets": ["nobody", *names]}).json()
    assert reply == {"lower": nulls(matrix.lower), "upper": nulls(matrix.upper), "unknown": ["nobody"]}

    question = {"source": "007", "candidates": names * 5, "limit": 20, "max_distance": 9}
    nearest = index.nearest(**question, budget=0)
    assert post("/nearest", json=question).json() == {
        "results": [answer.to_dict() for answer in nearest],
        "ranking_exact": nearest.exact,
        "unknown": [],
    }
    assert post("/nearest", json=question | {"candidates": [*names, "nobody"]}).status_code == 404


def test_the_tolerance_of_rounded_weights_is_stated(fleet):
    tolerance = fleet.index.bounds("007", "007", max_distance=1).tolerance
    assert 0 < tolerance == bounds(fleet.client, "007", "007", max_distance=1).json()["tolerance"]
    for layout in ("rows", "columns"):
        body = {"pairs": [["007", "007"]], "max_distance": 1, "layout": layout}
        assert fleet.client.post("/batch", json=body).json()["tolerance"] == tolerance


def test_the_router_describes_the_index_and_lists_its_nodes(fleet):
    get = fleet.client.get
    info = get("/info").json()
    assert info.pop("limits")["max_pairs"]
    assert info.pop("layouts")
    assert info == fleet.index.info() | {"searchable": False, "pending_seconds": 0}
    assert get("/nodes?prefix=n1&limit=5").json()["nodes"] == fleet.index.nodes("n1", limit=5)
    assert sorted(get("/nodes?sample=true&limit=999").json()["nodes"]) == sorted(fleet.case.names)
    samples = [get("/nodes?sample=true&limit=9&seed=3").json()["nodes"] for _ in range(5)]
    assert samples == samples[:1] * 5
    assert len(set(samples[0])) == 9
    for options in ({"search": "N 1"}, {"search": "1", "after": "n12"}, {"prefix": "n", "after": "n3"}):
        assert get("/nodes", params=options).json()["nodes"] == fleet.index.nodes(**options)
    assert get("/nodes", params={"search": "x" * 300}).status_code == 422


@pytest.mark.parametrize(
    ("route", "named"),
    [
        ("/path?source=007&target=007", "/path needs the graph"),
        ("/paths?source=007&target=007", "/paths needs the graph"),
        ("/within?source=007&max_distance=1", "/within needs the graph"),
        ("/distance?source=007&target=007&avoid=n1", "avoid needs the graph"),
        ("/neighborhood", "/neighborhood needs the whole index"),
    ],
)
def test_what_needs_more_than_records_is_refused_by_name(fleet, route, named):
    reply = fleet.client.get(route)
    assert (reply.status_code, named in reply.json()["detail"]) == (409, True)


def test_a_shard_server_needs_the_key_and_knows_what_it_lacks(fleet):
    server, shards = fleet.servers[0], by_shard(fleet.case.names, 3)
    route = f"/shard/{fleet.index.id}/records"
    own, foreign = (wire.pack_ids(Ids.of(shards[shard])) for shard in (0, 2))
    assert httpx.get(f"{server.url}/shard").status_code == 401
    assert httpx.post(server.url + route, content=own).status_code == 401
    pair = wire.pair_route(fleet.index.id, [shards[0][0].encode()]).decode()
    assert httpx.get(server.url + pair).status_code == 401
    with client_of(server) as client:
        elsewhere = wire.pair_route(fleet.index.id, [shards[2][0].encode()]).decode()
        assert [client.get(url).status_code for url in (pair, elsewhere, pair + "f")] == [200, 503, 422]
        places = [np.array([place]).tobytes() for place in (2 << 48, -1)] + [b"odd"]
        by_place = f"/shard/{fleet.index.id}/places/ids"
        assert [client.post(by_place, content=body).status_code for body in places] == [503, 503, 422]
        statuses = [client.post(route, content=body).status_code for body in (own, foreign, own[:-1], b"")]
        assert statuses == [200, 503, 422, 422]
        assert client.post(f"/shard/{'0' * 16}/records", content=own).status_code == 503
        assert bounds(client, shards[0][0], shards[1][0]).status_code == 200
        assert bounds(client, shards[0][0], shards[2][0]).status_code == 503


def test_a_burst_with_vanishing_clients_is_answered_and_blames_no_server(fleet):
    names, blamed = fleet.case.names[3:], len(fleet.router.events("peer_down"))
    pairs = [(names[at % 31], names[at % 37]) for at in range(600)]
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(fleet.router.connect()) for _ in pairs]
        for connection, pair in zip(connections, pairs, strict=True):
            request = "GET /distance?source={}&target={} HTTP/1.1\r\n"
            request += "Host: h\r\nAuthorization: Bearer sesame\r\n\r\n"
            connection.sendall(request.format(*pair).encode())
        for connection in connections[::2]:
            connection.close()
        for connection, pair in zip(connections[1::2], pairs[1::2], strict=True):
            assert json.loads(read_reply(connection.makefile("rb"))[2]) == fleet.index.bounds(*pair).to_dict()
    assert len(fleet.router.events("peer_down")) == blamed
    assert '"level": "error"' not in fleet.router.log.read_text()


def test_a_silent_server_fails_over_and_costs_only_its_own_nodes(fleet):
    shards = by_shard(fleet.case.names, 3)
    pair = shards[0][0], shards[1][0]
    send_signal(fleet.servers[1], signal.SIGSTOP)
    try:
        for _ in range(12):
            assert bounds(fleet.client, *pair).json() == fleet.index.bounds(*pair).to_dict()
        reply = bounds(fleet.client, shards[0][0], shards[2][0])
        assert (reply.status_code, reply.json()["detail"]) == (503, "no server of shard 2 is answering")
        assert fleet.client.get("/readyz").status_code == 200
        assert metric(fleet.client, "faults_total", event="peer_down") > 0
        body = {"pairs": [pair, [shards[2][0], pair[0]], [pair[0], shards[2][1]]], "partial": True}
        first, *others = fleet.client.post("/batch", json=body).json()["results"]
        assert first == fleet.index.bounds(*pair).to_dict()
        assert [other["error"] for other in others] == ["unavailable"] * 2
    finally:
        send_signal(fleet.servers[1], signal.SIGCONT)
    assert bounds(fleet.client, shards[0][0], shards[2][0]).status_code == 200


def test_a_router_follows_servers_that_start_late_rebuild_one_by_one_and_die(tmp_path):
    def publish(step, folders):
        """A path whose every edge has the length `step`, so that records of two builds could not agree."""
        (tmp_path / "path.csv").write_text("".join(f"{v},{v + 1},{step}\n" for v in range(20)))
        build(tmp_path / "path.csv", tmp_path / f"step-{step}", weight=3, shards=2)
        for folder in folders:
            copy(step, folder)
        return hopsketch.open(tmp_path / f"step-{step}").id

    def copy(step, folder):
        shutil.copytree(tmp_path / f"step-{step}", folder, dirs_exist_ok=True)

    folders = [tmp_path / "a", tmp_path / "b"]
    old, shards = publish(1, folders), by_shard(list(map(str, range(21))), 2)
    across, hops = (shards[0][0], shards[1][0]), abs(int(shards[0][0]) - int(shards[1][0]))
    with socket.socket() as first, socket.socket() as second:
        for placeholder in (first, second):
            placeholder.bind(("127.0.0.1", 0))
        ports = [placeholder.getsockname()[1] for placeholder in (first, second)]

    with contextlib.ExitStack() as stack:
        (router,) = start_all(
            stack, (None, "--peers", ",".join(f"http://127.0.0.1:{port}" for port in ports))
        )
        client = stack.enter_context(client_of(router))

        def ask():
            reply = bounds(client, *across)
            return reply.headers["Hopsketch-Index"], reply.json().get("distance")

        statuses = [client.get(route).status_code for route in ("/healthz", "/metrics", "/readyz", "/info")]
        assert (statuses, bounds(client, *across).status_code) == ([200, 200, 503, 503], 503)
        servers = start_all(stack, *[(folders[at], "--shard", at, "--port", ports[at]) for at in (0, 1)])
        wait_for(lambda: ask() == (old, hops))

        new = publish(7, folders[:1])
        with client_of(servers[0]) as ahead:
            wait_for(lambda: ahead.get("/info").json()["id"] == new)
        assert {ask() for _ in range(200)} == {(old, hops)}
        copy(7, folders[1])
        seen = set()
        wait_for(lambda: seen.add(ask()) or (new, 7 * hops) in seen)
        assert seen <= {(old, hops), (new, 7 * hops)}

        send_signal(servers[1], signal.SIGKILL)
        assert bounds(client, *across).status_code == 503
        assert client.post("/batch", json={"pairs": [across]}).status_code == 503
        assert bounds(client, *shards[0][:2]).json()["distance"] == 7 * (
            int(shards[0][1]) - int(shards[0][0])
        )
        assert client.get("/readyz").status_code == 200
        send_signal(servers[0], signal.SIGKILL)
        wait_for(lambda: client.get("/readyz").status_code == 503)
        assert client.get("/healthz").status_code == 200


@pytest.mark.parametrize("fetch", ["pair", "records", "records_at", "ids_at"])
def test_a_sound_reply_to_another_request_is_refused(fleet, fetch):
    store, names = open_store(fleet.path), by_shard(fleet.case.names, 3)[0]
    places = store.places[store.places >> 48 == 0]
    first, second = {
        "pair": [names[:2], names[1::-1]],
        "records": [[Ids.of(names[:3])], [Ids.of(names[1:4])]],
        "records_at": [(places[:3], None), (places[1:4], None)],
        "ids_at": [(some, None, ServedAccount(Limits())) for some in (places[:3], places[1:4])],
    }[fetch]

    async def main():
        peer = Peer(fleet.servers[0].url, "sesame", None)
        await peer.refresh()
        ask, replies = peer.ask, []

        async def one_behind(*request):
            replies.append(await ask(*request))
            return replies[0]

        peer.ask, peer.send = one_behind, lambda _: None
        fetching = getattr(Fetcher(fleet.index.id, 3, store.shape, [peer], None), fetch)
        await fetching(*first)
        with pytest.raises(hopsketch.Unavailable):
            await fetching(*second)
        assert "for other nodes" in peer.fault
        peer.transport.close()

    asyncio.run(main())


def test_a_damaged_reply_is_never_read(fleet):
    store = open_store(fleet.path)
    build_id, shape = store.manifest.id, Engine(store.manifest.layout).shape
    reply = wire.Parcel(shape, store.find(Ids.of(["007"]))).pack(build_id, b"007")
    assert wire.unpack_records(build_id, shape, b"007", 1, reply).all()
    pick, label_count = 16 + 4, 16 + 12 + 16  # after the build's ID, the words, and the record's header
    damaged = [reply[:size] + wire.digest(b"007") for size in range(len(reply) - 8)]
    damaged += [reply[:at] + b"\xff" + reply[at + 1 :] for at in (0, pick, label_count)]
    for body in damaged:
        with pytest.raises(ValueError, match=r"reply|buffer"):
            wire.unpack_records(build_id, shape, b"007", 1, body)

    reply = wire.pack_pair(store, b"007".hex())
    assert all(wire.unpack_pair(build_id, shape, [b"007"], reply))
    damaged = [reply[:size] + wire.digest(b"303037") for size in range(len(reply) - 8)]
    damaged += [reply[:at] + b"\xff" + reply[at + 1 :] for at in (0, 16 + 3, 16 + 4 + 16)]
    for body in damaged:
        with pytest.raises(ValueError, match="reply"):
            wire.unpack_pair(build_id, shape, [b"007"], body)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["INDEX", "--shard", "3"], "shards 0 to 2"),
        (["INDEX", "--shard", "2-1"], "--shard takes"),
        (["--demo", "--shard", "0"], "needs a built index"),
        (["INDEX", "--peers", "http://127.0.0.1:1"], "a router holds no index"),
        (["--graph", "INDEX"], "needs --peers"),
        (["--peers", "127.0.0.1:1"], "--peers takes URLs"),
    ],
)
def test_senseless_options_are_refused(fleet, arguments, message, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    arguments = [str(fleet.path) if argument == "INDEX" else argument for argument in arguments]
    with pytest.raises(hopsketch.HopsketchError, match=message):
        CliRunner().invoke(app, ["serve", "--port", "0", *arguments], catch_exceptions=False)
