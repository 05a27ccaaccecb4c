"""Which rows of a table of edges pass the tests of `where`.

`ColumnTest.passes` alone says what passes, but it is far too slow to see millions of amounts or dates. Its
verdict can change only at the values that the test names. So a kernel sorts a column's values into *classes*
by where they lie among those, and one value of each class is tested. A value that the kernel is not sure
about is a class of its own.
"""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import Address, Integers, load8, start_of
from hopsketch.storage.bit_sets import CHUNK, Bits, no_bits, put_bits
from hopsketch.storage.edge_table import FIRST_COLUMN, WEIGHT, Table
from hopsketch.storage.store import damaged
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.where import ColumnTest, Value, Where

Floats = NDArray[np.float64]
Unknown = dict[str, tuple[Value, ...]]  # for each column, the `=` values that no edge has

_NO_SAMPLE = 2**32 - 1
_NEAR = 1e-9  # the kernel reads numbers only this exactly, as a share of their size
_QUOTE, _BACKSLASH, _PLUS, _MINUS, _POINT, _ZERO, _E = b'"\\+-.0e'


class _Limits(NamedTuple):
    """The values that a test names, sorted."""

    numbers: Floats
    text: NDArray[np.uint8]
    text_starts: Integers  # and then the end


def cells_of(where: Where, columns: list[str]) -> list[int]:
    """For each test, the cell of a row that it looks at. A kept column called `weight` hides the weight."""
    cells = {"weight": WEIGHT} | {name: FIRST_COLUMN + at for at, name in enumerate(columns)}
    for test in where.tests:
        if test.column not in cells:
            raise InvalidRequest(
                f"where: the index did not keep a column {test.column!r:.80}. It has "
                f"{', '.join(map(repr, cells))}. To keep more, build it with --keep"
            )
    return [cells[test.column] for test in where.tests]


def all_values(where: Where) -> Unknown:
    return {test.column: test.any_of or () for test in where.tests}


def passing_rows(table: Table, where: Where, cells: list[int], unknown: Unknown) -> tuple[Bits, Unknown]:
    """A bit for each row, and those of the `unknown` values that this table lacks too."""
    bits, unknown = np.invert(no_bits(len(table.keys))), dict(unknown)
    for test, cell in zip(where.tests, cells, strict=True):
        numbers, texts = test.limits()
        encoded = [text.encode("utf-8", "surrogatepass") for text in texts]
        text = np.frombuffer(bytearray(b"".join(encoded)), np.uint8)
        limits = _Limits(np.array(numbers, np.float64), text, np.cumsum([0, *map(len, encoded)]))
        shared, values = 3 + len(numbers) + len(texts), len(table.starts) - 1
        classes, samples = np.zeros(max(values, 0), np.uint32), np.empty(shared + max(values, 0), np.uint32)
        samples[:shared] = _NO_SAMPLE
        if (count := _classify(table, cell, limits, classes, samples)) < 0:
            raise damaged()
        used, verdicts = np.flatnonzero(samples[:count] != _NO_SAMPLE), np.zeros(count, np.bool_)
        verdicts[used] = np.fromiter(map(test.passes, table.values(samples[used])), np.bool_, len(used))
        unknown[test.column] = _lacking(test, unknown[test.column], table.values(samples[used]))
        passing = no_bits(len(table.keys))
        for first in range(0, len(table.keys), CHUNK):
            put_bits(passing, first, verdicts.take(classes.take(table.cells[first : first + CHUNK, cell])))
        bits &= passing
    return bits, unknown


def passing_numbers(test: ColumnTest, numbers: Floats, unknown: Unknown) -> tuple[NDArray[np.bool_], Unknown]:
    """As `passing_rows`, for the weights of an index that has no table of edges."""
    limits = np.array(test.limits()[0], np.float64)
    classes = limits.searchsorted(numbers, "left") + limits.searchsorted(numbers, "right")
    samples = np.full(2 * len(limits) + 1, np.nan)
    samples[classes] = numbers
    verdicts = np.array([test.passes(sample) for sample in samples.tolist()])
    lacking = _lacking(test, unknown[test.column], samples[~np.isnan(samples)].tolist())
    return verdicts[classes], {test.column: lacking}


