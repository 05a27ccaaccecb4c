"""Edges from typed columns: Parquet files, Arrow and pandas tables, and Python lists."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from hopsketch_builder.read.collect import Batch, interleaved
from hopsketch_builder.read.options import Options
from hopsketch_builder.read.source.parts import Part
from hopsketch_builder.read.spans import Where, is_text
from hopsketch_builder.read.table.edges import EdgeMaker
from hopsketch_builder.read.table.guess import SAMPLE_ROWS
from hopsketch_builder.read.table.roles import Roles, find_roles
from hopsketch_client.errors import BadInput, InvalidRequest
from hopsketch_client.ids import text_or_empty

BATCH_ROWS = 1 << 17
DIRECTED_KEY = b"hopsketch.directed"  # in a schema's metadata: b"true" or b"false"


def parquet_batches(part: Part, options: Options) -> Iterator[Batch]:
    from pyarrow import parquet

    try:
        with part.seekable_file() as file:
            reader = parquet.ParquetFile(
                file, page_checksum_verification=True, buffer_size=1 << 20, pre_buffer=False
            )
            schema = reader.schema_arrow
            unique = len(set(schema.names)) == len(schema.names)

            def pieces(wanted: list[int], rows: int) -> Iterator[dict[int, pa.Array]]:
                names = [schema.names[at] for at in wanted]
                for batch in reader.iter_batches(rows, columns=names if unique else None, use_threads=False):
                    yield {at: batch.column(schema.names[at] if unique else at) for at in wanted}

            roles = roles_of(
                schema.names, len(schema), lambda at: next(pieces([at], SAMPLE_ROWS), {at: []})[at], options
            )
            wanted = list(range(len(schema))) if options.keep_columns else roles.used

            def counted() -> Iterator[dict[int, pa.Array]]:
                for piece in pieces(wanted, BATCH_ROWS):
                    yield piece
                    part.count_share(len(piece[roles.source]) / max(reader.metadata.num_rows, 1))

            yield from _batches(counted(), schema.names, roles, options, _declared_direction(schema))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise BadInput(f"the Parquet file is truncated or damaged ({str(error).strip()})") from None


def arrow_batches(reader: pa.RecordBatchReader, options: Options) -> Iterator[Batch]:
    schema, filled = reader.schema, (batch for batch in reader if len(batch))
    first = list(itertools.islice(filled, 1))
    roles = roles_of(schema.names, len(schema), lambda at: first[0].column(at) if first else [], options)
    pieces = (
        piece
        for batch in itertools.chain(first, filled)
        for piece in _sliced({at: batch.column(at) for at in roles.used})
    )
    return _batches(pieces, schema.names, roles, options, _declared_direction(schema))


def column_batches(
    names: Sequence[str] | None, columns: Sequence[Any], options: Options, directed: bool | None = None
) -> Iterator[Batch]:
    """Each column is a list or an array of any library."""
    roles = roles_of(names, len(columns), columns.__getitem__, options)
    arrays = {at: as_column(columns[at]) for at in roles.used}
    arrays |= {~at: as_kept(columns[at]) for at in roles.kept if at is not None}
    if len(set(map(len, arrays.values()))) > 1:
        raise BadInput("the columns differ in length")
    return _batches(_sliced(arrays), names, roles, options, directed)


def roles_of(
    names: Sequence[str] | None, width: int, column: Callable[[int], Any], options: Options
) -> Roles:
    def values(at: int) -> list[str]:
        found = column(at)
        return list(map(spelled, itertools.islice(found, SAMPLE_ROWS))) if isinstance(found, Iterable) else []

    return find_roles(names, width, values, options)


def typed_batch(
    maker: EdgeMaker, roles: Roles, columns: Mapping[int, pa.Array], where: Where, directed: bool | None
) -> Batch:
    ends = _ids(columns[roles.source], "source", where), _ids(columns[roles.target], "target", where)

    def column(at: int) -> pa.Array:
        return _plain(columns[at]) if at in columns else as_kept(columns[~at])

    return maker.batch(interleaved(*ends), column, where, directed)


def as_kept(values: Any) -> pa.Array:
    from hopsketch_builder.read.kept import of_values  # which loads Arrow's compute functions

    return of_values(values)


def _batches(
    pieces: Iterable[Mapping[int, pa.Array]],
    names: Sequence[str] | None,
    roles: Roles,
    options: Options,
    directed: bool | None,
) -> Iterator[Batch]:
    maker, done = EdgeMaker(roles, names, options), 0
    for columns in pieces:

        def where(row: int, done: int = done) -> str:
            return f"row {done + row + 1}"

        yield typed_batch(maker, roles, columns, where, directed)
        done += len(columns[roles.source])
    maker.finish()


def _declared_direction(schema: pa.Schema) -> bool | None:
    return {b"true": True, b"false": False}.get((schema.metadata or {}).get(DIRECTED_KEY, b""))


def _sliced(arrays: Mapping[int, pa.Array]) -> Iterator[dict[int, pa.Array]]:
    for start in range(0, max(map(len, arrays.values())), BATCH_ROWS):
        yield {at: array.slice(start, BATCH_ROWS) for at, array in arrays.items()}


def as_column(column: Any) -> pa.Array:
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu" and column.ndim == 1:
        values = np.ascontiguousarray(column, column.dtype.newbyteorder("="))
        return pa.Array.from_buffers(
            pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)]
        )
    if isinstance(column, str) or not isinstance(column, Iterable):
        raise BadInput(f"a column is a list or an array, not {type(column).__name__}")
    try:
        array = None if isinstance(next(iter(column), None), tuple) else pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):  # text among integers, or huge integers
        array = None
    if array is None:
        return pa.array(encodable(list(map(spelled, column))), pa.large_string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def spelled(value: Any) -> str:
    """As a query spells an ID. What no query takes for one, such as `True`, can be asked for as text."""
    try:
        return text_or_empty(value)
    except InvalidRequest:
        return str(value)


def encodable(names: list[str]) -> list[str]:
    try:
        "".join(names).encode()
    except UnicodeError:
        raise BadInput("an ID holds a lone surrogate, which is not text") from None
    return names


def _plain(column: pa.Array) -> pa.Array:
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column


def _ids(column: pa.Array, role: str, where: Where) -> pa.Array:
    """The column as text. A null becomes empty text, which is no node."""
    column = _plain(column)
    kind = column.type
    if pa.types.is_floating(kind):  # what pandas makes of integers with a gap
        values = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
        exact = 2.0 ** (np.finfo(kind.to_pandas_dtype()).nmant + 1)
        if len(bad := np.flatnonzero((np.abs(values) >= exact) | (np.abs(values - np.rint(values)) > 0))):
            raise BadInput(f"{where(bad[0])}: the {role} {values[bad[0]]} is not an exact whole number")
        column = pa.array(values, from_pandas=True).cast(pa.int64())
    elif kind == pa.uuid():
        column = pa.array([value and str(value) for value in column.to_pylist()], pa.string())
    elif not (is_text(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind) or kind == pa.null()):
        raise BadInput(f"the {role} column holds {kind}, not text or integers (see --columns)")
    try:
        column = column.cast(pa.large_string())
        column.validate(full=True)
    except pa.ArrowInvalid:
        raise BadInput(f"the {role} column holds bytes that are not UTF-8 text") from None
    return column.fill_null("") if column.null_count else column
