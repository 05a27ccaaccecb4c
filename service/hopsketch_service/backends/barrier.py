"""Wait until every worker serves what the folder holds."""

import asyncio
import math
import mmap
import time
from collections.abc import Callable

from hopsketch_service.backends.reload import IndexFolder

_SWAP_SECONDS = 10.0


class Barrier:
    """Made in the supervisor. Every worker inherits a copy."""

    def __init__(self, folder: IndexFolder, workers: int) -> None:
        self._folder = folder
        self._looked = memoryview(mmap.mmap(-1, 8 * workers)).cast("d")  # when each worker was last current

    async def join(self, slot: int) -> None:
        """Before a worker's first request: it inherits an index that may lack acknowledged edits."""

        def note(when: float) -> None:
            self._looked[slot] = when

        self._looked[slot], self._folder.on_current = 0, note
        await _until(lambda: self._looked[slot] > 0)

    def leave(self, slot: int) -> None:
        self._looked[slot] = math.inf

    async def all_current(self) -> bool:
        """Whether all have, in time, looked at the folder since this call and swapped to what they found."""
        called = time.monotonic()
        return await _until(lambda: min(self._looked) > called)


async def _until(holds: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _SWAP_SECONDS
    while not holds() and time.monotonic() < deadline:
        await asyncio.sleep(0.002)
    return holds()
