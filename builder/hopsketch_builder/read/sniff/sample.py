"""The first rows of a table as Python text, and the choice of the delimiter that splits them best."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from hopsketch_builder.read.hints import DELIMITERS, Hints
from hopsketch_builder.read.names import find, named_pair
from hopsketch_builder.read.plan import SPACES
from hopsketch_builder.read.sniff.node_columns import is_node_header
from hopsketch_builder.read.sniff.tag_columns import is_tag_header
from hopsketch_builder.read.source.text import Text, count_lines
from hopsketch_builder.read.spans import is_number
from hopsketch_builder.read.table.rows import DECORATION
from hopsketch_builder.read.table.splitting import LOOSE, PLAIN, Dialect, split

_BYTES = 1 << 16
_ROWS = 200
MOST_TITLE_ROWS = 12
_PREAMBLE = re.compile(rb"(?:[ \t]*+(?:(?:#++|%++|//++)(?:[ \t][^\r\n]*+)?)?(?:\r\n?|\n))*+")
_SEP_LINE = re.compile(rb'"?sep=([\t,;|])"?[,;]*(\r\n?|\n)')  # Excel's way to name the delimiter


class Row(NamedTuple):
    cells: list[str]
    line: int
    mark: int
    begin: int  # in the head of the text

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def is_dictionary(cell: str) -> bool:
    return cell.startswith(("{'", "{}"))


@dataclass
class Sample:
    delimiter: str
    preamble: list[str]  # the comment lines above `rows`
    rows: list[Row]  # with what may be comments
    end: Row  # no cells; stands where the text goes on

    @cached_property
    def body(self) -> list[Row]:
        """The rows that are surely no comments or decoration, if there are any."""
        rows = [row for row in self.rows if not DECORATION.fullmatch(" ".join(row.cells[:64]))] or self.rows
        return [row for row in rows if row.mark == PLAIN] or [row for row in rows if row.mark != LOOSE]

    @cached_property
    def width(self) -> int:
        """The most common width of a row, leaving aside single fields."""
        widths = Counter(len(row.cells) for row in self.body if row.filled > 1)
        return widths.most_common(1)[0][0] if widths else 1

    @property
    def coverage(self) -> float:
        return sum(len(row.cells) > 1 for row in self.body) / max(len(self.body), 1)

    @property
    def regularity(self) -> float:
        return sum(len(row.cells) == self.width > 1 for row in self.body) / max(len(self.body), 1)


def take_sample(text: Text, hints: Hints, usual: str | None = None) -> Sample:
    """Split the start of `text` by the best delimiter. `usual` is that of an earlier part."""
    start, end = _window(text, hints)
    preamble = [line for line in text.head[:start].decode(errors="replace").splitlines() if line.strip()]
    delimiter = hints.delimiter
    if stated := _SEP_LINE.match(text.head, start):
        start, delimiter = stated.end(), delimiter or stated[1].decode()
    window = text.head[start:end].removesuffix(b"\x1a") + b"\n"
    line = 1 + count_lines(text.head[:start])

    def sample(delimiter: str) -> Sample:
        rows, used, _, _ = split(window, Dialect(delimiter, hints.comments), line, last=end == len(text.head))
        places = zip(rows.lines[: _ROWS + 1].tolist(), rows.marks, rows.begins, strict=False)
        found = [
            Row(rows.cells(r), at, int(mark), start + int(begin))
            for r, (at, mark, begin) in enumerate(places)
        ]
        rest = min(used, len(window) - 1)
        after = line + count_lines(window[:rest])
        last = found.pop() if len(found) > _ROWS else Row([], after, PLAIN, start + rest)
        return Sample(delimiter, preamble, found, last._replace(cells=[]))

    if delimiter:
        return sample(delimiter)
    marks = dict.fromkeys([*DELIMITERS.values(), usual])
    anyway = (SPACES, "\t") if hints.kind == "node_table" else (SPACES,)  # it may have one column
    present = [mark for mark in marks if mark and (mark.encode() in window or mark in anyway)]
    return _best([sample(mark) for mark in present], text.suffix, usual, hints)


def _window(text: Text, hints: Hints) -> tuple[int, int]:
    """Where the leading comments end, and a line break some way on or else the end of the head."""
    while True:
        comments = _PREAMBLE.match(text.head) if hints.comments is None else None
        if hints.comments:
            marks = re.escape(hints.comments.encode())
            comments = re.match(rb"(?:[ \t]*+(?:[%s][^\r\n]*+)?(?:\r\n?|\n))*+" % marks, text.head)
        start = comments.end() if comments else 0
        breaks = [at for mark in b"\n\r" if (at := text.head.find(mark, start + _BYTES)) >= 0]
        if breaks:
            return start, min(breaks)
        if not text.extend_head():
            return start, len(text.head)


def _best(samples: list[Sample], suffix: str, usual: str | None, hints: Hints) -> Sample:
    rivals = [sample for sample in samples if sample.coverage >= 0.5 and sample.width > 1]
    marks = "".join(sample.delimiter for sample in rivals)

    def merit(sample: Sample) -> tuple[bool, int, bool, bool, bool, float, float]:
        spaces = sample.delimiter == SPACES
        named = sample.delimiter in {".csv": ",;\t|", ".tsv": "\t", ".tab": "\t"}.get(suffix, "")
        return (
            _has_header(sample, marks, hints),
            hints.count_nodes([end for ends in _ends(sample) if len(ends) > 1 for end in ends]),
            sample.delimiter == usual and sample in rivals,
            not (
                spaces and _splits_names(sample) and any(o.coverage >= 0.8 for o in rivals if o is not sample)
            ),
            named and sample in rivals,
            sample.regularity,
            -_leftovers(sample, marks),
        )

    merits = [merit(sample) for sample in samples]
    top = max(merits)
    best = samples[merits.index(top)]
    if not any(top[:3]):
        for other, score in zip(samples, merits, strict=True):
            close = _leftovers(best, marks, True) or (other.delimiter != SPACES and other.regularity > 0.9)
            if other in rivals and score[3] and close and _ends(other) != _ends(best):
                name = next(name for name, mark in DELIMITERS.items() if mark == best.delimiter)
                hints.doubt(f"assumed that the delimiter is the {name} (--delimiter overrides)")
                break
    return best


def _has_header(sample: Sample, marks: str, hints: Hints) -> bool:
    """Whether some early row splits into the names that were asked for, or the usual ones."""
    for row in sample.body[:MOST_TITLE_ROWS]:
        if hints.kind in ("tags", "node_table") and _names_nodes(row, sample, marks, hints):
            return True
        if len(row.cells) > 1 and hints.names and all(find(n, row.cells) is not None for n in hints.names):
            return True
        if (pair := named_pair(row.cells)) and pair.certain:
            ends = row.cells[pair.source] + row.cells[pair.target]
            fits = len(row.cells) == sample.width or sample.delimiter != SPACES
            if fits and sample.coverage >= 0.3 and not set(ends) & set(marks.replace(SPACES, "")):
                return sample.delimiter != SPACES or sample.regularity >= 0.8
    return False


def _names_nodes(row: Row, sample: Sample, marks: str, hints: Hints) -> bool:
    """Whether it heads tags or nodes, whose words may well have blanks between them."""
    if len(row.cells) != sample.width or set("".join(row.cells)) & set(marks.replace(SPACES, "")):
        return False
    if sample.delimiter == SPACES and sample.regularity < 1:
        return False
    if hints.kind == "tags":
        return len(row.cells) > 1 and is_tag_header(row.cells)
    return is_node_header(row.cells, hints)


def _splits_names(sample: Sample) -> bool:
    """Whether the fields after the second are words, which suggests IDs with spaces in them."""
    return any(
        not is_number(cell) and not is_dictionary(cell) for row in sample.body for cell in row.cells[2:8]
    )


def _leftovers(sample: Sample, marks: str, strict: bool = False) -> float:
    """The share of rows whose IDs hold another delimiter. Unless `strict`, prose does not count."""
    others = marks.replace(sample.delimiter, "")
    if not strict and sample.delimiter == "\t":
        return 0
    count = 0
    for ends in _ends(sample):
        joined = "".join(ends)
        joined = joined if strict else joined.replace(", ", "")
        count += any(mark in joined for mark in others)
    return count / max(len(sample.body), 1)


def _ends(sample: Sample) -> list[list[str]]:
    return [row.cells[:2] for row in sample.body]
