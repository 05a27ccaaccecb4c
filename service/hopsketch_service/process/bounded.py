"""Bounds on the memory and the time that connections can take, which apply before any key is checked.

- A connection is parsed in small pieces, and no further while one of its requests waits behind another.
- A head or a trailer has a limit on its size. A head, and a reply that is not read, have one on their time.
- A worker's connections share an allowance of memory, and past it some are closed.

The body and the reply of a request that is being served count against another allowance, in `pools.memory`.
"""

import asyncio
import logging
from time import perf_counter
from typing import Any

from uvicorn.protocols.http.flow_control import FlowControl

from hopsketch_service.api.exchange import TRANSFER_SECONDS
from hopsketch_service.logs import log
from hopsketch_service.problems import problem
from hopsketch_service.process.connection import Connection
from hopsketch_service.runtime import Runtime

ALLOWANCE_BYTES = 2**27
HEAD_SECONDS = 10.0

# The parser cannot be paused, and makes objects of every request in what it is given.
_PIECE_BYTES = 2**12
# What objects take, rounded up
_CONNECTION_BYTES, _HEADER_BYTES = 2**12, 160
_QUEUED_BYTES, _SERVED_BYTES = 2**12, 2**15  # a request that waits for its turn, and one that has a task
_BLOCKED_BYTES = 2**18  # the part of a reply that a task holds while it waits to write
_LARGE_BYTES = 2**16  # connections that differ by less count as equally large
_HEAD_COPIES = 4  # a served and a queued request each have a head, and uvicorn copies the parts of a URL


