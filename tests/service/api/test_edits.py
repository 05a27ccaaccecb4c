"""Edits over HTTP, and reads that see them, with one real service of several workers."""

import asyncio
import os
import pickle
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch.storage import publish
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build, update
from hopsketch_builder.write.publish import drafting, starting_build
from hopsketch_cli.main import app
from support.server import client, metric, new_connections, serving, wait_for

KEYS = {"HOPSKETCH_API_KEY": "read", "HOPSKETCH_WRITE_KEY": "write"}
READ, WRITE = ({"Authorization": f"Bearer {key}"} for key in KEYS.values())
EDGES = [("a", "b", 1.5), ("b", "c", 2), ("c", "d", 9)]


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    return build(EDGES, tmp_path_factory.mktemp("edits") / "index", weight=3).path


@pytest.fixture(scope="module")
def server(index):
    update(index, add=[("a", "d", 1)])  # so that the writer has no kernel to compile
    with serving(index, "--workers", 3, env=KEYS) as server:
        yield server


@pytest.fixture
def service(server, index):
    """A client of the index as it was first built."""
    build(EDGES, index, weight=3, threads=1)
    with hopsketch.Client(server.url, api_key="read", write_key="write") as service:
        service.edit()
        yield service


def add(source, target, weight=1):
    return {"op": "add", "source": source, "target": target, "weight": weight}


def post(server, *edits, headers=WRITE):
    with client(server) as http:
        return http.post("/edits", json={"edits": edits}, headers=headers)


def test_every_worker_reads_an_edit_once_it_is_answered(server, service):
    with new_connections(server) as http:
        for weight in range(1, 11):
            reply = http.post("/edits", json={"edits": [add("a", "b", weight)]}, headers=WRITE)
            version = reply.headers["Hopsketch-Version"]
            assert reply.json()["version"] == int(version)
            for _ in range(4):
                reply = http.get("/distance?source=a&target=c", headers=READ)
                assert (reply.json()["distance"], reply.headers["Hopsketch-Version"]) == (weight + 2, version)


def test_tags_are_edited_too(service):
    done = service.edit(
        add=[("a", 7, 1)], add_tags=[(7, "cafe"), ("c", "cafe"), ("d", "cafe"), ("x", "cafe")]
    )
    assert (done.tags_added, service.edit(remove_tags=[("c", "cafe")]).tags_removed) == (3, 1)
    assert [one.target for one in service.nearest("a", tags=["cafe"])] == ["7", "d"]


def test_a_request_that_is_sent_twice_does_what_it_did_once(server, service, index):
    build(
        [("a", "b", 1, "e1", "x"), ("b", "c", 1, "e2", "x")],
        index,
        columns="1,2",
        weight=3,
        edge_id=4,
        keep=5,
        threads=1,
    )
    edits = [{"op": "tag", "node": node, "tag": "t"} for node in "nc"]
    edits += [{"op": "forget_node", "node": "c"}, add("n", "a"), add("c", "a")]
    edits += [
        {"op": "add", "source": "a", "target": "b", "id": "e1", "data": {"5": "y"}},
        {"op": "remove", "id": "e1"},
    ]
    once, twice = (service.edit(edits) for _ in range(2))
    assert (service.tags(), service.tags(node="n"), service.info()["edges"]) == ({"t": 1}, {"t": 1}, 2)
    assert (once.tags_added - once.tags_removed, twice.tags_added - twice.tags_removed) == (1, 0)


def test_a_column_that_is_not_kept_is_reported_to_its_own_request(server, service, index):
    with ThreadPoolExecutor(3) as pool:
        with publish.writing(index, 10):
            replies = [
                pool.submit(service.edit, [add("a", "e") | {"data": data}]) for data in ({}, {"nmae": 1}, {})
            ]
            wait_for(lambda: (index / "queue.lock").exists() and all(reply.running() for reply in replies))
        warnings = [reply.result().warnings for reply in replies]
    assert warnings == [[], ["ignored the column 'nmae': the index keeps none (1 edit)"], []]


def test_weights_of_any_type_and_any_spelling_of_infinity(server, service):
    service.edit([add("a", "y", np.float32(0.3))], add=[("a", "x", np.float32(0.1))])
    assert service.distance("x", "y").distance == 0.4
    assert service.edit([add("a", "x", "inf")], add=[("a", "y", np.float32("inf"))]).removed == 2
    with client(server) as http:
        released = b'{"edits":[{"op":"add","source":"a","target":"b","weight":Infinity}]}'
        assert http.post("/edits", content=released, headers=WRITE).json()["removed"] == 1


