"""Tell an adjacency matrix from a list of edges by its first rows, and see which names it has."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product, starmap
from typing import NamedTuple

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.matrix.dense import MARKS, is_decoration
from hopsketch_builder.read.matrix.entries import same_name
from hopsketch_builder.read.missing import NO_EVIDENCE
from hopsketch_builder.read.names import named_pair
from hopsketch_builder.read.plan import Layout, Plan
from hopsketch_builder.read.sniff.sample import Row, take_sample
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import is_number
from hopsketch_builder.read.table.splitting import LOOSE
from hopsketch_client.errors import BadInput

SAMPLE = 200  # rows and columns that are looked at
_ZERO = re.compile(r"[-+]?(0+([.,]0*)?|[.,]0+)([eE][-+]?\d+)?|false|no", re.I)
_ONE = re.compile(r"1([.,]0*)?([eE][-+]?0+)?|x|true|yes", re.I)
_Grid = list[list[str]]


class Shape(NamedTuple):
    header: bool
    row_names: bool


def plan_matrix(text: Text, plan: Plan, hints: Hints) -> Plan | None:
    """None for a list of edges."""
    sample, forced = take_sample(text, replace(hints, tell=lambda _: None)), hints.format == "matrix"
    rows = [row for row in sample.rows if row.mark != LOOSE and not is_decoration(row.cells)]
    while len(rows) > 3 and _is_title(rows[0], rows[1], rows[-1]):
        rows.pop(0)
    if not rows:
        return replace(plan, format="matrix", layout=Layout(is_empty=True)) if forced else None
    whole = not text.goes_on and not text.head[sample.end.begin :].strip()
    width = max(len(row.cells) for row in rows[1:] or rows)
    if width > 2 and not any(row.cells[-1] for row in rows):  # a delimiter at the end of each line
        rows, width = [row._replace(cells=row.cells[:-1]) for row in rows], width - 1
    cells = [rows[0].cells, *(row.cells[: SAMPLE + 1] for row in rows[1:])]
    if not (
        shape := find_shape(cells, width, len(rows) if whole else None, header=hints.header, forced=forced)
    ):
        return None
    layout = Layout(rows[0].begin, rows[0].line, *shape)
    return replace(plan, format="matrix", delimiter=sample.delimiter, layout=layout)


def _is_title(row: Row, below: Row, last: Row) -> bool:
    narrow = row.filled < 2 or (row.filled < below.filled - 1 and len(last.cells) > 3)
    apart = below.line > row.line + 1 and row.filled < last.filled - 1
    has_words = not is_number(row.cells[0]) and not all(map(is_number, row.cells[1:] or row.cells))
    return (narrow or apart) and has_words


def find_shape(
    rows: _Grid, width: int, height: int | None, *, header: bool | None, forced: bool
) -> Shape | None:
    """None for a list of edges.

    `width` counts the cells of the second row, and `height` all rows if that is known; `rows` may be cut.
    A matrix with a few stray words is still a matrix, which its reader then refuses at the first of them.
    """
    shape_of = partial(_shape_of, width=width, height=height, header=header, forced=forced)
    if shape := shape_of(rows):
        return shape
    if len(rows) > 3 and len(rows[-1]) > 3:
        words = {cell for cell in set().union(*rows) if not _is_value(cell)}
        for shape in starmap(Shape, product((True, False), repeat=2)):
            if (mended := _without_strays(rows, shape, words)) and shape_of(mended) == shape:
                return shape
    if not forced:
        return None
    top, body = rows[0], rows[1:]
    titled = (not all(map(_is_value, top[1:])) or not top[0]) if header is None else header
    return Shape(titled, not all(_is_value(row[0]) for row in body) or (titled and not top[0]))


def could_be_matrix(names: Sequence[str] | None, width: int, values: Callable[[int], list[str]]) -> bool:
    """Whether a table that `find_shape` did not take for a matrix is too like one to guess edges from it.

    Its columns of numbers then hold only zeros and ones, or make a square, or have rows named after them.
    """
    pair = named_pair(names or [])
    if width < 4 or (pair and pair.certain) or len(values(0)) < 3:
        return False
    height = len(values(0)) - (not names)
    seen = range(min(width, SAMPLE if height <= 2 * width else 6))
    titles = [names[at] if names else values(at)[0] for at in seen]
    columns = [values(at)[not names :] for at in seen]
    strays = [len(set(column) - {"", "0", "1"}) for column in columns[:6]]
    if (sum(strays[:4]) <= 1 or not any(strays[1:])) and all(map(any, columns[:4])):
        return True
    numeric = [_are_values([column]) for column in columns]
    size, cut_short = width - (not numeric[0]), height * width > 10_000  # `values` may give only so many
    numbered = len({title.rstrip("0123456789") for title in titles[1:]}) == 1  # as R's V1, V2, ...
    square = height == size or (height + 1 == size and not names) or (height < size and cut_short)
    if square and size > 4 and all(numeric[1:]) and (numbered or not pair):
        return True
    words = {
        title
        for title, is_numeric in zip(titles, numeric, strict=True)
        if is_numeric and not _is_value(title)
    }
    shared = (len(words.intersection(column)) for column in columns if len(set(column)) == height)
    return max(shared, default=0) > max(2, 0.75 * min(height, SAMPLE))


def _without_strays(rows: _Grid, shape: Shape, words: set[str]) -> _Grid | None:
    """The rows with a value for each stray word. None if it has none, or enough for a line of names."""
    top, left = map(int, shape)
    values = [row[left:] for row in rows[top:]]
    strays = [(at, to) for at, row in enumerate(values) for to, cell in enumerate(row) if cell in words]
    if not 0 < 2 * len(strays) < min(len(values), len(values[-1])):
        return None
    mended = [row.copy() for row in rows]
    for at, to in strays:
        mirror = values[to][at] if to < len(values) and at < len(values[to]) else "0"
        mended[top + at][left + to] = "0" if mirror in words else mirror
    return mended


def _shape_of(rows: _Grid, width: int, height: int | None, header: bool | None, forced: bool) -> Shape | None:
    if len(rows) < 2:
        return Shape(False, False) if forced else None
    top, body = rows[0], rows[1:]
    if not forced and (width < 3 or (height or 3) < 3):
        return None
    # `source` and `target` head a list of edges, unless they name rows too, as in a matrix of words.
    if not forced and (pair := named_pair(top)) and pair.certain and body[0][0] not in top[:2]:
        return None
    worded = not all(map(_is_value, top[1:]))
    if header is not False and _has_both_names(top, body, width, worded):
        return Shape(True, True)
    if header is not False and not (width == 3 and named_pair(top)):
        titles = worded or (len(set(top)) == len(top) and height == width + 1 and width > 3)
        if titles and _is_square(body, width, height and height - 1):
            return Shape(True, False)
    if not header and not worded:
        if _is_square(rows, width, height):
            if width == 3 and not forced and not (_is_binary(rows) or _is_symmetric(rows)):
                raise BadInput(
                    "this could be an adjacency matrix or three edges; pass --format matrix or --columns 1,2"
                )
            return Shape(False, False)
        labels, values = [row[0] for row in rows], [row[1:] for row in rows]
        if (
            width > 3
            and _are_names(labels)
            and not any(map(is_number, labels))
            and _is_square(values, width - 1, height)
        ):
            return Shape(False, True)
        if (
            _are_values(rows)
            and width + len(rows) > 7
            and len(rows) > 2
            and (_is_binary(rows) or (width > 7 and _is_sparse(rows)))
        ):
            return Shape(False, False)
    if (
        header is not False
        and worded
        and top.count("0") + top.count("1") < 3  # or it is a row of values, with a stray word
        and width > 3
        and len(body) > 2
        and _are_values(body)
        and _is_binary(body)
    ):
        return Shape(True, False)
    return None


def _has_both_names(top: list[str], body: _Grid, width: int, worded: bool) -> bool:
    labels, values = [row[0] for row in body], [row[1:] for row in body]
    short = len(top) == width - 1  # R leaves out the corner
    titles = top if short else top[1:]
    if not (_are_names(labels) and _are_values(values)) or len(titles) < 2:
        return False
    cornered = short or not is_number(top[0])
    alike = all(map(same_name, labels, titles)) or set(labels) == set(titles)
    if cornered and alike and len(labels) <= len(titles):
        # `,0,1` above 0 and 1 is also how pandas writes two edges without column names.
        return worded or _is_square(values, len(titles), len(titles))
    if not cornered or len(titles) < 3 or not _are_names(titles) or not (worded or short or not top[0]):
        return False
    if not any(map(is_number, labels)) and 2 * len(set(labels) & set(titles)) > len(labels):
        return True
    plain_table = bool(top[0]) and not short and all(map(is_number, labels))
    if plain_table:  # its first column may as well be the sources
        return _is_binary(values) and len(values) > 3 and (width > 4 or len(values) > 4)
    return _is_binary(values) or (
        _is_sparse(values) and not (all(map(is_number, labels)) and named_pair(titles))
    )


def _is_square(rows: _Grid, width: int, height: int | None) -> bool:
    if (height != width if height else len(rows) > width or width <= 16) or not _are_values(rows):
        return False
    hollow = all(_is_nothing(cell) for at, row in enumerate(rows) for cell in row[at : at + 1])
    return hollow or _is_binary(rows) or (width > 3 and _is_symmetric(rows))


def _is_symmetric(rows: _Grid) -> bool:
    return all(
        row[other : other + 1] == rows[other][at : at + 1]
        for at, row in enumerate(rows)
        for other in range(at)
    )


def _is_sparse(rows: _Grid) -> bool:
    """Whether much of it is empty, in the first two columns too, where a list of edges has its IDs."""
    shares = (
        ([cell for row in rows for cell in row], 0.4),
        *(([c for row in rows for c in row[at : at + 1]], 0.25) for at in (0, 1)),
    )
    return all(sum(map(_is_nothing, cells)) >= share * len(cells) for cells, share in shares)


def _is_binary(rows: _Grid) -> bool:
    return all(_is_nothing(cell) or _ONE.fullmatch(cell) for row in rows for cell in set(row))


def _are_names(cells: list[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def _are_values(rows: _Grid) -> bool:
    return all(_is_value(cell) for row in rows for cell in set(row))


def _is_value(cell: str) -> bool:
    return is_number(cell) or _is_nothing(cell) or cell.lower() in MARKS


def _is_nothing(cell: str) -> bool:
    return bool(_ZERO.fullmatch(cell) or NO_EVIDENCE.fullmatch(cell))
