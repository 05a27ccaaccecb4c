"""Gather what the searches found in a shard's partitions into records, and write that shard."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from hopsketch.native.jit import lean_kernel
from hopsketch.storage import files, record
from hopsketch.storage.manifest import Layout
from hopsketch_builder.cluster.chunks import inverse
from hopsketch_builder.cluster.partitions import Partitions
from hopsketch_builder.cluster.scratch import Array, Name, unpack_names
from hopsketch_builder.cluster.search.rounds import Outcome
from hopsketch_builder.cluster.search.waves import Wave
from hopsketch_builder.cluster.stored_graph import HubsFirst
from hopsketch_builder.sketches.seeds import SeedSet
from hopsketch_builder.write.shard import encoder_of, key_order, write_shard
from hopsketch_client.ids import Ids


@dataclass(frozen=True)
class SearchResults:
    """What the rounds left in the scratch folder, and how to read it."""

    order: HubsFirst
    sets: list[SeedSet]
    waves: list[Wave]
    outcomes: dict[Name, Outcome]

    @cached_property
    def farthest(self) -> tuple[int, int]:
        """The largest distance to a seed set, and to a hub."""
        to_sets, to_hubs = [0], [0]
        for wave in self.waves:
            to_sets += self.outcomes[wave.name].farthest[: len(wave.sets)]
            to_hubs += self.outcomes[wave.name].farthest[len(wave.sets) :]
        return max(to_sets), max(to_hubs)

    @cached_property
    def layout(self) -> Layout:
        graph = self.order.graph
        return Layout(
            directed=graph.directed,
            seed_sets=[seed_set.size for seed_set in self.sets],
            sketch_width=record.width_for(self.farthest[0]),
            label_width=record.width_for(self.farthest[1]),
            decimals=graph.lengths.unit.decimals,
            least_weight=graph.lengths.least,
        )


def write_records(found: SearchResults, folder: Path, shards: int, shard: int) -> tuple[int, int]:
    """Write a shard, and save its nodes' places. Returns its label entries, and LMDB's page size."""
    graph = found.order.graph
    partitions = range(shard * graph.count // shards, (shard + 1) * graph.count // shards)
    names = pa.concat_arrays([unpack_names(*graph.scratch.load(("names", at))) for at in partitions])
    contents, by_key = _contents(found, partitions), key_order(names)
    # A second attempt must not find the files of a first, which a worker taken for dead may still be writing.
    attempt = Path(tempfile.mkdtemp(dir=graph.scratch.folder))
    written = write_shard(
        attempt, shard, Ids.of(names), encoder_of(found.layout, contents), by_key, lambda _: None
    )
    for path in attempt.iterdir():
        path.replace(folder / path.name)
    attempt.rmdir()
    places = written.places[inverse(by_key)]
    for partition in partitions:
        found.order.save_piece(files.PLACES, partition, places[_rows(graph, partitions, partition)])
    labels = (contents.labels_out, contents.labels_in)[: len(graph.sides)]
    return sum(int(side.counts.sum()) for side in labels), written.page_size


def _rows(graph: Partitions, partitions: range, partition: int) -> slice:
    """Where a partition's nodes are among those of its shard."""
    return slice(*graph.firsts[partition : partition + 2] - graph.firsts[partitions.start])


def _contents(found: SearchResults, partitions: range) -> record.Contents:
    """A label has every hub that its node is joined to. The spare entries raise the lower bounds."""
    graph, hubs = found.order.graph, len(found.order.hubs)
    numbers = found.order.numbers(np.arange(graph.firsts[partitions.start], graph.firsts[partitions.stop]))
    nodes, unproved = len(numbers), np.zeros(len(numbers), np.uint32)
    headers = record.pack_headers(
        number=numbers, component=unproved, core=np.where(numbers < hubs, record.HUB, 0), rank=unproved
    )
    starts, entry_type = np.arange(nodes) * hubs, np.min_scalar_type(max(hubs, found.farthest[1]))
    labels = [
        record.Labels(starts, np.zeros(nodes, np.int32), np.zeros((nodes * hubs, 2), entry_type))
        for _ in graph.sides
    ]
    sketches = []
    for partition in partitions:
        rows = _rows(graph, partitions, partition)
        own = [record.Labels(starts[rows], side.counts[rows], side.entries) for side in labels]
        sketches.append(_gather(found, partition, own))
    return record.Contents(headers, np.concatenate(sketches), labels[0], labels[-1])


def _gather(found: SearchResults, partition: int, labels: list[record.Labels]) -> Array:
    """Fill in a partition's labels, and return its packed sketches."""
    sides: list[list[tuple[Array, Array]]] = [[] for _ in labels]
    hubs_done = [0 for _ in labels]
    for wave in found.waves:
        distances, positions = wave.result(partition, found.outcomes[wave.name].rounds)
        for column, seed_set in enumerate(wave.sets):
            codes = _codes(found.sets, seed_set, positions[:, column])
            codes[distances[:, column] < 0] = 0
            sides[wave.side].append((distances[:, column].copy(), codes))
        _append_entries(labels[wave.side], distances, len(wave.sets), hubs_done[wave.side])
        hubs_done[wave.side] += len(wave.hubs)
    return record.pack_sketches(found.layout, sides)


def _codes(sets: list[SeedSet], own: SeedSet, positions: Array) -> Array:
    """The codes of the seeds at `positions` of the set `own`: each is from the first set that holds it."""
    if own.size < len(positions):
        return _codes(sets, own, np.arange(own.size)).take(positions)
    codes = own.first_code + positions.astype(np.int64)
    ranks = (own.start + own.stride * positions.astype(np.int64)) % own.candidates
    for earlier in reversed(sets[: sets.index(own)]):
        there = earlier.positions(ranks)
        members = np.flatnonzero(there < earlier.size)
        codes[members] = earlier.first_code + there[members]
    return codes.astype(np.min_scalar_type(own.first_code + own.size))


@lean_kernel
def _append_entries(labels: record.Labels, distances: Array, first_column: int, first_hub: int) -> None:
    """The columns of `distances` from `first_column` on are those of the hubs from `first_hub` on."""
    for node in range(distances.shape[0]):
        for hub in range(distances.shape[1] - first_column):
            if distances[node, first_column + hub] >= 0:
                at = labels.starts[node] + labels.counts[node]
                labels.entries[at, 0] = first_hub + hub
                labels.entries[at, 1] = distances[node, first_column + hub]
                labels.counts[node] += 1
