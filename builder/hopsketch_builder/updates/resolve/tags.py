"""Edits of tags: which pairs of a node and a tag they change, and the table that a patch or a rebuild gets.

A change is a toggle: it adds a pair that is not there, or removes one that is. So a node has a tag if the
build, the patch and the latest changes name that pair an odd number of times in all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.storage.members import ABSENT
from hopsketch.storage.store import Store
from hopsketch.storage.tag_table import has_pairs
from hopsketch.storage.tags import TAG_FILES, TagArrays, TagTable
from hopsketch_builder.graph.blockwise import computed, flags_of, sorted_runs
from hopsketch_builder.graph.spill import IN_MEMORY, Spill, blocks
from hopsketch_builder.progress import Progress
from hopsketch_builder.read.spans import to_arrow, to_numpy
from hopsketch_builder.read.tags import TagList
from hopsketch_builder.updates.read.edits import (
    ADD,
    FORGET_NODE,
    TAG,
    UNTAG,
    Edits,
    distinct,
    first_clearings,
    histories,
)
from hopsketch_builder.write.tags import Sorted, table_of, warn_of_unknown
from hopsketch_client.ids import Ids

_Flags = NDArray[np.bool_]


class Pairs(NamedTuple):
    """Pair `i` is the node number `nodes[i]` and the tag `names[tags[i]]`."""

    names: pa.LargeStringArray  # distinct
    tags: Integers
    nodes: Integers

    @classmethod
    def of_table(cls, table: TagTable, spill: Spill = IN_MEMORY) -> "Pairs":
        arrays = table.arrays
        positions = (np.arange(block.start, block.stop) for block in blocks(len(arrays.members)))
        tags = spill.joined(
            (arrays.member_offsets.searchsorted(at, "right") - 1 for at in positions), np.int64
        )
        return cls(
            to_arrow(_names(table)), tags, computed(spill, np.int64, arrays.nodes.take, arrays.members)
        )

    @classmethod
    def toggled(cls, *parts: "Pairs", spill: Spill = IN_MEMORY) -> "Pairs":
        """The pairs that are in an odd number of `parts`."""
        names, codes = _encoded(pa.concat_arrays([part.names for part in parts]))
        own_codes = np.split(codes, np.cumsum([len(part.names) for part in parts]))
        keys = (
            own[part.tags[block]] << 32 | part.nodes[block]
            for part, own in zip(parts, own_codes, strict=False)
            for block in blocks(len(part.nodes))
        )
        runs = (
            np.unique(run, return_counts=True) for run in sorted_runs(spill.joined(keys, np.int64), spill)
        )
        odd = spill.joined((named[counts % 2 == 1] for named, counts in runs), np.int64)
        tags = computed(spill, np.int64, lambda some: some >> 32, odd)
        return cls(names, tags, computed(spill, np.int64, lambda some: some & 0xFFFFFFFF, odd))

    def are_in(self, table: TagTable) -> _Flags:
        found, numbers = np.empty(len(self.nodes), np.bool_), _numbers_in(table, self.names)
        has_pairs(table.pinned.address, self.nodes, numbers[self.tags], found)
        return found


_NO_PAIRS = Pairs(to_arrow(Ids.of([])), np.empty(0, np.int64), np.empty(0, np.int64))


def resolve_tags(
    store: Store, edits: Edits, tails: Integers, heads: Integers, progress: Progress
) -> tuple[Pairs, Integers, Integers]:
    """The pairs that change, and for each pair that is added or removed on the way, the edit that does it.

    `tails` and `heads` are the numbers of the edits' ends, or -1. A node that is forgotten loses its tags.
    """
    kinds, ends = edits.kinds, Ids.of(edits.ends)
    asked, forgets = np.flatnonzero(np.isin(kinds, (TAG, UNTAG))), np.flatnonzero(kinds == FORGET_NODE)
    if not len(asked) and not (len(forgets) and store.manifest.tags):
        return _NO_PAIRS, asked, asked
    store.build.verify_once(TAG_FILES)  # what follows trusts their offsets
    is_known = _are_known(store, kinds, tails, heads, asked)
    warn_of_unknown(ends.take(2 * asked[~is_known & (kinds[asked] == TAG)]), progress)
    asked, forgets = asked[is_known], forgets[tails[forgets] >= 0]
    held = [(node, name) for node in set(tails[forgets].tolist()) for name in store.tags.names_of(node)]
    given = ends.take(2 * asked + 1), Ids.of([name for _, name in held])
    names, tags = _encoded(pa.concat_arrays(list(map(to_arrow, given))))
    keys = np.append(tails[asked], np.array([node for node, _ in held], np.int64)) << 32 | tags
    named = distinct(keys)
    since = np.append(asked, np.full(len(held), -1))
    taken, taking = first_clearings(keys >> 32, since, tails[forgets], forgets)
    keys, when, first, last = histories(np.append(keys[: len(asked)], keys[taken]), np.append(asked, taking))
    pairs, has = Pairs(names, named & 0xFFFFFFFF, named >> 32), kinds[when] == TAG
    had = np.roll(has, 1)
    had[first] = pairs.are_in(store.tags.built) ^ pairs.are_in(store.tags.changed)
    changes = had[first] != has[last]
    return Pairs(names, pairs.tags[changes], pairs.nodes[changes]), when[has & ~had], when[had & ~has]


def _are_known(
    store: Store, kinds: NDArray[np.int8], tails: Integers, heads: Integers, asked: Integers
) -> _Flags:
    """Whether the graph has the node of each edit that is `asked` about, at the time of that edit."""
    adds, forgets = np.flatnonzero(kinds == ADD), np.flatnonzero(kinds == FORGET_NODE)
    when = np.concatenate([asked, forgets, adds])
    nodes, when, first, _ = histories(np.append(tails[when], heads[adds]), np.append(when, adds))
    at_first = (nodes >= 0) & (nodes < store.manifest.nodes) & ~np.isin(nodes, store.forgotten)
    is_change, is_known = np.isin(kinds[when], (ADD, FORGET_NODE)), np.zeros(len(kinds), np.bool_)
    latest = np.maximum.accumulate(np.where(first | is_change, np.arange(len(when)), 0))
    is_known[when] = np.where(is_change, kinds[when] == ADD, at_first)[latest]
    return is_known[asked]


def tags_after(store: Store, changes: Pairs, ids: pa.LargeStringArray, spill: Spill) -> TagList:
    """For a rebuild. `ids` are those of all nodes, by number."""
    spill = spill.for_table()
    built, changed = (Pairs.of_table(table, spill) for table in (store.tags.built, store.tags.changed))
    pairs = Pairs.toggled(built, changed, changes, spill=spill)
    return TagList(ids, pairs.names, pairs.nodes, pairs.tags)


def changed_tags(store: Store, changes: Pairs, new_ids: pa.LargeStringArray) -> tuple[TagArrays, int]:
    """The patch's table, and how many tags the index then has. `new_ids` are the new nodes'."""
    built, earlier = store.tags.built, store.tags.changed
    if not len(changes.nodes):
        return earlier.arrays, store.manifest.tags
    pairs = Pairs.toggled(Pairs.of_table(earlier), changes)
    nodes, before = _rows_with(store, changes.nodes, new_ids)
    by_number = np.argsort(nodes)
    rows, names = by_number[nodes[by_number].searchsorted(pairs.nodes)], Sorted.of(pairs.names, pairs.tags)
    is_used = np.bincount(rows, minlength=len(nodes)) > 0
    nodes, before, rows = nodes[is_used], before[is_used], (np.cumsum(is_used) - 1)[rows]
    in_build, offsets = _numbers_in(built, names.texts), built.arrays.member_offsets
    sizes = np.where(in_build == ABSENT, 0, offsets[in_build + 1] - offsets[in_build])
    np.add.at(sizes, names.positions, np.where(pairs.are_in(built), -1, 1))
    arrays = table_of(nodes, rows, names)
    arrays = arrays._replace(built_before=before.astype(np.uint32), sizes=sizes.astype(np.uint32))
    return arrays, built.count + int(np.count_nonzero(sizes) - np.count_nonzero(in_build != ABSENT))


def _rows_with(store: Store, nodes: Integers, new_ids: pa.LargeStringArray) -> tuple[Integers, Integers]:
    """The nodes of the patch's table and these, in the order of their IDs, and their `built_before`.

    Only the IDs of those that the table lacks are read and sorted.
    """
    earlier, first_new = store.tags.changed.arrays, store.manifest.nodes
    nodes = distinct(nodes[~np.isin(nodes, earlier.nodes)])
    new = Ids.of(new_ids).take(nodes[nodes >= first_new] - first_new)
    ids = pa.concat_arrays([to_arrow(store.ids_of(nodes[nodes < first_new])), to_arrow(new)])
    order = to_numpy(pc.sort_indices(ids), np.int64)

    def count_below(listed: NDArray[np.uint32]) -> Integers:
        return np.asarray(
            _count_below(ids, len(listed), lambda at: store.ids_of(listed[at]))[order], np.int64
        )

    at, before = count_below(earlier.nodes), count_below(store.tags.built.arrays.nodes)
    return (
        np.insert(earlier.nodes.astype(np.int64), at, nodes[order]),
        np.insert(earlier.built_before.astype(np.int64), at, before),
    )


def _encoded(texts: pa.LargeStringArray) -> tuple[pa.LargeStringArray, Integers]:
    coded = texts.dictionary_encode()
    return coded.dictionary, to_numpy(coded.indices, np.int32).astype(np.int64)


def _names(table: TagTable) -> Ids:
    return Ids(table.arrays.names, table.arrays.name_offsets[:-1], table.arrays.name_offsets[1:])


def _numbers_in(table: TagTable, names: pa.LargeStringArray) -> Integers:
    """`ABSENT` for a tag that the table does not mention."""
    if not table.count:
        return np.full(len(names), ABSENT)
    stored = _names(table)
    at = np.minimum(_count_below(names, table.count, stored.take), table.count - 1)
    return np.where(flags_of(pc.equal(to_arrow(stored.take(at)), names)), at, ABSENT)


def _count_below(texts: pa.LargeStringArray, size: int, listed: Callable[[Integers], Ids]) -> Integers:
    """Bisect a sorted list of `size` texts for all `texts` at once. `listed` reads positions of it."""
    below, bits = np.zeros(len(texts), np.int64), 6 if len(texts) <= 8 else 1  # a step has a high fixed cost
    steps, each = (
        np.arange(1, 1 << bits),
        to_arrow(Ids.of(texts).take(np.arange(len(texts)).repeat((1 << bits) - 1))),
    )
    for shift in reversed(range(0, size.bit_length() * bool(len(texts)), bits)):
        probes = np.minimum(below[:, None] + (steps << shift), size)
        is_below = flags_of(pc.less(to_arrow(listed(probes.ravel() - 1)), each)).reshape(probes.shape)
        below = np.where(is_below, probes, below[:, None]).max(axis=1)
    return below
