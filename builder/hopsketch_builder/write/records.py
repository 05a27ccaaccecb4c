"""Turn a labelled graph and its sketches into the files of an index."""

from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.native.bits import widen
from hopsketch.native.jit import kernel
from hopsketch.storage import files, locator, record
from hopsketch.storage.manifest import Layout
from hopsketch_builder.graph.components import topological_ranks, with_first_nodes
from hopsketch_builder.graph.spill import blocks
from hopsketch_builder.progress import Advance
from hopsketch_builder.sketches.columns import Sketches
from hopsketch_builder.strategy.trials import Labelled
from hopsketch_builder.threads import in_order
from hopsketch_builder.write.fringe import FringeEncoder, longest_step
from hopsketch_builder.write.shard import Encoder, Rows, encoder_of, write_array, write_shard
from hopsketch_client.ids import Ids


class Keys(NamedTuple):
    """The IDs of the records' rows."""

    names: pa.LargeStringArray
    hashes: Rows
    order: Rows  # of their LMDB keys


def layout_for(labelled: Labelled, sketches: Sketches) -> Layout:
    """The narrowest widths that hold every distance."""
    graph = labelled.graph
    weights, step = graph.forward.weights, longest_step(labelled)
    return Layout(
        directed=graph.directed,
        seed_sets=sketches.sizes,
        sketch_width=record.width_for(max(int(column.distances.max()) for column in sketches.columns) + step),
        label_width=record.width_for(max(map(_longest, labelled.labels[: 1 + graph.directed])) + step),
        decimals=graph.decimals,
        least_weight=int(weights.min()) if len(weights) else 1,
    )


@kernel
def _longest(labels: record.Labels) -> int:
    longest = 0
    for node in range(len(labels.starts)):
        for entry in range(labels.starts[node], labels.starts[node] + labels.counts[node]):
            longest = max(longest, widen(labels.entries[entry, 1]))
    return longest


def encoder_for(labelled: Labelled, layout: Layout, sketches: Sketches, pool: Executor) -> Encoder:
    """Its rows are the nodes' old numbers, which is how the labels and the sketches have them."""
    graph, sides = labelled.graph, range(1 + labelled.graph.directed)
    if labelled.interior < graph.nodes:
        return FringeEncoder(labelled, layout, sketches, _headers(labelled), pool)

    def pack(rows: slice) -> NDArray[np.uint8]:
        return record.pack_sketches(layout, [sketches.coded(side, rows) for side in sides])

    headers = pool.submit(_headers, labelled)
    size = graph.nodes * len(sides) * int(record.pin_shape(layout).fields.sketch_bytes)
    packed = graph.spill.joined(in_order(pool, pack, blocks(graph.nodes, 1 << 15)), np.uint8, size)
    contents = record.Contents(headers.result(), packed.reshape(graph.nodes, -1), *labelled.labels)
    return encoder_of(layout, contents)


def _headers(labelled: Labelled) -> NDArray[np.uint32]:
    graph, hubs, cores = labelled.graph, labelled.hubs, labelled.cores
    components = with_first_nodes(cores, hubs, [graph.forward, graph.backward][: 1 + graph.directed])
    ranks = topological_ranks(graph.forward) if graph.directed else np.zeros(graph.nodes, np.int32)
    headers = np.empty((graph.nodes, 4), np.uint32)
    for some in blocks(graph.nodes):
        numbers = np.arange(some.start, some.stop)
        core = np.where(numbers < hubs, np.uint32(record.HUB), cores[some].astype(np.uint32))
        headers[labelled.order[some]] = record.pack_headers(
            number=numbers, component=components[some], core=core, rank=ranks[some]
        )
    return graph.spill.moved(headers)


def write_records(
    folder: Path, keys: Keys, encode: Encoder, shards: int, advance: Advance
) -> tuple[Rows, int]:
    """Write every shard. Returns each row's place, and LMDB's page size."""
    ids, places = Ids.of(keys.names), np.empty(len(keys.order), np.int64)
    by_shard = [keys.order]
    if shards > 1:
        homes = locator.shards_of(keys.hashes, shards).astype(np.uint16)[keys.order]
        ends = np.cumsum(np.bincount(homes, minlength=shards))
        by_shard = np.split(keys.order[np.argsort(homes, kind="stable")], ends[:-1])
    for shard, rows in enumerate(by_shard):
        places[rows], page_size = write_shard(folder, shard, ids, encode, rows, advance)
    return places, page_size


def write_graph(folder: Path, labelled: Labelled) -> dict[str, int]:
    """Write what the finishing search reads. Returns the manifest's fields for it."""
    graph = labelled.graph
    weight_type = np.min_scalar_type(int(graph.forward.weights.max(initial=0)))
    for direction, arcs in [(files.FORWARD, graph.forward), (files.BACKWARD, graph.backward)][
        : 1 + graph.directed
    ]:
        write_array(folder / files.offsets(direction), arcs.offsets)
        write_array(folder / files.targets(direction), arcs.targets)
        if graph.weighted:
            with (folder / files.weights(direction)).open("wb") as stream:
                for some in blocks(len(arcs.weights)):
                    stream.write(arcs.weights[some].astype(weight_type).data)
                stream.write(bytes(record.PADDING))
    facts = {"weight_width": weight_type.itemsize * graph.weighted}
    if labelled.landmarks:
        table, shift = labelled.landmarks
        write_array(folder / files.LANDMARKS, table)
        facts |= {"landmark_columns": table.shape[1], "landmark_shift": shift}
    return facts


def remove_graph(folder: Path) -> None:
    (folder / files.PLACES).unlink()
    for direction in (files.FORWARD, files.BACKWARD):
        for part in (files.offsets, files.targets, files.weights):
            (folder / part(direction)).unlink(missing_ok=True)
