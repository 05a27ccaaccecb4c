"""A long path has the same IDs whether they come from the cache or from the records."""

import shutil
from itertools import pairwise

import numpy as np
import pytest

import hopsketch
from hopsketch.storage import name_cache
from hopsketch.storage.store import open_store
from hopsketch_builder import build, update

ROAD = [f"é{at}" for at in range(300)]


@pytest.fixture
def folder(tmp_path):
    return build([(*ends, 2) for ends in pairwise(ROAD)], tmp_path / "index", weight=3).path


@pytest.mark.parametrize("most_bytes", [2**25, 10_000])
def test_paths_that_overlap_keep_their_ids_whether_or_not_the_cache_is_full(folder, monkeypatch, most_bytes):
    monkeypatch.setattr(name_cache, "_MOST_BYTES", most_bytes)
    index = hopsketch.open(folder)
    for first, last in [(100, 199), (0, 150), (0, 299), (0, 299)]:
        assert index.path(ROAD[last], ROAD[first]).path == ROAD[first : last + 1][::-1]
    one, other = (index.path(ROAD[0], ROAD[-1]).path for _ in range(2))
    assert sum(a is b for a, b in zip(one, other, strict=True)) == (300 if most_bytes == 2**25 else 100)


def test_a_list_that_is_cut_short_is_the_start_of_the_whole(folder):
    store, nodes = open_store(folder), np.arange(300)
    cache = name_cache.NameCache(None, 300)
    cache.names_of(store, nodes[50:150])
    cut = cache.names_of(store, nodes, 400)
    assert (cut, 150 < len(cut) < 300) == (store.names_of(nodes)[: len(cut)], True)


def test_a_new_node_may_have_the_number_that_another_had_in_a_copy(folder, tmp_path):
    cache = name_cache.NameCache(None, 300)
    for place, node in ((shutil.copytree(folder, tmp_path / "copy"), "one"), (folder, "other")):
        update(place, add=[(ROAD[0], node, 2)], weight=3)
        assert cache.names_of(open_store(place), np.arange(200, 301))[-1] == node
