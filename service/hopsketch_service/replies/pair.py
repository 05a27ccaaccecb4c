"""/bounds, /distance, /path and /paths."""

import orjson
from pydantic import Field

from hopsketch.questions import pair
from hopsketch_client.questions.pair import BoundsRequest, DistanceRequest, PathRequest, PathsRequest
from hopsketch_service.backends.context import FEW_BYTES, ServedContext
from hopsketch_service.replies.base import (
    ID_COST,
    PROVED,
    Answer,
    Endpoint,
    WithEdges,
    WithEdgesOfPaths,
    edges_cost,
    example,
)


class PathAnswer(WithEdges, Answer):
    model_config = example(**PROVED, path=["1", "7", "2"])

    path: list[str] | None = Field(description="IDs from source to target, whose edges add up to `upper`.")


class PathsAnswer(WithEdgesOfPaths, Answer):
    model_config = example(**PROVED, paths=[["1", "7", "2"], ["1", "9", "2"]], count=2, truncated=False)

    paths: list[list[str]] = Field(description="Shortest paths. Unless `exact`, only the best path found.")
    count: int | None = Field(
        description="How many shortest paths exist. Null: not known, or 10^308 or more."
    )
    count_text: str | None = Field(
        None, description="Only from 2^53 up, where parsers round: the count's digits."
    )
    truncated: bool = Field(description="Whether `paths` may lack some, because of `limit` or `budget`.")


async def _bounds(asked: BoundsRequest, context: ServedContext) -> bytes:
    context.count(answer := await pair.bounds(asked, context), searched=False)
    return orjson.dumps(answer.to_dict())


async def _distance(asked: DistanceRequest, context: ServedContext) -> bytes:
    context.count(answer := await pair.distance(asked, context))
    return orjson.dumps(answer.to_dict() | context.unknowns())


async def _path(asked: PathRequest, context: ServedContext) -> bytes:
    context.count(answer := await pair.path(asked, context))
    fields = answer.to_dict() | context.unknowns()
    fields["path"] = answer.path
    if not asked.edges and context.account.json_bytes <= FEW_BYTES:
        return orjson.dumps(fields)
    if asked.edges and answer.edges is None:
        fields |= {"edges": None, "edges_truncated": False}
    return await context.write(edges_cost([answer.edges]), lambda: orjson.dumps(fields))


async def _paths(asked: PathsRequest, context: ServedContext) -> bytes:
    context.count(found := await pair.paths(asked, context))
    fields = found.to_dict() | context.unknowns()
    if fields["count"] is not None:  # orjson writes no number beyond 64 bits
        fields["count"] = orjson.Fragment(str(fields["count"]))
    cost = ID_COST * sum(map(len, found.paths)) + edges_cost(found.edges or ())
    return await context.write(cost, lambda: orjson.dumps(fields))


ENDPOINTS = [
    Endpoint(BoundsRequest, _bounds, Answer, "Distances", (404, 413, 422)),
    Endpoint(DistanceRequest, _distance, Answer, "Distances"),
    Endpoint(PathRequest, _path, PathAnswer, "Distances"),
    Endpoint(PathsRequest, _paths, PathsAnswer, "Distances"),
]
