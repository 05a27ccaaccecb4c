"""A path for each of many pairs.

Nothing tells how long a path is before it is traced. So a service answers the first few pairs, turns them
into JSON, and only then goes on with the next.
"""

from itertools import accumulate, compress, pairwise

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Address
from hopsketch.query.outcome import MISSING
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Route, Searcher
from hopsketch.questions.context import Context
from hopsketch.questions.edges import edges_along
from hopsketch.storage.record import INFINITY
from hopsketch_client.answers import Answers
from hopsketch_client.errors import Unavailable
from hopsketch_client.questions.batch import BatchRequest

PAIRS_AT_ONCE, _PAIRS_WITH_EDGES = 128, 16
_NODE_BYTES = 24  # in a route, and in its copies on the way to IDs and to edges
_NO_ROUTE = Route(MISSING, MISSING, np.empty(0, np.int64))


async def next_answers(asked: BatchRequest, first: int, context: Context) -> Answers:
    """For a few of the pairs from `first` on: one at least, if there are any."""
    step = _PAIRS_WITH_EDGES if asked.edges else PAIRS_AT_ONCE
    is_all = not first and asked.size <= step
    return await first_answers(asked if is_all else asked.part(slice(first, first + step)), context)


async def first_answers(asked: BatchRequest, context: Context) -> Answers:
    """For the pairs up to the one whose path passes the account's `nodes_at_once`."""
    context.use_graph("a batch with paths")
    if not asked.search:
        context.arcs_left = 0
    with context.account.temporary():
        routes, failed = await _routes(asked, context)
    if len(routes) < asked.size:
        asked = asked.part(slice(len(routes)))
    ends = list(accumulate((len(route.nodes) for route in routes), initial=0))
    context.account.reserve(_NODE_BYTES * ends[-1])
    names = await context.names(np.concatenate([_NO_ROUTE.nodes, *(route.nodes for route in routes)]))
    paths, edges = [names[first:end] or None for first, end in pairwise(ends)], None
    bounds = np.array([[route.lower for route in routes], [route.upper for route in routes]], np.int64)
    if failed is not None:
        for at, path in enumerate(paths):
            if path and "" in path:  # it leads through a dead shard
                paths[at], failed[at] = None, True
        bounds[0, failed], bounds[1, failed] = 0, INFINITY  # which hold for any pair
        failed = failed if failed.any() else None
    if asked.edges:
        nodes = np.concatenate([_NO_ROUTE.nodes, *(route.nodes for route in compress(routes, paths))])
        found = iter(
            await edges_along(context, list(filter(None, paths)), nodes, asked.max_edges, asked.direction)
        )
        edges = [next(found) if path else None for path in paths]
    lower, upper = context.engine.lengths(bounds)
    cutoff = asked.max_distance, context.engine.tolerance(asked.max_distance)
    return Answers(asked.sources, asked.targets, lower, upper, *cutoff, paths, failed, edges)


async def _routes(asked: BatchRequest, context: Context) -> tuple[list[Route], NDArray[np.bool_] | None]:
    """Those of the first pairs and, if the request is `partial`, which of these met a dead shard."""
    sources, targets = await context.find(asked.sources, asked.targets)
    if is_reversed := context.is_reversed(asked.direction):
        sources, targets = targets, sources
    failed = (sources < 0) | (targets < 0) if asked.partial else None
    pairs: list[tuple[Address, Address]] = list(zip(sources.tolist(), targets.tolist(), strict=True))
    routes, most = [_NO_ROUTE] * len(pairs), context.account.nodes_at_once
    nodes_before = [0] * (len(pairs) + 1)  # each pair

    def trace(part: slice, searcher: Searcher, stop: StopAt) -> None:
        for at in range(part.start, part.stop):
            is_wanted = nodes_before[at] <= most and int(min(pairs[at])) > 0
            routes[at] = searcher.route(*pairs[at], stop) if is_wanted else _NO_ROUTE
            nodes_before[at + 1] = nodes_before[at] + len(routes[at].nodes)

    await context.cover(len(pairs), trace)
    count = nodes = 0
    while count < len(pairs) and nodes <= most:
        if 0 <= (route := routes[count]).upper < INFINITY and not len(route.nodes):
            try:
                routes[count] = route = await context.completed(route, *pairs[count])
            except Unavailable:
                if failed is None:
                    raise
                failed[count] = True
        if is_reversed:
            routes[count] = route._replace(nodes=route.nodes[::-1])
        count, nodes = count + 1, nodes + len(route.nodes)
    return routes[:count], None if failed is None else failed[:count]
