"""The edges that paths take, for any question that gives paths."""

from functools import partial
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from hopsketch.native.memory import Integers
from hopsketch.query import costs
from hopsketch.questions.context import Context
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Store, damaged
from hopsketch_client.answers import as_length
from hopsketch_client.edges import Edges

_FEW_STEPS, _FEW_BYTES = 128, 8192  # that are worth trying for at once, since only a try tells the size
_PLAIN_BYTES, _LEAST_BYTES = 64, 48  # of a step's JSON: with no ID and no columns, and at the very least
_FOUND_BYTES = 24  # to find a step's rows
_NO_CUTS = np.empty(0, np.int64)


async def edges_along(
    context: Context, paths: list[list[str]], nodes: Integers, most: int, direction: str = "out"
) -> list[Edges]:
    """Up to `most` for each step. `nodes` has the numbers of the paths' nodes, end to end."""
    either_way = bool(context.filters and context.filters.either_way)
    if not (paths and (either_way or context.is_reversed(direction))):
        return await along_arcs(context, paths, nodes, most)
    # A step may run against its edges. So each step is looked up as a path of its own, each way that counts.
    context.account.require_small(_LEAST_BYTES * (len(nodes) - len(paths)))
    starts = np.delete(np.arange(len(nodes)), np.cumsum(list(map(len, paths))) - 1)
    steps = [Edges([[]], [], False) for _ in starts]
    for is_against in (False, True) if either_way else (True,):
        tails, heads = nodes[starts + is_against], nodes[starts + (not is_against)]
        used = await _with_arcs(context, tails, heads) if either_way else np.arange(len(starts))
        ends = np.stack([tails[used], heads[used]], axis=1).ravel()
        found = await along_arcs(context, [["", ""]] * len(used), ends, most)
        add = partial(_add_edges, [steps[at] for at in used.tolist()], found, is_against, most)
        await context.compute(costs.STEP_WITH_EDGES * sum(len(one[0]) for one in found), add)
    spans = pairwise(accumulate((len(path) - 1 for path in paths), initial=0))
    return [
        Edges([step[0] for step in steps[first:end]], path, any(step.truncated for step in steps[first:end]))
        for path, (first, end) in zip(paths, spans, strict=True)
    ]


async def _with_arcs(context: Context, tails: Integers, heads: Integers) -> Integers:
    """The positions at which the filters leave an arc from the tail to the head."""
    if len(tails) > _FEW_STEPS:
        context.expect(len(tails))
    weights = await context.search(lambda searcher, _: searcher.one_way.weights(tails, heads))
    return np.flatnonzero(weights < INFINITY)


def _add_edges(steps: list[Edges], found: list[Edges], is_against: bool, most: int) -> None:
    for step, more in zip(steps, found, strict=True):
        for edge in more[0] if is_against else ():
            edge["reversed"] = None if edge["reversed"] is None else not edge["reversed"]
        edges = sorted(step[0] + more[0], key=itemgetter("weight"))
        step[0], step.truncated = edges[:most], step.truncated or more.truncated or len(edges) > most


async def along_arcs(context: Context, paths: list[list[str]], nodes: Integers, most: int) -> list[Edges]:
    """As `edges_along`, where each step follows its arc."""
    store, account = context.engine.store, context.account
    assert store
    if not (paths and (table := (context.filters or store).edge_table)):
        account.require_small(size := _PLAIN_BYTES * len(nodes))
        account.add_edges(size)
        return await context.compute(
            costs.STEP_WITH_EDGES * len(nodes), partial(_from_graph, store, paths, nodes)
        )
    cuts = np.cumsum(list(map(len, paths[:-1]))) if len(paths) > 1 else _NO_CUTS
    if len(nodes) <= _FEW_STEPS and len(text := table.to_json(nodes, cuts, most, _FEW_BYTES)) <= _FEW_BYTES:
        account.add_edges(len(text))
        return _parsed(text.data, paths)
    account.require_small(_LEAST_BYTES * (len(nodes) - len(paths)))

    def read() -> list[Edges]:
        with account.temporary():
            account.reserve(_FOUND_BYTES * len(nodes) + account.bytes_at_once)
            text = table.to_json(nodes, cuts, most, account.bytes_at_once)
        account.require_small(len(text))
        account.add_edges(len(text))
        return _parsed(text.data, paths)

    return await context.compute(costs.UNKNOWN, read)


def _parsed(text: memoryview, paths: list[list[str]]) -> list[Edges]:
    try:
        listed = orjson.loads(text)
    except ValueError:
        raise damaged() from None
    return list(map(Edges, listed, paths, list(map(list.pop, listed))))


def _from_graph(store: Store, paths: list[list[str]], nodes: Integers) -> list[Edges]:
    """An index without a table of edges knows only the weight of the lightest."""
    weights = store.weights_between(nodes[:-1], nodes[1:]).tolist()
    firsts = accumulate(map(len, paths), initial=0)

    def step(weight: float) -> list[dict[str, Any]]:
        return [{"id": None, "weight": as_length(weight), "data": {}, "reversed": None}]

    return [
        Edges(map(step, weights[first : first + len(path) - 1]), path, False)
        for first, path in zip(firsts, paths, strict=False)
    ]
