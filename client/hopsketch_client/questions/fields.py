"""The kinds of field that a request can have. Each checks a value, from Python or from the wire alike."""

import functools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal, TypeVar

from hopsketch_client.answers import Length, NodeId
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.ids import Edge, Ids, as_text, ends_of
from hopsketch_client.where import Where

UNLIMITED = 2**60  # a larger count or budget means the same
MOST_TAGS = 64

Given = TypeVar("Given")
Kept = TypeVar("Kept")


class Converted(Generic[Given, Kept]):
    """Tells a type checker that a field is given as one type, and holds another once it is checked."""

    if TYPE_CHECKING:

        def __get__(self, request: object, owner: object) -> Kept: ...
        def __set__(self, request: object, value: Given) -> None: ...


OneId = Converted[NodeId, str]
ManyIds = Converted[Iterable[NodeId], Ids]
OptionalId = Converted[NodeId | None, str | None]
OptionalIds = Converted[Iterable[NodeId] | None, Ids | None]
OptionalTags = Converted[Iterable[NodeId] | None, list[str] | None]
OptionalWhere = Converted[Mapping[str, Any] | Iterable[str] | None, Where | None]
OptionalEdges = Converted[Iterable[Edge] | None, Ids | None]


def whole_number(name: str, value: object, least: int = 0) -> int:
    if type(value) is int and least <= value <= UNLIMITED:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InvalidRequest(f"{name} must be a whole number, {least} or more, not {value!r}")
    return min(int(value), UNLIMITED)


class Field:
    """`limit` names the limit of a service that bounds the field's value, or the length of its list."""

    json_type: Any = None  # of a value that is no list
    least: int | None = None
    as_is: type | None = None  # values of this type need no check
    fits_in_url = True
    is_repeated = False  # in a URL, once for each item

    def __init__(self, description: str, *, limit: str | None = None, example: object = None) -> None:
        self.description, self.limit, self.example = description, limit, example

    def check(self, name: str, value: Any) -> Any:
        """The value to keep. Raises `InvalidRequest`."""
        raise NotImplementedError

    def to_json(self, value: Any) -> Any:
        return value


class IdField(Field):
    json_type = as_is = str

    def check(self, name: str, value: Any) -> str:
        return as_text(value)


class IdsField(Field):
    is_repeated = True

    def check(self, name: str, value: Any) -> Ids:
        return Ids.of(value)

    def to_json(self, value: Ids) -> list[Any]:
        return list(value)


class PairsField(IdsField):
    """It holds the two IDs of each pair in turn."""

    fits_in_url = False

    def check(self, name: str, value: Any) -> Ids:
        return value if isinstance(value, Ids) else ends_of(value)

    def to_json(self, value: Ids) -> list[Any]:
        return list(zip(value[0::2], value[1::2], strict=True))


class EdgeIdsField(IdsField):
    fits_in_url = False


class TagsField(IdsField):
    def check(self, name: str, value: Any) -> Any:
        """A list, since packing so few may take longer than the search."""
        is_plain = type(value) is list and all(type(tag) is str for tag in value)
        tags = value.copy() if is_plain else [value] if isinstance(value, str) else list(Ids.of(value))
        if len(tags) > MOST_TAGS:
            raise InvalidRequest(f"{name}: a request takes at most {MOST_TAGS} tags, not {len(tags)}")
        return tags


class WhereField(Field):
    is_repeated = True

    def check(self, name: str, value: Any) -> Where:
        is_short = (
            type(value) is list
            and len(value) <= 8
            and all(type(text) is str and len(text) < 200 for text in value)
        )
        return _of_short_texts(*value) if is_short else _small_where(value)

    def to_json(self, value: Where) -> Any:
        return value.to_json() if value else []


def _small_where(value: Any) -> Where:
    (where := Where.of(value)).require_small()
    return where


@functools.lru_cache(maxsize=256)
def _of_short_texts(*texts: str) -> Where:
    """Callers repeat them, and parsing takes as long as a search."""
    return _small_where(texts)


class IntegerField(Field):
    json_type = int

    def __init__(self, description: str, *, least: int = 0, limit: str | None = None) -> None:
        super().__init__(description, limit=limit)
        self.least = least

    def check(self, name: str, value: Any) -> int:
        return whole_number(name, value, self.least or 0)


class LengthField(Field):
    json_type, least = float, 0

    def check(self, name: str, value: Any) -> Any:
        is_flag = isinstance(value, bool)
        is_number = type(value) in (int, float) or (isinstance(value, numbers.Real) and not is_flag)
        if not is_number or not 0 <= value < math.inf:
            raise InvalidRequest(f"{name} must be a finite number, 0 or more, not {value!r}")
        return value


class FlagField(Field):
    json_type = as_is = bool

    def check(self, name: str, value: Any) -> bool:
        return bool(value)


class ChoiceField(Field):
    def __init__(self, description: str, *choices: str) -> None:
        super().__init__(description)
        self.choices, self.json_type = choices, Literal[choices]

    def check(self, name: str, value: Any) -> Any:
        if value not in self.choices:
            raise InvalidRequest(f"{name} must be {' or '.join(map(repr, self.choices))}, not {value!r}")
        return value


# Fields that several questions have. OpenAPI's examples put real nodes in place of "1", "2" and so on.
Source = Annotated[OneId, IdField("A node ID, exactly as the graph spells it.", example="1")]
Target = Annotated[OneId, IdField("A node ID.", example="2")]
MaxDistance = Annotated[
    Length | None,
    LengthField("A cutoff: the search stops once the distance is known to be above it. Adds `within`."),
]
Searches = Annotated[bool, FlagField("Answer as `/distance` does, or if false as `/bounds` does.")]
WithEdges = Annotated[bool, FlagField("Give the edges of each step of a path, with their IDs and columns.")]
WithNodeData = Annotated[bool, FlagField("Give the name, degree, tags and columns of the reply's nodes.")]
MaxEdges = Annotated[
    int, IntegerField("The most parallel edges to list for one step.", least=1, limit="max_nodes")
]
Candidates = Annotated[
    OptionalIds, IdsField("A repeated one counts once.", limit="max_pairs", example=["2", "3", "4"])
]
