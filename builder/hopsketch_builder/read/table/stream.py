"""Stream the edges of a text table. Every row is checked against the plan; no loop runs over rows."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.read.collect import Batch
from hopsketch_builder.read.missing import NULLS
from hopsketch_builder.read.plan import SPACES, Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import at_lines, check_ids, equal_to, shown, starting_with, to_arrow
from hopsketch_builder.read.table.edges import EdgeMaker
from hopsketch_builder.read.table.rows import DECORATION, Rows
from hopsketch_builder.read.table.splitting import PLAIN, TIGHT, Dialect, planned_rows, split_blocks
from hopsketch_client.ids import Ids

_AS_EDGES = "lines that start with #, % or // were read as edges", "a comment has a blank after its mark"
_AS_COMMENTS = "lines that would fit the table were skipped as comments", "--comments none reads them"
_HEADERS = "repeats of the header were skipped", "--no-header reads them"
_UNEVEN = "rows have another number of fields than the rest", "their source and target were read"


def ids_in(text: Text, plan: Plan) -> Iterator[Ids]:
    """The IDs in the one column of a list of nodes."""
    for rows in split_blocks(text.blocks(), Dialect(plan.delimiter, plan.comments)):
        rows = rows.take(rows.lines >= plan.layout.line)
        if len(wide := np.flatnonzero(rows.filled > plan.width)):
            raise rows.fault(wide[0], plan.wording.uneven_row)
        yield check_ids(rows.columns(plan.roles.source), at_lines(rows.lines), ("ID",))


class TextTable:
    def __init__(self, text: Text, plan: Plan) -> None:
        self._text, self._plan, self._note = text, plan, text.listener.note
        self._oddities: dict[tuple[str, str], tuple[int, int]] = {}  # the first line, and the count

    def batches(self) -> Iterator[Batch]:
        plan, layout = self._plan, self._plan.layout
        maker, folded = EdgeMaker(plan, self._text.listener), False
        for rows in planned_rows(self._text, plan):
            if rows.folded_line and not folded:
                folded = True
                self._note(f"line {rows.folded_line}: a quoted field runs over several lines")
            rows = self._even(self._without_headers(self._without_comments(rows)))
            if len(rows):
                ends = rows.columns(*plan.roles[:2])
                ends = ends if plan.verbatim else _without_nulls(ends)
                ends = _without_points(ends, layout.floats) if any(layout.floats) else ends
                yield maker.batch(ends, partial(self._column, rows), at_lines(rows.lines))
        maker.finish()
        for (what, remedy), (line, count) in self._oddities.items():
            self._note(f"{what}: {count:,}, the first on line {line} ({remedy})")

    def _count(self, oddity: tuple[str, str], rows: Rows, which: NDArray[Any]) -> None:
        if len(lines := rows.lines[which]):
            line, count = self._oddities.get(oddity, (int(lines[0]), 0))
            self._oddities[oddity] = line, count + len(lines)

    def _without_comments(self, rows: Rows) -> Rows:
        """`#tag` starts an edge if its row fits a table of text IDs. `# text` never does."""
        if not rows.marks.any():
            return rows
        fits = (rows.marks != PLAIN) & (rows.widths >= self._plan.width) & (rows.filled <= self._plan.width)
        edges = fits & (rows.marks == TIGHT) & (not self._plan.layout.numeric)
        edges[self._header_rows(rows)] = False
        self._count(_AS_EDGES, rows, edges)
        prose = (rows.marks != TIGHT) & (self._plan.layout.numeric or self._plan.delimiter == SPACES)
        stray = (rows.marks == TIGHT) & (_AS_EDGES in self._oddities)
        self._count(_AS_COMMENTS, rows, (fits | stray) & ~edges & ~prose)
        return rows.take((rows.marks == PLAIN) | edges)

    def _header_rows(self, rows: Rows) -> NDArray[np.int64]:
        line = self._plan.layout.header_line
        spellings = [mark + line + end for mark in (b"", b"\xef\xbb\xbf") for end in (b"\n", b"\r")]
        first = rows.fields.data[rows.begins] if line else np.empty(0, np.uint8)
        maybe = np.flatnonzero((first == spellings[0][0]) | (first == 0xEF))
        return np.concatenate(
            [maybe[starting_with(rows.fields.data, rows.begins[maybe], s)] for s in spellings]
        )

    def _without_headers(self, rows: Rows) -> Rows:
        if not self._plan.layout.header_line or not len(repeats := self._header_rows(rows)):
            return rows
        self._count(_HEADERS, rows, np.sort(repeats))
        return rows.take(np.delete(np.arange(len(rows)), repeats))

    def _even(self, rows: Rows) -> Rows:
        """Refuse a row whose width suggests that its fields have shifted."""
        plan = self._plan
        uneven = (rows.widths < plan.width) | (rows.filled > plan.width)
        if not uneven.any():
            return rows
        spaces = plan.delimiter == SPACES
        if spaces and plan.comments is None:  # a comment at the end of the line
            after = rows.columns(plan.width)
            uneven &= (rows.filled <= plan.width) | (after.data[after.starts] != ord("#"))
        complete = rows.widths > max(plan.roles[:2])
        short = (rows.widths < plan.width) & (plan.names is not None and not spaces)
        excused = uneven & complete & (short | plan.layout.ragged)
        for row in map(int, np.flatnonzero(excused & (rows.widths == 1))):  # as "(5 rows)" is under nodes
            excused[row] = not DECORATION.fullmatch(rows.cells(row)[0])
        if plan.format != "konect":
            self._count(_UNEVEN, rows, excused)
        keep = np.ones(len(rows), np.bool_)
        for row in map(int, np.flatnonzero(uneven & ~excused)):
            if not DECORATION.fullmatch(" ".join(rows.cells(row, 64))):
                raise rows.fault(row, self._why_uneven(rows, row))
            keep[row] = False
        return rows.take(keep)

    def _why_uneven(self, rows: Rows, row: int) -> str:
        plan, width = self._plan, int(rows.widths[row])
        text = shown(plan.delimiter.join(rows.cells(row, 64)))
        if plan.wording.uneven_row:
            return f"{text} {plan.wording.uneven_row}"
        if (
            rows.lines[row] == plan.layout.line
            and (width < plan.width or plan.layout.counts)
            and not plan.names
        ):
            hint = "If it is a title or a count, --header skips it"
        elif rows.filled[row] <= max(plan.roles[:2]):
            hint = "Every edge needs both its ends"
        else:
            positions = ",".join(str(column + 1) for column in plan.roles[:2])
            hint = f"Quote an ID that holds the delimiter, or pass --columns {positions} to ignore the rest"
        if not plan.names:
            hint += "; for a list of neighbours pass --format adjlist"
        if rows.filled[row] <= max(plan.roles[:2]):
            role = "source" if rows.filled[row] <= plan.roles.source else "target"
            return f"the {role} is missing in {text}. {hint}"
        if plan.roles.weight is not None and width <= plan.roles.weight:
            return f"the weight is missing in {text}, which has too few fields"
        norm = "the header has" if plan.names else "most rows have"
        return f"{text} has {width} fields where {norm} {plan.width}. {hint}"

    def _column(self, rows: Rows, at: int) -> pa.Array:
        texts, key = to_arrow(rows.columns(max(at, ~at))), self._plan.layout.weight_key
        if at < 0 and self._plan.names:
            from hopsketch_builder.read.kept import as_declared

            texts = as_declared(texts, self._plan.names[~at])
        return _entries(texts, key) if key and at == self._plan.roles.weight else texts


def _without_nulls(ends: Ids) -> Ids:
    """Empty the fields in which a database wrote that there is no value. In quotes, they are IDs."""
    if ord("N") not in ends.data:  # a quick look, which spares most blocks the rest
        return ends
    nulls = np.flatnonzero(equal_to(ends, *map(str.encode, NULLS)))
    if not len(nulls := nulls[ends.data[ends.starts[nulls] - 1] != ord('"')]):
        return ends
    emptied = Ids(ends.data, ends.starts, ends.ends.copy())
    emptied.ends[nulls] = ends.starts[nulls]
    return emptied


def _without_points(ends: Ids, floats: tuple[bool, ...]) -> Ids:
    pointed = np.zeros(len(ends), np.bool_)
    pointed[starting_with(ends.data, ends.ends - 2, b".0")] = True
    pointed &= np.resize(floats, len(ends)) & (ends.ends - ends.starts > 2)
    return Ids(ends.data, ends.starts, ends.ends - 2 * pointed)


def _entries(dictionaries: pa.Array, key: str) -> pa.Array:
    """The value under `key` in each Python dictionary, or empty text. Nothing is evaluated."""
    import pyarrow.compute as pc

    entry = rf"^(?:\{{|.*?, )'{re.escape(key)}': (?:np\.\w+\(|Decimal\()?'?([^,)}}']*).*$|^.*$"
    return pc.replace_substring_regex(dictionaries, entry, r"\1", max_replacements=1)
