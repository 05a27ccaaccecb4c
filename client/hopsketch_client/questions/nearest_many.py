"""Which of these candidates, or of the nodes with these tags, are closest to each of many nodes?"""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np

from hopsketch_client.frames import Repeated
from hopsketch_client.listings import NearestMany
from hopsketch_client.questions.base import NOTHING, Bulk, Lists, Piece, require_match
from hopsketch_client.questions.fields import Candidates, IdsField, IntegerField, OptionalIds
from hopsketch_client.questions.tagged import Tagged


class NearestManyRequest(Tagged, Bulk[NearestMany]):
    """What `nearest` gives for each of the `sources`, or for every node, as columns.

    Unknown sources and candidates are skipped, and listed in `unknown`.
    """

    route, echoed = "nearest_many", ()

    sources: Annotated[
        OptionalIds,
        IdsField("A repeated one counts once. Default: every node.", limit="max_pairs", example=["1", "5"]),
    ] = NOTHING
    candidates: Candidates = NOTHING
    _: KW_ONLY
    limit: Annotated[int, IntegerField("The most results for each source.", least=1)] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_members(self.candidates)

    def lists(self) -> tuple[Lists, str]:
        given = {"sources": self.sources, "candidates": self.candidates}
        return {name: list(dict.fromkeys(ids)) for name, ids in given.items() if ids is not None}, "max_cells"

    def cells(self, piece: Piece) -> int:
        """The most rows that a piece can have."""
        return len(piece.get("sources", ())) * min(
            self.limit, len(piece.get("candidates", range(self.limit)))
        )

    def read_piece(self, reply: Any, asked: Lists) -> NearestMany:
        for column, field in (("source", "sources"), ("target", "candidates")):
            require_match(len(reply[column]) == len(reply["distance"]))
            require_match(field not in asked or {*reply[column]} <= {*asked[field]})
        facts = {name: reply[name] for name in ("exact", "unknown", "unknown_tags")}
        distances = np.array(reply["distance"], np.float64)
        sources, targets = (Repeated(reply[name], np.arange(len(distances))) for name in ("source", "target"))
        return NearestMany(sources, targets, distances, **facts)

    def nodes_left(self, result: NearestMany) -> set[str]:
        return {*result.source, *result.target}

    def join(self, pieces: list[tuple[Piece, NearestMany]]) -> NearestMany:
        """Pieces come in the order of their candidates, so a stable sort keeps that order among ties."""
        parts = [part for _, part in pieces]
        if len(parts) == 1:
            return parts[0]
        sources, targets = (
            [node for part in parts for node in part.source],
            [node for part in parts for node in part.target],
        )
        given, unknown = self.lists()[0], {node for part in parts for node in part.unknown}
        position = {node: at for at, node in enumerate(given.get("sources") or dict.fromkeys(sources))}
        owners, distances = (
            np.array([position[node] for node in sources], int),
            np.concatenate([part.distance for part in parts]),
        )
        order, is_exact = np.lexsort((distances, owners)), all(part.exact for part in parts)
        order = order[np.arange(len(order)) - np.searchsorted(owners[order], owners[order]) < self.limit]
        return NearestMany(
            Repeated(sources, order),
            Repeated(targets, order),
            distances[order],
            exact=is_exact,
            unknown=dict.fromkeys(node for nodes in given.values() for node in nodes if node in unknown),
            unknown_tags=parts[0].unknown_tags,
        )
