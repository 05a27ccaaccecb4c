"""The nodes within some distance of one."""

from hopsketch.questions.closest import closest_tagged, spec_of, tagged
from hopsketch.questions.context import Context
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import number_at
from hopsketch_client.listings import Within
from hopsketch_client.questions.within import WithinRequest


async def within(asked: WithinRequest, context: Context) -> Within:
    context.use_graph("/within")
    record, _ = await context.pair(asked.source, asked.source)
    limit = asked.limit or INFINITY
    spec = spec_of(context, asked.direction, limit + 1)  # one more tells whether the list is cut short
    context.left = INFINITY if asked.budget is None else asked.budget
    if asked.tags:
        members, unknown_tags = tagged(context, asked.tags)
        found = await closest_tagged(context, record, members, spec, context.left, proved_only=True)
        nodes, units, is_cut_short = found.targets, found.bounds[1], not found.is_exact
    else:
        start, unknown_tags = number_at(record), []
        nodes, units, is_cut_short = await context.search(
            lambda searcher, stop: searcher.reach(start, spec, stop.total)
        )
    if len(nodes) > limit:
        nodes, units, is_cut_short = nodes[:limit], units[:limit], True
    names = await context.names_when_read(nodes)
    return Within(names, units / context.engine.scale, is_cut_short, unknown_tags)
