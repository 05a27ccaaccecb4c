"""A small set of nodes that one compiled call makes, for a single request. It is a hash table.

The first cell holds the shift that turns a hash into a slot. The slots follow, each with one more than a
node, or 0. At most an eighth are used, so that looking up any other node seldom takes a second step.
"""

import numpy as np

from hopsketch.native.bits import highest_bit, shift_right, times
from hopsketch.native.jit import inline, kernel
from hopsketch.native.memory import NULL, Address, Integers, as_i64, start_of

_GOLDEN = 0x9E3779B97F4A7C15 - 2**64


@inline
def _slot_of(table: Address, node: int) -> int:
    """The slot that holds the node, or else the empty one where it would go."""
    cells = as_i64(table)
    slot = 1 + shift_right(times(node, _GOLDEN), cells[0])
    while cells[slot] and cells[slot] != node + 1:
        slot += 1
    return slot


@inline
def is_in_table(table: Address, node: int) -> bool:
    """`NULL` is the empty set."""
    return table != NULL and as_i64(table)[_slot_of(table, node)] != 0


@kernel
def node_table(nodes: Integers) -> Integers:
    bits = highest_bit(8 * len(nodes) + 128) + 1
    cells = np.zeros(2 + (1 << bits) + len(nodes), np.int64)  # a run of used slots may pass the last hash
    cells[0] = 64 - bits
    for node in nodes:
        cells[_slot_of(start_of(cells), node)] = node + 1
    return cells
