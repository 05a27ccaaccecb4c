"""Rows of fields, a block of text at a time. A field is a span of its block, so that nothing is copied."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

Counts = NDArray[np.int32]
# What terminals and chats put around a table: rules, a count of rows, a code fence.
DECORATION = re.compile(
    r"(?=.*(--|==))[-+=|:\s]+|\(\d+ rows?( affected)?\)|\d+ rows? (in set|selected).*|```\w*"
)


@dataclass
class Rows:
    """Row `r` has the fields `firsts[r]:firsts[r] + widths[r]` of `fields`."""

    fields: Ids
    firsts: Counts
    widths: Counts
    filled: Counts  # the width without empty fields at the end
    begins: Counts  # where the row starts in `fields.data`
    marks: Counts
    lines: NDArray[np.int64]
    folded_line: int  # the first line with a quoted line break, or 0

    def __len__(self) -> int:
        return len(self.firsts)

    def take(self, which: NDArray[Any] | slice) -> "Rows":
        columns = ("firsts", "widths", "filled", "begins", "marks", "lines")
        return replace(self, **{name: getattr(self, name)[which] for name in columns})

    def cells(self, row: int, most: int = 4096) -> list[str]:
        first = int(self.firsts[row])
        cells, data = slice(first, first + min(int(self.widths[row]), most)), self.fields.data.data
        spans = zip(self.fields.starts[cells].tolist(), self.fields.ends[cells].tolist(), strict=True)
        return [str(data[start:end], "utf-8") for start, end in spans]

    def columns(self, *columns: int) -> Ids:
        """The fields of `columns`, row by row. Where a row is too short, they are empty."""
        whole = len(self.fields) == len(self) * len(columns) and columns == tuple(range(len(columns)))
        if whole and (self.widths == len(columns)).all():
            return self.fields
        at = np.stack([self.firsts + column for column in columns], axis=1).ravel()
        found = Ids(
            self.fields.data, *(a.take(at, mode="clip") for a in (self.fields.starts, self.fields.ends))
        )
        if len(self) and self.widths.min() <= max(columns):
            absent = (self.widths[:, None] <= np.array(columns)).ravel()
            found.ends[absent] = found.starts[absent]
        return found

    def tails(self, first: int) -> tuple[Ids, NDArray[np.int64], NDArray[np.int64]]:
        """Every field from column `first` on, with its row and its column."""
        counts = np.maximum(self.filled - first, 0)
        row = np.repeat(np.arange(len(self)), counts)
        column = np.arange(len(row)) - (np.cumsum(counts) - counts)[row] + first
        return self.fields.take(self.firsts[row] + column), row, column

    def fault(self, row: int | np.integer[Any], cause: str) -> BadInput:
        return BadInput(f"line {self.lines[row]}: {cause}")
