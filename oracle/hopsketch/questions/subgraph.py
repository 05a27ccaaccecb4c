"""Some nodes, those around or between them, and every edge among them all."""

from functools import partial
from typing import Any

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query import costs
from hopsketch.query.outcome import Outcome
from hopsketch.query.search.outward import NearestSpec, closest_to_any
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Searcher
from hopsketch.query.walks.induced import arcs_among
from hopsketch.questions.closest import first_positions, spec_of
from hopsketch.questions.context import Context
from hopsketch.questions.edges import along_arcs
from hopsketch.questions.steiner_tree import steiner_tree
from hopsketch.storage.record import INFINITY, numbers_of
from hopsketch.storage.store import damaged
from hopsketch_client.edges import Edges
from hopsketch_client.questions.subgraph import Subgraph, SubgraphRequest

_ARC_BYTES = 48
_ARCS_AT_ONCE = 1024
_FIRST_ARCS_PER_NODE = 8


async def subgraph(asked: SubgraphRequest, context: Context) -> Subgraph:
    store = context.graph_store("/subgraph")
    context.use_graph("/subgraph")
    [records] = await context.find(asked.nodes)
    unknown = list(dict.fromkeys(asked.nodes.take(records == 0)))
    records = records[first_positions(records)]
    if (given := numbers_of(records)).max(initial=-1) >= store.manifest.nodes:
        raise damaged()
    budget = INFINITY if asked.budget is None else asked.budget
    spec = spec_of(context, asked.direction, asked.limit + 1)  # one more tells whether the list is cut short
    radius = context.engine.cutoff(asked.radius) if asked.radius else 0  # with no tolerance for rounding
    spec = spec._replace(radius=min(radius, INFINITY - 1))
    is_one_way = asked.is_either_way and asked.direction != "both"
    nodes, is_whole = await context.search(partial(_around, given, spec, budget, is_one_way))
    is_connected = None
    if asked.connect:
        is_listed = np.isin(given, nodes[: asked.limit])  # and so not avoided
        tree = await steiner_tree(context, records[is_listed], asked.limit)
        needed = dict.fromkeys([*given[is_listed].tolist(), *tree.nodes])
        is_connected = tree.is_connected and len(needed) <= asked.limit
        kept = list(needed | dict.fromkeys(around := nodes.tolist()))
        is_whole &= tree.is_whole and len(kept) <= asked.limit
        nodes = np.array(list(dict.fromkeys([*around, *tree.nodes])), np.int64)
        nodes = nodes[np.isin(nodes, kept[: asked.limit])]
    is_whole &= len(nodes) <= asked.limit
    names = await context.names(nodes := nodes[: asked.limit])
    edges, has_all = await _edges_among(context, nodes, names, asked.max_edges or INFINITY - 1, budget)
    directed = context.engine.layout.directed
    return Subgraph(names, edges, directed, not (is_whole and has_all), not has_all, unknown, is_connected)


def _around(
    given: Integers, spec: NearestSpec, budget: int, is_one_way: bool, searcher: Searcher, stop: StopAt
) -> tuple[Integers, bool]:
    """The nodes within the radius, and false if the budget ran out.

    A filter goes through as much of a list as the budget pays for. So the budget starts in step with the
    limit, which keeps a node of a million edges cheap.
    """
    searcher, budget = searcher.one_way if is_one_way else searcher, min(budget, stop.total)
    scratch, allowed = searcher.scratch, _FIRST_ARCS_PER_NODE * spec.limit
    while True:
        scratch.scanned, allowed = 0, min(allowed, budget)
        memory = searcher.workspace.outward(allowed)
        outcome, nodes, _ = closest_to_any(*searcher.addresses, memory.address, given, spec, allowed)
        if outcome == Outcome.DAMAGED:
            raise damaged()
        if outcome == Outcome.DONE or allowed == budget:
            return nodes, outcome == Outcome.DONE
        allowed *= 8


async def _edges_among(
    context: Context, nodes: Integers, names: list[str], most: int, budget: int
) -> tuple[list[dict[str, Any]], bool]:
    """Up to `most`, and whether that is all. Each node adds a `budget`."""

    def find(searcher: Searcher, stop: StopAt) -> tuple[int, Integers]:
        allowed = min(budget * len(nodes), stop.total)
        return arcs_among(*searcher.one_way.addresses, nodes, most + 1, allowed)

    context.account.reserve(_ARC_BYTES * min(most, len(nodes) ** 2))
    outcome, arcs = await context.search(find)
    if outcome == Outcome.DAMAGED:
        raise damaged()
    order, edges = np.argsort(nodes), list[dict[str, Any]]()
    for first in range(0, len(arcs), _ARCS_AT_ONCE):
        ends = arcs[first : first + _ARCS_AT_ONCE].ravel()
        found = await along_arcs(context, [["", ""]] * (len(ends) // 2), ends, most + 1 - len(edges))
        positions = order[np.searchsorted(nodes, ends, sorter=order)].reshape(-1, 2)
        of_edges = positions.repeat([len(steps[0]) for steps in found], axis=0).ravel()
        named = (await context.column(names, of_edges)).as_list()
        write = partial(_with_ends, found, named, context.engine.layout.directed)
        edges += await context.compute(costs.STEP_WITH_EDGES * len(named) // 2, write)
        if len(edges) > most:
            return edges[:most], False
    return edges, outcome == Outcome.DONE


def _with_ends(found: list[Edges], ends: list[str], is_directed: bool) -> list[dict[str, Any]]:
    """An edge of an undirected graph has its ends as the input wrote them, if that is known."""
    edges = []
    for edge, source, target in zip(
        (e for steps in found for e in steps[0]), ends[::2], ends[1::2], strict=True
    ):
        if edge.pop("reversed") and not is_directed:
            source, target = target, source
        edges.append({"source": source, "target": target, **edge})
    return edges
