"""/common_neighbors."""

import orjson
from pydantic import BaseModel, Field

from hopsketch.questions.common_neighbors import common_neighbors
from hopsketch_client.questions.common_neighbors import CommonNeighborsRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.problems import OverLimit
from hopsketch_service.replies.base import ROW_BYTES, ROW_COST, Endpoint, Unknowns, as_objects, example


class Shared(BaseModel):
    target: str
    count: int | None = Field(description="Of the paths of two edges. Null: the budget could not pay for it.")
    nodes: list[str] = Field(description="Up to `limit` of their middle nodes.")


class CommonNeighborsReply(Unknowns):
    model_config = example(results=[{"target": "2", "count": 2, "nodes": ["7", "9"]}], unknown=[], exact=True)

    results: list[Shared] = Field(description="In the order of `targets`, or else the highest count first.")
    unknown: list[str] = Field(description="The targets that the graph lacks. They have no result.")
    exact: bool = Field(
        description="False if a budget left a count null, or may have left out a better node."
    )


async def _reply(asked: CommonNeighborsRequest, context: ServedContext) -> bytes:
    if asked.size * asked.limit > context.limits.max_cells:
        raise OverLimit("the targets times the limit are too many", context.limits, "max_cells")
    text_bytes = len(asked.targets.data) if asked.targets else 0
    context.account.reserve(ROW_BYTES * asked.size + as_objects(asked.size, 2 * text_bytes))
    found = await common_neighbors(asked, context)
    reply = {"results": found.results, "unknown": found.unknown, "exact": found.exact} | context.unknowns()
    return await context.write(ROW_COST * asked.size + text_bytes, lambda: orjson.dumps(reply))


ENDPOINTS = [
    Endpoint(CommonNeighborsRequest, _reply, CommonNeighborsReply, "Around a node", counts_pairs=False)
]
