"""Whom do these two both know, and whom else might this one know?"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any

from hopsketch_client.answers import Described
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.questions.base import NOTHING, Bulk, Lists, Piece, require_match
from hopsketch_client.questions.fields import IdsField, IntegerField, OptionalIds, Source

DEFAULT_TOP = 20


@dataclass
class Shared:
    """The `count` of the paths of two edges to `target`, and the first few `nodes` in their middles.

    The count is `None` if the budget could not pay for it.
    """

    target: str
    count: int | None
    nodes: list[str]


@dataclass
class CommonNeighbors(Described):
    """Iterating gives the `results`. The targets that the graph lacks have none, and are in `unknown`.

    `exact` is false if a budget ran out: a count is then `None`, or a better node may be missing from the
    ranking. `mixed_versions` is as in `Answers`.
    """

    results: list[Shared]
    unknown: list[str]
    exact: bool
    _: KW_ONLY
    unknown_tags: list[str] = field(default_factory=list, repr=False)
    unknown_values: list[Any] = field(default_factory=list, repr=False)
    mixed_versions: tuple[int, ...] = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Shared]:
        return iter(self.results)

    def __getitem__(self, at: int) -> Shared:
        return self.results[at]


class CommonNeighborsRequest(Bulk[CommonNeighbors]):
    """For each of the `targets`, the nodes that lie on a path of two edges from the source to it.

    Without `targets`: the `top` nodes that have the most such paths, and are not yet the source's neighbours.
    """

    route, methods = "common_neighbors", ("GET", "POST")
    echoed = ("targets",)

    source: Source
    targets: Annotated[
        OptionalIds, IdsField("In a URL, repeat it for each.", limit="max_pairs", example=["2", "3"])
    ] = NOTHING
    _: KW_ONLY
    limit: Annotated[
        int, IntegerField("The most nodes to list for each target. All are counted.", limit="max_nodes")
    ] = 10
    top: Annotated[
        int | None,
        IntegerField(
            f"Without `targets`: how many to rank. Default: {DEFAULT_TOP}.", least=1, limit="max_nodes"
        ),
    ] = None
    max_distance: None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.top and self.targets is not None:
            raise InvalidRequest("top ranks all nodes, so it does not go with targets")

    @property
    def size(self) -> int:
        return (self.top or DEFAULT_TOP) if self.targets is None else len(self.targets)

    def list_targets(self) -> list[str]:
        return list(self.targets or ())

    def lists(self) -> tuple[Lists, str]:
        return {} if self.targets is None else {"targets": self.list_targets()}, "max_cells"

    def cells(self, piece: Piece) -> int:
        return len(piece.get("targets", ())) * self.limit

    def read_piece(self, reply: Any, asked: Lists) -> CommonNeighbors:
        results = [Shared(one["target"], one["count"], one["nodes"]) for one in reply["results"]]
        if asked:
            unknown = set(reply["unknown"])
            known = [target for target in asked["targets"] if target not in unknown]
            require_match([one.target for one in results] == known)
        return CommonNeighbors(results, reply["unknown"], reply["exact"])

    def join(self, pieces: list[tuple[Piece, CommonNeighbors]]) -> CommonNeighbors:
        parts = [part for _, part in pieces]
        unknown = dict.fromkeys(node for part in parts for node in part.unknown)
        results = [one for part in parts for one in part]
        return CommonNeighbors(results, list(unknown), all(part.exact for part in parts))
