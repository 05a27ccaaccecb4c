"""Arcs at positions past 2**31 and 2**32: a small graph's lists, behind a gap that is never touched."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import hopsketch
from hopsketch.malloc import reserved
from hopsketch.storage import files
from hopsketch.storage.manifest import MANIFEST, File, read_manifest
from hopsketch.storage.record import OUT
from hopsketch_builder import build
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Adjacency, grouped, place_arcs
from hopsketch_builder.graph.components import topological_ranks, weak_components
from hopsketch_builder.graph.generate import generate
from hopsketch_builder.graph.locality import local_order
from hopsketch_builder.graph.spill import Spill
from hopsketch_builder.hubs import wave
from hopsketch_builder.hubs.labelling import Labelling
from hopsketch_builder.sketches import bfs
from hopsketch_builder.sketches.columns import nearest_seeds

pytestmark = pytest.mark.parametrize("gap", [2**31 - 1000, 2**32 - 1000])


def behind(gap, arcs):
    targets = reserved(gap + len(arcs.targets)).view(np.int32)[: gap + len(arcs.targets)]
    weights = reserved(len(targets)) if len(arcs.weights) else arcs.weights
    targets[gap:], weights[gap:] = arcs.targets, arcs.weights
    return Adjacency(arcs.offsets + gap, targets, weights)


def near_and_far(gap, **options):
    near = Graph.of(generate("power-law", 500, 4000, directed=True, **options))
    return near, replace(near, forward=behind(gap, near.forward), backward=behind(gap, near.backward))


@pytest.mark.parametrize("max_weight", [None, 9])
def test_sorting_and_searching(gap, max_weight, tmp_path):
    near, far = near_and_far(gap, max_weight=max_weight)
    order, seeds = local_order(near)[0], np.array([7, 400], np.int32)
    for step in (
        lambda graph: [
            local_order(graph)[0],
            weak_components(graph.forward, 9),
            topological_ranks(graph.forward),
        ],
        lambda graph: replace(graph, spill=Spill(tmp_path)).renumbered(order).forward,
        lambda graph: nearest_seeds(graph, seeds, OUT),
        lambda graph: [bfs._pull(graph.forward, np.where(order < 9, order, bfs.UNREACHED))],
    ):
        np.testing.assert_equal(list(step(far)), list(step(near)))
    tails, (_, heads, weights) = np.resize(order, len(near.forward.targets)), near.forward
    wanted = grouped(500, [(tails, heads)], weights)
    place_arcs(tails, heads, weights, 0, 500, wanted.offsets[:-1] + gap, far.forward)
    np.testing.assert_equal([part[gap:] for part in far.forward[1:]], list(wanted[1:]))


@pytest.mark.parametrize(
    ("depth", "pull_above"), [(1, 1), (1, 2**40), (1000, 1)], ids=["push", "pull", "singly"]
)
def test_labelling(gap, depth, pull_above, monkeypatch):
    monkeypatch.setattr(wave, "_PULL_ABOVE", pull_above)
    sizes = []
    for graph in near_and_far(gap):
        with ThreadPoolExecutor(1) as pool:
            labelling = Labelling(graph, depth, 0, pool, 1)
            labelling.extend(10, lambda _: None)
        sizes.append([side.counts for side in labelling.labels])
    np.testing.assert_equal(*sizes)


@pytest.mark.parametrize("max_weight", [None, 9])
def test_questions_with_the_largest_budget(gap, max_weight, tmp_path):
    """The index has billions of arcs, so this also fails if a workspace claims memory for each."""

    def answers():
        with hopsketch.open(tmp_path) as index:
            return [
                index.matrix(range(20), range(500), budget=2**40).upper.tolist(),
                list(index.within(499, 1000)),
                [
                    (index.path(node, 499).path, index.paths(node, 499, budget=2**40).count)
                    for node in range(20)
                ],
                index.distance(498, 499, avoid=[0, 1], budget=2**40),
            ]

    build(generate("power-law", 500, 4000, max_weight=max_weight), tmp_path, hubs=1)
    wanted, manifest = answers(), read_manifest(tmp_path)
    folder, listed = tmp_path / manifest.folder, dict(manifest.files)
    for part, width in [(files.offsets, 0), (files.targets, 4), (files.weights, 1)][: 2 + manifest.weighted]:
        data = (path := folder / part(files.FORWARD)).read_bytes()
        path.unlink()
        with path.open("wb") as sparse:
            sparse.seek(gap * width)
            sparse.write(data if width else (np.frombuffer(data, np.int64) + gap).tobytes())
        listed[path.name] = File(path.stat().st_size, 0)
    (tmp_path / MANIFEST).unlink()
    (tmp_path / MANIFEST).write_bytes(replace(manifest, edges=4000 + gap // 2, files=listed).to_bytes())
    assert answers() == wanted
