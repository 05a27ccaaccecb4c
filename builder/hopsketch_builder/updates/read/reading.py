"""Edits from anything that a build reads, with the plan of the index's own build as a hint."""

import itertools
import math
import os
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.graph.adjacency import as_arrow
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.read import collect, ids_of_file
from hopsketch_builder.read.collect import CLOSED, SIDES
from hopsketch_builder.read.hints import NO_COLUMN, Hints, NodeColumns
from hopsketch_builder.read.nodes import node_hints, read_node_table
from hopsketch_builder.read.spans import check_ids, to_arrow, to_numpy
from hopsketch_builder.read.stored import StoredPlan
from hopsketch_builder.read.table.columnar import SAMPLE_ROWS
from hopsketch_builder.read.tags import TagList, read_tags
from hopsketch_builder.updates.read.edits import (
    ADD,
    FORGET_NODE,
    REMOVE,
    REMOVE_NODE,
    SET_NODE,
    TAG,
    UNTAG,
    EdgeData,
    Edits,
    NodeValues,
    keys_of,
)
from hopsketch_client.errors import BadInput, InvalidRequest
from hopsketch_client.ids import Ids

_ONE_WAY_ROWS = (
    "some rows lead one way, or differ by direction, but the index is undirected. Build it with "
    "--directed to keep directions, or pass --undirected to add these edges both ways"
)


class Destination(NamedTuple):
    """What the reading of edits needs to know of an index, here or behind a service."""

    info: dict[str, Any]  # as /info gives it
    count_nodes: Callable[[Sequence[str]], int]  # how many of these IDs it has

    @classmethod
    def of(cls, opened: Any) -> "Destination":
        """From an `Index` or a `Client`."""

        def count_nodes(ids: Sequence[str]) -> int:
            unknown = set(opened.batch(ids, ids, search=False).unknown)
            return sum(node not in unknown for node in ids)

        return cls(opened.info(), count_nodes)


def read_edits(
    index: Destination,
    progress: Progress,
    *,
    add: Any,
    remove: Any,
    remove_nodes: Any,
    forget: Any,
    add_tags: Any,
    remove_tags: Any,
    set_nodes: Any = None,
    node_id: Any = None,
    node_name: Any = None,
    **reading: Any,
) -> Edits:
    """The removals and then the additions: first of edges, and then of nodes and tags."""
    hints, parts = hints_for(index, reading), []
    if remove is not None:
        parts.append(_removals(index, remove, hints["remove"], progress))
    for kind, nodes in ((REMOVE_NODE, remove_nodes), (FORGET_NODE, forget)):
        if nodes is not None:
            parts.append(_of_nodes(kind, read_nodes(nodes, hints["nodes"], progress)))
    if add is not None:
        parts += _additions(index, add, hints["add"], progress)
    if remove_tags is not None:
        parts.append(_of_tags(UNTAG, read_tags(remove_tags, reading, progress)))
    if set_nodes is not None:
        parts += _set_nodes(index, set_nodes, node_hints_for(index, node_id, node_name, reading), progress)
    elif not node_id is node_name is None:
        raise InvalidRequest("--node-id and --node-name go with --set-nodes")
    if add_tags is not None:
        parts.append(_of_tags(TAG, read_tags(add_tags, reading, progress)))
    return Edits.joined(parts)


def node_hints_for(index: Destination, node_id: Any, node_name: Any, reading: dict[str, Any]) -> Hints:
    return node_hints(NodeColumns.of(node_id, node_name, None, None), reading, index.info.get("node_reading"))


def _set_nodes(index: Destination, source: Any, hints: Hints, progress: Progress) -> list[Edits]:
    """A table sets the columns that it has, and adds the tags."""
    listed = read_node_table(source, hints, progress, index.info.get("node_reading"))
    columns = list(map(str, listed.reading["keep"]))
    values = [
        NodeValues(name, {column: cell for column, cell in zip(columns, cells, strict=True) if cell})
        for name, *cells in zip(*(column.to_pylist() for column in listed.cells), strict=True)
    ]
    return [_of_nodes(SET_NODE, listed.ids)._replace(nodes=values), _of_tags(TAG, listed.tags)]