def test_a_worker_without_descriptors_answers_503(server, service):
    with client(server) as http:
        http.get("/readyz")  # which opens the connection
        limits = {worker: resource.prlimit(worker, resource.RLIMIT_NOFILE) for worker in server.workers()}
        try:
            for worker, (_, hard) in limits.items():
                resource.prlimit(worker, resource.RLIMIT_NOFILE, (3, hard))
            reply = http.post("/edits", json={"edits": [add("a", "e")]}, headers=WRITE)
        finally:
            for worker, limit in limits.items():
                resource.prlimit(worker, resource.RLIMIT_NOFILE, limit)
    assert (reply.status_code, "open files" in reply.text) == (503, True)
    assert service.edit(add=[("a", "e", 1)]).added == 1


@pytest.mark.parametrize("options", [{}, {"cookies": {}}], ids=["direct", "through httpx"])
def test_both_clients_edit_and_count(server, service, options):
    options |= {"api_key": "read", "write_key": "write"}
    with hopsketch.Client(server.url, **options) as blocking:
        done = blocking.edit(add=[("a", 7, np.float64(0.5)), ("a", "b", 3)], remove=[("b", "c"), ("a", "d")])
    assert done == hopsketch.Edited(service.info()["version"], 1, 1, 1, 1, new_nodes=1)

    async def edit():
        async with hopsketch.AsyncClient(server.url, **options) as waiting:
            done = await waiting.edit([None, add(7, "d")], forget=["b"], remove_nodes=["c"])
            return done.forgotten, await waiting.nodes(), (await waiting.distance("a", "d")).distance

    assert asyncio.run(edit()) == (1, ["7", "a", "c", "d"], 1.5)


def test_requests_that_wait_share_a_publish_and_a_bad_one_spoils_no_other(server, service, index):
    requests = [[add("a", f"new{at}"), add("b", f"new{at}")][: 1 + at % 2] for at in range(8)]
    requests[3] = [add("a", "half"), {"op": "add", "source": "a"}]
    before = service.info()["version"]
    with ThreadPoolExecutor(8) as pool:
        with publish.writing(index, 10):
            replies = [pool.submit(post, server, *edits) for edits in requests]
            wait_for(lambda: (index / "queue.lock").exists() and all(reply.running() for reply in replies))
        replies = [reply.result().json() for reply in replies]
    assert replies.pop(3)["detail"].startswith('edits[1]: "target" must be')
    assert [reply["added"] for reply in replies] == [1, 2, 1, 1, 2, 1, 2]
    assert "half" not in service.nodes()
    assert service.info()["version"] - before < 7


def test_a_weight_that_needs_a_rebuild_gets_one_and_a_ruinous_one_is_refused(service):
    service.edit(add=[("d", "e", 0.125)])
    with pytest.raises(hopsketch.InvalidRequest, match="leave room"):
        service.edit(add=[("e", "f", 1), ("f", "g", 4e15)])
    assert (service.distance("a", "e").distance, service.nodes()) == (12.625, list("abcde"))


def test_each_key_opens_only_its_own_routes(server, service):
    assert [post(server, headers=headers).status_code for headers in ({}, READ, WRITE)] == [401, 401, 200]
    with client(server) as http:
        assert http.get("/info", headers=WRITE).status_code == 401
        assert http.get("/openapi.json").json()["paths"]["/edits"]["post"]["security"] == [{"write_key": []}]


@pytest.mark.parametrize(
    ("body", "status", "detail"),
    [
        (b"", 422, "invalid JSON"),
        (b'{"edits": {}}', 422, "expected"),
        (b'{"edits": [], "dry_run": true}', 422, "no other field"),
        (b'{"edits": [3]}', 422, "edits[0]: expected a JSON object"),
        (b'{"edits": [{"op": "remove_node", "node": "\\ud800"}]}', 422, "not valid Unicode"),
        (b'{"edits": [{"op": "\\ud800"}]}', 422, "must be one of"),
        (b"[" * 5000, 413, "max_depth"),
        (b'{"edits": [%b]}' % b",".join([b"null"] * 10_001), 413, "max_edits"),
        (b" " * (2**21 + 1), 413, "max_edit_bytes"),
    ],
    ids=range(9),
)
def test_a_bad_request_is_refused_with_its_cause(server, body, status, detail):
    with client(server) as http:
        reply = http.post("/edits", content=body, headers=WRITE)
    assert (reply.status_code, detail in reply.json()["detail"]) == (status, True)


