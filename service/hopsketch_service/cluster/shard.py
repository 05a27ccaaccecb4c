"""A shard server: some shards of an index.

Servers meet a rebuild at different moments. So each keeps the build that it replaced for a while, and a
router names the build that it wants in every request.
"""

import asyncio
import time
from collections.abc import Iterable
from pathlib import Path

from hopsketch.index import Index
from hopsketch.lookup.finder import Finder
from hopsketch.storage import files
from hopsketch.storage.store import Store, open_store
from hopsketch_client.errors import BadIndex, InvalidRequest, Unavailable
from hopsketch_service.backends.local import LocalBackend
from hopsketch_service.backends.reload import POLL_SECONDS, IndexFolder
from hopsketch_service.cluster import wire
from hopsketch_service.metrics import Metrics
from hopsketch_service.pools import Pools

KEEP_SECONDS = 600  # for the slowest shard server to verify a new build
INLINE_IDS = 256  # fewer take less time than a hop to a thread
RECORDS_ONLY = {"searchable": False, "neighborhood": False}  # what /info says of a server that lacks records


class Build:
    """The shards of one build that are here, together and one by one."""

    def __init__(self, store: Store, shards: list[int]) -> None:
        manifest, info = store.manifest, store.manifest.info()
        self.store, self.finder = store, Finder(store)
        self.each = {shard: Store(store.folder, manifest, shards=[shard]) for shard in shards}
        self.holding = wire.Holding(
            id=manifest.id,
            format_version=info["format_version"],
            shards=manifest.shards,
            nodes={shard: manifest.files[files.entries(shard)].bytes // 8 for shard in shards},
            layout=manifest.layout,
            info=info,
        )

    def require(self, shards: Iterable[int]) -> None:
        if not self.each.keys() >= set(shards):
            raise Unavailable("that shard is not here")


class ShardBackend(LocalBackend):
    """Answers for the nodes that are here, and `Unavailable` for the rest."""

    def __init__(self, build: Build, pools: Pools) -> None:
        super().__init__(Index(build.store), pools)
        self.build = build
        self.info |= RECORDS_ONLY


class ShardFolder(IndexFolder):
    current: ShardBackend

    def __init__(self, path: Path, shards: list[int], verify: bool, pools: Pools, metrics: Metrics) -> None:
        self._shards = shards
        super().__init__(path, verify, pools, metrics, warm=False)  # `_open` warms what has records
        self._held, self._keep_until = [self.current.build], 0.0

    def example(self) -> None:
        """Two nodes of the graph are seldom in one shard."""

    def supervise(self) -> None:
        super().supervise()
        self.held()

    async def follow(self) -> None:
        async def release() -> None:
            """Unmapping a deleted file is slow, so hold the last reference and drop it on a thread."""
            while True:
                builds = self.held()
                await asyncio.sleep(1)
                if builds != self.held():
                    await asyncio.to_thread(builds.clear)

        await asyncio.gather(super().follow(), release())

    def held(self) -> list[Build]:
        """The published build and, for a while, the one before."""
        if self.current.build is not self._held[0]:
            self._held = [self.current.build, self._held[0]]
            self._keep_until = time.monotonic() + KEEP_SECONDS
        if time.monotonic() > self._keep_until:
            del self._held[1:]
        return list(self._held)

    async def build(self, wanted: str) -> Build:
        """A router may hear of a build from one worker just before another has opened it."""
        for _ in range(5):
            for build in self.held():
                if build.holding.id == wanted:
                    return build
            await asyncio.sleep(POLL_SECONDS)
        raise Unavailable("that build is not here")

    def _open(self, verify: bool) -> ShardBackend:
        try:
            store = open_store(self._path, verify=verify, shards=self._shards)
        except InvalidRequest as error:  # a rebuild with too few shards is refused as a damaged one is
            raise BadIndex(f"{self._path}: {error}") from None
        backend = ShardBackend(Build(store, self._shards), self._pools)
        backend.index.warm_up()
        if backend.index.sample():
            backend.build.finder.suggest("a")  # which summarizes the IDs of a small graph
        return backend
