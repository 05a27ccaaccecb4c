"""/subgraph."""

from typing import Any

import orjson
from pydantic import BaseModel, Field

from hopsketch.questions.subgraph import subgraph
from hopsketch_client.questions.subgraph import SubgraphRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.problems import OverLimit
from hopsketch_service.replies.base import ROW_COST, Endpoint, Unknowns, as_objects, example


class SubgraphEdge(BaseModel):
    source: str
    target: str
    id: Any = Field(description="From the build's `--edge-id`, or null.")
    weight: float
    data: dict[str, Any] = Field(description="The columns of the build's `--keep`. An empty cell is null.")


class SubgraphReply(Unknowns):
    model_config = example(
        nodes=["1", "2"],
        edges=[{"source": "1", "target": "2", "id": None, "weight": 1, "data": {}}],
        directed=False,
        truncated=False,
        edges_truncated=False,
        unknown=[],
    )

    nodes: list[str] = Field(description="The given ones, and then the closest to any of those first.")
    edges: list[SubgraphEdge] = Field(description="Every edge among them that the filters pass.")
    directed: bool
    truncated: bool = Field(description="Whether a limit or the budget may have left out nodes or edges.")
    edges_truncated: bool = Field(description="Whether that may be so of edges among the listed nodes.")
    unknown: list[str] = Field(description="The given nodes that the graph lacks.")
    connected: bool | None = Field(None, description="Only with `connect`: whether all were joined.")


async def _reply(asked: SubgraphRequest, context: ServedContext) -> bytes:
    limits, count = context.limits, len(asked.nodes)
    if asked.connect and count * (count - 1) // 2 > limits.max_pairs:
        raise OverLimit(f"{count} nodes are too many to connect, since each pair counts", limits, "max_pairs")
    asked.limit, asked.max_edges = min(asked.limit, limits.max_nodes), asked.max_edges or limits.max_pairs
    context.arcs_left = limits.max_request_budget
    context.account.reserve(as_objects(count, 2 * len(asked.nodes.data)))
    found = await subgraph(asked, context)
    cost = ROW_COST * len(found.edges) + len(asked.nodes.data)
    return await context.write(cost, lambda: orjson.dumps(found.to_dict() | context.unknowns()))


ENDPOINTS = [Endpoint(SubgraphRequest, _reply, SubgraphReply, "Around a node", counts_pairs=False)]