def test_while_the_writer_is_stuck_too_many_edits_are_refused_and_reads_go_on(server, service):
    writer, padded = server.events("writer_started")[-1]["writer"], add("a", "e") | {"note": " " * 1_500_000}
    os.kill(writer, signal.SIGSTOP)
    with ThreadPoolExecutor(7) as pool:  # each of three workers takes two of these
        try:
            replies = [pool.submit(post, server, padded) for _ in range(7)]
            refused = wait_for(lambda: [reply.result() for reply in replies if reply.done()])[0]
            assert (refused.status_code, "overloaded" in refused.text) == (503, True)
            assert service.distance("a", "c").distance == 3.5
        finally:
            os.kill(writer, signal.SIGCONT)
    assert 200 in [reply.result().status_code for reply in replies]


def test_an_edit_is_refused_while_the_lock_is_held_but_goes_into_a_build(server, service, index):
    with drafting(index):
        reply = post(server, add("a", "dropped"))
    assert (reply.status_code, "another build" in reply.text) == (503, True)
    assert "another build" in server.events("writer")[-1]["note"]
    with starting_build(index):
        service.edit(add=[("y", "z", 1)], position={"partition 0": 7})
        build([("x", "y", 1)], index, weight=3, max_shrink=1, threads=1)
    service.edit(add=[("z", "w", 1)])
    assert (service.nodes(), service.info()["position"]) == (list("wxyz"), {"partition 0": 7})


def test_a_position_is_stored_with_its_edits_or_alone(server, service):
    first = service.edit(add=[("a", "new", 1)], position=2**63)
    assert service.info()["position"] == 2**63
    assert (
        service.edit(position="later").version == first.version + 1 == service.edit(position="later").version
    )
    for position, edit in (("x" * 5000, add("a", "b")), (2**64, add("a", "b")), ("refused", {"op": "drop"})):
        with pytest.raises(hopsketch.InvalidRequest):
            service.edit([edit], position=position)
    service.edit(add=[("a", "b", 0.0625)])  # which takes a rebuild
    assert service.info()["position"] == "later"


def test_metrics_follow_the_edits_under_labels_that_stay(server, service):
    with client(server, headers=READ) as http:
        before = re.findall(r"^hopsketch_index_info.*", http.get("/metrics").text, re.MULTILINE)
        version = service.edit(add=[("a", "new", 1)]).version
        assert re.findall(r"^hopsketch_index_info.*", http.get("/metrics").text, re.MULTILINE) == before != []
        assert [metric(http, name) for name in ("index_version", "pending_edits", "labels_stale")] == [
            version,
            1,
            0,
        ]
        assert metric(http, "index_age_seconds") <= metric(http, "source_age_seconds") < 3600


def test_a_replica_waits_for_min_version_and_takes_no_edits(service, index, tmp_path):
    with publish.writing(index, 10):
        shutil.copytree(index, tmp_path, dirs_exist_ok=True)
    with serving(tmp_path) as replica, client(replica) as http, ThreadPoolExecutor(2) as pool:
        version = service.edit(add=[("a", "c", 1)]).version
        moved = pickle.loads(
            pickle.dumps(service).replace(service._arguments[0].encode(), replica.url.encode())
        )
        moved._session._retries = 0
        with moved, pytest.raises(hopsketch.Unavailable, match=f"min_version is {version}"):
            moved.distance("a", "c")
        with pytest.raises(hopsketch.Unavailable, match="open it again"):
            hopsketch.open(tmp_path).distance("a", "c", min_version=version)
        for name in read_manifest(index).patch.layers:
            if not (tmp_path / name).exists():
                shutil.copy(index / name, tmp_path)
        shutil.copy(index / "manifest.json", tmp_path / "next")
        asked = {"source": "a", "target": "c", "min_version": version}
        replies = (
            pool.submit(http.get, "/distance", params=asked),
            pool.submit(http.post, "/path", json=asked),
        )
        time.sleep(0.1)  # they nearly always have to wait
        (tmp_path / "next").replace(tmp_path / "manifest.json")
        for reply in (reply.result() for reply in replies):
            assert (reply.json()["distance"], reply.headers["Hopsketch-Version"]) == (1, str(version))
        assert "/edits" not in http.get("/openapi.json").json()["paths"]
        with hopsketch.Client(replica.url) as reader, pytest.raises(hopsketch.NotBuilt, match="WRITE_KEY"):
            reader.edit(add=[("a", "d", 1)])


