"""Follow an index folder, and swap to each new build or update that passes verification.

The supervisor verifies a build once and writes its ID to shared memory; workers open only that build. The
supervisor keeps it open too, so a restarted worker inherits a good index even if the folder holds a bad one.
An update shares the files of its build, so only its patch is checked. A stream may replace a patch before a
worker comes to it. So a worker takes the newest patch of an approved build, and checks that for itself.
"""

import asyncio
import gc
import logging
import mmap
import time
import weakref
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hopsketch.index import Index
from hopsketch.storage.manifest import MANIFEST, current_id, read_manifest
from hopsketch.storage.store import Store, open_store
from hopsketch_client.errors import BadIndex
from hopsketch_service.backends.local import LocalBackend
from hopsketch_service.logs import log
from hopsketch_service.metrics import Metrics
from hopsketch_service.pools import Pools

POLL_SECONDS = 0.1
_WATCH_SECONDS = 0.02  # between a worker's looks at the shared memory
_EAGER_SECONDS = 0.005  # and at the folder itself, where edits wait for that
_ID_BYTES = 128


class IndexFolder:
    def __init__(self, path: Path, verify: bool, pools: Pools, metrics: Metrics, warm: bool = True) -> None:
        """Without `warm`, the first request that needs a kernel loads or compiles it."""
        self._warm = warm
        self._path, self._verify, self._pools, self._metrics = path, verify, pools, metrics
        self._approved = mmap.mmap(-1, _ID_BYTES)
        self._retired: list[tuple[weakref.ref[LocalBackend], Index]] = []
        self._refused: tuple[str | None, str] | None = None
        self._retry_at = self._collect_at = 0.0
        self._seen: tuple[int, ...] = ()  # the manifest's file, when it last named the index being served
        self._last_opened: weakref.ref[Store] | None = None
        self.on_current: Callable[[float], None] | None = None  # told of each time at which nothing was newer
        self.current = self._open(verify)
        self._approve()

    def example(self) -> tuple[str, str]:
        """The farthest of some sampled pairs that have a path."""
        ids = self.current.index.sample(64, seed=0)
        upper = self.current.index.batch(ids, ids[::-1], search=False).upper
        pair = int(np.where(np.isfinite(upper), upper, -1).argmax())
        return ids[pair], ids[::-1][pair]

    def check_ready(self) -> None:
        """An index that is open is ready."""

    def supervise(self) -> None:
        published = None
        started = time.monotonic()
        try:
            if (stamp := self._stamp()) and stamp == self._seen:
                return
            published = current_id(self._path)
            if published == self.current.id:
                self._refused, self._seen = None, stamp
                return
            if self._refused and self._refused[0] == published and started < self._retry_at:
                return
            backend = self._open(self._verify)
        except (BadIndex, OSError) as error:
            # A copy still under way looks like damage, so try again, in at most a tenth of the time.
            self._retry_at = time.monotonic() + max(1.0, 10 * (time.monotonic() - started))
            if self._refused != (published, str(error)):
                self._refused = published, str(error)
                self._metrics.count("reloads_refused")
                log("index_refused", logging.ERROR, error=str(error), serving=self.current.id)
            return
        previous, self.current = self.current, backend
        self._metrics.count("reloads")
        log("index_swapped", index=backend.id, previous=previous.id, nodes=backend.info["nodes"])
        self._approve()  # only now, so that whoever sees the new build finds it counted and logged
        previous.index.close()

    def _stamp(self) -> tuple[int, ...]:
        try:
            status = (self._path / MANIFEST).stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_ctime_ns

    async def follow(self) -> None:
        done: object = self._approval(), None
        failed = None
        while True:
            await asyncio.sleep(
                POLL_SECONDS if failed else _EAGER_SECONDS if self.on_current else _WATCH_SECONDS
            )
            now, seen = time.monotonic(), (self._approved[:], self._stamp() if self.on_current else None)
            if seen != done:
                try:
                    if await self._swap_within(seen[0].split()[1].decode()):
                        done, failed = seen, None
                except (BadIndex, OSError) as error:
                    if failed != seen:
                        log("index_not_opened", logging.WARNING, error=str(error), serving=self.current.id)
                    failed = seen
            if self.on_current and seen == done:
                self.on_current(now)
            if self._retired:
                await self._close_unused()

    async def _swap_within(self, build: str) -> bool:
        """Serve what is published, unless it is of another build, which has yet to be verified."""
        manifest = read_manifest(self._path)
        if manifest.id != self.current.id and manifest.build_id == build:
            backend = await asyncio.to_thread(self._open, False)
            if backend.info["build_id"] == build:
                backend, self.current = self.current, backend
            self._retired.append((weakref.ref(backend), backend.index))
        return manifest.build_id == build == self.current.info["build_id"]

    async def _close_unused(self) -> None:
        """Close each build that no request holds. Unmapping a deleted file frees its disk, which is slow."""
        if any(holder() for holder, _ in self._retired) and time.monotonic() > self._collect_at:
            gc.collect()  # the traceback of a failed request holds its backend in a cycle
            self._collect_at = time.monotonic() + 1
        for holder, index in list(self._retired):
            if holder() is None:
                self._retired.remove((holder, index))
                await asyncio.to_thread(index.close)

    def _open(self, verify: bool) -> LocalBackend:
        store = open_store(
            self._path, verify=verify, previous=self._last_opened() if self._last_opened else None
        )
        if self._verify:
            store.verify_layers()
        index, self._last_opened = Index(store), weakref.ref(store)
        if self._warm:
            index.warm_up()
        return LocalBackend(index, self._pools)

    def _approval(self) -> bytes:
        return f"{self.current.id} {self.current.info['build_id']}".encode().ljust(_ID_BYTES)

    def _approve(self) -> None:
        self._approved[:] = self._approval()
