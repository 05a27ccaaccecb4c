"""The three invariants of `updates.repair`, checked on an index's files by their stated layout."""

import json
import struct
from collections import defaultdict
from itertools import accumulate, product
from typing import NamedTuple

import lmdb
import networkx as nx
import numpy as np

from support.layers import sections_of


class Record(NamedTuple):
    number: int
    sketches: list  # for each side, a list of (distance, seed), or of None for a set out of reach
    labels: list  # for each side, the distance by hub


def parse(data, layout):
    at, sides, width = 0, range(1 + layout["directed"]), layout["sketch_width"]

    def take(size):
        nonlocal at
        return int.from_bytes(data[at : (at := at + size)], "little")

    number, _ = take(4), take(12)
    left_out = data[at + 1] >> 6
    sides = range(1) if left_out else sides
    counts, sketches = [(take(2) & 0x3FFF, take(2), take(4)) for _ in sides], []
    for _ in sides:
        lengths = [take(width) for _ in layout["seed_sets"]]
        seeds = [take(max(1, ((end - 1).bit_length() + 7) // 8)) for end in accumulate(layout["seed_sets"])]
        sketches.append([(d, s) if d < 256**width - 1 else None for d, s in zip(lengths, seeds, strict=True)])
    labels = [
        {take(1 << tier): take(layout["label_width"]) for tier in range(3) for _ in range(side[tier])}
        for side in counts
    ]
    if left_out:
        sketches.insert(left_out - 1, [None] * len(layout["seed_sets"]))
        labels.insert(left_out - 1, {})
    return Record(number, sketches, labels)


def _records_in(folder, layout):
    found = {}
    for path in sorted(folder.glob("*.mdb")):
        with lmdb.open(str(path), subdir=False, lock=False, readonly=True) as file, file.begin() as reading:
            found |= {key.decode(): parse(value, layout) for key, value in reading.cursor()}
    return found


def _records_of(layer, layout):
    data, found = layer["records"], {}
    for at in np.frombuffer(layer["places.i64"], "<i8").tolist():
        size, _, id_size = struct.unpack_from("<IHH", data, at)
        found[data[at + 8 : at + 8 + id_size].decode()] = parse(data[at + 8 + id_size :][:size], layout)
    return found


class Stored:
    """By node ID: the records, the labels that give lower bounds, and the rows of landmarks."""

    def __init__(self, index):
        self.manifest = manifest = json.loads((index / "manifest.json").read_text())
        layout, patch, columns = manifest["layout"], manifest["patch"], manifest["landmark_columns"]
        build = index / f"build-{patch['build'] if patch else manifest['id']}"
        built, layers = (
            _records_in(build, layout),
            [sections_of(index / name) for name in patch["layers"]] if patch else [],
        )
        self.records = dict(built)
        for layer in layers:
            self.records |= _records_of(layer, layout)
        self.names = {record.number: name for name, record in self.records.items()}
        self.lower_labels = {name: record.labels for name, record in self.records.items()}
        rows = (
            dict(enumerate(np.fromfile(build / "landmarks.i32", "<i4").reshape(-1, columns)))
            if columns
            else {}
        )
        for layer in layers:
            nodes, data = np.frombuffer(layer["nodes.u32"], "<u4").tolist(), layer["floors"]
            rows |= zip(
                nodes, np.frombuffer(layer["landmarks.i32"], "<i4").reshape(-1, columns or 1), strict=False
            )
            for node, start in zip(nodes, np.frombuffer(layer["floors.starts.i64"], "<i8"), strict=True):
                name = self.names[node]
                lower = self.records[name] if start == -1 else built[name] if start == -2 else None
                self.lower_labels[name] = (lower or parse(data[start:], layout)).labels
        self.landmarks = {self.names[node]: np.abs(row.astype(np.int64)) for node, row in rows.items()}

    def sides(self, graph):
        """For each side, the graph along whose arcs its distances fall, weighted in the index's unit."""
        arcs, scale = nx.DiGraph(graph), 10 ** self.manifest["layout"]["decimals"]
        for *_, data in arcs.edges(data=True):
            data["units"] = data["weight"] * scale // 100
        return [arcs, arcs.reverse()][: 1 + graph.is_directed()]


def check_invariants(index, now, ever):
    """`now` is the graph G and `ever` is G+, both with weights in hundredths."""
    stored = Stored(index)
    _check_lower_labels(stored, stored.sides(ever)[0])
    _check_labels(stored, stored.sides(now))
    _check_sketches(stored, stored.sides(now))
    _check_landmarks(stored, stored.sides(now)[0])


def _check_lower_labels(stored, ever):
    nodes, hubs = [stored.names[node] for node in range(len(ever))], stored.manifest["hubs"]
    truth = np.full((len(nodes), len(nodes)), np.inf)
    out, into = np.full((2, len(nodes), hubs), np.inf)
    for at, node in enumerate(nodes):
        row = nx.single_source_dijkstra_path_length(ever, node, weight="units")
        truth[at] = [row.get(other, np.inf) for other in nodes]
        for table, label in ((out, stored.lower_labels[node][0]), (into, stored.lower_labels[node][-1])):
            assert max(label, default=0) <= at
            table[at, list(label)] = list(label.values())
    by_labels = (out[:, None] + into).min(axis=2, initial=np.inf)
    by_hubs = (truth[:, None, :hubs] + truth[:hubs].T).min(axis=2, initial=np.inf)
    np.fill_diagonal(by_labels, 0)
    np.fill_diagonal(by_hubs, 0)
    assert np.array_equal(by_labels, by_hubs)


def _tight(arcs, distances):
    """Among the nodes that have a distance, the arcs that get closer by just their weight."""
    tight = nx.DiGraph()
    tight.add_nodes_from(distances)
    for tail, head, units in arcs.out_edges(distances, data="units"):
        if distances.get(head, np.inf) + units == distances[tail]:
            tight.add_edge(tail, head)
    return tight


def _check_labels(stored, sides):
    for side, arcs in enumerate(sides):
        columns = defaultdict(dict)
        for node, record in stored.records.items():
            assert set(record.labels[side]) <= set(stored.lower_labels[node][side])
            for hub, distance in record.labels[side].items():
                columns[stored.names[hub]][node] = distance
        for hub, distances in columns.items():
            assert distances[hub] == 0
            assert nx.ancestors(_tight(arcs, distances), hub) | {hub} == set(distances), f"hub {hub}"


def _check_sketches(stored, sides):
    """The files do not say which node a seed is. Some one node must be where all ways to that seed lead."""
    may_be = {}
    for side, number in product(range(len(sides)), range(len(stored.manifest["layout"]["seed_sets"]))):
        column = {node: record.sketches[side][number] for node, record in stored.records.items()}
        for tail, head, units in sides[side].edges(data="units"):
            assert not column[head] or (column[tail] and column[tail][0] <= units + column[head][0])
        by_seed = defaultdict(dict)
        for node, cell in column.items():
            if cell:
                by_seed[cell[1]][node] = cell[0]
        for seed, distances in by_seed.items():
            tight = _tight(sides[side], distances)
            ends = {
                n for n, d in distances.items() if not d and len(nx.ancestors(tight, n) | {n}) == len(tight)
            }
            may_be[seed] = may_be.get(seed, ends) & ends
            assert may_be[seed], f"seed {seed}"


def _check_landmarks(stored, arcs):
    step = 1 + stored.manifest["layout"]["directed"]
    for tail, head, units in arcs.edges(data="units") if stored.landmarks else ():
        falls = stored.landmarks[tail] - stored.landmarks[head]
        falls[1::step] *= -1 if step == 2 else 1
        assert falls.max() <= units >> stored.manifest["landmark_shift"]
