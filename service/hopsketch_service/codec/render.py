"""Write batches and matrices as JSON straight from their arrays, in compiled code without the GIL.

The output is what a JSON encoder makes of `Answer.to_dict()`. Kernels write through raw addresses into a
buffer sized for the worst case; its untouched pages cost nothing.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from hopsketch.native.jit import inline, kernel, lean_kernel
from hopsketch.native.memory import Address, address_of, as_u8, start_of, store64
from hopsketch_client.answers import Answers, Matrix
from hopsketch_client.ids import Ids

Floats = NDArray[np.float64]
Longs = NDArray[np.int64]
RowPaths = tuple[bytes, Longs]  # the JSON of each pair's path end to end, and the size of each

NUMBER_BYTES = 26  # "0.", up to 22 decimals and a comma; or 16 digits, a point and a comma
ANSWER_BYTES = 168 + 3 * NUMBER_BYTES
_ESCAPE_BYTES = 6
_SPARE_BYTES = 128  # for the envelope, and for `_put` to overshoot
_BACKSLASH, _COMMA, _POINT, _ZERO, _OPEN, _CLOSE, _CLOSE_BRACE = b"\\,.0[]}"
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
# The short escapes, so that an ID is never longer in a reply than it was in the request.
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\\b\f\n\r\t')] = list(b'"\\bfnrt')
_NO_MASK, NO_PATHS = np.empty(0, np.bool_), (b"", np.empty(0, np.int64))
_quoted = json.JSONEncoder(ensure_ascii=False).encode


def _literal(text: str) -> tuple[int, ...]:
    """Up to 24 bytes as a constant of four words: the length, then the text."""
    return len(text), *np.frombuffer(text.encode().ljust(24), "<i8").tolist()


_SOURCE, _TARGET, _DISTANCE = map(_literal, ('{"source":"', '","target":"', '","distance":'))
_LOWER, _UPPER, _EXACT = map(_literal, (',"lower":', ',"upper":', ',"exact":'))
_REACHABLE, _WITHIN, _UNKNOWN = map(_literal, (',"reachable":', ',"within":', ',"error":"unknown_node"'))
_RESULTS, _UNAVAILABLE, _PATH = map(_literal, ('{"results":[', ',"error":"unavailable"', ',"path":'))
_TRUE, _FALSE, _NULL, _CONTROL = map(_literal, ("true", "false", "null", "\\u00"))


class _Buffer:
    def __init__(self, size: int) -> None:
        self._array = np.empty(size + _SPARE_BYTES, np.uint8)
        self._start = self.at = address_of(self._array)

    def add(self, text: bytes) -> None:
        size = self.at - self._start
        self._array.data[size : size + len(text)] = text
        self.at += len(text)

    def view(self) -> memoryview:
        return self._array.data[: self.at - self._start]


def members(fields: dict[str, Any]) -> bytes:
    """As JSON that goes after an object's other members."""
    return b"," + orjson.dumps(fields)[1:-1] if fields else b""


def rows_json(answers: Answers, decimals: int, paths: RowPaths = NO_PATHS, more: bytes = b"") -> memoryview:
    sources, targets = Ids.of(answers.sources), Ids.of(answers.targets)
    return _answers(
        (sources.data, sources.starts, sources.ends),
        (targets.data, targets.starts, targets.ends),
        (answers.lower, answers.upper),
        _NO_MASK if answers.unavailable is None else answers.unavailable,
        paths,
        np.nan if answers.max_distance is None else float(answers.max_distance + answers.tolerance),
        (decimals, float(10**decimals)),
        b"]%b%b}" % (_tolerance(answers), more),
    ).data


def columns_json(answers: Answers, decimals: int, more: Sequence[bytes] = ()) -> memoryview:
    """`more` has the JSON of further members, in parts."""
    rest = b',"unknown":%b' % _positions(answers.unknown)
    if answers.unavailable is not None:
        rest += b',"unavailable":%b' % _positions(answers.unavailable)
    out = _Buffer(2 * len(answers) * NUMBER_BYTES + len(rest) + sum(map(len, more)))
    for opening, cells in ((b'{"lower":', answers.lower), (b',"upper":', answers.upper)):
        out.add(opening)
        out.at = _rows(out.at, np.ascontiguousarray(cells).reshape(1, -1), (decimals, float(10**decimals)))
    for part in (rest, *more):
        out.add(part)
    out.add(b"%b}" % _tolerance(answers))
    return out.view()


def _positions(mask: NDArray[np.bool_]) -> bytes:
    return orjson.dumps(np.flatnonzero(mask), option=orjson.OPT_SERIALIZE_NUMPY)


def _tolerance(answers: Answers) -> bytes:
    return b',"tolerance":%b' % orjson.dumps(answers.tolerance) if answers.tolerance else b""


def matrix_json(matrix: Matrix, decimals: int, more: bytes = b"") -> memoryview:
    unknown_bytes = sum(len(node) * _ESCAPE_BYTES + 3 for node in matrix.unknown)
    out = _Buffer(2 * (matrix.upper.size * NUMBER_BYTES + 3 * len(matrix.upper)) + unknown_bytes + len(more))
    for opening, cells in ((b'{"lower":[', matrix.lower), (b'],"upper":[', matrix.upper)):
        out.add(opening)
        out.at = _rows(out.at, np.ascontiguousarray(cells), (decimals, float(10**decimals)))
    out.add(b'],"unknown":[')
    for at, node in enumerate(matrix.unknown):  # one by one, as they may be as large as the request
        out.add(b"," * (at > 0) + _quoted(node).encode())
    out.add(b"]%b}" % more)
    return out.view()


