"""The columns that `--keep` and `--edge-id` store with each edge. Each cell ends up as JSON text.

A reader hands over a column in one of two types. Large binary is JSON already, from input that has types.
Large string is text as a file had it, which becomes numbers if the whole column can. A null of either type
says that the input lacks the column, which only an update allows.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch_builder.graph.blockwise import TextSpool, flags_of, joined_texts
from hopsketch_builder.graph.spill import IN_MEMORY, Spill
from hopsketch_builder.read.missing import NO_NUMBER, NO_TEXT
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.spans import shown
from hopsketch_client.edits import is_too_deep
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import as_text
from hopsketch_client.limits import MAX_VALUE_DEPTH

Kept = list[pa.Array]  # the edges' IDs, and then each column of --keep
JSON, TEXT = pa.large_binary(), pa.large_string()
# With more digits or a leading zero, it is a code or an amount that a float would change.
_NUMBER = r"^-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d{1,2})?$"
# From Arrow's spelling of a time to Python's, in which earlier indexes have it
_ISO_SPELLINGS = (
    (r"(\d) (\d)", r"\1T\2"),
    (r"\.0+([-+Z]|$)", r"\1"),
    (r"(\.\d{3})([-+Z]|$)", r"\1000\2"),
    (r"(\.\d{6})000", r"\1"),
    ("Z$", "+0000"),
    (r"(T.*[-+]\d\d)(\d\d)$", r"\1:\2"),
)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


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
    if getattr(kind, "extension_name", "") in ("pandas.period", "pandas.interval"):
        spans = values.to_pandas()
        return of_values(spans.astype(str).astype(object).where(spans.notna(), None))
    if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
        return _quoted(times_as_text(values).fill_null(""), "^$")
    if pa.types.is_decimal(kind):
        return values.cast(TEXT).fill_null("")
    if kind in (pa.string(), TEXT, pa.string_view()):
        values.validate(full=True)  # Parquet's text need not be UTF-8
        return _quoted(values.cast(TEXT).fill_null(""), "^$")
    if kind in (pa.float32(), pa.float64()):
        values = pc.if_else(pc.is_finite(values), values, None)
        if (whole := values.cast(pa.int64(), safe=False)).cast(kind, safe=False).equals(values):
            values = whole  # as pandas holds whole numbers with a gap
    elif not (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        return of_values(_with_times_as_text(values).to_pylist())
    return values.cast(TEXT).fill_null("null").cast(JSON)


def times_as_text(values: pa.Array) -> pa.Array:
    """Dates, times and durations in ISO 8601, with six or nine decimals of a second if they need any."""
    kind = values.type
    if pa.types.is_duration(kind):
        counts, scale = values.cast(pa.int64()), _PER_SECOND[kind.unit]
        whole = pc.divide(size := pc.abs(counts), scale)
        fraction = pc.add(pc.subtract(size, pc.multiply(whole, scale)), scale)  # with a 1 before its digits
        parts = (
            pc.if_else(pc.less(counts, 0), "-PT", "PT"),
            whole.cast("string"),
            ".",
            fraction.cast("string"),
        )
        texts = pc.binary_join_element_wise(*parts, "").cast(TEXT)
        return pc.replace_substring_regex(texts, r"\.10*$|(\.)1(\d*?)0*$", r"\1\2S", max_replacements=1)
    texts = values.cast(TEXT)
    for spelling in _ISO_SPELLINGS:
        texts = pc.replace_substring_regex(texts, *spelling)
    return texts


def _with_times_as_text(nested: pa.Array) -> pa.Array:
    """Python's own types hold neither nanoseconds nor every year."""
    kind, nested = nested.type, pa.concat_arrays([nested])  # a slice takes no mask
    if pa.types.is_struct(kind) and kind.num_fields:
        fields = list(map(_with_times_as_text, nested.flatten()))
        return pa.StructArray.from_arrays(fields, [field.name for field in kind], mask=nested.is_null())
    if isinstance(nested, pa.ListArray | pa.LargeListArray):
        parts = (nested.keys, nested.items) if pa.types.is_map(kind) else (nested.values,)
        return type(nested).from_arrays(
            nested.offsets, *map(_with_times_as_text, parts), mask=nested.is_null()
        )
    return times_as_text(nested) if pa.types.is_temporal(kind) else nested


def of_attributes(edges: Sequence[Mapping[Any, Any]], plan: Plan, *, typed: bool = True) -> Kept:
    """From each edge's attributes by name."""
    columns = []
    for at, name in enumerate(plan.kept):
        if any(name in edge for edge in edges):
            values = [edge.get(name, "") for edge in edges]
            columns.append(of_values(values) if typed else pa.array(values, TEXT))
        elif name is None or not edges or name in plan.optional:
            columns.append(pa.nulls(len(edges), JSON))
        else:
            known = ", ".join(
                shown(str(key)) for key in list({key: 0 for edge in edges for key in edge})[:30]
            )
            option = "--keep" if at else "--edge-id"
            raise BadInput(f"{option}: no edge has the attribute {name!r}{f', only {known}' * bool(known)}")
    return columns


