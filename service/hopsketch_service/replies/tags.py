"""/tags."""

import orjson
from pydantic import BaseModel, Field

from hopsketch.questions.tags import tags
from hopsketch_client.questions.tags import TagsRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.replies.base import ROW_BYTES, ROW_COST, Endpoint, example


class Tag(BaseModel):
    tag: str
    size: int = Field(description="How many nodes have it.")


class TagsReply(BaseModel):
    model_config = example(tags=[{"tag": "cafe", "size": 212}])

    tags: list[Tag]


async def _reply(asked: TagsRequest, context: ServedContext) -> bytes:
    found = await tags(asked, context)
    context.account.reserve(ROW_BYTES * len(found))

    def write() -> bytes:
        return orjson.dumps({"tags": [{"tag": tag, "size": size} for tag, size in found.items()]})

    return await context.write(ROW_COST * len(found), write)


ENDPOINTS = [Endpoint(TagsRequest, _reply, TagsReply, "The graph", counts_pairs=False)]