def _lacking(test: ColumnTest, wanted: tuple[Value, ...], stored: Iterable[object]) -> tuple[Value, ...]:
    return tuple(dataclasses.replace(test, any_of=wanted).unknown(stored))


@lean_kernel
def _classify(
    table: Table, cell: int, limits: _Limits, classes: NDArray[np.uint32], samples: NDArray[np.uint32]
) -> int:
    """Give each value of a column its class, from 1 on, and each class a value as its sample.

    The classes of the numbers come first, then those of the texts, and then the single values. Returns one
    more than the last class, or -1 if the table is damaged.
    """
    first_text_class = 2 + len(limits.numbers)
    count = first_text_class + len(limits.text_starts)
    for row in range(len(table.keys)):
        value = table.cells[row, cell]
        if value >= len(classes):
            return -1
        if classes[value]:
            continue
        first, end = table.starts[value], table.starts[value + 1]
        if not 0 <= first < end <= len(table.text):
            return -1
        text, size = start_of(table.text) + first, end - first
        if load8(text) == _QUOTE:
            place = _place_of_text(limits, text + 1, size - 2)
            its_class = first_text_class + place
        else:
            place = _place_of_number(limits.numbers, _number_in(text, size))
            its_class = 1 + place
        if place < 0:
            its_class, count = count, count + 1
        classes[value], samples[its_class] = its_class, value
    return count


@inline
def _place_of_number(limits: Floats, number: float) -> int:
    """How many limits are below it. -1 if it may equal one, or is no number."""
    if not (number == 0 or 1e-290 < abs(number) < 1e290):
        return -1
    margin, low, high = _NEAR * abs(number), 0, len(limits)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if limits[middle] < number - margin else (low, middle)
    return -1 if low < len(limits) and limits[low] <= number + margin else low


@inline
def _place_of_text(limits: _Limits, text: Address, size: int) -> int:
    """How many limits come before it. -1 if it equals one, is empty, has an escape, or may spell a number."""
    for at in range(size):
        if load8(text + at) == _BACKSLASH:
            return -1
    if size <= 0 or not np.isnan(_number_in(text, size)):
        return -1
    low, high = 0, len(limits.text_starts) - 1
    while low < high:
        middle = (low + high) >> 1
        first, end = limits.text_starts[middle], limits.text_starts[middle + 1]
        order = _compare(start_of(limits.text) + first, end - first, text, size)
        if order == 0:
            return -1
        low, high = (middle + 1, high) if order < 0 else (low, middle)
    return low


@inline
def _compare(one: Address, size: int, other: Address, other_size: int) -> int:
    """Below 0 if the first comes first. UTF-8 has the order of its code points."""
    for at in range(min(size, other_size)):
        if load8(one + at) != load8(other + at):
            return load8(one + at) - load8(other + at)
    return size - other_size


@inline
def _number_in(text: Address, size: int) -> float:
    """About the number that a text spells: infinity if it is very long or has an exponent, NaN if none."""
    sign, number, unit, at = 1.0, 0.0, 0.0, 0
    if load8(text) == _MINUS or load8(text) == _PLUS:
        sign, at = -1.0 if load8(text) == _MINUS else 1.0, 1
    while at < size:
        byte, at = load8(text + at), at + 1
        if byte == _POINT and unit == 0:
            unit = 1.0
        elif not 0 <= byte - _ZERO <= 9:
            return np.inf if byte | 32 == _E and at > 1 else np.nan
        else:
            number, unit = 10 * number + (byte - _ZERO), 10 * unit
    return sign * number / max(unit, 1.0) if size < 200 else np.inf
