"""Streams of edits, through a real pipe."""

import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

import hopsketch
from hopsketch.storage import publish
from hopsketch_builder import build, update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates import follow
from hopsketch_builder.updates.patch import limits
from hopsketch_builder.updates.read import parsing
from hopsketch_builder.updates.read.edits import ADD
from hopsketch_builder.updates.rebuild import background
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Updater
from support.changing import Mirror, as_edit
from support.server import wait_for
from support.shapes import WEIGHTS, Case


@contextmanager
def following(path, bad_lines=None):
    """Gives the pipe's end to write to, and the counts."""
    reading, writing = os.pipe()
    updater = Updater(path, Resources(1, None), SILENT, is_stream=True)
    with open(reading, "rb"), open(writing, "wb", buffering=0) as pipe, updater:
        yield pipe, follow.follow(updater, reading, bad_lines=bad_lines)


def spelled(lines):
    return "".join(json.dumps(as_edit(*line).to_json()) + "\n" for line in lines).encode()


@pytest.fixture
def held_rebuilds(monkeypatch):
    """Rebuilds behind the stream wait until this is set."""
    go, write = threading.Event(), background.write_rebuild

    def held(*arguments):
        assert go.wait(60)
        return write(*arguments)

    monkeypatch.setattr(background, "write_rebuild", held)
    yield go
    go.set()


@pytest.mark.parametrize(("directed", "weights"), [(False, "hops"), (True, "zeros")])
def test_edits_are_published_while_a_rebuild_runs(tmp_path, monkeypatch, held_rebuilds, directed, weights):
    case, random = Case.make("sparse", directed, weights), np.random.default_rng(1)
    first, mirror, states = build(case.edge_list, tmp_path, hubs=3), Mirror(case, WEIGHTS[weights], True), []
    monkeypatch.setattr(limits, "FEW_EDITS", 20)
    monkeypatch.setattr(background, "FEW_EDITS", 0 if directed else 1000)
    with following(first.path) as (pipe, counts):
        for step in range(1, 9):
            pipe.write(spelled(mirror.random_edits(random, 5)))
            assert next(counts) == 5 * step
            with hopsketch.open(tmp_path, verify=True) as index:
                mirror.check(index, random)
                states.append(index.info())
        assert len({info["build_id"] for info in states}) == 1
        assert (states[0]["rebuilding"], states[-1]["rebuilding"]) == (False, True)
        held_rebuilds.set()
        pipe.close()
        assert list(counts) == []
    with hopsketch.open(tmp_path, verify=True) as index:
        mirror.check(index, random)
        assert index.info()["build_id"] != states[0]["build_id"]
        assert not index.info()["rebuilding"]
    assert len(list(tmp_path.glob("build-*"))) == 1


def test_the_next_update_finishes_a_rebuild_that_was_cut_short(tmp_path, monkeypatch):
    build([(node, node + 1) for node in range(5)], tmp_path)
    monkeypatch.setattr(limits, "FEW_EDITS", 1)
    with following(tmp_path) as (pipe, counts):
        pipe.write(spelled([(ADD, 0, node, 1) for node in (2, 3, 4)]))
        assert next(counts) == 3
    assert hopsketch.open(tmp_path).info()["rebuilding"]
    assert update(tmp_path).rebuilt
    assert hopsketch.open(tmp_path).bounds(0, 5).distance == 2


def test_a_weight_that_does_not_fit_waits_for_its_rebuild(tmp_path):
    build([("a", "b", 1)], tmp_path, weight=3)
    with following(tmp_path) as (pipe, counts):
        pipe.write(b"\n" + spelled([(ADD, "b", "c", 0.25)]).strip())
        pipe.close()
        assert list(counts)[-1] == 2
    assert hopsketch.open(tmp_path).distance("a", "c").distance == 1.25


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (b"a b", "expected a JSON object"),
        (b'{"op": "drop"}', '"op" must be'),
        (b'{"op": "remove", "source": "a"}', '"target" must be an ID'),
        (b'{"op": "remove_node", "node": true}', '"node" must be an ID'),
        (b'{"op": "remove_node", "node": "\\ud800"}', '"node" is not valid Unicode'),
        (b'{"op": "add", "source": "a", "target": "d"}', '"weight" must be a number'),
        (b'{"op": "add", "source": "a", "target": "d", "weight": NaN}', '"weight" must be a number'),
        (b'{"op": "add", "source": "a", "target": "d", "weight": 1e200}', '"weight" must be a number'),
        (b'{"op": "add", "source": "a", "target": "d", "weight": 4e15}', "new weights of up to"),
    ],
)
def test_a_bad_line_names_itself_and_ends_the_stream(tmp_path, line, fault):
    build([("a", "b", 1.5)], tmp_path, weight=3)
    with following(tmp_path) as (pipe, counts):
        pipe.write(spelled([(ADD, "b", "c", 2)]) + line + b"\n" + spelled([(ADD, "c", "d", 1)]))
        assert next(counts) == 1
        with pytest.raises(hopsketch.BadInput, match=f"line 2: {fault}"):
            next(counts)
    assert hopsketch.open(tmp_path, verify=True).nodes() == ["a", "b", "c"]


