"""The name, degree, tags and kept columns of the nodes in a reply, for any question.

The context remembers which nodes the answer named. They are described afterwards, a few at a time.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query import costs
from hopsketch.questions.account import Account
from hopsketch.questions.context import Context
from hopsketch.storage.cells import parsed
from hopsketch.storage.node_rows import Row
from hopsketch.storage.record import numbers_of
from hopsketch.storage.store import Store
from hopsketch_client.answers import NodeData
from hopsketch_client.ids import Ids
from hopsketch_client.questions.base import Question

_FOUND_AT_ONCE, _PACKED_AT_ONCE, _NAMED_AT_ONCE, _MADE_AT_ONCE = 16_384, 128, 1024, 32
_CELLS_AT_ONCE = 4096
_ENTRY_BYTES = 64  # of a node's JSON, without its ID and its values
_PACKED_BYTES = 12  # to pack a character of an ID
_SORTED_BYTES = 24  # to tell a node from its repeats

Keep = Callable[[NodeData], None]


def expect_node_data(asked: Question[Any], context: Context) -> None:
    """Call this before the answer. It raises if there is no graph, beside which the data is stored."""
    context.graph_store("node_data")
    echoed = [getattr(asked, name, None) for name in asked.echoed]
    context.mentioned = [[one for one in echoed if isinstance(one, str)]]
    context.mentioned += (one for one in echoed if isinstance(one, Ids))


async def describe_nodes(context: Context, keep: Keep) -> None:
    """Call this after the answer. `keep` may be called on a thread, and is given each node once."""
    store, nodes = context.graph_store("node_data"), await _mentioned(context)
    step = min(_NAMED_AT_ONCE, _CELLS_AT_ONCE // (1 + len(store.node_rows.columns)) + 1)
    for first in range(0, len(nodes), step):
        with context.account.temporary():
            names = await context.names(some := nodes[first : first + step])
            cost = (costs.DESCRIBED_NODE + costs.ID * len(store.node_rows.columns)) * len(some)
            nodes_here = await context.compute(cost, partial(_Nodes, store, some, names))
            await context.compute(cost + nodes_here.cost, partial(nodes_here.describe, context.account, keep))


async def _mentioned(context: Context) -> Integers:
    """Their numbers, without those that are unknown or on a dead shard."""
    mentioned, context.mentioned = context.mentioned or [], None
    count = sum(map(len, mentioned))
    numbers = [np.empty(0, np.int64), *(one for one in mentioned if isinstance(one, np.ndarray))]
    context.account.reserve(_SORTED_BYTES * count)
    for ids in (one for one in mentioned if not isinstance(one, np.ndarray)):
        step = _FOUND_AT_ONCE if isinstance(ids, Ids) else _PACKED_AT_ONCE
        for first in range(0, len(ids), step):
            numbers.append(await _numbers_of(ids[first : first + step], context))
    return await context.compute(costs.GROUPED_PAIR * count, partial(_distinct, numbers))


async def _numbers_of(ids: Sequence[str], context: Context) -> Integers:
    with context.account.temporary():
        context.account.reserve(size := 0 if isinstance(ids, Ids) else _PACKED_BYTES * sum(map(len, ids)))
        (records,) = await context.find(await context.compute(size, partial(Ids.of, ids)))
        return numbers_of(records[records > 0])


def _distinct(parts: list[Integers]) -> Integers:
    """Sorting is several times quicker than `np.unique`, which hashes."""
    (numbers := np.concatenate(parts)).sort()
    return np.concatenate([numbers[:1], numbers[1:][numbers[1:] != numbers[:-1]]])


class _Nodes:
    """Some nodes, whose size is known before any of their values is read."""

    def __init__(self, store: Store, numbers: Integers, names: list[str]) -> None:
        self._store, self._numbers, self._names = store, numbers, names
        self._rows, self._has_tags = store.node_rows.find(names), store.manifest.tags > 0
        least = _ENTRY_BYTES + sum(len(column) + 8 for column in store.node_rows.columns)
        self._sizes = [least + (sum(map(len, row.texts)) if row else 0) for row in self._rows]
        tags = sum(map(store.tags.count_of, numbers.tolist())) if self._has_tags else 0
        self.cost = 8 * sum(self._sizes) + costs.LISTED_TAG * tags

    def describe(self, account: Account, keep: Keep) -> None:
        degrees = self._store.degrees(self._numbers).tolist()
        nodes = zip(self._names, self._numbers.tolist(), degrees, self._rows, strict=True)
        for first in range(0, len(degrees), _MADE_AT_ONCE):
            with account.temporary():
                account.add_edges(sum(self._sizes[first : first + _MADE_AT_ONCE]))
                some = islice(nodes, _MADE_AT_ONCE)
                keep({name: self._entry(account, at, degree, row) for name, at, degree, row in some if name})

    def _entry(self, account: Account, number: int, degree: int, row: Row | None) -> dict[str, Any]:
        columns = self._store.node_rows.columns
        name, *values = parsed(row.texts) if row else [None] * (1 + len(columns))
        tags = self._tags_of(number, account) if self._has_tags else []
        return {"name": name, "degree": degree, "tags": tags, "data": dict(zip(columns, values, strict=True))}

    def _tags_of(self, number: int, account: Account) -> list[str]:
        tags, listed = self._store.tags.names_in_order(number), list[str]()
        while some := list(islice(tags, _MADE_AT_ONCE)):
            account.add_ids(some)
            listed += some
        return listed
