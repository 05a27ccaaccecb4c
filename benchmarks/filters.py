"""What filters cost, and that they cost nothing when they are off.

python -m benchmarks.filters plain GRAPH --release PYTHON [--random-lengths | --own-lengths]
python -m benchmarks.filters types GRAPH
python -m benchmarks.filters relations GRAPH
python -m benchmarks.filters roads GRAPH

`plain` asks each question with no filter, here and in the release that PYTHON has installed. `types` gives
the edges 20 random types. `relations` takes a knowledge graph with the columns source, relation and target,
and needs wrk and Ladybug. `roads` gives the edges random lengths and classes, and compares with SciPy.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import hopsketch
from hopsketch_builder import build
from hopsketch_builder.read import read_graph

ROUNDS = 7


def seconds(work, tries=3):
    """The least processor time of a few tries, which other work on the machine changes least."""
    times = []
    for _ in range(tries):
        started = time.process_time()
        result = work()
        times.append(time.process_time() - started)
    return min(times), result


def edge_table(graph, **columns):
    """Each edge once, with random `columns` of whole numbers in the given ranges."""
    edges, random = read_graph(graph, directed=False), np.random.default_rng(0)
    ends = np.unique(np.sort(np.column_stack([edges.sources, edges.targets])), axis=0)
    table = {"source": ends[:, 0], "target": ends[:, 1]}
    return pa.table(table | {name: random.integers(*span, len(ends)) for name, span in columns.items()})


# With no filter


def plain_questions(index):
    ids, far = index.sample(20_000, seed=0), 3000 if index.info()["weighted"] else 1
    pairs = list(zip(ids[:2000], ids[-2000:], strict=True))
    ever_new = cycle(zip(ids[:10_000], ids[10_000:], strict=False))
    tenth = index.sample(len(index) // 10, seed=1)
    return {
        "distance": lambda: [index.distance(*pair) for pair in pairs * 5],
        "path": lambda: [index.path(*pair) for pair in islice(ever_new, 500)],
        "paths": lambda: [index.paths(*pair, limit=5) for pair in pairs[:100]],
        "within": lambda: [index.within(source, far, limit=1000) for source in ids[:1000]],
        "batch": lambda: index.batch(ids, ids[::-1]),
        "matrix": lambda: index.matrix(ids[:60], ids[-1000:]),
        "a long row": lambda: index.matrix(ids[:2], ids),
        "nearest of 100": lambda: [index.nearest(source, ids[-100:]) for source in ids[:200]],
        "nearest with a tag": lambda: [index.nearest(source, tags=["place"]) for source in ids[:200]],
        "nearest_many, all": lambda: index.nearest_many(tags=["place"]),
        "nearest_many, a tenth": lambda: index.nearest_many(tenth, tags=["place"]),
    }


def answer_on_request(folder):
    """Time the question that each line of standard input names."""
    questions = plain_questions(hopsketch.open(folder))
    print(json.dumps(list(questions)), flush=True)
    for line in sys.stdin:
        print(seconds(questions[line.strip()], 1)[0], flush=True)


def plain(graph, scratch, release, lengths):
    table = edge_table(graph, **({"length": (1, 1001)} if lengths == "random" else {}))
    if lengths == "own":
        edges = read_graph(graph, directed=False, weight=3)
        ends = {"source": edges.names.take(edges.sources), "target": edges.names.take(edges.targets)}
        table = pa.table(ends | {"length": edges.weights})
    nodes = np.unique(table["source"])[::100]
    parquet.write_table(table, scratch / "edges.parquet")
    parquet.write_table(pa.table({"node": nodes, "tag": ["place"] * len(nodes)}), scratch / "tags.parquet")
    flags = ["--undirected", "--tags", scratch / "tags.parquet", *["--weight", "length"] * bool(lengths)]
    command = [release, "-m", "hopsketch_cli", "build", scratch / "edges.parquet", "-o", scratch / "index"]
    subprocess.run([*command, *flags], check=True, capture_output=True, cwd=scratch)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": scratch}
    script = ["-P", Path(__file__).resolve(), "answer", scratch / "index"]

    def ask(process, name):
        print(name, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with (
        subprocess.Popen([sys.executable, *script], **pipes) as ours,
        subprocess.Popen([release, *script], **pipes) as old,
    ):
        names, _ = (json.loads(process.stdout.readline()) for process in (ours, old))
        for name in names:
            times = np.array([[ask(ours, name), ask(old, name)] for _ in range(1 + 2 * ROUNDS)][1:])
            ratio = median(times[:, 0] / times[:, 1])
            print(f"{name}: {times[:, 0].min() * 1e3:.1f} ms, {ratio:.2f} times the release's")


# With filters


def types(graph, scratch):
    table = edge_table(graph, kind=(0, 20), amount=(0, 10**9))
    index = hopsketch.open(build(table, scratch / "index", keep="kind,amount", directed=False).path)
    ids = index.sample(20_000, seed=0)
    index.warm_up()
    usual = seconds(lambda: index.batch(ids, ids[::-1]))[0] / len(ids)
    print(f"no filter: {usual * 1e6:.1f} µs a pair")
    for name, options in {
        "half the edges": {"where": {"kind": list(range(10))}},
        "a tenth of the edges": {"where": {"kind": [0, 1]}},
        "half, by amounts that all differ": {"where": {"amount": {"lt": 5 * 10**8}}},
        "no node of over 500 neighbours": {"max_degree": 500},
        "one node avoided": {"avoid": ids[:1]},
    }.items():
        first = seconds(lambda options=options: index.batch([], [], **options), 1)[0]
        taken, found = seconds(lambda options=options: index.batch(ids, ids[::-1], **options))
        print(
            f"{name}: {taken / len(ids) * 1e6:.1f} µs a pair, {taken / len(ids) / usual:.1f} times that; "
            f"{found.exact.mean():.2%} proved; {first * 1e3:.0f} ms at its first use"
        )


def relations(graph, scratch):
    """Paths over all relations but the three commonest, and through no node of over 500 neighbours."""
    from benchmarks.service.tools import rate, service

    table = csv.read_csv(graph, parse_options=csv.ParseOptions(delimiter="\t"))
    index = hopsketch.open(build(table, scratch / "index", keep="relation", directed=False).path)
    refused = [name for name, _ in Counter(table["relation"].to_pylist()).most_common(3)]
    options = {"where": [f"relation!={name}" for name in refused], "max_degree": 500}
    ids = index.sample(4000, seed=0)
    pairs = list(zip(ids[::2], ids[1::2], strict=True))
    taken, found = seconds(lambda: [index.path(*pair, **options) for pair in pairs])
    print(f"path: {taken / len(pairs) * 1e6:.0f} µs; {np.mean([one.exact for one in found]):.2%} proved")

    def urls(route, **more):
        return [f"/{route}?{urlencode({'source': a, 'target': b} | more, doseq=True)}" for a, b in pairs]

    with service(scratch / "index") as server:
        loads = urls("distance"), urls("path", **options)
        rates = np.array([[rate(server.url, load, 16, 1) for load in loads] for _ in range(ROUNDS)])
    share = median(rates[:, 1] / rates[:, 0])
    print(f"GET /path: {median(rates[:, 1]):,.0f} a second, {share:.2f} of GET /distance")
    theirs = in_ladybug(table, refused, pairs[:100], [one.distance for one in found], scratch)
    print(f"Ladybug: {theirs * 1e6:,.0f} µs, {theirs * len(pairs) / taken:,.0f} times ours")


def in_ladybug(table, refused, pairs, distances, scratch):
    """Seconds for a pair, with its own filters on the edges and on the nodes between the ends."""
    import ladybug

    ends = list(zip(table["source"].to_pylist(), table["target"].to_pylist(), strict=True))
    degrees = Counter(node for edge in {frozenset(edge) for edge in ends} if len(edge) > 1 for node in edge)
    ask = ladybug.Connection(
        ladybug.Database(str(scratch / "graph"), buffer_pool_size=2**30, max_db_size=2**32)
    ).execute
    ask("CREATE NODE TABLE Node(id STRING PRIMARY KEY, degree INT64)")
    ask("CREATE REL TABLE Edge(FROM Node TO Node, relation STRING)")
    ask("COPY Node FROM $rows", {"rows": pa.table({"id": list(degrees), "degree": list(degrees.values())})})
    ask("COPY Edge FROM $rows", {"rows": table.select(["source", "target", "relation"])})
    tests = " AND ".join([*(f"r.relation <> {json.dumps(name)}" for name in refused), "n.degree <= 500"])
    edges = f"[e:Edge* SHORTEST 1..30 (r, n | WHERE {tests})]"
    query = f"MATCH (a:Node {{id: $a}})-{edges}-(b:Node {{id: $b}}) RETURN length(e)"
    ask(query, dict(zip("ab", pairs[-1], strict=True)))
    started = time.perf_counter()
    found = [ask(query, {"a": a, "b": b}).get_all() for a, b in pairs]
    taken = (time.perf_counter() - started) / len(pairs)
    same = sum((rows[0][0] if rows else None) == ours for rows, ours in zip(found, distances, strict=False))
    print(f"Ladybug gives the same distance for {same} of {len(pairs)} pairs")
    return taken


def roads(graph, scratch):
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    table = edge_table(graph, length=(1, 1001), kind=(0, 100))
    index = hopsketch.open(build(table, scratch / "index", weight="length", keep="kind", directed=False).path)
    sources, targets, lengths, kinds = (column.to_numpy() for column in table.columns)
    nodes = np.array(index.sample(1050, seed=0), int)
    for share in (1, 5, 20):
        kept, options = kinds >= share, {"where": {"kind": {"gte": share}}}
        arcs = coo_array((lengths[kept].astype(float), (sources[kept], targets[kept])), (len(index),) * 2)
        arcs = (arcs + arcs.T).tocsr()
        theirs, truth = seconds(lambda arcs=arcs: dijkstra(arcs, indices=nodes[:10]), 1)
        taken, found = seconds(lambda options=options: index.batch(nodes[:200], nodes[-200:], **options), 2)
        print(f"{share}% closed: {taken / 200 * 1e3:.2f} ms a pair, {found.exact.mean():.1%} proved")
        for width in (10, 50, 1000):
            ends = nodes[:10], nodes[-width:]
            taken, found = seconds(lambda ends=ends, options=options: index.matrix(*ends, **options), 2)
            assert np.array_equal(found.upper[found.exact], truth[:, ends[1]][found.exact])
            print(f"  10 by {width}: {taken / theirs:.2f} times SciPy's, {found.exact.mean():.1%} proved")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["plain", "types", "relations", "roads", "answer"])
    parser.add_argument("graph")
    parser.add_argument("--release", metavar="PYTHON")
    for kind, what in {"random": "from 1 to 1,000", "own": "the file's third column"}.items():
        parser.add_argument(f"--{kind}-lengths", dest="lengths", action="store_const", const=kind, help=what)
    options = parser.parse_args()
    if options.part == "answer":
        return answer_on_request(options.graph)
    with tempfile.TemporaryDirectory(prefix="hopsketch-bench-") as scratch:
        if options.part == "plain":
            plain(options.graph, Path(scratch), options.release, options.lengths)
        else:
            {"types": types, "relations": relations, "roads": roads}[options.part](
                options.graph, Path(scratch)
            )


if __name__ == "__main__":
    main()
