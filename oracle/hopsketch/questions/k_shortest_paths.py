"""The shortest path between two nodes, the second shortest, and so on."""

from itertools import pairwise

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query.outcome import Outcome
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Route, Searcher
from hopsketch.query.walks.k_shortest import ROOM_BYTES, k_shortest
from hopsketch.questions.context import Context
from hopsketch.questions.edges import edges_along
from hopsketch.questions.pair import route_of
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import damaged
from hopsketch_client.questions.k_shortest_paths import (
    BUDGETS_PER_PATH,
    KShortestPaths,
    KShortestPathsRequest,
)

_FIRST_ROOM, _HELD_PER_PATH = 256, 4
_FEW_NODES = 256  # that are quicker to name each time than to sort


async def k_shortest_paths(asked: KShortestPathsRequest, context: Context) -> KShortestPaths:
    context.arcs_left = min(context.arcs_left, context.budget * BUDGETS_PER_PATH * asked.k)
    route = await route_of(asked, context)
    if len(route.nodes) > 1:
        outcome, nodes, ends, units = await _from_one(route, asked.k, context)
        is_exact = outcome == Outcome.DONE
    else:
        count = len(nodes := route.nodes)
        ends, units = np.ones(count, np.int64), np.zeros(count, np.int64)
        is_exact = bool(count) or route.lower >= min(context.cutoff + 1, INFINITY)
    is_reversed = context.is_reversed(asked.direction)
    if len(units) and (is_reversed or not is_exact):
        parts, order = np.split(nodes, ends[:-1]), np.argsort(units, kind="stable")
        parts = [parts[at][:: -1 if is_reversed else 1] for at in order]
        nodes, ends, units = np.concatenate(parts), np.cumsum(list(map(len, parts))), units[order]
    if len(nodes) <= _FEW_NODES:
        names = await context.names(nodes)
        paths = [names[first:end] for first, end in pairwise([0, *ends.tolist()])]
    else:
        paths = await context.paths(*np.unique(nodes, return_inverse=True), ends.tolist())
    distances = [context.engine.length(length) or 0 for length in units[: len(paths)].tolist()]
    found = KShortestPaths(asked.source, asked.target, paths, distances, is_exact and len(paths) == len(ends))
    if asked.edges:
        nodes = nodes[: sum(map(len, paths))]
        found.edges = await edges_along(context, paths, nodes, asked.max_edges, asked.direction)
    return found


async def _from_one(route: Route, k: int, context: Context) -> tuple[int, Integers, Integers, Integers]:
    room = _FIRST_ROOM + _HELD_PER_PATH * k * len(route.nodes)

    def search(searcher: Searcher, stop: StopAt) -> tuple[int, Integers, Integers, Integers]:
        return k_shortest(*searcher.deviating.addresses, route.nodes, route.lower, k, stop, room)

    while True:
        context.account.require_small(room // 4)
        context.account.reserve(ROOM_BYTES * room)
        left, found = context.arcs_left, await context.search(search)
        if found[0] == Outcome.DAMAGED:
            raise damaged()
        if found[0] != Outcome.QUEUE_FULL:
            return found
        context.arcs_left, room = left, 4 * room
