"""The components that a layer's new arcs join, and the topological ranks that they put in doubt."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.storage import files
from hopsketch.storage.layers import Layer
from hopsketch.storage.manifest import Patch
from hopsketch.storage.patch import joins_in
from hopsketch.storage.record import HUB
from hopsketch_builder.graph.arcs import NO_WEIGHTS, grouped
from hopsketch_builder.graph.components import weak_components
from hopsketch_builder.updates.read.edits import distinct
from hopsketch_builder.write.layer import Sections


def join_sections(layers: list[Layer], absorbed: list[Layer], tails: Integers, heads: Integers) -> Sections:
    """`tails` and `heads` are the headers at the ends of the new arcs.

    A merge leaves every component its number, since layers that were written meanwhile go by those.
    """
    sections: Sections = {}
    for row, name in enumerate((files.COMPONENTS, files.CORES)):
        tables = [joins_in(layer, name) for layer in layers if name in layer.stated]
        own: list[NDArray[Any]] = [joins_in(layer, name) for layer in absorbed if name in layer.stated]
        pairs = np.stack([tails[row], heads[row]])
        if (pairs := pairs[:, (pairs[0] != pairs[1]) & (pairs != HUB).all(axis=0)]).size:
            pairs = _leaders(tables, pairs)
        if (pairs[0] != pairs[1]).any():
            own.append(_joined(pairs))
        if own:
            joined = distinct(*(table[0] for table in own))
            sections[name] = np.stack([joined, _leaders(own, joined)]).astype(np.uint32)
    return sections


def _leaders(tables: list[NDArray[Any]], components: Integers) -> Integers:
    for joined, leaders in tables:
        if len(joined):
            at = np.minimum(joined.searchsorted(components.astype(joined.dtype)), len(joined) - 1)
            components = np.where(joined[at] == components, leaders[at], components)
    return components


def _joined(pairs: Integers) -> Integers:
    """The table that makes one component of each pair."""
    numbers, compact = np.unique(pairs.ravel(), return_inverse=True)
    left, right = compact.astype(np.int32).reshape(2, -1)
    links = grouped(len(numbers), [(left, right)], NO_WEIGHTS)
    table = np.stack([numbers, numbers[weak_components(links, 0)]])
    return table[:, table[0] != table[1]]


def equal_ranks(earlier: Patch | None, tails: Integers, heads: Integers) -> tuple[int, int]:
    """The first and the last of the ranks that count as one, since an arc may lead down among them."""
    goes_down = tails[2] > heads[2]
    ranks = [*tails[2, goes_down].tolist(), *heads[2, goes_down].tolist()]
    if earlier and earlier.first_rank < earlier.last_rank:
        ranks += [earlier.first_rank, earlier.last_rank]
    return min(ranks, default=0), max(ranks, default=0)
