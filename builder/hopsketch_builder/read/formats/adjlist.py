"""Adjacency lists: a line is a node, perhaps with a colon, and then its neighbours.

Cytoscape's SIF has a kind of interaction between the two.
"""

import re

import numpy as np

from hopsketch_builder.read.collect import SIDES, Collector, prefixed
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import Note, at_lines, check_ids, equal_to, starting_with
from hopsketch_builder.read.table.rows import Rows
from hopsketch_builder.read.table.splitting import LOOSE, TIGHT, Dialect, split_blocks


def read(text: Text, plan: Plan, graph: Collector) -> None:
    layout, note, is_sif = plan.layout, text.listener.note, plan.format == "sif"
    blocks, header, told = text.blocks(layout.begin), layout.header, False
    if layout.colons:
        blocks = (without_colons(block, plan.delimiter) for block in blocks)
    for rows in split_blocks(blocks, Dialect(plan.delimiter, plan.comments), layout.line):
        rows = rows.take(rows.marks != LOOSE)
        if header and len(rows):
            header, rows = False, rows.take(slice(1, None))
        if is_sif and len(short := np.flatnonzero(rows.filled == 2)):
            raise rows.fault(
                short[0], "expected a node, an interaction and a target; for pairs pass --format table"
            )
        if not (is_sif or told) and (told := bool(len(tight := np.flatnonzero(rows.marks == TIGHT)))):
            note(f"read line {rows.lines[tight[0]]} as a node; a comment has a blank after its mark")
        _add_lists(rows, 2 if is_sif else 1, plan, note, graph)


def without_colons(block: bytes, delimiter: str) -> bytes:
    """The delimiter after a node's colon may be another one, or none."""
    return re.sub(rb"(?m)^([ \t]*[^\s:]+):", rb"\1" + delimiter.encode(), block)


def _add_lists(rows: Rows, first: int, plan: Plan, note: Note, graph: Collector) -> None:
    """Each row is a node, with its neighbours from column `first` on."""
    nodes = check_ids(rows.columns(0), at_lines(rows.lines), ("node",))
    heads = graph.number(prefixed(nodes, SIDES[:1]) if plan.bipartite else nodes)
    fields, row, _ = rows.tails(first)
    padded = equal_to(fields, *plan.layout.padding)
    if padded.any():
        note(f"took {fields[int(padded.argmax())]} for an empty field, not a node")
    filled = (fields.ends > fields.starts) & ~padded
    neighbours = fields.take(filled)
    row = row[filled]
    if (
        plan.layout.padding
        and len(floats := starting_with(neighbours.data, neighbours.ends - 2, b".0"))
        and all(map(str.isdigit, nodes))
    ):
        neighbours.ends[floats] -= 2  # pandas writes the integers of a column with gaps as floats
    for opening in (b"{'", b"{}"):
        if len(found := starting_with(neighbours.data, neighbours.starts, opening)):
            raise rows.fault(
                row[found[0]], "edge attributes have no place in an adjacency list; save an edge list"
            )
    check_ids(neighbours, at_lines(rows.lines[row]), ("neighbour",))
    if plan.bipartite:
        neighbours = prefixed(neighbours, SIDES[1:])
    kept = []
    if plan.kept and first == 2:  # SIF, whose second field is the relation
        from hopsketch_builder.read.kept import of_attributes

        relations = [{"relation": relation} for relation in rows.columns(1).take(row)]
        kept = of_attributes(relations, plan, typed=False)
    graph.add(heads[row], graph.number(neighbours), None, plan.declares_arcs, kept)
