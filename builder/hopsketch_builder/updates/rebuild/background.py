"""A rebuild behind a stream of edits, from the index as it was when the rebuild began.

The edits since then are laid over the new build before that is published, so no published state lacks an edit
that an earlier one had. That too is done on the rebuild's thread, until so few are left that the stream can
wait for them.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from hopsketch.cores import lower_priority
from hopsketch.storage.manifest import Manifest
from hopsketch.storage.publish import Draft, Writer, timestamp
from hopsketch.storage.store import Store
from hopsketch_builder.progress import WARNING, Advance, Progress
from hopsketch_builder.updates.patch.limits import Limits
from hopsketch_builder.updates.patch.merging import to_absorb
from hopsketch_builder.updates.patch.patching import open_for_edits, write_best_patch
from hopsketch_builder.updates.read.edits import Edits
from hopsketch_builder.updates.rebuild.rebuilding import Resources, edges_after, write_rebuild
from hopsketch_builder.updates.resolve.delta import no_change, resolve

FEW_EDITS = 2000  # that the stream may wait for
NICENESS = 5  # so that edits and questions go first, yet cannot starve it


def behind_readers(work: Callable[[], Manifest]) -> Manifest:
    """Do it at the priority of a `Rebuild`, and wait for it."""
    with ThreadPoolExecutor(1, "rebuild", lower_priority, (NICENESS,)) as pool:
        return pool.submit(work).result()


class Rebuild(contextlib.ExitStack, Progress):
    """Closing this stops it, and removes what was not published."""

    def __init__(self, writer: Writer, store: Store, resources: Resources, progress: Progress) -> None:
        super().__init__()
        self._writer, self._progress, self._stop = writer, progress, threading.Event()
        self._backlog: list[Edits] = []
        self._since, self._behind = "", 2**62
        self._drafts = self.enter_context(contextlib.ExitStack())
        self._draft = self._new_draft("build")
        self._pool = self.enter_context(ThreadPoolExecutor(1, "rebuild", lower_priority, (NICENESS,)))
        self.callback(self._stop.set)
        self._work = self._pool.submit(self._build, self._draft, store, resources)

    @property
    def is_waiting(self) -> bool:
        """For a call of `advance`."""
        return self._work.done()

    def add(self, edits: Edits) -> None:
        """Note edits that were published meanwhile."""
        self._backlog.append(edits)
        self._since = self._since or timestamp()

    def advance(self) -> tuple[Draft, Manifest] | None:
        """Give the new index, ready to be published, or else start on the edits that it lacks."""
        store, edits = self._work.result(), Edits.joined(self._backlog)
        self._backlog.clear()
        behind, self._behind = self._behind, len(edits.kinds)
        is_last = not FEW_EDITS < len(edits.kinds) < behind  # or the stream is too fast to catch up with
        if (delta := resolve(store, edits)).is_empty:
            return self._draft, store.manifest
        self._draft = draft = self._new_draft("layer")

        limits = Limits.of(store.manifest, is_stream=True)._replace(wear=math.inf)

        def patch() -> Manifest:
            return write_best_patch(draft, store, delta, to_absorb(store.layers), self._since, limits)

        if is_last:
            return draft, patch()
        self._work = self._pool.submit(lambda: open_for_edits(draft.index, patch(), store))
        return None

    def _new_draft(self, kind: str) -> Draft:
        return self._drafts.enter_context(self._writer.draft(kind))

    def _build(self, draft: Draft, store: Store, resources: Resources) -> Store:
        graph = edges_after(store, no_change(store), memory=resources.memory, progress=self)
        return open_for_edits(draft.index, write_rebuild(draft, store, graph, resources, self))

    def note(self, text: str) -> None:
        if text.startswith(WARNING):
            self._progress.note(text)

    @contextlib.contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        self._go_on(0)
        yield self._go_on

    def _go_on(self, _: float) -> None:
        if self._stop.is_set():
            raise InterruptedError
