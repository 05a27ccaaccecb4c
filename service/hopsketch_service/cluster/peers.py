"""A router's shard servers: what each holds, whether it answers, and failover between replicas."""

import asyncio
import functools
import logging
import random
import ssl
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

import httpx
import orjson

from hopsketch.errors import InvalidRequest, Unavailable
from hopsketch_service.cluster import wire
from hopsketch_service.logs import log

T = TypeVar("T")

TIMEOUT = 2.0  # seconds for a reply, and `_SECONDS_AN_ID` more for each ID in the request
_SECONDS_AN_ID = 1e-4
_CONNECTIONS = 8  # httpx's pool slows with each one, and with each request that waits in it
_parsed = functools.lru_cache(4096)(httpx.URL)


class PeerFailed(Exception):
    """Another replica may do better."""


class Peer:
    def __init__(self, url: str, key: str | None, tls: ssl.SSLContext) -> None:
        self.url = _checked(url)
        self.builds: dict[str, wire.Holding] = {}  # as last heard, the published one first
        self.fault: str | None = "not asked yet"
        self.busy = 0
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._tls = tls
        self.reconnect()

    def reconnect(self) -> None:
        """Start a pool for a new event loop. The bare transport follows no redirect and uses no proxy."""
        self._transport = httpx.AsyncHTTPTransport(self._tls)
        self._turns = asyncio.Semaphore(_CONNECTIONS)

    async def close(self) -> None:
        await self._transport.aclose()

    async def refresh(self) -> None:
        try:
            holdings = wire.Holdings.model_validate_json(await self._exchange("GET", "/shard", b"", 0))
        except ValueError:
            self.set_fault("it is not a shard server of this release")
        except PeerFailed as error:
            self.set_fault(str(error))
        else:
            self.builds = {holding.id: holding for holding in holdings.builds}
            self.set_fault(None)

    async def post(self, route: str, body: bytes, ids: int) -> bytes:
        self.busy += 1
        try:
            return await self._exchange("POST", route, body, ids)
        finally:
            self.busy -= 1

    def set_fault(self, fault: str | None) -> None:
        if fault != self.fault:
            if fault:
                log("peer_down", logging.WARNING, peer=self.url, error=fault)
            else:
                log("peer_up", peer=self.url)
        self.fault = fault

    async def _exchange(self, method: str, route: str, body: bytes, ids: int) -> bytes:
        request = httpx.Request(method, _parsed(self.url + route), headers=self._headers, content=body)
        try:
            async with asyncio.timeout(TIMEOUT + ids * _SECONDS_AN_ID), self._turns:
                response = await self._transport.handle_async_request(request)
                try:
                    reply = await response.aread()
                finally:
                    await response.aclose()
        except TimeoutError:
            raise PeerFailed("it did not answer in time") from None
        except (httpx.HTTPError, OSError) as error:
            raise PeerFailed(f"it cannot be reached ({str(error) or type(error).__name__})") from None
        if response.status_code != 200:
            raise PeerFailed(_refusal(response.status_code, reply))
        return reply


def _checked(url: str) -> str:
    try:
        parts = httpx.URL(url)
        plain = parts.host and not (parts.userinfo or parts.query or parts.fragment)
        if plain and parts.scheme in ("http", "https") and (parts.port or 0) < 2**16:
            return url.rstrip("/")
    except httpx.InvalidURL:
        pass
    raise InvalidRequest(f"--peers takes URLs like http://HOST:8000, not {url!r}")


def _refusal(status: int, body: bytes) -> str:
    if status == 401:
        return "it refuses this router's API key"
    if status == 404:
        return "it was not started with --shard"
    try:
        return f"it answered {status}: {orjson.loads(body)['detail']:.200}"
    except (LookupError, TypeError, ValueError):
        return f"it answered {status}"


async def ask_shards(
    peers: list[Peer], build: str, shards: Iterable[int], ask: Callable[[Peer, list[int]], Awaitable[T]]
) -> list[T]:
    """Ask one replica of each shard, all at once, with one request for all the shards of a server.

    The shards of a server that fails go to their other replicas. One thought to be down is the last resort.
    """
    holders = [peer for peer in peers if build in peer.builds]
    holders.sort(key=lambda peer: (peer.fault is not None, peer.busy, random.random()))
    offers = [(peer, peer.builds[build].nodes.keys()) for peer in holders]

    async def cover(wanted: set[int], first: int) -> list[T]:
        plan = []
        for at, (_, held) in enumerate(offers[first:], first):
            if share := held & wanted:
                plan.append((at, share))
                wanted = wanted - share
        if wanted:
            raise Unavailable(f"no server of shard {min(wanted)} is answering")
        if len(plan) == 1:
            return await attempt(*plan[0])
        tasks = [asyncio.create_task(attempt(*step)) for step in plan]
        try:
            return [reply for replies in await asyncio.gather(*tasks) for reply in replies]
        finally:
            for task in tasks:
                task.cancel()

    async def attempt(at: int, share: set[int]) -> list[T]:
        peer = offers[at][0]
        try:
            return [await ask(peer, sorted(share))]
        except (PeerFailed, ValueError) as error:
            peer.set_fault(str(error))
        return await cover(share, at + 1)

    return await cover(set(shards), 0)
