"""Turn columns of JSON into the `Cells` that a table of edges or of nodes stores, and back."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from hopsketch.native.memory import Integers
from hopsketch.storage.cells import Cells, damaged_table
from hopsketch_builder.graph.blockwise import TextSpool, sized_blocks
from hopsketch_builder.graph.spill import Spill, Spool
from hopsketch_builder.read.kept import JSON, TEXT
from hopsketch_builder.read.spans import to_numpy
from hopsketch_client.errors import BadInput

NULL = b"null"
_REMEMBERED = 1 << 24  # bytes of values, over all columns


def cells_of(blocks: Iterable[Sequence[pa.Array]], width: int, spill: Spill) -> Cells:
    """Each block has `width` columns of one length. A value that is absent is stored as null.

    A column stores each of its values once, unless they are too many to remember: then it starts afresh.
    """
    cells, values = Spool(spill, np.uint32), TextSpool(spill)
    nothing = pa.array([], JSON), np.empty(0, np.int64)
    remembered = [nothing] * width  # values, and their numbers
    for columns in blocks:
        block = np.empty((len(columns[0]), width), np.uint32)
        for at, column in enumerate(columns):
            known, numbers = remembered[at]
            coded = pa.concat_arrays([known, column.fill_null(NULL)]).dictionary_encode()
            new = coded.dictionary[len(known) :]
            numbers = np.append(numbers, len(values) + np.arange(len(new)))
            block[:, at] = numbers[to_numpy(coded.indices, np.int32)[len(known) :]]
            values.append(new)
            is_small = coded.dictionary.nbytes * width <= _REMEMBERED
            remembered[at] = (coded.dictionary, numbers) if is_small else nothing
        cells.append(block)
        if max(cells.size // width, len(values)) >= 2**31 - 1:
            raise BadInput("there are too many rows or different values to keep: the limit is 2**31")
    return Cells(cells.finish().reshape(-1, width), *values.finish_arrays())


def stored_blocks(cells: Cells) -> Iterator[slice]:
    """Blocks of rows that hold a few megabytes, if a cell is as long as the average value."""
    per_row = cells.numbers.shape[1] * (8 + len(cells.text) // max(len(cells.starts), 1))
    return sized_blocks(len(cells.numbers), per_row)


def columns_of(cells: Cells, rows: Integers | slice) -> list[pa.Array]:
    """Arrow trusts offsets, so those that it will follow are checked first."""
    numbers, count = cells.numbers[rows].astype(np.int64), len(cells.starts) - 1
    if numbers.max(initial=-1) >= count:
        raise damaged_table()
    first, end = cells.starts[numbers], cells.starts[numbers + 1]
    if ((first < 0) | (first > end) | (end > len(cells.text))).any():
        raise damaged_table()
    try:
        buffers = [None, pa.py_buffer(cells.starts), pa.py_buffer(cells.text)]
        values = pa.Array.from_buffers(JSON, count, buffers)
        columns = [values.take(column) for column in numbers.T]
        for column in columns:
            column.cast(TEXT)  # which checks that it is UTF-8
    except (pa.ArrowInvalid, pa.ArrowIndexError):
        raise damaged_table() from None
    return columns
