"""The tests of `where`, which choose edges by their columns. Builds and questions share this one parser.

Text has no types, so the test `kind=5` matches the number 5 as well as the text "5", and `ok=true` matches
the boolean. An amount too long for a float is stored as text, so text that spells a number is ordered as one.
"""

import datetime
import json
import math
import operator
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from hopsketch_client.errors import InvalidRequest

MOST_TESTS, MOST_VALUES, MOST_BYTES = 64, 10_000, 2**20

Value = bool | int | float | str | None
_Key = tuple[str, object]  # a value with its type, since Python takes True for 1

_ORDERS: dict[str, Callable[[Any, Any], bool]] = {
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
}
_SIGNS = {"=": "is", "!=": "not", ">": "gt", ">=": "gte", "<": "lt", "<=": "lte"}
_TEST = re.compile(r"(.*?)(!=|>=|<=|=|>|<)(.*)", re.DOTALL)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,4})?", re.ASCII)


@dataclass(frozen=True, eq=False)
class ColumnTest:
    """All that is asked of one column. `any_of` holds its `=` values, and is None if it has no such test."""

    column: str
    any_of: tuple[Value, ...] | None = None
    none_of: tuple[Value, ...] = ()
    bounds: tuple[tuple[str, int | float | str], ...] = ()  # each is gt, gte, lt or lte, and its limit

    def passes(self, value: object) -> bool:
        """Whether a stored value passes. A list or an object equals nothing, and has no order."""
        key = _key(value)
        if key in self._refused or (self.any_of is not None and key not in self._wanted):
            return False
        return all(_is_within(value, order, limit) for order, limit in self.bounds)

    def unknown(self, values: Iterable[object]) -> list[Value]:
        """The `=` values that match none of these stored values."""
        stored = set(map(_key, values)) if self.any_of else set()
        return [wanted for wanted in self.any_of or () if stored.isdisjoint(_keys_matching(wanted))]

    def limits(self) -> tuple[list[float], list[str]]:
        """The numbers and the texts that it names, sorted.

        All numbers between two of these get one verdict, and so do all texts, unless they spell a number.
        """
        named = [value for _, value in (*self._wanted, *self._refused, *self.bounds)]
        numbers = (value if isinstance(value, Decimal) else _number(value) for value in named)
        texts = {value for value in named if isinstance(value, str)}
        return sorted({float(number) for number in numbers if number is not None}), sorted(texts)

    @cached_property
    def _wanted(self) -> frozenset[_Key]:
        return frozenset(key for value in self.any_of or () for key in _keys_matching(value))

    @cached_property
    def _refused(self) -> frozenset[_Key]:
        return frozenset(key for value in self.none_of for key in _keys_matching(value))


@dataclass(frozen=True)
class Where:
    """Tests that must all pass, one for each column. It is false if there are none."""

    tests: tuple[ColumnTest, ...] = field(default=(), compare=False, repr=False)
    _json: str = "{}"

    @classmethod
    def of(cls, given: object) -> "Where":
        """From a text such as `amount>=100`, a list of such texts, the JSON form, or None."""
        if isinstance(given, Where):
            return given
        if given is None:
            return cls()
        if isinstance(given, Mapping):
            plain = {_column(column): _plain_test(column, test) for column, test in given.items()}
            return cls(tuple(_of_json(*item) for item in plain.items()), json.dumps(plain))
        texts = list(given) if _is_list(given) and isinstance(given, Iterable) else [given]
        by_column: dict[str, list[tuple[str, Value]]] = {}
        for column, sign, value in map(_split, texts):
            by_column.setdefault(column, []).append((sign, value))
        return cls(tuple(_of_signs(*item) for item in by_column.items()), json.dumps(texts or {}))

    def to_json(self) -> dict[str, Any] | list[str]:
        """What `of` reads back. Texts stay a list of texts, as an object cannot say `a=1` beside `a>0`."""
        given: dict[str, Any] | list[str] = json.loads(self._json)
        return given

    @property
    def size(self) -> int:
        """About the bytes that it takes once it has been used."""
        values = sum(len(test.any_of or ()) + len(test.none_of) + len(test.bounds) for test in self.tests)
        return 6 * len(self._json) + 600 * values

    def require_small(self) -> None:
        """As a question's must be."""
        for count, most, what in (
            (
                len(self.tests) + sum(len(test.bounds) for test in self.tests),
                MOST_TESTS,
                "columns and comparisons",
            ),
            (sum(len(test.any_of or ()) + len(test.none_of) for test in self.tests), MOST_VALUES, "values"),
            (len(self._json), MOST_BYTES, "bytes of JSON"),
        ):
            if count > most:
                raise InvalidRequest(f"where takes at most {most:,} {what}, not {count:,}")

    def __bool__(self) -> bool:
        return bool(self.tests)


