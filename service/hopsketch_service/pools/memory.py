"""An account of the memory that a worker's requests hold, and the refusal of those that would overdraw it.

A request claims memory before it allocates it. The claim belongs to the request's context, so that a backend
can add to it, from the event loop or from a thread.
"""

import asyncio
import contextlib
import threading
from collections.abc import Iterator
from contextvars import ContextVar

from hopsketch import malloc
from hopsketch_client.errors import Unavailable
from hopsketch_service.pools.threads import in_task

SMALL_BYTES = 2**17
_RESERVE_BYTES = 2**25  # for small requests, so that large ones cannot shut them out
_TRIM_SECONDS = 1.0


class Claim:
    __slots__ = ("held", "memory")

    def __init__(self, memory: "Memory | None") -> None:
        """Without `memory`, it only keeps a sum."""
        self.memory, self.held = memory, 0

    def add(self, size: int) -> None:
        """Raise `Unavailable` if that does not fit. A size below zero gives memory back."""
        if memory := self.memory:
            memory.change(self.held, self.held + size)
        self.held += size

    def settle(self, size: int) -> None:
        """The request now holds just this much. Only the event loop may call this."""
        freed = self.held - size
        self.add(-freed)
        if self.memory:
            self.memory.trim_after(freed)

    def close(self) -> None:
        self.settle(0)
        self.memory = None  # a copy of the context may outlive the request


_current: ContextVar[Claim] = ContextVar("claim")


def current_claim() -> Claim:
    """A request has none of the worker's memory until it has a task."""
    held = _current.get(None)
    return held if held and held.memory else Claim(None)  # a closed one is an earlier request's


async def claim(size: int) -> None:
    """Add to the request's claim. One that has no task yet is counted only once it claims much."""
    if size > SMALL_BYTES:
        await in_task()
    current_claim().add(size)


class Memory:
    def __init__(self, allowance: int) -> None:
        self.allowance, self.held = allowance, 0
        self._held_by_small = 0
        self._freed = 0  # by large requests, since the last trim
        self._lock = threading.Lock()

    def change(self, before: int, after: int) -> None:
        """Let one claim grow or shrink. A large one always fits while there is no other large one."""
        with self._lock:
            others = self.held - before
            small = self._held_by_small - before * (before <= SMALL_BYTES)  # of the others
            if after <= SMALL_BYTES:
                fits = small + after <= _RESERVE_BYTES or others + after <= self.allowance + _RESERVE_BYTES
            else:
                fits = others == small or others + after <= self.allowance
            if after > before and not fits:
                raise Unavailable("overloaded: too many large requests are under way; try again")
            self.held, self._held_by_small = others + after, small + after * (after <= SMALL_BYTES)

    def trim_after(self, size: int) -> None:
        """What large requests free goes back to the system within a second, or sooner if it is much."""
        if size <= SMALL_BYTES:
            return
        before, self._freed = self._freed, self._freed + size
        if before <= self.allowance // 8 < self._freed:
            asyncio.get_running_loop().call_soon(self._trim)  # once the request has dropped its last objects
        elif not before:
            asyncio.get_running_loop().call_later(_TRIM_SECONDS, self._trim)

    def _trim(self) -> None:
        if self._freed:
            self._freed = 0
            malloc.trim()

    @contextlib.contextmanager
    def claim(self) -> Iterator[Claim]:
        token = _current.set(held := Claim(self))
        try:
            yield held
        finally:
            held.close()
            _current.reset(token)
