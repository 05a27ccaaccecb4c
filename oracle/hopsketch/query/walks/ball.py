"""The nodes that one end of a corridor has reached, with every shortest way into each."""

import numpy as np

from hopsketch.malloc import reserved
from hopsketch.native.bits import widen
from hopsketch.native.jit import inline
from hopsketch.native.memory import Address, as_i64, as_u32
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.query import frontier
from hopsketch.storage.record import INFINITY


class Ball(Struct):
    """The nodes that a walk has reached. A node's slot is its position in `nodes`."""

    size: int
    nodes: Address
    slots: Address  # by node: one more than its slot, or 0. Kernels leave it zeroed
    lengths: Address  # by slot: the shortest way known
    steps: Address  # by slot: the arcs of that way
    queue: Address  # of slots, by length
    # Every shortest way into a node, as a list of links. A link is a parent's slot and the link before.
    last_links: Address  # by slot; 0 ends a list
    links: Address
    link_count: int
    load: int  # the arcs of the nodes that wait in the queue


ball_at = struct_at(Ball)


def pin_ball(nodes: int, room: int) -> Pinned[Ball]:
    """Scratch for a walk that is offered `room` nodes. The system hands out its pages on first use."""
    most = min(nodes, room) + 1
    return Pinned(
        Ball,
        nodes=np.empty(most, np.uint32),
        slots=np.zeros(nodes, np.uint32),
        lengths=np.empty(most, np.int64),
        steps=np.empty(most, np.int64),
        queue=reserved(frontier.words_for(room + 1)),
        last_links=np.empty(most, np.int64),
        links=reserved(2 * room + 2),
    )


@inline
def clear(ball: Ball) -> None:
    ball.size = ball.link_count = ball.load = 0
    frontier.clear(as_i64(ball.queue))


@inline
def wipe(ball: Ball) -> None:
    for slot in range(ball.size):
        as_u32(ball.slots)[as_u32(ball.nodes)[slot]] = 0


@inline
def slot_of(ball: Ball, node: int) -> int:
    """-1 for a node that is not reached."""
    return widen(as_u32(ball.slots)[node]) - 1


@inline
def length_to(ball: Ball, node: int) -> int:
    slot = slot_of(ball, node)
    return as_i64(ball.lengths)[slot] if slot >= 0 else INFINITY


@inline
def shorten(ball: Ball, node: int, length: int) -> int:
    """Queue `node` at a length below any known for it, and give its slot."""
    slot = slot_of(ball, node)
    if slot < 0:
        slot, ball.size = ball.size, ball.size + 1
        as_u32(ball.nodes)[slot], as_u32(ball.slots)[node] = node, slot + 1
    as_i64(ball.lengths)[slot] = length
    frontier.push(as_i64(ball.queue), length, slot)
    return slot
