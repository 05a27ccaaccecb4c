"""Replace a live index with a build that ran beside its writers, and lose none of their edits.

The build goes into a staging folder, which is an index of its own. The edits that the `journal` has gained
since the build started are applied there, until few are left. Only those and the move need the lock.
"""

import contextlib
import json
import math
import secrets
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hopsketch.amounts import counted
from hopsketch.storage.manifest import Manifest, folder_of, read_manifest
from hopsketch.storage.publish import Writer, erase_journal, explained, remove, writing
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.updates import journal
from hopsketch_builder.updates.journal import Dialect, Entry
from hopsketch_builder.updates.read.parsing import edit_for
from hopsketch_builder.updates.rebuild.background import FEW_EDITS
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Updater
from hopsketch_builder.write.publish import Start
from hopsketch_client.edits import Edit
from hopsketch_client.errors import BadInput, BuildFailed, NotBuilt


@contextlib.contextmanager
def staging(index: Path) -> Iterator[Path]:
    """For a build that is announced. Any other such folder is a killed build's."""
    for abandoned in index.glob(folder_of("*", "staging")):
        remove(abandoned)
    folder = index / folder_of(secrets.token_hex(8), "staging")
    try:
        yield folder
    finally:
        remove(folder)


class Handover:
    def __init__(
        self, index: Path, staged: Path, start: Start, resources: Resources, progress: Progress
    ) -> None:
        self._index, self._staged, self._start = index, staged, start
        self._resources, self._progress, self._journal = resources, progress, journal.Reader(index)
        self._versions, self._applied = set[int](), 0
        self._position: Any = None
        origin = start.manifest.origin  # an earlier format does not say when it was edited
        self._discarded = origin.edits, origin.edited or start.published

    def run(self, input_time: float | None) -> Manifest:
        """Publish the staged index. `input_time` is when the build's input was written, if that is known."""
        behind = math.inf
        while True:
            with writing(self._index, math.inf, self._progress.note) as writer:
                entries = self._take()
                count = sum(len(entry.edits) for entry in entries)
                # The first edits take long, since they load the kernels. Later, too many may keep coming.
                if not count or (self._applied and not FEW_EDITS < count < behind):
                    self._apply(entries)
                    replaced = read_manifest(self._index)
                    manifest = self._publish(writer)
                    break
            self._apply(entries)
            behind = count
        self._report(replaced, input_time)
        return manifest

    def _take(self) -> list[Entry]:
        start, first = self._start, self._start.manifest.version
        entries = [
            one
            for one in self._journal.take()  # another machine's clock may be behind
            if one.time >= start.since or (one.version > first and one.history == start.manifest.history)
        ]
        if entries and not self._versions and entries[0].version <= first:  # from before the announcement
            self._discarded = entries[0].earlier[0], entries[0].earlier[1] or self._discarded[1]
        self._versions.update(entry.version for entry in entries)
        for entry in entries:
            self._position = self._position if entry.position is None else entry.position
        return entries

    def _apply(self, entries: list[Entry]) -> None:
        """All at once, since a later removal excuses an edit of an edge that the input already lacks."""
        if not any(entry.edits for entry in entries):
            return
        try:
            with (
                Updater(self._staged, self._resources, self._progress, is_stream=False) as updater,
                updater.locked(0),
            ):
                edits = [edit for entry in entries for edit in _edits_for(updater.store.manifest, entry)]
                updater.apply(edits)
        except (BadInput, NotBuilt) as error:
            why = "it is built with --no-graph" if isinstance(error, NotBuilt) else error
            raise BuildFailed(
                f"an edit that came during the build cannot apply to the new graph: {why}. "
                f"{self._index} was left as it is, with all its edits"
            ) from None
        self._applied += len(edits)

    def _publish(self, writer: Writer) -> Manifest:
        manifest = read_manifest(self._staged)
        if self._position is not None:
            manifest = replace(manifest, origin=replace(manifest.origin, position=self._position))
        with explained(self._index), writer.draft("manifest") as draft:
            for name in manifest.entries:
                (self._staged / name).rename(self._index / name)
            erase_journal(self._index)
            return draft.commit(manifest)

    def _report(self, replaced: Manifest, input_time: float | None) -> None:
        start, note, (discarded, edited) = self._start, self._progress.note, self._discarded
        if self._applied:
            note(f"Applied {counted(self._applied, 'edit')} that came during the build")
        first = start.manifest.version + (start.published <= start.since)
        if unknown := set(range(first, replaced.version + 1)) - self._versions:
            note(
                f"{WARNING}the build replaces {counted(len(unknown), 'change')} made since it started, of "
                "which there is no record. That happens if a writer is killed before it answers, or if a "
                "restore, a rebuild or a large update meets the build's start. Send such edits again"
            )
        if discarded and input_time is not None and edited > input_time:
            note(
                f"{WARNING}the build discards {counted(discarded, 'earlier edit')}, and the latest is newer "
                "than its input. Send again those that the input lacks"
            )
        elif discarded:
            note(f"The build discards {counted(discarded, 'earlier edit')}: only what its input has remains")


def _edits_for(manifest: Manifest, entry: Entry) -> Iterator[Edit]:
    new, old = Dialect.of(manifest), entry.dialect
    for fields in entry.edits:
        try:
            if fields["op"] in ("add", "remove") and new.directed != old.directed:
                raise BadInput("only one of the two graphs is directed")
            if fields["op"] in ("add", "remove") and new.has_edge_ids != old.has_edge_ids:
                raise BadInput("only one of the two graphs has edge IDs")
            is_implied = not old.weighted and fields.get("weight") == 1
            yield edit_for(manifest, fields | {"weight": None} if is_implied else fields)
        except BadInput as error:
            raise BadInput(f"{error}, in {json.dumps(fields, ensure_ascii=False):.200}") from None
