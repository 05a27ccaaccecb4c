"""All that is decided about a text table from its first rows, before the rest streams past."""

import re
from dataclasses import replace
from functools import cache

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.names import named_pair
from hopsketch_builder.read.plan import SPACES, Layout, Plan, Roles
from hopsketch_builder.read.sniff.comments import stated
from hopsketch_builder.read.sniff.ends import Values
from hopsketch_builder.read.sniff.header import Top, find_top
from hopsketch_builder.read.sniff.notation import telling_mark
from hopsketch_builder.read.sniff.roles import means_the_weight, with_roles
from hopsketch_builder.read.sniff.sample import Row, Sample, is_dictionary, take_sample
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import is_number, shown, to_arrow
from hopsketch_builder.read.table.columnar import SAMPLE_ROWS
from hopsketch_builder.read.table.rows import Rows
from hopsketch_builder.read.table.splitting import PLAIN, Dialect, split
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

_SAMPLE_BYTES = 1 << 18


def plan_table(text: Text, plan: Plan, hints: Hints) -> Plan:
    """A part without a header has that of the part before it."""
    if plan.format == "konect":  # its rows may leave out the weight and the time
        if hints.weight is not None and (hints.weight_is_default or means_the_weight(hints.weight)):
            hints = replace(hints, weight=3, weight_is_default=False)
        hints = replace(hints, columns=hints.columns or (1, 2), header=bool(hints.header))
    facts, previous = stated(text), hints.previous
    hints = replace(hints, bipartite=True) if facts.bipartite else hints
    sample = take_sample(text, hints, previous.delimiter if previous else hints.built.delimiter)
    top = find_top(sample, hints, list(previous.names) if previous and previous.names else None)
    body = [row for row in sample.body if row.line >= top.start.line]
    least = 1 if plan.reads_nodes else 2  # columns
    names, width = _columns(_names(top, body, least, text), body, sample, least, hints)
    has_dictionaries, weight_key = bool(body) and is_dictionary(body[0].cells[-1]), None
    if hints.weight is not None and has_dictionaries:
        weight_key = hints.weight if isinstance(hints.weight, str) else "weight"
        hints = replace(hints, weight=width, weight_is_default=False)
    written = _first_values(text, top.start, Dialect(sample.delimiter, hints.comments))

    def values(at: int) -> list[str]:
        return [cell[:-2] for cell in written(at)] if _are_floats(written(at)) else written(at)

    plan = replace(plan, delimiter=sample.delimiter, declares_arcs=facts.directed)
    has_attributes = has_dictionaries and width == 3 and not weight_key
    if body or names:
        plan = with_roles(plan, names, width - has_attributes, values, hints)
    else:
        plan = replace(plan, roles=Roles(weight=None if hints.weight is None else 2))
    if plan.reads_nodes and not names and sample.delimiter == SPACES and not all(map(is_number, values(0))):
        hints.doubt("split the rows at their blanks. If the IDs hold blanks, give the file the header id")
    if previous and top.start.cells and not (plan.reads_nodes and names):
        _check_alike(names, width, previous, hints)
    if plan.weight and plan.roles.weight is not None and not (plan.decimal or plan.roles.where or weight_key):
        plan = replace(plan, decimal=telling_mark(to_arrow(Ids.of(written(plan.roles.weight)))))
    if not hints.filters:
        plan = replace(plan, stated_nodes=facts.nodes, stated_edges=facts.edges)
    plain = [row.cells[0] for row in body if row.mark == PLAIN]
    first = body[0].cells if body and not names and hints.header is None else []
    layout = Layout(
        top.start.begin,
        top.start.line,
        header_line=_line_at(text, top.header) if top.header else b"",
        numeric=bool(plain) and all(map(is_number, plain)),
        ragged=_by_position(hints),
        has_attributes=has_attributes,
        weight_key=weight_key,
        floats=tuple(not plan.verbatim and _are_floats(written(at)) for at in plan.roles[:2]),
        counts=tuple(map(int, first)) if all(re.fullmatch("[0-9]{1,18}", cell) for cell in first) else (),
        is_empty=not top.start.cells,
    )
    if any(layout.floats):
        hints.note("read IDs such as 7.0 as 7, since their column has gaps")
    return replace(plan, width=width, layout=layout)


