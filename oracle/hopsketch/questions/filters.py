"""Turn a request's filters into the view that its searches will use."""

from functools import partial
from typing import Any

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query import costs
from hopsketch.query.filters import avoiding
from hopsketch.query.filters.compiler import Compiled, Filters
from hopsketch.questions.context import Context
from hopsketch.storage.store import Store, damaged
from hopsketch_client.errors import Unavailable
from hopsketch_client.ids import Ids
from hopsketch_client.questions.base import Question, T, note_unknowns

_NO_NODES = np.empty(0, np.int64)
_NO_FILTERS = Filters()
_AS_MANY_PAIRS = 2**16  # a pass over the graph is heavy work, however small the question


async def apply_filters(asked: Question[Any], context: Context) -> None:
    """For a request that `has_filters`. Nodes and edges that the graph lacks are avoided already."""
    nodes = await _known(context, asked.avoid, 1) if asked.avoid else _NO_NODES
    ends = await _known(context, asked.avoid_edges, 2) if asked.avoid_edges else _NO_NODES
    filters = Filters(
        asked.where or None,
        tuple(asked.avoid_tags or ()),
        tuple(asked.through_tags or ()),
        asked.max_degree,
        asked.is_either_way and context.engine.layout.directed,
        bool(asked.avoid_edge_ids),
    )
    if filters == _NO_FILTERS and not (len(nodes) or len(ends)):
        return
    context.use_graph("avoid" if filters == _NO_FILTERS else "a filter")
    compiled = context.engine.filters.ready(filters) or await _compile(context, filters)
    if len(ends) or asked.avoid_edge_ids:
        compiled = await _without_edges(context, compiled, ends, asked.avoid_edge_ids)
    if len(nodes):
        compiled = compiled._replace(view=avoiding.without_nodes(compiled.view, nodes))
    context.use_filters(compiled)


def with_unknowns(result: T, context: Context) -> T:
    """Tell a result which of its filters' tags and values occur nowhere."""
    if (filters := context.filters) and (filters.unknown_tags or filters.unknown_values):
        note_unknowns(result, filters.unknown_tags, filters.unknown_values)
    return result


async def _compile(context: Context, filters: Filters) -> Compiled:
    compiler = context.engine.filters
    context.expect(_AS_MANY_PAIRS)
    with context.account.temporary():
        context.account.reserve(compiler.bytes_to_compile(filters))
        return await context.compute(costs.UNKNOWN, partial(compiler.compile, filters))


async def _without_edges(context: Context, compiled: Compiled, ends: Integers, ids: Ids | None) -> Compiled:
    store: Store = context.graph_store("avoid")
    context.account.reserve(avoiding.ROW_BYTES * (len(ends) // 2 + len(ids or ())))

    def work() -> Compiled:
        rows = avoiding.rows_with_ids(store, ids, context.account.reserve) if ids else []
        return avoiding.without_edges(store, compiled, ends, rows)

    return await context.compute(costs.UNKNOWN if ids else costs.ID * len(ends), work)


async def _known(context: Context, ids: Ids, width: int) -> Integers:
    nodes, largest, least = avoiding.known_numbers((await context.find(ids))[0], width)
    if least < 0:
        raise Unavailable("a node to avoid is in a shard that is not answering")
    if len(nodes) and largest >= context.graph_store("avoid").manifest.nodes:
        raise damaged()
    return nodes
