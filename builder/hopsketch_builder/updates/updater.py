"""Publish edits to an index, each time as a patch if one will do, and else as a rebuild.

A stream's updater holds the lock only while it publishes or rebuilds. So builds and other updates can run in
between, and it goes on from whatever they leave.

Its rebuilds run behind the stream (see `background`), unless `Limits` say that the readers are better served
by a wait. If a patch cannot keep its records right meanwhile, it gives them up, and queries search until the
rebuild is done. Such a rebuild keeps the lock, and is dropped as soon as a build is announced.
"""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from hopsketch.storage.locking import Busy, is_build_announced
from hopsketch.storage.manifest import Manifest, Origin, PathLike, read_manifest
from hopsketch.storage.publish import Draft, Writer, explained, refuse_url, timestamp, writing
from hopsketch.storage.store import Store
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.strategy.memory import memory_limit
from hopsketch_builder.threads import thread_count
from hopsketch_builder.updates import journal
from hopsketch_builder.updates.errors import TOO_LARGE, TOO_SLOW, TOO_WORN, NeedsRebuild
from hopsketch_builder.updates.patch.limits import Limits, is_rebuild_due
from hopsketch_builder.updates.patch.merging import Merger, to_absorb
from hopsketch_builder.updates.patch.patching import UNREPAIRABLE, open_for_edits, write_best_patch
from hopsketch_builder.updates.read.batches import apply_each
from hopsketch_builder.updates.read.edits import Edits
from hopsketch_builder.updates.read.parsing import parse_line
from hopsketch_builder.updates.rebuild.allowance import Allowance
from hopsketch_builder.updates.rebuild.background import Rebuild, behind_readers
from hopsketch_builder.updates.rebuild.rebuilding import Resources, edges_after, write_rebuild
from hopsketch_builder.updates.resolve.delta import Delta, no_change, resolve
from hopsketch_client.edits import Edit
from hopsketch_client.errors import BadIndex, NotBuilt

_LONGEST_REST = 15.0  # seconds that edits wait for the allowance, so that they do not time out
_LOOK_SECONDS = 1.0  # between an idle updater's looks at the folder


class Published(NamedTuple):
    manifest: Manifest
    delta: Delta


