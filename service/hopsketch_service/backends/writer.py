"""The service's end of its writer: the one process that changes the index, which the command line provides.

`hopsketch_builder.updates.writer` describes how requests reach it. A request is answered only once every
worker has looked at the folder since its publish, and serves what it found. So no read has to wait or check.
"""

import asyncio
import contextlib
import logging
import math
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from typing import Any

import orjson

from hopsketch_client.errors import BadInput, InvalidRequest, NotBuilt, Unavailable
from hopsketch_service.backends.barrier import Barrier
from hopsketch_service.backends.reload import IndexFolder
from hopsketch_service.logs import log

_REPLY_SECONDS = 45.0  # with the barrier's wait, less than a client's usual timeout
_RESTART_SECONDS = 1.0
_MOST_REQUESTS, _MOST_BYTES = 256, 1 << 22  # that one worker has under way
_REFUSALS = {BadInput.code: InvalidRequest, NotBuilt.code: NotBuilt}
UNSURE = "The edits may or may not be applied: send them again"


class Writer:
    """Made in the supervisor, which runs the process. Every worker inherits a copy, to send requests."""

    def __init__(self, command: list[str], folder: IndexFolder, workers: int) -> None:
        """The `command` is given one more argument: the descriptor of its end of the queue."""
        self._command, self._barrier = command, Barrier(folder, workers)
        self._queue, self._its_end = socket.socketpair()
        self._queue.setblocking(False)
        self._process: subprocess.Popen[bytes] | None = None
        self._started, self._requests, self._bytes = -math.inf, 0, 0

    # In the supervisor

    def supervise(self, on_death: Callable[[], None]) -> None:
        """Start the process, or replace it. Requests that it had not read yet stay in the queue."""
        process = self._process
        if (process and process.poll() is None) or time.monotonic() < self._started + _RESTART_SECONDS:
            return
        if process:
            log("writer_died", logging.ERROR, writer=process.pid, exit_code=process.returncode)
            on_death()
        descriptor, self._started = self._its_end.fileno(), time.monotonic()
        # It inherits these as blocked, and so outlasts the workers when a whole group is told to stop.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
        try:
            self._process = subprocess.Popen([*self._command, str(descriptor)], pass_fds=[descriptor])
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        log("writer_started", writer=self._process.pid)

    def finish(self) -> None:
        """Once the workers have ended. To kill the process loses nothing that was acknowledged."""
        self._queue.close()
        if self._process:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(2)
            self._process.kill()
            self._process.wait()

    # In a worker

    async def join(self, slot: int) -> None:
        await self._barrier.join(slot)

    def leave(self, slot: int) -> None:
        self._barrier.leave(slot)

    def check_room(self, size: int) -> None:
        if self._requests >= _MOST_REQUESTS or (self._requests and self._bytes + size > _MOST_BYTES):
            raise Unavailable("overloaded: too many edits are under way; try again")

    async def apply(self, body: bytes, authorization: bytes) -> dict[str, Any]:
        """The version and the counts, once the edits are durable and every worker serves them."""
        self.check_room(len(body))
        self._requests, self._bytes = self._requests + 1, self._bytes + len(body)
        try:
            reply = await self._exchange(body, authorization)
        finally:
            self._requests, self._bytes = self._requests - 1, self._bytes - len(body)
        if "code" in reply:
            raise _REFUSALS.get(reply["code"], Unavailable)(reply["detail"])
        if not await self._barrier.all_current():
            raise Unavailable("the edits are durable, but some worker does not serve them yet")
        return reply

    async def _exchange(self, body: bytes, authorization: bytes) -> dict[str, Any]:
        """Only a replica needs the caller's `authorization`, to pass it on."""
        loop, (ours, theirs), reply = asyncio.get_running_loop(), socket.socketpair(), b""
        with ours:
            try:
                with theirs:
                    socket.send_fds(self._queue, [b"."], [theirs.fileno()])
            except OSError:
                raise Unavailable("overloaded: too many edits are under way; try again") from None
            try:
                ours.setblocking(False)
                async with asyncio.timeout(_REPLY_SECONDS):
                    await loop.sock_sendall(ours, body)
                    ours.shutdown(socket.SHUT_WR)
                    while part := await loop.sock_recv(ours, 1 << 16):
                        reply += part
                return dict(orjson.loads(reply))
            except TimeoutError:
                raise Unavailable(f"the writer is busy. {UNSURE}") from None
            except (OSError, orjson.JSONDecodeError):
                raise Unavailable(f"the writer stopped. {UNSURE}") from None
