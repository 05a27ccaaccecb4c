"""Write a patch's records, as one or two more shards.

Records are most of a patch, and an edit changes few of them. So a patch takes over the last one's first shard
as a hard link, and writes only a second, of the records that have changed since. Once that has grown large,
the two are merged into a new first shard.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.native.memory import Integers, address_of
from hopsketch.storage import files, locator
from hopsketch.storage.manifest import File
from hopsketch.storage.store import Store
from hopsketch_builder.read.spans import to_arrow
from hopsketch_builder.updates.errors import NeedsRebuild
from hopsketch_builder.updates.repair.copies import gather
from hopsketch_builder.write.shard import CHUNK, Chunk, key_order, write_array, write_encoded
from hopsketch_client.ids import Ids

FEWEST_LINKED, MOST_LATER = 4000, 1 / 8  # records in the first shard, and the second's share of that
_SLOTS_PER_RECORD = 4  # most lookups in a patch find nothing, and an empty slot tells them soonest


def write_records(
    folder: Path, store: Store, nodes: Integers, found: NDArray[Any], new: pa.Array
) -> tuple[NDArray[Any], dict[str, File]]:
    """Returns those of `found` that the patch holds, and the linked files. `new` are the last nodes' IDs."""
    is_linked, linked = _link_first_shard(folder, store, found)
    if not linked:  # or else the linked shard could hold an older record of a node that is left out
        differs = found["differs"] > 0
        nodes, found, is_linked = nodes[differs], found[differs], is_linked[differs]
    later, rows = int(bool(linked)), np.flatnonzero(~is_linked)
    places, shard = found["place"].copy(), store.manifest.shards + later
    names = pa.concat_arrays([to_arrow(store.ids_of(nodes[rows][nodes[rows] < store.manifest.nodes])), new])
    order = key_order(names)
    rows, ids = rows[order], Ids.of(names).take(order)

    def chunks() -> Iterator[Chunk]:
        for first in range(0, len(rows), CHUNK):
            some = found[rows[first : first + CHUNK]]
            yield slice(first, first + CHUNK), gather(some["record"], some["size"])

    places[rows], page_size = write_encoded(folder, shard, ids, chunks(), _SLOTS_PER_RECORD * len(rows) + 1)
    if page_size != store.manifest.page_size:
        raise NeedsRebuild("the index was built on a machine with another page size")
    (folder / files.entries(shard)).unlink()  # each ID is listed once, where it first was
    listed = store.built_nodes + (linked[files.ADDED[0]].bytes // 8 if linked else 0)
    write_array(
        folder / files.ADDED[later], places[rows[nodes[rows] >= listed]] & (1 << locator.OFFSET_BITS) - 1
    )
    write_array(folder / files.NODES, nodes.astype(np.uint32))
    write_array(folder / files.PLACES, places)
    return found, linked


def _link_first_shard(
    folder: Path, store: Store, found: NDArray[Any]
) -> tuple[NDArray[np.bool_], dict[str, File]]:
    """Which records still lie in the last patch's first shard, and its files; none if that does not pay."""
    shard, nothing = store.manifest.shards, np.zeros(len(found), np.bool_)
    if not (patch := store.patch) or len(found) < len(patch.array(files.NODES, np.uint32)):
        return nothing, {}
    names = files.records(shard), files.slots(shard), files.ADDED[0]
    data = patch.array(names[0], np.uint8)
    offsets = found["record"] - int(address_of(data))
    is_linked = (offsets >= 0) & (offsets < len(data))
    if (count := np.count_nonzero(is_linked)) < FEWEST_LINKED or len(found) - count > MOST_LATER * count:
        return nothing, {}
    try:
        for name in names:
            os.link(patch.folder / name, folder / name)
    except OSError:  # not every file system has links, and another user's files may not be linked
        for name in names:
            (folder / name).unlink(missing_ok=True)
        return nothing, {}
    return is_linked, {name: patch.stated[name] for name in names}
