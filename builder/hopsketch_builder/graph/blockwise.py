"""Join, reorder and sort whole columns a block at a time, with the results where a `Spill` puts them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from hopsketch.native.memory import Integers
from hopsketch_builder.graph import spill as spilling
from hopsketch_builder.graph.spill import Spill, Spool, blocks

_BYTES_PER_SORTED = 64  # that a row takes in a window
_SAMPLES_PER_WINDOW = 256


class TextSpool:
    """A column of large strings or large binaries that grows at its end. Its parts may differ in type."""

    def __init__(self, spill: Spill) -> None:
        self._offsets, self._text = Spool(spill, np.int64), Spool(spill, np.uint8)
        self._are_valid = Spool(spill, np.bool_)  # up to the last part that has a null
        self._parts: list[tuple[int, pa.DataType]] = []  # where each ends
        self._offsets.append(np.zeros(1, np.int64))

    def __len__(self) -> int:
        return self._offsets.size - 1

    def append(self, part: pa.Array) -> None:
        if not len(part):
            return
        if part.null_count:
            self._fill_valid()
            self._are_valid.append(flags_of(part.is_valid()))
        _, offsets, text = part.buffers()
        bounds = np.frombuffer(offsets, np.int64, len(part) + 1, 8 * part.offset)
        self._offsets.append(bounds[1:] + (self._text.size - bounds[0]))
        self._text.append(np.frombuffer(text or b"", np.uint8)[bounds[0] : bounds[-1]])
        self._parts.append((len(self), part.type))

    def fill_to(self, length: int) -> None:
        """With nulls."""
        for block in blocks(length - len(self)):
            self.append(pa.nulls(block.stop - block.start, pa.large_binary()))

    def _fill_valid(self) -> None:
        for block in blocks(len(self) - self._are_valid.size):
            self._are_valid.append(np.ones(block.stop - block.start, np.bool_))

    def finish(self, kind: pa.DataType) -> pa.Array:
        valid = None
        if self._are_valid.size:
            self._fill_valid()
            valid = pa.py_buffer(np.packbits(self._are_valid.finish(), bitorder="little"))
        return pa.Array.from_buffers(kind, len(self), [valid, *map(pa.py_buffer, self.finish_arrays())])

    def finish_arrays(self) -> tuple[Integers, NDArray[np.uint8]]:
        """The offset of each text and of their end, and the texts end to end."""
        return self._offsets.finish(), self._text.finish()

    def finish_parts(self) -> list[pa.Array]:
        """Each with the type that it came with, and none longer than a block."""
        whole, first, parts = self.finish(pa.large_binary()), 0, list[pa.Array]()
        for end, kind in self._parts:
            part, first = whole[first:end].view(kind), end
            parts += (part[block] for block in text_blocks([part]))
        return parts


def flags_of(array: pa.BooleanArray) -> NDArray[np.bool_]:
    """A null is false. Arrow's own `to_numpy` imports pandas, which is slow."""
    flags = (array.fill_null(False) if array.null_count else array).cast(pa.uint8())
    return np.frombuffer(flags.buffers()[1] or b"", np.bool_, len(flags), flags.offset)


def sized_blocks(count: int, row_bytes: int) -> Iterator[slice]:
    """Each is as large as a block of 64-bit numbers."""
    return blocks(count, max(8 * spilling.BLOCK // max(row_bytes, 1), 1))


def text_blocks(columns: Sequence[pa.Array], count: int | None = None) -> Iterator[slice]:
    """Blocks of the rows of these columns, or of `count` rows that are taken from them."""
    rows = len(columns[0])
    row_bytes = sum(column.nbytes for column in columns) // max(rows, 1)
    return sized_blocks(rows if count is None else count, row_bytes)


def joined_texts(parts: Iterable[pa.Array], kind: pa.DataType, spill: Spill) -> pa.Array:
    spool = TextSpool(spill)
    for part in parts:
        spool.append(part)
    return spool.finish(kind)


def taken_texts(column: pa.Array, rows: NDArray[np.integer], spill: Spill) -> pa.Array:
    parts = (column.take(rows[block]) for block in text_blocks([column], len(rows)))
    return joined_texts(parts, column.type, spill)


def computed(
    spill: Spill, dtype: DTypeLike, function: Callable[..., NDArray[Any]], *arrays: NDArray[Any]
) -> NDArray[Any]:
    """`function(*arrays)`, which must treat each row by itself. It may leave rows out."""
    parts = (function(*(array[block] for array in arrays)) for block in blocks(len(arrays[0])))
    return spill.joined(parts, dtype, len(arrays[0]))


def taken(array: NDArray[Any], rows: NDArray[np.integer], spill: Spill) -> NDArray[Any]:
    return computed(spill, array.dtype, array.__getitem__, rows)


def key_windows(keys: NDArray[np.integer], spill: Spill) -> Iterator[Integers]:
    """The positions of the keys in each of some rising ranges, which are few enough to sort in memory.

    Each range takes a pass over all keys.
    """
    count = min(len(keys) * _BYTES_PER_SORTED // max(spill.window, 1) + 1, len(keys))
    if count <= 1:
        yield np.arange(len(keys))
        return
    sample = np.sort(keys[np.random.default_rng(0).integers(len(keys), size=count * _SAMPLES_PER_WINDOW)])
    cuts = np.unique(sample[_SAMPLES_PER_WINDOW::_SAMPLES_PER_WINDOW]).tolist()
    limits = np.iinfo(keys.dtype)
    for low, high in pairwise([limits.min, *cuts, limits.max + 1]):
        parts = ((block.start, keys[block]) for block in blocks(len(keys)))
        yield np.concatenate([at + np.flatnonzero((some >= low) & (some <= high - 1)) for at, some in parts])


def sorted_runs(keys: NDArray[np.integer], spill: Spill) -> Iterator[NDArray[Any]]:
    """The keys in rising order. Equal ones are in the same run."""
    return (np.sort(keys[positions]) for positions in key_windows(keys, spill))


def in_rising_order(keys: NDArray[np.integer], spill: Spill) -> NDArray[Any]:
    return spill.joined(sorted_runs(keys, spill), keys.dtype, len(keys))
