"""Ask random pairs of the files just written: to choose the default budget, and tell what it proves."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hopsketch.query.engine import Engine, Lengths
from hopsketch.query.search.task import StopAt
from hopsketch.storage.manifest import File, Manifest
from hopsketch.storage.publish import files_in
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Records, Store
from hopsketch_client.ids import Ids
from hopsketch_client.limits import DEFAULT_BUDGET

BUDGETS = (DEFAULT_BUDGET, 500_000, 1_000_000, 2_000_000)  # to choose from
_EDGES_PER_BUDGET = 16  # in a graph with this many edges for each arc of it, the last may double, and again
_MOST_BUDGET = 32_000_000
_GOAL = 0.999  # the share of the sample that the budget is to prove
_MARGIN = 1.5  # for the harder pairs that a sample misses
_STEPS = (25, 25, 50, 100, *[200] * 9)  # pairs that are asked together
# The sample ends early once it has cost as much as some searches of the whole graph, or taken this long, as
# it may on network storage.
_FEWEST_PAIRS, _LEAST_ARCS, _ARCS_PER_EDGE, _SECONDS = 100, 25 * DEFAULT_BUDGET, 25, 20


class Quality(NamedTuple):
    budget: int
    proved: float  # the share of pairs whose /distance that budget proves
    proved_by_bounds: float  # and that need no search
    bounds_right: float | None  # the share of connected pairs whose /bounds upper is the distance


def unpublished_store(folder: Path, facts: dict[str, Any]) -> Store:
    """`facts` are the fields of the manifest that the files in `folder` are about to get."""
    files = {path.name: File(path.stat().st_size, 0) for path in files_in(folder)}
    return Store(folder, Manifest(id="0" * 16, built="", files=files, **facts))


def measure(folder: Path, facts: dict[str, Any], seed: int) -> Quality:
    """Of an `unpublished_store` that has a graph."""
    store = unpublished_store(folder, facts)
    engine, deadline = Engine(store.manifest.layout, store), time.monotonic() + _SECONDS
    arcs_left = max(_LEAST_ARCS, _ARCS_PER_EDGE * store.manifest.edges)
    budgets = list(BUDGETS)
    while 2 * budgets[-1] <= min(store.manifest.edges // _EDGES_PER_BUDGET, _MOST_BUDGET):
        budgets.append(2 * budgets[-1])
    needs: list[float] = []  # the budget that each pair takes; 0 for any that the least budget easily proves
    is_settled: list[bool] = []
    is_right: list[bool] = []
    for sources, targets in _random_pairs(store, seed):
        bounds, _ = _answers(engine, sources, targets, 0)
        found, scanned = _answers(engine, sources, targets, int(BUDGETS[0] / _MARGIN))
        arcs_left -= scanned
        needed = np.zeros(len(sources))
        for at in np.flatnonzero(found[0] < found[1]):
            found[:, [at]], scanned = _answers(engine, sources[[at]], targets[[at]], budgets[-1])
            needed[at] = scanned if found[0, at] == found[1, at] else np.inf
            arcs_left -= scanned
        needs += needed.tolist()
        is_settled += (bounds[0] == bounds[1]).tolist()
        is_connected = np.isfinite(needed + found[1]) & (sources != targets)
        is_right += (bounds[1] == found[1])[is_connected].tolist()
        if (arcs_left < 0 and len(needs) >= _FEWEST_PAIRS) or time.monotonic() > deadline:
            break
    enough = _MARGIN * np.quantile(needs, _GOAL, method="higher")
    budget = next((budget for budget in budgets if budget >= enough), budgets[-1])
    proved = [need <= budget for need in needs]
    return Quality(budget, _share(proved), _share(is_settled), _share(is_right) if is_right else None)


def _answers(engine: Engine, sources: Records, targets: Records, budget: int) -> tuple[Lengths, int]:
    """The bounds, and the arcs that were scanned."""
    searcher = engine.searcher(budget)
    searcher.scratch.scanned = 0
    bounds = searcher.pairs(sources, targets, StopAt(budget, INFINITY, INFINITY))
    return engine.lengths(bounds), searcher.scratch.scanned


def _random_pairs(store: Store, seed: int) -> Iterator[tuple[Records, Records]]:
    random = np.random.default_rng([seed, 4])

    def ends(count: int) -> Records:
        records = store.find(Ids.of(store.sample(count, int(random.integers(2**62)))))
        return random.permutation(np.resize(records, count))  # a small graph's nodes repeat

    return ((ends(count), ends(count)) for count in _STEPS)


def _share(flags: list[bool]) -> float:
    return round(sum(flags) / len(flags), 4)
