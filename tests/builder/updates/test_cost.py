"""The cost of edits grows with their number plus the edges that they touch, and not with the product."""

import sys
import tracemalloc

import pytest

from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build
from hopsketch_builder.updates.patch.patching import open_for_edits
from hopsketch_builder.updates.read.edits import Edits
from hopsketch_builder.updates.resolve.delta import resolve
from hopsketch_client.edits import Edit

SIZE = 400
REPEATED = {
    "remove_node": lambda at: [Edit("remove_node", node="hub")],
    "forget_node": lambda at: [Edit("forget_node", node="hub")],
    "add and remove_node": lambda at: [Edit("add", "hub", f"new{at}", 1), Edit("remove_node", node="hub")],
    "tag and forget_node": lambda at: [
        Edit("add", "x", "y", 1),
        Edit("tag", node="x", tag=f"new{at}"),
        Edit("forget_node", node="x"),
    ],
    "remove a shared ID": lambda at: [Edit("add", "x", f"new{at}", 1, "spoke"), Edit("remove", id="spoke")],
    "parallel edges": lambda at: [Edit("add", "a", "b", at, f"new{at}")],
    "their values": lambda at: [Edit("add", "a", "b", id=f"road{at}", data={"5": at})],
    "closing them": lambda at: [Edit("add", "a", "b", 1, "new"), Edit("add", "a", "b", float("inf"))],
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    edges = [("hub", f"leaf{at}", 1, "spoke", "x") for at in range(SIZE)]
    edges += [("a", "b", 1, f"road{at}", "x") for at in range(SIZE)]
    tags, stores = [("hub", f"tag{at}") for at in range(SIZE)], {}
    for name, kept in {"plain": {}, "with IDs": {"edge_id": 4, "keep": 5}}.items():
        path = build(edges, tmp_path_factory.mktemp("index"), columns="1,2", weight=3, tags=tags, **kept).path
        stores[name] = open_for_edits(path, read_manifest(path))
    return stores


@pytest.mark.parametrize(
    ("index", "name"),
    [*(("plain", name) for name in list(REPEATED)[:4]), *(("with IDs", name) for name in REPEATED)],
)
def test_repeats_take_neither_memory_nor_work_for_each_edge(stores, index, name):
    def count(*_):
        nonlocal calls
        calls += 1

    given, calls = [edit for at in range(SIZE) for edit in REPEATED[name](at)], 0
    edits = Edits.of(given, ["5"])
    resolve(stores[index], edits)  # which loads the kernels
    tracemalloc.start()
    sys.setprofile(count)
    try:
        resolve(stores[index], edits)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        sys.setprofile(None)
        tracemalloc.stop()
    assert calls < 300 * SIZE
    assert peak < 3000 * SIZE
