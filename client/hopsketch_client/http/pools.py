"""A client's connections. Each belongs to one process, and to one event loop if it is asynchronous.

A forked child that used its parent's connection would read replies meant for another process.

Each httpx client carries one request at a time. httpx's own pool can close a connection that it has just
given to another request, takes time in the square of those that wait, and loses a cancelled one's connection.
"""

import asyncio
import contextlib
import os
import threading
from typing import Any, NamedTuple

import httpx

from hopsketch_client.http.address import Address
from hopsketch_client.http.asynchronous import Transport
from hopsketch_client.http.blocking import Connection
from hopsketch_client.http.messages import Request, Response
from hopsketch_client.http.patches import is_httpx_patched

_MOST_IN_FLIGHT = 100  # httpx's default
_NO_LIMIT = 2**31
_CLOSED = "Cannot send a request, as the client has been closed."


def _arguments(request: Request) -> dict[str, Any]:
    (route, _, query), body = request.target.partition("?"), request.body
    if body is None:
        return {"method": "GET", "url": route, "params": httpx.QueryParams(query)}
    own = {"Authorization": request.authorization.encode("latin-1")} if request.authorization else {}
    return {
        "method": "POST",
        "url": route,
        "content": body,
        "headers": {"Content-Type": request.media_type} | own,
    }


def _response(reply: httpx.Response) -> Response:
    return Response(reply.status_code, reply.headers.multi_items(), reply.content)


def _heed_cookies(address: Address, request: Request, response: Response) -> Response:
    """A load balancer may steer by a cookie. httpx keeps cookies, so it carries the later requests."""
    if response.header("set-cookie"):
        headers = httpx.Headers(response.headers, encoding="latin-1")
        sent = httpx.Request("GET", f"{address.url}/{request.target.partition('?')[0]}")
        address.cookies.extract_cookies(httpx.Response(200, headers=headers, request=sent))
        address.direct = False
    return response


def _most_in_flight(address: Address) -> int:
    limits = address.options.get("limits")
    return (limits.max_connections or _NO_LIMIT) if limits else _MOST_IN_FLIGHT


class Pool:
    """For threads. There are as many direct connections as threads have asked at once."""

    def __init__(self, address: Address) -> None:
        self._address, self._closed, self._process = address, False, os.getpid()
        self._idle: list[Connection] = []
        self._idle_httpx = [] if address.direct else [address.httpx_client(httpx.Client)]
        self._most = _NO_LIMIT if address.own_transports else _most_in_flight(address)  # they have theirs
        self._turns = threading.Semaphore(self._most)

    def send(self, request: Request) -> Response:
        if self._closed:
            raise RuntimeError(_CLOSED)
        if self._process != os.getpid():
            self.reconnect()
        address, idle = self._address, self._idle
        if not address.direct or is_httpx_patched():
            return self._send_through_httpx(request)
        try:
            connection = idle.pop()
        except IndexError:
            connection = Connection(address)
        response = connection.send(request)
        idle.append(connection)
        return _heed_cookies(address, request, response)

    def _send_through_httpx(self, request: Request) -> Response:
        turns, idle = self._turns, self._idle_httpx
        if not turns.acquire(timeout=self._address.timeout.pool):
            raise httpx.PoolTimeout("every connection is in use")
        try:
            return self._send_on_own_client(request, idle)
        finally:
            turns.release()

    def _send_on_own_client(self, request: Request, idle: list[httpx.Client]) -> Response:
        try:
            http = idle.pop()
        except IndexError:
            http = self._address.httpx_client(httpx.Client)
        try:
            return _response(http.request(**_arguments(request)))
        finally:
            if self._closed:
                http.close()
            else:
                idle.append(http)

    def reconnect(self) -> None:
        """Let go of every connection, without a word on the wire."""
        self._idle, self._idle_httpx = [], []
        if self._process != os.getpid():  # the threads that had turns are not in this process
            self._turns = threading.Semaphore(self._most)
        for transport in self._address.own_transports:
            if isinstance(transport, httpx.HTTPTransport):  # it reconnects; another kind may stay closed
                transport.close()
        self._process = os.getpid()

    def close(self) -> None:
        self._closed, self._idle = True, []
        if self._process == os.getpid():
            for http in list(self._idle_httpx):
                http.close()


class _Connections(NamedTuple):
    """Those of one event loop. An httpx client is dropped after any failure."""

    turns: asyncio.Semaphore
    direct: Transport
    idle: list[httpx.AsyncClient]


class AsyncPool:
    """For tasks. Those beyond the most connections wait their turn, in order."""

    def __init__(self, address: Address) -> None:
        self._address, self._closed = address, False
        self._by_loop: dict[tuple[int, asyncio.AbstractEventLoop], _Connections] = {}
        if not address.direct:
            address.httpx_client(httpx.AsyncClient)  # refuses a bad option now

    async def send(self, request: Request) -> Response:
        (turns, direct, idle), address = self._connections(), self._address
        async with turns:
            if self._closed:
                raise RuntimeError(_CLOSED)
            if address.direct and not is_httpx_patched():
                response = _heed_cookies(address, request, await direct.send(request, address.timeout.read))
            else:
                http = idle.pop() if idle else address.httpx_client(httpx.AsyncClient)
                try:
                    response = _response(await http.request(**_arguments(request)))
                except BaseException:
                    await asyncio.shield(self._drop(http))
                    raise
                idle.append(http)
            if self._closed:
                await self._disconnect(direct, idle)
            return response

    def _connections(self) -> _Connections:
        process, _ = owner = os.getpid(), asyncio.get_running_loop()
        if owner not in self._by_loop:
            for other in list(self._by_loop):
                if other[0] != process or other[1].is_closed():
                    self._by_loop.pop(other, None)
            turns = asyncio.Semaphore(_most_in_flight(self._address))
            self._by_loop[owner] = _Connections(turns, Transport(self._address), [])
        return self._by_loop[owner]

    async def _drop(self, http: httpx.AsyncClient) -> None:
        if not self._address.own_transports:  # which the others share
            await http.aclose()

    async def _disconnect(self, direct: Transport, idle: list[httpx.AsyncClient]) -> None:
        direct.close()
        while idle:
            await self._drop(idle.pop())

    async def reconnect(self) -> None:
        await self._disconnect(*self._connections()[1:])

    async def aclose(self) -> None:
        self._closed = True
        await self.reconnect()
        self._by_loop.clear()
        for transport in self._address.own_transports:
            with contextlib.suppress(RuntimeError):  # its connections may belong to a loop that has ended
                await transport.aclose()
