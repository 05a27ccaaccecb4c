"""Turn columns of JSON into the `Cells` that a table of edges or of nodes stores, and back."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from hopsketch.native.memory import Integers
from hopsketch.storage.cells import Cells, damaged_table
from hopsketch_builder.read.kept import JSON, TEXT
from hopsketch_builder.read.spans import to_numpy
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

NULL = b"null"


def cells_of(columns: Sequence[pa.Array]) -> Cells:
    """The columns are of one length. A value that is absent is stored as null."""
    rows = len(columns[0])
    coded = pa.chunked_array([column.fill_null(NULL) for column in columns], JSON).dictionary_encode()
    values = coded.chunk(0).dictionary if rows else pa.array([], JSON)
    if max(rows, len(values)) >= 2**31 - 1:
        raise BadInput("there are too many rows or different values to keep: the limit is 2**31")
    numbers = np.empty((rows, len(columns)), np.uint32)
    for at, chunk in enumerate(coded.chunks if rows else ()):
        numbers[:, at] = to_numpy(chunk.indices, np.int32)
    spans = Ids.of(values.cast(TEXT))
    starts = np.append(0, spans.ends)
    return Cells(numbers, starts, spans.data[: starts[-1]])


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
