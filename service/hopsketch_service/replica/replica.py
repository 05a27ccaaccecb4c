"""In place of a writer, a replica runs the follower, passes edits to the primary, and measures its lag."""

import asyncio
import contextlib
import math
import mmap
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import httpx
import orjson
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from hopsketch_client.errors import Unavailable
from hopsketch_client.http.address import Address
from hopsketch_client.http.messages import Request, Response
from hopsketch_client.http.pools import AsyncPool
from hopsketch_service.backends.reload import IndexFolder
from hopsketch_service.backends.writer import UNSURE, Writer
from hopsketch_service.problems import STATUSES, Relayed
from hopsketch_service.replica import follower
from hopsketch_service.settings import Settings

_TIMEOUT = httpx.Timeout(45.0, connect=5.0)
_CATCH_UP_SECONDS = 10.0
_MEASURE_SECONDS = 0.05
_COPIED_AT, _SERVED_AT, _FETCHED, _FAILURES = range(4)


class Replica(Writer):
    """Made in the supervisor. Every worker inherits a copy.

    Its lag is the time since the primary last had nothing newer than what all workers now serve. So it
    grows while the primary is out of reach, and while the service refuses what was copied.
    """

    def __init__(self, index: Path, primary: str, folder: IndexFolder, settings: Settings) -> None:
        command = [sys.executable, "-P", "-m", follower.__name__, str(index), primary]
        super().__init__(command, folder, settings.workers)
        self._folder, self._max_lag = folder, settings.max_lag
        self._primary = AsyncPool(Address(primary, None, _TIMEOUT, {}))
        self._shared = memoryview(mmap.mmap(-1, 4 * 8)).cast("d")
        self._shared[_COPIED_AT] = self._shared[_SERVED_AT] = -math.inf

    # In the supervisor

    def supervise(self, on_death: Callable[[], None]) -> None:
        super().supervise(on_death)
        with contextlib.suppress(BlockingIOError):
            reports = follower.REPORT.iter_unpack(self._queue.recv(4096 * follower.REPORT.size))
            for report in map(follower.Report._make, reports):
                self._shared[_COPIED_AT] = report.current_at or self._shared[_COPIED_AT]
                self._shared[_FETCHED] += report.fetched
                self._shared[_FAILURES] += report.failures

    # In a worker

    async def join(self, slot: int) -> None:
        await super().join(slot)
        if slot == 0:
            self._measuring = asyncio.create_task(self._measure())

    async def _measure(self) -> None:
        while True:
            if (copied_at := self._shared[_COPIED_AT]) > self._shared[_SERVED_AT] and (
                await self._barrier.all_current()
            ):
                self._shared[_SERVED_AT] = copied_at
            await asyncio.sleep(_MEASURE_SECONDS)

    @property
    def lag(self) -> float:
        """In seconds. Infinite until the primary has first answered."""
        return time.monotonic() - self._shared[_SERVED_AT]

    def check_ready(self) -> None:
        if self._max_lag is not None and (lag := self.lag) > self._max_lag:
            since = "it started" if lag == math.inf else f"{lag:.1f} s ago"
            raise Unavailable(f"this replica has not been level with its primary since {since}")

    def metrics(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "hopsketch_replica_lag_seconds", "Time since it last served all that the primary had.", self.lag
        )
        yield CounterMetricFamily(
            "hopsketch_replica_fetched_bytes", "Bytes of the primary's files.", self._shared[_FETCHED]
        )
        yield CounterMetricFamily(
            "hopsketch_replica_failures", "Attempts to follow that failed.", self._shared[_FAILURES]
        )

    async def _exchange(self, body: bytes, authorization: bytes) -> dict[str, Any]:
        """The primary checks the caller's key, so a replica needs no write key."""
        request = Request("edits", body, authorization=authorization.decode("latin-1"))
        try:
            response = await self._primary.send(request)
        except (httpx.ConnectError, httpx.ConnectTimeout):
            raise Unavailable(
                "the primary cannot be reached, so this replica only answers questions"
            ) from None
        except httpx.HTTPError:
            raise Unavailable(f"the primary did not answer. {UNSURE}") from None
        reply = _accepted(response)
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        while not self._has(reply):
            if time.monotonic() > deadline:
                raise Unavailable("the edits are durable on the primary, but this replica lacks them so far")
            await asyncio.sleep(0.002)
        return reply

    def _has(self, reply: dict[str, Any]) -> bool:
        served = self._folder.current
        return bool(served.history == reply["history"] and served.version >= reply["version"])


def _accepted(response: Response) -> dict[str, Any]:
    """Or else it raises the primary's refusal."""
    with contextlib.suppress(orjson.JSONDecodeError):
        match response.status, orjson.loads(response.content):
            case 200, {"version": int(), "history": str()} as reply:
                return dict(reply)
            case 404 | 503, {"code": str(code), "detail": str(detail)} if code in STATUSES:
                raise Relayed(code, f"the primary says: {detail}", {})
            case _, {"code": str(code), "detail": str(detail), **rest} if code in STATUSES:
                raise Relayed(
                    code, detail, {name: rest[name] for name in ("limit", "maximum") if name in rest}
                )
    if response.status == 413:
        raise Relayed("too_large", "the body is too large for a proxy in front of the primary", {})
    raise Unavailable(f"something in front of the primary replied {response.status}. {UNSURE}")
