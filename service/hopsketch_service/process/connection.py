"""uvicorn's HTTP/1.1 protocol, with some additions. Only this, `bounded` and `fast_path` know its insides.

- A request whose client hangs up is cancelled, but a client that only stops sending is answered.
- A refusal of bad HTTP waits for the replies before it, and the connection then closes in stages.
- A request to upgrade the protocol is served as if it had not asked.
- A request needs one `Host`, and its trailers are ignored.
"""

import asyncio
import socket
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import httptools
from starlette.responses import Response
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol, RequestResponseCycle

from hopsketch_service.api.gateway import HISTORY_HEADER, INDEX_HEADER, VERSION_HEADER
from hopsketch_service.backends.protocol import Backend
from hopsketch_service.problems import HUNG_UP, OverLimit, problem, problem_for
from hopsketch_service.runtime import Runtime

# The status line, the date, the reply's own headers, the build, headers on the connection, and the body.
_BUILD = INDEX_HEADER + b": %b\r\n" + VERSION_HEADER + b": %d\r\n" + HISTORY_HEADER + b": %b\r\n"
_REPLY = b"%b%b: %b\r\n%b" + _BUILD + b"%b%b\r\n%b"
_LINGER_SECONDS = 2.0
_PROBE_SECONDS = 0.05

# Stands for the request before the first, so that `cycle.response_complete` always says "idle".
_NO_REQUEST: Any = SimpleNamespace(
    response_started=True, response_complete=True, more_body=False, body=b"", message_event=asyncio.Event()
)


class _BadHost(Exception):
    """Raised in a callback of the parser, which is the only way to stop it."""


class _Outlet:
    """What uvicorn takes for the transport, when a reply starts with bytes already sent or ends otherwise."""

    def __init__(self, transport: asyncio.Transport, close: Callable[[], None], sent: int = 0) -> None:
        self._transport, self.close, self.is_closing, self._sent = (
            transport,
            close,
            transport.is_closing,
            sent,
        )

    def write(self, data: bytes) -> None:
        self._transport.write(data[self._sent :])
        self._sent = 0


