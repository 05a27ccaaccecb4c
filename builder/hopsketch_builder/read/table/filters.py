"""Which cells pass a test of --where."""

import re

import numpy as np
import pyarrow as pa

from hopsketch_builder.read.lengths import numbers
from hopsketch_builder.read.missing import NO_NUMBER
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.spans import shown
from hopsketch_client.errors import BadInput
from hopsketch_client.where import ColumnTest

_FALSE = re.compile(rf"{NO_NUMBER}|-|(?-i:f)|false|no|[0.]+|0,0+")
_CODE = re.compile(r"0+[1-9]|-?\d{16}|-?\d+\.\d{16}")  # as a float it would lose digits


def passing(texts: list[str], test: ColumnTest | None, plan: Plan) -> list[bool]:
    """Without a test, all pass but what is empty, zero or false."""
    if test is None:
        return [not _FALSE.fullmatch(text) for text in texts]
    named, mark = {*(test.any_of or ()), *test.none_of}, plan.decimal or "," * (plan.delimiter == ";")
    point, comma = (numbers(pa.array(texts, pa.large_string()), one) for one in ".,")
    unclear = np.flatnonzero(point > comma)
    if test.bounds and not mark and len(unclear):
        raise BadInput(f"--where: {shown(texts[unclear[0]])} needs --decimal comma or --decimal point")
    usual, other = (comma, point) if mark == "," else (point, comma)

    def value(text: str, number: float) -> object:
        if text in named or _CODE.match(text):
            return text
        if re.match(NO_NUMBER, text):
            return None
        return {"true": True, "false": False}.get(text.lower(), text if np.isnan(number) else number)

    return list(map(test.passes, map(value, texts, np.where(np.isnan(usual), other, usual).tolist())))
