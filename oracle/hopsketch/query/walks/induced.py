"""The arcs among some nodes. A node's work is in step with the fewer of its arcs and of those nodes."""

import numpy as np

from hopsketch.native.jit import kernel
from hopsketch.native.memory import Address, Integers, as_u8
from hopsketch.query import costs
from hopsketch.query.outcome import Outcome
from hopsketch.query.scratch import scratch_at
from hopsketch.query.view import ANY_NODE, Adjacency, degree_hint, neighbours, view_at, weight_to
from hopsketch.storage.graph import graph_at, target_of
from hopsketch.storage.record import INFINITY, OUT


@kernel
def arcs_among(
    view: Address, scratch: Address, nodes: Integers, most: int, budget: int
) -> tuple[int, Integers]:
    """The value of its `Outcome`, and up to `most` rows of a tail and a head, in the order of their tails.

    The nodes are distinct, and in the graph. An edge of an undirected graph comes once.
    """
    graph_view, marks, room = view_at(view), as_u8(scratch_at(scratch).marks), 0
    graph, lookups = graph_at(graph_view.graph), costs.ARCS_PER_LOOKUP * len(nodes)
    for node in nodes:
        marks[node], room = 1, room + min(max(degree_hint(graph_view, OUT, node), 0), len(nodes))
    most = min(most, room)
    found, size, arcs_left, outcome = np.empty((most + 1, 2), np.int64), 0, budget, Outcome.DONE
    for tail in nodes:
        adjacency, degree = Adjacency(view, scratch, OUT, tail, ANY_NODE), degree_hint(graph_view, OUT, tail)
        if size == most:
            break
        arcs_left -= min(degree, lookups)
        if arcs_left < 0:
            outcome = Outcome.OUT_OF_BUDGET
            break
        if degree > lookups:
            for head in nodes:
                found[size, 0], found[size, 1] = tail, head
                size += size < most and marks[head] != 0 and weight_to(adjacency, tail, head) < INFINITY
        else:
            arcs = neighbours(adjacency, tail, INFINITY)[0]
            outcome = Outcome.DAMAGED if arcs.size < 0 else outcome
            for arc in range(arcs.size):
                head = target_of(arcs, arc)
                if head >= graph.nodes:
                    outcome = Outcome.DAMAGED
                    break
                found[size, 0], found[size, 1] = tail, head
                size += (size < most) & (marks[head] != 0)
        if outcome != Outcome.DONE:
            break
        marks[tail] = graph.directed
    for node in nodes:
        marks[node] = 0
    scratch_at(scratch).scanned += budget - arcs_left if outcome == Outcome.DONE else budget
    return outcome.value, found[:size]
