"""The tags of an index, or of one node."""

from itertools import islice

from hopsketch.questions.context import Context
from hopsketch.storage.store import number_at
from hopsketch_client.questions.tags import TagsRequest

_TAG_COST = 10_000


async def tags(asked: TagsRequest, context: Context) -> dict[str, int]:
    stored, node = context.graph_store("/tags").tags, None
    if asked.node is not None:
        record, _ = await context.pair(asked.node, asked.node)
        node = number_at(record)
    in_all = stored.built.count + stored.changed.count
    cost = _TAG_COST * (min(asked.limit, in_all) if node is None else stored.count_of(node))
    listed = stored.listed(asked.prefix, asked.after or "", node)
    return await context.compute(cost, lambda: dict(islice(listed, asked.limit)))
