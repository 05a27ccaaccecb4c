"""The questions about one pair of nodes: its bounds, its distance, a path, and all shortest paths."""

from typing import Any

import numpy as np

from hopsketch.native.memory import Address, Integers
from hopsketch.query import costs
from hopsketch.query.searcher import NO_SEARCH, Route
from hopsketch.query.walks.counting import MOST_LISTED, count_and_list, renumber
from hopsketch.questions.context import Context
from hopsketch.questions.edges import edges_along
from hopsketch.storage.store import damaged
from hopsketch_client.answers import Answer
from hopsketch_client.listings import Paths
from hopsketch_client.questions.pair import BoundsRequest, DistanceRequest, Pair, PathRequest, PathsRequest

_ARC_BYTES, _LISTED_BYTES = 128, 16  # to count the paths over an arc, and for a node of a listed path


async def bounds(asked: BoundsRequest, context: Context) -> Answer:
    source, target = await context.pair(asked.source, asked.target)
    found = context.engine.searcher().pair(source, target, asked.method == "sketch", NO_SEARCH)
    return context.engine.answer(asked.source, asked.target, *found, asked.max_distance)


async def distance(asked: DistanceRequest, context: Context) -> Answer:
    source, target = await _ends(asked, context)
    found = await context.search(lambda searcher, stop: searcher.pair(source, target, False, stop))
    return context.engine.answer(asked.source, asked.target, *found, asked.max_distance)


async def _ends(asked: Pair[Any], context: Context) -> tuple[Address, Address]:
    """Their records, in the order in which the arcs lead."""
    source, target = await context.pair(asked.source, asked.target)
    return (target, source) if context.is_reversed(asked.direction) else (source, target)


async def path(asked: PathRequest, context: Context) -> Answer:
    lower, upper, nodes = await route_of(asked, context)
    nodes = nodes[::-1].copy() if context.is_reversed(asked.direction) else nodes
    answer = context.engine.answer(asked.source, asked.target, lower, upper, asked.max_distance)
    answer.path = (names := await context.names(nodes)) or None
    if asked.edges and names:
        [answer.edges] = await edges_along(context, [names], nodes, asked.max_edges, asked.direction)
    return answer


async def route_of(asked: Pair[Any], context: Context) -> Route:
    """Its nodes are in the order in which the arcs lead."""
    context.use_graph(f"/{asked.route}")
    source, target = await _ends(asked, context)
    route = await context.search(lambda searcher, stop: searcher.route(source, target, stop))
    return route if len(route.nodes) else await context.completed(route, source, target)


async def paths(asked: PathsRequest, context: Context) -> Paths:
    context.arcs_left = context.budget  # the search for the first path and that for the others share it
    route, is_reversed = await route_of(asked, context), context.is_reversed(asked.direction)
    if route.lower == route.upper and len(route.nodes) > 1:
        found, nodes, count = await _equally_short(route, asked.limit, is_reversed, context)
    else:
        nodes = route.nodes[::-1].copy() if is_reversed else route.nodes
        found = [await context.names(nodes)] if len(nodes) else []
        count = len(found) if route.lower == route.upper else None
    (lower, upper), first = map(context.engine.length, route[:2]), found[0] if found else None
    edges = (
        await edges_along(context, found, nodes, asked.max_edges, asked.direction) if asked.edges else None
    )
    return Paths(
        asked.source,
        asked.target,
        lower,
        upper,
        asked.max_distance,
        first,
        context.engine.tolerance(asked.max_distance),
        found,
        count,
        count != len(found),
        edges=edges,
    )


async def _equally_short(
    route: Route, limit: int, is_reversed: bool, context: Context
) -> tuple[list[list[str]], Integers, int | None]:
    """Up to `limit` paths as short as a proved route, their nodes' numbers, and the count of all if known."""
    arcs, is_whole = await context.search(lambda searcher, stop: searcher.corridor(route, stop.budget))
    if not len(arcs):
        raise damaged()
    context.account.reserve(_ARC_BYTES * len(arcs))
    # Paths are counted one by one where arcs of weight zero form a cycle.
    steps = context.budget if is_whole and not context.engine.layout.least_weight else 0

    def count_paths() -> tuple[int | None, Integers, Integers, list[int]]:
        first, last = int(route.nodes[0]), int(route.nodes[-1])
        if is_reversed:
            nodes, corridor = renumber(arcs >> 32 | (arcs & 0xFFFFFFFF) << 32, last, first)
        else:
            nodes, corridor = renumber(arcs, first, last)
        context.account.reserve(_LISTED_BYTES * min(limit * len(nodes), MOST_LISTED))
        count, listed, ends = count_and_list(corridor, limit, steps)
        if len(listed) < len(nodes):  # name only what is listed
            nodes, listed = nodes[listed], np.arange(len(listed))
        return count, nodes, listed, ends

    cost = costs.CORRIDOR_ARC * len(arcs) + costs.PATH_STEP * (limit * len(route.nodes) + steps)
    count, nodes, listed, ends = await context.compute(cost, count_paths)
    found = await context.paths(nodes, listed, ends)
    return found, nodes[listed[: sum(map(len, found))]], count if is_whole else None
