"""A light tree that joins some nodes, by the method of Kou, Markowsky and Berman (1981).

It is the shortest paths along a minimum spanning tree of the nodes' distances, and weighs at most twice the
lightest such tree. Each pair is an ordinary question, so the labels help and the work stays near the nodes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hopsketch.native.memory import Address, Integers
from hopsketch.query import costs
from hopsketch.query.outcome import DAMAGED_BOUND
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Route, Searcher
from hopsketch.questions.batch import searched_bounds
from hopsketch.questions.context import Context
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Records, damaged

_PAIR_BYTES = 128


class Tree(NamedTuple):
    nodes: list[int]  # those between the given ones, closest to a given one first
    is_whole: bool  # false if the budget or `most` cut it short
    is_connected: bool


async def steiner_tree(context: Context, records: Records, most: int) -> Tree:
    """A forest, if some of the nodes cannot be joined. It stops once it has over `most` nodes."""
    context.expect(pairs := len(records) * (len(records) - 1) // 2)
    context.account.reserve(_PAIR_BYTES * pairs)
    firsts, seconds = np.triu_indices(len(records), 1)
    lower, upper = await searched_bounds(records[firsts], records[seconds], context)
    if (lower == DAMAGED_BOUND).any():
        raise damaged()
    distances = np.zeros((len(records),) * 2, np.int64)
    distances[firsts, seconds] = distances[seconds, firsts] = upper
    links = await context.compute(costs.ID * pairs, partial(_spanning_forest, distances))
    lengths, joined = dict[int, int](), 0
    for ends in records[links].tolist():
        if len(lengths) > most:
            break
        route = await context.search(partial(_route, *ends))
        nodes = (route if len(route.nodes) else await context.completed(route, *ends)).nodes
        along = np.cumsum(await context.search(partial(_weights, nodes)))
        joined += len(nodes) > 0
        nearer = np.minimum(along, along[-1:] - along)[: len(along) - 1]
        for node, length in zip(nodes[1:-1].tolist(), nearer.tolist(), strict=True):
            lengths[node] = min(length, lengths.get(node, length))
    is_whole = joined == len(links) and bool((lower == upper).all())
    return Tree(sorted(lengths, key=lengths.__getitem__), is_whole, joined >= len(records) - 1)


def _route(source: Address, target: Address, searcher: Searcher, stop: StopAt) -> Route:
    return searcher.route(source, target, stop)


def _weights(nodes: Integers, searcher: Searcher, _: StopAt) -> Integers:
    return searcher.weights(nodes[:-1], nodes[1:])


def _spanning_forest(distances: Integers) -> Integers:
    """Prim's algorithm. Each row of the result has the two ends of a link."""
    count = len(distances)
    least, partner, is_outside = np.full(count, INFINITY), np.zeros(count, np.int64), np.ones(count, np.bool_)
    links = []
    for _ in range(count):
        node = int(np.where(is_outside, least, INFINITY + 1).argmin())
        if least[node] < INFINITY:
            links.append((partner[node], node))
        is_outside[node], is_closer = False, distances[node] < least
        least[is_closer], partner[is_closer] = distances[node, is_closer], node
    return np.array(links, np.int64).reshape(-1, 2)
