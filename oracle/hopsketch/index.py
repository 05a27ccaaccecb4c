"""An index on disk, opened read-only: the Python face of every question."""

import functools
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from hopsketch.native.precompile import load_kernels
from hopsketch.query.engine import Engine
from hopsketch.questions import (
    batch,
    common_neighbors,
    k_shortest_paths,
    matrix,
    nearest,
    nearest_many,
    neighborhood,
    pair,
    subgraph,
    tags,
    within,
)
from hopsketch.questions.context import Context, Opened, finish
from hopsketch.questions.filters import apply_filters, with_unknowns
from hopsketch.questions.node_data import describe_nodes, expect_node_data
from hopsketch.storage.manifest import PathLike
from hopsketch.storage.store import Store, open_store
from hopsketch_client.answers import Answer
from hopsketch_client.errors import InvalidRequest, Unavailable
from hopsketch_client.ids import Ids
from hopsketch_client.questions.base import Question, described_as
from hopsketch_client.questions.batch import BatchRequest
from hopsketch_client.questions.common_neighbors import CommonNeighborsRequest
from hopsketch_client.questions.k_shortest_paths import KShortestPathsRequest
from hopsketch_client.questions.matrix import MatrixRequest
from hopsketch_client.questions.nearest import NearestRequest
from hopsketch_client.questions.nearest_many import NearestManyRequest
from hopsketch_client.questions.neighborhood import NeighborhoodRequest
from hopsketch_client.questions.nodes import NodesRequest, sample
from hopsketch_client.questions.pair import BoundsRequest, DistanceRequest, PathRequest, PathsRequest
from hopsketch_client.questions.subgraph import SubgraphRequest
from hopsketch_client.questions.tags import TagsRequest
from hopsketch_client.questions.within import WithinRequest

P = ParamSpec("P")
Q = TypeVar("Q", bound=Question[Any])
T = TypeVar("T")

_PLAIN = str, int


def open(path: PathLike, *, verify: bool = False) -> "Index":
    """Open the index in the folder `path`. With `verify`, first check every file against its checksum."""
    return Index(open_store(path, verify=verify))


def _method(
    question: Callable[P, Q], answer: Callable[[Q, Context], Coroutine[Any, Any, T]]
) -> Callable[Concatenate["Index", P], T]:
    def method(self: "Index", /, *args: P.args, **options: P.kwargs) -> T:
        asked, opened = question(*args, **options), self._open or self._opened
        if asked.min_version and asked.min_version > self._manifest.version:
            raise Unavailable(
                f"this index has version {self._manifest.version}: open it again for a later one"
            )
        context = Context(opened.engine, opened, asked)
        if asked.node_data:
            expect_node_data(asked, context)
        if asked.has_filters:
            finish(apply_filters(asked, context))
            result: Any = with_unknowns(finish(answer(asked, context)), context)
        else:
            result = finish(answer(asked, context))
        if asked.node_data:
            result.node_data = {}
            finish(describe_nodes(context, result.node_data.update))
        return result  # type: ignore[no-any-return]

    return described_as(question, method)


def _with_shortcut(
    method: Callable[Concatenate["Index", P], Answer],
    at_once: Callable[[Engine, str, str, int], Answer | None],
    searches: bool = True,
) -> Callable[Concatenate["Index", P], Answer]:
    """Two plain IDs with no options need no checks and no context."""

    @functools.wraps(method)
    def quicker(self: "Index", /, *args: P.args, **options: P.kwargs) -> Answer:
        if not options and len(args) == 2 and type(args[0]) in _PLAIN and type(args[1]) in _PLAIN:
            engine = (self._open or self._opened).engine
            if answer := at_once(engine, str(args[0]), str(args[1]), engine.budget if searches else 0):
                return answer
        return method(self, *args, **options)

    return quicker


class Index:
    """Made by `hopsketch.open`. Any number of threads may share one, and a rebuild does not disturb it.

    `budget` is the most edges that one pair's finishing search may scan, and `total_budget` the most for all
    pairs of a call. With `max_distance`, a search stops once the pair is known to be farther apart than that.
    A large `batch` or `matrix` can use several `threads`.
    With a filter, such as `where` or `avoid`, the answer is that of the graph with only what passes.
    With `node_data`, the result's attribute of that name has each node's name, degree, tags and columns.

    An index pickles as its path, so the copy opens whichever build is published there by then.
    """

    bounds = _with_shortcut(_method(BoundsRequest, pair.bounds), Engine.at_once, searches=False)
    distance = _with_shortcut(_method(DistanceRequest, pair.distance), Engine.at_once)
    path = _with_shortcut(_method(PathRequest, pair.path), Engine.path_at_once)
    paths = _method(PathsRequest, pair.paths)
    within = _method(WithinRequest, within.within)
    k_shortest_paths = _method(KShortestPathsRequest, k_shortest_paths.k_shortest_paths)
    common_neighbors = _method(CommonNeighborsRequest, common_neighbors.common_neighbors)
    subgraph = _method(SubgraphRequest, subgraph.subgraph)
    batch = _method(BatchRequest, batch.batch)
    matrix = _method(MatrixRequest, matrix.matrix)
    nearest = _method(NearestRequest, nearest.nearest)
    nearest_many = _method(NearestManyRequest, nearest_many.nearest_many)
    tags = _method(TagsRequest, tags.tags)
    nodes = _method(NodesRequest, lambda asked, context: context.listing(asked))
    sample = _method(sample, lambda asked, context: context.listing(asked))
    neighborhood = _method(NeighborhoodRequest, neighborhood.neighborhood)

    def __init__(self, store: Store) -> None:
        self._manifest, self._path = store.manifest, store.folder.parent.absolute()
        self._open: Opened | None = Opened(store)

    @property
    def _opened(self) -> Opened:
        """A method holds this in a variable while it runs, so that `close` cannot unmap what it reads."""
        opened = self._open
        if opened is None:
            raise InvalidRequest("the index is closed")
        return opened

    def close(self) -> None:
        self._open = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return open, (self._path,)

    def __len__(self) -> int:
        return self._manifest.known_nodes

    def __contains__(self, node: object) -> bool:
        store = self._opened.store
        try:
            return bool(store.find(Ids.of([node]))[0])
        except InvalidRequest:  # it could be no ID at all
            return False

    @property
    def id(self) -> str:
        """Differs for every build and every update."""
        return self._manifest.id

    def info(self) -> dict[str, Any]:
        """The graph's counts and how the index was built."""
        return self._manifest.info()

    def _take_over(self) -> None:
        """Get this thread ready for a version that differs from a warm one only by edits."""
        opened = self._opened
        opened.engine.at_once("", "", 0)
        opened.finder.keep_summaries()

    def warm_up(self) -> None:
        """Compile or load every kernel now, so that no query waits for one."""
        opened = self._opened
        load_kernels("questions")
        for node in self.sample():  # a server's shards may all be empty
            self.bounds(node, node)  # which sets up this thread's scratch memory
            for finder in filter(None, (opened.finder, opened.name_finder)):
                finder.suggest("a")  # which summarizes the IDs and the names of a small graph
