"""Build real indexes in a temporary folder, and ask them the test pairs."""

import tempfile
import time
from typing import Any, Literal

import numpy as np

import hopsketch
from hopsketch.storage import files
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder.analysis.evaluate.experiments import Floats, Row
from hopsketch_builder.analysis.evaluate.pairs import Pairs
from hopsketch_builder.building import build
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.progress import Progress
from hopsketch_client.answers import Answers
from hopsketch_client.ids import Ids

Hubs = int | Literal["auto"]

SEARCHED_PAIRS = 2000  # without hubs, a search can take a millisecond
LARGE_BUDGET = 5_000_000  # more than any build chooses
_RETRIED_PAIRS = 100
_UNHEARD = Progress()  # most of these builds are weak on purpose, and must not warn that they are


def warm_up(graph: Graph, threads: int) -> None:
    """Index a small part of the graph, so that compiling does not count as some index's build time."""
    with tempfile.TemporaryDirectory(prefix="hopsketch-") as folder:
        part = graph.among(np.arange(min(graph.nodes, 2000), dtype=np.int32))
        build(part, folder, hubs=4, threads=threads, progress=_UNHEARD)


def try_index(graph: Graph, pairs: Pairs, hubs: Hubs, repetitions: int, seed: int, threads: int) -> Row:
    ids, truth = (
        Ids.of(graph.names),
        np.where(pairs.distances < 0, np.inf, pairs.distances / 10.0**graph.decimals),
    )
    connected = (pairs.distances > 0) & pairs.uniform
    searched = np.flatnonzero(connected if connected.any() else pairs.distances > 0)
    searched = np.random.default_rng([seed, 13]).permutation(searched)[:SEARCHED_PAIRS]
    with tempfile.TemporaryDirectory(prefix="hopsketch-") as folder:
        built = build(
            graph, folder, hubs=hubs, repetitions=repetitions, seed=seed, threads=threads, progress=_UNHEARD
        )
        with hopsketch.open(folder) as index:
            bounds = index.batch(ids.take(pairs.sources), ids.take(pairs.targets), search=False)
            ends = ids.take(pairs.sources[searched]), ids.take(pairs.targets[searched])
            index.batch(ends[0][:1], ends[1][:1])  # so that no compiling is timed
            started = time.thread_time()  # other work on the machine must not sway the advice
            distances = index.batch(*ends)
            seconds = time.thread_time() - started
            budget = _budget_needed(index, *ends, distances) if hubs == "auto" else None
            info = index.info()
        records = read_manifest(folder).files[files.records(0)].bytes
    unreachable = np.isinf(truth)
    return {
        "hubs": hubs,
        "repetitions": repetitions,
        "label_entries": info["label_entries"],
        "complete": info["complete"],
        "landmarks": info["landmarks"],
        "record_bytes_per_node": round(records / graph.nodes, 1),
        "bytes": built.bytes,
        "build_seconds": round(built.seconds, 2),
        "uniform": _score(bounds, truth, connected),
        "protocol": _score(bounds, truth, ~pairs.uniform),
        "unreachable_proved": float(bounds.exact[unreachable].mean()) if unreachable.any() else None,
        "search_proved": float(distances.exact.mean()),
        "search_microseconds": round(seconds / len(searched) * 1e6, 1),
        "budget_needed": budget,
        "false_bounds": count_false(bounds, truth) + count_false(distances, truth[searched]),
    }


def _budget_needed(index: hopsketch.Index, sources: Ids, targets: Ids, answers: Answers) -> int | None:
    """A budget that proves a sample of the `answers` that the default left open, if there is one."""
    unproved = np.flatnonzero(~answers.exact)[:_RETRIED_PAIRS]
    if not len(unproved):
        return int(index.info()["budget"])
    again = index.batch(sources.take(unproved), targets.take(unproved), budget=LARGE_BUDGET)
    return LARGE_BUDGET if again.exact.all() else None


def count_false(answers: Answers, truth: Floats) -> int:
    return int(np.sum(~((answers.lower <= truth) & (truth <= answers.upper))))


def _score(bounds: Answers, truth: Floats, chosen: Any) -> Row | None:
    if not chosen.any():
        return None
    upper = bounds.upper[chosen] / truth[chosen]
    covered = np.isfinite(upper)
    return {
        "right": float(np.mean(upper == 1)),
        "proved": float(bounds.exact[chosen].mean()),
        "uncovered": float(np.mean(~covered)),
        "mean_upper": float(upper[covered].mean()) if covered.any() else None,
        "mean_lower": float(np.mean(bounds.lower[chosen] / truth[chosen])),
    }
