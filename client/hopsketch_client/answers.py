"""What a query returns, from an index on disk or over HTTP."""

import dataclasses
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn, overload

import numpy as np
from numpy.typing import NDArray

from hopsketch_client.edges import Edges
from hopsketch_client.frames import IdType, arrow_table, pandas_frame, pandas_ids
from hopsketch_client.ids import Ids, as_text

NodeId = Hashable  # text, a whole number, or whatever else `build` took for a node, such as a tuple
Length = int | float
_Many = slice | Sequence[int] | NDArray[Any]  # a slice, positions or a mask
NodeData = dict[str, dict[str, Any]]  # for each ID: its `name`, `degree`, `tags` and `data`
_SHOWN = 10  # rows or columns in a printed result


class Described:
    """A result that has `node_data`, if that was asked for."""

    node_data: NodeData | None = None


class _EmptyList(list[Any]):
    """It stays empty, so all answers share one. Two new lists would add a fifth to the time of a distance."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError("this empty list is shared: assign another in its place")

    append = extend = insert = __iadd__ = __setitem__ = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return 0


_NONE = _EmptyList()


def _restore(result: Any, state: tuple[None, dict[str, Any]]) -> None:
    """The pickle of an earlier release lacks the fields that were added since."""
    for one in dataclasses.fields(result):
        default = one.default if one.default_factory is dataclasses.MISSING else one.default_factory()
        setattr(result, one.name, state[1].get(one.name, default))


def version_facts(result: Any) -> dict[str, Any]:
    """For a frame's `attrs` or a table's metadata."""
    return {"mixed_versions": result.mixed_versions} if result.mixed_versions else {}


def versions_shown(result: Any) -> str:
    """For a printed result."""
    return f", from {len(result.mixed_versions):,} versions" if result.mixed_versions else ""


@dataclass(slots=True)
class Answer:
    """Bounds on one distance: `lower <= true distance <= upper`. `None` stands for infinity.

    As in the result of every search, `unknown_tags` and `unknown_values` list the tags and the `=` values of
    its filters that occur nowhere in the graph, and `node_data` describes its nodes if that was asked for.
    """

    source: str
    target: str
    lower: Length | None
    upper: Length | None
    max_distance: Length | None = None
    path: list[str] | None = None
    tolerance: float = 0.0  # what `within` allows above `max_distance`, where weights were rounded
    edges: Edges | None = field(default=None, kw_only=True)  # of `path`, if they were asked for
    unknown_tags: list[str] = field(default=_NONE, kw_only=True)
    unknown_values: list[Any] = field(default=_NONE, kw_only=True)
    node_data: NodeData | None = field(default=None, kw_only=True)

    __setstate__ = _restore

    @property
    def distance(self) -> Length | None:
        """The length of the shortest path found."""
        return self.upper

    @property
    def exact(self) -> bool:
        """Whether `distance` is proved, which includes a proof that there is no path."""
        return self.lower == self.upper

    @property
    def reachable(self) -> bool | None:
        """Whether there is a path; `None` if none was found and none ruled out."""
        if self.upper is not None:
            return True
        return False if self.lower is None else None

    @property
    def within(self) -> bool | None:
        """Whether the distance is at most `max_distance`; `None` if unknown or not asked."""
        if self.max_distance is None:
            return None
        limit = self.max_distance + self.tolerance if self.tolerance else self.max_distance
        if self.upper is not None and self.upper <= limit:
            return True
        return False if self.lower is None or self.lower > limit else None

    def to_dict(self) -> dict[str, Any]:
        """The answer as the service spells it in JSON."""
        fields: dict[str, Any] = {
            "source": self.source,
            "target": self.target,
            "distance": self.upper,
            "lower": self.lower,
            "upper": self.upper,
            "exact": self.lower == self.upper,
            "reachable": self.reachable,
        }
        if self.max_distance is not None:
            fields["within"] = self.within
        if self.tolerance:
            fields["tolerance"] = self.tolerance
        if self.path is not None:
            fields["path"] = self.path
        if isinstance(self.edges, Edges):
            fields["edges"], fields["edges_truncated"] = self.edges, self.edges.truncated
        if self.unknown_tags:
            fields["unknown_tags"] = self.unknown_tags
        if self.unknown_values:
            fields["unknown_values"] = self.unknown_values
        if self.node_data is not None:
            fields["node_data"] = self.node_data
        return fields

    def __repr__(self) -> str:
        fields = self.to_dict()
        fields.pop("node_data", None)
        if self.exact:
            del fields["lower"], fields["upper"], fields["reachable"]
        return f"Answer({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


class Nearest(list[Answer], Described):
    """The closest candidates, closest first.

    `exact` says that this order is proved, and that no candidate left out can be closer. `unknown`
    lists the candidates that were skipped because the graph does not have them, and `unknown_tags` the tags
    that no node has. `mixed_versions` is as in `Answers`.
    """

    unknown_tags: Sequence[str] = ()  # a pickle from an earlier release lacks these
    unknown_values: Sequence[Any] = ()
    mixed_versions: tuple[int, ...] = ()

    def __init__(
        self,
        answers: Iterable[Answer] = (),
        *,
        exact: bool = False,
        unknown: Iterable[str] = (),
        unknown_tags: Iterable[str] = (),
    ) -> None:
        super().__init__(answers)
        self.exact, self.unknown, self.unknown_tags = exact, list(unknown), list(unknown_tags)
        self.unknown_values = []

    def to_pandas(self, id_type: IdType = str) -> Any:
        """A row per candidate, closest first, with the columns of `Answers.to_pandas`."""
        return pandas_frame(gathered(self)._columns(), id_type, **self._facts())

    def to_arrow(self) -> Any:
        return arrow_table(gathered(self)._columns(), **self._facts())

    def _facts(self) -> dict[str, Any]:
        return {"exact": self.exact, "unknown": self.unknown} | version_facts(self)


def gathered(answers: Sequence[Answer]) -> "Answers":
    """Answers that share one `max_distance`, as columns."""
    bounds = np.array([(one.lower, one.upper) for one in answers], np.float64).reshape(-1, 2)
    lower, upper = np.where(np.isnan(bounds), np.inf, bounds).T
    limit = (answers[0].max_distance, answers[0].tolerance) if answers else (None, 0.0)
    paths = [one.path for one in answers] if any(one.path for one in answers) else None
    sources, targets = [one.source for one in answers], [one.target for one in answers]
    return Answers(sources, targets, lower, upper, *limit, paths)


def merge_rankings(parts: Sequence[Nearest], limit: int) -> Nearest:
    """One ranking from those of successive parts of the candidates, each made with this `limit`."""

    def rank(bound: Length | None, part: int) -> tuple[float, int]:
        return math.inf if bound is None else bound, part

    answers = [(answer, at) for at, part in enumerate(parts) for answer in part]
    answers.sort(key=lambda one: rank(one[0].upper, one[1]))
    exact, least_after = all(part.exact for part in parts), rank(None, len(parts))
    for position, (answer, at) in reversed(list(enumerate(answers))):
        exact &= position >= limit or rank(answer.upper, at) <= least_after
        least_after = min(least_after, rank(answer.lower, at))
    return Nearest(
        (answer for answer, _ in answers[:limit]),
        exact=exact,
        unknown=(node for part in parts for node in part.unknown),
        unknown_tags=parts[0].unknown_tags if parts else (),
    )


def as_length(value: float) -> Length | None:
    """One cell of a bounds array as an answer gives it: whole numbers as `int`, infinity as `None`."""
    if math.isinf(value):
        return None
    return int(value) if value.is_integer() else value


@dataclass(slots=True, eq=False)
class Answers:
    """Bounds on many pairs, in the order asked.

    `lower` and `upper` hold infinity where an `Answer` has `None`, and NaN where a node is unknown.
    Indexing and iterating give an `Answer` per pair, or `None` for a pair with an unknown node. A slice, a
    mask or a list of positions gives `Answers`.

    `paths` and their `edges` are set if they were asked for. `unavailable` is set by a `partial` batch that
    met a dead shard: it marks the pairs that failed, whose bounds are 0 and infinity.

    `mixed_versions` is empty unless a client had to take the pieces of a long request from several versions
    of the index. It then lists those, and each pair's answer is right for one of them.
    """

    sources: Sequence[NodeId]
    targets: Sequence[NodeId]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    max_distance: Length | None = None
    tolerance: float = 0.0
    paths: list[list[str] | None] | None = None
    unavailable: NDArray[np.bool_] | None = None
    edges: list[Edges | None] | None = None
    mixed_versions: tuple[int, ...] = ()
    unknown_tags: list[str] = field(default_factory=list, kw_only=True)
    unknown_values: list[Any] = field(default_factory=list, kw_only=True)
    node_data: NodeData | None = field(default=None, kw_only=True)

    __setstate__ = _restore

    @property
    def distance(self) -> NDArray[np.float64]:
        return self.upper

    @property
    def exact(self) -> NDArray[np.bool_]:
        return np.equal(self.lower, self.upper)

    @property
    def unknown(self) -> NDArray[np.bool_]:
        """Which pairs name a node that the graph does not have."""
        return np.isnan(self.upper)

    @property
    def reachable(self) -> NDArray[np.float64]:
        """1 where there is a path, 0 where there is none, NaN where that is not known."""
        return np.select([np.isfinite(self.upper), np.isinf(self.lower)], [1.0, 0.0], np.nan)

    @property
    def within(self) -> NDArray[np.float64]:
        """1 within `max_distance`, 0 beyond it, NaN where that is not known or was not asked."""
        limit = np.nan if self.max_distance is None else self.max_distance + self.tolerance
        return np.select([self.upper <= limit, self.lower > limit], [1.0, 0.0], np.nan)

    def __len__(self) -> int:
        return len(self.upper)

    @overload
    def __getitem__(self, pair: int) -> Answer | None: ...
    @overload
    def __getitem__(self, pair: _Many) -> "Answers": ...
    def __getitem__(self, pair: int | _Many) -> "Answer | Answers | None":
        if not isinstance(pair, int | np.integer):
            at = _positions(pair, len(self))
            sources, targets = Ids.of(self.sources).take(at), Ids.of(self.targets).take(at)
            paths = None if self.paths is None else [self.paths[one] for one in at.tolist()]
            edges = None if self.edges is None else [self.edges[one] for one in at.tolist()]
            failed = None if self.unavailable is None else self.unavailable[at]
            rest = self.max_distance, self.tolerance, paths, failed, edges, self.mixed_versions
            return Answers(sources, targets, self.lower[at], self.upper[at], *rest)
        lower, upper = float(self.lower[pair]), float(self.upper[pair])
        if math.isnan(upper):
            return None
        source, target = as_text(self.sources[pair]), as_text(self.targets[pair])
        path = None if self.paths is None else self.paths[pair]
        found = as_length(lower), as_length(upper), self.max_distance, path, self.tolerance
        return Answer(source, target, *found, edges=None if self.edges is None else self.edges[pair])

    def __iter__(self) -> Iterator[Answer | None]:
        return (self[pair] for pair in range(len(self)))

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"source": Ids.of(self.sources), "target": Ids.of(self.targets)}
        columns |= {
            name: getattr(self, name) for name in ("distance", "lower", "upper", "exact", "reachable")
        }
        columns["within"] = None if self.max_distance is None else self.within
        columns |= {"unknown": self.unknown, "path": self.paths, "unavailable": self.unavailable}
        return {name: column for name, column in columns.items() if column is not None}

    def to_arrow(self) -> Any:
        """A table with a row per pair, in order. Lengths are infinite without a path, and null if unknown."""
        return arrow_table(self._columns(), **version_facts(self))

    def to_pandas(self, id_type: IdType = str) -> Any:
        """The same as a frame. If the pairs came from pandas columns, it has their index.

        `id_type=int` gives the IDs of `source` and `target` as integers.
        """
        frame = pandas_frame(self._columns(), id_type, **version_facts(self))
        for ids in (self.targets, self.sources):
            if (labels := getattr(ids, "labels", None)) is not None:
                frame.index = labels
        return frame

    def __repr__(self) -> str:
        head = self[:_SHOWN]
        rows = zip(head.sources, head.targets, head.upper.tolist(), head.exact.tolist(), strict=True)
        cells = [
            [repr(source), repr(target), _shown(upper), str(exact)] for source, target, upper, exact in rows
        ]
        title = f"Answers: {len(self):,} pairs, {self.exact.sum():,} exact, {self.unknown.sum():,} unknown"
        title += versions_shown(self)
        return _printed(title, [["source", "target", "distance", "exact"], *cells], len(self) > _SHOWN)


@dataclass(slots=True, eq=False)
class Matrix:
    """Bounds from each source (a row) to each target (a column).

    Cells hold infinity where an `Answer` has `None`, and NaN in the rows and columns of `unknown` IDs.
    `matrix[row, column]` gives an `Answer`, or `None` for an unknown ID. With slices it gives a `Matrix`.
    `mixed_versions` is as in `Answers`.
    """

    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    unknown: list[str]
    sources: Sequence[NodeId] = ()
    targets: Sequence[NodeId] = ()
    mixed_versions: tuple[int, ...] = ()
    unknown_tags: list[str] = field(default_factory=list, kw_only=True)
    unknown_values: list[Any] = field(default_factory=list, kw_only=True)
    node_data: NodeData | None = field(default=None, kw_only=True)

    __setstate__ = _restore

    @property
    def distance(self) -> NDArray[np.float64]:
        return self.upper

    @property
    def exact(self) -> NDArray[np.bool_]:
        return np.equal(self.lower, self.upper)

    def __getitem__(self, at: int | _Many | tuple[int | _Many, int | _Many]) -> "Answer | Matrix | None":
        which = at if isinstance(at, tuple) else (at, slice(None))
        rows, columns = (_positions(one, size) for one, size in zip(which, self.upper.shape, strict=True))
        sources, targets = Ids.of(self.sources).take(rows), Ids.of(self.targets).take(columns)
        lower, upper = (bounds[np.ix_(rows, columns)] for bounds in (self.lower, self.upper))
        if all(isinstance(one, int | np.integer) for one in which):
            return Answers(sources, targets, lower[0], upper[0])[0]
        kept = {*sources, *targets}
        unknown = [node for node in self.unknown if node in kept]
        return Matrix(lower, upper, unknown, sources, targets, self.mixed_versions)

    def to_pandas(self, id_type: IdType = str) -> Any:
        """The distances, with the sources as the index and the targets as the columns."""
        import pandas as pd

        rows, columns = (pandas_ids(Ids.of(ids), id_type) for ids in (self.sources, self.targets))
        frame = pd.DataFrame(
            self.upper, pd.Index(rows, name="source"), pd.Index(columns, name="target"), copy=True
        )
        frame.attrs.update(version_facts(self))
        return frame

    def to_arrow(self) -> Any:
        """A row per cell, source by source, with the columns of `Answers.to_arrow`."""
        rows, columns = np.indices(self.upper.shape).reshape(2, self.upper.size)
        sources, targets = Ids.of(self.sources).take(rows), Ids.of(self.targets).take(columns)
        bounds = self.lower.ravel(), self.upper.ravel()
        return Answers(sources, targets, *bounds, mixed_versions=self.mixed_versions).to_arrow()

    def __repr__(self) -> str:
        rows = zip(Ids.of(self.sources[:_SHOWN]), self.upper[:_SHOWN, :_SHOWN].tolist(), strict=False)
        cells = [["distance", *map(repr, Ids.of(self.targets[:_SHOWN]))]]
        cells += [[repr(source), *map(_shown, row)] for source, row in rows]
        height, width = self.upper.shape
        title = f"Matrix: {height:,} sources by {width:,} targets, {self.exact.sum():,} exact"
        return _printed(title + versions_shown(self), cells, max(height, width) > _SHOWN)


def _positions(which: int | _Many, size: int) -> NDArray[np.int64]:
    if isinstance(which, slice):
        return np.arange(*which.indices(size))
    if isinstance(which, str):
        raise TypeError(f"results are indexed by position; for the label {which!r}, use to_pandas()")
    return np.atleast_1d(np.arange(size)[which])


def _shown(length: float) -> str:
    return "unknown" if math.isnan(length) else f"{length:.15g}"


def _printed(title: str, rows: list[list[str]], cut: bool) -> str:
    rows = [[cell if len(cell) <= 40 else f"{cell[:37]}..." for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([title, *lines, *["..."] * cut])
