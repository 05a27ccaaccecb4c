"""A router's choice of the build to serve.

Each worker polls every shard server. It serves the build of which most shards can be had; of those, one whose
graph it has; and of those, the one that most shards call published. So it stays with the old build until the
new one is as complete. A graph is only ever given to the backend of its own build.
"""

import asyncio
import logging
from pathlib import Path

from hopsketch.storage.store import Store, open_store
from hopsketch_client.errors import BadIndex, Unavailable
from hopsketch_client.http.tls import tls_context
from hopsketch_service.cluster import wire
from hopsketch_service.cluster.backend import RouterBackend
from hopsketch_service.cluster.peers import Peer
from hopsketch_service.cluster.shard import Build, ShardBackend, ShardFolder
from hopsketch_service.logs import log, start_logging
from hopsketch_service.metrics import Metrics
from hopsketch_service.pools import Pools
from hopsketch_service.settings import Settings

_POLLS_A_SECOND = 20  # of all servers that are up, and of each at most two


class GraphFolder(ShardFolder):
    """The folder of `--graph`. Like a shard server's, it keeps the last build while the others catch up."""

    def __init__(self, path: Path, verify: bool, pools: Pools, metrics: Metrics) -> None:
        super().__init__(path, [], verify, pools, metrics)

    def _open(self, verify: bool) -> ShardBackend:
        store = open_store(self._path, verify=verify, shards=[], graph=True)
        if store.graph is None:
            raise BadIndex(f"{self._path} holds no graph for --graph: build it without --no-graph")
        return ShardBackend(Build(store, []), self._pools)


class Router:
    """The `Source` of `serve --peers`. It starts whether or not any server answers."""

    def __init__(
        self,
        urls: list[str],
        graph: Path | None,
        settings: Settings,
        verify: bool,
        pools: Pools,
        metrics: Metrics,
    ) -> None:
        tls = tls_context(cert=settings.peer_cert)
        key = settings.api_key.current if settings.api_key else None
        self._peers = [Peer(url, key, tls) for url in dict.fromkeys(urls)]
        self._pools, self._metrics = pools, metrics
        self._folder = GraphFolder(graph, verify, pools, metrics) if graph else None
        self.current = self._backend(None, None)
        start_logging()
        asyncio.run(self._first_look())

    def example(self) -> None:
        return None

    def check_ready(self) -> None:
        if all(peer.fault for peer in self._peers):
            raise Unavailable("no shard server is answering")

    def supervise(self) -> None:
        """Verify each new graph. Each worker follows the servers by itself."""
        if self._folder:
            self._folder.supervise()
            if self.current.graph and self.current.id not in self._graphs():
                self.current = self._backend(self.current.holding, None)  # so that its files leave the disk

    async def follow(self) -> None:
        async def poll(peer: Peer) -> None:
            while True:
                await peer.refresh()
                self._choose()
                await asyncio.sleep(0.5 if peer.fault else max(0.5, len(self._peers) / _POLLS_A_SECOND))

        await asyncio.gather(*map(poll, self._peers), *([self._folder.follow()] if self._folder else []))

    async def _first_look(self) -> None:
        await asyncio.gather(*(peer.refresh() for peer in self._peers))
        self._choose()
        for peer in self._peers:
            peer.transport.close()  # each worker opens its own connections

    def _choose(self) -> None:
        builds: dict[str, wire.Holding] = {}
        held: dict[str, tuple[set[int], set[int]]] = {}  # a build's shards: all, and where it is published
        for peer in self._peers:
            for age, holding in enumerate(() if peer.fault else peer.builds.values()):
                builds[holding.id] = holding
                for shards in held.setdefault(holding.id, (set(), set()))[: 1 if age else 2]:
                    shards.update(holding.nodes)

        graphs, current = self._graphs(), self.current
        if current.graph:
            graphs[current.id] = current.graph

        def merit(build: str) -> tuple[float, ...]:
            anywhere, published = (len(shards) / builds[build].shards for shards in held[build])
            return anywhere, build in graphs, published, build == current.id

        best = max(builds, key=merit, default=current.id)
        if (best, graphs.get(best)) == (current.id, current.graph):
            return
        self.current = self._backend(builds.get(best, current.holding), graphs.get(best))
        if current.id not in ("", best):
            self._metrics.count("reloads")
            log("index_swapped", index=best, previous=current.id)
        if self._folder and best not in graphs:
            log("graph_missing", logging.ERROR, index=best, graph=self._folder.current.id)
        elif best == current.id:
            log("graph_found", index=best)

    def _graphs(self) -> dict[str, Store]:
        return {build.holding.id: build.store for build in self._folder.held()} if self._folder else {}

    def _backend(self, holding: wire.Holding | None, graph: Store | None) -> RouterBackend:
        return RouterBackend(holding, graph, self._peers, self._pools, expects_graph=bool(self._folder))
