"""Decide where a table's rows start, and whether a header or a title stands above them.

A row is a header if it has the names that were asked for or the usual ones, or if it is unlike the rows
below it and its fields never come back as IDs. Every decision short of certain is reported.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.missing import NO_EVIDENCE
from hopsketch_builder.read.names import find, is_node_table, named_end, named_pair, names_a_kind
from hopsketch_builder.read.plan import SPACES, TEXT_TABLES
from hopsketch_builder.read.sniff.node_columns import is_node_header
from hopsketch_builder.read.sniff.sample import MOST_TITLE_ROWS, Row, Sample
from hopsketch_builder.read.sniff.tag_columns import is_tag_header
from hopsketch_builder.read.spans import is_number, shown
from hopsketch_builder.read.table.rows import DECORATION
from hopsketch_builder.read.table.splitting import LOOSE, PLAIN, TIGHT
from hopsketch_client.errors import BadInput

_NO, _LIKELY, _CERTAIN = range(3)


class Top(NamedTuple):
    names: list[str] | None
    header: Row | None  # unless the names come from a comment
    start: Row  # where the edges begin


def find_top(sample: Sample, hints: Hints, earlier: list[str] | None) -> Top:
    """`earlier` is the header of an earlier part."""
    rows = [row for row in sample.rows if row.mark != LOOSE]
    if not rows:
        return Top(None, None, sample.end)
    header = None if hints.header is False else _find_header(rows, sample, hints, earlier)
    if header:
        _report_title([row for row in rows if row.line < header.line], hints)
        start = next((row for row in sample.rows if row.line > header.line), sample.end)
        if _is_rule(start, sample):
            start = next((row for row in sample.rows if row.line > start.line), sample.end)
        if _is_second_header(start, _uncommented(header), sample) and not hints.count_nodes(start.cells):
            tell = hints.doubt if all(start.cells) and not hints.header else hints.note
            tell(
                f"skipped line {start.line}, {_spelled(start)}, as a second row of the header"
                " (--header confirms)"
            )
            start = next((row for row in sample.rows if row.line > start.line), sample.end)
        return Top(_uncommented(header), header, start)
    if hints.comments is None and (remarks := _opening_remarks(rows, hints)):
        if any(len(row.cells) == sample.width for row in remarks):
            hints.note(
                f"took line {rows[0].line}, {_spelled(rows[0])}, for a comment (--comments none overrides)"
            )
        rows = rows[len(remarks) :]
        if not rows:
            return Top(None, None, sample.end)
    title = _title(rows, sample)
    _report_title(title, hints)
    first = rows[len(title)]
    names = None if hints.header is False else _commented_names(sample, hints)
    if (
        hints.header is None
        and not names
        and not earlier
        and not hints.count_nodes(first.cells[:2])
        and _could_be_names(first, rows[len(title) + 1 :])
    ):
        tell = hints.doubt if len(rows) == 1 and named_pair(first.cells) else hints.note
        what = "an edge (--header makes it a header)"
        if hints.kind == "node_table":
            what = "a node (if it is a header, name one of its columns with --node-id)"
        tell(f"took line {first.line}, {_spelled(first)}, for {what}")
    return Top(names, None, first)


def _find_header(rows: list[Row], sample: Sample, hints: Hints, earlier: list[str] | None) -> Row | None:
    if hints.kind == "tags":
        first = next((row for row in rows if row.filled > 1), rows[0])
        return first if is_tag_header(_uncommented(first)) else None
    if hints.kind == "node_table":
        first = next((row for row in rows if row.filled >= min(sample.width, 2)), rows[0])
        if is_node_header(_uncommented(first), hints):
            return first
    above: list[Row] = []
    for at, row in enumerate(rows):
        if len(above) > MOST_TITLE_ROWS or at > 4 * MOST_TITLE_ROWS:
            break
        below = [other for other in sample.body if other.line > row.line]
        names = _uncommented(row)
        titled = all(_is_title(other, row, sample) for other in above)
        if titled and (names == earlier or _has_built_ends(names, hints)):
            return row
        prose = sample.delimiter == SPACES and len(names) > sample.width
        verdict = _NO if prose else _judge(names, below, hints, by_shape=titled and row.mark == PLAIN)
        if verdict and (titled or (verdict == _CERTAIN and _are_remarks(above, below))):
            if hints.are_edits and not hints.header and _is_an_edit(row, verdict, hints):
                return None
            if verdict == _LIKELY and not hints.header:
                remedy = "if not, put one above it" if hints.kind == "node_table" else "--no-header overrides"
                told = f"took line {row.line}, {_spelled(row)}, for a header ({remedy})"
                (hints.doubt if hints.are_edits else hints.note)(told)
            return row
        if row.mark == PLAIN:
            above.append(row)
    if not hints.header:
        return None
    fitting = (row for row in rows if row.mark == PLAIN or len(row.cells) == sample.width)
    return next((row for row in fitting if row.filled > 1 or is_number(row.cells[0])), rows[0])


def _has_built_ends(names: list[str], hints: Hints) -> bool:
    """Whether the row names the columns in which the index's build found its nodes."""
    return any(
        header
        and all(header[at[end]] and find(header[at[end]], names) is not None for end in ("source", "target"))
        for header, _, at in hints.built.tables
    )


