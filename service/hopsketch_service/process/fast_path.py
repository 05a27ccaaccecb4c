"""Answer small requests from the HTTP parser's callback: with no task, no ASGI and one write.

FastAPI's routing costs several times what such an answer does. Both ways call the same handler, so they give
the same replies. A handler is a coroutine, which here is started by hand. Most run to their end at once. One
that pauses is passed on to uvicorn, which runs the rest of it in a task and keeps later requests in order.
"""

import asyncio
import contextlib
import time
import types
from collections.abc import Awaitable, Callable, Generator
from functools import partial
from time import perf_counter
from typing import Any

from uvicorn.protocols.http.httptools_impl import RequestResponseCycle

from hopsketch_service.api.access import Access
from hopsketch_service.api.exchange import send_body
from hopsketch_service.api.handlers import Answering, Handler
from hopsketch_service.backends.protocol import Backend
from hopsketch_service.pools.memory import SMALL_BYTES
from hopsketch_service.problems import ABANDONED, Behind, cut_short, problem_for
from hopsketch_service.process.bounded import Allowance, BoundedConnection
from hopsketch_service.process.connection import parts_of
from hopsketch_service.replies.base import Body
from hopsketch_service.runtime import Runtime

_LARGEST_BODY = 2**14
_MOST_AT_ONCE = 64  # pipelined requests answered from one read, before other connections get a turn
_FRAGMENT = ord("#")
_BODY_HEADERS = b"content-type: %b\r\ncontent-length: %d\r\n"


class FastRoutes:
    """What a worker's connections share."""

    def __init__(self, runtime: Runtime, handlers: list[Handler]) -> None:
        self.handlers = {
            (method.encode(), one.route.encode()): one for one in handlers for method in one.methods
        }
        self.access = Access(runtime.settings.api_key)
        self.largest_body = min(_LARGEST_BODY, runtime.limits.max_body_bytes)
        self.unusual_headers = {b"expect", b"transfer-encoding", b"content-encoding", b"upgrade"}
        if runtime.settings.cors_origins:
            self.unusual_headers.add(b"origin")


class FastConnection(BoundedConnection):
    """uvicorn hears of a request only if it is passed on."""

    def __init__(self, runtime: Runtime, allowance: Allowance, routes: FastRoutes, **options: Any) -> None:
        super().__init__(runtime, allowance, **options)
        self._routes, self._at_once = routes, 0
        self._taken: tuple[Handler, bytes, bytes] | None = None  # with its method and query
        self._rest: Callable[[Any], Awaitable[None]] | None = None  # for the task that is about to start
        self._body, self._taken_in = b"", 0  # which read

    def on_headers_complete(self) -> None:
        routes, parser, headers = self._routes, self.parser, dict(self.headers)
        if b"host" not in headers or len(headers) < len(self.headers):
            self._check_host()
        method, (path, _, query) = parser.get_method(), self.url.partition(b"?")
        self._at_once = self._at_once + 1 if self._taken_in == self._reads else 1
        if (
            (handler := routes.handlers.get((method, path)))
            and self.cycle.response_complete
            and self._at_once <= _MOST_AT_ONCE
            and len(query) <= _LARGEST_BODY
            and _FRAGMENT not in query
            and routes.unusual_headers.isdisjoint(headers)
            and (b"content-length" not in headers or int(headers[b"content-length"]) <= routes.largest_body)
            and not (self.flow.write_paused or self.transport.is_closing())
        ):
            self._whole_head, self._taken_in = self.headers, self._reads
            self._taken, self._body = (handler, method, query), b""
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._taken and self._reads > self._taken_in + 1:  # it may follow its head, but not in a trickle
            self._pass_on()
        if self._taken:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if not (self._taken and self._answer(*self._taken)):
            self._pass_on()
            super().on_message_complete()
        self._taken = None

    def _answer(self, handler: Handler, method: bytes, query: bytes) -> bool:
        """Whether the reply is sent."""
        started, backend, status = perf_counter(), self._runtime.source.current, 200
        try:
            if self._routes.access.keyed:
                self._routes.access.check(self.headers)
            body: Any = handler.begin(query, self._body if method == b"POST" else None, backend)
            if body is None:
                return False
            if type(body) is not bytes and type(body := _started(body)) not in (bytes, memoryview):
                self._rest = partial(self._finish, body, handler, started, backend)
                return False
            headers = _BODY_HEADERS % (handler.media_type, len(body))
        except Behind:  # FastAPI's way can wait for the version
            return False
        except Exception as error:
            status, headers, body = parts_of(problem_for(error))
        self._runtime.record(method.decode(), handler.route, query, self.client, status, started, backend)
        stays = self.parser.should_keep_alive() and self.parser.get_http_version() != "1.0"
        stays = stays and time.monotonic() < self.deadline
        self.transport.write(self._reply(status, headers, body, backend, stays))
        if not stays:
            self.transport.close()
        return True

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        rest, self._rest = self._rest, None
        super()._start_asgi_task(cycle, (lambda *_: rest(cycle)) if rest else app)

    async def _finish(
        self, answering: Awaitable[Body], handler: Handler, started: float, backend: Backend, cycle: Any
    ) -> None:
        """The rest of a request that had to wait, or whose reply is large. It runs in place of the app."""
        with self._runtime.pools.memory.claim() as claim:
            try:
                claim.settle(len(body := await answering))
                status, headers = 200, _BODY_HEADERS % (handler.media_type, len(body))
            except (Exception, asyncio.CancelledError) as error:
                response = problem_for(error) if isinstance(error, Exception) else cut_short()
                status, headers, body = parts_of(response)
                error.__traceback__ = error.__context__ = None  # whose frames hold the request's memory
            asked = cycle.scope["method"], handler.route, cycle.scope["query_string"], self.client
            self._runtime.record(*asked, ABANDONED if cycle.disconnected else status, started, backend)
            if cycle.disconnected:
                return
            first, rest = (body, b"") if len(body) <= SMALL_BYTES else (b"", body)
            cycle.response_started, cycle.expected_content_length = True, len(rest)
            cycle.transport.write(self._reply(status, headers, first, backend, cycle.keep_alive))
            with contextlib.suppress(asyncio.CancelledError):
                await send_body(memoryview(rest), cycle.send)

    def _pass_on(self) -> None:
        """Let uvicorn have the request that was taken, as far as it has come."""
        if self._taken:
            self._taken = None
            super().on_headers_complete()
            super().on_body(self._body)

    def size(self) -> int:
        return super().size() + len(self._body)

    def timeout_keep_alive_handler(self) -> None:
        self._pass_on()
        super().timeout_keep_alive_handler()

    def shutdown(self) -> None:
        self._pass_on()
        super().shutdown()


def _started(answering: Answering) -> Body | Awaitable[Body]:
    """The reply, if it is small and needs no wait."""
    try:
        paused_on = answering.send(None)
    except StopIteration as end:
        body: Body = end.value
        return body if len(body) <= SMALL_BYTES else asyncio.sleep(0, body)
    assert paused_on is None, "a request must await `in_task` before anything else"
    return _resumed(answering)


@types.coroutine
def _resumed(answering: Answering) -> Generator[Any, Any, Body]:
    """`await` refuses a coroutine that has started."""
    return (yield from answering)  # type: ignore[no-any-return]
