"""Read the nodes' names, tags and kept columns: from a table of their own, or from a graph's attributes."""

import ast
import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from hopsketch_builder.graph.blockwise import TextSpool, flags_of, joined_texts, text_blocks
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.spill import IN_MEMORY, Spill, Spool
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.read import parts_of
from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.described import Described
from hopsketch_builder.read.hints import NO_COLUMN, Hints, NodeColumns
from hopsketch_builder.read.id_table import Numbering
from hopsketch_builder.read.kept import (
    JSON,
    TEXT,
    are_filled,
    holds_text,
    joined_column,
    joined_ids,
    texts_of,
)
from hopsketch_builder.read.names import find
from hopsketch_builder.read.plan import Column, Plan
from hopsketch_builder.read.planner import Planner
from hopsketch_builder.read.reader import batches
from hopsketch_builder.read.spans import Note, check_ids, shown, to_numpy
from hopsketch_builder.read.tags import TagList
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids, as_text

_NAME, _LABELS, _OTHERS = range(3)  # among `NodeColumns.asked`
_NEW_ID = _LABELS  # of attributes
_NULL = pa.scalar(b"null", JSON)


class NodeList(NamedTuple):
    ids: pa.LargeStringArray  # distinct
    cells: list[pa.Array]  # their names and then each kept column, as JSON. Null where none was given
    tags: TagList
    reading: dict[str, Any]  # the fields of `NodeColumns`, and the kept columns that hold text


def node_hints(asked: NodeColumns, reading: dict[str, Any], built: dict[str, Any] | None = None) -> Hints:
    """Of the options for `reading` the graph, only the encoding and `strict` apply.

    An update reads the columns that the index was `built` with, wherever its table has them.
    """
    hints = Hints.of(encoding=reading.get("encoding"), strict=reading.get("strict"))
    if built:
        usual = NodeColumns(built["id"], built["name"], tuple(built["tags"]), tuple(built["keep"]))
        hints, asked = replace(hints, usual_nodes=usual), usual._replace(id=asked.id, name=asked.name)
    return replace(hints, kind="node_table", nodes=asked)


def read_node_table(
    source: Any,
    hints: Hints,
    progress: Progress,
    built: dict[str, Any] | None = None,
    spill: Spill = IN_MEMORY,
) -> NodeList:
    if hasattr(source, "is_directed") or hasattr(source, "tocoo"):
        raise BadInput(f"the nodes are a frame or a file, not a {type(source).__name__}")
    asked, planner = hints.nodes or NodeColumns(), Planner(hints, progress.note)
    described = Described([column for _, column in asked.asked], spill)
    try:
        for part in parts_of(source, planner):
            with planner.planned(part) as (opened, plan):
                for batch in batches(opened, plan):
                    described.add(batch.ends[::2], batch.kept)
        plans = [plan for plan in planner.plans if plan.roles.kept]
        for plan in plans:
            described.saw(plan.names or ())
            described.found |= {at for at, column in enumerate(plan.roles.kept) if column is not None}
        if plans:
            _require(NodeColumns(name=asked.name) if built else asked._replace(id=None), described, "column")
    except BadInput as error:
        raise BadInput(f"cannot read the nodes: {error}") from None
    if not len(described.ids):
        progress.note(f"{WARNING}the table of nodes is empty")
    has_commas = any(plan.delimiter == ";" for plan in plans)
    titled = _titled(asked, plans[0]) if plans else asked
    ids, texts = described.ids.finish(TEXT), built["text"] if built else []
    return _listed(ids, described, titled, progress.note, has_commas, texts)


def _titled(asked: NodeColumns, plan: Plan) -> NodeColumns:
    """The columns that the plan took, by their names if it has a header."""

    def title(at: int | None, otherwise: Column | None) -> Any:
        name = plan.names[at] if plan.names and at is not None else ""
        return otherwise if at is None or isinstance(otherwise, str) else name or at + 1

    name, _, *others = map(title, plan.roles.kept, (asked.name, None, *asked.tags, *asked.keep))
    tags, keep = others[: len(asked.tags)], others[len(asked.tags) :]
    return NodeColumns(title(plan.roles.source, asked.id), name, tuple(tags), tuple(keep))


