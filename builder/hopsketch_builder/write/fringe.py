"""The records of a graph with a fringe (see `graph.fringe`), made a few at a time while they are written.

Every path to a node of the fringe comes through one of its neighbours, and those are all in the interior. So
its nearest seed of a set is the nearest of theirs, and its label is theirs merged. The same holds for paths
from it. Either is just what a search of the whole graph would have given it.
"""

import threading
from concurrent.futures import Executor
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import widen
from hopsketch.native.jit import kernel
from hopsketch.native.memory import Address, Integers, prefetch, start_of, store64
from hopsketch.storage import record
from hopsketch.storage.manifest import Layout
from hopsketch.storage.record import IN, INFINITY, OUT, Labels, first_seed, next_seed, set_distance, shape_at
from hopsketch_builder.graph.arcs import Adjacency, Nodes
from hopsketch_builder.graph.spill import blocks
from hopsketch_builder.hubs.shrink.merging import Scratch, merge_label, new_scratch
from hopsketch_builder.sketches.columns import Sketches
from hopsketch_builder.strategy.trials import Labelled
from hopsketch_builder.threads import in_order
from hopsketch_builder.write.shard import Encoded, Rows

_AHEAD = 8  # nodes or arcs whose data are on their way from memory

Bytes = NDArray[np.uint8]


def longest_step(labelled: Labelled) -> int:
    """By how much a distance in the fringe can exceed the interior's longest."""
    graph, first = labelled.graph, labelled.interior
    if first == graph.nodes or not graph.weighted:
        return int(first < graph.nodes)
    return max(
        int(arcs.weights[arcs.offsets[first] :].max(initial=0)) for arcs in (graph.forward, graph.backward)
    )


class FringeEncoder:
    """Gives the records of any rows, which are the nodes' old numbers. Several threads may call it."""

    def __init__(
        self,
        labelled: Labelled,
        layout: Layout,
        sketches: Sketches,
        headers: NDArray[np.uint32],
        pool: Executor,
    ) -> None:
        graph, order = labelled.graph, labelled.order[: labelled.interior]
        self._shape, self._headers, self._local = record.pin_shape(layout), headers, threading.local()
        self._arcs, self._is_complete = (graph.forward, graph.backward), labelled.complete
        self._hubs = np.arange(min(labelled.hubs, len(order)), dtype=np.int32)
        self._codes, self._sizes = sketches.codes, np.array(layout.seed_sets)
        self._labels = [
            Labels(graph.spill.moved(starts[order]), graph.spill.moved(counts[order]), entries)
            for starts, counts, entries in labelled.labels
        ]

        def table(side: int) -> Bytes:
            """The interior's sketches by new number, with positions in place of codes, which break ties."""

            def pack(rows: slice) -> Bytes:
                nodes = order[rows]
                some = [(one.distances.take(nodes), one.positions.take(nodes)) for one in sketches.side(side)]
                return record.pack_sketches(layout, [some])

            packed = in_order(pool, pack, blocks(len(order), 1 << 15))
            size = len(order) * int(self._shape.fields.sketch_bytes) + record.PADDING
            return graph.spill.joined(chain(packed, [np.zeros(record.PADDING, np.uint8)]), np.uint8, size)

        self._tables = table(OUT), table(IN)

    def __call__(self, rows: Rows) -> Encoded:
        if not hasattr(self._local, "scratch"):
            self._local.scratch = new_scratch(len(self._hubs))
        headers, interior = self._headers.take(rows, axis=0), len(self._labels[OUT].counts)
        nodes = headers[:, 0].astype(np.int32)
        sketches, labels = np.empty((len(rows), 2, self._shape.fields.sketch_bytes), np.uint8), []
        for side in (OUT, IN):
            steps = _first_steps(self._arcs[side], nodes, interior)
            _nearest(self._shape.address, self._tables[side], self._codes, self._sizes, steps, sketches, side)
            own, opposite = self._labels[side], self._labels[IN - side]
            labels.append(
                _labels(own, opposite, steps, nodes, self._hubs, self._is_complete, self._local.scratch)
            )
        contents = record.Contents(headers, sketches.reshape(len(rows), -1), *labels)
        return record.encode(self._shape.address, contents, np.arange(len(rows)))


