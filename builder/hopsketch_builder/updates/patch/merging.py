"""Keep the layers few, since readers look through them all, without rewriting a large one for a small edit.

A layer is merged with all the newer ones once they hold a third of its bytes. So sizes fall geometrically, as
in a log-structured merge tree. A stream does that on another thread, and a later edit publishes the result.
An edit itself absorbs only the newest few kilobytes, which is quicker than a merge of their own.
"""

import contextlib
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from hopsketch.cores import lower_priority
from hopsketch.storage.layers import Layer, ReleasedPatch
from hopsketch.storage.manifest import read_manifest
from hopsketch.storage.publish import Draft, remove, spared_draft
from hopsketch.storage.store import Store
from hopsketch_builder.updates.patch.patching import open_for_edits, write_patch
from hopsketch_builder.updates.resolve.delta import no_change
from hopsketch_client.errors import BadIndex, HopsketchError

RATIO = 3  # a layer has at least so many times the bytes of all the newer ones, or else is due for a merge
SMALL_BYTES = 1 << 16  # that an edit absorbs
MOST_LAYERS = 8  # beyond which a stream's edits no longer wait for another thread to merge them
_NICENESS = 5


def to_absorb(layers: list[Layer], *, may_wait: bool = False) -> int:
    """How many of the newest layers the next edit absorbs. If it `may_wait`, larger merges are left."""
    if layers and isinstance(layers[0], ReleasedPatch):
        return len(layers)
    small = sum(size <= SMALL_BYTES for size in accumulate(layer.bytes for layer in reversed(layers)))
    return small if may_wait and len(layers) < MOST_LAYERS else max(small, _due(layers))


def _due(layers: list[Layer]) -> int:
    count = newer = 0
    for number, layer in enumerate(reversed(layers), 1):
        count, newer = number if layer.bytes < RATIO * newer else count, newer + layer.bytes
    return count


class _Merge(NamedTuple):
    names: list[str]  # of all the layers that there were when it began
    draft: Draft
    work: Future[Store]  # the index of that time, with the merged layer


class Merger:
    """One merge at a time, behind a stream. It needs no lock, and is dropped if another writer intervenes."""

    def __init__(self, index: Path) -> None:
        self._index, self._held = index, contextlib.ExitStack()
        self._merge: _Merge | None = None

    def start(self, store: Store) -> None:
        """If a merge is due, of layers that the next edit will leave alone."""
        if self._merge or to_absorb(store.layers, may_wait=True) or not (count := _due(store.layers)):
            return
        draft = self._held.enter_context(spared_draft(self._index, "layer"))
        pool = self._held.enter_context(ThreadPoolExecutor(1, "merge", lower_priority, (_NICENESS,)))
        self._merge = _Merge(store.manifest.entries, draft, pool.submit(_merged, draft, store, count))

    def prepare(self, store: Store) -> tuple[Store, int]:
        """With the lock held: the store that the next layer goes on, and how many layers that absorbs."""
        entries = store.manifest.entries
        if self._merge and entries[: len(self._merge.names)] != self._merge.names:
            self.drop()
        if self._merge and not self._merge.work.done():
            return store, to_absorb(store.layers[len(self._merge.names) - 1 :], may_wait=True)
        if merge := self._merge:
            try:
                merged = merge.work.result()
            except (HopsketchError, MemoryError, OSError):  # if it lasts, an edit will meet and report it
                merged = None
            if not (merged and merge.draft.folder.exists()):  # another writer may have swept it away
                self.drop()
                return self.prepare(store)
            patch = store.manifest.patch
            assert patch
            assert merged.manifest.patch
            later = dict(list(patch.layers.items())[len(merge.names) - 1 :])
            patch = replace(patch, layers=merged.manifest.patch.layers | later)
            store = open_for_edits(self._index, replace(store.manifest, patch=patch), store)
        return store, to_absorb(store.layers, may_wait=True)

    def published(self, store: Store) -> None:
        """After each publish."""
        if self._merge and self._merge.names[-1] not in store.manifest.entries:
            self.drop()

    def drop(self) -> None:
        """It waits for the thread, and removes the file unless that is published."""
        merge, self._merge = self._merge, None
        self._held.close()
        with contextlib.suppress(BadIndex):
            if merge and merge.draft.folder.name not in read_manifest(self._index).entries:
                remove(merge.draft.folder)


def _merged(draft: Draft, store: Store, count: int) -> Store:
    manifest = write_patch(draft, store, no_change(store), count, "", store.manifest.label_state)
    return open_for_edits(draft.index, manifest, store)
