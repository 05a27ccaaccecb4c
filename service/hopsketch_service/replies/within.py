"""/within."""

from typing import Any

import orjson
from pydantic import BaseModel, Field

from hopsketch.questions.within import page_of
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
    (nodes, units, is_truncated), unknown_tags = await page_of(asked, context)
    names, lengths = await context.names(nodes), units.tolist()
    context.account.reserve(ROW_BYTES * len(names))
    rest: dict[str, Any] = {"truncated": is_truncated}
    if is_truncated:
        rest["next_offset"] = asked.offset + len(names)
    if asked.tags or context.filters:
        rest |= context.unknowns(unknown_tags if asked.tags else None)

    def write() -> bytes:
        rows = zip(
            names, lengths if context.engine.scale == 1 else map(context.engine.length, lengths), strict=True
        )
        return orjson.dumps({"results": [{"node": node, "distance": far} for node, far in rows], **rest})

    return await context.write(ROW_COST * len(names), write)


ENDPOINTS = [Endpoint(WithinRequest, _reply, WithinReply, "Around a node", counts_pairs=False)]
