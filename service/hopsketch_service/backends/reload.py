"""Follow an index folder, and swap to each new build or update that passes verification.

The supervisor verifies a build once and writes its ID to shared memory; workers open only that build. The
supervisor keeps it open too, so a restarted worker inherits a good index even if the folder holds a bad one.
An update shares the files of its build, and most of its layers. A stream may replace a layer before a worker
comes to it. So a worker takes the newest version of an approved build, and checks its new layers for itself.
"""

import asyncio
import gc
import logging
import mmap
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hopsketch.index import Index
from hopsketch.storage.manifest import MANIFEST, Manifest, read_manifest
from hopsketch.storage.store import Store, open_store
from hopsketch_client.errors import BadIndex
from hopsketch_service.backends.local import LocalBackend
from hopsketch_service.logs import log
from hopsketch_service.metrics import Metrics
from hopsketch_service.pools import Pools

POLL_SECONDS = 0.1
_WATCH_SECONDS = 0.02  # between a worker's looks for a new version
_QUICK_BYTES = 1 << 20  # of files, that take less time to open or to close than a thread takes to do it
_ID_BYTES = 128


class _Retired(NamedTuple):
    holder: weakref.ref[LocalBackend]  # alive while any request uses it
    opened: Index
    manifest: Manifest


def _is_quick(manifest: Manifest, beside: Manifest) -> bool:
    """Whether one version has next to no files that another lacks."""
    if manifest.build_id != beside.build_id or (manifest.patch and manifest.patch.files):
        return False
    layers, shared = (one.patch.layers if one.patch else {} for one in (manifest, beside))
    return sum(file.bytes for name, file in layers.items() if name not in shared) <= _QUICK_BYTES


class IndexFolder:
    def __init__(self, path: Path, verify: bool, pools: Pools, metrics: Metrics, warm: bool = True) -> None:
        """Without `warm`, the first request that needs a kernel loads or compiles it."""
        self._warm = warm
        self._path, self._verify, self._pools, self._metrics = path, verify, pools, metrics
        self._approved = mmap.mmap(-1, _ID_BYTES)
        self._retired: list[_Retired] = []
        self._woken: asyncio.Event | None = None
        self._refused: tuple[str | None, str] | None = None
        self._retry_at = self._collect_at = 0.0
        self._seen: tuple[int, ...] = ()  # the manifest's file, when it last named the index being served
        self._last_opened: weakref.ref[Store] | None = None
        self.on_current: Callable[[float], None] | None = None  # told of each time at which nothing was newer
        self.current = self._warmed(self._open(verify))
        self._approve()

    def example(self) -> tuple[str, str] | None:
        """The farthest of some sampled pairs that have a path."""
        if not (ids := self.current.index.sample(64, seed=0)):
            return None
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
            published = (manifest := read_manifest(self._path)).id
            if manifest == self.current.manifest:
                self._refused, self._seen = None, stamp
                return
            if self._refused and self._refused[0] == published and started < self._retry_at:
                return
            backend = self._open(self._verify)
            is_edit = backend.manifest.build_id == self.current.manifest.build_id
            self._warmed(backend, is_edit=is_edit)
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

    def look_now(self) -> None:
        """In a worker: do not wait for the next regular look."""
        if self._woken:
            self._woken.set()

    async def follow(self) -> None:
        done: object = self._approval(), None
        failed, loop, self._woken = None, asyncio.get_running_loop(), asyncio.Event()
        while True:
            timer = loop.call_later(POLL_SECONDS if failed else _WATCH_SECONDS, self._woken.set)
            await self._woken.wait()
            self._woken.clear()
            timer.cancel()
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
                self._close_unused()

    async def _swap_within(self, build: str) -> bool:
        """Serve what is published, unless it is of another build, which has yet to be verified."""
        manifest, served = read_manifest(self._path), self.current.manifest
        if manifest != served and manifest.build_id == build:
            if manifest.build_id != served.build_id:
                backend = await asyncio.to_thread(lambda: self._warmed(self._open(False)))
            elif _is_quick(manifest, served):
                backend = self._warmed(self._open(False), is_edit=True)
            else:
                backend = self._warmed(await asyncio.to_thread(self._open, False), is_edit=True)
            if backend.manifest.build_id == build:
                backend, self.current = self.current, backend
            self._retired.append(_Retired(weakref.ref(backend), backend.index, backend.manifest))
        return manifest.build_id == build == self.current.manifest.build_id

    def _close_unused(self) -> None:
        """Close each version that no request holds. To unmap a large deleted file takes long."""
        if any(one.holder() for one in self._retired) and time.monotonic() > self._collect_at:
            gc.collect()  # the traceback of a failed request holds its backend in a cycle
            self._collect_at = time.monotonic() + 1
        unused = [one for one in self._retired if one.holder() is None]
        self._retired = [one for one in self._retired if one not in unused]
        for one in unused:
            if _is_quick(one.manifest, self.current.manifest):
                one.opened.close()
            else:
                asyncio.get_running_loop().run_in_executor(None, one.opened.close)

    def _open(self, verify: bool) -> LocalBackend:
        previous = self._last_opened() if self._last_opened else None
        store = open_store(self._path, verify=verify, previous=previous)
        if self._verify:
            store.verify_layers()
        self._last_opened = weakref.ref(store)
        return LocalBackend(Index(store), self._pools)

    def _warmed(self, backend: LocalBackend, *, is_edit: bool = False) -> LocalBackend:
        if self._warm and is_edit:
            backend.index._take_over()
        elif self._warm:
            backend.index.warm_up()
        return backend

    def _approval(self) -> bytes:
        current = self.current
        return f"{current.id} {current.manifest.build_id} {current.version} {current.history}".encode().ljust(
            _ID_BYTES
        )

    def _approve(self) -> None:
        self._approved[:] = self._approval()
