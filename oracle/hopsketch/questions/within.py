"""The nodes within some distance of one, a page at a time.

A search reaches the nodes in the same order whatever its limit, so a page is the end of a longer search.
"""

from collections.abc import Awaitable

from hopsketch.native.memory import Address
from hopsketch.query.search.outward import NearestSpec
from hopsketch.query.searcher import Reach
from hopsketch.questions.closest import closest_tagged, spec_of, tagged
from hopsketch.questions.context import Context
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import number_at
from hopsketch.storage.tags import NodeSet
from hopsketch_client.listings import Within
from hopsketch_client.questions.within import WithinRequest

_NODE_BYTES = 48  # that a search takes for each node that it gives
_FEW_NODES = 1024


async def within(asked: WithinRequest, context: Context) -> Within:
    (nodes, units, is_cut_short), unknown_tags = await page_of(asked, context)
    names = await context.names_when_read(nodes)
    return Within(names, units / context.engine.scale, is_cut_short, unknown_tags)


async def page_of(asked: WithinRequest, context: Context) -> tuple[Reach, list[str]]:
    """Its last field also tells of a cut by the limit. The list is of the tags that no node has."""
    context.use_graph("/within")
    record, _ = await context.pair(asked.source, asked.source)
    members, unknown_tags = tagged(context, asked.tags) if asked.tags else (None, [])
    first, budget = asked.offset, INFINITY if asked.budget is None else asked.budget
    if asked.min_distance and (least := context.engine.least(asked.min_distance)):
        spec = spec_of(context, asked.direction, INFINITY)
        spec = spec._replace(radius=min(least - 1, spec.radius))
        closer = await _closest(context, record, members, spec, budget)
        if closer.is_out_of_budget:
            return Reach(closer.nodes[:0], closer.units[:0], True), unknown_tags
        first += len(closer.nodes)
    end = first + asked.limit if asked.limit else INFINITY
    spec = spec_of(context, asked.direction, end + 1)  # one more tells whether the list is cut short
    nodes, units, is_out_of_budget = found = await _closest(context, record, members, spec, budget)
    if first or len(nodes) > end:
        found = Reach(nodes[first:end], units[first:end], is_out_of_budget or len(nodes) > end)
    return found, unknown_tags


def _closest(
    context: Context, record: Address, members: NodeSet | None, spec: NearestSpec, budget: int
) -> Awaitable[Reach]:
    context.arcs_left, start = budget, number_at(record)
    if spec.limit > _FEW_NODES:
        context.account.reserve(_NODE_BYTES * min(spec.limit, budget + 1, context.costs.nodes))
    if members is None:
        return context.search(lambda searcher, stop: searcher.reach(start, spec, stop.total))
    return _closest_tagged(context, record, members, spec)


async def _closest_tagged(context: Context, record: Address, members: NodeSet, spec: NearestSpec) -> Reach:
    found = await closest_tagged(context, record, members, spec, context.arcs_left, proved_only=True)
    nodes, units = found.targets, found.bounds[1]
    if not found.is_exact and context.costs.is_weighted and len(units):
        # The last tie may lack members that a larger budget would put first, and pages would then overlap.
        nodes, units = nodes[units < units[-1]], units[units < units[-1]]
    return Reach(nodes, units, not found.is_exact)
