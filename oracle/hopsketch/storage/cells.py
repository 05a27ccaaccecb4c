"""Rows of JSON values, as the tables of edges and of nodes hold them.

Every cell is the number of a value, which is stored as the text of a JSON value and shared by many cells. So
a kernel can spell a row by copying bytes, whatever types its columns hold.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from hopsketch.native.jit import inline
from hopsketch.native.memory import Address, Integers, as_i64
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.storage.mapping import Arrays
from hopsketch_client.errors import BadIndex

NO_SPAN = -1
_AT_ONCE = 64


class Cells(NamedTuple):
    numbers: NDArray[np.uint32]  # by row and column
    starts: Integers  # of each value in `text`, and then its end
    text: NDArray[np.uint8]

    @classmethod
    def mapped(cls, mapping: Arrays, names: tuple[str, str, str], rows: int, width: int) -> "Cells":
        """`names` are those of the files, one for each field."""
        numbers = mapping.array(names[0], np.uint32, rows * width).reshape(-1, width)
        return cls(numbers, mapping.array(names[1], np.int64), mapping.array(names[2], np.uint8))

    def texts(self, numbers: Iterable[int]) -> list[memoryview]:
        starts, text = self.starts.data, self.text.data
        try:
            return [text[starts[number] : starts[number + 1]] for number in numbers]
        except IndexError:
            raise damaged_table() from None

    def values(self, numbers: Iterable[int]) -> Iterator[Any]:
        remaining = iter(numbers)
        while texts := self.texts(islice(remaining, _AT_ONCE)):
            yield from parsed(texts)


def parsed(texts: list[memoryview]) -> list[Any]:
    try:
        return list(map(orjson.loads, texts))
    except orjson.JSONDecodeError:
        raise damaged_table() from None


def damaged_table() -> BadIndex:
    return BadIndex(
        "a table of edges or nodes is damaged: `hopsketch verify` names the file, and a rebuild mends it"
    )


class Texts(Struct):
    starts: Address
    text: Address
    count: int
    size: int


texts_at = struct_at(Texts)


def pin_texts(starts: Integers, text: NDArray[np.uint8]) -> Pinned[Texts]:
    return Pinned(Texts, starts=starts, text=text, count=len(starts) - 1, size=len(text))


@inline
def span_of(address: Address, number: int) -> tuple[int, int]:
    """Where one of the `Texts` starts and ends. Both are `NO_SPAN` if it is not there."""
    texts = texts_at(address)
    if number >= texts.count:
        return NO_SPAN, NO_SPAN
    first, end = as_i64(texts.starts)[number], as_i64(texts.starts)[number + 1]
    return (first, end) if 0 <= first <= end <= texts.size else (NO_SPAN, NO_SPAN)