def _require(asked: NodeColumns, described: Described, what: str) -> None:
    known = list(described.known)
    for at, (option, column) in enumerate(asked.asked):
        if column is not None and at not in described.found and find(column, known) is None:
            only = f", only {', '.join(map(shown, known))}" if known else ""
            raise BadInput(f"{option}: no node has the {what} {column!r}{only}")


def _listed(
    rows: pa.Array,
    described: Described,
    asked: NodeColumns,
    note: Note,
    has_commas: bool,
    texts: list[Column],
) -> NodeList:
    """`rows` has the ID of each row. In the kept columns that are among the `texts`, `7` stays text."""
    columns, first_kept = [spool.finish_parts() for spool in described.columns], _OTHERS + len(asked.tags)
    numbering, spill = Numbering(), described.spill
    owners = spill.moved(numbering.number(Ids.of(rows)))
    ids = spill.moved_names(numbering.names())
    del numbering
    names = (joined_ids([part], is_text=True) for part in columns[_NAME])
    cells = [
        joined_texts((pc.replace_substring_regex(one, r"^-?\d+$", r'"\0"') for one in names), JSON, spill)
    ]
    for column, parts in zip(asked.keep, columns[first_kept:], strict=True):
        cells.append(joined_column(parts, has_commas, spill, is_text=column in texts))
    reading = asked._asdict() | {"tags": list(asked.tags), "keep": list(asked.keep)}
    reading["text"] = [name for name, column in zip(asked.keep, cells[1:], strict=True) if holds_text(column)]
    lists = [
        _tags(ids, owners, columns[at], ";" * (at == _LABELS), spill) for at in range(_LABELS, first_kept)
    ]
    cells = _one_each(ids, owners, cells, note, spill) if len(ids) < len(owners) else cells
    return NodeList(ids, cells, TagList.joined(lists, spill), reading)


def _one_each(ids: pa.Array, owners: Any, cells: list[pa.Array], note: Note, spill: Spill) -> list[pa.Array]:
    """Of a node's rows, the last that has a value in a column gives that."""
    merged, clashes = [], np.zeros(len(ids), np.bool_)
    for column in cells:
        is_given, is_filled = flags_of(column.is_valid()), are_filled(column)
        rows = np.full(len(ids), -1)
        np.maximum.at(rows, owners[is_given], np.flatnonzero(is_given) + len(owners) * is_filled[is_given])
        some = (rows[block] for block in text_blocks([column], len(rows)))
        parts = (column.take(pa.array(at % len(owners), mask=at < 0)) for at in some)
        merged.append(joined_texts(parts, JSON, spill))
        for block in text_blocks([column]):
            differs = flags_of(pc.not_equal(column[block], merged[-1].take(owners[block])))
            clashes[owners[block][is_filled[block] & differs]] = True
    if count := int(clashes.sum()):
        example = shown(ids[int(clashes.argmax())].as_py())
        note(
            f"{WARNING}nodes that have two values in a column: {count:,}, such as {example}. The last counts"
        )
    return merged


def _tags(ids: pa.Array, owners: Any, parts: list[pa.Array], separator: str, spill: Spill) -> TagList:
    names, nodes, tags, first = Numbering(), Spool(spill, np.int32), Spool(spill, np.int32), 0
    for part in parts:
        coded = joined_column([part], False, is_text=True).fill_null(_NULL).dictionary_encode()
        lists = [_tags_in(orjson.loads(cell), separator) for cell in coded.dictionary.to_pylist()]
        each = pa.array(lists, pa.large_list(TEXT)).take(coded.indices)
        tags.append(names.number(check_ids(Ids.of(each.flatten()), lambda _: "--tag-columns", ("tag",))))
        nodes.append(owners[first + to_numpy(pc.list_parent_indices(each), np.int64)])
        first += len(part)
    return TagList(ids, names.names(), nodes.finish(), tags.finish())


