"""`Client` and `AsyncClient`: the methods of an `Index`, over HTTP.

`asking.ask` turns any question into a generator that yields the requests and pauses it needs.
The two classes differ only in how they carry those out.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, cast

import httpx

from hopsketch_client.asking import ask
from hopsketch_client.http.address import Address
from hopsketch_client.http.messages import Request
from hopsketch_client.http.pools import AsyncPool, Pool
from hopsketch_client.http.session import Outcome, Session, Written, WrongReply
from hopsketch_client.questions.base import Question, described_as
from hopsketch_client.questions.batch import BatchRequest
from hopsketch_client.questions.common_neighbors import CommonNeighborsRequest
from hopsketch_client.questions.edits import EditRequest
from hopsketch_client.questions.info import InfoRequest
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
T = TypeVar("T")
PoolType = TypeVar("PoolType", Pool, AsyncPool)


def _blocking(question: Callable[P, Question[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **options: P.kwargs) -> T:
        plan, outcome = ask(self._session, question(*args, **options)), None
        while True:
            try:
                step = plan.send(outcome)
            except StopIteration as end:
                return cast(T, end.value)
            except WrongReply:
                self._pool.reconnect()
                raise
            outcome = self._take(step)

    return described_as(question, method)


def _awaitable(
    question: Callable[P, Question[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **options: P.kwargs) -> T:
        plan, outcome = ask(self._session, question(*args, **options)), None
        while True:
            try:
                step = plan.send(outcome)
            except StopIteration as end:
                return cast(T, end.value)
            except WrongReply:
                await self._pool.reconnect()
                raise
            outcome = await self._take(step)

    return described_as(question, method)


class _BaseClient(Generic[PoolType]):
    _make_pool: type[PoolType]
    # Defaults for the pickles of releases that lack these
    _write_key: str | None = None
    _one_version = False

    def __init__(
        self,
        url: str,
        *,
        api_key: str | None = None,
        write_key: str | None = None,
        timeout: float | None = 60.0,
        retries: int = 3,
        one_version: bool = False,
        **httpx_options: Any,
    ) -> None:
        self._arguments = url, api_key, timeout, retries, httpx_options
        self._write_key, self._one_version = write_key, one_version
        self._start()

    def _start(self) -> None:
        url, api_key, timeout, retries, httpx_options = self._arguments
        address = Address(url, api_key, timeout, httpx_options)
        self._session = Session(address, retries, self._write_key, self._one_version)
        self._pool: PoolType = self._make_pool(address)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the same arguments, and connections of its own. It sees the edits made so far."""
        state = {name: value for name, value in vars(self).items() if name not in ("_session", "_pool")}
        return state | {"_written": self._session.written.version, "_history": self._session.written.history}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()
        self._session.wrote(Written(vars(self).pop("_written", 0), vars(self).pop("_history", "")))


class Client(_BaseClient[Pool]):
    """A connection pool to the service at `url`. Threads may share it, and it survives a fork and pickling.

    `timeout` bounds each wait on the network, in seconds. A request that meets a broken connection or an
    overloaded service is sent up to `retries` more times. A request that is asked in pieces while the index
    keeps changing gets `mixed_versions` in its result, or fails if `one_version` is set. Further options go
    to `httpx.Client`.
    """

    _make_pool = Pool

    bounds = _blocking(BoundsRequest)
    distance = _blocking(DistanceRequest)
    path = _blocking(PathRequest)
    paths = _blocking(PathsRequest)
    within = _blocking(WithinRequest)
    k_shortest_paths = _blocking(KShortestPathsRequest)
    common_neighbors = _blocking(CommonNeighborsRequest)
    subgraph = _blocking(SubgraphRequest)
    batch = _blocking(BatchRequest)
    matrix = _blocking(MatrixRequest)
    nearest = _blocking(NearestRequest)
    nearest_many = _blocking(NearestManyRequest)
    tags = _blocking(TagsRequest)
    nodes = _blocking(NodesRequest)
    sample = _blocking(sample)
    neighborhood = _blocking(NeighborhoodRequest)
    info = _blocking(InfoRequest)
    edit = _blocking(EditRequest)

    def _take(self, step: Request | float) -> Outcome:
        if not isinstance(step, Request):
            time.sleep(step)
            return None
        try:
            return self._pool.send(step)
        except httpx.RequestError as error:
            return error

    def close(self) -> None:
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_BaseClient[AsyncPool]):
    """`Client` for asyncio: the same options, and the same methods to await. Tasks may share it."""

    _make_pool = AsyncPool

    bounds = _awaitable(BoundsRequest)
    distance = _awaitable(DistanceRequest)
    path = _awaitable(PathRequest)
    paths = _awaitable(PathsRequest)
    within = _awaitable(WithinRequest)
    k_shortest_paths = _awaitable(KShortestPathsRequest)
    common_neighbors = _awaitable(CommonNeighborsRequest)
    subgraph = _awaitable(SubgraphRequest)
    batch = _awaitable(BatchRequest)
    matrix = _awaitable(MatrixRequest)
    nearest = _awaitable(NearestRequest)
    nearest_many = _awaitable(NearestManyRequest)
    tags = _awaitable(TagsRequest)
    nodes = _awaitable(NodesRequest)
    sample = _awaitable(sample)
    neighborhood = _awaitable(NeighborhoodRequest)
    info = _awaitable(InfoRequest)
    edit = _awaitable(EditRequest)

    async def _take(self, step: Request | float) -> Outcome:
        if not isinstance(step, Request):
            await asyncio.sleep(step)
            return None
        try:
            return await self._pool.send(step)
        except httpx.RequestError as error:
            return error

    async def aclose(self) -> None:
        await self._pool.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
