"""Results that list paths or nodes, and say whether the list is whole."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from hopsketch_client.answers import Answer, Described, Length, NodeData, version_facts, versions_shown
from hopsketch_client.edges import Edges
from hopsketch_client.frames import IdType, Repeated, arrow_table, pandas_frame
from hopsketch_client.ids import Ids

DEFAULT_PATHS = 100

_SAFE_COUNT = 2**53 - 1  # the largest whole number that every JSON parser keeps exactly
_LARGEST_JSON_COUNT = 10**308  # above this, parsers give infinity or fail
_SHOWN = 5


@dataclass(slots=True, repr=False)
class Paths(Answer):
    """An answer with its shortest paths. No path visits a node twice, and `path` is the first of them.

    `count` says how many exist, or is `None` if that is not known. `truncated` says that `paths` may lack
    some. An answer that is not `exact` lists only the best path found, if any. `edges`, if asked for, has
    those of each path.
    """

    paths: list[list[str]] = field(default_factory=list)
    count: int | None = None
    truncated: bool = True
    edges: list[Edges] | None = field(default=None, kw_only=True)  # type: ignore[assignment]

    def to_dict(self) -> dict[str, Any]:
        fields, count = Answer.to_dict(self), self.count
        fields.pop("path", None)
        fields |= {"paths": self.paths, "count": count, "truncated": self.truncated}
        if self.edges is not None:
            fields |= {"edges": self.edges, "edges_truncated": any(edges.truncated for edges in self.edges)}
        if count is not None and count > _SAFE_COUNT:
            fields |= {"count": count if count < _LARGEST_JSON_COUNT else None, "count_text": str(count)}
        return fields

    def __repr__(self) -> str:
        return (
            f"Paths(source={self.source!r}, target={self.target!r}, distance={self.distance}, "
            f"exact={self.exact}, count={self.count}, truncated={self.truncated}, paths={_some(self.paths)})"
        )


class Reached(NamedTuple):
    node: str
    distance: Length


class Within(Sequence[Reached]):
    """Nodes with their proved distances, closest first. `dict()` of it maps each node to its distance.

    `truncated` says that a limit or a budget may have left some out. None of those is closer than the last.
    `unknown_tags` lists the tags asked for that no node has. If a client's pages came from `mixed_versions`,
    any node may be missing, and `truncated` is true.
    """

    __slots__ = (
        "_nodes",
        "distances",
        "mixed_versions",
        "node_data",
        "truncated",
        "unknown_tags",
        "unknown_values",
    )

    def __init__(
        self,
        nodes: list[str] | Callable[[], list[str]],
        distances: NDArray[np.float64],
        truncated: bool,
        unknown_tags: Iterable[str] = (),
        unknown_values: Iterable[Any] = (),
        mixed_versions: tuple[int, ...] = (),
        node_data: NodeData | None = None,
    ) -> None:
        self._nodes, self.distances, self.truncated = nodes, distances, truncated
        self.mixed_versions, self.node_data = mixed_versions, node_data
        self.unknown_tags, self.unknown_values = list(unknown_tags), list(unknown_values)

    @property
    def nodes(self) -> list[str]:
        """Making the IDs takes longer than the walk, so an index puts it off until they are first needed."""
        nodes = self._nodes
        if callable(nodes):
            nodes = self._nodes = nodes()
        return nodes

    def __reduce__(self) -> tuple[Any, ...]:
        rest = self.truncated, self.unknown_tags, self.unknown_values, self.mixed_versions
        return Within, (self.nodes, self.distances, *rest, self.node_data)

    def __len__(self) -> int:
        return len(self.distances)

    @overload
    def __getitem__(self, at: int) -> Reached: ...
    @overload
    def __getitem__(self, at: slice) -> list[Reached]: ...
    def __getitem__(self, at: int | slice) -> Reached | list[Reached]:
        if isinstance(at, slice):
            return list(map(Reached, self.nodes[at], _lengths(self.distances[at])))
        return Reached(self.nodes[at], *_lengths(self.distances[[at]]))

    def __iter__(self) -> Iterator[Reached]:
        return map(Reached, self.nodes, _lengths(self.distances))

    def __contains__(self, item: object) -> bool:
        """Takes an ID, or a pair of ID and distance."""
        return item in self.nodes if isinstance(item, str) else any(item == one for one in self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Within) and (list(self), self.truncated) == (list(other), other.truncated)

    def to_dict(self) -> dict[str, Any]:
        """The result as the service spells it in JSON."""
        rows = zip(self.nodes, self.distances.tolist(), strict=True)
        results = [{"node": node, "distance": int(far) if far.is_integer() else far} for node, far in rows]
        fields = {"results": results, "truncated": self.truncated}
        return fields if self.node_data is None else fields | {"node_data": self.node_data}

    def to_arrow(self) -> Any:
        """A table of `node` and `distance`, with `truncated` in its metadata."""
        return arrow_table(self._columns(), truncated=self.truncated)

    def to_pandas(self, id_type: IdType = str) -> Any:
        """The same as a frame, with `truncated` in its `attrs`. If that is true, it also warns."""
        return pandas_frame(self._columns(), id_type, truncated=self.truncated)

    def _columns(self) -> dict[str, Any]:
        return {"node": Ids.of(self.nodes), "distance": self.distances}

    def __repr__(self) -> str:
        shown = _some([tuple(one) for one in self[: _SHOWN + 1]])
        return f"Within({len(self):,} nodes{versions_shown(self)}, truncated={self.truncated}, {shown})"


class NearestRow(NamedTuple):
    source: str
    target: str
    distance: Length


class NearestMany(Described):
    """The columns `source`, `target` and `distance`: by source, and then closest first. Iterating gives rows.

    Every distance is proved, and `exact` says that no row is missing. `unknown` lists the sources and
    candidates that the graph lacks, and `unknown_tags` the tags that no node has. `mixed_versions` is as in
    `Answers`.
    """

    mixed_versions: tuple[int, ...] = ()
    unknown_values: Sequence[Any] = ()  # which a pickle from an earlier release lacks

    def __init__(
        self,
        source: Repeated,
        target: Repeated,
        distance: NDArray[np.float64],
        *,
        exact: bool,
        unknown: Iterable[str],
        unknown_tags: Iterable[str],
    ) -> None:
        self._source, self._target, self.distance = source, target, distance
        self.exact, self.unknown, self.unknown_tags = exact, list(unknown), list(unknown_tags)
        self.unknown_values = []

    @cached_property
    def source(self) -> list[str]:
        return self._source.as_list()

    @cached_property
    def target(self) -> list[str]:
        return self._target.as_list()

    def __len__(self) -> int:
        return len(self.distance)

    def __iter__(self) -> Iterator[NearestRow]:
        return map(NearestRow, self.source, self.target, _lengths(self.distance))

    def to_arrow(self) -> Any:
        """A table of the three columns, with `exact` and `unknown` in its metadata."""
        return arrow_table(self._columns(), exact=self.exact, unknown=self.unknown, **version_facts(self))

    def to_pandas(self, id_type: IdType = str) -> Any:
        """The same as a frame, with those in its `attrs`. If rows may be missing, it also warns."""
        facts = {"exact": self.exact, "unknown": self.unknown, "truncated": not self.exact}
        return pandas_frame(self._columns(), id_type, **facts, **version_facts(self))

    def _columns(self) -> dict[str, Any]:
        return {"source": self._source, "target": self._target, "distance": self.distance}

    def __repr__(self) -> str:
        ends = (
            [ids[at] for at in positions[: _SHOWN + 1].tolist()]
            for ids, positions in (self._source, self._target)
        )
        shown = _some(list(zip(*ends, _lengths(self.distance[: _SHOWN + 1]), strict=True)))
        return f"NearestMany({len(self):,} rows{versions_shown(self)}, exact={self.exact}, {shown})"


class Nodes(list[str], Described):
    """IDs. `truncated` says that a search ran out of time, so that it may have missed some."""

    def __init__(self, nodes: Iterable[str] = (), *, truncated: bool = False) -> None:
        super().__init__(nodes)
        self.truncated = truncated


def _lengths(distances: NDArray[np.float64]) -> list[Length]:
    return [int(length) if length.is_integer() else length for length in distances.tolist()]


def _some(items: Sequence[object]) -> str:
    return f"[{', '.join(map(repr, items[:_SHOWN]))}{', ...' * (len(items) > _SHOWN)}]"
