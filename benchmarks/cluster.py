"""What a cluster build and a router cost, against one machine in the same run.

    python -m benchmarks.cluster build GRAPH... --memory-limit 800MB
    python -m benchmarks.cluster route INDEX

Both builds get the same hubs, shards and cores, and store no graph. `route` takes an index of several shards.
"""

import argparse
import contextlib
import http.client
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import psutil

import hopsketch
from benchmarks.http_tools import _running, service


def peak_megabytes(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def folder_megabytes(folder):
    total = 0
    for root, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                total += os.path.getsize(Path(root, name))
    return total / 1e6


def run_build(graphs, index, *flags):
    """Run `hopsketch build`. Returns its notes, and the peaks of its memory and of its output folder."""
    command = [sys.executable, "-m", "hopsketch_cli", "build", *graphs, "-o", index, "--no-graph", *flags]
    memory = disk = 0
    with tempfile.TemporaryFile("a+") as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(TypeError):  # it has just exited
                memory, disk = peak_megabytes(process.pid), max(disk, folder_megabytes(index))
            time.sleep(0.25)
        log.seek(0)
        notes = log.read()
    if process.returncode:
        sys.exit(notes)
    return notes, memory, disk


@contextlib.contextmanager
def timed(times):
    """Add the seconds by the clock, and of CPU in this process and the children that end meanwhile."""
    started = time.perf_counter(), sum(os.times()[:4])
    yield
    times += time.perf_counter() - started[0], sum(os.times()[:4]) - started[1]


def compare_builds(options):
    from hopsketch_builder.cluster.workers import local_cluster

    flags, alone, together = ["--hubs", options.hubs, "--shards", options.shards], [], []
    with tempfile.TemporaryDirectory() as folder:
        with timed(alone):
            _, memory, _ = run_build(
                options.graphs, Path(folder, "one"), *flags, "--threads", options.workers
            )
        print(f"one machine: {alone[0]:.1f} s, {alone[1]:.1f} s of CPU, peak {memory:,.0f} MB", flush=True)

        with timed(together), local_cluster(options.workers, memory_limit=options.memory_limit) as cluster:
            pids = [nanny.pid for nanny in cluster.workers.values()]
            notes, driver, disk = run_build(
                options.graphs, Path(folder, "many"), *flags, "--scheduler", cluster.scheduler_address
            )
            if not all(map(psutil.pid_exists, pids)):
                sys.exit("a worker passed its memory limit and was restarted")
            peaks = ", ".join(f"{peak_megabytes(pid):,.0f}" for pid in pids)
        print(f"cluster, with its start and stop: {together[0]:.1f} s, {together[1]:.1f} s of CPU")
        print(f"  {together[0] / alone[0]:.2f}x by the clock, {together[1] / alone[1]:.2f}x in CPU")
        print(f"  peaks: workers {peaks} MB, driver {driver:,.0f} MB, shared storage {disk:,.0f} MB")
        print(*(f"  {line}" for line in notes.splitlines() if not line.endswith("%")), sep="\n")
        compare_answers(hopsketch.open(Path(folder, "one")), hopsketch.open(Path(folder, "many")))


def compare_answers(one, many):
    sources, targets = one.sample(10_000, seed=1), one.sample(10_000, seed=2)
    pairs = list(zip(sources, targets, strict=True))
    same = sum(one.bounds(*pair, method="sketch") == many.bounds(*pair, method="sketch") for pair in pairs)
    ours, theirs = many.batch(sources, targets), one.batch(sources, targets)
    print(f"of {len(pairs):,} random pairs, {same:,} have the same sketch answer")
    print(f"  the cluster's upper bound is no worse for {(ours.upper <= theirs.upper).mean():.1%}")
    print(f"  proved: {ours.exact.mean():.1%} by the cluster's index, {theirs.exact.mean():.1%} by the other")


def milliseconds(connection, request):
    started = time.perf_counter()
    connection.request(*request)
    reply = connection.getresponse()
    body = reply.read()
    if reply.status != 200:
        sys.exit(body.decode())
    return 1000 * (time.perf_counter() - started)


def compare_routes(options):
    """One request at a time, to the whole index and to the router in turn."""
    index, random = hopsketch.open(options.index), np.random.default_rng(0)
    nodes = np.array(index.sample(100_000, seed=0), object)

    def pairs(count):
        return random.choice(nodes, (count, 2)).tolist()

    def batches(count, size):
        return [("POST", "/batch", json.dumps({"pairs": pairs(size), "search": False})) for _ in range(count)]

    loads = {
        "/bounds": [("GET", f"/bounds?{urlencode({'source': a, 'target': b})}") for a, b in pairs(2000)],
        "/batch of 100": batches(200, 100),
        "/batch of 10,000": batches(30, 10_000),
    }
    with contextlib.ExitStack() as stack:
        shards = range(index.info()["shards"])
        peers = [stack.enter_context(service(options.index, "--shard", shard)).url for shard in shards]
        router = _running(["hopsketch_cli", "serve", "--peers", ",".join(peers)], "/readyz")
        servers = service(options.index), router
        connections = [
            http.client.HTTPConnection(stack.enter_context(server).url.removeprefix("http://"))
            for server in servers
        ]
        for name, requests in loads.items():
            times = [
                [milliseconds(connection, request) for connection in connections] for request in requests
            ]
            for percentile in (50, 99):
                whole, routed = np.percentile(times[len(times) // 10 :], percentile, axis=0)
                print(f"{name} p{percentile}: {whole:.2f} ms, routed {routed:.2f} ms, {routed / whole:.1f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    build = commands.add_parser("build")
    build.add_argument("graphs", nargs="+")
    build.add_argument("--workers", type=int, default=2)
    build.add_argument("--memory-limit", default="auto", help="of each worker")
    build.add_argument("--hubs", type=int, default=64)
    build.add_argument("--shards", type=int, default=8)
    build.set_defaults(run=compare_builds)
    route = commands.add_parser("route")
    route.add_argument("index")
    route.set_defaults(run=compare_routes)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
