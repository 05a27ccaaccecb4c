"""Which of these candidates, or of the nodes with these tags, are closest?"""

from collections.abc import Container
from dataclasses import KW_ONLY
from typing import Annotated, Any

from hopsketch_client.answers import Nearest, merge_rankings
from hopsketch_client.edges import DEFAULT_EDGES
from hopsketch_client.questions.base import NOTHING, Bulk, Lists, Piece, require_match
from hopsketch_client.questions.fields import (
    Candidates,
    FlagField,
    IntegerField,
    MaxEdges,
    Source,
    WithEdges,
)
from hopsketch_client.questions.pair import read_answer
from hopsketch_client.questions.tagged import Tagged


class NearestRequest(Tagged, Bulk[Nearest]):
    """The `limit` closest of the `candidates`, of the nodes with all the `tags`, or of those that are both.

    Those proved unreachable or beyond `max_distance` are left out. Equally near candidates come in the order
    given, and otherwise nodes come in the order of their IDs' bytes.
    """

    route, methods = "nearest", ("POST", "GET")
    echoed = ()  # only a result names the source

    source: Source
    candidates: Candidates = NOTHING
    _: KW_ONLY
    limit: Annotated[int, IntegerField("The most results to give.", least=1)] = 10
    offset: Annotated[int, IntegerField("How many of the closest to skip.", limit="max_pairs")] = 0
    paths: Annotated[bool, FlagField("Give each result's path too. With `in`, it ends at the source.")] = (
        False
    )
    edges: WithEdges = False
    max_edges: MaxEdges = DEFAULT_EDGES
    skip_unknown: Annotated[bool, FlagField("List unknown candidates in `unknown`, rather than fail.")] = (
        False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.paths |= self.edges
        self.require_members(self.candidates)

    @property
    def size(self) -> int:
        return self.offset + self.limit if self.candidates is None else len(self.candidates)

    def lists(self) -> tuple[Lists, str]:
        lists = {} if self.candidates is None else {"candidates": list(dict.fromkeys(self.candidates))}
        return lists, "max_nodes"

    def cells(self, piece: Piece) -> int:
        """The most results that a piece can have, the skipped ones included."""
        return min(len(piece.get("candidates", ())), self.offset + self.limit)

    def to_wire(self, without: Container[str] = ()) -> dict[str, Any]:
        """Any piece of the candidates may hold all the skipped results, so only `join` can skip them."""
        fields = super().to_wire(without)
        if self.candidates is not None and fields.pop("offset", 0):
            fields["limit"] = self.offset + self.limit
        return fields

    def read_piece(self, reply: Any, asked: Lists) -> Nearest:
        answers = [read_answer(fields, self.max_distance) for fields in reply["results"]]
        require_match(all(each.source == self.source for each in answers))
        require_match(not asked or {each.target for each in answers} <= {*asked["candidates"]})
        unknown = {name: reply.get(name, ()) for name in ("unknown", "unknown_tags")}
        return Nearest(answers, exact=reply.get("ranking_exact", False), **unknown)

    def nodes_left(self, result: Nearest) -> set[str]:
        return {node for one in result for node in one.path or (one.source, one.target)}

    def join(self, pieces: list[tuple[Piece, Nearest]]) -> Nearest:
        parts = [part for _, part in pieces]
        found = parts[0] if len(parts) == 1 else merge_rankings(parts, self.offset + self.limit)
        if self.candidates is not None:
            del found[: self.offset]
        return found
