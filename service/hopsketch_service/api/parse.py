"""From the bytes of a query or a body to a question's fields, by the question's own description.

pydantic checks the types and words the errors. A compiled scanner takes a body's lists out for it. Where the
scanner gives up, pydantic reads the whole body, once its size in values is known to be within the limits.
"""

import operator
from typing import Annotated, Any, NotRequired
from urllib.parse import unquote_plus

import numpy as np
import pydantic
from pydantic_core import core_schema, from_json
from typing_extensions import TypedDict

from hopsketch_client.errors import InvalidRequest
from hopsketch_client.ids import Ids
from hopsketch_client.questions.base import REQUIRED, Question, WireField
from hopsketch_client.questions.fields import IdField, IdsField, PairsField, WhereField
from hopsketch_client.where import MOST_TESTS, MOST_VALUES
from hopsketch_service.codec import scan
from hopsketch_service.problems import OverLimit
from hopsketch_service.settings import Limits

Fields = dict[str, Any]

_TEXT_OR_INTEGER = core_schema.union_schema(
    [core_schema.str_schema(strict=True), core_schema.int_schema(strict=True)],
    custom_error_type="node_id",
    custom_error_message="A node ID should be text or an integer",
)
_Id = Annotated[str | int, pydantic.GetPydanticSchema(lambda *_: _TEXT_OR_INTEGER)]
_Ids = Annotated[list[_Id], pydantic.Field(fail_fast=True)]
_Pairs = Annotated[
    list[Annotated[_Ids, pydantic.Field(min_length=2, max_length=2)]], pydantic.Field(fail_fast=True)
]


def _annotation(field: WireField, in_body: bool) -> Any:
    kind, facts = field.kind, dict[str, Any](description=field.kind.description)
    if isinstance(kind, IdsField):
        given: Any = list[str] if not in_body else _Pairs if isinstance(kind, PairsField) else _Ids
    elif isinstance(kind, WhereField):
        given = dict[str, Any] | list[str] if in_body else list[str]
    else:
        given = _Id if in_body and isinstance(kind, IdField) else kind.json_type
        if kind.least is not None:
            facts |= {"ge": kind.least} | ({"allow_inf_nan": False} if given is float else {})
    if kind.example is not None:
        facts["examples"] = [kind.example]
    given = Annotated[given | None if in_body and field.default is None else given, pydantic.Field(**facts)]
    return given if field.default is REQUIRED else NotRequired[given]


def _adapter(name: str, fields: list[WireField], in_body: bool) -> pydantic.TypeAdapter[Fields]:
    # A misspelt option in a body would otherwise be dropped in silence.
    config = pydantic.ConfigDict(extra="forbid", strict=True) if in_body else pydantic.ConfigDict()
    model = TypedDict(name, {one.name: _annotation(one, in_body) for one in fields})  # type: ignore[misc]
    configured: Any = pydantic.with_config(config)(model)
    return pydantic.TypeAdapter[Fields](configured)