def _is_an_edit(row: Row, verdict: int, hints: Hints) -> bool:
    """A few edits are too little to tell a header by its looks, but the index knows its nodes."""
    known = hints.count_nodes(row.cells)
    if verdict == _LIKELY and not named_pair(row.cells):
        follows_build = hints.built.format in TEXT_TABLES and hints.built.table_like(None, len(row.cells))
        return bool(known or follows_build) and not (known < 2 and all(map(names_a_kind, row.cells[:2])))
    if known > 1:
        raise BadInput(
            f"line {row.line}: {_spelled(row)} could be a header, but the index has such nodes; "
            "pass --header or --no-header"
        )
    return False


def _judge(names: list[str], below: list[Row], hints: Hints, *, by_shape: bool) -> int:
    if sum(map(bool, names)) < 2:
        return _NO
    pair = named_pair(names)
    below = [row for row in below if row.cells != names]
    numbers = any(map(is_number, names))
    asked = sum(find(name, names) is not None for name in hints.names)
    if asked > 1 or (asked and not numbers):
        return _CERTAIN
    if pair and pair.certain:
        if not _recur([names[pair.source], names[pair.target]], below):
            return _CERTAIN
        return _NO if numbers else _LIKELY
    labels = names if names[0] else names[1:]
    if by_shape and labels == [str(at) for at in range(len(labels))]:  # pandas, without column names
        texts = bool(below) and not any(is_number(cell) for row in below for cell in row.cells[:2])
        return _LIKELY if texts or not names[0] else _NO
    ends = [names[pair.source], names[pair.target]] if pair else [name for name in names if name][:2]
    if not below and hints.kind != "pairs" and not numbers and not hints.count_nodes(ends):  # only a header?
        are_words = pair and not any(re.search(r"\d|^.$", end) for end in ends)
        return _LIKELY if are_words or all(map(names_a_kind, ends)) else _NO
    if not below or _recur(ends, below) or any(map(is_number, ends)):
        return _NO
    if pair:
        stem = re.sub(r"(\d+|(?<=[\W_a-z])[A-Z]|(?<=[\W_])[a-z])$", "", ends[0])
        siblings = any(cell.startswith(stem) for row in below for cell in row.cells) and stem != ends[0]
        if not siblings and any(len(cell) > 1 or cell.isdigit() for cell in [*ends, *below[0].cells[:2]]):
            return _LIKELY
    if not by_shape or numbers:
        return _NO
    unlike = (
        _unlike(name, [row.cells[at] for row in below if at < len(row.cells)])
        for at, name in enumerate(names[:64])
    )
    usual = all(map(names_a_kind, ends)) or (any(map(named_end, names)) and not _recur(names, below))
    return _LIKELY if is_node_table(names) or usual or any(unlike) else _NO


def _unlike(name: str, values: list[str]) -> bool:
    """Whether a column is all numbers, codes or addresses, except for `name`."""
    values = [value for value in values if not NO_EVIDENCE.fullmatch(value)]
    if not values or NO_EVIDENCE.fullmatch(name):
        return False
    if all(map(is_number, values)):
        return True
    coded = re.compile(r"[\d@]|://")
    return len(values) >= 4 and not coded.search(name) and all(map(coded.search, values))


def _recur(cells: Sequence[str], rows: list[Row]) -> bool:
    wanted = set(cells) - {""}
    return any(wanted.intersection(row.cells) for row in rows)


def _is_title(row: Row, header: Row, sample: Sample) -> bool:
    """Whether `row`, somewhere above `header`, is too narrow, too wide or too far up to be an edge."""
    if all(is_number(cell) for cell in row.cells if cell):
        return False
    wide = sample.delimiter == SPACES and len(row.cells) != len(header.cells)
    groups = not all(row.cells[:2]) and row.filled < header.filled and not any(map(is_number, row.cells))
    return (
        row.filled < 2
        or groups  # of columns, as in a sheet with merged cells
        or wide
        or _gap_between(row, header, sample)
        or bool(DECORATION.fullmatch(row.cells[0]))
    )


