"""Matrices with every cell written out. A cell that is zero, empty or NA is no edge."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch_builder.read import missing
from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.lengths import Lengths
from hopsketch_builder.read.matrix import entries
from hopsketch_builder.read.matrix.entries import Entries
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import at_lines, equal_to, to_arrow
from hopsketch_builder.read.table.rows import DECORATION, Rows
from hopsketch_builder.read.table.splitting import LOOSE, planned_rows
from hopsketch_client.errors import BadInput

MARKS = ("x", "true", "yes", "false", "no")  # the first three stand for 1, and the others for 0
_BLANKS = [word.encode() for word in (*missing.WORDS, *missing.MARKS)]


def is_decoration(cells: list[str]) -> bool:
    return bool(DECORATION.fullmatch(" ".join(cells[:64])))


def read(text: Text, plan: Plan, graph: Collector) -> None:
    if (layout := plan.layout).is_empty:
        return
    header, row_names, skip = layout.header, layout.row_names, int(layout.row_names)
    lengths = Lengths(plan, text.listener)
    titles: list[str] | None = None
    labels: list[str] = []
    parts: list[tuple[NDArray[Any], ...]] = []
    height, widths, sides = 0, dict[int, int](), set[int]()  # the first line of each width; triangles in use
    for rows in planned_rows(text, plan):
        kept = rows.marks != LOOSE
        for at in np.flatnonzero(rows.filled == 1):
            kept[at] &= not is_decoration(rows.cells(int(at)))
        rows = rows.take(kept)
        if header and titles is None and len(rows):
            header_width = int(rows.widths[0])
            titles, rows = rows.cells(0, int(rows.filled[0])), rows.take(slice(1, None))
        labels += rows.columns(0) if row_names else ()
        for width, at in zip(*np.unique(rows.widths - skip, return_index=True), strict=True):
            widths.setdefault(int(width), int(rows.lines[at]))
        row, column, values = _cells(rows, skip, lengths)
        sides.update(np.unique(np.sign(column - row - height)).tolist())
        parts.append((row[values != 0] + height, column[values != 0], values[values != 0]))
        height += len(rows)
    row, column, values = map(np.concatenate, zip(*parts, strict=True))
    width = max(widths, default=0)
    if titles is not None:
        cornered = row_names and (header_width > width or not titles[0])
        titles = titles[1:] if cornered else titles
        width = len(titles)
    elif width == height + 1 and column.max(initial=0) < height:
        width = height  # a delimiter at the end
    halved = height == width and not {-1, 1} <= sides
    if column.max(initial=-1) >= width or (min(widths, default=width) < width and not halved):
        line = min((line for size, line in widths.items() if size != width), default=layout.line)
        raise BadInput(f"line {line}: a row of this matrix should have {width:,} values")
    found = Entries((height, width), row, column, values, labels or None, titles, 1, halved, is_dense=True)
    entries.read(found, plan, text.listener, graph)


def _cells(
    rows: Rows, skip: int, lengths: Lengths
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """The row, the column and the value of each cell that is not blank."""
    cells, row, column = rows.tails(skip)
    said = np.flatnonzero((cells.ends > cells.starts) & ~equal_to(cells, *_BLANKS))
    cells, row, column = cells.take(said), row[said], column[said] - skip
    marks = [[spell(mark).encode() for spell in (str.lower, str.title, str.upper)] for mark in MARKS]
    ones = equal_to(cells, b"1", *(spelling for mark in marks[:3] for spelling in mark))
    rest = ~(ones | equal_to(cells, b"0", *(spelling for mark in marks[3:] for spelling in mark)))
    values = ones.astype(np.float64)
    try:
        values[rest] = lengths.of(to_arrow(cells.take(rest)), at_lines(rows.lines[row[rest]]))
    except BadInput as error:
        raise BadInput(f"{error} (read as an adjacency matrix; --columns reads a list of edges)") from None
    values[np.isinf(values)] = 0
    return row, column, values


def of_array(cells: NDArray[Any]) -> Entries:
    if cells.ndim != 2 or cells.dtype.kind not in "biuf":
        raise BadInput(
            f"an adjacency matrix has rows and columns of numbers, "
            f"not {cells.dtype} in the shape {cells.shape}"
        )
    (height, width), said = cells.shape, ~np.isnan(cells)
    halved = height == width and not (np.triu(said, 1).any() and np.tril(said, -1).any())
    row, column = np.nonzero(np.isfinite(cells) & (cells != 0))
    return Entries((height, width), row, column, cells[row, column], halved=halved, is_dense=True)
