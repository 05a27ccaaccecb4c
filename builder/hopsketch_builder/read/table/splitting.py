"""Find the fields in a block of text, in one compiled pass.

Blanks around a field are dropped. A field is quoted only if its closing quote ends it; inside, a quote is
doubled or follows a backslash. A Python dictionary after the second field, as NetworkX writes it, is one
field. Lines that may be comments are split too, and marked: only the table knows whether they fit it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import Address, Pointer, address_of, as_u8
from hopsketch_builder.read.plan import SPACES, Plan
from hopsketch_builder.read.source.text import Text, TextFault
from hopsketch_builder.read.table.rows import Counts, Rows
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

MAX_QUOTED_BYTES = 1 << 20
PLAIN, TIGHT, LOOSE = range(3)  # how a line starts: `tag`, `#tag`, `# tag`
_Done = tuple[int, int, int, int]  # rows, fields, bytes and lines

_STOP, _BLANK, _BREAK, _MAYBE_COMMENT, _COMMENT, _OPENS = 1, 2, 4, 8, 16, 32  # classes of a byte
_LF, _CR, _TAB, _SPACE, _QUOTE, _BACKSLASH, _HASH, _SLASH, _APOSTROPHE, _OPEN, _CLOSE = b"\n\r\t \"\\#/'{}"
_UNCLOSED, _ZERO_BYTE = 1, 2
_FAULTS = {
    _UNCLOSED: "a quoted field is never closed",
    _ZERO_BYTE: "it holds a zero byte: the file is damaged, or needs --encoding",
}
_NO_END, _BAD_END, _OUT_OF_TEXT = -1, -2, -3


class Dialect(NamedTuple):
    delimiter: str = SPACES
    # Lines that start with one of these are dropped. None marks `#`, `%` and `//`.
    comments: str | None = None
    keep_blank: bool = False


def planned_rows(text: Text, plan: Plan) -> Iterator[Rows]:
    """The rows of each block, from where the plan says that they start."""
    layout = plan.layout
    return split_blocks(text.blocks(layout.begin), Dialect(plan.delimiter, plan.comments), layout.line)


def split_blocks(blocks: Iterator[bytes], dialect: Dialect, line: int = 1) -> Iterator[Rows]:
    """The rows of each block, the first of which starts on `line`."""
    rest = b""
    while True:
        try:
            block = next(blocks, b"")
        except TextFault as fault:
            raise fault.at(line + rest.count(b"\n")) from None
        if not (text := rest + block):
            return
        rows, used, line, cause = split(text, dialect, line, last=not block)
        if len(rows):
            yield rows
        if cause:
            raise BadInput(f"line {line}: {cause}")
        rest = text[used:]


def split(text: bytes, dialect: Dialect, line: int, *, last: bool) -> tuple[Rows, int, int, str | None]:
    """The whole rows of `text`, which ends with a line break; the bytes used; the next line; any fault.

    Unless the text is the `last`, a row with an open quote is left over.
    """
    data = np.zeros(len(text) + 8, np.uint8)  # the kernel looks a few bytes ahead, and unescapes in place
    data[:-8] = np.frombuffer(text, np.uint8)
    classes = np.zeros(256, np.uint8)
    classes[[_QUOTE, _OPEN, 0xEF]] = _OPENS
    classes[[_SPACE, _TAB]] = _BLANK | (_STOP if dialect.delimiter == SPACES else 0)
    classes[list(b"#%/" if dialect.comments is None else dialect.comments.encode())] = (
        _MAYBE_COMMENT if dialect.comments is None else _COMMENT
    )
    if dialect.delimiter != SPACES:
        classes[ord(dialect.delimiter)] = _STOP
    classes[[_LF, _CR, 0]] = _STOP | _BREAK, _STOP | _BREAK, _STOP
    delimiter = ord(dialect.delimiter)
    # Arrays no larger than needed are recycled by the allocator; fresh pages would cost more than the split.
    most_rows = np.count_nonzero(data <= _CR)
    most_fields = most_rows + np.count_nonzero(data == delimiter)
    starts, ends = np.empty((2, most_fields), np.int64)
    table = np.empty((6, most_rows), np.int32)  # first field, width, filled width, first byte, mark, line
    arguments = address_of(data), len(text), address_of(classes), starts, ends, table, dialect.keep_blank
    count, fields, used, lines = _split_plain(*arguments)
    folded, fault = -1, 0
    if used < len(text):
        count, fields, used, lines, folded, fault = _split(
            *arguments, delimiter, last, (count, fields, used, lines)
        )
    firsts, widths, filled, begins, marks, offsets = table[:, :count]
    spans, numbers = Ids(data, starts[:fields], ends[:fields]), np.add(offsets, line, dtype=np.int64)
    rows = Rows(spans, firsts, widths, filled, begins, marks, numbers, line + folded if folded >= 0 else 0)
    return rows, used, line + lines, _FAULTS.get(fault)


@lean_kernel
def _split_plain(
    address: Address,
    size: int,
    classes_address: Address,
    starts: NDArray[np.int64],
    ends: NDArray[np.int64],
    table: Counts,
    keep_blank: bool,
) -> _Done:
    """Split rows up to the first that needs care. Most files never run, or compile, the other kernel."""
    text, classes = as_u8(address), as_u8(classes_address)
    row = field = at = line = 0
    while at < size:
        begin, first = at, field
        while not classes[text[at]]:
            starts[field] = at
            while not classes[text[at]] & (_STOP | _BLANK):
                at += 1
            ends[field] = at
            field += 1
            if classes[text[at]] & (_STOP | _BREAK) != _STOP or text[at] == 0 or classes[text[at + 1]]:
                break
            at += 1
        if not classes[text[at]] & _BREAK:
            return row, first, begin, line
        if field > first or keep_blank:
            table[0, row], table[1, row], table[2, row] = first, field - first, field - first
            table[3, row], table[4, row], table[5, row] = begin, PLAIN, line
            row += 1
        at += 2 if text[at] == _CR and text[at + 1] == _LF else 1
        line += 1
    return row, field, at, line


@lean_kernel
def _split(
    address: Address,
    size: int,
    classes_address: Address,
    starts: NDArray[np.int64],
    ends: NDArray[np.int64],
    table: Counts,
    keep_blank: bool,
    delimiter: int,
    last: bool,
    done: _Done,
) -> tuple[int, int, int, int, int, int]:
    """Go on from `done`. Returns how far it got, the first folded line or -1, and any fault."""
    text, classes = as_u8(address), as_u8(classes_address)
    spaces = delimiter == _SPACE
    row, field, at, line = done
    folded = -1
    while at < size:
        begin, first, filled, breaks = at, field, 0, 0
        if text[at] == 0xEF and text[at + 1] == 0xBB and text[at + 2] == 0xBF:  # files joined with `cat`
            at += 3
        at = _past_blanks(text, classes, at)
        dropped = (classes[text[at]] & _COMMENT) != 0
        mark = _mark(text, classes, at) if classes[text[at]] & _MAYBE_COMMENT else PLAIN
        while not dropped:
            start = at = _past_blanks(text, classes, at)
            byte, end = text[at], _NO_END
            if spaces and (classes[byte] & _BREAK or (field - first > 1 and _ends_line(text, classes, at))):
                break
            if byte == _QUOTE:
                folds, escape = not spaces and mark != LOOSE, _QUOTE
                end = _closing_quote(text, classes, at + 1, size, _QUOTE, folds)
                if end == _OUT_OF_TEXT and not last:
                    return row, first, begin, line, folded, 0
                if end < 0:
                    other = _closing_quote(text, classes, at + 1, size, _BACKSLASH, False)
                    end, escape = other if other >= 0 else end, _BACKSLASH
                if end >= 0:
                    start, at = at + 1, end + 1 if spaces else _past_blanks(text, classes, end + 1)
                    end, more = _unescape(text, start, end, escape)
                    breaks += more
                elif end != _BAD_END and folds and mark == PLAIN and delimiter != _TAB:
                    return row, first, begin, line + breaks, folded, _UNCLOSED
            if end < 0:
                stop = (
                    _BREAK if byte == _OPEN and field - first > 1 and _opens_dictionary(text, at) else _STOP
                )
                while not classes[text[at]] & stop:
                    at += 1
                end = at
                while end > start and classes[text[end - 1]] & _BLANK:
                    end -= 1
            if text[at] == 0:
                return row, first, begin, line + breaks, folded, _ZERO_BYTE
            starts[field], ends[field] = start, end
            field += 1
            if end > start:
                filled = field - first
            if classes[text[at]] & _BREAK:
                break
            at += 1
        while not classes[text[at]] & _BREAK:
            at += 1
        at += 2 if text[at] == _CR and text[at + 1] == _LF else 1
        if filled or (keep_blank and not dropped):
            table[0, row], table[1, row], table[2, row] = first, field - first, filled
            table[3, row], table[4, row], table[5, row] = begin, mark, line
            row += 1
        else:
            field = first
        if breaks and folded < 0:
            folded = line
        line += 1 + breaks
    return row, field, at, line, folded, 0


@inline
def _past_blanks(text: Pointer, classes: Pointer, at: int) -> int:
    while classes[text[at]] & _BLANK:
        at += 1
    return at


@inline
def _mark(text: Pointer, classes: Pointer, at: int) -> int:
    after = at + 1
    while text[after] == text[at]:
        after += 1
    if text[at] == _SLASH and after == at + 1:
        return PLAIN
    return LOOSE if text[after] == _TAB or classes[text[after]] & (_BLANK | _BREAK) else TIGHT


@inline
def _ends_line(text: Pointer, classes: Pointer, at: int) -> bool:
    """Whether a comment starts here: `#` on its own."""
    commenting = text[at] == _HASH and (classes[_HASH] & (_MAYBE_COMMENT | _COMMENT)) != 0
    return bool(commenting and (classes[text[at + 1]] & _STOP) != 0)


@inline
def _opens_dictionary(text: Pointer, at: int) -> bool:
    return bool((text[at + 1] == _APOSTROPHE) | (text[at + 1] == _CLOSE))


@inline
def _closing_quote(text: Pointer, classes: Pointer, at: int, size: int, escape: int, folds: bool) -> int:
    limit, one_line = min(size, at + MAX_QUOTED_BYTES), True
    while at < limit:
        if text[at] == escape and (text[at + 1] == _QUOTE or text[at + 1] == escape):
            at += 1
        elif text[at] == _QUOTE:
            ends = (classes[text[at + 1]] | classes[text[_past_blanks(text, classes, at + 1)]]) & _STOP
            return at if ends else _BAD_END if one_line else _NO_END
        elif classes[text[at]] & _BREAK:
            if not folds:
                return _NO_END
            one_line = False
        at += 1
    return _OUT_OF_TEXT if limit == size else _NO_END


@inline
def _unescape(text: Pointer, at: int, end: int, escape: int) -> tuple[int, int]:
    """Drop the escapes in place. Returns the new end, and how many line breaks the field holds."""
    kept, breaks = at, 0
    while at < end:
        if text[at] == escape and (text[at + 1] == _QUOTE or text[at + 1] == escape):
            at += 1
        breaks += text[at] == _LF or (text[at] == _CR and text[at + 1] != _LF)
        text[kept] = text[at]
        kept, at = kept + 1, at + 1
    return kept, breaks
