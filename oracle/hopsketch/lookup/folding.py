"""Fold an ID to what a person would type for it: no case, no accents, no separators and no %-escapes.

`Z%C3%BCrich_Airport` and `zurich airport` both fold to `zurichairport`.
"""

import functools
import unicodedata

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import shift_right, times
from hopsketch.native.jit import inline, lean_kernel, noinline
from hopsketch.native.memory import Address, address_of, as_i64, as_u8, load8, load16, start_of, store64

Bytes = NDArray[np.uint8]

GROWTH = 4  # folded text takes at most this many bytes per byte, and 8 more to write it
_SPACE, _PERCENT = b" %"
_SEPARATOR = 1 << 56 | _SPACE
_POINTS = 0x10000
_FOLDED_RANGES = (range(0x3100), range(0xFB00, _POINTS))  # the rest are ideographs and syllables
# Letters with a stroke, and ligatures, which Unicode does not take apart.
_PLAIN = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe", "þ": "th"}
)
_HEX = np.full(256, -256, np.int64)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


@functools.cache
def fold_table() -> NDArray[np.int64]:
    """For each code point, up to 7 folded bytes and then their number; or -1 if it stays as it is."""
    table = np.full(_POINTS, -1, np.int64)
    for point in (point for span in _FOLDED_RANGES for point in span):
        character = chr(point)
        parts = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", character).casefold())
        kept = (part for part in parts if not unicodedata.combining(part) and not _separates(part))
        folded = "".join(kept).translate(_PLAIN).encode()
        if _separates(character):
            table[point] = _SEPARATOR
        elif len(folded) <= 7:
            table[point] = len(folded) << 56 | int.from_bytes(folded, "little")
    return table


def _separates(character: str) -> bool:
    category = unicodedata.category(character)
    return category[0] in "PZ" or category in ("Cc", "Cf") or character in "+|~=<>^`"


def words_of(text: str) -> list[bytes]:
    data, table = text.encode(errors="replace"), fold_table()
    out = np.empty(GROWTH * len(data) + 8, np.uint8)
    return out[: _fold_with_spaces(address_of(table), data, out)].tobytes().split()


@lean_kernel
def _fold_with_spaces(table: Address, text: bytes, out: Bytes) -> int:
    return fold(table, start_of(text), len(text), start_of(out), True)


@inline
def _next_byte(at: Address, end: Address) -> tuple[int, Address]:
    byte = load8(at)
    if byte == _PERCENT and at + 2 < end:
        escaped = 16 * _HEX[load8(at + 1)] + _HEX[load8(at + 2)]
        if escaped >= 0:
            return escaped, at + 3
    return byte, at + 1


@noinline
def fold(table: Address, text: Address, size: int, out: Address, keep_spaces: bool) -> int:
    """Write the folded text to `out`, and give its size."""
    at, end, written = text, text + size, 0
    while at < end:
        point, at = _next_byte(at, end)
        as_it_is = point | 1 << 56
        if point >= 0x80:
            more = 1 if 0xC0 <= point < 0xE0 else 2 if 0xE0 <= point < 0xF0 else 0
            point = point & 0x3F >> more if more else _POINTS
            for later in range(1, more + 1):
                if at < end:
                    byte, at = _next_byte(at, end)
                    point, as_it_is = point << 6 | byte & 0x3F, as_it_is + (byte << 8 * later | 1 << 56)
        cell = as_i64(table)[point] if point < _POINTS else -1
        cell = as_it_is if cell < 0 else cell
        store64(out + written, cell)
        written += cell >> 56 if keep_spaces or cell != _SEPARATOR else 0
    return written


@inline
def signature(folded: Address, size: int) -> int:
    """One of 64 bits for each pair of neighbouring bytes. A text has every bit of any word in it."""
    bits = 0
    for at in range(size - 1):
        bits |= 1 << shift_right(times(load16(folded + at), -0x61C8864680B583EB), 58)
    return bits


@inline
def head(folded: Address, size: int) -> int:
    """The first two bytes."""
    return (as_u8(folded)[0] if size else 0) | (load8(folded + 1) << 8 if size > 1 else 0)
