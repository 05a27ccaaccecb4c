"""What all questions share: the checking of fields, the options of a search, and the methods made of them."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import KW_ONLY
from itertools import compress
from operator import is_not
from typing import (
    Annotated,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    Self,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
)

from hopsketch_client.answers import Length
from hopsketch_client.questions.fields import (
    ChoiceField,
    Converted,
    EdgeIdsField,
    Field,
    IdsField,
    IntegerField,
    MaxDistance,
    OptionalEdges,
    OptionalIds,
    OptionalTags,
    OptionalWhere,
    PairsField,
    TagsField,
    WhereField,
    WithNodeData,
    whole_number,
)

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

REQUIRED: Any = dataclasses.MISSING
NOTHING: Any = None  # the default of a `Converted` field
_SINGULARS = frozenset({"tag", "avoid_tag", "through_tag"})

Lists = Mapping[str, list[Any]]
Piece = dict[str, range]  # the part of each list that one request holds


class WireField(NamedTuple):
    name: str
    kind: Field
    default: Any
    is_argument: bool  # whether Python's callers give it too


@dataclasses.dataclass(kw_only=True)
class _Versioned:
    min_version: Annotated[
        int | None, IntegerField("Answer from this version of the index or a later one, as `/edits` gave it.")
    ] = None


@dataclass_transform(field_specifiers=(dataclasses.field,))
class Question(_Versioned, Generic[T]):
    """A request whose result is a `T`. A subclass is a dataclass, whose constructor is the public method.

    A field that is annotated with a `Field` is checked, and travels over HTTP under its own name.
    """

    route: ClassVar[str]
    methods: ClassVar[tuple[str, ...]] = ("GET",)
    echoed: ClassVar[tuple[str, ...]] = ("source", "target", "sources", "targets")  # IDs that its result has
    wire_fields: ClassVar[list[WireField]]
    # Of the arguments. A request sets few of them, and only those are checked
    _checks: ClassVar[dict[str, Field]]
    _defaults: ClassVar[list[Any]]

    # What a question without these options amounts to
    max_distance: Length | None = None
    budget: int | None = None
    total_budget: int | None = None
    avoid: OptionalIds = NOTHING
    avoid_edges: OptionalEdges = NOTHING
    where: OptionalWhere = NOTHING
    avoid_edge_ids: OptionalIds = NOTHING
    avoid_tags: OptionalTags = NOTHING
    through_tags: OptionalTags = NOTHING
    max_degree: int | None = None
    direction: str = "out"
    threads: int = 1
    partial: bool = False
    node_data: bool = False

    @property
    def size(self) -> int:
        """How many pairs it asks about."""
        return 1

    @property
    def has_filters(self) -> bool:
        """Whether it asks about another graph than the index's own. `direction=in` only swaps the ends."""
        if self.avoid or self.avoid_edges or self.where or self.avoid_edge_ids or self.avoid_tags:
            return True
        return bool(self.through_tags) or self.max_degree is not None or self.is_either_way

    @property
    def is_either_way(self) -> bool:
        """Whether any of its searches ignores the directions of the edges."""
        return self.direction == "both"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        fields = dataclasses.fields(dataclasses.dataclass(cls))
        cls.wire_fields = [
            WireField(field.name, get_args(field.type)[1], field.default, field.init)
            for field in sorted(fields, key=lambda field: (bool(field.kw_only), field.name == "min_version"))
            if get_origin(field.type) is Annotated
        ]
        arguments = [one for one in cls.wire_fields if one.is_argument]
        cls._checks = {one.name: one.kind for one in arguments}
        cls._defaults = [one.default for one in arguments]

    def __post_init__(self) -> None:
        values, checks = self.__dict__, self._checks
        for name, kind in compress(checks.items(), map(is_not, map(values.get, checks), self._defaults)):
            if type(value := values[name]) is not kind.as_is:
                values[name] = kind.check(name, value)

    @classmethod
    def from_wire(cls, fields: dict[str, Any]) -> Self:
        """From fields of the right JSON types, whose lists are `Ids`."""
        return cls(**without_aliases(fields))

    def to_wire(self, without: Container[str] = ()) -> dict[str, Any]:
        """Only the fields that are set, so that an older service answers whatever it can."""
        values, fields = self.__dict__, {}
        for name, kind, default, _ in self.wire_fields:
            value = values.get(name, default)
            if value is not default and value != default and name not in without:
                fields[name] = kind.to_json(value)
        return {name: value for name, value in fields.items() if value != []}

    def read(self, reply: Any) -> T:
        """The result in a reply's JSON. Raises `ValueError` if that is the reply to another request."""
        return reply  # type: ignore[no-any-return]