def test_a_replayed_edit_is_flushed_before_it_is_reported(tmp_path, monkeypatch):
    """The writer that published it may have been killed between its rename and its flush."""
    build([("a", "b")], tmp_path)
    monkeypatch.setattr(publish, "flush", (flushed := []).append)
    update(tmp_path, add=[("a", "b")])
    assert flushed == [tmp_path]
    with following(tmp_path) as (pipe, counts):
        pipe.write(spelled([(ADD, "a", "b", 1)]))
        assert (next(counts), flushed) == (1, [tmp_path] * 2)


def test_bad_lines_are_set_aside_and_tombstones_skipped(tmp_path, monkeypatch):
    index, aside = build([("a", "b", 1.5)], tmp_path / "index", weight=3).path, tmp_path / "bad"
    for module in (follow, parsing):
        monkeypatch.setattr(module, "LONGEST_LINE", 100)
    bad = [b"\xff\n", spelled([(ADD, "a", "huge", 4e15)]), b"[]\n"]
    good = [spelled([(ADD, "b", node, 2)]) for node in "cde"]
    aside.write_bytes(b"earlier\n")
    with following(index, aside) as (pipe, counts):
        pipe.write(b"null\n" + b"".join(map(bytes.__add__, bad, good)) + b"x" * 150)
        assert (next(counts), aside.read_bytes()) == (7, b"earlier\n" + b"".join(bad))
        pipe.write(good[0].replace(b'"c"', b'"tail of a long line"'))
        assert next(counts) == 8
    assert hopsketch.open(index, verify=True).nodes() == list("abcde")


def test_an_idle_stream_lets_a_build_run_and_goes_on_from_it(tmp_path):
    build([("a", "b")], tmp_path)
    with following(tmp_path) as (pipe, counts), ThreadPoolExecutor(1) as pool:
        pipe.write(spelled([(ADD, "b", "c", 1)]))
        assert next(counts) == 1
        build([("x", "y", 7)], tmp_path, weight=3)
        with publish.writing(tmp_path):
            pipe.write(spelled([(ADD, "y", "z", 2)]))
            count = pool.submit(next, counts)
            wait_for((tmp_path / "queue.lock").exists)
            assert not count.done()
        assert count.result() == 2
    with hopsketch.open(tmp_path, verify=True) as index:
        assert (index.nodes(), index.distance("x", "z").distance) == (list("xyz"), 9)
        assert index.info()["version"] == 4


def test_a_stream_drops_its_rebuild_for_a_build_and_its_next_edit_goes_into_that(
    tmp_path, monkeypatch, held_rebuilds
):
    build([(node, node + 1) for node in range(5)], tmp_path)
    monkeypatch.setattr(limits, "FEW_EDITS", 4)
    with following(tmp_path) as (pipe, counts), ThreadPoolExecutor(2) as pool:
        pipe.write(spelled([(ADD, 0, node, 1) for node in (2, 3)]))
        assert next(counts) == 2
        reported = pool.submit(list, counts)
        wait_for(lambda: len(list(tmp_path.glob("build-*"))) == 2)
        built = pool.submit(build, [("x", "y")], tmp_path)
        wait_for((tmp_path / "started.lock").exists)
        pipe.write(spelled([(ADD, "y", "z", 1)]))
        pipe.close()
        time.sleep(0.2)
        held_rebuilds.set()
        assert (reported.result(), built.result().path) == ([3], tmp_path)
    assert hopsketch.open(tmp_path).nodes() == list("xyz")
