"""Compile or load the kernels of every question, so that no request has to wait for one."""

import numpy as np

from hopsketch.native.memory import Address, Integers
from hopsketch.query import kernels, ranking
from hopsketch.query.engine import Engine
from hopsketch.query.filters.avoiding import avoiding, known_numbers
from hopsketch.query.matrix import FEWEST_ROWS
from hopsketch.query.nearest import outward, warm_up_inward
from hopsketch.query.search.outward import NearestSpec
from hopsketch.query.searcher import NO_SEARCH, Route
from hopsketch.query.walks.counting import count_and_list, renumber
from hopsketch.storage.record import OUT, numbers_of
from hopsketch.storage.tags import NodeSet


def warm_up(engine: Engine, record: Address) -> None:
    """`record` is any node's. It calls the kernels themselves, since a router has no ID to ask about."""
    searcher, stop = engine.searcher(), NO_SEARCH
    one: Integers = np.array([record])
    many = one.repeat(FEWEST_ROWS)
    searcher.pair(record, record, False, stop)
    searcher.grid(many, many)
    bounds = searcher.pairs(one, one, stop)
    table = ranking.by_upper_bound(*searcher.addresses, record, OUT, one)
    ranking.settle(*searcher.addresses, record, OUT, one, (0, 1), 1, stop, table, table)
    engine.lengths(bounds)
    node = numbers_of(one)
    if engine.store:
        searcher.pair_of_ids(b"", b"", 0, 0)
    if engine.store and engine.graph:
        grid, ends = searcher.grid(one, one), node.repeat(2)
        kernels.finish_cells(*searcher.addresses, one, OUT, one, (0, 1), stop, grid, grid)
        kernels.first_positions(one)
        searcher.distances(node, OUT, 0, 0)
        searcher.route(record, record, stop)
        searcher.corridor(Route(0, 0, node), 0)
        count_and_list(renumber(np.ones(1, np.int64), 0, 1)[1], 1, 0)
        known_numbers(one, 1)
        searcher.reach(int(node[0]), NearestSpec(OUT, 0, 1), 0)
        avoiding(engine.filtered_view, node, ends, engine.layout.directed)
        engine.store.weights_between(node, node)
        if engine.store.edge_table:
            engine.store.edge_table.spell(node, node[:0], 1, 2)
        members, spec = NodeSet.of(node), NearestSpec(OUT, 0, 1)
        members.positions_of(members.first(1))
        outward(searcher, node, members, spec, 0)
        warm_up_inward(searcher)
