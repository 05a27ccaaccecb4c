"""An index on disk, opened read-only: the Python face of every query."""

import contextlib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from hopsketch import lanes, paths
from hopsketch.answers import Answer, Answers, Length, Matrix, NodeId, as_length
from hopsketch.engine import Records, damaged, is_sketch, whole_number
from hopsketch.errors import InvalidRequest, NotBuilt, UnknownNode
from hopsketch.ids import Ids, as_text
from hopsketch.manifest import PathLike
from hopsketch.record import INFINITY
from hopsketch.store import Store, open_store


def open(path: PathLike, *, verify: bool = False) -> "Index":
    """Open the index in the folder `path`. With `verify`, first check every file against its checksum."""
    return Index(open_store(path, verify=verify))


class Index:
    """Made by `hopsketch.open`. Any number of threads may share one, and a rebuild does not disturb it.

    `budget` is the most edges that one pair's finishing search may scan, and `total_budget` the most for all
    pairs of a call. With `max_distance`, a search stops once it is known whether the pair is within it.
    """

    def __init__(self, store: Store) -> None:
        self._open: Store | None = store
        self._manifest = store.manifest

    @property
    def _store(self) -> Store:
        """A method holds this in a variable while it runs, so that `close` cannot unmap what it reads."""
        store = self._open
        if store is None:
            raise InvalidRequest("the index is closed")
        return store

    def close(self) -> None:
        self._open = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def id(self) -> str:
        """Differs for every build."""
        return self._manifest.id

    def info(self) -> dict[str, Any]:
        """The graph's counts and how the index was built."""
        return self._manifest.info()

    def bounds(
        self, source: NodeId, target: NodeId, *, max_distance: Length | None = None, method: str = "best"
    ) -> Answer:
        """Bounds from the two nodes' records alone. `method="sketch"` uses only the seed sketches."""
        return self._answer(source, target, is_sketch(method), max_distance, 0)

    def distance(
        self, source: NodeId, target: NodeId, *, max_distance: Length | None = None, budget: int | None = None
    ) -> Answer:
        """Bounds tightened by the finishing search, which nearly always proves the distance."""
        return self._answer(source, target, False, max_distance, budget)

    def _answer(
        self,
        source: NodeId,
        target: NodeId,
        sketch_only: bool,
        max_distance: Length | None,
        budget: int | None,
    ) -> Answer:
        store = self._open or self._store  # this is the hot path, where every Python call shows
        engine = store.engine
        if type(source) is not str or type(target) is not str:
            source, target = as_text(source), as_text(target)
        budget, enough, beyond, _ = engine.limits(max_distance, budget)
        lower, upper = engine.answer_ids(
            engine.workspace(budget).address,
            source.encode("utf-8", "surrogatepass"),
            target.encode("utf-8", "surrogatepass"),
            sketch_only,
            budget,
            enough,
            beyond,
        )
        if lower < 0:
            _known(store, Ids.of([source, target]))
            raise damaged()
        if upper < INFINITY and engine.scale == 1:
            return Answer(source, target, lower, upper, max_distance)
        return Answer(source, target, engine.length(lower), engine.length(upper), max_distance)

    def batch(
        self,
        sources: Iterable[NodeId],
        targets: Iterable[NodeId],
        *,
        search: bool = True,
        max_distance: Length | None = None,
        budget: int | None = None,
        total_budget: int | None = None,
    ) -> Answers:
        """The pairs `zip(sources, targets)`. A pair with an unknown node fails alone."""
        store, sources, targets = self._store, Ids.of(sources), Ids.of(targets)
        limits = store.engine.limits(max_distance, budget, total_budget if search else 0)
        lower, upper = store.engine.pairs(store.find(sources), store.find(targets), limits)
        return Answers(sources, targets, lower, upper, max_distance)

    def matrix(
        self,
        sources: Iterable[NodeId],
        targets: Iterable[NodeId],
        *,
        search: bool = True,
        max_distance: Length | None = None,
        budget: int | None = None,
        total_budget: int | None = None,
    ) -> Matrix:
        """Every source to every target."""
        store, sources, targets = self._store, Ids.of(sources), Ids.of(targets)
        limits = store.engine.limits(max_distance, budget, total_budget if search else 0)
        rows, columns = store.find(sources), store.find(targets)
        lower, upper = store.engine.grid(rows, columns, limits)
        return Matrix(
            lower, upper, list(dict.fromkeys([*sources.take(rows == 0), *targets.take(columns == 0)]))
        )

    def nearest(
        self,
        source: NodeId,
        candidates: Iterable[NodeId],
        *,
        limit: int = 10,
        max_distance: Length | None = None,
        budget: int | None = None,
        total_budget: int | None = None,
    ) -> list[Answer]:
        """The `limit` closest candidates, closest first, without those proved unreachable or too far."""
        store, source, candidates = self._store, as_text(source), Ids.of(candidates)
        limits = store.engine.limits(max_distance, budget, total_budget)
        records = _known(store, Ids.of([source])), _known(store, candidates)
        positions, bounds = store.engine.nearest(*records, limit, limits)
        return [
            Answer(source, candidates[position], as_length(lower), as_length(upper), max_distance)
            for position, (lower, upper) in zip(positions, bounds.T.tolist(), strict=True)
        ]

    def path(self, source: NodeId, target: NodeId, *, budget: int | None = None) -> Answer:
        """An answer whose `path` runs from source to target over edges that add up to `upper`."""
        store, source, target = self._store, as_text(source), as_text(target)
        if store.places is None:
            raise NotBuilt("this index holds no graph to walk: build it without --no-graph and --scheduler")
        engine = store.engine
        first, last = _known(store, Ids.of([source, target])).tolist()
        lower, upper, chain = paths.find_path(engine, first, last, engine.limits(None, budget)[0])
        path = None if chain is None else store.names(store.places[chain])
        return Answer(source, target, engine.length(lower), engine.length(upper), path=path)

    def nodes(self, prefix: str = "", *, limit: int = 20) -> list[str]:
        """IDs that start with `prefix`, in the order of their UTF-8 bytes."""
        text = as_text(prefix).encode("utf-8", "surrogatepass")
        return self._store.with_prefix(text, whole_number("limit", limit))

    def sample(self, count: int = 1, *, seed: int | None = None) -> list[str]:
        """`count` distinct IDs at random, or all of them if there are fewer."""
        return self._store.sample(
            whole_number("count", count), None if seed is None else whole_number("seed", seed)
        )

    def neighborhood(self, node: NodeId | None = None) -> dict[str, Any]:
        """Estimated nodes within each number of hops of `node`, or pairs within it in the whole graph."""
        from hopsketch.neighborhood import describe

        store, facts = self._store, self._manifest.neighborhood
        if facts is None or store.curves is None:
            raise NotBuilt("this index holds no neighbourhood function: build it with --neighborhood")
        if node is None:
            return describe(facts, None, None)
        record = int(_known(store, Ids.of([node]))[0])
        number = paths.numbers(record, record)[0]
        if number >= self._manifest.nodes:
            raise damaged()
        return describe(facts, as_text(node), store.curves.reshape(self._manifest.nodes, -1)[number])

    def warm_up(self) -> None:
        """Compile or load every kernel now, so that no query waits for one."""
        store, (node,) = self._store, self.sample()
        self.distance(node, node)
        self.batch([node], [node])
        self.nearest(node, [node])
        self.matrix([node] * lanes.FEWEST_ROWS, [node] * lanes.FEWEST_ROWS)
        with contextlib.suppress(NotBuilt):
            self.path(node, node)
            paths.warm_up(store.engine, int(store.find(Ids.of([node]))[0]))


def _known(store: Store, ids: Ids) -> Records:
    records = store.find(ids)
    if not records.all():
        raise UnknownNode(ids[int(np.argmin(records))])
    return records