class Parser:
    """For one question. A URL cannot hold every field, and a list is a repeated parameter there."""

    def __init__(self, question: type[Question[Any]], limits: Limits) -> None:
        fields, self._limits = question.wire_fields, limits
        in_query = [field for field in fields if field.kind.fits_in_url]
        self.query, self.body = (
            _adapter(question.__name__, these, in_body)
            for these, in_body in ((in_query, False), (fields, True))
        )
        self._query_of_post = _adapter("Options", [one._replace(default=None) for one in in_query], False)
        self.parameters = frozenset(field.name for field in in_query)
        self._kinds = {field.name: field.kind for field in fields}
        self._lists = {name: kind for name, kind in self._kinds.items() if isinstance(kind, IdsField)}
        self._repeated = {name for name, kind in self._kinds.items() if kind.is_repeated}
        required = {field.name for field in fields if field.default is REQUIRED}
        are_ids = required and all(isinstance(self._kinds[name], IdField) for name in required)
        self._required_ids = required if are_ids else None  # a query of just these has nothing else to check
        self._most_ids = 2 * limits.max_pairs + 4 * min(limits.max_avoid, limits.max_pairs)

    def split(self, query: bytes) -> Fields:
        """Each parameter's text. The last of a repeated one wins, unless it is a list."""
        given: Fields = {}
        text = query.decode("latin-1")
        is_escaped = "%" in text or "+" in text
        for part in text.split("&"):
            name, _, value = part.partition("=")
            if is_escaped:
                name, value = unquote_plus(name), unquote_plus(value)
            if name in self._repeated:
                given.setdefault(name, []).append(value)
            elif name:
                given[name] = value
        return given

    def from_query(self, given: Fields) -> Fields:
        if (
            given.keys() == self._required_ids
            and 4 * max(map(len, given.values())) <= self._limits.max_id_bytes
        ):
            return given
        return self._checked(self.query.validator.validate_python(given))

    def with_query(self, fields: Fields, given: Fields) -> Fields:
        """The fields of a body, and the options in its URL. What is in both must be the same."""
        for name, value in self._checked(self._query_of_post.validate_python(given)).items():
            if fields.get(name) is None:
                fields[name] = value
            elif not _are_same(fields[name], value):
                raise InvalidRequest(f"{name}: the URL and the body give different values")
        return fields

    def from_plain_body(self, body: bytes) -> Fields | None:
        """None where the scanner gives up."""
        if not (parts := scan.split(body, self._most_ids)):
            return None
        rest, found = parts
        try:
            fields = from_json(rest)
        except ValueError:
            return None
        if not isinstance(fields, dict):
            return None
        lists = {}
        if isinstance(fields.get("where"), list):  # of tests as text
            fields["where"] = list(found[fields["where"].pop()].ids)
        for name, kind in self._lists.items():
            if isinstance(fields.get(name), list):
                lists[name], is_paired = found[fields[name].pop()]
                if is_paired != isinstance(kind, PairsField) and len(lists[name]):
                    return None
        return self._checked(self.body.validator.validate_python(fields) | lists)

    def from_any_body(self, body: bytes) -> Fields:
        depth, commas = scan.measure(body)
        if depth > self._limits.max_depth:
            raise OverLimit(f"the JSON is nested {depth} deep", self._limits, "max_depth")
        if commas > self._most_ids + len(self._kinds) + (MOST_VALUES + MOST_TESTS) * (b"where" in body):
            raise OverLimit("the lists are too long", self._limits, "max_pairs")
        return self._checked(self.body.validate_json(body))

    def _checked(self, fields: Fields) -> Fields:
        """Within the limits, and with lists as `Ids`."""
        limits = self._limits
        for name, value in fields.items():
            if value is None:
                continue
            if (kind := self._kinds[name]).json_type is str:
                if 4 * len(text := str(value)) > limits.max_id_bytes:
                    self._check_length(len(text.encode()))
            elif name in self._lists:
                fields[name] = self._checked_list(name, value)
            elif kind.limit and value > getattr(limits, kind.limit):
                raise OverLimit(f"{name} is too large", limits, kind.limit)
        return fields

    def _checked_list(self, name: str, items: Ids | list[Any]) -> Ids:
        kind, limits = self._lists[name], self._limits
        is_paired = isinstance(kind, PairsField)
        if not isinstance(items, Ids):
            items = _packed([node for pair in items for node in pair] if is_paired else items)
        for limit in (kind.limit or "max_pairs", "max_pairs"):
            if (count := len(items) >> is_paired) > getattr(limits, limit):
                raise OverLimit(f"{name}: a list of {count} is too long", limits, limit)
        if len(items.data) > limits.max_id_bytes and len(items):
            self._check_length(int((items.ends - items.starts).max()))
        return items

    def _check_length(self, size: int) -> None:
        if size > self._limits.max_id_bytes:
            raise OverLimit(f"an ID of {size} bytes is too long", self._limits, "max_id_bytes")


def _are_same(in_body: Any, in_url: Any) -> bool:
    """In a body, an ID may be an integer."""
    if isinstance(in_url, Ids):
        return len(in_body) == len(in_url) and all(map(operator.eq, in_body, in_url))
    return bool(in_url == (str(in_body) if isinstance(in_url, str) else in_body))


def _packed(nodes: list[str | int]) -> Ids:
    """One by one, since joined text takes four bytes per character if any one character does."""
    text, ends = bytearray(), [0]
    for node in nodes:
        text += str(node).encode()
        ends.append(len(text))
    offsets = np.array(ends)
    return Ids(np.frombuffer(memoryview(text).toreadonly(), np.uint8), offsets[:-1], offsets[1:])
