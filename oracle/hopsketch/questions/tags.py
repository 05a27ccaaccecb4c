"""The tags of an index, or of one node."""

from itertools import islice

from hopsketch.query import costs
from hopsketch.questions.context import Context
from hopsketch.storage.store import number_at
from hopsketch_client.questions.tags import TagsRequest

_AT_ONCE = 128  # tags that are read before they are counted


async def tags(asked: TagsRequest, context: Context) -> dict[str, int]:
    stored, node = context.graph_store("/tags").tags, None
    if asked.node is not None:
        record, _ = await context.pair(asked.node, asked.node)
        node = number_at(record)
    in_all = stored.built.count + stored.changed.count
    cost = costs.LISTED_TAG * (min(asked.limit, in_all) if node is None else stored.count_of(node))

    def page() -> dict[str, int]:
        listed = islice(stored.listed(asked.prefix, asked.after or "", node), asked.limit)
        found: dict[str, int] = {}
        while some := dict(islice(listed, _AT_ONCE)):
            context.account.add_ids(list(some))
            found |= some
        return found

    return await context.compute(cost, page)
