"""HTTP/1.1 on asyncio, for `AsyncClient` and routers. httptools reads the replies.

It is our own because aiohttp halves the requests per second of a router. Each call has a connection to
itself, which is used again only once a whole reply has come. So a cancelled or late call leaves nothing
behind for the next one to read. It follows no redirect, uses no proxy, and fails with httpx's exceptions.
"""

import asyncio
import selectors
import socket
from collections.abc import Callable, Sequence
from typing import cast

import aiohappyeyeballs
import httptools
import httpx

from hopsketch_client.http.address import IDLE_SECONDS, Address
from hopsketch_client.http.messages import Request, Response

Call = asyncio.Future[Response | Exception]  # a failure is a result, so that nobody has to wait for it
Meter = Callable[[int], object]  # hears the size of each part of a reply, and may raise to refuse it

_LAST_LOOK_SECONDS = 0.05
_NEXT_ADDRESS_SECONDS = 0.25  # before a host's next address is tried too, as RFC 8305 advises


class _Connection(asyncio.Protocol):
    """asyncio calls the methods of a protocol, and httptools those that start with `on_`."""

    def __init__(self, owner: "Transport") -> None:
        self._owner, self._loop = owner, asyncio.get_running_loop()
        self._parser = httptools.HttpResponseParser(self)
        self._parser.set_dangerous_leniencies(lenient_headers=True)  # RFC 9112, 5.2: accept folded lines
        self.call: Call | None = None
        self.last_active = self._loop.time()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.socket = cast(asyncio.Transport, transport)

    def ask(self, message: bytes, seconds: float | None, meter: Meter | None) -> Call:
        self.socket.write(message)
        self.has_heard = False  # any part of the reply
        self._owner.in_use.add(self)
        self.call, self._meter, self._reply = self._loop.create_future(), meter, Response(0, [], b"")
        self._timer = None if seconds is None else self._loop.call_later(seconds, self._watch, seconds)
        self.last_active, self._unsent = self._loop.time(), self.socket.get_write_buffer_size()
        return self.call

    def _watch(self, seconds: float, is_last_look: bool = False) -> None:
        """Fail after `seconds` without a byte either way.

        Timers run before sockets are read, so a busy loop may have the reply already. Hence one more look.
        """
        if 0 < (unsent := self.socket.get_write_buffer_size()) < self._unsent:
            self.last_active, self._unsent = self._loop.time(), unsent
        left = self.last_active + seconds - self._loop.time()
        if left <= 0 and is_last_look:
            self._owner.close()  # if the host has vanished, each idle connection would take as long to fail
            self.end(httpx.ReadTimeout("timed out"))
        else:
            wait = max(left, _LAST_LOOK_SECONDS)
            self._timer = self._loop.call_later(wait, self._watch, seconds, left <= 0)

    def is_silent(self) -> bool:
        """Whether it has nothing to read. The event loop may not have run since the server closed it."""
        with selectors.DefaultSelector() as selector:
            selector.register(self.socket.get_extra_info("socket").fileno(), selectors.EVENT_READ)
            return not selector.select(0)

    def resume_writing(self) -> None:
        self.last_active = self._loop.time()

    def data_received(self, data: bytes) -> None:
        self.last_active, self.has_heard = self._loop.time(), True
        try:
            if self.call and self._meter:
                self._meter(len(data))
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            self.end(httpx.RemoteProtocolError(f"the reply is not valid HTTP: {error}"))
        except Exception as refusal:
            self.end(refusal)

    def on_message_begin(self) -> None:
        if self.call is None:
            raise ValueError("a reply that nobody asked for")
        self._headers: list[tuple[str, str]] = []

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.append((name.lower().decode("latin-1"), value.decode("latin-1").strip()))

    def on_headers_complete(self) -> None:
        self._body = bytearray()
        self._reply = Response(self._parser.get_status_code(), self._headers, self._body)

    def on_body(self, part: bytes) -> None:
        self._body += part

    def on_message_complete(self) -> None:
        if self._reply.status >= 200:  # otherwise it is an interim reply, and the real one follows
            is_reusable = self._parser.should_keep_alive() and not self.socket.get_write_buffer_size()
            try:
                self.end(self._reply.decompressed(), is_reusable)
            except httpx.DecodingError as error:
                self.end(error)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.call and not exc and self._reply.status >= 200:
            has_length = self._reply.header("content-length") or self._reply.header("transfer-encoding")
            if not has_length:
                self.on_message_complete()
        self.end(httpx.ReadError("the connection closed before the reply was complete"))

    def end(self, outcome: Response | Exception, is_reusable: bool = False) -> None:
        if call := self.call:
            self.call, self._body = None, bytearray()
            del self._reply
            self._owner.in_use.remove(self)
            if self._timer:
                self._timer.cancel()
            if not call.cancelled():
                call.set_result(outcome)
        if is_reusable:
            self._owner.idle.append(self)
        else:
            self.socket.abort()