class Search(Question[T]):
    """The options of every question that searches the graph."""

    _: KW_ONLY
    budget: Annotated[
        int | None,
        IntegerField(
            "Edges that the search for one pair may scan. `/info` gives the default and the maximum.",
            limit="max_budget",
        ),
    ] = None
    avoid: Annotated[
        OptionalIds,
        IdsField(
            "Nodes to leave out of the graph, for this request only. IDs that the graph lacks are ignored.",
            limit="max_avoid",
        ),
    ] = NOTHING
    avoid_edges: Annotated[
        OptionalEdges, PairsField("Edges to leave out, each a source and a target.", limit="max_avoid")
    ] = NOTHING
    where: Annotated[
        OptionalWhere,
        WhereField(
            "Use only the edges whose kept columns pass. As text, a test is a column, one of "
            "`=` `!=` `>` `>=` `<` `<=`, and a value. In JSON, each column has a value, a list of values, "
            "or an object with any of `not`, `gt`, `gte`, `lt` and `lte`."
        ),
    ] = NOTHING
    avoid_edge_ids: Annotated[
        OptionalIds,
        EdgeIdsField("Edges to leave out by their IDs. Their parallel edges stay.", limit="max_avoid"),
    ] = NOTHING
    avoid_tags: Annotated[OptionalTags, TagsField("Pass through no node that has any of these tags.")] = (
        NOTHING
    )
    avoid_tag: Annotated[
        None, TagsField("Another name for `avoid_tags`. In a URL, repeat it for each tag.")
    ] = dataclasses.field(default=None, init=False, repr=False)
    through_tags: Annotated[
        OptionalTags, TagsField("Pass only through nodes that have one of these tags.")
    ] = NOTHING
    through_tag: Annotated[
        None, TagsField("Another name for `through_tags`. In a URL, repeat it for each tag.")
    ] = dataclasses.field(default=None, init=False, repr=False)
    max_degree: Annotated[
        int | None,
        IntegerField("Pass through no node that has more neighbours than this, before any filter."),
    ] = None
    direction: Annotated[
        str, ChoiceField("`in` follows edges backward, and `both` either way.", "out", "in", "both")
    ] = "out"
    node_data: WithNodeData = False


# The options that say which nodes and edges count. To ignore one would give a wrong answer.
FILTERS = frozenset(field.name for field in Search.wire_fields) - {"budget", "min_version", "node_data"}


class Bulk(Search[T]):
    """A question about lists of any length. A client asks it in pieces that fit the service's limits."""

    methods: ClassVar[tuple[str, ...]] = ("POST",)
    best_layout: ClassVar[str | None] = None  # of the reply: a client asks for it if the service offers it

    _: KW_ONLY
    max_distance: MaxDistance = None
    total_budget: Annotated[
        int | None,
        IntegerField(
            "Edges for all pairs together. Once they are spent, pairs keep their bounds.",
            limit="max_request_budget",
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.threads = whole_number("threads", self.threads, 1)

    def lists(self) -> tuple[Lists, str]:
        """The fields to split, and the name of the limit on the `cells` of a piece."""
        raise NotImplementedError

    def cells(self, piece: Piece) -> int:
        """What that limit counts."""
        return math.prod(map(len, piece.values()))

    def read_piece(self, reply: Any, asked: Lists) -> Any:
        """What to keep of the reply for these parts of the lists. It raises as `read` does."""
        raise NotImplementedError

    def join(self, pieces: list[tuple[Piece, Any]]) -> T:
        raise NotImplementedError

    def nodes_left(self, result: T) -> Container[str] | None:
        """The IDs in a joined result, if `join` may drop some that its pieces have."""
        return None

    def join_versions(self, pieces: list[tuple[Piece, Any]], versions: tuple[int, ...]) -> T:
        """The result of pieces that several versions of the index answered."""
        result: Any = self.join(pieces)
        result.mixed_versions = versions
        if len({piece.get("candidates") for piece, _ in pieces}) > 1:
            result.exact = False  # a ranking across versions need not be right for any of them
        return result  # type: ignore[no-any-return]


def without_aliases(fields: dict[str, Any]) -> dict[str, Any]:
    """A URL names a list of tags in the singular, since it repeats the name for each."""
    for name in _SINGULARS.intersection(fields):
        if more := fields.pop(name):
            fields[f"{name}s"] = [*(fields.get(f"{name}s") or ()), *more]
    return fields


def note_unknowns(result: Any, tags: Iterable[str], values: Iterable[Any]) -> None:
    """Every search's result lists the tags and the values of its request that occur nowhere."""
    result.unknown_tags, result.unknown_values = (
        list(dict.fromkeys([*result.unknown_tags, *tags])),
        list(values),
    )


def share_of(total_budget: int, part: int, whole: int) -> int:
    """Parts of a request that do not wait for each other share its budget by size, so no race decides."""
    return total_budget * part // whole if whole else total_budget


def require_match(matches: bool) -> None:
    if not matches:
        raise ValueError("the reply is to another question")


def described_as(question: Callable[..., Any], method: F) -> F:
    """Give a method the name, documentation and signature of the question that it asks."""

    def given(annotation: Any) -> Any:
        annotation = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
        return get_args(annotation)[0] if get_origin(annotation) is Converted else annotation

    parameters = inspect.signature(question).parameters.values()
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = inspect.Signature(
        [own, *(one.replace(annotation=given(one.annotation)) for one in parameters)]
    )
    method.__name__ = method.__qualname__ = getattr(question, "route", question.__name__)
    method.__doc__, method.__signature__ = question.__doc__, signature  # type: ignore[attr-defined]
    return method
