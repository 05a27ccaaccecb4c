"""Sort pairs of a node and a tag into a table, and write it.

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
from hopsketch_builder.graph.blockwise import computed, in_rising_order, sorted_runs, taken
from hopsketch_builder.graph.spill import IN_MEMORY, Spill, blocks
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
    def of(cls, texts: pa.LargeStringArray, given: NDArray[np.integer], spill: Spill = IN_MEMORY) -> "Sorted":
        """`given` are positions in `texts`, which are distinct."""
        is_used = np.zeros(len(texts), np.bool_)
        for block in blocks(len(given)):
            is_used[given[block]] = True
        used, ids, positions = np.flatnonzero(is_used), Ids.of(texts), np.empty(len(texts), np.int64)
        order = used[to_numpy(pc.sort_indices(to_arrow(ids.take(used))), np.int64)]
        positions[order] = np.arange(len(order))
        return cls(to_arrow(ids.take(order)), taken(positions, given, spill))


def write_tags(folder: Path, facts: dict[str, Any], tags: TagList, spill: Spill, progress: Progress) -> int:
    """Add the table to a build whose manifest is to hold `facts`. Returns how many tags it has."""
    if not len(tags.nodes):
        return 0
    with progress.step("Writing tags"):
        store, spill = unpublished_store(folder, facts), spill.for_table()
        rows = Sorted.of(tags.ids, tags.nodes, spill)
        records = store.find(ids := Ids.of(rows.texts))
        warn_of_unknown(ids.take(records == 0), progress)
        nodes = numbers_of(records[is_known := records != 0])
        by_node = np.zeros(store.manifest.nodes, np.uint32)
        by_node[nodes] = np.arange(1, len(nodes) + 1)
        new_rows = np.cumsum(is_known) - 1
        kept_rows = computed(spill, np.int64, lambda at: new_rows[at[is_known[at]]], rows.positions)
        kept_tags = computed(spill, np.int32, lambda at, its: its[is_known[at]], rows.positions, tags.tags)
        names = Sorted.of(tags.names, kept_tags, spill)
        write_table(folder, table_of(nodes, kept_rows, names, spill)._replace(rows=by_node))
    progress.note(f"Stored {counted(len(names.texts), 'tag')} on {counted(len(nodes), 'node')}")
    return len(names.texts)


def warn_of_unknown(ids: Ids, progress: Progress) -> None:
    if len(ids):
        count = counted(len(to_arrow(ids).unique()), "ID")
        progress.note(f"{WARNING}left out the tags of {count} that the graph lacks, such as {shown(ids[0])}")


def table_of(nodes: Integers, rows: Integers, tags: Sorted, spill: Spill = IN_MEMORY) -> TagArrays:
    """What a build's table and a patch's share. `rows` and `tags` give the pairs, which may repeat."""
    names = Ids.of(tags.texts)
    pairs = computed(spill, np.int64, lambda tag, row: tag << 32 | row, tags.positions, rows)
    by_tag = spill.joined((run[np.diff(run, prepend=-1) != 0] for run in sorted_runs(pairs, spill)), np.int64)
    pairs = computed(spill, np.int64, lambda keys: (keys & 0xFFFFFFFF) << 32 | keys >> 32, by_tag)
    by_row = in_rising_order(pairs, spill)
    return TagArrays(
        names=names.data,
        name_offsets=np.append(0, names.ends),
        members=computed(spill, np.uint32, _lower_half, by_tag),
        member_offsets=np.searchsorted(by_tag, np.arange(len(names) + 1) << 32),
        tags=computed(spill, np.uint32, _lower_half, by_row),
        tag_offsets=np.searchsorted(by_row, np.arange(len(nodes) + 1) << 32),
        nodes=nodes.astype(np.uint32),
    )


def _lower_half(keys: Integers) -> NDArray[np.uint32]:
    return keys.astype(np.uint32)


def write_table(folder: Path, arrays: tuple[NDArray[Any], ...]) -> None:
    """A file for each of the `TagArrays` that is not empty, or none if the table is."""
    is_empty = not len(TagArrays(*arrays).members)
    for name, array in zip(TAG_FILES, arrays, strict=True):
        if len(array) and not is_empty:
            write_array(folder / name, array)
