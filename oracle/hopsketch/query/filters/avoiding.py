"""The nodes and edges that one request leaves out. They differ each time, so nothing is kept of them."""

import numpy as np

from hopsketch.native.jit import kernel
from hopsketch.native.memory import Integers
from hopsketch.native.structs import Pinned
from hopsketch.query.filters.arcs import REMOVED, pin_replacements
from hopsketch.query.node_table import node_table
from hopsketch.query.view import View
from hopsketch.storage.record import number_of


@kernel
def known_numbers(records: Integers, width: int) -> tuple[Integers, int, int]:
    """The node numbers in each row of `width` known records; the largest of them, and the least record."""
    numbers, count, largest, least = np.empty(len(records), np.int64), 0, 0, 0
    for row in range(0, len(records), width):
        lesser = min(records[row], records[row + width - 1])
        least = min(least, lesser)
        for at in range(row, row + width if lesser > 0 else row):
            numbers[count] = number_of(records[at])
            largest, count = max(largest, numbers[count]), count + 1
    return numbers[:count], largest, least


def avoiding(view: Pinned[View], nodes: Integers, ends: Integers, directed: bool) -> Pinned[View]:
    """`ends` holds the tail and the head of each edge in turn."""
    if len(ends):
        forward, backward = pin_replacements(
            ends[0::2], ends[1::2], np.full(len(ends) // 2, REMOVED), directed
        )
        view = view.replace(replaced_forward=forward, replaced_backward=backward)
    return view.replace(avoided=node_table(nodes)) if len(nodes) else view