def _columns(
    names: list[str] | None, body: list[Row], sample: Sample, least: int, hints: Hints
) -> tuple[list[str] | None, int]:
    """The names and the number of the columns, from the table's own `names` or from an earlier table's."""
    width, previous = len(names) if names else max(sample.width, least), hints.previous
    if not names and previous and previous.names and (previous.width == width or not body):
        names, width = list(previous.names), previous.width
    if body and not names and (names := _built_header(width, hints)):
        hints.note(f"there is no header, so the columns are the build's: {shown(','.join(names))}")
    if _by_position(hints) and body:
        width = max(width, *(len(row.cells) for row in body)) if not names or width < sample.width else width
        names = names and [*names, *[""] * (width - len(names))]
    if not (hints.columns or hints.built.table_like(names, width)):
        _refuse_lookalikes(names, body, sample)
    return names, width


def _built_header(width: int, hints: Hints) -> list[str] | None:
    """Edits without a header have that of the build's table, if they are as wide."""
    if hints.columns or hints.built.table_like(None, width):
        return None
    return next((table.header for table in hints.built.tables if table.width == width), None)


def _by_position(hints: Hints) -> bool:
    """Columns given by position are taken from rows of any width."""
    return hints.columns is not None and all(isinstance(column, int) for column in hints.columns)


def _check_alike(names: list[str] | None, width: int, previous: Plan, hints: Hints) -> None:
    """Parts must be alike, or else each name its source and target: a stray file is not a list of edges."""
    named = all(one and named_pair(one) for one in (names, previous.names))
    if not (named or hints.columns or (width, names and tuple(names)) == (previous.width, previous.names)):
        raise BadInput("its columns are not those of the part before it; leave it out, or pass --columns")


def _line_at(text: Text, row: Row) -> bytes:
    return re.split(rb"[\r\n]", text.head[row.begin : row.begin + 4096], maxsplit=1)[0]


def _names(top: Top, body: list[Row], least: int, text: Text) -> list[str] | None:
    if top.header is None or top.names is None:
        return top.names
    if all(is_number(name) for name in top.names) or len(top.names) < least:  # counts, skipped with --header
        return None
    widths = {len(row.cells) for row in body}
    if widths == {len(top.names) + 1} and text.head[top.header.begin] == ord('"'):
        labels = [row.cells[0] for row in body]
        if len(set(labels)) == len(labels) and all(text.head[row.begin] == ord('"') for row in body):
            return ["", *top.names]  # R leaves the column of row names out of the header
    return top.names


def _first_values(text: Text, start: Row, dialect: Dialect) -> Values:
    """The text is split only if some column's values are asked for."""

    @cache
    def rows() -> Rows:
        window = text.head[start.begin : start.begin + _SAMPLE_BYTES]
        if len(window) >= _SAMPLE_BYTES or text.goes_on:
            window = window[: max(window.rfind(b"\n"), window.rfind(b"\r"), 0)]
        found = split(window + b"\n", dialect, start.line, last=False)[0].take(slice(SAMPLE_ROWS))
        plain = found.marks == PLAIN
        return found.take(plain) if plain.any() else found

    return cache(lambda at: list(rows().columns(at)))


def _are_floats(cells: list[str]) -> bool:
    """pandas writes whole numbers as floats if their column has a gap, as the parents in a tree do."""
    return "" in cells and any(cells) and all(re.fullmatch(r"(-?\d{1,15}\.0)?", cell) for cell in cells)


def _refuse_lookalikes(names: list[str] | None, body: list[Row], sample: Sample) -> None:
    """Some tables split well enough, but their first two fields are not an edge."""
    if not body:
        return
    if sample.delimiter == SPACES and not names:
        for row in body:
            if len(row.cells) > 3 and (is_dictionary(row.cells[-1]) or row.cells[1] in ("->", "--", "-")):
                raise BadInput(f"line {row.line}: its IDs seem to hold spaces; quote them or use tabs")
            if len(row.cells) == 3 and row.cells[1] in ("->", "--", "-", "=>", "<->"):
                raise BadInput(
                    f"line {row.line}: {row.cells[1]!r} stands between the IDs; pass --columns 1,3"
                )
    if all(
        re.match(r"[(\[][^)\]]*$", row.cells[0]) and re.search(r"[)\]],?$", "".join(row.cells))
        for row in body
    ):
        raise BadInput(f"line {body[0].line}: the rows are in brackets, like (a, b); save them without")
