"""What a worker rations among its requests: threads and memory."""

from hopsketch.cores import usable_cores
from hopsketch_service.pools.memory import Memory
from hopsketch_service.pools.threads import Pool
from hopsketch_service.settings import Settings

_HELD_BODIES = 8  # a worker's requests may together hold this many times max_body_bytes


class Pools:
    """Each kind of work has its own threads, so that no single search or finished reply waits for a batch."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Two at least, so that one long request blocks nobody. Eight at most: each has its own search state.
        threads = min(max(usable_cores() // settings.workers, 2), 8)
        self.light = Pool("light", threads, 8 * settings.limits.max_pending)
        self.heavy = Pool("heavy", threads, settings.limits.max_pending, niceness=10)
        self.json = Pool("json", threads, settings.limits.max_pending, niceness=10)
        self.search = Pool("search", 1, settings.limits.max_pending, niceness=10)  # for IDs by their words
        self.memory = Memory(_HELD_BODIES * settings.limits.max_body_bytes)