class Updater(contextlib.AbstractContextManager["Updater"]):
    """Leaving it stops a rebuild that is running."""

    def __init__(
        self,
        index: PathLike,
        resources: Resources,
        progress: Progress,
        *,
        is_stream: bool,
        share: float = 1.0,
    ) -> None:
        """With a `share` of the time below 1, its rebuilds keep to that, and give way to other processes."""
        refuse_url(index)
        thread_count(resources.threads)  # bad limits fail now, and not at some later rebuild
        memory_limit(resources.memory)
        self._index, self._resources, self._progress = Path(index), resources, progress
        self._is_stream, self._lock, self._looked = is_stream, contextlib.ExitStack(), -math.inf
        self._drafts = contextlib.ExitStack()  # ending one deletes what it replaced, and that can wait
        self._writer: Writer | None = None
        self._store: Store | None = None
        self._rebuild: Rebuild | None = None
        self._merger, self._allowance, self._is_shared = Merger(self._index), Allowance(share), share < 1
        self._note_once = lru_cache(progress.note)  # a stream's lines tend to share their faults

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._merger.drop()
            self._end_rebuild()

    @property
    def store(self) -> Store:
        """What is published. Only while `locked`."""
        assert self._store
        return self._store

    @contextlib.contextmanager
    def locked(self, patience: float) -> Iterator[None]:
        """Raises `Busy` after `patience` seconds. A rebuild that is running keeps the lock afterwards."""
        try:
            self._give_way_to_builds()
            if not self._writer:
                updatable(self._index)  # before the lock makes a folder
                lock = writing(self._index, patience, self._progress.note, is_stream=self._is_stream)
                self._writer = self._lock.enter_context(lock)
            with explained(self._index), self._drafts:
                manifest = updatable(self._index)
                if not self._store or self._store.manifest != manifest:
                    self._merger.drop()
                    self._end_rebuild()  # a publish that failed after its rename is missing from the backlog
                    self._store = open_for_edits(self._index, manifest, self._store, verify=True)
                yield
        finally:
            if not self._rebuild:
                self._unlock()

    def _give_way_to_builds(self) -> None:
        with explained(self._index):
            if self._rebuild and is_build_announced(self._index):
                self._progress.note("Stopped the rebuild, since a build is to replace the index")
                try:
                    self._end_rebuild()
                finally:
                    self._unlock()

    def _unlock(self) -> None:
        self._writer = None
        self._lock.close()

    def apply(self, given: list[Edit], position: Any = None) -> Published:
        edits = Edits.of(given, self.store.manifest.edge_columns or ())
        delta = resolve(self.store, edits, self._progress)
        with self.journaled(given, len(given), position):
            self.publish(delta, position)
            if self._rebuild and not delta.is_empty:
                self._rebuild.add(edits)
        for warning in delta.warnings():
            self._note_once(WARNING + warning)
        return Published(self.store.manifest, delta)

    def apply_lines(self, texts: list[bytes], *, stop: bool) -> Sequence[object]:
        with self.locked(math.inf):
            return apply_each(texts, partial(parse_line, manifest=self.store.manifest), self.apply, stop=stop)

    @contextlib.contextmanager
    def journaled(self, edits: Iterable[Edit], count: int, position: Any = None) -> Iterator[None]:
        """Around whatever publishes these edits, so that a build that has started applies them too."""
        before = self.store.manifest
        yield
        after = self.store.manifest
        if count or after != before or position is not None:
            journal.note(self._index, before, after, edits, count, position)

    def publish(self, delta: Delta, position: Any = None) -> None:
        assert self._writer
        manifest, origin = self.store.manifest, self._origin_after(delta, position)
        if not self._is_stream and manifest.labels_are_stale:
            cut_short = "a stream of edits ended before its rebuild did"
            self.rebuild(delta, UNREPAIRABLE if manifest.has_unrepairable_labels else cut_short)
        elif not delta.is_empty:
            try:
                self._commit(*self._write_layer(delta), origin)
            except NeedsRebuild as reason:
                if str(reason) in (TOO_LARGE, TOO_SLOW, TOO_WORN):  # and not one that the index cannot avoid
                    time.sleep(min(self._allowance.wait, _LONGEST_REST))
                self.rebuild(delta, str(reason), position=position)
        elif origin.position != manifest.origin.position:
            self._commit(self._drafts.enter_context(self._writer.draft("manifest")), manifest, origin)
        else:
            self._writer.flush()

    def _write_layer(self, delta: Delta) -> tuple[Draft, Manifest]:
        assert self._writer
        draft, store = self._drafts.enter_context(self._writer.draft("layer")), self.store
        store, absorbs = self._merger.prepare(store) if self._is_stream else (store, to_absorb(store.layers))
        limits = Limits.of(store.manifest, is_stream=self._is_stream)
        return draft, write_best_patch(draft, store, delta, absorbs, timestamp(), limits)

    def rebuild(self, delta: Delta, reason: str, decimals: int | None = None, position: Any = None) -> None:
        """Publish `delta` as part of a full build, for which a stream has to wait."""
        assert self._writer
        graph = edges_after(self.store, delta, decimals, self._resources.memory, self._progress)
        self._progress.note(f"Rebuilding the index: {reason}")  # not before, since the weights may be refused
        self._end_rebuild()
        with self._writer.draft() as draft, self._allowance.spending():
            write = partial(write_rebuild, draft, self.store, graph, self._resources, self._progress)
            self._commit(
                draft,
                behind_readers(write) if self._is_shared else write(),
                self._origin_after(delta, position),
            )

    def poll_rebuild(self, patience: float = 0) -> None:
        """For a stream, between its edits: start a merge or a rebuild if due, or publish that rebuild."""
        self._give_way_to_builds()
        if self._store:
            self._merger.start(self._store)
        if self._rebuild and self._rebuild.is_waiting:
            with contextlib.suppress(Busy), self.locked(0), self.journaled((), 0):
                self._advance()
        if self._rebuild or self._allowance.wait or not self._is_due():
            return
        with contextlib.suppress(Busy), explained(self._index):
            if not is_build_announced(self._index):
                with self.locked(patience):
                    self._start_rebuild()

    def _start_rebuild(self) -> None:
        if self._writer and is_rebuild_due(self.store.manifest):
            self._progress.note("Rebuilding the index behind the stream")
            self._rebuild = Rebuild(self._writer, self.store, self._resources, self._progress)
            self._rebuild.enter_context(self._allowance.spending())

    def finish(self) -> None:
        """Wait for a rebuild that is running, and for one more if the records are still not current."""
        while self._rebuild or self._labels_are_stale:
            self.poll_rebuild(math.inf)
            time.sleep(0.01)

    def _is_due(self) -> bool:
        """It also lets go of an index that another writer has replaced, so that its disk is freed."""
        if time.monotonic() > self._looked + _LOOK_SECONDS:
            self._looked = time.monotonic()
            with contextlib.suppress(BadIndex, NotBuilt):  # the next edit will report that
                manifest = updatable(self._index)
                if self._store and self._store.manifest != manifest:
                    self._merger.drop()
                    self._store = None
                return is_rebuild_due(manifest)
        return self._store is not None and is_rebuild_due(self._store.manifest)

    @property
    def _labels_are_stale(self) -> bool:
        return self._store is not None and self._store.manifest.labels_are_stale

    def _advance(self) -> None:
        if not (rebuild := self._rebuild):
            return
        self._rebuild = None  # and so it stays, if anything fails
        try:
            with contextlib.ExitStack() as ending:
                ending.push(rebuild)
                if ready := rebuild.advance():
                    self._commit(*ready, self._origin_after())
                    self._progress.note(f"Rebuilt the index, as {self.store.manifest.build_id}")
                else:
                    self._rebuild = rebuild
                    ending.pop_all()
        except NeedsRebuild as reason:
            self.rebuild(no_change(self.store), str(reason))

    def _origin_after(self, delta: Delta | None = None, position: Any = None) -> Origin:
        manifest = self.store.manifest
        origin = replace(manifest.origin, built=manifest.origin.built or manifest.built)
        if delta is not None and not delta.is_empty:
            origin = replace(origin, edits=origin.edits + delta.size, edited=time.time())
        return origin if position is None else replace(origin, position=position)

    def _commit(self, draft: Draft, manifest: Manifest, origin: Origin) -> None:
        self._store = open_for_edits(self._index, draft.commit(replace(manifest, origin=origin)), self._store)
        self._merger.published(self._store)

    def _end_rebuild(self) -> None:
        rebuild, self._rebuild = self._rebuild, None
        if rebuild:
            rebuild.close()


def updatable(index: PathLike) -> Manifest:
    if not (manifest := read_manifest(index)).searchable:
        raise NotBuilt(f"{index} holds no graph, so it cannot be updated: build it without --no-graph")
    return manifest
