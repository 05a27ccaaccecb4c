"""A list of edits for one index, in order and as columns. `hopsketch_client.edits` defines an edit."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch_builder.read.kept import as_json
from hopsketch_builder.read.spans import to_arrow
from hopsketch_client.edits import OPS, Edit
from hopsketch_client.ids import Ids

KINDS = {op: kind for kind, op in enumerate(OPS)}
ADD, REMOVE, TAG, UNTAG = KINDS["add"], KINDS["remove"], KINDS["tag"], KINDS["untag"]
REMOVE_NODE, FORGET_NODE, SET_NODE = KINDS["remove_node"], KINDS["forget_node"], KINDS["set_node"]
_MOST_UNKNOWN = 10  # names of one edit's `data` that are reported


class EdgeData(NamedTuple):
    """What else an edit says of an edge, to an index that keeps edges apart. Values are JSON."""

    id: bytes | None
    values: dict[int, bytes]  # of those kept columns that it gives, by their position
    is_reversed: bool = False  # it was written from its target to its source
    unknown: tuple[str, ...] = ()  # columns that it names, and that the index does not keep

    @property
    def has_id(self) -> bool:
        """An empty cell of a file is null, which is no ID either."""
        return self.id not in (None, b"null")


NO_DATA = EdgeData(None, {})


class NodeValues(NamedTuple):
    """What a `SET_NODE` gives, as JSON."""

    name: bytes | None
    data: dict[str, bytes]

    @classmethod
    def of(cls, edit: Edit) -> "NodeValues":
        data = {column: as_json(value) for column, value in (edit.data or {}).items()}
        return cls(None if edit.name is None else as_json(edit.name), data)

    def as_edit(self, node: str) -> Edit:
        data = {column: json.loads(value) for column, value in self.data.items()}
        name = None if self.name is None else json.loads(self.name) or ""
        return Edit("set_node", node=node, name=name, data=data or None)


class Edits(NamedTuple):
    """An edit of one node names it as both ends. Adding such a loop only makes the node known.

    A removal by an edge's ID alone has empty ends. The ends of a `TAG` or an `UNTAG` are a node and a tag.
    """

    kinds: NDArray[np.int8]
    ends: pa.LargeStringArray  # source, target, source, target, ...
    weights: NDArray[np.float64]  # infinite where there is to be no edge, and NaN where the weight stays
    data: Sequence[EdgeData] = ()  # for each edit, or for none
    nodes: Sequence[NodeValues] = ()  # for each `SET_NODE`

    @classmethod
    def of(cls, edits: Sequence[Edit], columns: Sequence[str] = ()) -> "Edits":
        """`columns` are those that the index keeps."""
        ends = [
            end or "" for one in edits for end in (one.source or one.node, one.target or one.tag or one.node)
        ]
        kinds = np.array([KINDS[one.op] for one in edits], np.int8)
        weights = np.array([one.weight if one.op == "add" else math.inf for one in edits], np.float64)
        positions = {name: at for at, name in enumerate(columns)}
        data = [NO_DATA if one.op == "set_node" else _data_of(one, positions) for one in edits]
        nodes = [NodeValues.of(one) for one in edits if one.op == "set_node"]
        given = data if any(one != NO_DATA for one in data) else ()
        return cls(kinds, to_arrow(Ids.of(ends)), weights, given, nodes)

    @classmethod
    def joined(cls, parts: Sequence["Edits"]) -> "Edits":
        kinds, ends, weights, given, _ = zip(cls.of([]), *parts, strict=True)
        data = (
            [one for part in parts for one in part.data or [NO_DATA] * len(part.kinds)] if any(given) else ()
        )
        nodes = [one for part in parts for one in part.nodes]
        return cls(np.concatenate(kinds), pa.concat_arrays(ends), np.concatenate(weights), data, nodes)

    def each(self, columns: Sequence[str]) -> Iterator[Edit]:
        """The reverse of `of`."""
        ends, ops, nodes = iter(Ids.of(self.ends)), list(OPS), iter(self.nodes)
        for kind, weight, data, first, second in zip(
            self.kinds.tolist(), self.weights.tolist(), self.data or repeat(NO_DATA), ends, ends, strict=False
        ):
            if kind == SET_NODE:
                yield next(nodes).as_edit(first)
                continue
            if kind not in (ADD, REMOVE):
                yield Edit(ops[kind], node=first, tag=second if kind in (TAG, UNTAG) else None)
                continue
            yield Edit(
                ops[kind],
                first or None,
                second or None,
                weight=weight if kind == ADD and not math.isnan(weight) else None,
                id=json.loads(data.id, parse_float=str) if data.id else None,
                data={columns[at]: json.loads(value) for at, value in data.values.items()} or None,
                reversed=data.is_reversed or None,
            )


def _data_of(edit: Edit, positions: Mapping[str, int]) -> EdgeData:
    if edit.id is None and not edit.data and not edit.reversed:
        return NO_DATA
    given = edit.data or {}
    return EdgeData(
        None if edit.id is None else as_json(edit.id),
        {positions[name]: as_json(value) for name, value in given.items() if name in positions},
        bool(edit.reversed),
        tuple(islice((name for name in given if name not in positions), _MOST_UNKNOWN)),
    )


def keys_of(tails: Integers, heads: Integers, directed: bool) -> Integers:
    """An edge as one number. An undirected one has its lower end as its tail."""
    return tails << 32 | heads if directed else np.minimum(tails, heads) << 32 | np.maximum(tails, heads)


def ends_of(keys: Integers) -> tuple[Integers, Integers]:
    return keys >> 32, keys & 0xFFFFFFFF


def distinct(*parts: NDArray[np.integer]) -> Integers:
    """The numbers in any of these, in rising order. `np.unique` hashes, which is ten times slower."""
    numbers = np.sort(np.concatenate(parts, dtype=np.int64))
    is_first = np.ones(len(numbers), np.bool_)
    np.not_equal(numbers[1:], numbers[:-1], out=is_first[1:])
    return numbers[is_first]


def histories(
    keys: Integers, when: Integers
) -> tuple[Integers, Integers, NDArray[np.bool_], NDArray[np.bool_]]:
    """Events by key and then by time, and which are the first and the last of their key."""
    order = np.lexsort((when, keys))
    keys = keys[order]
    return keys, when[order], np.diff(keys, prepend=-1) != 0, np.diff(keys, append=-1) != 0


def first_clearings(
    nodes: Integers, since: Integers, cleared: Integers, when: Integers
) -> tuple[Integers, Integers]:
    """The edits that take away things, such as edges or tags, by clearing their nodes.

    The edit `since[i]`, or -1 for the index, put a thing on `nodes[i]`. The edit `when[j]` clears the node
    `cleared[j]`. Only the first clearing after a thing came can take it, so repeats of it cost nothing.
    Returns the positions of the things that are taken, and the edit that takes each.
    """
    clearings = np.append(np.sort(cleared << 32 | when), np.iinfo(np.int64).max)
    found = clearings[np.searchsorted(clearings, nodes << 32 | since + 1)]
    taken = np.flatnonzero(found >> 32 == nodes)
    return taken, found[taken] & 0xFFFFFFFF
