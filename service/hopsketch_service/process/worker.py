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

from hopsketch_service.api.app import App
from hopsketch_service.logs import log
from hopsketch_service.process.bounded import Allowance
from hopsketch_service.process.fast_path import FastConnection, FastRoutes
from hopsketch_service.runtime import Runtime

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
DRAIN_SECONDS = 20


class Worker(uvicorn.Server):
    def __init__(self, app: App, runtime: Runtime) -> None:
        connection: Any = partial(FastConnection, runtime, Allowance(), FastRoutes(runtime, app.handlers))
        config = uvicorn.Config(
            app.asgi,
            http=connection,
            ws="none",
            lifespan="off",
            interface="asgi3",
            workers=1,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=runtime.settings.keep_alive,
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
        self._slot = slot
        for stop in STOP_SIGNALS:
            signal.signal(stop, self.handle_exit)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        self.run([listener])
        if self._runtime.writer:
            self._runtime.writer.leave(slot)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        self._following = asyncio.create_task(self._runtime.source.follow())
        if self._runtime.writer:
            await self._runtime.writer.join(self._slot)
        await self.on_tick(0)  # sets the Date header, which a request already queued would find missing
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
