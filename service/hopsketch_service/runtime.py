"""The parts that all the requests of a worker share."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from hopsketch_service.backends.protocol import Backend, Source
from hopsketch_service.backends.writer import Writer
from hopsketch_service.logs import log
from hopsketch_service.metrics import Metrics
from hopsketch_service.pools import Pools
from hopsketch_service.problems import Behind
from hopsketch_service.replica.replica import Replica
from hopsketch_service.replies import ENDPOINTS
from hopsketch_service.settings import Settings

_VERSION_SECONDS = 1.0  # that a request waits for its `min_version`
_OTHER_ROUTES = "/edits", "/files", "/healthz", "/readyz", "/metrics"


class Runtime:
    def __init__(self, settings: Settings, open_source: Callable[[Pools, Metrics], Source]) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.pools = Pools(settings)
        routes = [*(endpoint.route for endpoint in ENDPOINTS), *_OTHER_ROUTES]
        with_pairs = [endpoint.route for endpoint in ENDPOINTS if endpoint.counts_pairs]
        self.metrics = Metrics(settings.workers, routes, with_pairs)
        self.source = open_source(self.pools, self.metrics)
        self.writer: Writer | None = None
        self.folder: Path | None = None  # if it serves a whole index
        self.draining = False

    @property
    def replica(self) -> Replica | None:
        return self.writer if isinstance(self.writer, Replica) else None

    async def at_least(self, version: int) -> Backend:
        """The current backend, once it has reached `version`."""
        deadline = perf_counter() + _VERSION_SECONDS
        while (backend := self.source.current).version < version:
            if perf_counter() > deadline:
                raise Behind(backend.version, version)
            await asyncio.sleep(0.005)
        return backend

    def record(
        self,
        method: str,
        path: str,
        query: bytes,
        client: tuple[str, int] | None,
        status: int,
        started: float,
        backend: Backend,
    ) -> None:
        """Note a request in the metrics and the access log. `started` is by `perf_counter`.

        Call it before the reply's last write: a client that has its reply may scrape another worker at once.
        """
        seconds = perf_counter() - started
        self.metrics.request(path, status, seconds)
        if self.settings.access_log:
            log(
                "request",
                method=method,
                path=path,
                query=query.decode("latin-1"),
                status=status,
                ms=round(seconds * 1000, 3),
                client=client and client[0],
                index=backend.id,
            )
