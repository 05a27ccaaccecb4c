"""Sort pairs of a node and a tag into a table, and write it. That takes about 50 bytes for each pair.

`hopsketch.storage.tag_table` explains the tables.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.amounts import counted
from hopsketch.native.memory import Integers
from hopsketch.storage.record import numbers_of
from hopsketch.storage.tags import TAG_FILES, TagArrays
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.read.spans import shown, to_arrow, to_numpy
from hopsketch_builder.read.tags import TagList
from hopsketch_builder.write.sampling import unpublished_store
from hopsketch_builder.write.shard import write_array
from hopsketch_client.ids import Ids


class Sorted(NamedTuple):
    """Distinct texts in the order of their bytes, and the position among them of each text that was given."""

    texts: pa.LargeStringArray
    positions: Integers

    @classmethod
    def of(cls, texts: pa.LargeStringArray, given: NDArray[np.integer]) -> "Sorted":
        """`given` are positions in `texts`, which are distinct."""
        is_used = np.zeros(len(texts), np.bool_)
        is_used[given] = True
        used, ids, positions = np.flatnonzero(is_used), Ids.of(texts), np.empty(len(texts), np.int64)
        order = used[to_numpy(pc.sort_indices(to_arrow(ids.take(used))), np.int64)]
        positions[order] = np.arange(len(order))
        return cls(to_arrow(ids.take(order)), positions[given])


def write_tags(folder: Path, facts: dict[str, Any], tags: TagList, progress: Progress) -> int:
    """Add the table to a build whose manifest is to hold `facts`. Returns how many tags it has."""
    if not len(tags.nodes):
        return 0
    with progress.step("Writing tags"):
        store = unpublished_store(folder, facts)
        rows = Sorted.of(tags.ids, tags.nodes)
        records = store.find(ids := Ids.of(rows.texts))
        warn_of_unknown(ids.take(records == 0), progress)
        nodes, is_kept = numbers_of(records[records != 0]), (records != 0)[rows.positions]
        by_node = np.zeros(store.manifest.nodes, np.uint32)
        by_node[nodes] = np.arange(1, len(nodes) + 1)
        kept_rows = (np.cumsum(records != 0) - 1)[rows.positions[is_kept]]
        names = Sorted.of(tags.names, tags.tags[is_kept])
        write_table(folder, table_of(nodes, kept_rows, names)._replace(rows=by_node))
    progress.note(f"Stored {counted(len(names.texts), 'tag')} on {counted(len(nodes), 'node')}")
    return len(names.texts)


def warn_of_unknown(ids: Ids, progress: Progress) -> None:
    if len(ids):
        count = counted(len(to_arrow(ids).unique()), "ID")
        progress.note(f"{WARNING}left out the tags of {count} that the graph lacks, such as {shown(ids[0])}")


def table_of(nodes: Integers, rows: Integers, tags: Sorted) -> TagArrays:
    """What a build's table and a patch's share. `rows` and `tags` give the pairs, which may repeat."""
    by_tag, names = np.sort(tags.positions << 32 | rows), Ids.of(tags.texts)
    by_tag = by_tag[np.diff(by_tag, prepend=-1) != 0]
    by_row = np.sort((by_tag & 0xFFFFFFFF) << 32 | by_tag >> 32)
    return TagArrays(
        names=names.data,
        name_offsets=np.append(0, names.ends),
        members=by_tag.astype(np.uint32),
        member_offsets=np.searchsorted(by_tag, np.arange(len(names) + 1) << 32),
        tags=by_row.astype(np.uint32),
        tag_offsets=np.searchsorted(by_row, np.arange(len(nodes) + 1) << 32),
        nodes=nodes.astype(np.uint32),
    )


def write_table(folder: Path, arrays: tuple[NDArray[Any], ...]) -> None:
    """A file for each of the `TagArrays` that is not empty, or none if the table is."""
    is_empty = not len(TagArrays(*arrays).members)
    for name, array in zip(TAG_FILES, arrays, strict=True):
        if len(array) and not is_empty:
            write_array(folder / name, array)
