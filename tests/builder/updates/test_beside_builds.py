"""An edit that comes after a build has started survives it, or is refused."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import hopsketch
from hopsketch.storage import publish
from hopsketch_builder import build, update
from hopsketch_builder.progress import Progress, Recorder
from hopsketch_builder.write.publish import starting_build
from support.server import wait_for


@pytest.fixture
def index(tmp_path, monkeypatch):
    monkeypatch.setattr("hopsketch_builder.write.publish._BUILD_PATIENCE", 60)
    return build([("a", "b")], tmp_path / "index").path


def test_an_update_that_is_first_in_the_queue_lets_a_build_pass(index):
    with ThreadPoolExecutor(2) as pool:
        with publish.writing(index):
            updated = pool.submit(update, index, add=[("y", "z")])
            wait_for((index / "queue.lock").exists)
            built = pool.submit(build, [("x", "y")], index)
            wait_for((index / "started.lock").exists)
            time.sleep(0.05)
        assert (built.result().nodes, updated.result().nodes) == (2, 3)
    assert hopsketch.open(index).nodes() == list("xyz")


def test_an_update_whose_input_outlasts_the_start_of_a_build_is_refused(index):
    with ThreadPoolExecutor(1) as pool:

        def slowly():
            pool.submit(build, [("x", "y")], index)
            wait_for((index / "queue.lock").exists)
            yield "a"

        with pytest.raises(hopsketch.BuildFailed, match="has started"):
            update(index, forget=slowly())
    assert hopsketch.open(index).nodes() == list("xy")


def test_edits_wait_for_the_last_of_several_builds(index):
    with starting_build(index):
        build([("x", "y")], index)
        with pytest.raises(hopsketch.BuildFailed, match="another build"), publish.writing(index):
            pass
    assert not list(index.glob("*.lock"))


def test_the_command_holds_off_edits_before_it_loads_the_builder_and_not_once_it_is_killed(index):
    code = """if True:
        import sys
        from hopsketch_cli.main import main

        def pause(event, arguments):
            if event == "import" and arguments[0] == "numba":
                print(flush=True)
                input()

        sys.addaudithook(pause)
        main()
    """
    command = [sys.executable, "-c", code, "build", "-", "-o", index]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        try:
            job.stdout.readline()
            with pytest.raises(hopsketch.BuildFailed, match="another build"), publish.writing(index):
                pass
        finally:
            job.kill()
    assert update(index, add=[("b", "c")]).added == 1
    assert not list(index.glob("*.lock"))


def test_a_publish_while_the_command_was_starting_is_reported(index):
    published = os.path.getmtime(index / "manifest.json")
    for since, warnings in ((published + 1, 0), (published - 1, 1)):
        with starting_build(index, progress := Recorder(Progress()), since):
            assert len(progress.notes) == warnings