def _of_tags(kind: int, tags: TagList) -> Edits:
    texts, count = pa.concat_arrays([tags.ids, tags.names]), len(tags.nodes)
    pairs = EdgeList(texts, tags.nodes.astype(np.int32), (tags.tags + len(tags.ids)).astype(np.int32), True)
    return _edits(kind, pairs, np.arange(count), math.inf)


def hints_for(index: Destination, reading: dict[str, Any]) -> dict[str, Hints]:
    """For the edges to add, for those to remove, and for lists of nodes."""
    hints = _inherited(index, reading)
    # Of an edge to remove, a weight is read only to see which way its row leads.
    weight = hints.weight if hints.reverse_weight and not hints.weight_is_default else None
    removal = replace(hints, kind="remove", weight=weight, weight_is_default=weight is None)
    return {
        "add": replace(hints, kind="add"),
        "remove": replace(removal, missing_weight=0.0, directed=index.info["directed"]),
        "nodes": replace(hints, kind="nodes", delimiter=None, sheet=None),
    }


def _inherited(index: Destination, reading: dict[str, Any]) -> Hints:
    """The update's own options, and the build's where those are silent. Columns are settled per table."""
    directed, weighted, told = (
        index.info["directed"],
        index.info["weighted"],
        Hints.of(**reading),
    )
    if told.directed not in (None, directed):
        raise InvalidRequest(
            f"the index is {'' if directed else 'un'}directed, and only a build can change that"
        )
    for name in ("weight", "missing_weight"):
        if getattr(told, name) is not None and not weighted:
            option = name.replace("_", "-")
            raise InvalidRequest(
                f"the index has no weights, and only a build can change that: leave out --{option}"
            )
    built = StoredPlan.from_json(index.info["reading"])
    if (any(told.kept[:1]) and not built.edge_id) or not set(map(str, told.keep)) <= set(built.keep):
        raise InvalidRequest("only a build can change what the index keeps: leave out --keep and --edge-id")
    inherited: dict[str, Any] = dict.fromkeys(built.unread, NO_COLUMN) | {
        "directed": directed or built.directed,
        "comments": built.comments,
        "edge_id": built.edge_id,
        "missing_weight": built.missing_weight and float(built.missing_weight),
        "weight": (built.weight if isinstance(built.weight, str) else "weight") if weighted else None,
    }

    return replace(
        told,
        **{name: value for name, value in inherited.items() if getattr(told, name) is None},
        built=built,
        keep=tuple(built.keep),
        count_nodes=index.count_nodes,
        weight_is_default=weighted and told.weight is None,
    )


def _removals(index: Destination, source: Any, hints: Hints, progress: Progress) -> Edits:
    edges, _ = _read(index, source, hints, progress)
    return _edits(REMOVE, edges, np.arange(len(edges.sources)), math.inf)


def _additions(index: Destination, source: Any, hints: Hints, progress: Progress) -> list[Edits]:
    edges, closed = _read(index, source, hints, progress)
    keys, opened = _keys(edges), np.flatnonzero(~closed)
    weights = np.ones(len(keys)) if edges.weights is None else edges.weights
    proper = ~closed & (edges.sources != edges.targets)
    if edges.rows and len(np.unique(keys[proper])) < proper.sum():
        progress.note(
            f"{WARNING}some edges are added more than once under the same ID or none: the last counts"
        )
    elif _has_repeats(keys[proper], weights[proper]):
        progress.note(f"{WARNING}some edges are added more than once with different weights: the last counts")
    bare = np.setdiff1d(np.arange(len(edges.names)), np.append(edges.sources[opened], edges.targets[opened]))
    return [
        _edits(ADD, edges, np.flatnonzero(~np.isin(keys, keys[opened])), math.inf),
        _edits(ADD, edges, opened, weights[opened]),
        _of_nodes(ADD, edges.names.take(as_arrow(bare.astype(np.int32)))),
    ]


