"""/nearest_many."""

import numpy as np
import orjson
from pydantic import Field

from hopsketch.questions.nearest_many import nearest_many
from hopsketch_client.questions.nearest_many import NearestManyRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.problems import OverLimit
from hopsketch_service.replies.base import ROW_COST, Endpoint, Unknowns, as_objects, example

_ROW_BYTES = 160  # in the tables, and as spans of IDs


class NearestManyReply(Unknowns):
    """Three columns of one length: by source, and then closest first."""

    model_config = example(
        source=["1", "5"], target=["2", "4"], distance=[1, 2], exact=True, unknown=[], unknown_tags=[]
    )

    source: list[str]
    target: list[str]
    distance: list[float] = Field(description="Always proved.")
    exact: bool = Field(description="If false, the budget ran out, so some rows may be missing.")
    unknown: list[str] = Field(description="The sources and candidates that the graph lacks.")
    unknown_tags: list[str] = Field(description="The tags of the request that no node has.")


async def _reply(asked: NearestManyRequest, context: ServedContext) -> bytes:
    limits, given = context.limits, [ids for ids in (asked.sources, asked.candidates) if ids is not None]
    sources = (
        context.graph_store("/nearest_many").manifest.known_nodes
        if asked.sources is None
        else len(asked.sources)
    )
    rows = sources * max(
        asked.limit if asked.candidates is None else min(asked.limit, len(asked.candidates)), 1
    )
    if rows > limits.max_cells:
        what = f"{sources} sources could have {rows} results: give fewer sources at a time"
        raise OverLimit(what, limits, "max_cells")
    context.expect(rows + sum(map(len, given)))
    context.account.reserve(
        rows * _ROW_BYTES + as_objects(sources + sum(map(len, given)), sum(len(ids.data) for ids in given))
    )
    found = await nearest_many(asked, context)
    if context.account.json_bytes - 2 * len('"",') * len(found) > limits.max_body_bytes:
        raise OverLimit(
            "the IDs make too large a reply: give fewer sources at a time", limits, "max_body_bytes"
        )

    def write() -> bytes:
        context.tally = len(found), len(found), 0
        distance = found.distance if context.engine.layout.decimals else found.distance.astype(np.int64)
        reply = {"source": found.source, "target": found.target, "distance": distance, "exact": found.exact}
        reply |= {"unknown": found.unknown, **context.unknowns(found.unknown_tags)}
        return orjson.dumps(reply, option=orjson.OPT_SERIALIZE_NUMPY)

    return await context.write(ROW_COST * (len(found) + len(found.unknown)), write)


ENDPOINTS = [Endpoint(NearestManyRequest, _reply, NearestManyReply, "Many pairs", (409, 413, 422))]
