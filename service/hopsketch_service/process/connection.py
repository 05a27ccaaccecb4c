"""uvicorn's HTTP/1.1 protocol, with some additions. This and `fast_path` alone know uvicorn's insides.

- A request whose client hangs up is cancelled, but a client that only stops sending is answered.
- A refusal of bad HTTP waits for the replies before it, and the connection then closes in stages.
- A request to upgrade the protocol is served as if it had not asked.
- The size of a request's head and the wait for it are bounded.
"""

import asyncio
import socket
from collections.abc import Callable
from functools import partial
from time import perf_counter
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
    response_started=True, response_complete=True, more_body=False, message_event=asyncio.Event()
)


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
        self._whole_head: object = None  # the headers of the last request whose head has ended
        self._head_bytes = self._reads = 0
        self._heard = perf_counter()
        self._under_way: tuple[RequestResponseCycle, asyncio.Task[None]] | None = None
        self._ending: Callable[[], None] | None = (
            None  # once set, nothing more is read; it follows the last reply
        )

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.timeout_keep_alive_handler()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._unset_keepalive_if_required()
        self._abandon()

    def _abandon(self) -> None:
        if self._under_way and not self._under_way[0].response_complete:
            cycle, task = self._under_way
            cycle.disconnected = True
            task.cancel(HUNG_UP)
        self._under_way = None

    def timeout_keep_alive_handler(self) -> None:
        """Close a silent connection. Looking at the clock here spares each quick reply a new timer."""
        if not self.cycle.response_complete:
            return  # uvicorn sets the timer again when the reply ends
        left = self._heard + self.timeout_keep_alive - perf_counter()
        if left > 0.01:
            self.timeout_keep_alive_task = self.loop.call_later(left, self.timeout_keep_alive_handler)
        else:
            self.transport.close()

    def data_received(self, data: bytes) -> None:
        if self._ending:
            return
        self._heard, self._reads, head, size = perf_counter(), self._reads + 1, self.headers, len(data)
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                data = self._without_upgrade(data[upgrade.args[0] :])
            except httptools.HttpParserError:
                return self._refuse_malformed()
        if self._whole_head is not self.headers:
            # The read in which a head starts may end an earlier request, so it does not count.
            self._head_bytes = self._head_bytes + size if head is self.headers else 0
            if self._head_bytes > self._runtime.limits.max_head_bytes:
                self._refuse_head()
        elif self.flow.read_paused and not self.pipeline and not self.cycle.more_body:
            self.flow.resume_reading()  # a large body has ended, and only a read can tell of a hang-up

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

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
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
        if len(getattr(self, "url", b"")) > self._runtime.limits.max_head_bytes:
            self._refuse_head()
        else:
            self._refuse(problem("bad_request", "this is not a valid HTTP request; percent-encode the IDs"))

    def _refuse_head(self) -> None:
        error = OverLimit("the URL or the headers are too long", self._runtime.limits, "max_head_bytes")
        self._refuse(problem_for(error))

    def _refuse(self, response: Response) -> None:
        def refuse() -> None:
            self._runtime.metrics.request("other", response.status_code, 0.0)
            self.transport.write(self._reply(*parts_of(response), self._runtime.source.current, False))
            self._close_in_stages()

        if not self.transport.is_closing():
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