def _read(
    index: Destination, source: Any, hints: Hints, progress: Progress
) -> tuple[EdgeList, NDArray[np.bool_]]:
    """The edges, and which of them are ways that their rows close."""
    directed = index.info["directed"]
    graph, plan, kept = collect(source, hints, progress)
    if plan.one_way_rows and not directed:
        if hints.built.is_recorded:
            raise BadInput(_ONE_WAY_ROWS)
        progress.note(f"{WARNING}{_ONE_WAY_ROWS}, as was done now")  # its build may have had --undirected
    graph.symmetric |= hints.built.two_way_rows or (hints.built.is_recorded and not hints.built.directed)
    edges = graph.finish(directed, hints.kind == "add" and hints.weight is not None, kept, keep_closed=True)
    _warn_of_other_accents(edges.names, hints, progress)
    return edges, graph.marks & CLOSED > 0


def _warn_of_other_accents(names: pa.LargeStringArray, hints: Hints, progress: Progress) -> None:
    """macOS and others store an accent as a character of its own, which makes another ID."""
    for name in itertools.filterfalse(str.isascii, Ids.of(names[:SAMPLE_ROWS])):
        others = list({unicodedata.normalize(form, name) for form in ("NFC", "NFD")} - {name})
        if others and hints.count_nodes(others) and not hints.count_nodes([name]):
            progress.note(f"{WARNING}{name!a} looks like the index's node {others[0]!a}, but is another ID")
            return


def read_nodes(source: Any, hints: Hints, progress: Progress) -> pa.LargeStringArray:
    """IDs as the index spells them, or a file of them."""
    if not isinstance(source, str | os.PathLike):
        return to_arrow(check_ids(Ids.of(source), lambda at: f"node {at + 1}", ("ID",)))
    names = ids_of_file(os.fspath(source), hints, progress.note)
    if len(names) and not hints.count_nodes(Ids.of(names)):
        sides = f", whose IDs start with {' or '.join(SIDES)}" * hints.built.bipartite
        progress.note(f"{WARNING}{source}: none of these IDs is in the index{sides}")
    return names


def _edits(kind: int, edges: EdgeList, which: NDArray[np.int64], weights: Any) -> Edits:
    ends = edges.names.take(as_arrow(np.stack([edges.sources[which], edges.targets[which]], axis=1).ravel()))
    data = []
    if rows := edges.rows:
        cells = zip(*(column.take(which).to_pylist() for column in rows.kept), strict=True)
        for (its_id, *values), is_reversed in zip(cells, rows.are_reversed[which].tolist(), strict=True):
            given = {at: value for at, value in enumerate(values) if value is not None}
            data.append(EdgeData(its_id, given, is_reversed))
    return Edits(np.full(len(which), kind, np.int8), ends, np.full(len(which), weights, np.float64), data)


def _of_nodes(kind: int, names: pa.Array) -> Edits:
    each = np.arange(len(names), dtype=np.int32)
    loops = EdgeList(names, each, each, directed=False)
    return _edits(kind, loops, np.arange(len(names)), 1.0 if kind == ADD else math.inf)


def _keys(edges: EdgeList) -> NDArray[np.int64]:
    """A number for each edge, which only its repeats share."""
    keys = keys_of(edges.sources.astype(np.int64), edges.targets.astype(np.int64), edges.directed)
    if edges.rows:
        ids = to_numpy(edges.rows.kept[0].fill_null(b"null").dictionary_encode().indices, np.int32)
        keys = np.unique(keys, return_inverse=True)[1] << 32 | ids
    return keys


def _has_repeats(keys: NDArray[np.int64], weights: NDArray[Any]) -> bool:
    order = np.argsort(keys)
    keys, weights = keys[order], weights[order]
    return bool(((keys[1:] == keys[:-1]) & (weights[1:] != weights[:-1])).any())
