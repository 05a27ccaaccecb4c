"""Look over the distinct IDs of a table for signs that some are not what their author meant."""

import re

import numpy as np
import pyarrow as pa

from hopsketch_builder.read.spans import Note, is_number, shown
from hopsketch_client.ids import Ids


def report_suspects(names: pa.LargeStringArray, note: Note) -> None:
    ids = Ids.of(names)
    _report_non_numbers(ids, note)
    if ids.data.max() > 127:
        _report_twins(names, note)


def _report_non_numbers(ids: Ids, note: Note) -> None:
    """Among whole numbers, other IDs tend to be a header, a total, a null or a spreadsheet's rounding."""
    others = np.flatnonzero(np.logical_or.reduceat(ids.data - np.uint8(ord("0")) > 9, ids.starts))
    examples = [name for at in others[:3] if not re.fullmatch(r"-\d+", name := ids[int(at)])]
    if not examples or len(others) == len(ids):
        return
    mangled = all(is_number(name) and re.search(r"[.,]0+$|[eE]\+", name) for name in examples)
    if mangled or len(others) <= min(len(ids) // 3, 3 + len(ids) // 1000):
        listed = ", ".join(map(shown, examples))
        note(f"warning: the IDs are whole numbers, except for {len(others):,}: {listed}")


def _report_twins(names: pa.LargeStringArray, note: Note) -> None:
    """IDs that look the same but differ in how an accent is stored, or in an invisible character."""
    import pyarrow.compute as pc

    looks = pc.replace_substring(pc.utf8_normalize(names, "NFD"), "\xa0", " ")
    looks = pc.utf8_trim(pc.replace_substring_regex(looks, "[\u200b\u200e\u200f\ufeff]", ""), " ")
    counts = looks.value_counts()
    if len(counts) < len(names):
        twin = counts.field("values").filter(pc.greater(counts.field("counts"), 1))[0]
        one, other = (ascii(name.as_py()[:60]) for name in names.filter(pc.equal(looks, twin))[:2])
        note(f"warning: some IDs look alike but are different nodes, such as {one} and {other}")
