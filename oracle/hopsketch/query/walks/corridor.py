"""The corridor of two nodes: every arc that lies on some shortest path between them, given one such path.

A ball grows from each end and remembers every shortest way into its nodes. A ball's `top` is the least length
in its queue, and every node that is closer has been scanned. So once the two tops and the least weight add up
to more than the distance, each shortest path has a node to which both balls know the way, and walking back
from such nodes finds all the arcs. A node is left out if a lower bound shows that it lies on no shortest
path, which keeps the balls inside the corridor where labels are complete.

Both balls start out with the given path. If the budget runs out, what they hold still hangs on that path.

Rounded weights pull apart ways that are equally long, such as 1/3 + 1/3 and 2/3. So there, two ways tie if
they differ by at most a unit for each of their arcs. Where that is more than a millionth of the distance,
ties cannot be told from real differences, and the corridor does not claim to be whole.
"""

from typing import NamedTuple

import numpy as np

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel, noinline
from hopsketch.native.memory import NULL, Address, Integers, as_i64, as_u32
from hopsketch.query import frontier
from hopsketch.query.outcome import Outcome
from hopsketch.query.scratch import scratch_at
from hopsketch.query.search.guide import estimates, load_guide, unload_guide
from hopsketch.query.view import (
    Adjacency,
    adjacency_in,
    degree_hint,
    neighbours,
    view_at,
    view_of,
    weight_to,
)
from hopsketch.query.walks.ball import Ball, ball_at, clear, length_to, shorten, slot_of, wipe
from hopsketch.storage.graph import graph_at, place_of, target_of, weight_of
from hopsketch.storage.locator import open_place, shards_at
from hopsketch.storage.record import IN, INFINITY, OUT

_LEAST_UNITS_PER_ARC = 10**6  # of a path with rounded weights, for its ties to be trusted


class _End(NamedTuple):
    """The search from one end."""

    adjacency: Adjacency
    near: Address  # its own `Ball`
    far: Address  # the other end's
    distance: int
    slack: int  # how much longer a path may be, through rounding, and still count as shortest


