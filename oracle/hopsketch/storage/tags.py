"""The tags of an index: their files, their names and sizes, and the sets of nodes that they select.

`tag_table` explains the tables. Their lists are stored as arcs are, each in rising order. A layer that
changes a tag holds the patch's whole table, and the newest one counts.
"""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.native.structs import Pinned
from hopsketch.storage.layers import Layer, newest_with
from hopsketch.storage.mapping import Arrays
from hopsketch.storage.members import ABSENT, pin_members
from hopsketch.storage.tag_table import Table, find_orders, list_members
from hopsketch_client.errors import BadIndex

Numbers = NDArray[np.uint32]
_NONE, _NO_LISTS = np.empty(0, np.uint32), np.zeros(1, np.int64)


class TagArrays(NamedTuple):
    """One table, a file for each field. Tags are numbered in the order of their names' bytes."""

    names: NDArray[np.uint8] = np.empty(0, np.uint8)
    name_offsets: Integers = _NO_LISTS
    members: Numbers = _NONE  # each tag's rows
    member_offsets: Integers = _NO_LISTS
    tags: Numbers = _NONE  # each row's tags
    tag_offsets: Integers = _NO_LISTS
    nodes: Numbers = _NONE  # by row
    # In a build only
    rows: Numbers = _NONE  # by node: one more than its row, or 0
    # In a patch only
    built_before: Numbers = _NONE  # by row: how many rows of the build have a lower ID
    sizes: Numbers = _NONE  # by tag: how many nodes have it now


_ENDINGS = {np.dtype(np.uint8): "", np.dtype(np.uint32): ".u32", np.dtype(np.int64): ".i64"}
_EMPTY: tuple[NDArray[Any], ...] = TagArrays()
TAG_FILES = [
    f"tags.{field}{_ENDINGS[one.dtype]}" for field, one in zip(TagArrays._fields, _EMPTY, strict=True)
]
TAG_NAMES = TAG_FILES[TagArrays._fields.index("name_offsets")]  # which even an empty table has


class TagTable:
    def __init__(self, arrays: TagArrays) -> None:
        self.arrays, self.count = arrays, len(arrays.name_offsets) - 1
        self._names, self._name_offsets = arrays.names.data, arrays.name_offsets.data

    @classmethod
    def read(cls, mapping: Arrays) -> "TagTable":
        """An empty array has no file."""
        arrays = TagArrays._make(
            mapping.array(name, empty.dtype) if name in mapping.stated else empty
            for name, empty in zip(TAG_FILES, _EMPTY, strict=True)
        )
        rows, tags = len(arrays.nodes), len(arrays.name_offsets) - 1
        extra = (0, 0) if len(arrays.rows) else (rows, tags)
        sizes = len(arrays.member_offsets), len(arrays.tag_offsets), len(arrays.tags), bool(len(arrays.tags))
        fits = sizes == (tags + 1, rows + 1, len(arrays.members), bool(rows))
        if not (fits and extra == (len(arrays.built_before), len(arrays.sizes))):
            raise BadIndex(f"the files of tags in {mapping.folder} do not fit each other")
        return cls(arrays)

    def name(self, tag: int) -> bytes:
        return self._names[self._name_offsets[tag] : self._name_offsets[tag + 1]].tobytes()

    def number(self, name: bytes) -> int:
        """`ABSENT` if the table does not mention the tag."""
        tag = bisect_left(range(self.count), name, key=self.name)
        return tag if tag < self.count and self.name(tag) == name else ABSENT

    def entries(self, prefix: bytes, after: bytes) -> Iterator[tuple[bytes, int]]:
        """The names that start with `prefix` and come `after` another, with their sizes."""
        tags = range(self.count)
        first = max(bisect_left(tags, prefix, key=self.name), bisect_right(tags, after, key=self.name))
        # No UTF-8 text holds that byte. A damaged name may, and a whole listing must not stop short of it.
        end = bisect_left(tags, prefix + b"\xff", key=self.name) if prefix else self.count
        return ((self.name(tag), self.size(tag)) for tag in tags[first:end])

    def size(self, tag: int) -> int:
        """How many nodes have the tag. A patch counts those of the build too."""
        sizes, offsets = self.arrays.sizes, self.arrays.member_offsets
        if len(sizes):
            return sizes.item(tag)
        return min(max(offsets.item(tag + 1) - offsets.item(tag), 0), len(self.arrays.nodes))

    def tags_of(self, node: int) -> Numbers:
        (owners, rows), arrays = self._lookup, self.arrays
        at = node if owners is None else bisect_left(owners.data, node)
        is_listed = at < len(rows) and (owners is None or owners[at] == node)
        if not is_listed or not 0 < (end := rows.item(at)) <= len(arrays.nodes):
            return _NONE
        return arrays.tags[arrays.tag_offsets[end - 1] : arrays.tag_offsets[end]]

    def names_of(self, node: int) -> Iterator[bytes]:
        return map(self.name, sorted({tag for tag in self.tags_of(node).tolist() if tag < self.count}))

    @cached_property
    def _lookup(self) -> tuple[Numbers | None, Numbers]:
        """`Table.owners` and `Table.rows`. Only a build spends four bytes on every node of the graph."""
        if len(self.arrays.rows) or not len(self.arrays.nodes):
            return None, self.arrays.rows
        order = np.argsort(self.arrays.nodes)
        return self.arrays.nodes[order], (order + 1).astype(np.uint32)

    @cached_property
    def pinned(self) -> Pinned[Table]:
        arrays, (owners, rows) = self.arrays, self._lookup
        listed = ("nodes", "built_before", "member_offsets", "members", "tag_offsets", "tags")
        return Pinned(
            Table,
            row_count=len(arrays.nodes),
            rows=rows,
            rows_size=len(rows),
            owners=None if owners is None else pin_members(owners),
            tag_count=self.count,
            pair_count=len(arrays.members),
            **{field: getattr(arrays, field) for field in listed},
        )