def joined(
    columns: Sequence[Sequence[pa.Array]], has_commas: bool, text_columns: Collection[int], spill: Spill
) -> Kept:
    """Each column, which is given in parts, as JSON. In the `text_columns`, `7` stays text."""
    (ids, *others), spill = columns, spill.for_table(len(columns))
    return [
        joined_ids(ids, spill, is_text=0 in text_columns),
        *(
            joined_column(one, has_commas, spill, is_text=at in text_columns)
            for at, one in enumerate(others, 1)
        ),
    ]


def joined_ids(parts: Sequence[pa.Array], spill: Spill = IN_MEMORY, *, is_text: bool) -> pa.Array:
    return joined_column(parts, False, spill, is_text=is_text, typed=_typed_ids)


def joined_column(
    parts: Sequence[pa.Array],
    has_commas: bool,
    spill: Spill = IN_MEMORY,
    *,
    is_text: bool,
    typed: Callable[[pa.Array], pa.Array] = lambda cells: cells,
) -> pa.Array:
    """`typed` respells the parts that are JSON already."""
    if is_text:
        return joined_texts(
            (_quoted(one, NO_TEXT) if one.type == TEXT else typed(one) for one in parts), JSON, spill
        )
    numbers = TextSpool(spill)
    for part in parts:
        if (cells := _as_numbers(part, has_commas) if part.type == TEXT else typed(part)) is None:
            return joined_column(parts, has_commas, spill, is_text=True, typed=typed)
        numbers.append(cells)
    return numbers.finish(JSON)


def texts_of(cells: pa.Array) -> pa.Array:
    """The reverse of `of_values` for text. A number gives its digits, and null nothing."""
    texts = pc.replace_substring_regex(cells.cast(TEXT), r'(?s)^"(.*)"$|^null$', r"\1").fill_null("")
    escaped = pc.match_substring(texts, "\\")
    return pc.replace_with_mask(
        texts, escaped, pa.array(map(orjson.loads, cells.filter(escaped).to_pylist()), TEXT)
    )


def are_filled(cells: pa.Array) -> NDArray[np.bool_]:
    """Which cells have a value other than null."""
    return flags_of(pc.not_equal(cells, pa.scalar(b"null", JSON)))


def holds_text(column: pa.Array) -> bool:
    return bool(pc.any(pc.starts_with(column, '"')).as_py())


def as_declared(texts: pa.Array, title: str) -> pa.Array:
    """Under a Neo4j header such as `code:string` or `ok:boolean`, a column has that type."""
    title = title.removesuffix("(single)").removesuffix("(set)")  # Neptune's
    kind = title.rpartition(":")[2].lower() if ":" in title else ""
    if kind.endswith("[]"):
        lists = pc.split_pattern(texts, ";")
        items = joined_column([as_declared(lists.flatten(), title[:-2])], False, is_text=False).cast(TEXT)
        inner = pc.binary_join(pa.ListArray.from_arrays(lists.offsets, items), pa.scalar(",", TEXT))
        cells = pc.replace_substring_regex(inner, "(?s)^.+$", r"[\0]", max_replacements=1).cast(JSON)
        return pc.if_else(pc.equal(texts, ""), b"null", cells)
    if kind in ("boolean", "bool"):  # as Neo4j reads it, all but `true` is false
        cells = pc.equal(pc.utf8_lower(texts), "true")
        return of_values(pc.if_else(pc.match_substring_regex(texts, NO_TEXT), None, cells))
    return _quoted(texts, NO_TEXT) if kind in ("string", "char") else texts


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
    if pc.match_substring_regex(texts.filter(pc.invert(fit)), NO_NUMBER).false_count:
        return None
    long = texts.filter(pc.match_substring_regex(texts, r"^[-\d.]{16}"))
    long = long.filter(pc.match_substring_regex(long, r"[.eE]"))
    if not _digits(long).equals(_digits(long.cast(pa.float64()).cast(TEXT))):  # a float would change them
        return None
    return pc.if_else(fit, texts, pa.scalar("null", TEXT)).cast(JSON)


def _digits(numbers: pa.Array) -> pa.Array:
    return pc.utf8_trim(pc.replace_substring_regex(numbers, r"[eE].*|[-.]", ""), "0")


def _quoted(texts: pa.Array, null: str) -> pa.Array:
    quote, nothing = pa.scalar('"', TEXT), pa.scalar("", TEXT)
    cells = pc.binary_join_element_wise(quote, texts, quote, nothing).cast(JSON)
    escaped = pc.match_substring_regex(texts, r'["\\\x00-\x1f]')
    cells = pc.replace_with_mask(cells, escaped, of_values(texts.filter(escaped).to_pylist()))
    return pc.if_else(pc.match_substring_regex(texts, null), b"null", cells)
