"""How far apart is each of these pairs?"""

import copy
from dataclasses import KW_ONLY, field
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hopsketch_client.answers import Answers
from hopsketch_client.edges import DEFAULT_EDGES, Edges, read_edges, require_edges
from hopsketch_client.errors import InvalidRequest, Unavailable, UnknownNode
from hopsketch_client.ids import Ids
from hopsketch_client.questions.base import Bulk, Lists, Piece, require_match, without_aliases
from hopsketch_client.questions.fields import (
    ChoiceField,
    FlagField,
    ManyIds,
    MaxEdges,
    PairsField,
    Searches,
    WithEdges,
)

LAYOUTS = ("rows", "columns")


class _Part(NamedTuple):
    bounds: NDArray[np.float64]
    tolerance: float
    paths: list[list[str] | None]
    unavailable: NDArray[np.bool_]
    edges: list[Edges | None]


def read_bounds(lower: list[Any], upper: list[Any]) -> NDArray[np.float64]:
    bounds = np.array([lower, upper], np.float64)
    bounds[np.isnan(bounds)] = np.inf  # null
    return bounds


class BatchRequest(Bulk[Answers]):
    """An answer for each pair of a source and a target, in order. A pair with an unknown node fails alone."""

    route, best_layout = "batch", "columns"

    sources: ManyIds
    targets: ManyIds
    # Over HTTP the two lists travel as one.
    pairs: Annotated[
        Ids, PairsField("Each a source and a target.", limit="max_pairs", example=[["1", "2"], ["1", "3"]])
    ] = field(init=False, repr=False)
    _: KW_ONLY
    search: Searches = True
    paths: Annotated[bool, FlagField("Give each pair's path too, as `/path` does.")] = False
    edges: WithEdges = False
    max_edges: MaxEdges = DEFAULT_EDGES
    partial: Annotated[bool, FlagField("Behind a router, let a dead shard fail only its own pairs.")] = False
    layout: Annotated[
        str, ChoiceField("`columns` gives lists of bounds, which are quicker to read.", *LAYOUTS)
    ] = field(default="rows", init=False)
    threads: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.paths |= self.edges
        self.sources, self.targets = sources, targets = Ids.of(self.sources), Ids.of(self.targets)
        if len(sources) != len(targets):
            raise InvalidRequest(
                f"there are {len(sources)} sources and {len(targets)} targets: give as many of each"
            )

    @classmethod
    def from_wire(cls, fields: dict[str, Any]) -> Self:
        pairs, layout = fields.pop("pairs"), fields.pop("layout", "rows")
        request = cls(pairs.take(slice(0, None, 2)), pairs.take(slice(1, None, 2)), **without_aliases(fields))
        request.layout = layout
        return request

    @property
    def size(self) -> int:
        return len(self.sources)

    def part(self, pairs: slice) -> Self:
        part = copy.copy(self)
        part.sources, part.targets = self.sources[pairs], self.targets[pairs]
        return part

    def lists(self) -> tuple[Lists, str]:
        pairs = list(zip(self.sources, self.targets, strict=True))
        return {"pairs": pairs}, "max_nodes" if self.paths else "max_pairs"

    def read_piece(self, reply: Any, asked: Lists) -> _Part:
        """From either layout."""
        if (rows := reply.get("results")) is None:
            bounds, unknown = read_bounds(reply["lower"], reply["upper"]), reply["unknown"]
            paths, failed = reply.get("paths", []), reply.get("unavailable", [])
            require_match(bounds.shape == (2, len(asked["pairs"])))
            require_edges(self.edges, reply)
            capped, listed = set(reply.get("edges_truncated", ())), enumerate(reply.get("edges", ()))
            edges = [None if steps is None else Edges(steps, paths[at], at in capped) for at, steps in listed]
        else:
            require_match([(row["source"], row["target"]) for row in rows] == asked["pairs"])
            bounds = read_bounds([row["lower"] for row in rows], [row["upper"] for row in rows])
            unknown, failed = (
                [at for at, row in enumerate(rows) if row.get("error") == kind.code]
                for kind in (UnknownNode, Unavailable)
            )
            paths = [row["path"] for row in rows if "path" in row]
            require_edges(self.edges and bool(rows), rows[0] if rows else {})
            edges = list(map(read_edges, rows)) if self.edges else []
        unavailable = np.zeros(bounds.shape[1], np.bool_)
        bounds[:, unknown], unavailable[failed] = np.nan, True
        return _Part(bounds, reply.get("tolerance", 0.0), paths, unavailable, edges)

    def join(self, pieces: list[tuple[Piece, _Part]]) -> Answers:
        parts = [part for _, part in pieces]
        lower, upper = np.concatenate([part.bounds for part in parts], axis=1)
        tolerance = max(part.tolerance for part in parts)
        answers = Answers(self.sources, self.targets, lower, upper, self.max_distance, tolerance)
        if self.paths:
            answers.paths = [path for part in parts for path in part.paths]
        if self.edges:
            answers.edges = [edges for part in parts for edges in part.edges]
        if self.partial and (failed := np.concatenate([part.unavailable for part in parts])).any():
            answers.unavailable = failed
        return answers
