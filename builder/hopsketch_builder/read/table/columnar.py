"""Edges from typed columns: Parquet, JSON, Arrow and pandas tables, and Python lists."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from hopsketch_builder.read.collect import Batch, interleaved
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.spans import Where, is_text
from hopsketch_builder.read.table.edges import EdgeMaker
from hopsketch_client.errors import BadInput, InvalidRequest
from hopsketch_client.ids import Ids, text_or_empty

BATCH_ROWS = 1 << 17
SAMPLE_ROWS = 2000
DIRECTED_KEY = b"hopsketch.directed"  # in a schema's metadata: b"true" or b"false"
Key = int | str  # a column's position, or the dotted path of a nested value


class Piece(NamedTuple):
    """Some rows of a table."""

    column: Callable[[Key], Any] | None  # gives a list, or an array of any library
    where: Where | None = None  # if not by their numbers
    nodes: Ids | None = None  # that the input declares above these rows
    kept: Callable[[Key], Any] | None = None  # if `column` simplifies the values
    attributes: Sequence[Mapping[Any, Any]] = ()  # of each of the `nodes`, if the plan describes them


class Table(NamedTuple):
    names: Sequence[str] | None
    width: int
    sample: Callable[[Key], Any]  # a column's first values. None if the path leads nowhere
    pieces: Callable[[Plan], Iterable[Piece]]
    directed: bool | None = None
    remark: str = ""  # on how the table was made from its input


def of_columns(names: Sequence[str] | None, columns: Sequence[Any]) -> Table:
    def column(key: Key) -> Any:
        return _column(names or (), columns.__getitem__, key)

    return Table(names, len(columns), column, lambda _: [Piece(column)])


def of_arrow(reader: pa.RecordBatchReader) -> Table:
    filled = (batch for batch in reader if len(batch))
    first = list(itertools.islice(filled, 1))
    return _of_batches(reader.schema, lambda _, rows: itertools.chain(first, filled))


def of_parquet(file: IO[bytes], count_share: Callable[[float], None]) -> Table:
    from pyarrow import parquet

    # Spark's INT96 times reach the year 9999, which nanoseconds cannot hold.
    checks = {"page_checksum_verification": True, "coerce_int96_timestamp_unit": "us"}
    with _damage():
        reader = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False, **checks)
        names = reader.schema_arrow.names

    def batches(keys: list[Key], rows: int) -> Iterator[pa.RecordBatch]:
        wanted = [n for at, n in enumerate(names) if any(k == at or str(k).startswith(f"{n}.") for k in keys)]
        columns = wanted if len(set(names)) == len(names) else None
        with _damage():
            for batch in reader.iter_batches(rows, columns=columns, use_threads=False):
                yield batch
                count_share(len(batch) / max(reader.metadata.num_rows, 1))

    return _of_batches(reader.schema_arrow, batches)


@contextlib.contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise BadInput(f"the Parquet file is truncated or damaged ({str(error).strip()})") from None


def _of_batches(schema: pa.Schema, batches: Callable[[list[Key], int], Iterator[pa.RecordBatch]]) -> Table:
    """`batches` gives at least those columns, in batches of about so many rows."""
    names = schema.names

    def piece(batch: pa.RecordBatch) -> Callable[[Key], Any]:
        def own(at: int) -> pa.Array:
            column = batch.column(at if batch.num_columns == len(names) else names[at])
            is_period = b"pandas.period" in (schema.field(at).metadata or {}).values()
            return _periods(column, schema.field(at)) if is_period else column

        return lambda key: _column(names, own, key)

    def sample(key: Key) -> Any:
        return next((piece(batch)(key) for batch in batches([key], SAMPLE_ROWS)), [])

    def pieces(plan: Plan) -> Iterator[Piece]:
        keys = list(keys_to_read(plan, len(names)).values())
        return (Piece(piece(batch)) for batch in batches(keys, BATCH_ROWS))

    directed = {b"true": True, b"false": False}.get((schema.metadata or {}).get(DIRECTED_KEY, b""))
    return Table(names, len(names), sample, pieces, directed)


def _periods(numbers: pa.Array, field: pa.Field) -> Any:
    """Unless pandas has told Arrow of its type, a period is a bare number."""
    try:
        import pandas as pd
    except ImportError:
        raise BadInput(f"the column {field.name!r} holds pandas' periods, which need pandas") from None
    frequency = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
    return pd.PeriodIndex.from_ordinals(numbers.fill_null(pd.NaT.value).to_numpy(), freq=frequency)


def _column(names: Sequence[str], own: Callable[[int], Any], key: Key) -> Any:
    if isinstance(key, int):
        return own(key)
    if (at := next((at for at, name in enumerate(names) if key.startswith(f"{name}.")), None)) is None:
        return None
    values, path = own(at), key[len(names[at]) + 1 :]
    if not isinstance(values, pa.Array):
        return nested_values(values, path)
    for step in path.split("."):
        if not pa.types.is_struct(values.type) or values.type.get_field_index(step) < 0:
            return None
        values = values.flatten()[values.type.get_field_index(step)]
    return values


def nested_values(items: Iterable[Any], path: str) -> list[Any]:
    """Each item's value at a dotted path, or None."""
    values = list(items)
    for step in path.split("."):
        values = [value.get(step) if isinstance(value, Mapping) else None for value in values]
    return values


def keys_to_read(plan: Plan, width: int) -> dict[int, Key]:
    """By their positions in the plan, whose names go on with paths after the table's own `width`."""
    wanted = range(plan.width) if plan.carries_rest else plan.roles.used
    return {at: plan.names[at] if plan.names and at >= width else at for at in wanted}


def typed_batches(table: Table, plan: Plan, listener: Listener) -> Iterator[Batch]:
    maker, roles, done = EdgeMaker(plan, listener), plan.roles, 0
    keys = keys_to_read(plan, table.width)
    plain = keys.keys() - roles.kept | set(roles._replace(kept=()).used)
    for piece in table.pieces(plan):
        if piece.nodes and not (plan.bipartite or plan.verbatim):
            yield Batch(piece.nodes[:0], lone=piece.nodes, attributes=piece.attributes)
        if piece.column is None:
            continue
        arrays = {at: as_column(piece.column(keys[at])) for at in plain}
        if roles.kept:
            from hopsketch_builder.read.kept import of_values  # which loads Arrow's compute functions

            raw = piece.kept or piece.column
            arrays |= {~at: of_values(raw(keys[at])) for at in roles.kept if at is not None}
        if len(sizes := set(map(len, arrays.values()))) > 1:
            raise BadInput("the columns differ in length")
        for start in range(0, max(sizes), BATCH_ROWS):
            rows = {at: _plain(array.slice(start, BATCH_ROWS)) for at, array in arrays.items()}
            where = piece.where or _rows_from(done + start + 1)
            ends = _ids(rows[roles.source], "source", where), _ids(rows[roles.target], "target", where)
            yield maker.batch(interleaved(*ends), rows.__getitem__, where)
        done += max(sizes)
    maker.finish()


def _rows_from(first: int) -> Where:
    return lambda row: f"row {first + row}"


def as_column(column: Any) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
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
