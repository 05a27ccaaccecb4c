"""Read weights from text, with a decimal point or a decimal comma and any grouping of thousands.

A column keeps to one of the two marks.
"""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.graph.blockwise import flags_of
from hopsketch_builder.read.missing import NO_NUMBER
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.spans import Where, floats, is_text, shown, to_numpy
from hopsketch_client.errors import BadInput

_Floats = NDArray[np.float64]
MISSING = "is missing; give such edges one with --missing-weight, or leave them out with --missing-weight inf"
MARK_NAMES = {".": "point", ",": "comma"}


class Lengths:
    def __init__(self, plan: Plan, listener: Listener) -> None:
        self._mark, self._missing, self._listener = plan.decimal, plan.missing_weight, listener

    def parse(self, column: pa.Array, where: Where) -> _Floats:
        """The weights in a column of any type."""
        return check_weights(self.of(column, where, self._missing), where)

    def of(self, column: pa.Array, where: Where, missing: float | None = None) -> _Floats:
        """The numbers, negative ones too, in a column of any type. `missing` stands in for empty values."""
        kind = column.type
        if is_text(kind):
            texts = column.cast(pa.large_string())
            texts = texts.fill_null("") if texts.null_count else texts
            if missing is None:
                return self._numbers(pa.concat_arrays([texts]), where)
            import pyarrow.compute as pc

            empty = pc.match_substring_regex(texts, NO_NUMBER)
            values = self._numbers(pc.if_else(empty, pa.scalar("0", texts.type), texts), where)
            return np.where(flags_of(empty), missing, values)
        if not (
            pa.types.is_integer(kind)
            or pa.types.is_floating(kind)
            or pa.types.is_decimal(kind)
            or kind == pa.null()
        ):
            raise BadInput(f"the weight column holds {kind}, not numbers")
        if kind == pa.float32() or pa.types.is_decimal(kind):  # by its spelling, so that 0.1 stays 0.1
            column = column.cast(pa.large_string())
        column = column.cast(pa.float64(), safe=False)
        values = to_numpy(column.fill_null(np.nan) if column.null_count else column, np.float64)
        if not len(bad := np.flatnonzero(np.isnan(values))):
            return values
        if missing is None:
            raise BadInput(f"{where(bad[0])}: the weight {MISSING}")
        return np.where(np.isnan(values), missing, values)

    def _numbers(self, texts: pa.Array, where: Where) -> _Floats:
        if self._mark is None and has_marks(texts):
            self._mark = self._listener.decimal(texts, where)
        values = numbers(texts, self._mark or ".")
        if len(bad := np.flatnonzero(np.isnan(values))):
            text = texts[bad[0]].as_py()
            fault = MISSING if re.match(NO_NUMBER, text) else f"{shown(text)} is not a number"
            if (
                self._mark
                and not np.isnan(numbers(texts[bad[0] :][:1], "." if self._mark == "," else ","))[0]
            ):
                fault += f" with a decimal {MARK_NAMES[self._mark]}, like the rest (see --decimal)"
            raise BadInput(f"{where(bad[0])}: the weight {fault}")
        return values


def has_marks(texts: pa.Array) -> bool:
    return bool(np.isin(np.frombuffer(texts.buffers()[2] or b"", np.uint8), list(b".,")).any())


def numbers(texts: pa.Array, mark: str) -> _Floats:
    """NaN where a text is no number under this decimal mark."""
    if mark == "." and not np.isnan(values := floats(texts)).any():
        return values
    import pyarrow.compute as pc

    grouping = "[, '’_\u00a0\u202f]" if mark == "." else "[. '’_\u00a0\u202f]"  # noqa: RUF001
    texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), "\u2212", "-")
    whole = rf"(\d*|[1-9]\d{{0,2}}({grouping}\d{{3}})+)"
    valid = pc.match_substring_regex(texts, rf"^[-+]?{whole}([{mark}]\d*)?([eE][-+]?\d+)?$")
    plain = pc.replace_substring(pc.replace_substring_regex(texts, grouping, ""), mark, ".")
    values = np.where(flags_of(valid), floats(plain), np.nan)
    infinite = pc.match_substring_regex(texts, r"^\+?(inf|infinity|∞)$", ignore_case=True)
    values[flags_of(infinite)] = np.inf
    return values


def check_weights(values: _Floats, where: Where) -> _Floats:
    """Infinity passes: it stands for no edge."""
    if len(bad := np.flatnonzero(~(values >= 0))):
        fault = MISSING if np.isnan(values[bad[0]]) else f"{values[bad[0]]:g} is negative"
        raise BadInput(f"{where(bad[0])}: the weight {fault}")
    return values