def _tags_in(value: Any, separator: str) -> list[str]:
    """A text file has a list as JSON or Python wrote it."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        with contextlib.suppress(ValueError, SyntaxError, RecursionError, MemoryError):
            value = orjson.loads(orjson.dumps(ast.literal_eval(value), str))
    if isinstance(value, str) and separator:
        value = [tag.strip() for tag in value.split(separator)]
    items = (item for item in (value if isinstance(value, list) else [value]) if item not in (None, ""))
    return [as_text(one) if type(one) in (str, int, float) else orjson.dumps(one).decode() for one in items]


class NodeInput:
    """The nodes of one build. A table is read at once, to fail early, and attributes with their graph."""

    def __init__(
        self,
        table: Any,
        asked: NodeColumns,
        reading: dict[str, Any],
        progress: Progress,
        spill: Spill = IN_MEMORY,
    ) -> None:
        self._asked, self._note, self._is_strict = asked, progress.note, bool(reading.get("strict"))
        self._has_table = table is not None
        if self._has_table:
            self.listed = read_node_table(table, node_hints(asked, reading), progress, None, spill)

    def for_graph(self, hints: Hints) -> Hints:
        return hints if self._has_table else replace(hints, nodes=self._asked)

    def join(self, edges: EdgeList, graph: Collector) -> EdgeList:
        """The graph with every node that is `listed` from now on."""
        return (
            self._with_attributes(edges, graph.described)
            if graph.described
            else self._with_table(edges, graph)
        )

    def _with_table(self, edges: EdgeList, graph: Collector) -> EdgeList:
        ids, names = self.listed.ids, edges.names
        known = int(np.count_nonzero(graph.number(Ids.of(ids)) < len(names)))
        if len(ids) and len(names) and not known:
            doubt = (
                f"no ID in the table of nodes has an edge: it has {shown(ids[0].as_py())}, and the graph "
                f"{shown(names[0].as_py())}. Name the column of IDs with --node-id"
            )
            if self._is_strict and self._asked.id is None:
                raise BadInput(f"--strict allows no doubtful guess: {doubt}")
            self._note(WARNING + doubt)
        every = graph.names() if known < len(ids) else names
        example = f", such as {shown(every[-1].as_py())}" if known < len(ids) else ""
        self._note(
            f"The table of nodes lacks {len(names) - known:,} of the graph's, and adds "
            f"{len(ids) - known:,} without edges{example}"
        )
        return replace(edges, names=every)

    def _with_attributes(self, edges: EdgeList, described: Described) -> EdgeList:
        _require(self._asked, described, "attribute")
        ids, new_ids = described.ids.finish(TEXT), described.columns[_NEW_ID].finish_parts()
        described.columns[_NEW_ID] = TextSpool(described.spill)  # attributes have no labels
        if self._asked.id not in (None, NO_COLUMN):
            old, ids = ids, texts_of(joined_ids(new_ids, is_text=True))
            edges = replace(edges, names=_renamed(edges.names, old, ids))
        self.listed = _listed(ids, described, self._asked, self._note, False, [])
        return edges


def _renamed(names: pa.Array, old: pa.Array, new: pa.Array) -> pa.Array:
    renamed = new.take(pc.index_in(names, old)).fill_null("")
    check_ids(Ids.of(renamed), lambda at: f"--node-id: node {shown(names[at].as_py())}", ("ID",))
    counts = renamed.value_counts()
    if len(counts) < len(names):
        twice = counts.field("values").filter(pc.greater(counts.field("counts"), 1))[0].as_py()
        raise BadInput(f"--node-id: several nodes would have the ID {shown(twice)}; use --node-name instead")
    return renamed
