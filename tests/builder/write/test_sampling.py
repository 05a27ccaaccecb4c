"""The default budget that a build chooses."""

import numpy as np
import pytest

import hopsketch
from hopsketch_builder import build, update
from hopsketch_builder.graph.generate import generate
from hopsketch_builder.write import sampling


def test_the_least_budget_that_proves_the_sample_is_stored_used_and_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "BUDGETS", (300, 3000, 30_000, 300_000))
    assert build(generate("grid", 2500), tmp_path, hubs=0).proved == 1
    index, pairs = hopsketch.open(tmp_path), np.random.default_rng(0).integers(2500, size=(2, 500))
    assert index.info()["budget"] == 30_000
    assert index.batch(*pairs).exact.all()
    assert not index.batch(*pairs, budget=3000).exact.all()
    monkeypatch.setattr(sampling, "BUDGETS", (20_000,))
    for edit in ({"add": [(0, 2499)]}, {"compact": True}):
        update(tmp_path, **edit)
        assert hopsketch.open(tmp_path).info()["budget"] == 30_000


def test_the_budget_stops_at_its_cap_and_the_build_says_what_that_proves(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "BUDGETS", (300, 3000))
    with pytest.warns(hopsketch.InputWarning, match="are proved"):
        summary = build(generate("grid", 2500), tmp_path, hubs=0)
    index, pairs = hopsketch.open(tmp_path), np.random.default_rng(0).integers(2500, size=(2, 2000))
    assert index.info()["budget"] == 3000
    assert index.batch(*pairs).exact.mean() == pytest.approx(summary.proved, abs=0.05)


def test_short_searches_keep_the_usual_budget(tmp_path):
    build(generate("power-law", 2000), tmp_path)
    assert hopsketch.open(tmp_path).info()["budget"] == 200_000


def test_a_graph_with_many_edges_may_get_a_larger_budget(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "BUDGETS", (300, 3000))
    monkeypatch.setattr(sampling, "_EDGES_PER_BUDGET", 0.01)
    assert build(generate("grid", 2500), tmp_path, hubs=0).proved == 1
    assert hopsketch.open(tmp_path).info()["budget"] in (12_000, 24_000)
