"""The edges that paths take, for any question that gives paths."""

from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import orjson

from hopsketch.native.memory import Integers
from hopsketch.questions.context import Context
from hopsketch.storage.store import Store, damaged
from hopsketch_client.answers import as_length
from hopsketch_client.edges import Edges

_FEW_STEPS, _FEW_BYTES = 128, 8192  # that are worth trying for at once, since only a try tells the size
_STEP_COST, _UNKNOWN_COST = 1024, 2**30
_PLAIN_BYTES, _LEAST_BYTES = 64, 48  # of a step's JSON: with no ID and no columns, and at the very least
_FOUND_BYTES = 24  # to find a step's rows
_NO_CUTS = np.empty(0, np.int64)


async def edges_along(context: Context, paths: list[list[str]], nodes: Integers, most: int) -> list[Edges]:
    """Up to `most` for each step. `nodes` has the numbers of the paths' nodes, end to end."""
    store, account = context.engine.store, context.account
    assert store
    if not (paths and (table := store.edge_table)):
        account.require_small(size := _PLAIN_BYTES * len(nodes))
        account.add_edges(size)
        return await context.compute(_STEP_COST * len(nodes), partial(_from_graph, store, paths, nodes))
    cuts = np.cumsum(list(map(len, paths[:-1]))) if len(paths) > 1 else _NO_CUTS
    if len(nodes) <= _FEW_STEPS and len(text := table.spell(nodes, cuts, most, _FEW_BYTES)) <= _FEW_BYTES:
        account.add_edges(len(text))
        return _parsed(text.data, paths)
    account.require_small(_LEAST_BYTES * (len(nodes) - len(paths)))

    def spell() -> list[Edges]:
        with account.temporary():
            account.reserve(_FOUND_BYTES * len(nodes) + account.bytes_at_once)
            text = table.spell(nodes, cuts, most, account.bytes_at_once)
        account.require_small(len(text))
        account.add_edges(len(text))
        return _parsed(text.data, paths)

    return await context.compute(_UNKNOWN_COST, spell)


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