@kernel
def corridor(
    view_address: Address,
    scratch_address: Address,
    balls: tuple[Address, Address],
    path: Integers,
    distance: int,
    budget: int,
) -> tuple[Outcome, Integers]:
    """How the walk ended, and the arcs as `tail << 32 | head`, some of them twice.

    No arc enters the source or leaves the target.
    """
    view, scratch, size = view_at(view_address), scratch_at(scratch_address), len(path)
    graph, source, target = graph_at(view.graph), path[0], path[size - 1]
    if view.guide:  # nothing else reads records here, and a router has none
        first = open_place(shards_at(view.shards), place_of(graph, source))[0]
        last = open_place(shards_at(view.shards), place_of(graph, target))[0]
        if min(first, last) <= NULL:
            return Outcome.DAMAGED, np.empty(0, np.int64)
        load_guide(view, scratch, first, last)
    is_coarse, slack = view.is_rounded and distance < _LEAST_UNITS_PER_ARC * (size - 1), 0
    if view.is_rounded and not is_coarse:
        slack = size + min(2 * distance // max(view.least_weight, 1), graph.nodes)
    forward, backward = ball_at(balls[0]), ball_at(balls[1])
    leaving = _End(adjacency_in(view, scratch, OUT, source, target), balls[0], balls[1], distance, slack)
    arriving = _End(adjacency_in(view, scratch, IN, target, source), balls[1], balls[0], distance, slack)
    _lay_path(leaving, path)
    _lay_path(arriving, path)
    outcome, arcs_left = Outcome.DONE, budget
    while outcome == Outcome.DONE and _top(forward) <= distance + slack - view.least_weight - _top(backward):
        outcome, arcs_left = _scan_top(leaving if forward.load <= backward.load else arriving, arcs_left)
    unload_guide(view, scratch)
    scratch.scanned += budget if outcome == Outcome.OUT_OF_BUDGET else budget - arcs_left
    arcs = np.empty(forward.link_count + backward.link_count, np.int64)
    stack = np.empty(max(forward.size, backward.size) + len(arcs), np.int64)
    count = _walk_back(arriving, size, stack, arcs, _walk_back(leaving, size, stack, arcs, 0))
    wipe(forward)
    wipe(backward)
    return Outcome.OUT_OF_BUDGET if is_coarse and outcome == Outcome.DONE else outcome, arcs[:count]


@noinline
def _lay_path(end: _End, path: Integers) -> None:
    ball, length = ball_at(end.near), 0
    clear(ball)
    for slot in range(len(path)):
        node = path[len(path) - 1 - slot if end.adjacency.side == IN else slot]
        if slot:
            weight = weight_to(end.adjacency, widen(as_u32(ball.nodes)[ball.size - 1]), node)
            length += weight if weight < INFINITY else 0  # only a damaged graph lacks the arc
        _offer(end, ball.size - 1, node, length)


@inline
def _top(ball: Ball) -> int:
    return frontier.least(as_i64(ball.queue)) if frontier.size(as_i64(ball.queue)) else INFINITY


@noinline
def _scan_top(end: _End, arcs_left: int) -> tuple[Outcome, int]:
    """Scan every node at the top of the near ball: in an unweighted graph, a whole level."""
    adjacency, distance, slack = end.adjacency, end.distance, end.slack
    near, far = ball_at(end.near), ball_at(end.far)
    view, length, longest = view_of(adjacency), _top(near), distance + slack
    unseen = _top(far) + view.least_weight  # the least way ahead of a node, unless `far` knows a shorter one
    while _top(near) == length:
        slot = frontier.pop(as_i64(near.queue))
        if length != as_i64(near.lengths)[slot]:  # it has been queued again since, by a shorter way
            continue
        node = widen(as_u32(near.nodes)[slot])
        near.load -= degree_hint(view, adjacency.side, node)
        if length + estimates(adjacency, view.guide != NULL, node)[0] > longest:
            continue
        arcs, arcs_left = neighbours(adjacency, node, arcs_left)
        if not 0 <= arcs.size <= arcs_left:
            return Outcome.DAMAGED if arcs.size < 0 else Outcome.OUT_OF_BUDGET, arcs_left
        arcs_left -= arcs.size
        for arc in range(arcs.size):
            neighbour, onward = target_of(arcs, arc), length + weight_of(arcs, arc)
            if neighbour >= graph_at(view.graph).nodes:
                return Outcome.DAMAGED, arcs_left
            is_near = onward + unseen <= longest or onward + length_to(far, neighbour) <= longest
            if is_near and onward <= length_to(near, neighbour) + slack:
                _offer(end, slot, neighbour, onward)
    return Outcome.DONE, arcs_left


@noinline
def _offer(end: _End, parent: int, node: int, length: int) -> None:
    """Note a way to `node`, if it beats or ties with the shortest known. The start's `parent` is -1."""
    ball = ball_at(end.near)
    slot, last_links, steps = slot_of(ball, node), as_i64(ball.last_links), as_i64(ball.steps)
    known, its_steps = length_to(ball, node), steps[parent] + 1 if parent >= 0 else 0
    is_tie = slot >= 0 and _is_tie(end.slack, length - known, its_steps + steps[slot])
    if slot < 0:
        ball.load += degree_hint(view_of(end.adjacency), end.adjacency.side, node)
    if length < known:
        slot = shorten(ball, node, length)
        steps[slot], last_links[slot] = its_steps, last_links[slot] if is_tie else 0
    if parent >= 0 and (is_tie or length < known):
        link = ball.link_count = ball.link_count + 1
        as_i64(ball.links)[2 * link], as_i64(ball.links)[2 * link + 1] = parent, last_links[slot]
        last_links[slot] = link


@inline
def _is_tie(slack: int, difference: int, arcs: int) -> bool:
    """Whether two ways, with this many `arcs` together, are equally long but for rounding."""
    return abs(difference) <= (arcs if slack else 0)


@noinline
def _walk_back(end: _End, size: int, stack: Integers, arcs: Integers, count: int) -> int:
    """Append the arcs that lead from this end to where the balls meet. It uses up the links."""
    adjacency, distance, slack = end.adjacency, end.distance, end.slack
    near, far = ball_at(end.near), ball_at(end.far)
    nodes, links, last_links, height = as_u32(near.nodes), as_i64(near.links), as_i64(near.last_links), 0
    for slot in range(near.size):
        far_slot = slot_of(far, widen(nodes[slot]))
        if far_slot >= 0:
            excess = as_i64(near.lengths)[slot] + as_i64(far.lengths)[far_slot] - distance
            if _is_tie(slack, excess, as_i64(near.steps)[slot] + as_i64(far.steps)[far_slot] + size - 1):
                stack[height], height = slot, height + 1
    while height:
        height -= 1
        slot = stack[height]
        link, last_links[slot] = last_links[slot], 0
        while link:
            parent, link = links[2 * link], links[2 * link + 1]
            stack[height], height = parent, height + 1
            before, after = widen(nodes[parent]), widen(nodes[slot])
            if after != adjacency.start and before != adjacency.goal:
                arcs[count] = after << 32 | before if adjacency.side == IN else before << 32 | after
                count += 1
    return count
