"""Plan the formats that are no tables, and refuse the options that they cannot obey."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hopsketch_builder.read.formats import tntp
from hopsketch_builder.read.formats.adjlist import without_colons
from hopsketch_builder.read.hints import DELIMITERS, NO_COLUMN, Hints
from hopsketch_builder.read.missing import WORDS
from hopsketch_builder.read.plan import SPACES, Layout, Plan
from hopsketch_builder.read.reader import Source
from hopsketch_builder.read.sniff.comments import stated
from hopsketch_builder.read.sniff.precedent import weight_key
from hopsketch_builder.read.sniff.roles import means_the_weight, with_roles
from hopsketch_builder.read.source.text import Text, count_lines
from hopsketch_builder.read.spans import equal_to, is_number
from hopsketch_builder.read.stored import StoredPlan
from hopsketch_builder.read.table.splitting import LOOSE, Dialect, split
from hopsketch_client.errors import BadInput

_MATRICES = ("matrix", "npz", "entries")
_WITH_SIDES = ("adjlist", "sif", *_MATRICES)
_WITH_ATTRIBUTES = ("graphml", "gexf", "gml", "sif", "networkx")
_WITHOUT_WEIGHTS = {
    "adjlist": "an adjacency list has no weights",
    "sif": "a SIF file has no weights; if a column holds them, pass --format table --columns 1,3",
}
_NETWORKX_HEADING = re.compile(rb"#[^\r\n]*\s+# GMT [^\r\n]*\s+#[^\r\n]*(\r\n?|\n)")


def plan_graph(sample: Source, plan: Plan, hints: Hints) -> Plan:
    if plan.format == "tntp":
        names = tntp.column_names(sample.text(plan))
        hints = replace(hints, columns=hints.columns or (1, 2), one_way=NO_COLUMN)
        return with_roles(replace(plan, declares_arcs=True), names, len(names), lambda _: [], hints)
    _refuse_options(plan.format, hints)
    if plan.format == "networkx":
        return _plan_networkx(sample.content, plan, hints)
    if plan.format in ("npz", "entries"):
        return plan
    built = hints.built if hints.built.format == plan.format else StoredPlan()  # edits follow a like build
    if hints.weight_is_default and hints.kind == "add":
        plan = replace(plan, weight=built.weight or "weight")
    plan = replace(plan, bipartite=built.bipartite) if hints.bipartite is None else plan
    text = sample.text(plan)
    if plan.format == "adjlist":
        return _plan_lists(text, plan, hints)
    if plan.format == "sif":
        mark = "\t" if re.search(rb"\S *\t *\S", text.head) else SPACES  # between tabs, names may hold spaces
        return replace(plan, delimiter=hints.delimiter or mark, layout=Layout(header=bool(hints.header)))
    if plan.format == "mtx":
        mark = "," if re.search(rb"(?m)^[ \t]*\d+,[ \t]*\d", text.head[: 1 << 16]) else SPACES
        return replace(plan, delimiter=hints.delimiter or mark)
    return plan


def _refuse_options(format: str, hints: Hints) -> None:
    kind = "a matrix" if format in _MATRICES else f"in the format {format}"
    kind = "a NetworkX graph" if format == "networkx" else kind
    if hints.kept and not (format in _WITH_ATTRIBUTES or hints.are_edits):
        raise BadInput(f"--keep and --edge-id apply to edges with columns or attributes, and this is {kind}")
    given = {"columns": hints.columns, "where": hints.filters, "one-way": hints.one_way}
    given |= {
        "reverse-weight": hints.reverse_weight,
        "bipartite": hints.bipartite and format not in _WITH_SIDES,
    }
    for name, value in given.items():
        if value and value != NO_COLUMN:
            raise BadInput(f"--{name} applies to tables, and this is {kind}")
    if hints.weight is None:
        return
    if format in _WITHOUT_WEIGHTS:
        raise BadInput(_WITHOUT_WEIGHTS[format])
    if not (format in _WITH_ATTRIBUTES or hints.weight_is_default or means_the_weight(hints.weight)):
        raise BadInput(f"there is no column {hints.weight!r}, as this is {kind}; pass --weight weight")


def _plan_networkx(graph: Any, plan: Plan, hints: Hints) -> Plan:
    """A multigraph's keys are its edges' IDs if anything is kept, or if NetworkX did not make them up."""
    if plan.weight is not None:
        plan = replace(plan, weight=weight_key(hints, (data for *_, data in graph.edges(data=True))))
    if not graph.is_multigraph() or hints.edge_id == NO_COLUMN or (hints.are_edits and not hints.edge_id):
        return plan
    keys = {key for *_, key in graph.edges(keys=True)}
    if not plan.kept and (not keys or (0 in keys and all(isinstance(key, int) for key in keys))):
        return plan
    name = str(hints.edge_id or "key")
    key_name = name if name == hints.built.edge_id else "key"
    return replace(plan, kept=(name, *plan.kept[1:]), key_name=key_name)


def _plan_lists(text: Text, plan: Plan, hints: Hints) -> Plan:
    begin = heading.end() if (heading := _NETWORKX_HEADING.match(text.head)) else 0
    head, line = text.whole_lines[begin:], 1 + count_lines(text.head[:begin])
    lines = [one for one in map(bytes.strip, head[: 1 << 16].splitlines()) if one and one[0] not in b"#%"]
    colons = bool(lines) and all(re.match(rb"[^\s:]+:([\s,]|$)", one) for one in lines[:-1] or lines)
    delimiter = hints.delimiter or _list_delimiter(lines, colons, hints)
    head = without_colons(head, delimiter) if colons else head
    rows = split(head + b"\n", Dialect(delimiter, hints.comments), line, last=False)[0]
    rows = rows.take(np.flatnonzero(rows.marks != LOOSE))
    numeric = len(rows) > 1 and all(map(is_number, rows.columns(0)[1:200]))
    header = hints.header
    if header is None and (
        header := numeric and rows.filled[0] > 1 and not any(map(is_number, rows.cells(0)))
    ):
        hints.note(f"took line {rows.lines[0]} for a header (--no-header overrides)")
    words = map(str.encode, WORDS if numeric or header else ())  # a table, whose short rows may be padded
    padding = tuple(word for word in words if not equal_to(rows.columns(0), word)[bool(header) :].any())
    layout = Layout(begin, line, bool(header), colons=colons, padding=padding)
    return replace(plan, delimiter=delimiter, layout=layout, declares_arcs=stated(text).directed)


def _list_delimiter(lines: list[bytes], colons: bool, hints: Hints) -> str:
    """The first delimiter that at least half of the lines with neighbours have."""
    busy = [line for line in lines if re.search(rb"[\s,;|]", line)]
    for name, mark in DELIMITERS.items():
        having = [line for line in busy if mark.encode() in line]
        if mark != SPACES and having and (2 * len(having) >= len(busy) or colons):
            if mark == "\t" and not re.search(rb"[^\d\s]", b"".join(busy)):
                break  # a tab after the node, then spaces
            if any(re.search(rb"[^\s,;|:] +[^\s,;|]", line) for line in busy):
                hints.note(f"assumed that the delimiter is the {name}, not the space (--delimiter overrides)")
            return mark
    return SPACES
