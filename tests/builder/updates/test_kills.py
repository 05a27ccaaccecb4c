"""A writer is killed just before each of its changes to the disk in turn. Nothing acknowledged is lost."""

import subprocess
import sys

import pytest

KILLING = """if True:
    import json, os, shutil, signal, sys, warnings
    from pathlib import Path
    import hopsketch
    from hopsketch.storage import publish
    from hopsketch.storage.manifest import read_manifest
    from hopsketch_builder import build, update
    from hopsketch_builder.progress import SILENT
    from hopsketch_builder.updates import handover
    from hopsketch_builder.updates.patch import merging
    from hopsketch_builder.updates.rebuild.rebuilding import Resources
    from hopsketch_builder.updates.updater import Updater
    from hopsketch_builder.write.publish import starting_build

    warnings.simplefilter("ignore", hopsketch.InputWarning)
    merging.SMALL_BYTES, publish.flush = 0, lambda path: sys.audit("os.fsync", path)
    whole, index, edges = Path(sys.argv[1], "whole"), Path(sys.argv[1], "index"), [(0, 1), (1, 2)]
    CHANGES = {"open", "os.fsync", "os.chmod", "os.mkdir", "os.rename", "os.remove", "os.rmdir"}

    def add(updater, name):
        lines = [{"op": "add", "source": 0, "target": name + end, "position": name} for end in "12"]
        updater.apply_lines([json.dumps(line).encode() for line in lines], stop=True)

    def streaming(folder):
        return Updater(folder, Resources(1, None), SILENT, is_stream=True)

    def a_publish(arm):
        arm()
        with streaming(index) as updater:
            add(updater, "new")

    def a_merge(arm):
        with streaming(index) as updater:
            add(updater, "b")
            arm()
            updater.poll_rebuild()
            updater._merger._merge.work.result()
            add(updater, "new")
        assert len(read_manifest(index).patch.layers) == 2

    def a_handover(arm):
        run = handover.Handover._publish
        handover.Handover._publish = lambda *given: arm() or run(*given)
        with starting_build(index), streaming(index) as updater:
            add(updater, "b")
            build([*edges, (0, "a1"), (0, "a2"), (0, "new1"), (0, "new2")], index, threads=1)
        handover.Handover._publish = run

    def arm(left):
        def count(event, arguments):
            nonlocal left
            if event in CHANGES and str(arguments[0]).startswith(str(index)) and not (left := left - 1):
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(count)

    build(edges, whole, threads=1)
    with streaming(whole) as updater:
        add(updater, "a")
    for work in (a_publish, a_merge, a_handover):
        shutil.copytree(whole, index)
        work(lambda: None)  # which loads the kernels
        for turn in range(1, 200):
            shutil.rmtree(index)
            shutil.copytree(whole, index)
            if (child := os.fork()) == 0:
                work(lambda: arm(turn))
                os._exit(0)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            with hopsketch.open(index, verify=True) as opened:
                print(work.__name__, status, opened.info()["position"], *opened.nodes()[3:])
                assert opened.distance(2, "a2").distance == 3
            assert update(index, add=[(2, "later")]).added == 1
            assert {*os.listdir(index)} - {"journal"} == {*read_manifest(index).entries, "manifest.json"}
            if status != -signal.SIGKILL:
                break
        shutil.rmtree(index)
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    command = [sys.executable, "-c", KILLING, tmp_path_factory.mktemp("kills")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [line.split(" ", 2) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    ("work", "before", "after"),
    [
        ("a_publish", "a a1 a2", "new a1 a2 new1 new2"),
        ("a_merge", "b a1 a2 b1 b2", "new a1 a2 b1 b2 new1 new2"),
        ("a_handover", "b a1 a2 b1 b2", "b a1 a2 b1 b2 new1 new2"),
    ],
)
def test_a_kill_leaves_all_or_nothing_and_the_next_writer_clears_up(outcomes, work, before, after):
    *killed, last = [(int(status), found) for name, status, found in outcomes if name == work]
    assert last == (0, after)
    count = killed.count((-9, before))
    assert killed == [(-9, before)] * count + [(-9, after)] * (len(killed) - count)
    assert 8 < count < len(killed)