@kernel
def _first_steps(arcs: Adjacency, nodes: Nodes, interior: int) -> Adjacency:
    """The arcs of each of the `nodes`, with weights. One in the interior has one of weight 0 to itself."""
    offsets, last = np.zeros(len(nodes) + 1, np.int64), len(nodes) - 1
    for at, node in enumerate(nodes):
        prefetch(start_of(arcs.offsets) + 8 * widen(nodes[min(at + 2 * _AHEAD, last)]))
        offsets[at + 1] = offsets[at] + (
            1 if node < interior else arcs.offsets[node + 1] - arcs.offsets[node]
        )
    targets, weights = np.empty(offsets[-1], np.int32), np.ones(offsets[-1], np.int64)
    for at, node in enumerate(nodes):
        prefetch(start_of(arcs.targets) + 4 * arcs.offsets[nodes[min(at + 2 * _AHEAD, last)]])
        if node < interior:
            targets[offsets[at]], weights[offsets[at]] = node, 0
            continue
        for step in range(offsets[at], offsets[at + 1]):
            arc = arcs.offsets[node] + step - offsets[at]
            targets[step] = arcs.targets[arc]
            if len(arcs.weights):
                weights[step] = arcs.weights[arc]
    return Adjacency(offsets, targets, weights)


@kernel
def _nearest(
    address: Address,
    table: Bytes,
    codes: Integers,
    sizes: Integers,
    steps: Adjacency,
    sketches: Bytes,
    side: int,
) -> None:
    """Fill in one side of the sketches. Of two seeds equally near, the earlier in its set wins."""
    shape, last = shape_at(address), len(steps.targets) - 1
    size, width = shape.sketch_bytes, shape.sketch_width
    distances, positions = np.empty(shape.sets, np.int64), np.empty(shape.sets, np.int64)
    made = np.empty(size + record.PADDING, np.uint8)
    for at in range(len(sketches)):
        sketch = start_of(sketches) + (2 * at + side) * size
        if steps.offsets[at] == steps.offsets[at + 1]:
            record.copy_bytes(sketch, shape.blank_sketch, size)
            continue
        for seed_set in range(shape.sets):
            distances[seed_set], positions[seed_set] = INFINITY, 0
        for step in range(steps.offsets[at], steps.offsets[at + 1]):
            soon = start_of(table) + size * widen(steps.targets[min(step + _AHEAD, last)])
            prefetch(soon)
            prefetch(soon + size - 1)
            theirs, weight = start_of(table) + size * widen(steps.targets[step]), steps.weights[step]
            seed = first_seed(shape, theirs)
            for seed_set in range(np.uint64(shape.sets)):
                distance = set_distance(theirs, width, widen(seed_set)) + weight
                position, seed = next_seed(shape, seed, widen(seed_set))
                # All ones if it wins, which spares a branch that could not be predicted.
                wins = 2 * (distance - distances[seed_set]) - (position < positions[seed_set]) >> 63
                distances[seed_set] = min(distance, distances[seed_set])
                positions[seed_set] ^= (position ^ positions[seed_set]) & wins
        for seed_set in range(shape.sets):
            store64(
                start_of(made) + seed_set * width,
                distances[seed_set] if distances[seed_set] < INFINITY else -1,
            )
        seed, first_code = first_seed(shape, start_of(made)), 0
        for seed_set in range(shape.sets):
            store64(seed, codes[first_code + positions[seed_set]] if distances[seed_set] < INFINITY else 0)
            seed, first_code = next_seed(shape, seed, seed_set)[1], first_code + sizes[seed_set]
        for byte in range(size):
            sketches[at, side, byte] = made[byte]


@kernel
def _labels(
    own: Labels,
    opposite: Labels,
    steps: Adjacency,
    nodes: Nodes,
    hubs: Nodes,
    as_hubs: bool,
    scratch: Scratch,
) -> Labels:
    """One side's labels for the `nodes`. With `as_hubs`, those of the fringe also name themselves."""
    room, last = len(nodes), len(steps.targets) - 1
    for step, target in enumerate(steps.targets):
        prefetch(start_of(own.starts) + 8 * widen(target))
        prefetch(start_of(own.counts) + 4 * widen(steps.targets[min(step + 2 * _AHEAD, last)]))
        room += own.counts[target]
    starts, counts = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int32)
    entries, used = np.empty((min(room, len(nodes) * (len(hubs) + 1)), 2), np.int64), 0
    for at, node in enumerate(nodes):
        starts[at] = used
        if node < len(own.counts):
            for entry in range(own.starts[node], own.starts[node] + own.counts[node]):
                entries[used, 0], entries[used, 1], used = (
                    own.entries[entry, 0],
                    own.entries[entry, 1],
                    used + 1,
                )
        else:
            used = merge_label(own, opposite, steps, at, hubs, scratch, entries, used)
            if as_hubs:
                entries[used, 0], entries[used, 1], used = node, 0, used + 1
        counts[at] = used - starts[at]
    return Labels(starts, counts, entries)
