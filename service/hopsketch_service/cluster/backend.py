"""A router's answers from one build: it fetches the records, and searches that build's graph if it has it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hopsketch.lookup.names import NameFinder
from hopsketch.native.memory import Address, Integers
from hopsketch.query.engine import Engine
from hopsketch.query.searcher import Route
from hopsketch.storage.locator import ELSEWHERE
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Records, Store
from hopsketch_client.errors import HopsketchError, Unavailable, UnknownNode
from hopsketch_client.ids import Ids
from hopsketch_client.limits import DEFAULT_BUDGET
from hopsketch_client.listings import Nodes
from hopsketch_client.questions.base import Question
from hopsketch_client.questions.nodes import NodesRequest
from hopsketch_service.backends.context import RECORD_BYTES, ServedContext
from hopsketch_service.cluster import wire
from hopsketch_service.cluster.descent import Descent
from hopsketch_service.cluster.fetch import Fetcher
from hopsketch_service.cluster.peers import Peer
from hopsketch_service.cluster.shard import INLINE_IDS, RECORDS_ONLY
from hopsketch_service.pools import Pools


class RouterBackend:
    """With no `holding`, it stands in until some shard server has answered."""

    def __init__(
        self,
        holding: wire.Holding | None,
        graph: Store | None,
        peers: list[Peer],
        pools: Pools,
        expects_graph: bool,
    ) -> None:
        self.holding, self.graph, self.id = holding, graph, holding.id if holding else ""
        if graph and graph.manifest.id != self.id:
            raise ValueError("a graph and records of two builds would give wrong answers")
        self.info: dict[str, Any] = (
            holding.info | RECORDS_ONLY | {"searchable": bool(graph)} if holding else {}
        )
        self.version: int = self.info.get("version", 0)
        self.history: str = self.info.get("history", "")
        self.pools, self.limits = pools, pools.settings.limits_for(self.info.get("budget", DEFAULT_BUDGET))
        layout, rounded = holding.layout if holding else wire.BLANK_LAYOUT, bool(self.info.get("rounded"))
        self.engine, self.expects_graph = Engine(layout, graph, rounded=rounded), expects_graph
        self.name_finder = NameFinder.of(graph) if graph else None
        self.fetcher = Fetcher(self.id, holding.shards if holding else 1, self.engine.shape, peers, pools)

    def context(self, asked: Question[Any]) -> ServedContext:
        return _RoutedContext(self, asked)


class _RoutedContext(ServedContext):
    backend: RouterBackend

    def __init__(self, backend: RouterBackend, asked: Question[Any]) -> None:
        super().__init__(backend, backend.engine, None, asked)
        self._fetcher = backend.fetcher
        self._lost = set[int]() if asked.partial else None  # shards that did not answer

    async def pair(self, source: str, target: str) -> tuple[Address, Address]:
        fetching = self._fetcher.pair(source, target)
        await self.account.before_waiting()
        self.account.keep(fetched := await fetching)
        first, last = fetched.records.tolist()
        if not (first and last):
            raise UnknownNode(target if first else source)
        return first, last

    async def find(self, *lists: Ids) -> list[Records]:
        if (size := sum(map(len, lists))) > INLINE_IDS:
            self._enter()  # so that overload is refused before the fetch
        await self.account.before_waiting()
        self.account.keep(fetched := await self._fetcher.records(*lists, lost=self._lost))

        def mark_lost() -> None:
            """A shard may have been lost only later, so a record that came still counts."""
            for ids, records in zip(lists, found, strict=True):
                records[np.isin(self._fetcher.homes(ids), lost) & (records == 0)] = int(ELSEWHERE)

        found = np.split(fetched.records, np.cumsum([len(ids) for ids in lists[:-1]], dtype=np.int64))
        if lost := list(self._lost or ()):
            await self._fetcher.compute(size, mark_lost)
        return found

    async def find_with(self, source: str, ids: Ids) -> tuple[Address, Records]:
        """In one round trip."""
        start, records = await self.find(first := Ids.of([source]), ids)
        self.require_known(first, start)
        return Address(start.item()), records

    def _suggestions(self, node: str) -> Callable[[], list[str]]:
        return list

    async def _names(self, nodes: Integers) -> list[str]:
        await self.account.before_waiting()
        return await self._fetcher.ids_at(self._places(nodes), self._lost, self.account)

    def _name_finder(self) -> NameFinder | None:
        if self.backend.info.get("node_names"):
            self.graph_store("a search of the nodes' names")
        return self.backend.name_finder

    async def _listed_ids(self, asked: NodesRequest) -> Nodes:
        await self.account.before_waiting()
        if asked.sample:
            return Nodes(
                await self._fetcher.sample(asked.limit, asked.seed and asked.seed % 2**32, self.account)
            )
        return await self._fetcher.nodes(asked.prefix, asked.limit, asked.search, asked.after, self.account)

    async def completed(self, route: Route, source: Address, target: Address) -> Route:
        if route.upper >= INFINITY or len(route.nodes):
            return route
        with self.account.temporary():
            return await Descent(self.engine, self.records_of, np.array([source, target])).walk(route.lower)

    async def records_of(self, nodes: Integers) -> Records:
        self.account.reserve(RECORD_BYTES * len(nodes))
        await self.account.before_waiting()
        self.account.keep(fetched := await self._fetcher.records_at(self._places(nodes), self._lost))
        return fetched.records

    def _places(self, nodes: Integers) -> Integers:
        assert self.backend.graph
        assert self.backend.graph.places is not None
        return self.backend.graph.places[nodes]

    def _no_graph(self, what: str) -> HopsketchError:
        if self.backend.expects_graph:
            return Unavailable(f"{what} needs the graph, and the router's is not of the shard servers' build")
        return super()._no_graph(what)
