"""/within."""

from typing import Any

import orjson
from pydantic import BaseModel, Field

from hopsketch.questions.within import within
from hopsketch_client.questions.within import WithinRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.replies.base import ROW_BYTES, ROW_COST, Endpoint, Unknowns, example


class Reached(BaseModel):
    node: str
    distance: float = Field(description="Always proved.")


class WithinReply(Unknowns):
    model_config = example(
        results=[{"node": "1", "distance": 0}, {"node": "7", "distance": 1}], truncated=False
    )

    results: list[Reached] = Field(
        description="Closest first, starting with the source unless it lacks a tag."
    )
    truncated: bool = Field(description="Whether `limit` or `budget` may have left out nodes after the last.")
    next_offset: int | None = Field(
        None,
        description="Only if `truncated`: the next `offset`. After a short page, raise the `budget` too.",
    )


async def _reply(asked: WithinRequest, context: ServedContext) -> bytes:
    asked.limit = asked.limit or context.limits.max_nodes
    found = await within(asked, context)
    context.account.reserve(ROW_BYTES * len(found))
    unknowns: dict[str, Any] = context.unknowns(found.unknown_tags if asked.tags else None)
    if found.truncated:
        unknowns["next_offset"] = asked.offset + len(found)
    return await context.write(
        ROW_COST * len(found.distances), lambda: orjson.dumps(found.to_dict() | unknowns)
    )


ENDPOINTS = [Endpoint(WithinRequest, _reply, WithinReply, "Around a node", counts_pairs=False)]
