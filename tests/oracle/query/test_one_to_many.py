"""Pairs that share an end, against SciPy: by a shared ball, by a whole search, and pair by pair."""

from itertools import product

import numpy as np
import pytest

import hopsketch
from hopsketch.query import costs
from hopsketch.query.searcher import Searcher
from hopsketch_builder import build, update
from hopsketch_builder.graph.generate import generate
from support.reference import distances_from
from support.strategies import build_with

NODES = 2500
GRAPHS = {  # the arguments of `generate`, and a strategy
    "social": (("power-law", NODES, 15_000), {}, 3),
    "directed": (("power-law", NODES, 12_000), {"directed": True}, 2),
    "deep": (("grid", NODES), {}, 0),
    "weighted": (("uniform", NODES, 5000), {"directed": True, "max_weight": 3}, 2),
    "mesh": (("grid", NODES), {"max_weight": 9}, "landmarks"),
    "complete": (("grid", NODES), {"max_weight": 9}, "auto"),
}


def without(edges, gone):
    weights = None if edges.weights is None else edges.weights[~gone]
    return type(edges)(edges.names, edges.sources[~gone], edges.targets[~gone], edges.directed, weights)


@pytest.fixture(scope="module", params=product(GRAPHS, ["built", "edited"]), ids="-".join)
def built(request, tmp_path_factory):
    (arguments, options, strategy), path = GRAPHS[request.param[0]], tmp_path_factory.mktemp("rows")
    edges, few = generate(*arguments, **options), np.arange(3)
    if request.param[1] == "built":
        build_with(strategy, edges, path)
    else:
        added, removed = (np.isin(np.arange(len(edges.sources)), 700 * few + first) for first in (5, 90))
        build_with(strategy, without(edges, added), path)
        columns = [edges.sources, edges.targets, *([] if edges.weights is None else [edges.weights])]
        table, weight = np.column_stack(columns).astype(int), None if edges.weights is None else 3
        assert update(
            path, add=table[added].tolist(), remove=table[removed, :2].tolist(), weight=weight
        ).pending_edits
        edges = without(edges, removed)
    return hopsketch.open(path), edges, distances_from(edges, np.arange(0, NODES, 250))


@pytest.fixture(params=["whole", "pairs"])
def method(request, monkeypatch):
    monkeypatch.setattr(costs, "_WHOLE_SEARCH", -(10**12) if request.param == "whole" else 10**12)


def check(found, truth, cutoff=None, *, is_proved=True):
    assert (found.lower <= truth).all()
    assert (truth <= found.upper).all()
    if is_proved:
        assert found.exact[truth <= (np.inf if cutoff is None else cutoff)].all()
        assert cutoff is None or (found.lower[truth > cutoff] > cutoff).all()


@pytest.mark.usefixtures("method")
def test_rows_and_columns_of_a_matrix(built):
    (index, edges, truth), ends, others = built, range(0, 2500, 250), np.arange(1, NODES, 9)
    back = type(edges)(edges.names, edges.targets, edges.sources, edges.directed, edges.weights)
    wanted = truth[:, others], distances_from(back, ends)[:, others].T
    for lists, right in zip([(ends, others), (others, ends)], wanted, strict=True):
        for cutoff in (None, 0, 1e17, np.median(right[np.isfinite(right)])):
            check(index.matrix(*lists, max_distance=cutoff), right, cutoff)
        for total in (50, 3000, 25_000, 61_000):
            check(index.matrix(*lists, total_budget=total), right, is_proved=False)
    found = index.matrix(["?", 0], [*others, "?"])
    assert np.isnan(found.upper[0]).all()
    assert np.array_equal(found.upper[1], [*truth[0, others], np.nan], equal_nan=True)


@pytest.mark.usefixtures("method")
def test_bounds_past_the_cutoff_do_not_depend_on_the_pairs_before(built):
    """A service slices its work, and each slice starts a new ball."""
    index, others = built[0], np.arange(1, NODES, 5)
    for cutoff in (2, 4):
        rising, falling = (index.matrix([9, 250], others[::step], max_distance=cutoff) for step in (1, -1))
        assert np.array_equal(rising.lower, falling.lower[:, ::-1])
        assert np.array_equal(rising.upper, falling.upper[:, ::-1])


@pytest.mark.usefixtures("method")
def test_a_batch_in_any_order(built):
    (index, _, truth), random = built, np.random.default_rng(0)
    sources = random.choice(10, 400, p=[0.5, 0.3, 0.05, 0.05, *[0.1 / 6] * 6])
    targets = random.integers(NODES, size=400)
    for order in (slice(None), np.argsort(sources), slice(20)):
        check(index.batch(250 * sources[order], targets[order]), truth[sources, targets][order])
    check(index.batch(np.arange(40) % 10 * 250, [7] * 40), truth[np.arange(40) % 10, 7])
    found = index.batch([0, "?", 0, 0] * 20, [5, 5, "?", 6] * 20)
    assert np.array_equal(found.upper, [truth[0, 5], np.nan, np.nan, truth[0, 6]] * 20, equal_nan=True)


@pytest.mark.usefixtures("method")
def test_a_row_that_avoids_nodes_and_edges(built):
    (index, edges, _), barred, others = built, [1, 3, 500], np.arange(1, NODES, 40)
    closed = np.arange(len(edges.sources)) % 50 == 0
    rest = without(edges, closed | np.isin(edges.sources, barred) | np.isin(edges.targets, barred))
    truth = distances_from(rest, [250, 500])[:, others]
    options = {"avoid": barred, "avoid_edges": np.column_stack([edges.sources, edges.targets])[closed]}
    for cutoff in (None, 6):
        check(index.matrix([250, 500], others, max_distance=cutoff, **options), truth, cutoff)


def test_equally_near_candidates_come_in_the_order_given(built):
    (index, _, truth), candidates = built, np.random.default_rng(0).permutation(NODES)[:300]
    for row, limit in product(range(10), (1, 7, 40)):
        found, distances = (
            index.nearest(250 * row, [*candidates, *candidates], limit=limit),
            truth[row, candidates],
        )
        wanted = np.argsort(distances, kind="stable")[: min(limit, np.isfinite(distances).sum())]
        assert [(int(one.target), one.distance) for one in found] == [
            (candidates[at], distances[at]) for at in wanted
        ]
        assert found.exact


@pytest.mark.parametrize("options", [{}, {"max_weight": 9}])
def test_a_row_is_proved_with_a_fraction_of_its_pairs_work(options, tmp_path):
    build(generate("grid", 10_000, **options), tmp_path, hubs=0)
    index, others, total = hopsketch.open(tmp_path), np.arange(5000, 10_000, 10), 200_000
    assert index.batch(np.arange(500), others, total_budget=total).exact.mean() < 0.5
    assert index.matrix([0], others, total_budget=total).exact.all()
    assert index.matrix(others, [0], total_budget=total).exact.all()
    assert index.batch([0, 1] * 250, others, total_budget=total).exact.all()


def test_only_a_long_row_is_searched_whole(tmp_path, monkeypatch):
    build_with("landmarks", generate("grid", 10_000, max_weight=9), tmp_path)
    index, distances, searches = hopsketch.open(tmp_path), Searcher.distances, []
    monkeypatch.setattr(Searcher, "distances", lambda *arguments: searches.append(1) or distances(*arguments))
    index.matrix([0, 1], range(40))
    assert not searches
    index.matrix([0, 1], range(0, 10_000, 10))
    assert len(searches) == 2
