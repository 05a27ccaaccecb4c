"""The bytes of a node's record: only this module and `amend` know them.

A record has one side in an undirected graph. In a directed one, side `OUT` holds distances from the node
and side `IN` distances to it. One of the two may be left out if it is *blank*: it names no hub and no seed.

Kernels refer to a record by its address, once `is_sound` has passed it. They load eight bytes at a time, so
`PADDING` readable bytes must follow the last record of a buffer.

| Bytes      | Field                                                                                      |
|------------|--------------------------------------------------------------------------------------------|
| 4          | The node's number, which stands for it in the other files. Hubs come first, by rank        |
| 4          | Its component, ignoring direction                                                          |
| 4          | Its `core`: its component once all hubs are taken out, or `HUB`                            |
| 4          | Its topological rank, the same for nodes that reach each other. No path leads to a lower   |
| 8 per side | The entries in each of the label's three tiers, in 2, 2 and 4 bytes                        |
| Per side   | The sketch: the distance to the nearest seed of each set, and then each such seed's code   |
| Per side   | The label: entries of a hub's rank and its distance, lowest rank first                     |

- Bit 14 of the first count says that side `OUT` is left out, and bit 15 that `IN` is.
- The components and the topological rank prove something only where two nodes differ. So a build may give all
  nodes the same values, as a cluster build does.
- In a sketch, a distance with every bit set means that no seed of that set can be reached.
- A seed's code is its position in the first set that holds it, plus the sizes of the sets before that one. So
  the codes of a set are below the total size of the sets up to it, and take the fewest bytes that hold that.
- The tiers hold the ranks below 256 in one byte each, those below 65,536 in two, and the rest in four.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel
from hopsketch.native.memory import (
    Address,
    as_u8,
    load8,
    load16,
    load32,
    load64,
    start_of,
    store64,
)
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.storage.manifest import Layout

INFINITY = 1 << 60  # above every distance, and small enough to add to itself
OUT, IN = 0, 1
HUB = 0xFFFFFFFF  # the `core` of a hub
PADDING = 8
TIERS = 3  # a label entry spends 1, 2 or 4 bytes on its hub
NARROW_HUBS = 1 << 16  # hubs below this are in the first two tiers
HEADER, COUNTS = 16, 8
_LEFT_OUT = 14  # this bit of the first counts says that side `OUT` is left out, and the next that `IN` is


class Shape(Struct):
    """What all the records of an index have in common."""

    sides: int
    sets: int
    seed_bytes: Address  # for each set, the bytes of a seed's code
    sketch_width: int
    sketch_bytes: int
    label_width: int
    blank_sketch: Address


shape_at = struct_at(Shape)


def width_for(largest: int) -> int:
    """Bytes for a distance up to `largest`. One value, all ones, is kept for "unreachable"."""
    return ((largest + 1).bit_length() + 7) // 8


def seed_widths(seed_sets: Iterable[int]) -> list[int]:
    """Bytes for a seed of each set. A seed's code is below the total size of the sets up to its own."""
    return [max(1, (int(end - 1).bit_length() + 7) // 8) for end in np.cumsum(list(seed_sets))]


def pin_shape(layout: Layout) -> Pinned[Shape]:
    widths = seed_widths(layout.seed_sets)
    blank = np.zeros(len(widths) * layout.sketch_width + sum(widths) + PADDING, np.uint8)
    blank[: len(widths) * layout.sketch_width] = 0xFF
    return Pinned(
        Shape,
        sides=1 + layout.directed,
        sets=len(widths),
        seed_bytes=np.array(widths, np.uint8),
        sketch_width=layout.sketch_width,
        sketch_bytes=len(blank) - PADDING,
        label_width=layout.label_width,
        blank_sketch=blank,
    )


# Reading


@inline
def number_of(record: Address) -> int:
    return load32(record)


@kernel
def numbers_of(records: NDArray[np.int64]) -> NDArray[np.int64]:
    numbers = np.empty(len(records), np.int64)
    for at in range(len(records)):
        numbers[at] = number_of(records[at])
    return numbers


@inline
def component_of(record: Address) -> int:
    return load32(record + 4)


@inline
def core_of(record: Address) -> int:
    """The node's component in the graph without hubs, or `HUB`."""
    return load32(record + 8)


@inline
def topological_rank_of(record: Address) -> int:
    """The topological rank of the node's strong component: no arc leads to a lower one."""
    return load32(record + 12)


@inline
def ones(width: int) -> int:
    return (1 << 8 * width) - 1


@inline
def _left_out(record: Address) -> int:
    """A bit for each side."""
    return load16(record + HEADER) >> _LEFT_OUT


@inline
def stored_sides(shape: Shape, record: Address) -> int:
    return 1 if _left_out(record) else shape.sides


@inline
def sketch_of(shape: Shape, record: Address, side: int) -> Address:
    if shape.sides == 1:  # the address then need not wait for the record's bytes
        return record + HEADER + COUNTS
    sides = stored_sides(shape, record)
    stored = record + HEADER + COUNTS * sides + min(side, sides - 1) * shape.sketch_bytes
    return shape.blank_sketch if _left_out(record) >> side & 1 else stored


@inline
def set_distance(sketch: Address, width: int, seed_set: int) -> int:
    distance = load64(sketch + seed_set * width) & ones(width)
    return INFINITY if distance == ones(width) else distance


@inline
def first_seed(shape: Shape, sketch: Address) -> Address:
    """The address of set 0's nearest seed. `next_seed` reads them in turn."""
    return sketch + shape.sets * shape.sketch_width


@inline
def next_seed(shape: Shape, at: Address, seed_set: int) -> tuple[int, Address]:
    """The code of the seed at `at`, and the address of the next set's."""
    width = load8(shape.seed_bytes + seed_set)
    return load64(at) & ones(width), at + width


@inline
def seed_of(shape: Shape, sketch: Address, seed_set: int) -> int:
    seed, at = 0, first_seed(shape, sketch)
    for earlier in range(seed_set + 1):
        seed, at = next_seed(shape, at, earlier)
    return seed


@inline
def _stored_counts(record: Address, position: int) -> int:
    return load64(record + HEADER + COUNTS * position) & ~(3 << _LEFT_OUT)


@inline
def counts_of(shape: Shape, record: Address, side: int) -> int:
    """One word, which counts a label's entries in tier `t` from bit `16 * t` on."""
    stored = _stored_counts(record, min(side, stored_sides(shape, record) - 1))
    return 0 if _left_out(record) >> side & 1 else stored


@inline
def label_bytes(shape: Shape, counts: int) -> int:
    first, second, third = counts & 0xFFFF, counts >> 16 & 0xFFFF, counts >> 32 & 0xFFFFFFFF
    return first + 2 * second + 4 * third + (first + second + third) * shape.label_width


@inline
def bytes_before_labels(shape: Shape, sides: int) -> int:
    return HEADER + (COUNTS + shape.sketch_bytes) * sides


@inline
def tier_of(shape: Shape, record: Address, side: int, tier: int) -> tuple[Address, Address, int]:
    """One tier of a label, in rising order of hub: its first entry, its end, and the bytes of an entry."""
    counts, first, width = (
        _stored_counts(record, 0),
        record + bytes_before_labels(shape, 1),
        shape.label_width,
    )
    if shape.sides == 2:
        sides = stored_sides(shape, record)
        first = record + bytes_before_labels(shape, sides) + min(side, sides - 1) * label_bytes(shape, counts)
        counts = counts_of(shape, record, side)
    second = first + (counts & 0xFFFF) * (1 + width)
    if tier == 0:
        return first, second, 1 + width
    third = second + (counts >> 16 & 0xFFFF) * (2 + width)
    if tier == 1:
        return second, third, 2 + width
    return third, third + (counts >> 32 & 0xFFFFFFFF) * (4 + width), 4 + width


@inline
def entry_hub(entry: Address, tier: int) -> int:
    return load32(entry) & ones(1 << tier)


@inline
def entry_distance(entry: Address, tier: int, width: int) -> int:
    return load64(entry + (1 << tier)) & ones(width)


@inline
def tier_for(hub: int) -> int:
    return 0 if hub < 256 else 1 if hub < NARROW_HUBS else 2


@inline
def hub_distance(shape: Shape, record: Address, side: int, hub: int) -> int:
    """`INFINITY` if the label does not name this hub."""
    tier = tier_for(hub)
    entry, end, step = tier_of(shape, record, side, tier)
    while entry < end and entry_hub(entry, tier) < hub:
        entry += step
    is_named = entry < end and entry_hub(entry, tier) == hub
    return entry_distance(entry, tier, shape.label_width) if is_named else INFINITY


@inline
def size_of(shape: Shape, record: Address) -> int:
    """Bytes up to the end of the labels. Whatever follows is an ID too long to be a key."""
    size = bytes_before_labels(shape, stored_sides(shape, record))
    for position in range(stored_sides(shape, record)):
        size += label_bytes(shape, _stored_counts(record, position))
    return size


@inline
def is_sound(shape: Shape, record: Address, size: int) -> bool:
    """Whether every read of this record stays inside its `size` bytes and the padding."""
    # The shortest record and its padding hold the counts of both sides.
    return bytes_before_labels(shape, 1) <= size and size_of(shape, record) <= size


@inline
def are_equal(left: Address, right: Address, size: int) -> bool:
    difference = 0
    for at in range(size):
        difference |= load8(left + at) ^ load8(right + at)
    return difference == 0


# Writing


class Labels(NamedTuple):
    """Node `v`'s label is `entries[starts[v]:starts[v] + counts[v]]`: (hub, distance) rows, by rising hub."""

    starts: NDArray[np.int64]
    counts: NDArray[np.int32]
    entries: NDArray[Any]


class Contents(NamedTuple):
    """What goes into the records, a row per node. An undirected graph gives the same labels twice."""

    headers: NDArray[np.uint32]
    sketches: NDArray[np.uint8]
    labels_out: Labels
    labels_in: Labels


def pack_headers(
    *, number: NDArray[Any], component: NDArray[Any], core: NDArray[Any], rank: NDArray[Any]
) -> NDArray[np.uint32]:
    return np.stack([column.astype(np.uint32) for column in (number, component, core, rank)], axis=1)


def pack_sketches(
    layout: Layout, sides: Sequence[Sequence[tuple[NDArray[Any], NDArray[Any]]]]
) -> NDArray[np.uint8]:
    """A row of bytes per node, from each side's (distances, seed codes) per set. -1 is "unreachable"."""
    columns: list[tuple[NDArray[Any], int]] = []
    for sets in sides:
        columns += [(distances, layout.sketch_width) for distances, _ in sets]
        columns += zip([seeds for _, seeds in sets], seed_widths(layout.seed_sets), strict=True)
    packed = np.empty((len(columns[0][0]), sum(width for _, width in columns)), np.uint8)
    for first in range(0, len(packed), 8192):
        block = [
            part[first : first + 8192].astype("<i8").view(np.uint8).reshape(-1, 8).T[:w]
            for part, w in columns
        ]
        packed[first : first + 8192] = np.concatenate(block).T
    return packed


@kernel
def encode(shape_address: Address, contents: Contents, rows: NDArray[np.int64]) -> tuple[Any, Any]:
    """The records of `rows`, end to end, and the offsets that divide them."""
    shape = shape_at(shape_address)
    headers, sketches, labels_out, labels_in = contents
    fixed, size = bytes_before_labels(shape, shape.sides), shape.sketch_bytes
    entries = 0
    for row in rows:
        entries += labels_out.counts[row] + (shape.sides - 1) * labels_in.counts[row]
    data = np.empty(len(rows) * fixed + entries * (4 + shape.label_width) + PADDING, np.uint8)
    offsets = np.zeros(len(rows) + 1, np.int64)
    for position, row in enumerate(rows):
        record = start_of(data) + offsets[position]
        copy_bytes(record, start_of(headers) + row * HEADER, HEADER)
        sketch, left_out = start_of(sketches) + row * sketches.shape[1], 0
        if shape.sides == 2:
            if not labels_out.counts[row] and are_equal(sketch, shape.blank_sketch, size):
                sketch, left_out = sketch + size, 1 << OUT
            elif not labels_in.counts[row] and are_equal(sketch + size, shape.blank_sketch, size):
                left_out = 1 << IN
        sides, counts = 1 if left_out else shape.sides, record + HEADER
        copy_bytes(counts + COUNTS * sides, sketch, size * sides)
        end = record + bytes_before_labels(shape, sides)
        if left_out != 1 << OUT:
            end, counts = _put_label(counts, end, shape.label_width, labels_out, row), counts + COUNTS
        if shape.sides == 2 and left_out != 1 << IN:
            end = _put_label(counts, end, shape.label_width, labels_in, row)
        store64(record + HEADER, load64(record + HEADER) | left_out << _LEFT_OUT)
        offsets[position + 1] = end - start_of(data)
    return data, offsets


@inline
def copy_bytes(target: Address, source: Address, size: int) -> None:
    into = as_u8(target)
    for at in range(size):
        into[at] = load8(source + at)


@inline
def _put_label(counts_at: Address, at: Address, width: int, labels: Labels, row: int) -> Address:
    counts = 0
    for entry in range(labels.starts[row], labels.starts[row] + labels.counts[row]):
        hub = widen(labels.entries[entry, 0])
        tier = tier_for(hub)
        store64(at, hub)
        store64(at + (1 << tier), widen(labels.entries[entry, 1]))
        at += (1 << tier) + width
        counts += 1 << 16 * tier
    store64(counts_at, counts)
    return at
