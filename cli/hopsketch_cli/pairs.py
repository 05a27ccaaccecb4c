"""Answer many pairs from an index as Arrow batches: in order, on every core, in bounded memory."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from hopsketch.progress import WARNING, Progress
from hopsketch_builder.read.collect import Batch
from hopsketch_builder.read.spans import shown, to_arrow
from hopsketch_builder.threads import thread_count
from hopsketch_cli.console import counted
from hopsketch_client.answers import Answer, Answers, gathered
from hopsketch_client.errors import BadInput, TooLarge, UnknownNode
from hopsketch_client.ids import Ids
from hopsketch_client.listings import Paths
from hopsketch_client.questions.k_shortest_paths import KShortestPaths

if TYPE_CHECKING:
    from hopsketch_cli.indexes import Opened

_PAIRS = 1 << 15  # in one task
_PATHS = 1 << 10


class Asker:
    """Asks an index every question in the same way, and counts what comes back."""

    def __init__(
        self,
        index: "Opened",
        progress: Progress,
        farthest: float | None,
        paths: bool,
        searching: dict[str, Any],
    ) -> None:
        self.answered = self.unknown = self.exact = self.skipped = 0
        self._index, self._progress, self._max_distance, self._paths = index, progress, farthest, paths
        self._options: dict[str, Any] = searching | {"max_distance": farthest}
        self._is_reversed = searching["direction"] == "in"
        nothing, facts = index.batch([], [], **self._options), index.info()
        self._tolerance, self._reported = nothing.tolerance, nothing.unknown_tags
        # A heavier parallel edge may have more decimals than any that the graph stores.
        may_be_finer = facts["weighted"] and (searching["where"] or searching["avoid_edge_ids"])
        length = pa.float64() if facts["decimals"] or may_be_finer else pa.int64()
        self.schema = pa.schema(
            [(name, pa.large_string()) for name in ("source", "target")]
            + [(name, length) for name in ("distance", "lower", "upper")]
            + [(name, pa.bool_()) for name in ["exact", "reachable"] + ["within"] * (farthest is not None)]
            + [("path", pa.list_(pa.string()))] * paths
            + [("error", pa.string())]
        )

    def pairs(self, batches: Iterable[Batch]) -> Iterator[pa.RecordBatch]:
        """Any other columns of the batches follow those of the answers."""
        step = _PATHS if self._paths else _PAIRS

        def answer(batch: Batch, first: int) -> pa.RecordBatch:
            ends = batch.ends[2 * first : 2 * (first + step)]
            answers = self._pairs(ends[::2], ends[1::2])
            return answers if batch.others is None else _beside(answers, batch.others.slice(first, step))

        return self._run(
            partial(answer, batch, first)
            for batch in _alike(batches)
            for first in range(0, len(batch.ends) // 2, step)
        )

    def matrix(self, sources: Ids, targets: Ids) -> Iterator[pa.RecordBatch]:
        """Every source with every target, row by row."""
        cells = _PATHS if self._paths else 4 * _PAIRS
        rows = max(cells // max(len(targets), 1), 1)
        return self._run(
            partial(self._matrix, sources[row : row + rows], targets[column : column + cells])
            for row in range(0, len(sources), rows)
            for column in range(0, len(targets), cells)
        )

    def nearest(self, source: str, candidates: Ids | None, **options: Any) -> Iterator[pa.RecordBatch]:
        """Here and in the next two methods, `direction="in"` swaps the source and the target."""
        found = self._index.nearest(source, candidates, paths=self._paths, **options, **self._options)
        self.skipped = len(found.unknown)
        self._report(
            found.unknown_tags, found.exact, "The order is not proved: a larger --budget may prove it"
        )
        if self._is_reversed:
            found[:] = [replace(one, source=one.target, target=source) for one in found]
        return self._listed(found)

    def nearest_many(
        self, sources: Ids | None, candidates: Ids | None, **options: Any
    ) -> Iterator[pa.RecordBatch]:
        found = self._index.nearest_many(sources, candidates, **options, **self._options)
        self.skipped = len(found.unknown)
        self._report(found.unknown_tags, found.exact, "--budget ran out, so rows may be missing")
        return self._proved(found.source, found.target, found.distance)

    def within(self, source: str, radius: float, **options: Any) -> Iterator[pa.RecordBatch]:
        options = self._options | options | {"max_distance": radius if radius < math.inf else None}
        found = self._index.within(source, **options)
        if found.truncated and options["budget"] is None and len(found) != options.get("limit"):
            raise TooLarge(
                f"the service gave only {counted(len(found), 'node')} of the list. "
                "Pass --limit to take those, or ask the index itself"
            )
        self._report(found.unknown_tags, not found.truncated, "--limit or --budget cut the list short")
        return self._proved([source] * len(found), found.nodes, found.distances)

    def _report(self, unknown_tags: Sequence[str], is_whole: bool, otherwise: str) -> None:
        for tag in (tag for tag in unknown_tags if tag not in self._reported):
            self._progress.note(f"{WARNING}no node has the tag {shown(tag)}")
        if not is_whole:
            self._progress.note(otherwise)

    def each_path(self, found: Paths) -> Iterator[pa.RecordBatch]:
        """A row per path, or one row if there is none."""
        return self._listed([replace(found, path=path) for path in found.paths] or [found])

    def each_of_k(self, found: KShortestPaths) -> Iterator[pa.RecordBatch]:
        """A row per path, whose lengths are its own."""
        rows = zip(found.distances, found.paths, strict=True)
        return self._listed([Answer(found.source, found.target, far, far, None, path) for far, path in rows])

    def _proved(self, centers: list[str], nodes: list[str], lengths: Any) -> Iterator[pa.RecordBatch]:
        sources, targets = (nodes, centers) if self._is_reversed else (centers, nodes)
        along: dict[str, Any] = {"direction": "out"} if self._is_reversed else {}

        def rows(part: slice) -> pa.RecordBatch:
            ends = Ids.of(sources[part]), Ids.of(targets[part])
            return (
                self._pairs(*ends, **along)
                if self._paths
                else self._batch(*ends, lengths[part], lengths[part])
            )

        step = _PATHS if self._paths else _PAIRS
        return self._run(partial(rows, slice(first, first + step)) for first in range(0, len(nodes), step))

    def _run(self, tasks: Iterable[Callable[[], pa.RecordBatch]]) -> Iterator[pa.RecordBatch]:
        threads = thread_count(None)
        pending: deque[Future[pa.RecordBatch]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for task in tasks:
                pending.append(pool.submit(task))
                if len(pending) > threads:
                    yield self._counted(pending.popleft().result())
            while pending:
                yield self._counted(pending.popleft().result())

    def _counted(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        self.answered += len(batch)
        self.unknown += len(batch) - batch["error"].null_count
        self.exact += batch["exact"].true_count
        return batch

    def _pairs(self, sources: Ids, targets: Ids, **options: Any) -> pa.RecordBatch:
        answers = self._index.batch(sources, targets, paths=self._paths, **self._options | options)
        return self._batch(sources, targets, answers.lower, answers.upper, answers.paths)

    def _matrix(self, sources: Ids, targets: Ids) -> pa.RecordBatch:
        row, column = np.divmod(np.arange(len(sources) * len(targets)), len(targets))
        if self._paths:
            return self._pairs(sources.take(row), targets.take(column))
        cells = self._index.matrix(sources, targets, **self._options)
        return self._batch(sources.take(row), targets.take(column), cells.lower.ravel(), cells.upper.ravel())

    def _listed(self, answers: Sequence[Answer]) -> Iterator[pa.RecordBatch]:
        rows, paths = gathered(answers), [one.path for one in answers]
        ends = Ids.of(rows.sources), Ids.of(rows.targets)
        yield self._counted(self._batch(*ends, rows.lower, rows.upper, paths))

    def _batch(self, sources: Ids, targets: Ids, lower: Any, upper: Any, paths: Any = None) -> pa.RecordBatch:
        answers = Answers(sources, targets, lower, upper, self._max_distance, self._tolerance)
        columns = {"source": to_arrow(sources), "target": to_arrow(targets), "path": paths}
        columns["exact"] = pa.array(answers.exact)
        for name in {"distance", "lower", "upper", "reachable", "within"}.intersection(self.schema.names):
            values = getattr(answers, name)
            columns[name] = pa.array(values, mask=~np.isfinite(values)).cast(self.schema.field(name).type)
        errors = pa.array(np.zeros(len(answers), np.int8), mask=~answers.unknown)
        columns["error"] = pa.array([UnknownNode.code]).take(errors)
        return pa.record_batch([columns[name] for name in self.schema.names], schema=self.schema)


def _alike(batches: Iterable[Batch]) -> Iterator[Batch]:
    schemas = []
    for batch in batches:
        schemas.append(None if batch.others is None else batch.others.schema)
        if schemas[-1] != schemas[0]:
            raise BadInput("--keep-columns needs the same columns in every file of pairs")
        del schemas[1:]
        yield batch


def _beside(answers: pa.RecordBatch, others: pa.RecordBatch) -> pa.RecordBatch:
    """A column whose name is taken gets `input_` before it."""
    for name, column in zip(others.schema.names, others.columns, strict=True):
        while name in answers.schema.names:
            name = f"input_{name}"
        answers = answers.append_column(name, column)
    return answers
