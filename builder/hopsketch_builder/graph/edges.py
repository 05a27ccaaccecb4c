"""What every reader hands to the builder: the edges as the input lists them, with nodes numbered."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.graph.blockwise import TextSpool, taken
from hopsketch_builder.graph.spill import Spill, Spool
from hopsketch_builder.graph.weights import Unit


class EdgeRows(NamedTuple):
    """Edges that are stored one by one, parallel ones too, with what else the input says about them."""

    sources: NDArray[np.integer]
    targets: NDArray[np.integer]
    weights: NDArray[np.float64]  # 1 in a graph without weights; infinite for an edge that is closed
    are_reversed: NDArray[np.bool_]  # the input wrote the edge from its target to its source
    kept: list[pa.Array]  # their IDs and then each kept column, as JSON

    @classmethod
    def joined(cls, parts: Iterable["EdgeRows"], columns: int, spill: Spill) -> "EdgeRows":
        spill = spill.for_table(columns)
        arrays = [Spool(spill, kind) for kind in (np.int32, np.int32, np.float64, np.bool_)]
        kept = [TextSpool(spill) for _ in range(columns)]
        for part in parts:
            for spool, values in zip(arrays, part[:4], strict=True):
                spool.append(np.asarray(values))
            for texts, column in zip(kept, part.kept, strict=True):
                texts.append(column)
        sources, targets, weights, turned = (spool.finish() for spool in arrays)
        return cls(sources, targets, weights, turned, [spool.finish(pa.large_binary()) for spool in kept])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self[:4], *self.kept))

    def renumbered(self, numbers: NDArray[np.integer], spill: Spill) -> "EdgeRows":
        spill = spill.for_table(len(self.kept))
        sources, targets = taken(numbers, self.sources, spill), taken(numbers, self.targets, spill)
        return self._replace(sources=sources, targets=targets, weights=spill.moved(self.weights))


@dataclass
class EdgeList:
    """Self loops and repeated edges are still in it."""

    names: pa.LargeStringArray  # distinct IDs, nodes without edges included; node `v` is `names[v]`
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    directed: bool
    weights: NDArray[np.int64] | NDArray[np.float64] | None = None  # finite and not negative
    unit: Unit | None = None  # if given, the weights are whole numbers of it
    reading: dict[str, Any] | None = None  # how they were read, for the manifest
    rows: EdgeRows | None = None  # with --keep or --edge-id
