"""/nearest."""

import orjson
from pydantic import Field

from hopsketch.questions.nearest import nearest
from hopsketch_client.questions.nearest import NearestRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.problems import OverLimit
from hopsketch_service.replies.base import (
    ID_COST,
    PROVED,
    Answer,
    Endpoint,
    Unknowns,
    WithEdges,
    as_objects,
    example,
)

_RESULT_BYTES = 1200  # as Python objects and JSON, without its IDs


class NearestAnswer(WithEdges, Answer):
    path: list[str] | None = Field(None, description="Only with `paths`, and if the budget found one.")


class NearestReply(Unknowns):
    model_config = example(results=[PROVED], ranking_exact=True, unknown=[])

    results: list[NearestAnswer] = Field(description="Closest first.")
    ranking_exact: bool = Field(description="The order is proved, and no candidate left out can be closer.")
    unknown: list[str] = Field(description="The candidates that `skip_unknown` skipped.")


async def _reply(asked: NearestRequest, context: ServedContext) -> bytes:
    limits, limit = context.limits, min(asked.limit, max(asked.size, 1))
    if limit > limits.max_nodes:
        raise OverLimit("too many results asked for", limits, "max_nodes")
    repeated = limit * len(orjson.dumps(asked.source))  # every result spells the source again
    if repeated > 4 * limits.max_body_bytes:
        what = f"{limit} results with so long a source would pass four times the largest body"
        raise OverLimit(what, limits, "max_body_bytes")
    context.account.reserve(
        2 * repeated  # as it is written, and as it is sent
        + limit * _RESULT_BYTES
        + as_objects(asked.size, len(asked.candidates.data) if asked.candidates else 0)
    )
    found = await nearest(asked, context)

    def write() -> bytes:
        context.count(*found)
        results = [answer.to_dict() for answer in found]
        reply = {"results": results, "ranking_exact": found.exact, "unknown": found.unknown}
        return orjson.dumps(reply | context.unknowns(found.unknown_tags if asked.tags else None))

    cost = repeated + len(found) * _RESULT_BYTES + ID_COST * len(found.unknown)
    return await context.write(cost, write)


ENDPOINTS = [Endpoint(NearestRequest, _reply, NearestReply, "Many pairs")]
