"""Wait until every worker serves what the folder holds."""

import asyncio
import contextlib
import math
import mmap
import os
import time

from hopsketch_service.backends.reload import IndexFolder

_SWAP_SECONDS = 10.0
_RECHECK_SECONDS = 0.05  # for a worker that leaves, which wakes nobody


class Barrier:
    """Made in the supervisor. Every worker inherits a copy.

    Each worker has two times in shared memory, and a pipe by which others wake it when they have changed one.
    """

    def __init__(self, folder: IndexFolder, workers: int) -> None:
        self._folder, self._slot = folder, 0
        times = memoryview(mmap.mmap(-1, 16 * workers)).cast("d")
        self._looked = times[:workers]  # when each worker was last current
        self._wanted = times[workers:]  # from when on it waits for all to be
        self._pipes = [os.pipe() for _ in range(workers)]
        self._waiting: set[asyncio.Event] = set()
        for pipe in self._pipes:
            for end in pipe:
                os.set_blocking(end, False)

    async def join(self, slot: int) -> None:
        """Before a worker's first request: it inherits an index that may lack acknowledged edits."""
        self._slot, self._looked[slot], self._folder.on_current = slot, 0, self._note
        asyncio.get_running_loop().add_reader(self._pipes[slot][0], self._on_woken)
        self._wanted[slot] = time.monotonic()
        await self._until(self._looked[slot : slot + 1], 0)

    def leave(self, slot: int) -> None:
        self._looked[slot] = math.inf

    async def all_current(self) -> bool:
        """Whether all have, in time, looked at the folder since this call and swapped to what they found."""
        self._wanted[self._slot] = called = time.monotonic()
        for slot in range(len(self._pipes)):
            self._wake(slot)
        return await self._until(self._looked, called)

    def _note(self, when: float) -> None:
        before, self._looked[self._slot] = self._looked[self._slot], when
        for slot, wanted in enumerate(self._wanted):
            if wanted >= before:
                self._wake(slot)

    def _wake(self, slot: int) -> None:
        if slot == self._slot:
            return self._check()
        with contextlib.suppress(BlockingIOError):  # a full pipe wakes it too
            os.write(self._pipes[slot][1], b".")

    def _on_woken(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(self._pipes[self._slot][0], 1 << 16)
        self._check()

    def _check(self) -> None:
        if max(self._wanted) >= self._looked[self._slot]:
            self._folder.look_now()
        for event in self._waiting:
            event.set()

    async def _until(self, looked: "memoryview[float]", since: float) -> bool:
        loop, deadline = asyncio.get_running_loop(), time.monotonic() + _SWAP_SECONDS
        self._waiting.add(event := asyncio.Event())
        try:
            while min(looked) <= since and time.monotonic() < deadline:
                timer = loop.call_later(_RECHECK_SECONDS, event.set)
                await event.wait()
                event.clear()
                timer.cancel()
        finally:
            self._waiting.remove(event)
        return min(looked) > since