def _lines(headers: dict[str, str]) -> str:
    return "".join(f"{name}: {value}\r\n" for name, value in headers.items())


class Transport:
    """The connections to one server. A request fails after `seconds` of silence."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._headers = _lines(address.direct_headers)
        self.idle: list[_Connection] = []
        self.in_use: set[_Connection] = set()

    def start(self, request: Request, seconds: float, meter: Meter) -> Call | None:
        """Send at once, if a connection is idle. The call runs to its end, whether or not anyone waits."""
        connection = self._take_idle(request)
        return connection.ask(self._message(request), seconds, meter) if connection else None

    async def send(self, request: Request, seconds: float | None, meter: Meter | None = None) -> Response:
        message = self._message(request)
        if connection := self._take_idle(request):
            try:
                return await _reply(connection, connection.ask(message, seconds, meter))
            except httpx.ReadError:  # the server may have closed it as idle just then
                if connection.has_heard or request.is_edit:
                    raise
        connection = await self._connect()
        return await _reply(connection, connection.ask(message, seconds, meter))

    def _message(self, request: Request) -> bytes:
        target, body, media_type, authorization = request
        headers = _lines(self._address.headers_with(authorization)) if authorization else self._headers
        head = f"{self._address.prefix}{target} HTTP/1.1\r\n{headers}"
        if body is None:
            return f"GET {head}\r\n".encode("latin-1")
        head = f"POST {head}Content-Type: {media_type}\r\nContent-Length: {len(body)}\r\n\r\n"
        return head.encode("latin-1") + body

    def _take_idle(self, request: Request) -> _Connection | None:
        oldest = asyncio.get_running_loop().time() - IDLE_SECONDS
        while self.idle:
            connection = self.idle.pop()
            is_open = connection.last_active > oldest and not connection.socket.is_closing()
            if is_open and (not request.is_edit or connection.is_silent()):  # an edit gets no second try
                return connection
            connection.socket.abort()
        return None

    async def _connect(self) -> _Connection:
        address, loop = self._address, asyncio.get_running_loop()
        try:
            async with asyncio.timeout(address.timeout.connect):
                # A router's uvloop lacks the `happy_eyeballs_delay` of asyncio's own `create_connection`.
                line = await aiohappyeyeballs.start_connection(
                    await _resolve(*address.server), happy_eyeballs_delay=_NEXT_ADDRESS_SECONDS
                )
                name = address.server[0] if (tls := address.tls()) else None
                _, connection = await loop.create_connection(
                    lambda: _Connection(self), sock=line, ssl=tls, server_hostname=name
                )
        except OSError as error:
            kind = httpx.ConnectTimeout if isinstance(error, TimeoutError) else httpx.ConnectError
            raise kind(str(error)) from error
        if connection.socket.is_closing():
            raise httpx.ConnectError("the server closed the connection")
        return connection

    def close(self) -> None:
        """Close the idle connections. The next request opens one, on whichever event loop then runs."""
        while self.idle:
            self.idle.pop().socket.abort()


async def _resolve(host: str, port: int) -> Sequence[aiohappyeyeballs.AddrInfoType]:
    """Only a name needs the event loop's threads, which the application may be keeping busy."""
    try:
        return socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        return await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)


async def _reply(connection: _Connection, call: Call) -> Response:
    try:
        outcome = await call
    finally:
        if connection.call is call:  # cancelled, and hanging up stops the server's work too
            connection.end(httpx.ReadError("cancelled"))
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
