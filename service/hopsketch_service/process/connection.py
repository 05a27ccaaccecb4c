"""uvicorn's HTTP/1.1 protocol, with four additions. This is the one module that knows uvicorn's insides.

- A plain GET is answered from the parser's callback, with no task and in one write.
- A request whose client hangs up is cancelled.
- A request to upgrade the protocol is served as if it had not asked.
- The size of a request's head and the wait for it are bounded.
"""

import asyncio
import time
from collections.abc import Awaitable, Coroutine
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import httptools
from starlette.responses import Response
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol, RequestResponseCycle

from hopsketch_service.api.gateway import INDEX_HEADER
from hopsketch_service.api.plain import PlainGets
from hopsketch_service.backends.protocol import Backend
from hopsketch_service.problems import ABANDONED, HUNG_UP, OverLimit, cut_short, problem, problem_for
from hopsketch_service.runtime import Runtime

# The status line, the date, the reply's own headers, the build, headers on the connection, and the body.
_REPLY = b"%b%b: %b\r\n%b" + INDEX_HEADER + b": %b\r\n%b%b\r\n%b"
_BODY_HEADERS = b"content-type: %b\r\ncontent-length: %d\r\n"
_OK, _CLOSE = STATUS_LINE[200], b"connection: close\r\n"
_MOST_AT_ONCE = 64  # pipelined requests answered from one read, before other connections get a turn

# Stands for the request before the first, so that `cycle.response_complete` always says "idle".
_NO_REQUEST: Any = SimpleNamespace(
    response_started=True, response_complete=True, message_event=asyncio.Event()
)


class Connection(HttpToolsProtocol):
    def __init__(self, runtime: Runtime, plain: PlainGets, **options: Any) -> None:
        super().__init__(**options)
        self._runtime, self._plain = runtime, plain
        self.cycle = _NO_REQUEST
        self._whole_head: object = None  # the scope of the last request whose head has ended
        self._head_bytes = self._at_once = 0
        self._heard = perf_counter()
        self._under_way: tuple[RequestResponseCycle, asyncio.Task[None]] | None = None
        self._waiting: tuple[Awaitable[bytes], Backend] | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.timeout_keep_alive_handler()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._unset_keepalive_if_required()
        if self._under_way and not self._under_way[0].response_complete:
            cycle, task = self._under_way
            cycle.disconnected = True
            task.cancel(HUNG_UP)
        self._under_way = None

    def timeout_keep_alive_handler(self) -> None:
        """Close a silent connection. Looking at the clock here spares each plain GET a new timer."""
        if not self.cycle.response_complete:
            return  # uvicorn sets the timer again when the reply ends
        left = self._heard + self.timeout_keep_alive - perf_counter()
        if left > 0.01:
            self.timeout_keep_alive_task = self.loop.call_later(left, self.timeout_keep_alive_handler)
        else:
            self.transport.close()

    def data_received(self, data: bytes) -> None:
        self._heard, self._at_once, head, size = perf_counter(), 0, self.scope, len(data)
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                data = self._without_upgrade(data[upgrade.args[0] :])
            except httptools.HttpParserError:
                return self._refuse_malformed()
        if self._whole_head is not self.scope:
            # The read in which a head starts may end an earlier request, so it does not count.
            self._head_bytes = self._head_bytes + size if head is self.scope else 0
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
        parser = self.parser
        if parser.should_upgrade():
            return
        self._whole_head = self.scope
        self._at_once += 1
        is_idle = self.cycle.response_complete
        if is_idle and self.transport.is_closing():
            return
        if (
            not is_idle
            or self.flow.write_paused
            or self._at_once > _MOST_AT_ONCE
            or parser.get_method() != b"GET"
            or not (question := self._plain.read(self.url, self.headers))
        ):
            return super().on_headers_complete()

        started, backend = perf_counter(), self._runtime.source.current
        reply: bytes | Awaitable[bytes] | Response
        try:
            reply = self._plain.answer(question, self.headers, backend)
        except Exception as error:
            reply = problem_for(error)
        if not isinstance(reply, (bytes, Response)):
            self._waiting = reply, backend
            return super().on_headers_complete()  # which keeps later requests in order, and starts a task
        stays = parser.should_keep_alive() and parser.get_http_version() != "1.0"
        status = 200 if isinstance(reply, bytes) else reply.status_code
        query = self.url[len(question[0]) + 1 :]
        self._runtime.record("GET", question[0], query, self.client, status, started, backend)
        self._write(reply, backend, stays and time.monotonic() < self.deadline, question[0])

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        waiting, self._waiting = self._waiting, None
        work: Coroutine[Any, Any, None] = self._finish(cycle, *waiting) if waiting else cycle.run_asgi(app)
        task = self.loop.create_task(work)
        task.add_done_callback(self.tasks.discard)
        self.tasks.add(task)
        self._under_way = cycle, task

    async def _finish(self, cycle: RequestResponseCycle, body: Awaitable[bytes], backend: Backend) -> None:
        """Reply to a plain GET whose backend had to wait."""
        started = perf_counter()
        reply: bytes | Response
        try:
            reply = await body
        except asyncio.CancelledError:
            reply = cut_short()
        except Exception as error:
            reply = problem_for(error)
        status = ABANDONED if cycle.disconnected else 200 if isinstance(reply, bytes) else reply.status_code
        path, query = cycle.scope["path"], cycle.scope["query_string"]
        self._runtime.record("GET", path, query, self.client, status, started, backend)
        if not cycle.disconnected:
            cycle.response_started = cycle.response_complete = True
            self._write(reply, backend, cycle.keep_alive)
            self.on_response_complete()

    def _write(self, reply: bytes | Response, backend: Backend, stay_open: bool, route: str = "") -> None:
        """Send a whole reply, or the body of a 200, in one write."""
        if isinstance(reply, bytes):
            line, body = _OK, reply
            headers = _BODY_HEADERS % (self._plain.media_type(route), len(body))
        else:
            line, body = STATUS_LINE[reply.status_code], bytes(reply.body)
            headers = b"".join(b"%b: %b\r\n" % header for header in reply.raw_headers)
        name, date = self.server_state.default_headers[0]
        ending = b"" if stay_open else _CLOSE
        self.transport.write(
            _REPLY % (line, name, date, headers, backend.id.encode(), self._plain.headers, ending, body)
        )
        if not stay_open:
            self.transport.close()

    def _refuse_malformed(self) -> None:
        if len(getattr(self, "url", b"")) > self._runtime.limits.max_head_bytes:
            self._refuse_head()
        else:
            self._refuse(problem("bad_request", "this is not a valid HTTP request; percent-encode the IDs"))

    def _refuse_head(self) -> None:
        error = OverLimit("the URL or the headers are too long", self._runtime.limits, "max_head_bytes")
        self._refuse(problem_for(error))

    def _refuse(self, response: Response) -> None:
        if not self.transport.is_closing():
            self._runtime.metrics.request("other", response.status_code, 0.0)
            self._write(response, self._runtime.source.current, stay_open=False)
