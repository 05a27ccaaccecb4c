"""Tell what a graph in memory is. Each library's objects are known by their methods, not by import."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.matrix import dense
from hopsketch_builder.read.matrix.entries import Entries
from hopsketch_builder.read.names import named_pair
from hopsketch_builder.read.sniff.matrix import SAMPLE, Shape, find_shape
from hopsketch_builder.read.sniff.precedent import weight_key
from hopsketch_builder.read.spans import shown
from hopsketch_builder.read.table.columnar import Table, of_arrow, of_columns, spelled
from hopsketch_client.errors import BadInput


def content_of(source: Any, hints: Hints) -> Any:
    """A `Table`, the `Entries` of a matrix, or a NetworkX graph."""
    if hasattr(source, "is_directed") and hasattr(source, "adj"):
        return source
    if hasattr(source, "tocoo"):  # every stored entry is an edge, a stored zero too
        if len(source.shape) != 2:
            raise BadInput(f"an adjacency matrix has rows and columns, not the shape {source.shape}")
        return Entries(source.shape, (found := source.tocoo()).row, found.col, found.data)
    if hasattr(source, "iloc") and not hasattr(source, "columns") and source.index.nlevels > 1:
        source = source.to_frame("weight" if source.name is None else source.name)  # of `groupby` or `stack`
    if hasattr(source, "iloc") and hasattr(source, "columns") and hints.kind == "node_table":
        has_ids = source.index.nlevels == 1 and not source.index.name and source.index.dtype.kind not in "iu"
        return _frame_as_table(source.rename_axis("node") if has_ids else source, levels_first=True)
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return _frame_as_matrix(source, hints) or _frame_as_table(source)
    if hints.format == "matrix":
        return dense.of_array(np.asarray(source))
    if hasattr(source, "__arrow_c_stream__"):
        try:
            reader = pa.RecordBatchReader.from_stream(source)
        except pa.ArrowException:
            raise BadInput(f"cannot read a graph from {type(source).__name__}: it is not a table") from None
        return of_arrow(reader)
    if isinstance(source, dict):
        names = [str(name) for name in source]
        if not (hints.columns or named_pair(names) or hints.kind == "node_table"):
            raise BadInput("a dictionary must hold columns named like source and target, or pass columns=")
        return of_columns(names, list(source.values()))
    if isinstance(source, np.ndarray):
        return _of_array(source, hints)
    if isinstance(source, Iterable) and not isinstance(source, bytes | bytearray):
        return _of_rows(source, hints)
    raise BadInput(f"cannot read a graph from {type(source).__name__}")


def _frame_as_matrix(frame: Any, hints: Hints) -> Entries | None:
    """None for a list of edges."""
    forced = hints.format == "matrix"
    if not forced and (hints.columns or hints.format or frame.index.nlevels > 1 or min(frame.shape) < 2):
        return None
    labelled, titled = (not axis.equals(type(frame)(index=range(len(axis))).index) for axis in frame.axes)
    titles = list(map(spelled, frame.columns))
    axes = [str(axis.name) for axis in frame.axes if axis.name is not None]
    numeric = all(kind.kind in "biuf" for kind in frame.dtypes)
    if (
        len(axes) == 2 and numeric and not ((pair := named_pair(titles)) and pair.certain)
    ):  # `crosstab`, `pivot`
        shape: Shape | None = Shape(labelled := True, True)
    elif labelled and titled and len(frame) == len(titles) and set(map(spelled, frame.index)) == set(titles):
        shape = Shape(True, True)
    else:
        labelled = labelled and (forced or frame.index.dtype.kind not in "iu" or bool(frame.columns.name))
        corner = frame.iloc[:SAMPLE, :SAMPLE].itertuples(index=labelled, name=None)
        rows = [[""] * labelled + titles] * (titled or labelled) + [list(map(spelled, row)) for row in corner]
        header = titled or labelled
        shape = find_shape(rows, len(titles) + labelled, len(frame) + header, header=header, forced=forced)
    if shape is None:
        return None
    labels = frame.index if labelled else None
    if shape.row_names and not labelled:
        labels, frame, titles = frame.iloc[:, 0], frame.iloc[:, 1:], titles[1:]
    try:
        single = all(kind == np.float32 for kind in frame.dtypes)
        cells = frame.to_numpy(np.float32 if single else np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise BadInput(f"the cells of an adjacency matrix are numbers ({error})") from None
    row_names = None if labels is None else list(map(spelled, labels))
    entries = dense.of_array(cells)._replace(
        row_names=row_names, column_names=titles if shape.header else None
    )
    return entries._replace(one_kind=bool(named_pair(axes)))


def _frame_as_table(frame: Any, *, levels_first: bool = False) -> Table:
    """The levels of its index are columns too. They come last, unless there are too few others."""
    own = [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    levels = [
        (f"level_{at}" if name is None else str(name), frame.index.get_level_values(at))
        for at, name in enumerate(frame.index.names)
        if name is not None or frame.index.nlevels > 1
    ]
    columns = levels + own if levels_first or len(own) < 2 else own + levels
    names = [name for name, _ in columns]
    unnamed = names == [str(at) for at in range(len(names))]
    return of_columns(None if unnamed else names, [column for _, column in columns])


def _of_array(array: Any, hints: Hints) -> Table | Entries:
    if array.dtype.names:
        return of_columns(array.dtype.names, [array[name] for name in array.dtype.names])
    array = np.asarray(array)
    size = len(array) if array.ndim == 2 and len(array) == array.shape[1] and not hints.columns else 0
    if size > 2 and array.dtype.kind in "biuf":
        rows = [list(map(spelled, row)) for row in array] if size <= 16 else []
        if not rows or find_shape(rows, size, size, header=False, forced=False):
            return dense.of_array(array)
    if array.ndim == 2 and len(array) == 2 and array.shape[1] > 3 and not hints.columns:
        array = array.T
    if array.ndim != 2 or not (array.shape[1] in (2, 3) or hints.columns):
        raise BadInput(
            f"an edge array has a row per edge and 2 or 3 columns, not the shape {array.shape}; "
            "pass columns=, or for an adjacency matrix format='matrix'"
        )
    return of_columns(None, list(array.T))


def _of_rows(source: Iterable[Any], hints: Hints) -> Table:
    rows = list(source)
    if isinstance(source, tuple) and len(rows) in (2, 3) and all(hasattr(row, "dtype") for row in rows):
        return of_columns(None, rows)
    if not rows:
        return Table(None, 0, lambda _: [], lambda _: [])
    if all(isinstance(row, Mapping) for row in rows):
        names = list({name: None for row in rows for name in row})
        return of_columns(list(map(str, names)), [[row.get(n) for row in rows] for n in names])
    for at, row in enumerate(rows):
        if (
            isinstance(row, str | bytes)
            or not hasattr(row, "__len__")
            or len(row) != len(rows[0])
            or len(row) < 2
        ):
            raise BadInput(f"row {at + 1}: {shown(repr(row))} is not an edge like (source, target)")
    if len(rows[0]) > 3 and not (hints.columns or hints.built.table_like(None, len(rows[0]))):
        raise BadInput(
            f"the rows have {len(rows[0])} values; pass columns= to say which are the ends of an edge"
        )
    columns = [list(column) for column in zip(*rows, strict=True)]
    if len(columns) == 3 and isinstance(columns[2][0], Mapping):  # as in NetworkX's edges(data=True)
        records = [data if isinstance(data, Mapping) else {} for data in columns[2]]
        wanted = [name for name in hints.kept if any(name in data for data in records)]
        keys = list(dict.fromkeys(map(str, [weight_key(hints, records), *wanted])))
        columns[2:] = ([data.get(key) for data in records] for key in keys)
        return of_columns(["source", "target", *keys], columns)
    return of_columns(None, columns)