@inline
def _put(at: Address, literal: tuple[int, ...]) -> Address:
    store64(at, literal[1])
    store64(at + 8, literal[2])
    store64(at + 16, literal[3])
    return at + literal[0]


@inline
def _put_byte(at: Address, byte: int) -> Address:
    as_u8(at)[0] = byte
    return at + 1


@inline
def _put_verdict(at: Address, yes: bool, no: bool) -> Address:
    return _put(at, _TRUE if yes else _FALSE if no else _NULL)


@lean_kernel
def _put_text(at: Address, start: Address, end: Address) -> Address:
    for place in range(end - start):
        byte = as_u8(start)[place]
        if _ESCAPES[byte]:
            at = _put_byte(_put_byte(at, _BACKSLASH), _ESCAPES[byte])
        elif byte < 32:
            at = _put_byte(_put_byte(_put(at, _CONTROL), _HEX_DIGITS[byte >> 4]), _HEX_DIGITS[byte & 15])
        else:
            at = _put_byte(at, byte)
    return at


@lean_kernel
def _put_decimal(at: Address, value: float, unit: tuple[int, float]) -> Address:
    """A length of under 2**52 units of 10**-decimals, with the digits that read back as the same float."""
    decimals, scale = unit
    units = int(np.rint(value * scale))
    units += (units / scale < value) - (units / scale > value)  # the product may round to a neighbour
    while decimals and units % 10 == 0:
        units, decimals = units // 10, decimals - 1
    digits, left = 1, units // 10
    while left:
        digits, left = digits + 1, left // 10
    size = max(digits, decimals + 1) + (decimals > 0)
    for place in range(size):
        if decimals and place == decimals:
            _put_byte(at + size - 1 - place, _POINT)
        else:
            _put_byte(at + size - 1 - place, _ZERO + units % 10)
            units //= 10
    return at + size


@inline
def _put_length(at: Address, value: float, unit: tuple[int, float]) -> Address:
    if unit[0] == 0 and value < 10:
        return _put_byte(at, _ZERO + int(value))
    return _put_decimal(at, value, unit) if value < np.inf else _put(at, _NULL)


@kernel
def _answers(
    sources: tuple[NDArray[np.uint8], Longs, Longs],
    targets: tuple[NDArray[np.uint8], Longs, Longs],
    bounds: tuple[Floats, Floats],
    unavailable: NDArray[np.bool_],  # empty if none is
    paths: RowPaths,  # empty if they were not asked for
    max_distance: float,
    unit: tuple[int, float],
    ending: bytes,
) -> NDArray[np.uint8]:
    size = len(bounds[0]) * ANSWER_BYTES + len(paths[0]) + len(ending) + _SPARE_BYTES
    for pair in range(len(bounds[0])):
        size += _ESCAPE_BYTES * (sources[2][pair] - sources[1][pair] + targets[2][pair] - targets[1][pair])
    text = np.empty(size, np.uint8)
    first, last, copied, at = start_of(sources[0]), start_of(targets[0]), 0, _put(start_of(text), _RESULTS)
    for pair in range(len(bounds[0])):
        lower, upper = bounds[0][pair], bounds[1][pair]
        if pair:
            at = _put_byte(at, _COMMA)
        at = _put_text(_put(at, _SOURCE), first + sources[1][pair], first + sources[2][pair])
        at = _put_text(_put(at, _TARGET), last + targets[1][pair], last + targets[2][pair])
        at = _put_length(_put(at, _DISTANCE), upper, unit)
        at = _put_length(_put(at, _LOWER), lower, unit)
        at = _put_length(_put(at, _UPPER), upper, unit)
        at = _put_verdict(_put(at, _EXACT), lower == upper, lower != upper)
        at = _put_verdict(_put(at, _REACHABLE), upper < np.inf, lower == np.inf)
        if not np.isnan(max_distance):
            at = _put_verdict(_put(at, _WITHIN), upper <= max_distance, lower > max_distance)
        if len(unavailable) and unavailable[pair]:
            at = _put(at, _UNAVAILABLE)
        elif np.isnan(upper):
            at = _put(at, _UNKNOWN)
        if len(paths[1]):
            at = _put(at, _PATH)
            for _ in range(paths[1][pair]):
                at, copied = _put_byte(at, paths[0][copied]), copied + 1
        at = _put_byte(at, _CLOSE_BRACE)
    for byte in ending:
        at = _put_byte(at, byte)
    return text[: at - start_of(text)]


@lean_kernel
def _rows(at: Address, cells: Floats, unit: tuple[int, float]) -> Address:
    rows, columns = cells.shape
    for row in range(rows):
        at = _put_byte(at, _OPEN)
        for column in range(columns):
            at = _put_byte(_put_length(at, cells[row, column], unit), _COMMA)
        at = _put_byte(_put_byte(at - (columns > 0), _CLOSE), _COMMA)
    return at - 1 if rows else at
