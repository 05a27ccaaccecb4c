"""/k_shortest_paths."""

import orjson
from pydantic import Field

from hopsketch.questions.k_shortest_paths import k_shortest_paths
from hopsketch_client.questions.k_shortest_paths import KShortestPathsRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.replies.base import ID_COST, Endpoint, Unknowns, WithEdgesOfPaths, edges_cost, example


class KShortestPathsReply(WithEdgesOfPaths, Unknowns):
    model_config = example(
        source="1", target="2", paths=[["1", "2"], ["1", "7", "2"]], distances=[1, 2], exact=True
    )

    source: str
    target: str
    paths: list[list[str]] = Field(description="Shortest first. None visits a node twice.")
    distances: list[float] = Field(description="The length of each.")
    exact: bool = Field(description="False if the budget or the reply's size may have left out a path.")


async def _reply(asked: KShortestPathsRequest, context: ServedContext) -> bytes:
    context.arcs_left = context.limits.max_request_budget
    found = await k_shortest_paths(asked, context)
    context.tally = 1, found.exact, not found.exact
    cost = ID_COST * sum(map(len, found.paths)) + edges_cost(found.edges or ())
    return await context.write(cost, lambda: orjson.dumps(found.to_dict() | context.unknowns()))


ENDPOINTS = [Endpoint(KShortestPathsRequest, _reply, KShortestPathsReply, "Distances")]
