"""Build a large graph under a watchdog, then serve it and check it.

    hopsketch generate power-law --nodes 40000000 --edges 1000000000 -o GRAPH.parquet
    python -m benchmarks.large build GRAPH INDEX --flags='--memory 3G'
    python -m benchmarks.large serve GRAPH INDEX
    python -m benchmarks.large check GRAPH INDEX
    python -m benchmarks.large update GRAPH INDEX

`build` gives each stage's time and memory. The next three take a generated graph as Parquet. `check` searches
that file, with 8 or 10 bytes of memory per edge. `update` changes the index, and gives it a tag for `serve`.
`urls GRAPH OTHER` writes the file again with IDs that look like URLs, for whose index `check` takes `--urls`.
`columns GRAPH OTHER` writes it with an `id`, a `kind` and an `amount` for each edge, to build with `--keep`.
"""

import argparse
import http.client
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numba
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

import hopsketch
from benchmarks.service.tools import children, service
from hopsketch_builder.export.output import joined

TAG, SOURCES, FAR = "cafe", 16, 2**14
URL = "https://www.site", ".example.org/articles/", "/index.html"


def anonymous_bytes(pid):
    """The process's memory, less mapped files."""
    found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 if found else 0


def watched(arguments, folder, options):
    """Run a command of hopsketch's. It is ended if it takes too much memory, disk or time."""
    command = [sys.executable, "-m", "hopsketch_cli", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    started, free = time.perf_counter(), shutil.disk_usage(folder).free
    peak = since_line = disk = cpu = 0

    def relay():
        nonlocal since_line
        for line in process.stdout:
            spent, load = time.perf_counter() - started, os.getloadavg()[0]
            print(
                f"{spent:5.0f} s {cpu:5.0f} CPU {since_line / 1e9:5.2f} GB, load {load:3.1f}  {line}", end=""
            )
            since_line = 0

    lines = threading.Thread(target=relay)
    lines.start()
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        memory, left = anonymous_bytes(process.pid), shutil.disk_usage(folder).free
        peak, since_line, disk = max(peak, memory), max(since_line, memory), max(disk, free - left)
        cpu = sum(psutil.Process(process.pid).cpu_times()[:2])
        is_late = time.perf_counter() - started > options.most_seconds
        if memory > options.most_gb * 1e9 or left < options.least_free_gb * 1e9 or is_late:
            process.kill()
        time.sleep(0.02)
    lines.join()
    process.returncode, usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
    seconds = time.perf_counter() - started
    print(
        f"{arguments[0]}: exit {process.returncode} after {seconds:.1f} s, with "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU ({usage.ru_stime:.0f} in the system). "
        f"Peaks: {peak / 1e9:.2f} GB of memory less mapped files, and {disk / 1e9:.1f} GB of disk",
        flush=True,
    )
    if process.returncode:
        sys.exit(1)
    return seconds, peak


def build(options):
    return watched(
        ["build", options.graph, "-o", options.index, *shlex.split(options.flags)],
        options.index.parent,
        options,
    )


def serve(options):
    """One request at a time, each about other nodes, for up to 2,000 requests or five seconds a route."""
    with hopsketch.open(options.index) as index:
        nodes, tags, random = len(index), index.tags(), np.random.default_rng(0)

    def some(count):
        return random.integers(nodes, size=count).tolist()

    def starts(count):
        return random.integers(options.sources or nodes, size=count).tolist()

    def pair(route):
        return lambda: ("{}source={}&target={}".format(route, *starts(1), *some(1)), None)

    routes = {
        "/bounds": pair("/bounds?"),
        "/distance": pair("/distance?"),
        "/distance, avoiding the busiest node": pair("/distance?avoid=0&"),
        "/path": pair("/path?"),
        "/paths": pair("/paths?"),
        "/within 2 hops, up to 1,000 nodes": lambda: (
            f"/within?source={starts(1)[0]}&max_distance=2&limit=1000",
            None,
        ),
        "/batch of 1,000": lambda: ("/batch", {"pairs": [starts(1) + some(1) for _ in range(1000)]}),
        "/matrix of 30 by 30": lambda: ("/matrix", {"sources": starts(30), "targets": some(30)}),
        "/nearest 10 of 1,000": lambda: (
            "/nearest",
            {"source": starts(1)[0], "candidates": some(1000), "limit": 10},
        ),
        "/nearest_many, of 100 among 1,000": lambda: (
            "/nearest_many",
            {"sources": starts(100), "candidates": some(1000)},
        ),
        "/nodes by search": lambda: (f"/nodes?search={some(1)[0]}", None),
        "/nodes by prefix": lambda: (f"/nodes?prefix={some(1)[0] // 100}", None),
    }
    if TAG in tags:
        routes["/nearest 10 with a tag of 5,000"] = lambda: (
            f"/nearest?source={starts(1)[0]}&tag={TAG}",
            None,
        )
    if options.cold:
        for path in options.index.glob("*/*"):
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    with service(options.index, "--workers", 1, *shlex.split(options.flags)) as server:
        print(f"ready after {server.seconds_to_ready:.1f} s, load {os.getloadavg()[0]:.1f}")
        print_memory(server)
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"))
        for name, request in routes.items():
            times, proved, deadline = [], [], time.perf_counter() + 5
            while len(times) < 2000 and time.perf_counter() < deadline:
                target, body = request()
                body, started = body and json.dumps(body).encode(), time.perf_counter()
                connection.request(
                    "POST" if body else "GET", target, body, {"content-type": "application/json"}
                )
                reply = (response := connection.getresponse()).read()
                times.append(time.perf_counter() - started)
                if response.status != 200:
                    sys.exit(f"{target}: {reply}")
                proved += np.ravel(json.loads(reply).get("exact", [])).tolist()
            median, tail = np.percentile(times, [50, 99]) * 1e3
            share = f", {np.mean(proved):.2%} proved" if proved else ""
            print(f"{name}: median {median:.2f} ms, 99th percentile {tail:.2f} ms, of {len(times):,}{share}")
            if name in ("/distance", "/matrix of 30 by 30"):
                print_memory(server)
        print_memory(server)


def print_memory(server):
    sizes = [f"{anonymous_bytes(pid) / 1e6:.0f}" for pid in (server.pid, *children(server.pid))]
    print(f"  MB less mapped files, by process: {', '.join(sizes)}")


@numba.njit(nogil=True)
def _relax(distances, is_directed, heaviest, tails, heads, weights):
    gains = 0
    for at in range(len(tails)):
        tail, head = np.uint32(tails[at]), np.uint32(heads[at])
        weight = weights[at] if len(weights) else 1
        if weight > heaviest:
            continue
        for _ in range(2 - is_directed):  # both ways at once, since fetching the rows is most of the cost
            gain = False
            for source in range(SOURCES):
                gain |= distances[tail, source] + weight < distances[head, source]
            for source in range(SOURCES * gain):
                distances[head, source] = min(distances[head, source], distances[tail, source] + weight)
            gains, tail, head = gains + gain, head, tail
    return gains


def check(options):
    """208 distances, against Bellman-Ford from 16 sources over the file's own edges.

    One thread may undo the other's gain, but the last pass finds that no edge gains anything.
    """

    def edges_of(group):
        table = parquet.ParquetFile(options.graph, metadata=metadata).read_row_group(group, use_threads=False)
        ends = [column.cast(pa.int32()).to_numpy() for column in table.columns[:2]]
        weights = [column.cast(pa.int16()).to_numpy().copy() for column in table.columns[2:]]
        return *ends, *(weights or [np.empty(0, np.int16)])

    def named(nodes):
        return [f"{URL[0]}{n // 100}{URL[1]}{n}{URL[2]}" if options.urls else n for n in nodes.tolist()]

    index, metadata = hopsketch.open(options.index), parquet.read_metadata(options.graph)
    random, is_directed = np.random.default_rng(1), index.info()["directed"]
    sources = options.sources or len(index)
    starts, ends = random.choice(sources, SOURCES, replace=False), random.integers(len(index), size=208)
    distances, columns = np.full((len(index), SOURCES), FAR, np.int16), np.arange(208) % SOURCES
    distances[starts, np.arange(SOURCES)] = 0
    with ThreadPoolExecutor(2) as pool:
        tails, heads, weights = zip(*pool.map(edges_of, range(metadata.num_row_groups)), strict=True)
        for heaviest in (2, 8, 24, FAR) if len(weights[0]) else (FAR,):  # light edges settle most nodes
            relax = partial(_relax, distances, is_directed, heaviest)
            while gains := sum(pool.map(relax, tails, heads, weights)):
                print(f"{gains:,} gains in a pass")
    truth = np.where(distances[ends, columns] == FAR, np.inf, distances[ends, columns])
    asked = zip(named(starts[columns]), named(ends), strict=True)
    found = [index.distance(*pair, budget=options.budget) for pair in asked]
    same = sum(
        answer.exact and (np.inf if answer.distance is None else answer.distance) == length
        for answer, length in zip(found, truth, strict=True)
    )
    print(f"{same} of {len(found)} are proved and right. They run from {truth.min():g} to {truth.max():g}")
    pairs = [named(random.integers(nodes, size=options.pairs)) for nodes in (sources, len(index))]
    started = time.perf_counter()
    answers = index.batch(*pairs, budget=options.budget, total_budget=2**50, threads=1)
    proved = answers.exact.mean()
    print(
        f"{proved:.3%} of {options.pairs:,} random pairs are proved, in {time.perf_counter() - started:.1f} s"
    )
    connected = answers.exact & np.isfinite(answers.upper)
    right = np.mean((index.batch(*pairs, budget=0).upper == answers.upper)[connected])
    print(f"/bounds is right for {right:.1%} of the {connected.sum():,} that are connected")
    if same < len(found):
        sys.exit(1)
    return proved, right


def update(options):
    """Add 500 random edges and remove 500, tag 5,000 nodes, and then verify the index."""
    first = parquet.ParquetFile(options.graph)
    removed = first.read_row_group(first.num_row_groups // 2).to_pandas().sample(500, random_state=0)
    ends = np.random.default_rng(2).integers(len(hopsketch.open(options.index)), size=6000)
    added, tagged = ends[:1000].reshape(-1, 2), ends[1000:]
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "add.csv"), Path(folder, "remove.csv"), Path(folder, "tags.csv")
        np.savetxt(files[2], tagged, f"%d,{TAG}", header="node,tag", comments="")
        np.savetxt(files[0], added, "%d", ",", header="source,target", comments="")
        removed.to_csv(files[1], index=False)
        flags = ["--add", files[0], "--remove", files[1], "--add-tags", files[2], *shlex.split(options.flags)]
        watched(["update", options.index, *flags], options.index, options)
    with hopsketch.open(options.index) as index:
        near = np.sum(index.batch(*added.T).upper == 1)
        apart = np.sum(index.batch(removed.source, removed.target).lower > 1)
    print(f"{near} of the added edges are there, and {apart} of the removed ones are gone")
    watched(["verify", options.index], options.index, options)


def urls(options):
    def url(column):
        site = pc.divide(column.cast(pa.int32()), 100)
        return joined([URL[0], site, URL[1], column, URL[2]])

    source = parquet.ParquetFile(options.graph)
    with parquet.ParquetWriter(
        options.index, source.schema_arrow, compression="zstd", use_dictionary=False
    ) as out:
        for batch in source.iter_batches(1 << 18):
            out.write_batch(
                pa.record_batch([*map(url, batch.columns[:2]), *batch.columns[2:]], schema=batch.schema)
            )


def columns(options):
    source, random, done = parquet.ParquetFile(options.graph), np.random.default_rng(3), 0
    added = {"id": pa.string(), "kind": pa.string(), "amount": pa.float64()}
    schema = pa.schema([*source.schema_arrow, *added.items()], source.schema_arrow.metadata)
    kinds = pa.array([f"kind {number}" for number in range(20)])
    with parquet.ParquetWriter(options.index, schema, use_dictionary=["kind"]) as out:
        for batch in source.iter_batches(1 << 20):
            ids = pc.binary_join_element_wise(
                "e", pa.array(done + np.arange(len(batch))).cast(pa.string()), ""
            )
            values = (
                kinds.take(random.integers(20, size=len(batch))),
                random.integers(10**5, size=len(batch)) / 100,
            )
            out.write_batch(pa.record_batch([*batch.columns, ids, *values], schema=schema))
            done += len(batch)


def with_options(parser):
    parser.add_argument(
        "--sources", type=int, help="ask only from the nodes below this, such as a crawl's pages"
    )
    parser.add_argument("--flags", default="", help="for the build, the update or the service")
    parser.add_argument("--urls", action="store_true")
    parser.add_argument("--pairs", type=int, default=20_000, help="of which the check counts the proved")
    parser.add_argument("--budget", type=int, help="for the check, in place of the index's default")
    parser.add_argument(
        "--cold", action="store_true", help="drop the index from the page cache before serving"
    )
    parser.add_argument("--most-gb", type=float, default=16)
    parser.add_argument("--least-free-gb", type=float, default=8)
    parser.add_argument("--most-seconds", type=float, default=1800)
    return parser


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["build", "serve", "check", "update", "urls", "columns"])
    parser.add_argument("graph", type=Path)
    parser.add_argument("index", type=Path)
    options = with_options(parser).parse_args()
    globals()[options.part](options)


if __name__ == "__main__":
    main()
