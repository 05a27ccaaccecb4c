"""A router's shard servers: what each holds, whether it answers, and failover between replicas."""

import asyncio
import logging
import random
import ssl
from collections.abc import Awaitable, Callable, Iterable, KeysView
from typing import TypeVar

import httpx
import orjson

from hopsketch_client.errors import InvalidRequest, Unavailable
from hopsketch_client.http.address import Address, parse_url
from hopsketch_client.http.asynchronous import Call, Transport
from hopsketch_client.http.messages import Body, Request
from hopsketch_service.backends.account import ServedAccount
from hopsketch_service.cluster import wire
from hopsketch_service.logs import log
from hopsketch_service.pools.memory import current_claim

T = TypeVar("T")

TIMEOUT = 2.0  # seconds for a reply, unless its request asks for much
SILENT = "it did not answer in time"
_CONNECTIONS = 64  # more than `max_pending` by default, so that large fetches leave some to single pairs
_LONGEST_WAIT = 5.0  # seconds in the router's own queue for one of them


class PeerFailed(Exception):
    """Another replica may do better."""


class PeerBusy(PeerFailed):
    """The server is healthy, but it or the way to it is overloaded."""


class Peer:
    def __init__(self, url: str, key: str | None, tls: ssl.SSLContext) -> None:
        if not (parsed := parse_url(url)) or parsed.userinfo or "#" in url:
            raise InvalidRequest(f"--peers takes URLs like http://HOST:8000, not {url!r}")
        self.url = url.rstrip("/")
        self.builds: dict[str, wire.Holding] = {}  # as last heard, the published one first
        self.fault: str | None = "not asked yet"
        self.busy = 0
        headers = {b"Authorization": f"Bearer {key}".encode()} if key else {}
        options = {"headers": headers, "verify": tls, "trust_env": False}
        self.transport = Transport(Address(url, None, TIMEOUT, options))
        self._turns = asyncio.Semaphore(_CONNECTIONS)

    async def refresh(self) -> None:
        """Ask what the server holds. This never queues behind requests."""
        try:
            holdings = wire.Holdings.model_validate_json(await self._exchange(b"/shard", b"", 0))
        except ValueError:
            self.set_fault("it is not a shard server of this release")
        except PeerFailed as error:
            self.set_fault(str(error))
        else:
            self.builds = {holding.id: holding for holding in holdings.builds}
            self.set_fault(None)

    def send(self, route: bytes) -> Call | None:
        """Start a GET at once, unless it would have to wait for its turn or for a connection."""
        is_free = max(self.busy, len(self.transport.in_use)) < _CONNECTIONS
        return self.transport.start(_request(route), TIMEOUT, current_claim().add) if is_free else None

    async def ask(
        self, route: bytes, body: bytes = b"", more_seconds: float = 0, ids_for: ServedAccount | None = None
    ) -> Body:
        """Wait for a turn, and only then start the clock, so that a server is not blamed for our queue.

        If the reply is a list of IDs, `ids_for` is the account of the request that wants them.
        """
        self.busy += 1
        try:
            queued = self._turns.locked()
            await (self._queue() if queued else self._turns.acquire())
            try:
                if queued and self.fault:  # rather than each of a long queue timing out in turn
                    raise PeerFailed(self.fault)
                return await self._exchange(route, body, more_seconds, ids_for)
            finally:
                self._turns.release()
        finally:
            self.busy -= 1

    async def _queue(self) -> None:
        try:
            async with asyncio.timeout(_LONGEST_WAIT):
                await self._turns.acquire()
        except TimeoutError:
            raise PeerBusy(f"the request waited {_LONGEST_WAIT:g} s in the router") from None

    def set_fault(self, fault: str | None) -> None:
        if fault != self.fault:
            if fault:
                log("peer_down", logging.WARNING, peer=self.url, error=fault)
            else:
                log("peer_up", peer=self.url)
        self.fault = fault

    async def _exchange(
        self, route: bytes, body: bytes, more_seconds: float, ids_for: ServedAccount | None = None
    ) -> Body:
        meter = ids_for.add_fetched if ids_for else current_claim().add
        try:
            sending = self.transport.send(_request(route, body), TIMEOUT + more_seconds, meter)
            status, _, reply = await sending
        except httpx.TimeoutException:
            raise PeerFailed(SILENT) from None
        except httpx.RequestError as error:
            raise PeerFailed(f"it cannot be reached ({error})") from None
        if status == 413 and ids_for:  # the request is at fault, and not the server
            raise ids_for.too_large()
        if status != 200:
            raise (PeerBusy if status == 503 else PeerFailed)(_refusal(status, reply))
        return reply


def _request(route: bytes, body: bytes = b"") -> Request:
    return Request(route[1:].decode(), body or None, "application/octet-stream")


def _refusal(status: int, body: Body) -> str:
    if status == 401:
        return "it refuses this router's API key"
    if status == 404:
        return "it was not started with --shard"
    try:
        return f"it answered {status}: {orjson.loads(body)['detail']:.200}"
    except (LookupError, TypeError, ValueError):
        return f"it answered {status}"


_Ask = Callable[[Peer, list[int]], Awaitable[T]]
_Offers = list[tuple[Peer, KeysView[int]]]  # replicas, best first, and the shards of each


def offers_of(peers: list[Peer], build: str) -> _Offers:
    """One thought to be down is the last resort."""
    holders = [peer for peer in peers if build in peer.builds]
    holders.sort(key=_load)
    return [(peer, peer.builds[build].nodes.keys()) for peer in holders]


def _load(peer: Peer) -> float:
    return (1e9 if peer.fault else peer.busy + len(peer.transport.in_use)) + random.random()


async def ask_shards(
    peers: list[Peer], build: str, shards: Iterable[int], ask: _Ask[T], lost: set[int] | None = None
) -> list[T]:
    """Ask one replica of each shard, all at once, with one request for all the shards of a server.

    The shards of a server that fails go to their other replicas. A shard that none gives raises `Unavailable`
    or, if `lost` is given, is added to that. Then no time is spent on servers thought to be down.
    """
    usable = peers if lost is None else [peer for peer in peers if not peer.fault]
    return await _cover(offers_of(usable, build), set(shards), ask, lost)


async def _cover(
    offers: _Offers, wanted: set[int], ask: _Ask[T], lost: set[int] | None, busy: str | None = None
) -> list[T]:
    """`busy` is why the replica before these refused, if it was overloaded."""
    plan = []
    for at, (_, held) in enumerate(offers):
        if share := held & wanted:
            plan.append((at, share))
            wanted = wanted - share
    if lost is not None:
        lost |= wanted
    elif wanted and busy:
        raise Unavailable(f"shard {min(wanted)} is busy: {busy}")
    elif wanted:
        raise Unavailable(f"no server of shard {min(wanted)} is answering")
    if len(plan) == 1:
        return await _attempt(offers, *plan[0], ask, lost)
    tasks = [asyncio.create_task(_attempt(offers, at, share, ask, lost)) for at, share in plan]
    try:
        return [reply for replies in await asyncio.gather(*tasks) for reply in replies]
    finally:
        for task in tasks:
            task.cancel()


async def _attempt(offers: _Offers, at: int, share: set[int], ask: _Ask[T], lost: set[int] | None) -> list[T]:
    peer, busy = offers[at][0], None
    try:
        return [await ask(peer, sorted(share))]
    except PeerBusy as error:
        busy = str(error)
    except (PeerFailed, ValueError) as error:
        peer.set_fault(str(error))
    return await _cover(offers[at + 1 :], share, ask, lost, busy)