def _are_remarks(above: list[Row], below: list[Row]) -> bool:
    """Whether rows such as `Exported,2024-05-01` share nothing with each other or the edges."""
    labels = [row.cells[0] for row in above]
    unrelated = not any(_recur(row.cells[:1], [o for o in above + below if o is not row]) for row in above)
    return unrelated and not any(map(is_number, labels))


def _gap_between(row: Row, lower: Row, sample: Sample) -> bool:
    """Whether a blank line lies between the two, in a file that is not double-spaced."""
    used = sum(row.line < other.line < lower.line for other in sample.rows)
    after = next((other for other in sample.rows if other.line > lower.line), None)
    return lower.line - row.line - 1 > used and (after is None or after.line == lower.line + 1)


def _title(rows: list[Row], sample: Sample) -> list[Row]:
    """Without a header, a title is prose that fits no edge: set apart by a blank line, or above numbers."""
    for at, row in enumerate(rows[:MOST_TITLE_ROWS]):
        if row.filled > 1 and len(row.cells) == sample.width:
            numeric = all(map(is_number, row.cells[:2]))
            apart = at > 0 and (numeric or _gap_between(rows[at - 1], row, sample))
            prose = all(other.cells[0] and not is_number(other.cells[0]) for other in rows[:at])
            return rows[:at] if apart and prose else []
    return []


def _opening_remarks(rows: list[Row], hints: Hints) -> list[Row]:
    """Lines like `#my graph` on top, if no other field starts so and none of theirs comes back."""
    remarks = list(itertools.takewhile(lambda row: row.mark == TIGHT, rows))
    rest = rows[len(remarks) :]
    others = [cell for row in remarks for cell in row.cells[1:]] + [
        cell for row in rest for cell in row.cells
    ]
    if len(remarks) > (3 if rest else 1) or any(cell.startswith(("#", "%", "//")) for cell in others):
        return []
    like_ids = any(re.match("%[0-9A-F]{2}", row.cells[0]) or _recur(row.cells, rest) for row in remarks)
    return [] if like_ids or any(hints.count_nodes(row.cells[:2]) > 1 for row in remarks) else remarks


def _is_rule(row: Row, sample: Sample) -> bool:
    drawn = DECORATION.fullmatch(" ".join(row.cells)) and not any(map(str.isalnum, "".join(row.cells)))
    return bool(drawn) and not _recur(row.cells, sample.body)


def _is_second_header(row: Row, names: list[str], sample: Sample) -> bool:
    """Whether the row under the header holds units, types or the names again in other words."""
    below = [other for other in sample.body if other.line > row.line]
    ends = (named_pair(names) or (0, 1))[:2]
    if row.mark != PLAIN or not below or len(row.cells) <= max(ends) or any(map(is_number, row.cells)):
        return False
    cells = [row.cells[at] for at in ends]
    if row.cells == names or _recur(cells, below):
        return False
    numeric = all(is_number(cell) for other in below for at in ends for cell in other.cells[at : at + 1])
    again = named_pair(row.cells)
    return not any(cells) or (numeric and len(below) > 1 and all(cells)) or bool(again and again.certain)


def _could_be_names(first: Row, below: list[Row]) -> bool:
    ends = first.cells[:2]
    return len(ends) > 1 and not any(map(is_number, first.cells)) and not _recur(ends, below)


def _uncommented(row: Row) -> list[str]:
    return [row.cells[0].lstrip("#%/") if row.mark == TIGHT else row.cells[0], *row.cells[1:]]


def _commented_names(sample: Sample, hints: Hints) -> list[str] | None:
    """Column names in one of the last comments above the rows, as SNAP and `numpy.savetxt` write them."""
    for comment in sample.preamble[:-4:-1]:
        line = re.sub(r"^[\s#%/]*(\w+:\s)?", "", comment)
        for cells in (line.split(sample.delimiter), re.split(r"[\s,]+", line.strip())):
            names = [cell.strip(' "') for cell in cells]
            if len(names) != sample.width or not all(re.search(r"\w", name) for name in names):
                continue
            pair = named_pair(names)
            if (pair and pair.certain) or any(find(name, names) is not None for name in hints.names):
                return names
    return None


def _report_title(rows: list[Row], hints: Hints) -> None:
    rows = [row for row in rows if row.mark == PLAIN and not DECORATION.fullmatch(" ".join(row.cells))]
    if rows:
        more = f", and {len(rows) - 1} more" if len(rows) > 1 else ""
        hints.note(f"skipped line {rows[0].line}, {_spelled(rows[0])}{more}, as a title")


def _spelled(row: Row) -> str:
    return shown(" ".join(row.cells).strip())
