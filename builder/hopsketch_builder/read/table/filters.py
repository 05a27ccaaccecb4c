"""Which cells pass a test of --where."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.graph.blockwise import flags_of
from hopsketch_builder.read.lengths import has_marks, numbers
from hopsketch_builder.read.missing import NO_NUMBER
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.spans import floats, shown, to_arrow
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids
from hopsketch_client.where import ColumnTest

_FALSE = re.compile(rf"{NO_NUMBER}|-|(?-i:f)|false|no|[0.]+|0,0+")
_MISSING, _BOOLEANS = re.compile(NO_NUMBER), {"true": True, "false": False}
_CODE = r"^(0+[1-9]|-?\d{16}|-?\d+\.\d{16})"  # as a float it would lose digits


def passing(texts: list[str], test: ColumnTest | None, plan: Plan) -> NDArray[np.bool_]:
    """Without a test, all pass but what is empty, zero or false."""
    import pyarrow.compute as pc

    if test is None:
        return np.array([not _FALSE.fullmatch(text) for text in texts], np.bool_)
    cells = to_arrow(Ids.of(texts))
    values, named = (
        _numbers(cells, plan, must_be_sure=bool(test.bounds)),
        {*(test.any_of or ()), *test.none_of},
    )
    is_code = flags_of(pc.match_substring_regex(cells, _CODE))
    is_text = is_code | np.isnan(values) | np.fromiter(map(named.__contains__, texts), np.bool_, len(texts))

    def value(at: int) -> object:
        if not is_text[at] or (text := texts[at]) in named:
            return texts[at] if is_text[at] else float(values[at])
        return None if _MISSING.match(text) else _BOOLEANS.get(text.lower(), text)

    # Numbers that lie alike among those of the test pass alike, so one of them is tested for all.
    limits = np.sort(floats(to_arrow(Ids.of([str(one) for one in (*named, *(to for _, to in test.bounds))]))))
    places = limits.searchsorted(values) + limits.searchsorted(values, "right")
    _, firsts, groups = np.unique(np.where(is_text, ~np.arange(len(texts)), places), True, True)
    return np.array([test.passes(value(at)) for at in firsts.tolist()], np.bool_)[groups]


def _numbers(cells: pa.Array, plan: Plan, *, must_be_sure: bool) -> NDArray[np.float64]:
    """Under whichever decimal mark fits each cell, and else NaN."""
    point = numbers(cells, ".")
    comma, mark = (
        numbers(cells, ",") if has_marks(cells) else point,
        plan.decimal or "," * (plan.delimiter == ";"),
    )
    if must_be_sure and not mark and len(unclear := np.flatnonzero(point > comma)):
        raise BadInput(
            f"--where: {shown(cells[unclear[0]].as_py())} needs --decimal comma or --decimal point"
        )
    usual, other = (comma, point) if mark == "," else (point, comma)
    return np.where(np.isnan(usual), other, usual)