class NodeSet(NamedTuple):
    """The nodes that a search is for, in the order that breaks its ties: with tags, their IDs' bytes."""

    selection: Integers  # a `Selection`, for kernels
    most: int  # how many there are, or more
    kept: Any  # what `selection` points to

    @classmethod
    def of(cls, nodes: Integers) -> "NodeSet":
        """Distinct nodes in the order given, as a table of one tag."""
        count, rows = len(nodes), np.arange(len(nodes), dtype=np.uint32)
        lists = rows, np.array([0, count]), np.zeros_like(rows), np.arange(count + 1)
        table = TagTable(
            TagArrays(_NO_TAGS.arrays.names, np.zeros(2, np.int64), *lists, nodes.astype(np.uint32))
        )
        tables = table.pinned, _NO_TAGS.pinned
        return cls(np.array([*(one.address for one in tables), 1, 0, ABSENT]), count, tables)

    def first(self, count: int) -> Integers:
        """Up to `count` members, in their order."""
        nodes = np.empty(min(count, self.most), np.int64)
        return nodes[: list_members(self.selection, nodes)]

    def positions_of(self, nodes: Integers) -> Integers:
        """Below 0 for a node that is no member. In a set made `of` a list, a member's position in that."""
        find_orders(self.selection, nodes, orders := np.empty_like(nodes))
        return orders >> 32


_NO_TAGS = TagTable(TagArrays())


class Tags:
    """A tag that has lost its last node is unknown again."""

    def __init__(self, build: Arrays | None, layers: list[Layer]) -> None:
        """The newest layer that has a table holds all the changes."""
        self.built, self.changed = (
            arrays.derived(TagTable.read) if arrays else _NO_TAGS
            for arrays in (build, newest_with(layers, TAG_NAMES))
        )

    def _find(self, name: bytes) -> tuple[int, int, int]:
        """A tag's size, and its number in both tables."""
        built, changed = self.built.number(name), self.changed.number(name)
        if changed != ABSENT:
            return self.changed.size(changed), built, changed
        return 0 if built == ABSENT else self.built.size(built), built, changed

    def select(self, names: Iterable[str]) -> tuple[NodeSet, list[str]]:
        """The nodes that have all of one tag or more, and those of the tags that are unknown."""
        found, tables = (
            {name: self._find(_encoded(name)) for name in names},
            (self.built.pinned, self.changed.pinned),
        )
        by_size, selection = sorted(found.values()), [tables[0].address, tables[1].address, len(found)]
        for _, *numbers in by_size:
            selection += numbers
        unknown = [name for name, (size, _, _) in found.items() if not size]
        return NodeSet(np.array(selection, np.int64), by_size[0][0], tables), unknown

    def count_of(self, node: int) -> int:
        """How many tags a node has, or more."""
        return len(self.built.tags_of(node)) + (self.changed.count and len(self.changed.tags_of(node)))

    def names_of(self, node: int) -> set[str]:
        return set(self.names_in_order(node))

    def names_in_order(self, node: int) -> Iterator[str]:
        return map(_decoded, self._names_of(node))

    def _names_of(self, node: int) -> Iterator[bytes]:
        """In order. The node has a tag if just one of the two tables says so."""
        if not self.changed.count:
            return self.built.names_of(node)
        merged = heapq.merge(self.built.names_of(node), self.changed.names_of(node))
        return (name for name, mentions in groupby(merged) if len(list(mentions)) == 1)

    def listed(self, prefix: str, after: str, node: int | None = None) -> Iterator[tuple[str, int]]:
        """Names and sizes, in the order of the names' bytes: of all tags, or of one node's."""
        start, last, tables = _encoded(prefix), _encoded(after), (self.changed, self.built)
        if node is None:
            merged = heapq.merge(*(table.entries(start, last) for table in tables), key=itemgetter(0))
            sized = (next(entries) for _, entries in groupby(merged, itemgetter(0)))  # the patch's, if any
        else:
            names = (name for name in self._names_of(node) if name > last and name.startswith(start))
            sized = ((name, self._find(name)[0]) for name in names)
        return ((_decoded(name), size) for name, size in sized if size)


def _encoded(name: str) -> bytes:
    return name.encode("utf-8", "surrogatepass")


def _decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        raise BadIndex("a tag's name is damaged: `hopsketch verify` names the file") from None
