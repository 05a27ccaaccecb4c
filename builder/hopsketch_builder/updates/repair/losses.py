"""How much the labels have lost: the pairs that they no longer settle, and that need a long search."""

from hopsketch.native.jit import inline, lean_kernel
from hopsketch.native.memory import Address
from hopsketch.query.bounds import spread_label, through_hubs
from hopsketch.storage.locator import mix
from hopsketch.storage.record import OUT, shape_at
from hopsketch_builder.updates.repair.state import LOWER, RECORD, RepairState, read, state_at


@lean_kernel
def count_lost(address: Address, pairs: int, nodes: int) -> int:
    """Of so many random `pairs` of `nodes`. They are mostly the same as last time, and so still cached."""
    state, lost = state_at(address), 0
    for pair in range(pairs):
        source, target = mix(2 * pair + 1) % nodes, mix(2 * pair + 2) % nodes
        if _has_lower(state, source) or _has_lower(state, target):
            lost += _through(state, source, target, RECORD) > _through(state, source, target, LOWER)
    return lost


@inline
def _has_lower(state: RepairState, node: int) -> bool:
    return read(state, node, LOWER) != read(state, node, RECORD)


@inline
def _through(state: RepairState, source: int, target: int, which: int) -> int:
    shape, first, last = shape_at(state.shape), read(state, source, which), read(state, target, which)
    spread_label(shape, state.hub_distances, first, OUT, True)
    length = through_hubs(shape, state.hub_distances, first, OUT, last, shape.label_width)[1]
    spread_label(shape, state.hub_distances, first, OUT, False)
    return length
