"""/nodes."""

import orjson
from pydantic import Field

from hopsketch_client.questions.nodes import NodesRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.replies.base import Described, Endpoint, example


class Nodes(Described):
    model_config = example(nodes=["1", "10", "100"])

    nodes: list[str]
    truncated: bool | None = Field(
        None, description="Only with `search`: it ran out of time, and may miss IDs."
    )


async def _reply(asked: NodesRequest, context: ServedContext) -> bytes:
    found = await context.listing(asked)
    reply = {"nodes": found, "truncated": found.truncated} if asked.search else {"nodes": found}
    return await context.write(0, lambda: orjson.dumps(reply))


ENDPOINTS = [Endpoint(NodesRequest, _reply, Nodes, "The graph", (409, 413, 422), counts_pairs=False)]
