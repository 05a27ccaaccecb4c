"""Run the searches for the nearest members of a set, from many sources. Nodes are numbers here.

A search that is cut short counts as having spent its whole budget. So one that spent less gives what it would
give with any larger budget, as a `Searcher` promises.
"""

from typing import NamedTuple

import numpy as np

from hopsketch.native.memory import Integers, address_of
from hopsketch.native.structs import Pinned
from hopsketch.query import frontier
from hopsketch.query.outcome import Outcome
from hopsketch.query.search.inward import MOST_AT_ONCE, SLOTS_PER_SCAN, Inward, fill_rows, search_inward
from hopsketch.query.search.outward import NearestSpec, closest_to_each
from hopsketch.query.searcher import Searcher
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import damaged
from hopsketch.storage.tags import NodeSet

FIRST_ROOM = 4096  # items of a queue
SLOT_BYTES = 16 + 24  # with an item of the queue


class Rows(NamedTuple):
    """The nearest members, by source and then closest first. Every distance is proved."""

    table: Integers  # a row holds the position of a source, a member, and their distance in units
    done: int  # how many of the first sources have their rows. The others have none


def outward(searcher: Searcher, sources: Integers, members: NodeSet, spec: NearestSpec, budget: int) -> Rows:
    """A search from each source in turn, for as long as `budget` arcs last."""
    spec = spec._replace(limit=min(spec.limit, members.most))
    table = np.empty((len(sources) * spec.limit, 3), np.int64)
    if not spec.limit:
        return Rows(table, len(sources))
    memory, selection = searcher.workspace.outward(budget), address_of(members.selection)
    outcome, done, size = closest_to_each(
        *searcher.addresses, memory.address, sources, selection, spec, budget, table
    )
    if outcome == Outcome.DAMAGED:
        raise damaged()
    return Rows(table[:size], done)


def inward_budget(arcs: int, count: int) -> int:
    """What `inward` spends on a whole graph, but for the nodes that it settles twice."""
    return arcs * count * (1 + count // SLOTS_PER_SCAN)


def inward(searcher: Searcher, sources: Integers, members: Integers, spec: NearestSpec, budget: int) -> Rows:
    """One search from all the distinct `members`. It does all sources or none.

    It takes `SLOT_BYTES` for each node of the graph and each member that a source is to get.
    """
    spec, nodes = spec._replace(limit=min(spec.limit, len(members))), searcher.nodes
    if not spec.limit:
        return Rows(np.empty((0, 3), np.int64), len(sources))
    room = FIRST_ROOM + len(members)
    state = Pinned(Inward, arcs_left=budget, room=room, taken=np.empty(MOST_AT_ONCE, np.int64))
    slots, queue = np.full((nodes, spec.limit, 2), INFINITY), np.empty(frontier.words_for(room), np.int64)
    addresses = *searcher.addresses, state.address
    while (outcome := search_inward(*addresses, spec, members, queue, slots)) == Outcome.QUEUE_FULL:
        state.fields.room = room = 2 * room
        queue.resize(frontier.words_for(room), refcheck=False)
    if outcome == Outcome.DAMAGED or sources.max(initial=0) >= nodes:
        raise damaged()
    searcher.scratch.scanned += budget - int(state.fields.arcs_left) if outcome == Outcome.DONE else budget
    if outcome != Outcome.DONE:
        return Rows(np.empty((0, 3), np.int64), 0)
    table = np.empty((len(sources) * spec.limit, 3), np.int64)
    return Rows(table[: fill_rows(slots, sources, members, table)], len(sources))
