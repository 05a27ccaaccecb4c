"""When a patch pays and when a rebuild does, counting what the readers lose.

Times are estimated from sizes, and never measured, so the same edits always get the same choice.
"""

import math
from typing import NamedTuple

from hopsketch.query import costs
from hopsketch.storage.manifest import LabelState, Manifest, size_of_files

# The larger a patch is, the more disk and memory it takes.
MOST_SHARE, SMALL_BYTES = 1 / 2, 1 << 20  # of the build's bytes, unless it is this small anyway
MOST_EDITS, FEW_EDITS = 1 / 8, 1000  # likewise, of its edges
REBUILD_AT = 0.25  # of that limit, which leaves the rest for the edits that arrive during the rebuild

QUICK_SECONDS = 10  # of a rebuild, that an edit may wait for to spare the readers
_BUILT_BYTES_PER_SECOND = 40e6  # on two cores, and much the same for all kinds of graph
_REPAIRED_ARCS_PER_SECOND = 8e6
FEW_ARCS = 1 << 21  # that any repair may scan

_BEARABLE_NANOSECONDS = 4000  # that lost labels may add to the mean pair, which is ten times that of a matrix
_LEAST_LOST_SHARE = 0.005  # a smaller one takes too large a sample to tell from none
_WEAR_IN_A_STREAM = 4  # up to this, a stream goes on publishing beside its rebuild


class Limits(NamedTuple):
    """What a publish may leave the readers with. Past that, it rebuilds."""

    worst: LabelState = LabelState.CURRENT
    wear: float = math.inf

    @classmethod
    def of(cls, manifest: Manifest, *, is_stream: bool) -> "Limits":
        """A stream keeps its edits quick, unless a short wait saves the readers from long searches."""
        is_quick = size_of_files(manifest.files) <= QUICK_SECONDS * _BUILT_BYTES_PER_SECOND
        if not is_stream:
            return cls(wear=1) if is_quick else cls()
        if is_quick and costs.loses_dearly(manifest) and not manifest.labels_are_stale:
            return cls(wear=_WEAR_IN_A_STREAM)
        return cls(LabelState.OUTDATED)


def is_rebuild_due(manifest: Manifest) -> bool:
    """Behind a stream."""
    return manifest.labels_are_stale or fullness(manifest) > REBUILD_AT or wear(manifest) > 1


def fullness(manifest: Manifest, edits: int = 0, size: int = 0) -> float:
    """How much of what is allowed a patch takes: the manifest's own, or one of these edits and bytes."""
    if manifest.patch and not edits:
        edits, size = manifest.patch.edits, manifest.patch.bytes
    most_edits = max(FEW_EDITS, MOST_EDITS * (manifest.patch or manifest).edges)
    return max(edits / most_edits, size / most_bytes(manifest))


def most_bytes(manifest: Manifest) -> int:
    return max(SMALL_BYTES, int(MOST_SHARE * size_of_files(manifest.files)))


def most_arcs(manifest: Manifest) -> int:
    """That a repair may scan. That takes half as long as a rebuild, which also leaves a better index."""
    seconds = size_of_files(manifest.files) / _BUILT_BYTES_PER_SECOND / 2
    return max(int(seconds * _REPAIRED_ARCS_PER_SECOND), FEW_ARCS)


def bearable_loss(manifest: Manifest) -> float:
    """The share of pairs that the labels may leave to a search of the whole graph. It may be above 1."""
    return max(_BEARABLE_NANOSECONDS / max(costs.lost_pair(manifest), 1), _LEAST_LOST_SHARE)


def wear(manifest: Manifest) -> float:
    """How much of the `bearable_loss` the labels have suffered."""
    return manifest.patch.lost_share / bearable_loss(manifest) if manifest.patch else 0