def test_builds_and_edits_keep_the_history(server, service, index):
    history = service.info()["history"]
    build(EDGES, index, weight=3, threads=1)
    assert service.edit(add=[("a", "c", 1)]).history == history
    with client(server) as http:
        for route in ("/distance?source=a&target=c", "/info", "/nowhere"):
            assert http.get(route, headers=READ).headers["Hopsketch-History"] == history


@pytest.mark.parametrize("retries", [0, 3])
def test_a_client_drops_the_version_of_another_history(service, index, tmp_path, retries):
    service._session._retries = retries
    service.edit(add=[("a", "c", 1)])
    copy = pickle.loads(pickle.dumps(service))
    shipped = hopsketch.open(build(EDGES, tmp_path, weight=3, threads=1).path).info()
    assert shipped["history"] != service.info()["history"]
    with publish.writing(index, 10):
        shutil.copytree(tmp_path / f"build-{shipped['id']}", index / f"build-{shipped['id']}")
        (tmp_path / "manifest.json").replace(index / "manifest.json")
    with hopsketch.Client(service._arguments[0], api_key="read", write_key="write") as other, copy:
        other.edit()  # which returns once every worker serves the shipped index
        assert service.distance("a", "c").distance == copy.batch(["a"], ["c"]).distance[0] == 3.5


def test_a_stream_goes_to_a_url_in_requests_that_fit(server, service, tmp_path):
    lines = ['{"op": "remove", "source": "a", "target": "b"}'] * 10_001
    lines += ["oops", '{"op": "add", "source": "a", "target": "e"}', '{"op": "forget_node", "node": "d"}']
    (tmp_path / "lines").write_text("\n".join(lines))
    command = ["hopsketch_cli", "update", server.url, "--follow", "--bad-lines", tmp_path / "bad"]
    with (tmp_path / "lines").open() as stream:
        done = subprocess.run(
            [sys.executable, "-m", *command],
            stdin=stream,
            capture_output=True,
            text=True,
            env=os.environ | KEYS,
        )
    assert (done.returncode, done.stdout.split()[-1]) == (0, "10004")
    assert 'line 10,003 was set aside: "weight" must be' in done.stderr
    assert (tmp_path / "bad").read_text().splitlines() == lines[-3:-1]
    assert (service.nodes(), service.distance("a", "b").distance) == (["a", "b", "c"], None)


def test_files_sent_to_a_url_do_what_they_do_to_a_folder(server, service, index, tmp_path, save):
    header = "road,source,target,km,name,oneway,kind\n"
    roads = save(f"{header}1,a,b,1,Elm,no,car\n2,b,c,2,Oak,yes,car\n3,c,d,4,Ash,no,car\n", "roads.csv")
    for path in (index, tmp_path / "local"):
        build(roads, path, weight="km", edge_id="road", keep=["name"], where="kind=car", threads=1)
    service.edit()
    rows = ["1,a,b,1,Elm,yes,car", "4,c,e,3,Fir,no,car", "5,a,e,1,Yew,no,foot"]
    rows += [f"{at},e,leaf,{at},{'x' * 3000},no,car" for at in range(6, 400)]  # over 2 MiB
    options = ["--add", save(header + "\n".join(rows), "new.csv"), "--forget", save("d\n", "gone")]
    options += ["--add-tags", save("node,tag\ne,cafe\n", "tags.csv")]
    local, sent = (
        CliRunner().invoke(app, ["update", *map(str, (where, *options))], env=KEYS)
        for where in (tmp_path / "local", server.url)
    )
    assert (local.exit_code, sent.exit_code, "took 2 requests" in sent.output) == (0, 0, True)
    with hopsketch.open(tmp_path / "local") as same:
        assert service.nodes() == same.nodes() == ["a", "b", "c", "e", "leaf"]
        assert service.nearest("a", tags=["cafe"])[0].distance == 6
        for pair in permutations(same.nodes(), 2):
            assert service.path(*pair, edges=True) == same.path(*pair, edges=True)
