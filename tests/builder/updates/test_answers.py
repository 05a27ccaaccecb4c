"""Seeded sequences of edits, with every pair checked against NetworkX after each step.

Set HOPSKETCH_UPDATE_SEEDS to a range such as 100-400 to try other sequences.
"""

import os
from itertools import product
from random import Random

import networkx as nx
import numpy as np
import pytest

import hopsketch
from hopsketch.storage.manifest import LabelState, read_manifest
from hopsketch.storage.publish import timestamp, writing
from hopsketch.storage.store import open_store
from hopsketch_builder import build, update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates.errors import NeedsRebuild
from hopsketch_builder.updates.patch.patching import open_for_edits, write_patch
from hopsketch_builder.updates.read.edits import Edits
from hopsketch_builder.updates.rebuild.rebuilding import Resources, edges_after, write_rebuild
from hopsketch_builder.updates.resolve.delta import resolve
from support.changing import Mirror, as_edit, distances
from support.invariants import check_invariants
from support.shapes import SHAPES, WEIGHTS, Case
from support.strategies import FORCED, build_with

KINDS = list(product([False, True], ["hops", "zeros", "integers"], [0, 2, 5, "auto", *FORCED]))
FIRST, END = map(int, os.environ.get("HOPSKETCH_UPDATE_SEEDS", f"0-{len(KINDS)}").split("-"))


def apply(path, lines, records=LabelState.CURRENT):
    """Returns whether a layer took the edits. It absorbs any number of the earlier ones, and mostly none."""
    with writing(path) as writer:
        store = open_for_edits(path, read_manifest(path))
        if (delta := resolve(store, Edits.of([as_edit(*line) for line in lines]))).is_empty:
            return True
        try:
            absorbs = max(Random(str(lines)).randint(-3, len(store.layers)), 0)
            with writer.draft("layer") as draft:
                return bool(draft.commit(write_patch(draft, store, delta, absorbs, timestamp(), records)))
        except NeedsRebuild:
            with writer.draft() as draft:
                return not draft.commit(
                    write_rebuild(draft, store, edges_after(store, delta), Resources(1, None), SILENT)
                )


@pytest.mark.parametrize("seed", range(FIRST, END))
def test_every_answer_is_right_after_each_step(tmp_path, seed):
    random, (directed, weights, strategy) = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    weights = random.choice(["integers", "decimals", "huge"]) if weights == "integers" else weights
    case = Case.make(random.choice(list(SHAPES)[2:]), directed, weights, seed)
    build_with(strategy, case.edge_list, tmp_path, shards=1 + seed % 3, threads=1)
    mirror, patched = Mirror(case, WEIGHTS[weights], forgets=True), 0
    for records in [
        *[LabelState.CURRENT] * 6,
        LabelState.LOWER_ONLY,
        LabelState.LOWER_ONLY,
        LabelState.OUTDATED,
    ]:
        patched += apply(tmp_path, mirror.random_edits(random, random.choice([1, 2, 5, 12])), records)
        with hopsketch.open(tmp_path, verify=True) as index:
            mirror.check(index, random)
    assert patched >= 5
    assert update(tmp_path, compact=True, threads=1).pending_edits == 0
    with hopsketch.open(tmp_path, verify=True) as index:
        mirror.check(index, random)


@pytest.mark.parametrize("seed", range(FIRST, END))
def test_the_stored_records_keep_their_invariants_among_ties_and_zeros(tmp_path, seed):
    random, (directed, weights, strategy) = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    case = Case.make(random.choice(["grid", "sparse", "dense", "barbell"]), directed, seed=seed)
    draw = WEIGHTS[weights] if weights != "integers" else lambda random, n: 100 * random.integers(0, 3, n)
    case.hundredths = draw and draw(random, len(case.edges))
    build_with(strategy, case.edge_list, tmp_path, threads=1)
    mirror = Mirror(case, draw)
    check_invariants(tmp_path, mirror.graph, mirror.ever)
    for count in (1, 4, 10):
        if not apply(tmp_path, mirror.random_edits(random, count)):
            mirror.rebuilt()
        check_invariants(tmp_path, mirror.graph, mirror.ever)


@pytest.mark.parametrize("directed", [False, True])
def test_hubs_of_every_tier(tmp_path, directed):
    """Many small components, all of them hubs, so that their ranks take one, two and four bytes."""
    random, size = np.random.default_rng(0), 10
    edges = (random.integers(size, size=(8000, 25, 2)) + size * np.arange(8000)[:, None, None]).reshape(-1, 2)
    build(edges, tmp_path, directed=directed, hubs=100)
    numbers = np.array(open_store(tmp_path).names(open_store(tmp_path).places), int)
    parts = np.unique(numbers[[0, 255, 256, 65_535, 65_536, -1]] // size)
    mirror = Mirror(Case.make("no-edges", directed))
    mirror.graph.clear()
    mirror.graph.add_edges_from(edges[np.isin(edges[:, 0] // size, parts)].astype(str).tolist(), weight=100)
    mirror.graph.remove_edges_from(list(nx.selfloop_edges(mirror.graph)))
    for _ in range(10):
        assert apply(tmp_path, mirror.random_edits(random, 8))
        nodes, index = list(mirror.graph), hopsketch.open(tmp_path)
        found, truth = index.matrix(nodes, nodes), distances(mirror.graph, nodes)
        assert np.array_equal([found.lower, found.upper], [truth, truth])
        assert [len(index.path(nodes[0], node).path or ()) - 1 for node in nodes] == np.nan_to_num(
            truth[0], posinf=-1
        ).tolist()
