"""An edit that comes after a build has started survives it, or else the build fails."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace

import pytest

import hopsketch
from hopsketch.storage import publish
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build, update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates import handover, journal
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Updater
from hopsketch_builder.write.publish import starting_build

EDGES = [("a", "b"), ("b", "c"), ("c", "secret")]


@pytest.fixture
def index(tmp_path):
    return build(EDGES, tmp_path / "index").path


def stream(index, *lines):
    with Updater(index, Resources(1, None), SILENT, is_stream=True) as updater:
        outcomes = updater.apply_lines([json.dumps(line).encode() for line in lines], stop=True)
    assert not isinstance(outcomes[-1], Exception), outcomes


def names_anywhere(index, text):
    return [path.name for path in index.rglob("*") if path.is_file() and text in path.read_bytes()]


def test_a_build_applies_every_edit_since_its_start_even_one_that_changed_nothing(index):
    update(index, add=[("a", "earlier")])
    with starting_build(index):
        update(index, forget=["secret", "only exported"], add=[("c", "d")], add_tags=[("d", "new")])
        update(index, add=[("d", "e")], compact=True)
        stream(index, {"op": "remove", "source": "a", "target": "c", "position": 7}, {"position": 8})
        version = read_manifest(index).version
        done = build([*EDGES, ("a", "c"), ("b", "only exported")], index, position="export")
    with hopsketch.open(index, verify=True) as opened:
        assert (opened.nodes(), opened.tags(), opened.distance("a", "e").distance) == (
            list("abcde"),
            {"new": 1},
            4,
        )
        assert (opened.info()["version"], opened.info()["position"], done.edges) == (version + 1, 8, 4)
    assert done.notes[-2:] == (
        "Applied 6 edits that came during the build",
        "The build discards 1 earlier edit: only what its input has remains",
    )
    assert sorted(os.listdir(index)) == sorted([*read_manifest(index).entries, "manifest.json"])


def test_edits_go_on_while_a_build_catches_up(index, monkeypatch):
    apply, rounds = handover.Handover._apply, []

    def overtaken(self, entries):
        rounds.append((sum(len(entry.edits) for entry in entries), (index / "build.lock").exists()))
        if not rounds[-1][1]:
            update(index, add=[("a", f"new{len(rounds)}-{at}") for at in range(4 - len(rounds))])
        apply(self, entries)

    monkeypatch.setattr(handover.Handover, "_apply", overtaken)
    monkeypatch.setattr(handover, "FEW_EDITS", 2)
    with starting_build(index):
        update(index, add=[("a", f"new{at}") for at in range(5)])
        assert build(EDGES, index).nodes == 4 + 5 + 3 + 2
    assert rounds == [(5, False), (3, False), (2, True)]


@pytest.mark.parametrize(
    ("edges", "options", "why"),
    [
        ([(*edge, 2) for edge in EDGES], {"weight": 3}, '"weight" must be a number.*"target": "d"'),
        (EDGES, {"directed": True}, "only one of the two graphs is directed"),
        ([(*edge, 2) for edge in EDGES], {"edge_id": 3, "columns": "1,2"}, "has edge IDs"),
        (EDGES, {"graph": False}, "--no-graph"),
    ],
)
def test_an_edit_that_cannot_apply_fails_the_build(index, edges, options, why):
    with starting_build(index):
        before = update(index, add=[("c", "d")]).id
        with pytest.raises(hopsketch.BuildFailed, match=f"cannot apply to the new graph: .*{why}"):
            build(edges, index, **options)
    assert hopsketch.open(index, verify=True).id == before
    assert not list(index.glob("staging-*"))


def test_a_new_value_needs_its_edge_in_the_input_unless_that_is_removed_later(tmp_path):
    edges, options = [(*edge, 1, "old") for edge in EDGES], {"columns": "1,2", "weight": 3, "keep": 4}
    build(edges, tmp_path, **options)
    column, ends = read_manifest(tmp_path).edge_columns[0], {"source": "a", "target": "b"}
    with starting_build(tmp_path):
        stream(tmp_path, {"op": "add", "data": {column: "new"}} | ends)
        with pytest.raises(hopsketch.BuildFailed, match="not exactly one"):
            build([("a", "c", 1, "old"), *edges[1:]], tmp_path, **options)
        stream(tmp_path, {"op": "remove"} | ends)
        assert build([("a", "c", 1, "old"), *edges[1:]], tmp_path, **options).edges == 3


def test_a_build_warns_of_edits_that_are_newer_than_its_input_even_after_a_rebuild(index, save):
    older, newer = save("a b\nb c\n", "older"), save("a b\nb c\n", "newer")
    os.utime(older, (0, time.time() - 60))
    os.utime(newer, (0, time.time() + 60))
    update(index, forget=["secret"], add=[("a", "c")], compact=True)
    with pytest.warns(hopsketch.InputWarning, match="discards 2 earlier edits, and the latest is newer"):
        build(older, index)
    assert not any("discards" in note for note in build(older, index).notes)
    update(index, add=[("a", "c")])
    assert build(newer, index).notes[-1].startswith("The build discards 1 earlier edit")


def test_a_rebuild_keeps_the_time_of_the_source_and_the_position(index):
    build(EDGES, index, position="17")
    manifest = replace(read_manifest(index), built="2020-01-01T00:00:00Z")
    (index / "manifest.json").unlink()
    (index / "manifest.json").write_bytes(manifest.to_bytes())
    update(index, compact=True)
    info = read_manifest(index).info()
    assert (info["source_built"], info["position"]) == (manifest.built, "17")
    assert info["built"] > manifest.built
    build(EDGES, index)
    info = read_manifest(index).info()
    assert (info["source_built"], info["position"]) == (info["built"], None)


def test_the_command_keeps_an_edit_that_comes_while_it_is_still_loading(index):
    code = """if True:
        import sys

        def pause(event, arguments):
            if event == "import" and arguments[0] == "typer":
                print(flush=True)
                input()

        sys.addaudithook(pause)
        from hopsketch_cli.main import main
        main()
    """
    (source := index.with_name("edges")).write_text("a b\nb c\nc secret\n")
    command = [sys.executable, "-c", code, "build", source, "-o", index]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as job:
        job.stdout.readline()
        update(index, forget=["secret"])
        notes = job.communicate("\n")[1]
    assert (job.returncode, hopsketch.open(index).nodes()) == (0, list("abc"))
    assert ("Applied 1 edit" in notes, "discards" in notes, "warning" in notes) == (True, False, False)


@pytest.mark.parametrize("pipe", ["-", "/dev/stdin"])
def test_a_piped_build_keeps_an_edit_that_comes_before_it_has_loaded_anything(index, pipe):
    code = """if True:
        import os
        print(flush=True)
        os.read(0, 1)
        from hopsketch_cli.main import main
        main()
    """
    command = [sys.executable, "-c", code, "build", pipe, "-o", index]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    time.sleep(0.02)  # the start of a process is known to a hundredth of a second
    with subprocess.Popen(command, text=True, **pipes) as job:
        job.stdout.readline()
        update(index, forget=["secret"])
        time.sleep(0.2)  # as on a busy machine
        notes = job.communicate("\na b\nb c\nc secret\n")[1]
    assert (job.returncode, hopsketch.open(index).nodes()) == (0, list("abc"))
    assert ("Applied 1 edit" in notes, "discards" in notes, "warning" in notes) == (True, False, False)


def test_a_change_of_which_there_is_no_record_is_reported(index):
    since = time.time() - 0.02  # a file's time may lag the clock
    update(index, add=[("c", "d")], compact=True)
    with starting_build(index, since), pytest.warns(hopsketch.InputWarning, match="1 change made since"):
        build(EDGES, index)


def test_the_journal_stays_small_and_keeps_no_forgotten_node_past_a_rebuild(index, monkeypatch):
    monkeypatch.setattr(journal, "KEPT_BYTES", 300)
    for at in range(8):
        update(index, add=[("secret", at)])
    assert sum(path.stat().st_size for path in index.glob("journal*")) < 1000
    assert "journal.old" in names_anywhere(index, b"secret")
    update(index, forget=["secret"], compact=True)
    assert names_anywhere(index, b"secret") == []


def test_a_journal_that_cannot_be_written_fails_an_edit_only_while_a_build_needs_it(index):
    (index / "journal").mkdir()
    assert update(index, add=[("c", "d")]).added == 1
    with starting_build(index), pytest.raises(hopsketch.BuildFailed, match="cannot write"):
        update(index, add=[("c", "e")])


def test_only_a_dead_builds_folder_is_swept_away(index):
    (staged := index / f"staging-{'0' * 16}").mkdir()
    with starting_build(index), publish.writing(index):
        assert staged.exists()
    with publish.writing(index):
        assert not staged.exists()
