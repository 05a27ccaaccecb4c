"""Bulk operations on spans of text."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import Address, address_of, as_u8
from hopsketch_builder.graph.blockwise import flags_of
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids
from hopsketch_client.limits import MAX_ID_BYTES

Note = Callable[[str], None]
Where = Callable[[int], str]  # an item's place in the input, such as "line 3"
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")


def at_lines(lines: NDArray[np.int64] | list[int], per_line: int = 1) -> Where:
    return lambda item: f"line {lines[item // per_line]}"


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def check_ids(ids: Ids, where: Where, roles: tuple[str, ...] = ("source", "target")) -> Ids:
    """Refuse an empty or overlong ID. `ids` takes the `roles` in turn."""
    sizes = ids.ends - ids.starts
    if len(ids) and (sizes.min() == 0 or sizes.max() > MAX_ID_BYTES):
        at = int(np.argmax((sizes == 0) | (sizes > MAX_ID_BYTES)))
        fault = f"has {sizes[at]:,} bytes, over the limit of {MAX_ID_BYTES:,}" if sizes[at] else "is missing"
        raise BadInput(f"{where(at // len(roles))}: the {roles[at % len(roles)]} {fault}")
    return ids


def starting_with(data: NDArray[np.uint8], starts: NDArray[np.integer], prefix: bytes) -> NDArray[np.int64]:
    """Which of `starts` have `prefix` there."""
    found = np.flatnonzero(data.take(starts, mode="clip") == prefix[0])
    for offset in range(1, len(prefix) if len(found) else 0):
        found = found[data.take(starts[found] + offset, mode="clip") == prefix[offset]]
    return found


def equal_to(ids: Ids, *texts: bytes) -> NDArray[np.bool_]:
    """Which spans are one of `texts`."""
    equal = np.zeros(len(ids), np.bool_)
    for text in texts:
        found = starting_with(ids.data, ids.starts, text)
        equal[found[ids.ends[found] - ids.starts[found] == len(text)]] = True
    return equal


def to_arrow(ids: Ids) -> pa.LargeStringArray:
    offsets = np.zeros(len(ids) + 1, np.int64)
    np.cumsum(ids.ends - ids.starts, out=offsets[1:])
    packed = np.empty(offsets[-1], np.uint8)
    _pack(address_of(ids.data), ids.starts, offsets, address_of(packed))
    return pa.LargeStringArray.from_buffers(len(ids), pa.py_buffer(offsets), pa.py_buffer(packed))


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def to_numpy(array: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """A view of an array without nulls. Arrow's own `to_numpy` imports pandas, which is slow."""
    return np.frombuffer(array.buffers()[1] or b"", dtype)[array.offset : array.offset + len(array)]


def integers(ids: Ids, where: Where, what: str) -> NDArray[np.int64]:
    """Each span as a whole number. `1.0` and `1e3` are whole too."""
    values = floats(to_arrow(ids))
    if len(bad := np.flatnonzero(~(np.abs(values) < 2**53) | (values != np.rint(values)))):
        text = ids[int(bad[0])]
        raise BadInput(
            f"{where(bad[0])}: the {what} {f'{shown(text)} is not a whole number' if text else 'is missing'}"
        )
    return values.astype(np.int64)


def floats(texts: pa.Array) -> NDArray[np.float64]:
    """Each text as a number, or else NaN."""
    try:
        return to_numpy(texts.cast(pa.float64()), np.float64)
    except pa.ArrowInvalid:
        import pyarrow.compute as pc

        valid = pc.match_substring_regex(texts, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
        values = np.full(len(texts), np.nan)
        values[flags_of(valid)] = floats(texts.filter(valid))
        return values


@lean_kernel
def _pack(
    source_address: Address, starts: NDArray[np.int64], offsets: NDArray[np.int64], address: Address
) -> None:
    source, packed = as_u8(source_address), as_u8(address)
    for item in range(len(starts)):
        shift = starts[item] - offsets[item]
        for at in range(offsets[item], offsets[item + 1]):
            packed[at] = source[at + shift]
