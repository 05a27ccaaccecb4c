"""`node_data`, which is added to the finished reply of any question."""

import io

import orjson

from hopsketch.questions.node_data import describe_nodes
from hopsketch_client.answers import NodeData
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.replies.base import Body


async def with_node_data(reply: Body, context: ServedContext) -> Body:
    """`reply` is a JSON object that has members. Only the JSON of the nodes is kept, and no objects."""
    text, commas = io.BytesIO(), iter([b""])

    def add(some: NodeData) -> None:
        if some:
            text.writelines([next(commas, b","), memoryview(orjson.dumps(some))[1:-1]])

    context.account.reserve(len(reply))  # for its copy
    await describe_nodes(context, add)
    parts: list[Body] = [memoryview(reply)[:-1], b',"node_data":{', text.getbuffer(), b"}}"]
    return await context.write(len(reply) // 8, lambda: b"".join(parts))
