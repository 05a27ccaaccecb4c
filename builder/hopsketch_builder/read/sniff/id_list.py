"""Lists of nodes: an ID on each line or, for an update, a column of a table."""

from dataclasses import replace

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.names import words
from hopsketch_builder.read.plan import Layout, Plan, Roles, Wording
from hopsketch_builder.read.sniff.sample import MOST_TITLE_ROWS, Sample, take_sample
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import shown
from hopsketch_client.errors import BadInput

_NODE_WORDS = ("id", "node", "vertex", "name")  # the likeliest first


def plan_ids(text: Text, plan: Plan, hints: Hints) -> Plan:
    hints = replace(hints, comments=hints.comments or "", tell=lambda _: None)
    delimiter, column, width, top = hints.delimiter or "\t", 0, 1, 0
    lines = take_sample(text, replace(hints, delimiter=delimiter))
    if hints.kind == "nodes" and (lines.width > 1 or not _nodes_in(lines, 0, hints)):
        table = take_sample(text, hints)
        if header := _header(table, hints):
            (top, column), delimiter, width = header, table.delimiter, table.width
    top = top or (lines.rows[0].line if hints.header and lines.rows else 0)
    wording = Wording(uneven_row="expected one ID a line" if width == 1 else "it has too many fields")
    plan = replace(plan, format="ids", delimiter=delimiter, comments=hints.comments, wording=wording)
    return replace(plan, width=width, roles=Roles(column), layout=Layout(line=top + 1))


def _header(table: Sample, hints: Hints) -> tuple[int, int] | None:
    """The header's line and the column of IDs. Without a header, a delimiter may well be part of an ID."""
    if table.width == 1:
        return None
    for row in table.rows[:MOST_TITLE_ROWS] if hints.header is not False else ():
        if len(row.cells) != table.width:
            continue
        last = [(words(cell) or [""])[-1] for cell in row.cells]
        named = [at for word in _NODE_WORDS for at in range(table.width) if last[at] == word]
        plain = [at for at in named if set(words(row.cells[at])) <= set(_NODE_WORDS)]
        if named := plain or named or [0] * bool(hints.header):
            known = [at for at in named if _nodes_in(table, at, hints)] or named[:1]
            if len(known) == 1 or plain:
                return row.line, known[0]
    if any(_nodes_in(table, at, hints) for at in range(table.width)):
        raise BadInput(
            f"{shown(table.delimiter.join(table.rows[0].cells))} is no node, but a row of a table: "
            "give the column of nodes the header id, or list one ID a line"
        )
    return None


def _nodes_in(sample: Sample, column: int, hints: Hints) -> int:
    return hints.count_nodes([cell for row in sample.rows for cell in row.cells[column : column + 1]])