class Connection(HttpToolsProtocol):
    def __init__(self, runtime: Runtime, **options: Any) -> None:
        super().__init__(**options)
        self._runtime = runtime
        self._vary = b"vary: Origin\r\n" if runtime.settings.cors_origins else b""  # as the middleware adds
        self.cycle = _NO_REQUEST
        self.url, self.headers = b"", []
        self._whole_head = self.headers  # those of the last request whose head has ended
        self._under_way: tuple[RequestResponseCycle, asyncio.Task[None]] | None = None
        # Once it is set, nothing more is read. It is called after the last reply.
        self._ending: Callable[[], None] | None = None

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._unset_keepalive_if_required()
        self._forget_requests()

    def _forget_requests(self) -> None:
        """They and the connection refer to each other, so only the garbage collector would free them."""
        self._abandon()
        self.pipeline.clear()
        self.cycle, self.url, self.headers = _NO_REQUEST, b"", []
        self._whole_head, self.scope = self.headers, _NO_REQUEST

    def _abandon(self) -> None:
        if self._under_way and not self._under_way[0].response_complete:
            cycle, task = self._under_way
            cycle.disconnected = True
            task.cancel(HUNG_UP)
        self._under_way = None

    def _feed(self, data: bytes) -> None:
        while data:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                data = self._without_upgrade(data[upgrade.args[0] :])
            except httptools.HttpParserError as error:
                if isinstance(error.__context__, _BadHost):
                    return self._refuse(problem("bad_request", "a request must have one Host header"))
                return self._refuse_malformed()

    def _without_upgrade(self, rest: bytes) -> bytes:
        """The parser stops after the head of such a request, so a new one must read it again, amended."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self._refuse_malformed()
            return b""
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn sets it
        headers = b"".join(b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade")
        return b"%b %b HTTP/%b\r\n%b\r\n%b" % (method, self.url, version, headers, rest)

    def on_message_begin(self) -> None:
        """uvicorn hears of a request only once its head is whole."""
        self.url, self.headers = b"", []

    def on_header(self, name: bytes, value: bytes) -> None:
        if self.headers is not self._whole_head:  # or it is a trailer, which a proxy may not have checked
            self.headers.append((name.lower(), value))

    def _check_host(self) -> None:
        """As RFC 9112 asks in section 3.2."""
        count = sum(name == b"host" for name, _ in self.headers)
        if count > 1 or (count == 0 and self.parser.get_http_version() == "1.1"):
            raise _BadHost

    def on_headers_complete(self) -> None:
        self._check_host()
        if not self.parser.should_upgrade():
            url, headers = self.url, self.headers
            super().on_message_begin()
            self.url = url
            for header in headers:
                super().on_header(*header)
            self._whole_head = self.headers
            if not self.transport.is_closing():
                super().on_headers_complete()

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        if cycle.waiting_for_100_continue:
            app = partial(self._with_expectation, cycle, app)
        task = self.loop.create_task(cycle.run_asgi(app))
        task.add_done_callback(self.tasks.discard)
        self.tasks.add(task)
        self._under_way = cycle, task

    async def _with_expectation(self, cycle: Any, app: Any, scope: Any, receive: Any, send: Any) -> None:
        """A client that was not told to go on may send its body or not, so what follows has no framing."""

        async def send_or_end(message: Any) -> None:
            if cycle.waiting_for_100_continue and cycle.more_body:
                cycle.keep_alive, cycle.transport = False, _Outlet(self.transport, self._close_in_stages)
            await send(message)

        await app(scope, receive, send_or_end)

    def eof_received(self) -> bool:  # type: ignore[override]
        """Whether to stay open. The client may have left, or may only have no more to say."""
        self._end_with(self._ending or self.transport.close)
        if self.cycle.response_complete or not self._under_way:
            return False
        # Only a write can tell which, so the first byte of the reply goes ahead. One that has left resets.
        cycle: Any = self._under_way[0]
        if not cycle.response_started:
            self.transport.write(STATUS_LINE[200][:1])
            cycle.transport = _Outlet(self.transport, self.transport.close, sent=1)
        self._watch_for_reset()
        return True

    def _watch_for_reset(self) -> None:
        if self.transport.is_closing():
            return
        if self.transport.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self.transport.abort()
        else:
            self.loop.call_later(_PROBE_SECONDS, self._watch_for_reset)

    def _end_with(self, ending: Callable[[], None]) -> None:
        """Read no more. Answer the requests that have come whole, and then call `ending`."""
        self._ending = ending
        if self.cycle.more_body and not self.cycle.response_complete:
            if self.pipeline:
                self.pipeline.popleft()
                assert self._under_way
                self.cycle = self.pipeline[0][0] if self.pipeline else self._under_way[0]
            else:
                self._abandon()
                ending = self.transport.close if self.cycle.response_started else ending
                self.cycle = _NO_REQUEST
        if self.cycle.response_complete:
            ending()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self._ending and self.cycle.response_complete and not self.transport.is_closing():
            self._ending()

    def _close_in_stages(self) -> None:
        """To close while data still arrives would reset the connection, and the reply could be lost."""
        self._ending = lambda: None
        self.transport.write_eof()
        self.flow.resume_reading()
        self.loop.call_later(_LINGER_SECONDS, self.transport.close)

    def _reply(
        self, status: int, headers: bytes, body: bytes | memoryview, backend: Backend, stays: bool
    ) -> bytes:
        """All its bytes, for one write."""
        name, date = self.server_state.default_headers[0]
        ending = b"" if stays else b"connection: close\r\n"
        build = backend.id.encode(), backend.version, backend.history.encode()
        return _REPLY % (STATUS_LINE[status], name, date, headers, *build, self._vary, ending, body)

    def _refuse_malformed(self) -> None:
        if len(self.url) > self._runtime.limits.max_head_bytes:
            self._refuse_head()
        else:
            self._refuse(problem("bad_request", "this is not a valid HTTP request; percent-encode the IDs"))

    def _refuse_head(self) -> None:
        error = OverLimit(
            "the URL, the headers or the trailers are too long", self._runtime.limits, "max_head_bytes"
        )
        self._refuse(problem_for(error))

    def _refuse(self, response: Response) -> None:
        def refuse() -> None:
            self._runtime.metrics.request("other", response.status_code, 0.0)
            self.transport.write(self._reply(*parts_of(response), self._runtime.source.current, False))
            self._close_in_stages()

        if not (self._ending or self.transport.is_closing()):
            # A request that has its reply already must not get a second one for a fault in its body.
            is_answered = (
                self.cycle.more_body
                and self.cycle.response_complete
                and self.cycle.scope["headers"] is self.headers
            )
            self._end_with(self._close_in_stages if is_answered else refuse)


def parts_of(response: Response) -> tuple[int, bytes, bytes | memoryview]:
    headers = b"".join(b"%b: %b\r\n" % header for header in response.raw_headers)
    return response.status_code, headers, response.body
