"""A layer's records, lower records and rows of landmarks.

Each record follows its ID in an entry like LMDB's, so that `locator` reads a layer as one more shard.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.native.memory import Integers, address_of
from hopsketch.storage import files, locator
from hopsketch.storage.record import PADDING
from hopsketch.storage.store import Store
from hopsketch_builder.read.spans import to_arrow
from hopsketch_builder.updates.repair.copies import gather
from hopsketch_builder.write.layer import Sections
from hopsketch_builder.write.shard import CHUNK, key_order
from hopsketch_client.ids import Ids

_SLOTS_PER_RECORD = 4  # most lookups in a layer find nothing, and an empty slot tells them soonest
_HEADER = 8  # bytes of an entry: the size of its record, no flags, and the size of its ID


def record_sections(
    store: Store, nodes: Integers, found: NDArray[Any], new: pa.Array, first_added: int
) -> Sections:
    """`found` is the repair's survey of the `nodes`, of which the last have the IDs `new`.

    No older layer lists the nodes from the number `first_added` on.
    """
    assert store.graph
    if not len(nodes):
        return {}
    ids = store.ids_of(nodes[: len(nodes) - len(new)])
    ids = Ids.of(pa.concat_arrays([to_arrow(ids), new])) if len(new) else ids
    sizes = _HEADER + ids.ends - ids.starts + found["size"]
    offsets, lower_sizes = _HEADER + np.cumsum(sizes) - sizes, found["lower_size"]  # no entry is at 0
    sections: Sections = {
        files.NODES: nodes.astype(np.uint32),
        files.PLACES: offsets,
        files.SLOTS: locator.fill_slots(locator.hash_ids(ids), offsets, _SLOTS_PER_RECORD * len(nodes)),
        files.RECORDS: _entries(ids, found),
        files.LOWER_STARTS: np.where(lower_sizes, np.cumsum(lower_sizes) - lower_sizes, found["lower"]),
        files.LOWER_RECORDS: _in_pieces(found["lower"], lower_sizes, PADDING),
    }
    if row_bytes := 4 * store.graph.fields.landmark_columns:
        sections[files.LANDMARKS] = _in_pieces(found["row"], np.full(len(found), row_bytes), 0)
    if len(added := np.flatnonzero(nodes >= first_added)):
        sections[files.ADDED] = offsets[added[key_order(to_arrow(ids.take(added)))]]
    return sections


def _entries(ids: Ids, found: NDArray[Any]) -> Iterator[NDArray[np.uint8]]:
    places, sizes = np.empty((2, len(ids), 3), np.int64)
    headers = found["size"] | (ids.ends - ids.starts) << 48
    places[:, 0], sizes[:, 0] = int(address_of(headers)) + _HEADER * np.arange(len(ids)), _HEADER
    places[:, 1], sizes[:, 1] = int(address_of(ids.data)) + ids.starts, ids.ends - ids.starts
    places[:, 2], sizes[:, 2] = found["record"], found["size"]
    yield np.zeros(_HEADER, np.uint8)
    yield from _in_pieces(places.ravel(), sizes.ravel(), PADDING)


def _in_pieces(places: Integers, sizes: Integers, padding: int) -> Iterator[NDArray[np.uint8]]:
    """The bytes at these addresses, so that a merge never holds them all in memory."""
    for first in range(0, len(places), CHUNK):
        yield gather(places[first : first + CHUNK], sizes[first : first + CHUNK])[0][:-PADDING]
    yield np.zeros(padding, np.uint8)
