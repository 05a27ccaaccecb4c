"""Prometheus metrics from one table of counters in shared memory.

Each process adds to its own row, from one thread, with no lock or system call; a scrape sums the rows. A
worker's replacement carries on in the same row, so no counter falls when a worker dies.
"""

import mmap
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
)

from hopsketch_service.problems import ABANDONED, STATUSES

_BUCKETS = [25e-6, 50e-6, 1e-4, 25e-5, 5e-4, 1e-3, 25e-4, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10]
_STATUSES = sorted({200, 304, 307, ABANDONED, *STATUSES.values()})
# Events of the log that are worth an alert, and have no counter of their own
_FAULTS = "index_not_opened", "index_damaged", "peer_down", "graph_missing", "no_api_key", "internal_error"
_EVENTS = ("reloads", "reloads_refused", "worker_restarts", "writer_restarts", *_FAULTS)

# A row is the events, then a block for each route. A block starts with the latency buckets.
_SECONDS, _PAIRS, _PROVED, _EXHAUSTED, _FIRST_STATUS = range(len(_BUCKETS) + 1, len(_BUCKETS) + 6)
_STATUS = {status: _FIRST_STATUS + place for place, status in enumerate(_STATUSES)}
_BLOCK = _FIRST_STATUS + len(_STATUSES)

_PAIR_COUNTERS = {
    _PAIRS: ("hopsketch_pairs", "Pairs answered."),
    _PROVED: ("hopsketch_pairs_proved", "Pairs answered exactly."),
    _EXHAUSTED: ("hopsketch_budgets_exhausted", "Pairs whose search ran out of budget."),
}


class Metrics:
    def __init__(self, workers: int, routes: Sequence[str] = (), with_pairs: Sequence[str] = ()) -> None:
        """`with_pairs` are those of the `routes` that answer for pairs."""
        self._workers, self._with_pairs = workers, with_pairs
        self._starts = {route: len(_EVENTS) + at * _BLOCK for at, route in enumerate(["other", *routes])}
        self._size = len(_EVENTS) + len(self._starts) * _BLOCK
        self._table = memoryview(mmap.mmap(-1, (workers + 1) * self._size * 8)).cast("d")
        self.use_row(workers)  # the supervisor's

    def use_row(self, worker: int) -> None:
        self._row = self._table[worker * self._size : (worker + 1) * self._size]

    def request(self, path: str, status: int, seconds: float) -> None:
        row, start = self._row, self._starts.get(path) or self._starts["other"]
        row[start + bisect_left(_BUCKETS, seconds)] += 1.0
        row[start + _SECONDS] += seconds
        row[start + (_STATUS.get(status) or _STATUS[400])] += 1.0

    def pairs(self, route: str, answered: int, proved: int, exhausted: int) -> None:
        row, start = self._row, self._starts[route]
        row[start + _PAIRS] += answered
        row[start + _PROVED] += proved
        if exhausted:
            row[start + _EXHAUSTED] += exhausted

    def count(self, event: str) -> None:
        self._row[_EVENTS.index(event)] += 1

    def count_if_fault(self, event: str) -> None:
        if event in _FAULTS:
            self.count(event)

    def exposition(self, info: dict[str, Any], *more: Metric) -> bytes:
        """The text of /metrics, for the index that `info` describes."""
        registry = CollectorRegistry()
        registry.register(_Snapshot([*self._counters(), *(self._gauges(info) if info else ()), *more]))
        return generate_latest(registry)

    def _counters(self) -> Iterator[Metric]:
        totals = np.asarray(self._table).reshape(-1, self._size).sum(axis=0).tolist()
        blocks = {route: totals[start : start + _BLOCK] for route, start in self._starts.items()}

        latency = HistogramMetricFamily(
            "hopsketch_request_duration_seconds",
            "Time from a request's headers to its reply.",
            labels=["route"],
        )
        requests = CounterMetricFamily("hopsketch_requests", "Replies sent.", labels=["route", "status"])
        edges = [*(str(float(edge)) for edge in _BUCKETS), "+Inf"]
        for route, block in blocks.items():
            buckets = list(zip(edges, np.cumsum(block[:_SECONDS]).tolist(), strict=True))
            latency.add_metric([route], buckets, block[_SECONDS])
            for status, place in _STATUS.items():
                if block[place] or status in (200, 503):
                    requests.add_metric([route, str(status)], block[place])
        yield from (latency, requests)

        for place, (name, meaning) in _PAIR_COUNTERS.items():
            family = CounterMetricFamily(name, meaning, labels=["route"])
            for route in self._with_pairs:
                family.add_metric([route], blocks[route][place])
            yield family

        swapped, refused, restarts, of_writer, *logged = totals[: len(_EVENTS)]
        faults = CounterMetricFamily("hopsketch_faults", "Faults logged, by their event.", labels=["event"])
        for event, count in zip(_FAULTS, logged, strict=True):
            faults.add_metric([event], count)
        yield faults
        reloads = CounterMetricFamily("hopsketch_reloads", "New builds and updates met.", labels=["result"])
        reloads.add_metric(["swapped"], swapped)
        reloads.add_metric(["refused"], refused)
        yield reloads
        yield CounterMetricFamily("hopsketch_worker_restarts", "Workers replaced after dying.", restarts)
        yield CounterMetricFamily("hopsketch_writer_restarts", "Writers replaced after dying.", of_writer)

    def _gauges(self, info: dict[str, Any]) -> Iterator[Metric]:
        def age(field: str) -> float:
            return time.time() - datetime.fromisoformat(info[field]).timestamp() if info.get(field) else 0

        labels = {"id": info["build_id"], "history": info.get("history", "")}  # neither changes with an edit
        yield InfoMetricFamily("hopsketch_index", "The last full build, and its line of versions.", labels)
        for name, meaning, value in (
            ("workers", "Worker processes configured.", self._workers),
            ("index_version", "Rises with every publish.", info.get("version", 0)),
            ("index_age_seconds", "Time since the last full build or rebuild.", age("built")),
            (
                "source_age_seconds",
                "Time since the last build from the source.",
                age("source_built") or age("built"),
            ),
            ("labels_stale", "1 while searches lack the labels, until a rebuild.", info.get("rebuilding", 0)),
            ("pending_edits", "Edits since the last full build.", info.get("pending_edits", 0)),
            ("pending_edits_age_seconds", "Time since the first of them.", age("pending_since")),
        ):
            yield GaugeMetricFamily(f"hopsketch_{name}", meaning, value)
        for name in ("nodes", "edges", "bytes"):
            yield GaugeMetricFamily(f"hopsketch_index_{name}", f"Size of the index in {name}.", info[name])


class _Snapshot:
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families
