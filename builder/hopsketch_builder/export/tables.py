"""Write tables of answers as CSV, TSV, JSON Lines, JSON or Parquet, a batch at a time."""

import json
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hopsketch_builder.export.output import as_bytes, delimited, joined, kind_of, quoted, writing
from hopsketch_client.errors import InvalidRequest

_KINDS = {"": "csv", ".txt": "csv", ".csv": "csv", ".tsv": "tsv", ".parquet": "parquet"}
_KINDS |= {".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "json"}
# What a spreadsheet would run, under any apostrophes: guarding those too keeps the guard reversible.
_FORMULA = r"^'*(?:[\t\r\n]|\s*[-=+@\x{ff0d}\x{ff1d}\x{ff0b}\x{ff20}])"
HOLDS_JSON = {b"holds": b"json"}  # in a field's metadata: JSON output takes its texts as they are
_NEGATIVE_NUMBER = r"^-\d+(\.\d+)?$"
_NEEDS_QUOTES = r"""[\x00-\x1f",;]|^[ #%]| $"""


def answer_format(path: str, as_json: bool) -> str:
    kind = _KINDS.get(kind_of(path))
    if kind is None:
        raise InvalidRequest(
            f"cannot write {kind_of(path)} files; choose .csv, .tsv, .jsonl, .json or .parquet"
        )
    if as_json and not kind.startswith("json"):
        if kind_of(path) not in ("", ".txt"):
            raise InvalidRequest(f"--json does not go with a {kind_of(path)} file")
        return "jsonl"
    return kind


def write_answers(path: str, kind: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    filled = (batch for batch in batches if len(batch))
    first = next(filled, None)  # so that input that is bad from its start prints no header
    schema = first.schema if first else schema  # it may have more columns
    with writing(path) as file:
        write = {"parquet": _write_parquet, "json": _write_json, "jsonl": _write_json}.get(kind, _write_csv)
        write(file, kind, schema, (batch for part in ([first] if first else [], filled) for batch in part))


def _write_parquet(file: Any, _: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    from pyarrow import parquet

    with parquet.ParquetWriter(file, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_csv(file: Any, kind: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    delimiter = "\t" if kind == "tsv" else ","
    names = quoted(_guarded(pa.array(schema.names, pa.large_string())), _NEEDS_QUOTES)
    file.write(f"{delimiter.join(names.to_pylist())}\n".encode())
    for batch in batches:
        columns = [
            column if _is_plain(column.type) else quoted(_guarded(_as_text(column)), _NEEDS_QUOTES)
            for column in batch.columns
        ]
        file.write(delimited(columns, delimiter))


def _is_plain(kind: pa.DataType) -> bool:
    """Whether its values need no quotes, in CSV or in JSON."""
    return any(
        test(kind)
        for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    )


def _as_text(column: pa.Array) -> pa.Array:
    try:
        return column.cast(pa.large_string())
    except pa.ArrowException:  # lists, and the like
        return _dumped(column)


def _guarded(ids: pa.Array) -> pa.Array:
    """Put an apostrophe before each ID that a spreadsheet would run as a formula."""
    risky = pc.match_substring_regex(ids, _FORMULA)
    if not risky.true_count:
        return ids
    return pc.if_else(
        pc.and_not(risky, pc.match_substring_regex(ids, _NEGATIVE_NUMBER)), joined(["'", ids]), ids
    )


def _write_json(file: Any, kind: str, _: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    if kind == "jsonl":
        for batch in batches:
            file.write(as_bytes(joined([*_object(batch), "\n"])))
        return
    file.write(b"[")
    for count, batch in enumerate(batches):
        file.write(as_bytes(joined([",\n", *_object(batch)]))[0 if count else 1 :])
    file.write(b"\n]\n")


def _object(batch: pa.RecordBatch) -> list[Any]:
    """The pieces of each row's JSON object. Only a row that failed has the member `error`."""
    pieces: list[Any] = []
    for field, column in zip(batch.schema, batch.columns, strict=True):
        name = field.name
        key = f"{',' if pieces else '{'}{json.dumps(name, ensure_ascii=False)}:"
        if name == "error":
            pieces.append(pc.replace_substring_regex(column, "^.+$", rf'{key}"\0"'))
        elif field.metadata == HOLDS_JSON:
            pieces += key, column
        elif _is_plain(column.type):
            if pa.types.is_floating(column.type):  # JSON has no NaN or infinity
                column = pc.if_else(pc.is_finite(column.cast(pa.float64())), column, None)
            pieces += key, column.cast(pa.large_string()).fill_null("null")
        elif (
            column.type == pa.large_string()
            and not column.null_count
            and not pc.match_substring_regex(column, r'["\\\x00-\x1f]').true_count
        ):
            pieces += f'{key}"', column, '"'
        else:
            pieces += key, _dumped(column).fill_null("null")
    return [*pieces, "}"]


def _dumped(column: pa.Array) -> pa.Array:
    encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=str).encode
    return pa.array(
        [None if value is None else encode(value) for value in column.to_pylist()], pa.large_string()
    )
