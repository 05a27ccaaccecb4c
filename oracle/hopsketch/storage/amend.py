"""Change a record in place.

It must lie in writable memory, with no side left out, and with room to grow by `LONGEST_ENTRY` bytes.
"""

from hopsketch.native.jit import inline, noinline
from hopsketch.native.memory import Address, as_u8, load8, store64
from hopsketch.storage.record import (
    COUNTS,
    HEADER,
    INFINITY,
    Shape,
    are_equal,
    bytes_before_labels,
    copy_bytes,
    counts_of,
    entry_distance,
    entry_hub,
    first_seed,
    label_bytes,
    next_seed,
    size_of,
    sketch_of,
    stored_sides,
    tier_for,
    tier_of,
)

LONGEST_ENTRY = 11


@noinline
def put_blank(shape: Shape, record: Address, number: int, core: int) -> None:
    """The record of a node without edges, which is a component of its own."""
    for at in range(bytes_before_labels(shape, shape.sides)):
        as_u8(record)[at] = 0
    store64(record, number | number << 32)
    store64(record + 8, core)
    for side in range(shape.sides):
        for seed_set in range(shape.sets):
            set_nearest(shape, record, side, seed_set, INFINITY, 0)


@inline
def whole_size(shape: Shape, record: Address) -> int:
    """Bytes of its `copy_whole`."""
    return size_of(shape, record) + (shape.sides - stored_sides(shape, record)) * (
        COUNTS + shape.sketch_bytes
    )


@noinline
def copy_whole(shape: Shape, copy: Address, record: Address) -> None:
    """With any side that the record leaves out."""
    copy_bytes(copy, record, HEADER)
    for side in range(shape.sides):
        store64(copy + HEADER + COUNTS * side, counts_of(shape, record, side))
        copy_bytes(sketch_of(shape, copy, side), sketch_of(shape, record, side), shape.sketch_bytes)
        size = label_bytes(shape, counts_of(shape, record, side))
        copy_bytes(tier_of(shape, copy, side, 0)[0], tier_of(shape, record, side, 0)[0], size)


@noinline
def set_nearest(shape: Shape, record: Address, side: int, seed_set: int, distance: int, seed: int) -> None:
    sketch, width = sketch_of(shape, record, side), shape.sketch_width
    _put_number(sketch + seed_set * width, width, -1 if distance == INFINITY else distance)
    at = first_seed(shape, sketch)
    for earlier in range(seed_set):
        at = next_seed(shape, at, earlier)[1]
    _put_number(at, load8(shape.seed_bytes + seed_set), seed)


@noinline
def find_entry(shape: Shape, record: Address, side: int, hub: int) -> tuple[Address, int]:
    """Where the hub's entry is or belongs, and its distance or `INFINITY`."""
    tier = tier_for(hub)
    first, end, step = tier_of(shape, record, side, tier)
    size = counts_of(shape, record, side) >> 16 * tier & (0xFFFFFFFF if tier == 2 else 0xFFFF)
    while size:
        half = size >> 1
        is_after = entry_hub(first + half * step, tier) < hub
        first, size = (first + (half + 1) * step, size - half - 1) if is_after else (first, half)
    is_named = first < end and entry_hub(first, tier) == hub
    return first, entry_distance(first, tier, shape.label_width) if is_named else INFINITY


@noinline
def set_entry(shape: Shape, record: Address, side: int, hub: int, distance: int) -> None:
    """Add or change the hub's entry or, with `INFINITY`, take it out."""
    (entry, before), tier = find_entry(shape, record, side, hub), tier_for(hub)
    step, rest, data = (1 << tier) + shape.label_width, record + size_of(shape, record) - entry, as_u8(entry)
    growth = int(distance < INFINITY) - int(before < INFINITY)
    for at in range(rest - 1 if growth > 0 else -1, -1, -1):
        data[at + step] = data[at]
    for at in range(step, rest if growth < 0 else 0):
        data[at - step] = data[at]
    store64(record + HEADER + COUNTS * side, counts_of(shape, record, side) + (growth << 16 * tier))
    if distance < INFINITY:
        _put_number(entry, 1 << tier, hub)
        _put_number(entry + (1 << tier), shape.label_width, distance)


@noinline
def have_same_labels(shape: Shape, left: Address, right: Address) -> bool:
    for side in range(shape.sides):
        counts = counts_of(shape, left, side)
        if counts != counts_of(shape, right, side) or not are_equal(
            tier_of(shape, left, side, 0)[0], tier_of(shape, right, side, 0)[0], label_bytes(shape, counts)
        ):
            return False
    return True


@noinline
def say_the_same(shape: Shape, left: Address, right: Address) -> bool:
    """One of them may leave out a side that the other stores."""
    for side in range(shape.sides):
        if not are_equal(sketch_of(shape, left, side), sketch_of(shape, right, side), shape.sketch_bytes):
            return False
    return are_equal(left, right, HEADER) and have_same_labels(shape, left, right)


@inline
def _put_number(at: Address, width: int, value: int) -> None:
    for byte in range(width):
        as_u8(at)[byte] = value >> 8 * byte & 0xFF
