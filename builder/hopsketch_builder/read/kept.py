"""The columns that `--keep` and `--edge-id` store with each edge. Each cell ends up as JSON text.

A reader hands over a column in one of two types. Large binary is JSON already, from input that has types.
Large string is text as a file had it, which becomes numbers if the whole column can. A null of either type
says that the input lacks the column, which only an update allows.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from hopsketch_builder.read.options import Options
from hopsketch_builder.read.spans import shown
from hopsketch_client.edits import is_too_deep
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import as_text
from hopsketch_client.limits import MAX_VALUE_DEPTH

Kept = list[pa.Array]  # the edges' IDs, and then each column of --keep
JSON, TEXT = pa.large_binary(), pa.large_string()
# With more digits or a leading zero, it is a code or an amount that a float would change.
_NUMBER = r"^-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d{1,2})?$"
_NO_NUMBER, _NO_TEXT = r"(?i)^(|#?n/?a|nan|null|none|\\n)$", r"^(|NULL|\\N)$"


def as_json(value: Any) -> bytes:
    """A missing value and empty text are null. What JSON has no type for becomes text.

    So does a value that is nested too deeply to fit into a reply.
    """
    try:
        text = orjson.dumps(value, _plain, orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS)
    except orjson.JSONEncodeError:  # a huge integer, or a lone surrogate
        text = orjson.dumps(str(value).encode(errors="replace").decode())
    if text.startswith((b"[", b"{")) and len(text) > 2 * MAX_VALUE_DEPTH and is_too_deep(orjson.loads(text)):
        text = orjson.dumps(text.decode())
    # A copy, because each result of orjson holds on to about 4 kB, however short it is.
    return b"null" if text == b'""' else bytes(memoryview(text))


def _plain(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else f"0x{value.hex()}"
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    return str(value.isoformat() if hasattr(value, "isoformat") else value)


def of_values(values: Any) -> pa.Array:
    """From a list, or a column of any library."""
    if not isinstance(values, pa.Array):
        if isinstance(values, list | tuple) or str(getattr(values, "dtype", "")) == "object":
            return pa.array(list(map(as_json, values)), JSON)
        values = pa.chunked_array(pa.array(values, from_pandas=True)).combine_chunks()
    values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
    kind = values.type
    if pa.types.is_decimal(kind):
        return values.cast(TEXT).fill_null("")
    if kind in (pa.string(), TEXT, pa.string_view()):
        return _quoted(values.cast(TEXT).fill_null(""), "^$")
    if kind in (pa.float32(), pa.float64()):
        values = pc.if_else(pc.is_finite(values), values, None)
        if (whole := values.cast(pa.int64(), safe=False)).cast(kind, safe=False).equals(values):
            values = whole  # as pandas holds whole numbers with a gap
    elif not (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        return of_values(values.to_pylist())
    return values.cast(TEXT).fill_null("null").cast(JSON)


def of_attributes(edges: Sequence[Mapping[Any, Any]], options: Options, *, typed: bool = True) -> Kept:
    """From each edge's attributes by name."""
    columns = []
    for at, name in enumerate(options.kept):
        if any(name in edge for edge in edges):
            values = [edge.get(name, "") for edge in edges]
            columns.append(of_values(values) if typed else pa.array(values, TEXT))
        elif name is None or not edges or (options.edits and name in options.built.kept):
            columns.append(absent(len(edges)))
        else:
            known = ", ".join(
                shown(str(key)) for key in list({key: 0 for edge in edges for key in edge})[:30]
            )
            option = "--keep" if at else "--edge-id"
            raise BadInput(f"{option}: no edge has the attribute {name!r}{f', only {known}' * bool(known)}")
    return columns


def absent(count: int) -> pa.Array:
    return pa.nulls(count, JSON)


def joined(batches: Iterable[Sequence[pa.Array]], options: Options) -> Kept:
    """Each column of all the batches as JSON. Notes which hold text, so that an update keeps `7` text too."""
    columns, found = [], options.found
    has_commas = "," in (options.decimal, found.decimal) or found.delimiter == ";"
    for at, parts in enumerate(zip(*batches, strict=True)):
        texts = [part for part in parts if part.type == TEXT]
        numbers = [_as_numbers(part, has_commas and at > 0) for part in texts]
        if at in options.built.text_columns or any(part is None for part in numbers):
            numbers = [_quoted(part, _NO_TEXT) for part in texts]
        if at == 0:
            parts = tuple(part if part.type == TEXT else _typed_ids(part) for part in parts)
        column = pa.concat_arrays([numbers.pop(0) if part.type == TEXT else part for part in parts])
        if pc.any(pc.starts_with(column, '"')).as_py():
            found.text_columns.append(at)
        columns.append(column)
    return columns


def _typed_ids(cells: pa.Array) -> pa.Array:
    """Edge IDs from input that has types, spelled as node IDs are: the float 3.0 is 3, and a list is text.

    An edge's ID is the text of its cell without any quotes. So the digits of a text file's ID must be stored
    as they were written, and never as another spelling of the same number.
    """

    def spelled(cell: bytes) -> bytes:
        value = orjson.loads(cell)
        text = as_text(value) if isinstance(value, float) else cell.decode()
        return text.encode() if text.lstrip("-").isdigit() else as_json(text)

    is_other = pc.invert(pc.match_substring_regex(cells, r'^("|null$|-?\d+$)')).fill_null(False)
    others = pa.array(list(map(spelled, cells.filter(is_other).to_pylist())), JSON)
    return pc.replace_with_mask(cells, is_other, others) if len(others) else cells


def _as_numbers(texts: pa.Array, has_commas: bool) -> pa.Array | None:
    texts = pc.replace_substring(texts, ",", ".") if has_commas else texts
    fit = pc.match_substring_regex(texts, _NUMBER)
    if pc.match_substring_regex(texts.filter(pc.invert(fit)), _NO_NUMBER).false_count:
        return None
    return pc.if_else(fit, texts, pa.scalar("null", TEXT)).cast(JSON)


def _quoted(texts: pa.Array, null: str) -> pa.Array:
    quote, nothing = pa.scalar('"', TEXT), pa.scalar("", TEXT)
    cells = pc.binary_join_element_wise(quote, texts, quote, nothing).cast(JSON)
    escaped = pc.match_substring_regex(texts, r'["\\\x00-\x1f]')
    cells = pc.replace_with_mask(cells, escaped, of_values(texts.filter(escaped).to_pylist()))
    return pc.if_else(pc.match_substring_regex(texts, null), pa.scalar(b"null", JSON), cells)
