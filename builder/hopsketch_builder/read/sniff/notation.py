"""How a text writes its characters, its decimals and its F and T. The first sign of each may come late."""

import codecs
import itertools
import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.lengths import MARK_NAMES, has_marks, numbers
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.spans import Where, shown
from hopsketch_client.errors import BadInput

_CHOOSE_LETTERS = "pass --one-way COLUMN=F if F is forward and T backward, or COLUMN=T if T is true"
LATE_LETTERS = f"a B in the one-way column comes after F and T were read as false and true; {_CHOOSE_LETTERS}"
_BYTE_ORDER_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    codecs.BOM_UTF8: "utf-8",
}


class LateLetters(BadInput):
    """F and T were read as false and true, and then a B showed them to be forward and backward."""


def first_encoding(head: bytes, hints: Hints) -> str | None:
    """What the text or the caller states, or else what its start shows. None for plain ASCII."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    if marked or hints.encoding:
        return marked or hints.encoding
    if declared := re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w-]+)", head):
        name = declared[1].decode()
        try:  # a declaration that could be read as ASCII is not in UTF-16, whatever it says
            return name if "<".encode(name) == b"<" else None
        except (LookupError, ValueError):
            raise BadInput(f"it declares the unknown encoding {name}; name one with --encoding") from None
    if re.match(rb"[^\r\n]{0,4096}?\0|[^\r\n]{0,2}[\r\n].{0,99}?\0", head):  # UTF-16, or no text at all
        return _detected(head[:4096])
    return None if head.isascii() else encoding_of(head, hints)


def encoding_of(block: bytes, hints: Hints) -> str:
    """UTF-8 if most lines beyond ASCII are valid as such, so that a stray byte is refused with its line."""
    lines = list(itertools.islice(itertools.filterfalse(bytes.isascii, block.splitlines()), 500))
    odd = [line for line in lines if line.decode(errors="ignore").encode() != line]
    if odd and hints.built.encoding:
        hints.note(f"not UTF-8, so it is read as the build's {hints.built.encoding}")
        return hints.built.encoding
    if 2 * len(odd) <= len(lines):
        return "utf-8"
    name = _detected(b"\n".join(lines))  # lines of plain ASCII would drown a lone accent
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", odd[0].decode(name, "replace"))
    hints.doubt(
        f"not UTF-8; guessed the code page {name}, which gives {example and example[0]!r}. "
        "If that is garbled, name another with --encoding"
    )
    return name


def _detected(sample: bytes) -> str:
    import chardet

    # A few Western names easily pass for Baltic ones, so that code page is read only when it is named.
    era, rare = chardet.EncodingEra.MODERN_WEB, ["cp1257"]
    found = chardet.detect(sample, encoding_era=era, exclude_encodings=rare, prefer_superset=True)
    if not (name := found["encoding"]):
        raise BadInput("this is not text, nor a binary format that hopsketch reads; or it needs --encoding")
    return codecs.lookup(name).name


def telling_mark(texts: pa.Array) -> str | None:
    """The decimal mark of the first text that is a number under only one of the two."""
    if not has_marks(texts):
        return None
    point, comma = np.isnan(numbers(texts, ".")), np.isnan(numbers(texts, ","))
    return next(("," if point[at] else "." for at in np.flatnonzero(point != comma)), None)


def decimal_mark(texts: pa.Array, where: Where, plan: Plan, hints: Hints) -> str:
    """Where both marks fit every text, as with `1,250`, this says what it assumed, or asks."""
    if mark := telling_mark(texts):
        return mark
    point, comma = numbers(texts, "."), numbers(texts, ",")
    if not len(unclear := np.flatnonzero((point < comma) | (point > comma))):
        return "."
    text, built = texts[at := unclear[0]].as_py(), hints.built
    if built.decimal and plan.delimiter == (built.delimiter or plan.delimiter):
        hints.note(f"read {shown(text)} with the build's decimal {MARK_NAMES[built.decimal]}")
        return built.decimal
    mark = "," if "," in text else "."
    if plan.delimiter == ";":  # spreadsheets use semicolons where the comma is decimal
        hints.doubt(f"assumed a decimal {MARK_NAMES[mark]} in {shown(text)} (--decimal overrides)")
    elif mark == ",":
        raise BadInput(
            f"{where(at)}: the weight {shown(text)} could be {comma[at]:g} or {point[at]:g}; "
            "choose with --decimal comma or --decimal point"
        )
    return mark


def are_letters(values: Collection[str], hints: Hints) -> bool | None:
    """Only a B tells Geofabrik's F and T from false and true. `values` are the column's next ones."""
    so_far = hints.earlier.letters
    if hints.letters is not None:
        return hints.letters
    if "B" in values:
        if so_far is False:
            raise LateLetters(LATE_LETTERS)
        return True
    if so_far is None and ("F" in values or "T" in values):
        if not hints.built.is_recorded:
            raise BadInput(f"this index is too old to know what F and T mean; {_CHOOSE_LETTERS}")
        return bool(hints.built.letters)
    return so_far


def doubt_letters(hints: Hints) -> None:
    """After the last row, when no B can come any more."""
    if hints.earlier.letters is False and hints.letters is hints.built.letters is None:
        hints.doubt(f"took T and F in the one-way column for true and false; {_CHOOSE_LETTERS}")
