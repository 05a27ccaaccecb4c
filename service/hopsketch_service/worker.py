"""One worker process: uvicorn on the supervisor's socket, beside the task that follows the index."""

import asyncio
import logging
import os
import signal
import socket
from functools import partial
from types import FrameType
from typing import Any

import uvicorn
from starlette.responses import Response
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from hopsketch_service.gateway import INDEX_HEADER
from hopsketch_service.logs import log
from hopsketch_service.problems import OverLimit, problem, problem_for
from hopsketch_service.runtime import Runtime

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
DRAIN_SECONDS = 20
_KEEP_ALIVE_SECONDS = 75  # past the usual 60 of a load balancer, so that it is the one to close


class _Protocol(HttpToolsProtocol):
    """Bounds the size of a request's head, and the wait for it: uvicorn does neither with httptools."""

    def __init__(self, runtime: Runtime, **options: Any) -> None:
        super().__init__(**options)
        self._runtime = runtime
        self._head_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._close_if_silent()

    def _close_if_silent(self) -> None:
        self.timeout_keep_alive_task = self.loop.call_later(_KEEP_ALIVE_SECONDS, self.transport.close)

    def data_received(self, data: bytes) -> None:
        head = self.scope
        HttpToolsProtocol.data_received(self, data)
        if self.cycle is not None and self.cycle.scope is self.scope:
            return
        # The read in which a head starts may end an earlier request, so it does not count.
        self._head_bytes = self._head_bytes + len(data) if head is self.scope else 0
        if self._head_bytes > self._runtime.limits.max_head_bytes:
            self._refuse_head()
        elif self.cycle is None or self.cycle.response_complete:
            self._close_if_silent()

    def send_400_response(self, msg: str) -> None:
        if len(getattr(self, "url", b"")) > self._runtime.limits.max_head_bytes:
            self._refuse_head()
        else:
            self._refuse(problem("bad_request", "this is not a valid HTTP request; percent-encode the IDs"))

    def _refuse_head(self) -> None:
        error = OverLimit("the URL or the headers are too long", self._runtime.limits, "max_head_bytes")
        self._refuse(problem_for(error))

    def _refuse(self, response: Response) -> None:
        if self.transport.is_closing():
            return
        index = self._runtime.source.current.id.encode()
        headers = [*response.raw_headers, (INDEX_HEADER, index), (b"connection", b"close")]
        lines = b"".join(b"%b: %b\r\n" % header for header in headers)
        self.transport.write(b"%b%b\r\n%b" % (STATUS_LINE[response.status_code], lines, bytes(response.body)))
        self.transport.close()
        self._runtime.metrics.request("other", response.status_code, 0.0)


class Worker(uvicorn.Server):
    def __init__(self, app: ASGIApp, runtime: Runtime) -> None:
        config = uvicorn.Config(
            app,
            http=partial(_Protocol, runtime),  # type: ignore[arg-type]
            ws="none",
            lifespan="off",
            interface="asgi3",
            workers=1,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_lame_duck=runtime.settings.drain_delay,
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        config.load()
        super().__init__(config)
        self._runtime = runtime
        self._supervisor = os.getpid()

    def work(self, slot: int, listener: socket.socket) -> None:
        """Serve until told to stop. Called in a fresh fork, with the stop signals blocked."""
        self._runtime.metrics.use_row(slot)
        for stop in STOP_SIGNALS:
            signal.signal(stop, self.handle_exit)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        self.run([listener])

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        self._following = asyncio.create_task(self._runtime.source.follow())
        await super().startup(sockets)

    async def on_tick(self, counter: int) -> bool:
        if self._following.done():
            # Better to be replaced than to serve an old index for ever.
            log("worker_failed", logging.ERROR, error=repr(self._following.exception()))
            return True
        return os.getppid() != self._supervisor or await super().on_tick(counter)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._runtime.draining = True
        super().handle_exit(sig, frame)
