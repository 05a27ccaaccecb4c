"""Killed updaters, full disks, rival writers and damaged patches, with real processes."""

import json
import os
import resource
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import networkx as nx
import numpy as np
import pytest

import hopsketch
from hopsketch.storage import publish
from hopsketch_builder import build, update
from hopsketch_builder.updates import once
from hopsketch_builder.write.publish import drafting
from support.layers import arrays_in, overwrite
from support.server import client, metric, new_connections, serving, wait_for

COMMAND = [sys.executable, "-m", "hopsketch_cli", "update"]


@pytest.fixture
def index(tmp_path):
    path = build(nx.barabasi_albert_graph(300, 2, seed=0), tmp_path / "index", hubs=4).path
    update(path, add=[(0, "first")])
    return path


def follower(index):
    return subprocess.Popen(
        [*COMMAND, index, "--follow"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    )


def leaf(number):
    return json.dumps({"op": "add", "source": 0, "target": f"leaf{number}"}).encode() + b"\n"


def test_the_command_reads_files_and_tells_what_it_did(index, save):
    files = ["--add", "-", "--remove", save("0 first\n7 nobody\n"), "--remove-nodes", save("1\n", "nodes")]
    done = subprocess.run(
        [*COMMAND, index, *files], input="0 x\n", capture_output=True, text=True, check=True
    )
    assert "Edges added: 1," in done.stdout
    assert "not found: 1." in done.stdout
    assert hopsketch.open(index).batch([0, 0, 0], ["x", "first", 1]).upper.tolist() == [1, np.inf, np.inf]


def test_a_killed_stream_keeps_every_line_that_it_reported(index):
    with follower(index) as process:
        for number in range(20):
            process.stdin.write(leaf(2 * number))
            reported = int(process.stdout.readline())
            process.stdin.write(leaf(2 * number + 1))
        process.kill()
        reported = max([reported, *map(int, process.stdout)])
    with hopsketch.open(index, verify=True) as opened:
        kept = len(opened) - 301
        assert kept >= reported >= 20
        assert opened.batch([0] * kept, [f"leaf{at}" for at in range(kept)]).upper.tolist() == [1] * kept
    update(index, remove_nodes=[5])
    assert len({*os.listdir(index)} - {"journal"}) == 3


@pytest.mark.parametrize("options", [{}, {"compact": True}], ids=["patch", "rebuild"])
def test_a_failure_at_any_flush_leaves_all_or_nothing(index, monkeypatch, options):
    flush, lock = publish.flush, threading.Lock()
    for failing in count():
        calls = count()

        def flush_or_fail(path, calls=calls, failing=failing):
            with lock:
                if next(calls) == failing:
                    raise OSError(28, "No space left on device")
            flush(path)

        monkeypatch.setattr(publish, "flush", flush_or_fail)
        with pytest.raises(hopsketch.BuildFailed, match="No space"):
            update(index, add=[(0, "x")], remove=[(0, "first")], threads=1, **options)
        found = hopsketch.open(index, verify=True).batch([0, 0], ["first", "x"]).upper
        if found[1] == 1:  # the flush that failed came after the rename
            assert found[0] == np.inf
            break
        assert found[0] == 1
        assert len({*os.listdir(index)} - {"journal"}) == 3
    assert failing >= 3


def test_a_full_disk_changes_nothing(index, save):
    before = sorted(index.rglob("*"))
    done = subprocess.run(
        [*COMMAND, index, "--add", save("0 x\n")],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
    )
    assert (done.returncode, "cannot write" in done.stderr) == (1, True)
    assert sorted(index.rglob("*")) == before


def test_rival_updates_take_turns_and_a_build_keeps_them_out(index, monkeypatch):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: update(index, add=[(0, f"leaf{number}")]), range(8)))
    assert len(hopsketch.open(index, verify=True)) == 309
    monkeypatch.setattr(once, "PATIENCE", 0.05)
    with drafting(index), pytest.raises(hopsketch.BuildFailed, match="another build or update"):
        update(index, add=[(0, "x")])


def test_damage_to_a_patch_is_named_and_crashes_nothing(index):
    update(index, remove_nodes=[1], add=[(250, 299), ("p", "q"), ("q", 7)])
    nodes, random = hopsketch.open(index).nodes(limit=400)[::-10], np.random.default_rng(0)
    for _, path, span in list(arrays_in(index, "layer")):
        whole = path.read_bytes()
        overwrite(path, span.start, random.bytes(len(span)))
        for check in (lambda: hopsketch.open(index, verify=True), lambda: update(index, add=[(0, "x")])):
            with pytest.raises(hopsketch.BadIndex, match=path.name):
                check()
        try:
            with hopsketch.open(index) as opened:
                opened.matrix(nodes, nodes)
                opened.path(nodes[0], nodes[-1])
        except hopsketch.HopsketchError:
            pass
        path.write_bytes(whole)


def test_a_damaged_build_is_not_rebuilt_from(index):
    (path,) = index.glob("build-*/forward.targets.u32")
    path.chmod(0o644)
    path.write_bytes(path.read_bytes()[:-4] + bytes(4))
    with pytest.raises(hopsketch.BadIndex, match="checksum"):
        update(index, compact=True)


def test_a_server_follows_a_stream_and_fails_no_request(index):
    with (
        serving(index, "--workers", 2) as server,
        new_connections(server) as http,
        follower(index) as process,
    ):
        # The build is not checked again, or this would be refused. Kernels never use these last bytes.
        (records,) = index.glob("build-*/shard-0.mdb")
        records.chmod(0o644)
        with records.open("r+b") as stream:
            stream.seek(-1, os.SEEK_END)
            stream.write(b"x")
        seen, number = set(), -1

        def edit_and_ask():
            nonlocal number
            process.stdin.write(leaf(number := number + 1))
            assert int(process.stdout.readline()) == number + 1
            reply = http.get("/distance", params={"source": 0, "target": "first"})
            assert reply.json()["distance"] == 1
            seen.add(reply.headers["Hopsketch-Index"])
            return len(seen)

        wait_for(lambda: edit_and_ask() == 5)
        with client(server) as same:
            wait_for(
                lambda: same.get(f"/distance?source=first&target=leaf{number}").json().get("distance") == 2
            )
            assert same.get("/info").json()["pending_edits"] == metric(same, "pending_edits") == number + 2
            assert 0 < metric(same, "pending_edits_age_seconds") < 3600
        assert not server.events("index_refused")
