"""Start a repair with the room and the time that it may take, and give up early on one that would not pay."""

import functools
import time

from hopsketch.cores import available_memory
from hopsketch.storage.manifest import LabelState
from hopsketch.storage.store import Store
from hopsketch_builder.updates.errors import TOO_SLOW, NeedsRebuild
from hopsketch_builder.updates.patch import limits
from hopsketch_builder.updates.patch.arcs import Overlay
from hopsketch_builder.updates.repair.steps import Changed, Repair

_LEAST_ROOM = 1 << 28  # bytes for the records that a repair changes, however full the memory seems
# One in so many arcs are tried first, in such a part of the time. The repairs of many arcs overlap, so that
# sixteen times as many take about ten times as long.
_TRIALS = (256, 100), (16, 10)
_FEWEST_TRIED = 16  # arcs, or else one costly edit would speak for too many
_LOST_PAIRS = 6  # that a sample holds when the loss is just bearable


def repaired(
    store: Store, new_nodes: int, changed: Changed, now: Overlay, ever: Overlay, records: LabelState
) -> Repair:
    """Raises `NeedsRebuild`. `OUTDATED` records are left as they are."""
    arcs = limits.most_arcs(store.manifest)
    if records == LabelState.OUTDATED:
        return _start(store, new_nodes, arcs)
    for one_in, part in _TRIALS:
        if max(map(len, changed)) >= _FEWEST_TRIED * one_in:
            try:
                trial = _start(store, new_nodes, arcs // part)
                trial.mend(changed.sample(one_in), now.directions, ever.directions, records)
            except NeedsRebuild as reason:
                if str(reason) == TOO_SLOW:  # any other may come of the arcs that were left out
                    raise
    repair = _start(store, new_nodes, arcs)
    repair.mend(changed, now.directions, ever.directions, records)
    return repair


def lost_share(store: Store, repair: Repair, changed: Changed) -> float:
    """After a full repair. Only an arc that is gone can cost the labels a pair, and a new one win it back."""
    earlier = store.manifest.patch.lost_share if store.manifest.patch else 0.0
    if (bearable := limits.bearable_loss(store.manifest)) >= 1:
        return 0.0
    if len(changed.gone) or (earlier and len(changed.new)):
        return repair.lost_share(max(int(_LOST_PAIRS / bearable), 64))
    return earlier


def _start(store: Store, new_nodes: int, arcs: int) -> Repair:
    manifest = store.manifest
    blank = 256 + 3 * (store.shape.fields.sketch_bytes * 2 + 4 * manifest.landmark_columns)
    room = min(3 * limits.most_bytes(manifest), _memory_for_repairs(int(time.monotonic())))
    return Repair(store, manifest.nodes + new_nodes, room + 2 * blank * new_nodes, arcs)


@functools.lru_cache(1)
def _memory_for_repairs(second: int) -> int:
    """It takes longer to find out than a small edit does, so it holds for the rest of the `second`."""
    return max(available_memory() // 3, _LEAST_ROOM)