class Allowance:
    """The memory that a worker's connections hold."""

    def __init__(self) -> None:
        self._sizes: dict[BoundedConnection, int] = {}
        self._total = 0

    def count(self, connection: "BoundedConnection") -> None:
        size = connection.size()
        self._total += size - self._sizes.get(connection, 0)
        self._sizes[connection] = size
        if self._total > ALLOWANCE_BYTES:
            self._make_room()

    def release(self, connection: "BoundedConnection") -> None:
        self._total -= self._sizes.pop(connection, 0)

    def _make_room(self) -> None:
        """Close those that hold most, and then those that have been idle longest.

        It frees a quarter of the allowance, so that this pass over all connections is rare.
        """
        self._sizes = sizes = {connection: connection.size() for connection in self._sizes}
        self._total, before = sum(sizes.values()), len(sizes)

        def rank(one: BoundedConnection) -> tuple[int, bool, float]:
            return -(sizes[one] // _LARGE_BYTES), not one.cycle.response_complete, one.last_active

        for connection in sorted(sizes, key=rank):
            if self._total <= ALLOWANCE_BYTES * 3 // 4:
                break
            connection.drop()
        if len(sizes) < before:
            log("connections_dropped", logging.WARNING, dropped=before - len(sizes), left=len(sizes))


class _Flow(FlowControl):
    """uvicorn resumes reading after every reply and for every part of a body, however much is waiting."""

    unparsed = b""

    def resume_reading(self) -> None:
        if not self.unparsed:
            super().resume_reading()


class BoundedConnection(Connection):
    flow: _Flow

    def __init__(self, runtime: Runtime, allowance: Allowance, **options: Any) -> None:
        super().__init__(runtime, **options)
        self._allowance, self._most_head_bytes = allowance, runtime.limits.max_head_bytes
        self.last_active = perf_counter()  # when a head or a reply last ended; stray bytes do not count
        self._reads = 0
        self._framing_bytes = 0  # parsed since the last end of a head or part of a body
        self._largest_head = 0  # in memory
        self._head_timer: asyncio.TimerHandle | None = None
        self._write_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.flow = _Flow(transport)
        self.timeout_keep_alive_handler()
        self._allowance.count(self)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._release()
        for timer in (self._head_timer, self._write_timer):
            if timer:
                timer.cancel()

    # Parsing

    def data_received(self, data: bytes) -> None:
        if not self._ending:
            self._reads += 1
            self._parse(self.flow.unparsed + data)

    def on_response_complete(self) -> None:
        self.last_active = perf_counter()
        super().on_response_complete()
        if self.transport.is_closing():
            self._limit_writing()
        elif not self._ending:
            self._parse(self.flow.unparsed)

    def _parse(self, data: bytes) -> None:
        flow, at = self.flow, 0
        flow.unparsed = b""
        while at < len(data) and not self.pipeline:
            self._parse_piece(data[at : (at := at + _PIECE_BYTES)])
            if at < len(data) and (self._ending or self.transport.is_closing()):
                data = b""
        if at < len(data):
            flow.unparsed = data[at:]
            flow.pause_reading()
        elif flow.read_paused and (self.cycle.response_complete or not self.cycle.more_body):
            flow.resume_reading()  # no body is piling up, and only a read can tell of a hang-up
        if self._whole_head is not self.headers and self.cycle.response_complete and not self._head_timer:
            seconds = min(HEAD_SECONDS, self.timeout_keep_alive)
            self._head_timer = self.loop.call_later(seconds, self._refuse_slow_head, seconds)
        self._allowance.count(self)

    def _parse_piece(self, piece: bytes) -> None:
        earlier_head = self._whole_head
        self._framing_bytes += len(piece)
        self._feed(piece)
        size = (self._framing_bytes or len(self.url)) + _HEADER_BYTES * len(self.headers)
        if size > self._largest_head:
            self._largest_head = size
        if self._whole_head is not earlier_head:
            self._framing_bytes, self.last_active = 0, perf_counter()
            if self._head_timer:
                self._head_timer.cancel()
                self._head_timer = None
        elif max(len(self.url), self._framing_bytes - len(self.url)) > self._most_head_bytes:
            self._refuse_head()

    def on_body(self, body: bytes) -> None:
        self._framing_bytes = 0
        super().on_body(body)

    # Time

    def _refuse_slow_head(self, seconds: float) -> None:
        self._refuse(problem("timeout", f"the request's line and headers took over {seconds:g} s to arrive"))

    def timeout_keep_alive_handler(self) -> None:
        """Close an idle connection. Looking at the clock here spares each quick reply a new timer."""
        if not self.cycle.response_complete:
            return  # uvicorn sets the timer again when the reply ends
        left = self.last_active + self.timeout_keep_alive - perf_counter()
        if self._head_timer and not self._ending:
            left = self.timeout_keep_alive
        if left > 0.01:
            self.timeout_keep_alive_task = self.loop.call_later(left, self.timeout_keep_alive_handler)
        else:
            self.transport.close()
            self._limit_writing()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._limit_writing()
        self.loop.call_soon(self._count_if_connected)  # not now, since that may close it within a write

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._write_timer and not self.transport.is_closing():
            self._write_timer.cancel()
            self._write_timer = None

    def _limit_writing(self) -> None:
        """Even a closed transport would wait for ever to send what it holds."""
        if not self._write_timer and self.transport.get_write_buffer_size():
            self._write_timer = self.loop.call_later(TRANSFER_SECONDS, self.drop)

    # Memory

    def size(self) -> int:
        """About how much memory it holds, erring high."""
        size = _CONNECTION_BYTES + _HEAD_COPIES * self._largest_head + len(self.cycle.body)
        size += len(self.flow.unparsed) + self.transport.get_write_buffer_size()
        if not self.cycle.response_complete:
            size += _SERVED_BYTES + _BLOCKED_BYTES * self.flow.write_paused
            if self.pipeline and self._under_way:
                size += _QUEUED_BYTES * len(self.pipeline) + len(self._under_way[0].body)
        return size

    def _count_if_connected(self) -> None:
        if self in self.connections:
            self._allowance.count(self)

    def drop(self) -> None:
        self.transport.abort()
        self._release()

    def _release(self) -> None:
        """At once, since many other connections may be read before `connection_lost` is called."""
        self._forget_requests()
        self.flow.unparsed = b""
        self._allowance.release(self)
