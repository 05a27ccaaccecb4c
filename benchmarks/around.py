"""Alternative paths, common neighbours and subgraphs, beside their peers.

python -m benchmarks.around paths GRAPH [--random-lengths]
python -m benchmarks.around neighbors GRAPH
python -m benchmarks.around hub

`paths` needs igraph and NetworkX, and `neighbors` NetworkX and wrk. `hub` makes its own stars.
"""

import argparse
import heapq
import json
import tempfile
from collections import Counter
from itertools import islice
from operator import itemgetter
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np

import hopsketch
from benchmarks.filters import ROUNDS, edge_table, seconds
from benchmarks.service.tools import rate, service
from hopsketch_builder import build

K = 10
PEER_SECONDS = 3


def indexed(graph, scratch, random_lengths=False):
    table = edge_table(graph, **({"length": (1, 1001)} if random_lengths else {}))
    weight = "length" if random_lengths else None
    index = hopsketch.open(build(table, scratch / "index", weight=weight, directed=False).path)
    index.warm_up()
    return index, [column.to_numpy().tolist() for column in table.columns]


def paths(graph, scratch, random_lengths):
    import igraph

    index, (sources, targets, *lengths) = indexed(graph, scratch, random_lengths)
    ids = index.sample(200 if random_lengths else 2000, seed=0)
    pairs = list(zip(ids[::2], ids[1::2], strict=True))
    one = seconds(lambda: [index.path(*pair) for pair in pairs], ROUNDS)[0] / len(pairs)
    taken, found = seconds(lambda: [index.k_shortest_paths(*pair, K) for pair in pairs])
    taken, proved = taken / len(pairs), np.mean([each.exact for each in found])
    print(f"{K} paths: {taken * 1e6:,.0f} µs, {taken / one:.1f} times one path; {proved:.1%} exact")
    weights = lengths[0] if lengths else None
    theirs, network = igraph.Graph(list(zip(sources, targets, strict=True))), nx.Graph()
    network.add_weighted_edges_from(zip(sources, targets, weights or [1] * len(sources), strict=True))
    by_length = sorted(zip(pairs, found, strict=True), key=lambda row: sum(map(len, row[1].paths)))
    # On roads a peer takes minutes for a typical pair, so it gets the shortest.
    asked = by_length if lengths else zip(pairs, found, strict=True)
    asked = [(pair, ours) for pair, ours in asked if len(ours.paths) == K]
    for name, peer in {
        "igraph": lambda *ends: theirs.get_k_shortest_paths(*ends, k=K, weights=weights),
        "NetworkX": lambda *ends: [
            *islice(nx.shortest_simple_paths(network, *ends, weights and "weight"), K)
        ],
    }.items():
        times = []
        while sum(times) < PEER_SECONDS and len(times) < len(asked):
            pair, ours = asked[len(times)]
            taken, listed = seconds(lambda peer=peer, pair=pair: peer(*map(int, pair)), 1)
            assert [nx.path_weight(network, path, "weight") for path in listed] == ours.distances
            times.append(taken)
        same = [pair for pair, _ in asked[: len(times)]]
        own = seconds(lambda same=same: [index.k_shortest_paths(*pair, K) for pair in same])[0]
        print(
            f"{name}: {np.mean(times) * 1e3:,.1f} ms, {sum(times) / own:,.0f} times ours, {len(times)} pairs"
        )


def neighbors(graph, scratch):
    index, ends = indexed(graph, scratch)
    network, ids = nx.Graph(zip(*ends, strict=True)), index.sample(26_000, seed=0)

    def ranked(source):
        around = network._adj[source]
        counts = Counter(node for middle in around for node in network._adj[middle])
        new = (row for row in counts.items() if row[0] != source and row[0] not in around)
        best = heapq.nlargest(20, new, key=itemgetter(1))
        return [(count, [*islice(nx.common_neighbors(network, source, node), 10)]) for node, count in best]

    ours, found = seconds(lambda: [index.common_neighbors(source) for source in ids[:1000]])
    theirs, wanted = seconds(lambda: [ranked(int(source)) for source in ids[:1000]])
    assert [[one.count for one in each] for each in found] == [[row[0] for row in each] for each in wanted]
    print(f"a ranking: {ours * 1e3:.0f} µs, {theirs / ours:.1f} times NetworkX's speed")

    rows = [ids[first : first + 26] for first in range(0, len(ids) - 26, 26)]
    near = [[row[0], *(one.target for one in index.common_neighbors(row[0], top=25))] for row in rows]

    def shared(rows):
        return [f"/common_neighbors {json.dumps({'source': row[0], 'targets': row[1:]})}" for row in rows]

    loads = {
        "a batch of 25": [
            f"/batch {json.dumps({'pairs': [[row[0], node] for node in row[1:]]})}" for row in rows
        ],
        "25 random targets": shared(rows),
        "the 25 targets that share the most": shared(near),
    }
    with service(scratch / "index") as server:
        rates = np.array([[rate(server.url, load, 16, 1) for load in loads.values()] for _ in range(3)])
    for name, column in zip(loads, rates.T, strict=True):
        print(f"{name}: {median(column):,.0f} a second, {median(column / rates[:, 0]):.2f} of the batch's")


def hub(scratch):
    """The same replies, beside a hub of few edges and one of many."""
    questions = {
        "the hub and 999 leaves": lambda index: index.subgraph(range(1000)),
        "a radius of 1 around the hub": lambda index: index.subgraph([0], radius=1),
        "the same either way": lambda index: index.subgraph([0], radius=1, direction="both"),
        "20 leaves, connected": lambda index: index.subgraph(range(1, 21), connect=True),
    }
    times = []
    for leaves in (2000, 10**6):
        edges = np.column_stack([np.zeros(leaves, np.int64), np.arange(1, leaves + 1)])
        index = hopsketch.open(build(edges, scratch / str(leaves), directed=True).path)
        times.append([seconds(lambda ask=ask, index=index: ask(index), 20)[0] for ask in questions.values()])
    for name, few, many in zip(questions, *times, strict=True):
        print(f"{name}: {many * 1e3:.2f} ms beside a million edges, {many / few:.2f} times that beside 2,000")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["paths", "neighbors", "hub"])
    parser.add_argument("graph", nargs="?")
    parser.add_argument("--random-lengths", action="store_true", help="from 1 to 1,000")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="hopsketch-bench-") as scratch:
        if options.part == "paths":
            paths(options.graph, Path(scratch), options.random_lengths)
        elif options.part == "neighbors":
            neighbors(options.graph, Path(scratch))
        else:
            hub(Path(scratch))


if __name__ == "__main__":
    main()
