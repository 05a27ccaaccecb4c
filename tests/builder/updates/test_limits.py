"""The choice between a patch and a rebuild, and what questions cost while the labels are worn."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

import hopsketch
from builder.updates.test_answers import apply
from hopsketch.query import costs
from hopsketch.questions.context import Context
from hopsketch.storage.manifest import LabelState, read_manifest
from hopsketch_builder import build, update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates.patch import limits
from hopsketch_builder.updates.read.edits import ADD
from hopsketch_builder.updates.rebuild import allowance
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.repair.steps import Repair
from hopsketch_builder.updates.updater import Updater
from hopsketch_client.edits import Edit

SIDE, BRIDGE = 600, (0, 600)


@pytest.fixture
def towns(tmp_path, monkeypatch):
    """Two trees with a bridge and a detour between them. A search costs as on a large map."""
    graph = nx.disjoint_union(*[nx.full_rary_tree(2, SIDE)] * 2)
    graph.add_edges_from([BRIDGE, (SIDE - 1, 2 * SIDE - 1)])
    nx.set_edge_attributes(graph, 10, "weight")
    build(graph, tmp_path, weight="weight", threads=1)
    monkeypatch.setattr(costs, "_LOST_ARC", 30)
    return tmp_path, graph


def send(index, edges, **options):
    with Updater(index, Resources(1, None), SILENT, is_stream=True, **options) as updater, updater.locked(0):
        return updater.apply([Edit("add", str(u), str(v), weight) for u, v, weight in edges]).manifest


def test_an_edit_that_costs_the_labels_much_is_published_as_a_rebuild(towns):
    index, _ = towns
    assert not update(index, add=[(100, 201, 20)]).rebuilt
    done = update(index, add=[(*BRIDGE, 20)])
    assert (done.rebuilt, "would slow down its queries" in done.notes[0]) == (True, True)
    assert send(index, [(100, 201, 30)]).patch
    assert not send(index, [(*BRIDGE, 30)]).patch


def test_where_a_rebuild_takes_long_an_update_warns_and_a_stream_starts_one(towns, monkeypatch):
    index, _ = towns
    monkeypatch.setattr(limits, "QUICK_SECONDS", 0)
    with pytest.warns(hopsketch.InputWarning, match=r"about [45]\d\.\d% of pairs"):
        assert not update(index, add=[(*BRIDGE, 20)]).rebuilt
    assert limits.is_rebuild_due(read_manifest(index))
    update(index, add=[(*BRIDGE, 10)])
    assert read_manifest(index).patch.lost_share == 0


def test_a_hopeless_repair_is_given_up_after_a_sample(towns, monkeypatch):
    (index, graph), tried, mend = towns, [], Repair.mend
    monkeypatch.setattr(
        Repair, "mend", lambda self, arcs, *rest: tried.append(len(arcs.gone)) or mend(self, arcs, *rest)
    )
    monkeypatch.setattr(limits, "FEW_ARCS", 0)
    done = update(index, add=[(u, v, 15) for u, v in list(graph.edges)[::4]])
    assert (done.rebuilt, "quicker than to repair" in done.notes[0]) == (True, True)
    assert tried == [pytest.approx(600 / 16, abs=1)]


@pytest.mark.parametrize("state", list(LabelState))
def test_no_state_of_the_labels_makes_a_row_dearer_than_two_searches(towns, monkeypatch, state):
    def counted(*given, **named):
        result, arcs = step(*given, **named)
        scanned.append(arcs)
        return result, arcs

    (index, graph), scanned, step = towns, [], Context._step
    assert apply(index, [(ADD, *map(str, BRIDGE), 30)], state)
    graph.edges[BRIDGE]["weight"] = 30
    monkeypatch.setattr(Context, "_step", counted)
    opened, sources, targets = hopsketch.open(index), [5, 300], list(range(SIDE, 2 * SIDE))
    truth = dijkstra(nx.to_scipy_sparse_array(graph), indices=sources)[:, targets]
    for ask in (
        lambda: opened.matrix(sources, targets).upper,
        lambda: opened.matrix(targets, sources).upper.T,
        lambda: opened.batch(np.repeat(sources, SIDE), targets * 2).upper.reshape(2, -1),
    ):
        scanned.clear()
        assert np.array_equal(ask(), truth)
        assert 0 < sum(scanned) <= 2 * len(sources) * 2 * graph.size()


def test_a_service_spends_at_most_its_share_of_the_time_on_rebuilds(towns, monkeypatch):
    clock, rebuilding = SimpleNamespace(now=0.0), 0.0
    monkeypatch.setattr(allowance, "time", SimpleNamespace(monotonic=lambda: clock.now))
    bucket = allowance.Allowance(allowance.SERVICE_SHARE)
    clock.now += 10**6  # a quiet time saves up little
    for _ in range(100):
        clock.now += bucket.wait
        with bucket.spending():
            clock.now, rebuilding = clock.now + 40, rebuilding + 40
    assert 0.5 < rebuilding / (clock.now - 10**6) < 0.51
    monkeypatch.setattr(limits, "REBUILD_AT", 0)
    send(towns[0], [(100, 201, 20)])
    with Updater(towns[0], Resources(1, None), SILENT, is_stream=True, share=0.5) as updater:
        updater._allowance = bucket
        updater.poll_rebuild()
        assert not updater._rebuild
        clock.now += bucket.wait
        updater.poll_rebuild()
        assert updater._rebuild
