"""Lift the lists of IDs out of a JSON body in one compiled pass, without the GIL.

A general parser makes a Python object for each ID, and stalls every other request while it does. Here each
list at the top level of the body becomes `Ids`, and what remains is a small document in which the list reads
`[its number]`. The scanner accepts only what it is sure of and reports no syntax errors: it gives up, and the
general parser decides.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline, kernel, lean_kernel
from hopsketch_client.ids import Ids

Bytes = NDArray[np.uint8]
Longs = NDArray[np.int64]

_MOST_LISTS = 10
_MOST_REST = 2**17
_UNSURE = -1
_QUOTE, _BACKSLASH, _COMMA, _MINUS, _ZERO, _NINE, _LETTER_U = b'"\\,-09u'
_OPEN, _CLOSE, _OPEN_BRACE, _CLOSE_BRACE = b"[]{}"

_UNESCAPED = np.zeros(256, np.uint8)
_UNESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.full(256, -1, np.int64)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


class IdList(NamedTuple):
    ids: Ids
    paired: bool  # whether it was written [[a, b], ...] rather than [a, b, ...]


def split(body: bytes, most_ids: int) -> tuple[bytes, list[IdList]] | None:
    """The body without its lists, and the lists; None if it is unusual or has over `most_ids` IDs."""
    rest, text, offsets, lists = _lift(np.frombuffer(body, np.uint8), most_ids)
    if not len(rest):
        return None
    text.flags.writeable = False  # as `Ids.of` makes it, so that kernels are compiled once
    found = [
        IdList(Ids(text, offsets[first:end], offsets[first + 1 : end + 1]), paired == 1)
        for first, end, paired in lists.tolist()
    ]
    return rest.tobytes(), found


def measure(body: bytes) -> tuple[int, int]:
    """The deepest nesting and the number of commas outside strings: what parsing `body` would cost."""
    return _measure(np.frombuffer(body, np.uint8))


@inline
def _peek(body: Bytes, at: int) -> int:
    return np.int64(body[at]) if at < len(body) else 0  # type: ignore[return-value]


@inline
def _skip_space(body: Bytes, at: int) -> int:
    while at < len(body) and (body[at] == 32 or body[at] == 10 or body[at] == 13 or body[at] == 9):
        at += 1
    return at


@inline
def _string_end(body: Bytes, at: int) -> int:
    """Just past the string that opens at `at`."""
    at += 1
    while at < len(body) and body[at] != _QUOTE:
        at += 2 if body[at] == _BACKSLASH else 1
    return min(at + 1, len(body))


@lean_kernel
def _code_unit(body: Bytes, at: int) -> int:
    """The value of the \\uXXXX at `at`, or a negative number."""
    if _peek(body, at) != _BACKSLASH or _peek(body, at + 1) != _LETTER_U:
        return _UNSURE
    value = 0
    for digit in range(at + 2, at + 6):
        value = value << 4 | _HEX[_peek(body, digit)]
    return value


@lean_kernel
def _character(body: Bytes, at: int) -> tuple[int, int]:
    """The code point of the escape or UTF-8 sequence at `at`, negative if invalid, and where it ends."""
    lead = _peek(body, at)
    if lead == _BACKSLASH:
        if _UNESCAPED[_peek(body, at + 1)]:
            return np.int64(_UNESCAPED[_peek(body, at + 1)]), at + 2  # type: ignore[return-value]
        point, end = _code_unit(body, at), at + 6
        low = _code_unit(body, end)
        if 0xD800 <= point < 0xDC00 and 0xDC00 <= low < 0xE000:
            point, end = 0x10000 + ((point - 0xD800) << 10) + low - 0xDC00, end + 6
    elif 0xC2 <= lead <= 0xF4:
        more = 1 if lead < 0xE0 else 2 if lead < 0xF0 else 3
        point, end = lead & (0x3F >> more), at + 1 + more
        for following in range(at + 1, end):
            if _peek(body, following) >> 6 != 2:
                return _UNSURE, end
            point = point << 6 | _peek(body, following) & 0x3F
        if more > 1 and point < (0x800 if more == 2 else 0x10000):
            return _UNSURE, end
    else:
        return _UNSURE, at
    return (_UNSURE if 0xD800 <= point < 0xE000 or point > 0x10FFFF else point), end


@inline
def _read_id(body: Bytes, at: int, text: Bytes, size: int) -> tuple[int, int]:
    """Append the ID at `at` to `text`, which never outgrows the body. Returns the new `at` and `size`."""
    if _peek(body, at) != _QUOTE:
        start = at
        first = at = at + 1 if _peek(body, at) == _MINUS else at
        while _ZERO <= _peek(body, at) <= _NINE:
            at += 1
        if at == first or at - first > 64 or (body[first] == _ZERO and at - start > 1):
            return _UNSURE, size
        for digit in range(start, at):
            text[size] = body[digit]
            size += 1
        return at, size
    at += 1
    while _peek(body, at) != _QUOTE:
        byte = _peek(body, at)
        if 32 <= byte < 128 and byte != _BACKSLASH:
            text[size] = byte
            at, size = at + 1, size + 1
            continue
        point, at = _character(body, at)
        if point < 0:
            return _UNSURE, size
        more = 0 if point < 0x80 else 1 if point < 0x800 else 2 if point < 0x10000 else 3
        text[size] = (0xFF80 >> more & 0xFF if more else 0) | point >> 6 * more
        for place in range(1, more + 1):
            text[size + place] = 0x80 | point >> 6 * (more - place) & 0x3F
        size += more + 1
    return at + 1, size


@lean_kernel
def _read_list(body: Bytes, at: int, text: Bytes, offsets: Longs, count: int) -> tuple[int, int, bool]:
    """Append the list that opens at `at`. Returns where it ends, the IDs so far, and whether it is paired."""
    at = _skip_space(body, at + 1)
    if _peek(body, at) == _CLOSE:
        return at + 1, count, False
    paired = _peek(body, at) == _OPEN
    opens_pair = paired
    while count + 1 < len(offsets):
        if opens_pair:
            if _peek(body, at) != _OPEN:
                break
            at = _skip_space(body, at + 1)
        at, offsets[count + 1] = _read_id(body, at, text, offsets[count])
        if at == _UNSURE:
            break
        count += 1
        at = _skip_space(body, at)
        if paired and not opens_pair:
            if _peek(body, at) != _CLOSE:
                break
            at = _skip_space(body, at + 1)
        if _peek(body, at) == _CLOSE and not opens_pair:
            return at + 1, count, paired
        if _peek(body, at) != _COMMA:
            break
        at = _skip_space(body, at + 1)
        opens_pair = paired and not opens_pair
    return _UNSURE, count, paired


@lean_kernel
def _split(body: Bytes, text: Bytes, offsets: Longs, lists: Longs, rest: Bytes) -> tuple[int, int]:
    """Fill `lists` with rows of (first ID, end, paired). Returns the size of `rest` and the rows filled."""
    at = size = found = braces = offsets[0] = 0
    while at < len(body):
        end = _string_end(body, at) if body[at] == _QUOTE else at + 1
        braces += body[at] == _OPEN_BRACE
        if size + end - at + 2 > len(rest) or braces > 1:
            return _UNSURE, 0
        if body[at] == _OPEN:
            if found == len(lists):
                return _UNSURE, 0
            first = lists[found, 0] = lists[found - 1, 1] if found else 0
            end, lists[found, 1], lists[found, 2] = _read_list(body, at, text, offsets, first)
            if end == _UNSURE:
                return _UNSURE, 0
            rest[size], rest[size + 1], rest[size + 2] = _OPEN, _ZERO + found, _CLOSE
            size, found = size + 3, found + 1
        else:
            for place in range(at, end):
                rest[size] = body[place]
                size += 1
        at = end
    return size, found


@kernel
def _lift(body: Bytes, most_ids: int) -> tuple[Bytes, Bytes, Longs, Longs]:
    """`_split`, with its arrays. The first is empty if it gave up."""
    text, lists = np.empty(len(body), np.uint8), np.zeros((_MOST_LISTS, 3), np.int64)
    offsets = np.empty(min(most_ids, len(body) // 2) + 1, np.int64)
    rest = np.empty(min(len(body), _MOST_REST) + 4 * _MOST_LISTS, np.uint8)
    size, count = _split(body, text, offsets, lists, rest)
    return rest[: max(size, 0)], text, offsets, lists[:count]


@lean_kernel
def _measure(body: Bytes) -> tuple[int, int]:
    at = depth = deepest = commas = 0
    while at < len(body):
        byte = body[at]
        depth += (byte == _OPEN) + (byte == _OPEN_BRACE) - (byte == _CLOSE) - (byte == _CLOSE_BRACE)
        deepest = max(deepest, depth)
        commas += byte == _COMMA
        at = _string_end(body, at) if byte == _QUOTE else at + 1
    return deepest, commas