def _split(text: object) -> tuple[str, str, Value]:
    if not (isinstance(text, str) and (match := _TEST.fullmatch(text))):
        raise InvalidRequest(
            f"a test of where is a column, one of = != > >= < <=, and a value, not {text!r:.60}"
        )
    value = match[3].strip()
    return _column(match[1].strip()), _SIGNS[match[2]], None if value in ("", "null") else value


def _column(name: object) -> str:
    if not (isinstance(name, str) and name):
        raise InvalidRequest(f"a test of where starts with the name of a column, not {name!r:.60}")
    return name


def _plain_test(column: str, test: Any) -> Any:
    """One column's test in the JSON form, checked, and with only JSON's types in it."""
    if not isinstance(test, Mapping):
        return [_plain(column, value) for value in test] if _is_list(test) else _plain(column, test)
    if not test or not all(key == "not" or key in _ORDERS for key in test):
        raise InvalidRequest(f"where: {column!r} takes any of not, gt, gte, lt and lte, not {test!r:.60}")
    return {
        key: [_plain(column, one) for one in value]
        if key == "not" and _is_list(value)
        else _plain(column, value)
        for key, value in test.items()
    }


def _is_list(value: object) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping)


def _plain(column: str, value: object) -> Value:
    if isinstance(value, np.datetime64 | Decimal):
        return str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) and not -(2**63) <= value < 2**63:  # a JSON parser would round it
        return str(Decimal(value))
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise InvalidRequest(f"where: {column!r} takes text, a number, true, false or null, not {value!r:.60}")


def _of_json(column: str, test: Any) -> ColumnTest:
    if not isinstance(test, dict):
        return ColumnTest(column, tuple(test) if isinstance(test, list) else (test,))
    signs = [
        (key, one) for key, value in test.items() for one in (value if isinstance(value, list) else [value])
    ]
    return _of_signs(column, signs)


def _of_signs(column: str, signs: list[tuple[str, Value]]) -> ColumnTest:
    bounds = []
    for sign, limit in signs:
        if sign in _ORDERS:
            if limit is None or isinstance(limit, bool):
                raise InvalidRequest(f"where: {column!r} can be above or below only a number or a text")
            bounds.append((sign, limit))
    any_of = tuple(value for sign, value in signs if sign == "is")
    return ColumnTest(column, any_of or None, tuple(v for sign, v in signs if sign == "not"), tuple(bounds))


def _number(value: object) -> Decimal | None:
    """The number that a value is or spells. A float counts as its shortest spelling, so 0.1 equals "0.1"."""
    if isinstance(value, str):
        return Decimal(value) if _NUMBER.fullmatch(value) else None
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        return None
    return Decimal(str(value))


def _key(value: object) -> _Key:
    if value is None or value == "":
        return "null", None
    if isinstance(value, str | bool):
        return "text" if isinstance(value, str) else "boolean", value
    return "number", _number(value)


def _keys_matching(wanted: Value) -> list[_Key]:
    """The keys of all the stored values that equal `wanted`."""
    keys = [_key(wanted)]
    if isinstance(wanted, str):
        if (number := _number(wanted)) is not None:
            keys.append(("number", number))
        elif wanted.lower() in ("true", "false"):
            keys.append(("boolean", wanted.lower() == "true"))
    if isinstance(wanted, bool) or ("boolean", True) in keys or ("boolean", False) in keys:
        word = str(wanted).lower()  # a CSV file's booleans are stored as text, in its writer's spelling
        keys += [("text", spelling) for spelling in (word, word.title(), word.upper())]
    elif isinstance(wanted, int | float):
        keys.append(("text", str(wanted)))
    return keys


def _is_within(value: object, order: str, limit: int | float | str) -> bool:
    number, bound = _number(value), _number(limit)
    if number is not None and bound is not None:
        return _ORDERS[order](number, bound)
    return isinstance(value, str) and isinstance(limit, str) and value != "" and _ORDERS[order](value, limit)
