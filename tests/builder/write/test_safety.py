"""Nothing is lost and nothing crashes: killed builds, full disks and damaged files, with real processes."""

import fcntl
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

import hopsketch
from hopsketch.storage import publish
from hopsketch_builder import build
from hopsketch_builder.graph.generate import generate
from hopsketch_builder.write.publish import drafting, starting_build
from support.strategies import build_with

COMMAND = [sys.executable, "-m", "hopsketch_cli"]


def run(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr
    return done


def python(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def make_writable(folder):
    for path in contents(folder):
        path.chmod(0o644)


@pytest.fixture
def graph(tmp_path):
    path = tmp_path / "ring.txt"
    path.write_text("".join(f"{v} {(v + 1) % 500}\n" for v in range(500)))
    return path


@pytest.fixture
def index(tmp_path):
    build(generate("path", 300, directed=True, max_weight=1), tmp_path / "index", hubs=2, shards=2)
    return tmp_path / "index"


def test_build_info_and_verify_from_the_command_line(graph, tmp_path):
    built = run("build", graph, "-o", tmp_path / "new" / "index", "--directed", "--seed", 3)
    assert "500 nodes, 500 edges" in built.stdout
    assert "100.0%" in built.stdout
    assert "directed, unweighted" in built.stderr
    assert "\x1b" not in built.stderr
    info = json.loads(run("info", tmp_path / "new" / "index", "--json").stdout)
    assert (info["nodes"], info["directed"], info["parameters"]["seed"]) == (500, True, 3)
    assert "is whole" in run("verify", tmp_path / "new" / "index").stdout


def test_a_build_killed_at_any_file_operation_leaves_a_whole_index(index, graph):
    """Each forked build dies just before its nth change to the file system, until one runs to its end."""
    code = """
        import os, signal, sys
        import hopsketch
        from hopsketch_builder import build

        graph, index = sys.argv[1:]
        build(graph, index + ".warm", threads=1)
        for turn in range(1, 200):
            if (child := os.fork()) == 0:
                left = [turn]

                def count(event, arguments):
                    if event in ("open", "os.mkdir", "os.rename", "os.rmdir", "shutil.rmtree"):
                        left[0] -= str(arguments[0]).startswith(index)
                    if left[0] == 0:
                        left[0] = -1
                        os.kill(os.getpid(), signal.SIGKILL)

                sys.addaudithook(count)
                build(graph, index, threads=1)
                os._exit(0)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            with hopsketch.open(index, verify=True) as opened:
                print(status, opened.distance(0, 299).distance)
            if status != -signal.SIGKILL:
                break
    """
    done = python(code, graph, index)
    *killed, last = done.stdout.splitlines()
    assert last == "0 201", done.stderr
    assert len(killed) > 15
    assert set(killed) == {f"-{signal.SIGKILL} 299", f"-{signal.SIGKILL} 201"}
    assert len(list(index.iterdir())) == 2  # the manifest and one build


@pytest.mark.parametrize("room", [100, 20_000])
def test_a_full_disk_leaves_the_previous_index(index, graph, room):
    before = contents(index)
    done = run(
        "build",
        graph,
        "-o",
        index,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode == 1
    assert "cannot write" in done.stderr
    assert contents(index) == before


def test_a_second_build_is_refused_while_one_runs(index, graph):
    with starting_build(index), drafting(index) as draft:
        done = run("build", graph, "-o", index)
        assert draft.folder.is_dir()
    assert done.returncode == 1
    assert "another build" in done.stderr
    assert hopsketch.open(index, verify=True).distance(0, 299).distance == 299


@pytest.mark.parametrize(
    "name", ["build.lock", "."], ids=["as another NFS client sees it", "as version 0.1 does"]
)
def test_either_lock_alone_excludes_and_is_excluded(index, name):
    with drafting(index):
        other = os.open(index / name, os.O_RDONLY)
        with pytest.raises(BlockingIOError):
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    os.close(other)
    other = os.open(index / name, os.O_RDONLY | os.O_CREAT * (name != "."))
    fcntl.flock(other, fcntl.LOCK_EX)
    with pytest.raises(hopsketch.BuildFailed, match="another build"), drafting(index):
        pass
    assert (index / name).exists()
    os.close(other)


def test_a_draft_that_is_not_published_leaves_no_folder(tmp_path):
    with drafting(tmp_path / "index"):
        pass
    assert list(tmp_path.iterdir()) == []


def test_published_files_are_read_only(index):
    assert {path.stat().st_mode & 0o222 for path in contents(index)} == {0}


@pytest.mark.parametrize("output", ["s3://bucket/x", Path("gs://bucket/x")])
def test_a_url_is_refused_as_the_output(tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hopsketch.InvalidRequest, match="local path"):
        build(generate("path", 5), output)
    assert list(tmp_path.iterdir()) == []


def test_bad_input_leaves_the_previous_index(index, graph):
    before = contents(index)
    graph.write_text("a b\nb c\nc\n")
    with pytest.raises(hopsketch.BadInput, match="line 3"):
        build(graph, index)
    assert contents(index) == before


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json"])
def test_other_peoples_files_are_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"name": "mine"}')
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(hopsketch.BuildFailed, match="not an index"):
            build(generate("path", 5), target)
    assert contents(tmp_path) == {tmp_path / name: b'{"name": "mine"}'}


def test_on_a_network_file_system_a_replaced_build_stays_for_a_minute_whoever_writes(index, monkeypatch):
    def builds():
        return {path.name.removeprefix("build-") for path in index.glob("build-*")}

    def age(build_id):
        os.utime(index / f"build-{build_id}", (time.time() - 61,) * 2)

    monkeypatch.setattr(publish, "_is_networked", lambda path: True)
    ids = [hopsketch.open(index).id]
    age(ids[0])  # its minute starts when it is replaced, not when it was written
    for _ in range(2):
        build(generate("path", 5), index)
        ids.append(hopsketch.open(index).id)
    assert builds() == set(ids)
    age(ids[0])
    with publish.writing(index):
        assert builds() == set(ids[1:])


def test_the_folders_above_a_new_index_are_flushed(tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "flush", (flushed := []).append)
    build(generate("path", 5), tmp_path / "new" / "index")
    assert {tmp_path, tmp_path / "new"} <= set(flushed)


def test_missing_truncated_and_flipped_files_are_named(index):
    make_writable(index)
    random = np.random.default_rng(0)
    for path, whole in contents(index).items():
        spots = range(len(whole)) if path.name == "manifest.json" else random.integers(len(whole), size=5)
        for spot in spots:
            path.write_bytes(whole[:spot] + bytes([whole[spot] ^ 1 << spot % 8]) + whole[spot + 1 :])
            with pytest.raises(hopsketch.BadIndex, match=path.name):
                hopsketch.open(index, verify=True)
        path.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(hopsketch.BadIndex, match=path.name):
            hopsketch.open(index)
        path.unlink()
        with pytest.raises(hopsketch.BadIndex, match=path.name):
            hopsketch.open(index)
        path.write_bytes(whole)
    path = next(index.glob("*/*.mdb"))
    path.write_bytes(path.read_bytes()[:-1] + b"\1")
    done = run("verify", index)
    assert done.returncode == 1
    assert path.name in done.stderr


def test_a_later_format_asks_for_an_upgrade_and_a_rebuild_mends_it(index):
    make_writable(index)
    manifest = index / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": ', '"format_version": 99'))
    with pytest.raises(hopsketch.BadIndex, match=r"version 99\d.*upgrade"):
        hopsketch.open(index)
    build(generate("path", 5), index)
    assert hopsketch.open(index).info()["nodes"] == 5
    assert len(list(index.iterdir())) == 2


@pytest.mark.parametrize(
    ("strategy", "options"), [(3, {}), (3, {"directed": True, "max_weight": 9}), ("hubs-and-landmarks", {})]
)
def test_kernels_survive_garbage_in_unverified_files(tmp_path, strategy, options):
    build_with(strategy, generate("power-law", 200, 500, **options), tmp_path / "whole", shards=2)
    shutil.copytree(tmp_path / "whole", tmp_path / "index")
    make_writable(tmp_path / "index")
    code = """
        import pathlib, sys
        import hopsketch, numpy as np

        random, ids, refused = np.random.default_rng(0), list(range(200)), 0
        for turn in range(30):
            for path in sorted(pathlib.Path(sys.argv[1]).glob("*/*")):
                whole = path.read_bytes()
                data = np.frombuffer(whole, np.uint8).copy()
                spots = random.integers(len(data), size=1 + len(data) // 2 ** (1 + turn % 10))
                data[spots] = random.choice([0, 1, 127, 255, *random.integers(256, size=4)], len(spots))
                path.write_bytes(data.tobytes())
                index = hopsketch.open(sys.argv[1])
                asks = [lambda: index.matrix(ids[:20], ids), lambda: index.nearest(turn, ids)]
                asks += [lambda: index.batch(ids, ids[::-1]), lambda: index.nodes("1"), index.sample]
                asks += [lambda: index.matrix([turn], ids), lambda: index.batch(ids[:2] * 100, ids)]
                for a, b in random.integers(200, size=(20, 2)).tolist():
                    asks += [lambda a=a, b=b: index.path(a, b, budget=a % 2 * 1000)]
                    asks += [lambda a=a, b=b: index.distance(a, b)]
                for ask in asks:
                    try:
                        ask()
                    except hopsketch.HopsketchError:
                        refused += 1
                index.close()
                path.write_bytes(whole)
        print(refused)
    """
    done = python(code, tmp_path / "index")
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 0
