"""A flipped bit in any file gives `BadIndex`, or goes unnoticed. It never crashes an update or a question."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hopsketch
from hopsketch_builder import build, update
from support.layers import overwrite, spans_of

FLIPS = int(os.environ.get("HOPSKETCH_FLIPS", "1"))  # for each file
FLIPPING = """if True:
    import pathlib, random, shutil, sys, traceback, warnings
    import hopsketch
    from hopsketch_builder import update
    from hopsketch_builder.progress import SILENT
    from hopsketch_builder.updates.rebuild.rebuilding import Resources
    from hopsketch_builder.updates.updater import Updater
    from hopsketch.storage import publish

    sys.path.append(sys.argv[4])
    from support.layers import arrays_in

    whole, copy, draw = pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2]), random.Random(0)
    publish.flush = lambda path: None
    warnings.simplefilter("ignore", hopsketch.InputWarning)
    nodes = [f"é{node}" for node in range(12)]
    lines = [b'{"op": "remove", "id": "r%d"}' % road for road in (0, 4, 8)]
    lines += [b'{"op": "remove_node", "node": "\\\\u00e96"}', b'{"op": "forget_node", "node": "\\\\u00e92"}']

    def stream():
        with Updater(copy, Resources(1, None), SILENT, is_stream=True) as updater:
            updater.apply_lines(lines, stop=False)

    def uses():
        yield lambda: hopsketch.open(copy)
        index = hopsketch.open(copy)
        yield from (index.nodes, index.tags, index.sample, lambda: index.nodes(search="1"))
        yield lambda: list(index.batch(nodes, nodes[::-1], edges=True))
        yield lambda: index.matrix(nodes, nodes, node_data=True)
        yield lambda: (index.nodes("é", search="näme"), index.nodes(search="näme", after="é3"))
        yield lambda: list(index.nearest_many(tags=["ö1"]))
        for node in nodes:
            yield lambda: index.tags(node=node)
            yield lambda: (index.nearest(node, tags=["ö0"]), index.within(node, 9), index.paths(node, "é0"))
        added = [(node, "é5", 0, "r5", "ü") for node in [*nodes[:5], "new"]]
        yield lambda: update(copy, add=added, threads=1)
        yield lambda: update(copy, add_tags=[(node, "ö2") for node in nodes], threads=1)
        yield lambda: update(copy, set_nodes={"id": nodes, "name": nodes}, threads=1)
        yield stream

    for _, file, span in arrays_in(whole):
        data = file.read_bytes()
        spots = [at for at in span if any(data[max(at - 7, 0) : at + 1])]  # not LMDB's free space
        for spot in draw.sample(spots, min(len(spots), int(sys.argv[3]))):
            shutil.rmtree(copy, ignore_errors=True)
            shutil.copytree(whole, copy, copy_function=shutil.copyfile)
            flipped = bytes([data[spot] ^ 1 << draw.randrange(8)])
            (copy / file.relative_to(whole)).write_bytes(data[:spot] + flipped + data[spot + 1 :])
            print(file.relative_to(whole), spot, flipped, flush=True)
            for at, use in enumerate(uses()):
                try:
                    use()
                except (hopsketch.BadIndex, hopsketch.UnknownNode):
                    print("refused")
                    if not at:
                        break
                except Exception:
                    print(file.relative_to(whole), spot, flipped, file=sys.stderr)
                    traceback.print_exc()
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """It has tags, columns of edges and nodes, a closed edge and a patch."""
    edges = [(f"é{at}", f"é{(at + step) % 12}", step, f"r{at}", "ü") for at in range(12) for step in (1, 3)]
    tags = [(f"é{at}", f"ö{at % 3}") for at in range(12)]
    options = {"columns": "1,2", "weight": 3, "edge_id": 4, "keep": 5, "directed": True, "threads": 1}
    options |= {
        "nodes": [{"id": node, "name": f"Näme {node}", "k": tag} for node, tag in tags],
        "keep_node": "k",
    }
    path = build(edges, tmp_path_factory.mktemp("whole"), tags=tags, **options).path
    update(path, add=[("é6", "é7", float("inf"), "r6", "ü")], compact=True)
    update(path, add=[("é1", "far", 2, "r", "x")], forget=["é9"], add_tags=[("é1", "ö0"), ("far", "new")])
    return path


def flipped(whole, folder, name, old, new):
    shutil.copytree(whole, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    (file,) = folder.glob(f"build-*/{name}")
    assert old in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(old, new, 1))
    return folder


def test_no_flipped_bit_gives_another_error(whole, tmp_path):
    command = [
        sys.executable,
        "-c",
        FLIPPING,
        whole,
        tmp_path / "copy",
        str(FLIPS),
        Path(__file__).parents[2],
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout[-200:]
    assert "refused" in done.stdout


def test_an_edit_of_tags_checks_their_files(whole, tmp_path):
    with pytest.raises(hopsketch.BadIndex, match=r"tags\.names"):
        update(flipped(whole, tmp_path, "tags.names", b"2", b"3"), add_tags=[("é1", "ö2")])


@pytest.mark.parametrize("byte", [b"\x83", b"\xff"])
@pytest.mark.parametrize(
    ("name", "text", "question"), [("tags.names", "ö2", "tags"), ("shard-0.mdb", "é11", "nodes")]
)
def test_a_name_that_is_no_longer_text_is_not_passed_off_as_one(whole, tmp_path, name, text, question, byte):
    index = hopsketch.open(flipped(whole, tmp_path, name, text.encode(), byte + text.encode()[1:]))
    with pytest.raises(hopsketch.BadIndex):
        getattr(index, question)()


def test_a_forgotten_node_must_be_one_of_the_graph(whole, tmp_path):
    shutil.copytree(whole, tmp_path, copy_function=shutil.copyfile, dirs_exist_ok=True)
    layer = next(tmp_path.glob("layer-*"))
    overwrite(layer, spans_of(layer)["forgotten.u32"].start, b"\0\1\0\0")
    with pytest.raises(hopsketch.BadIndex):
        hopsketch.open(tmp_path).nearest_many(tags=["ö1"])
