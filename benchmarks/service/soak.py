"""Check every answer of a service through rebuilds, updates, bursts, vanishing clients and a killed worker.

    python -m benchmarks.service.soak [--seconds 240] [--rate 100] [--router]

Two random graphs on the same IDs take turns in one index folder, and each is then edited a few times, unless
a router serves it. Each reply is compared with SciPy on the graph that its header names. Exits 1 on a wrong
answer, an error other than a 503 during a disturbance, a lost connection away from the kill, a slow recovery,
or memory that grows. Needs Linux.
"""

import argparse
import contextlib
import json
import os
import signal
import socket
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from http.client import HTTPResponse
from pathlib import Path

import httpx
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from benchmarks.service.tools import children, memory, routed, service
from hopsketch.storage.manifest import current_id
from hopsketch_builder import build, update

NODES, SOURCES, CLIENTS, WORKERS, SHARDS, BURST = 20_000, 64, 4, 2, 2, 900
CALM_SECONDS, MOST_RECOVERY_SECONDS = 4, 5
MOST_GROWTH = 1.03
UPDATES, EDITS = 3, 20  # per round, and of each kind per update


class Soak:
    def __init__(self, index):
        self.index, self.stop = index, threading.Event()
        self.graphs, self.builds = [self._graph(seed) for seed in (1, 2)], []
        self.truths = {}  # by index ID: distances from the first SOURCES nodes
        self.lost_at, self.disturbed = [], False
        self.publish()

    @staticmethod
    def _graph(seed):
        rng, nodes = np.random.default_rng(seed), np.arange(1, NODES)
        tree = np.column_stack([nodes, rng.integers(nodes)])
        edges = np.concatenate([tree, rng.integers(NODES, size=(NODES, 2))])
        return np.unique(np.sort(edges), axis=0)

    def publish(self):
        self.edges = self.graphs[len(self.builds) % 2]
        build(self.edges, self.index, hubs=8, shards=SHARDS, threads=1)
        self.builds.append(self._note_truth())

    def edit(self, rng):
        gone, new = rng.integers(len(self.edges), size=EDITS), rng.integers(NODES, size=(EDITS, 2))
        update(self.index, add=new, remove=self.edges[gone], threads=1)
        self.edges = np.unique(np.concatenate([np.delete(self.edges, gone, 0), np.sort(new)]), axis=0)
        self._note_truth()

    def _note_truth(self):
        matrix = csr_matrix((np.ones(len(self.edges)), tuple(self.edges.T)), shape=(NODES, NODES))
        truth = dijkstra(matrix, directed=False, unweighted=True, indices=range(SOURCES))
        self.truths[published := current_id(self.index)] = truth.astype(np.float16)
        return published

    def ask(self, url, rate, seed):
        rng, tally, due = np.random.default_rng(seed), Counter(), time.monotonic()
        with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
            while not self.stop.wait(max(0, (due := due + 1 / rate) - time.monotonic())):
                size = rng.choice([1, 20, 2000], p=[0.9, 0.09, 0.01])
                pairs = rng.integers([SOURCES, NODES], size=(size, 2))
                try:
                    if size == 1:
                        reply = http.get("/distance?source={}&target={}".format(*pairs[0]))
                    else:
                        reply = http.post("/batch", json={"pairs": pairs.tolist()})
                except httpx.TransportError:
                    self.lost_at.append(time.monotonic())
                    continue
                tally += self.check(reply, pairs)
        return tally

    def check(self, reply, pairs):
        if not reply.is_success:
            return Counter(["requests", "shed" if reply.status_code == 503 and self.disturbed else "errors"])
        build_id, deadline = reply.headers["Hopsketch-Index"], time.monotonic() + 10
        while build_id not in self.truths and time.monotonic() < deadline:  # `publish` has yet to note it
            time.sleep(0.01)
        document = reply.json()
        answers = document.get("results", [document])
        truth = self.truths[build_id][tuple(pairs.T)]
        lower, upper = (np.array([answer[side] for answer in answers], float) for side in ("lower", "upper"))
        lower, upper = np.nan_to_num([lower, upper], nan=np.inf, posinf=np.inf)  # null is no path
        right = (lower <= truth) & (truth <= upper)
        return Counter(
            requests=1, pairs=len(pairs), wrong=int((~right).sum()), proved=int((lower == upper).sum())
        )


def connect(stack, url, count):
    address = "127.0.0.1", httpx.URL(url).port
    return [stack.enter_context(socket.create_connection(address, 60)) for _ in range(count)]


def burst(soak, url, rng):
    """Many connections ask at once, and a third of them leave without their reply."""
    tally, pairs = Counter(), rng.integers([SOURCES, NODES], size=(BURST, 2))
    with contextlib.ExitStack() as stack:
        connections = connect(stack, url, BURST)
        for connection, pair in zip(connections, pairs, strict=True):
            connection.sendall(b"GET /distance?source=%d&target=%d HTTP/1.1\r\nHost: h\r\n\r\n" % tuple(pair))
        for at, connection in enumerate(connections):
            if at % 3 == 0:
                connection.close()
        for at, connection in enumerate(connections):
            if at % 3:
                with HTTPResponse(connection) as raw:
                    raw.begin()
                    reply = httpx.Response(raw.status, headers=raw.getheaders(), content=raw.read())
                tally += soak.check(reply, pairs[at : at + 1])
    return tally


def vanish(url, rng):
    """Clients ask for the largest matrices and leave: during the upload, the work, or the download."""
    sides = rng.integers(NODES, size=(2, 1000)).tolist()
    with contextlib.ExitStack() as stack:
        for at, connection in enumerate(connect(stack, url, 9)):
            body = json.dumps({"sources": sides[0], "targets": sides[1], "search": at % 3 == 1}).encode()
            head = b"POST /matrix HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n" % len(body)
            connection.sendall(head + (body if at % 3 else body[:100]))
        time.sleep(1)


def seconds_to_recover(url):
    """Until a heavy request is answered again."""
    started = time.monotonic()
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        while not http.post("/batch", json={"pairs": [[0, 1]] * 2000}).is_success:
            if time.monotonic() - started > 60:
                break
            time.sleep(0.05)
    return time.monotonic() - started


def processes_of(supervisors):
    return [pid for supervisor in supervisors for pid in (supervisor, *children(supervisor))]


@dataclass
class Rounds:
    tally: Counter = field(default_factory=Counter)
    megabytes: list = field(default_factory=list)  # a page that processes share counts for each of them
    recoveries: list = field(default_factory=list)
    killed_at: float | None = None


def disturb(soak, url, supervisors, seconds, updates):
    """Each round swaps and edits the index, and overloads the service. An early one also kills a worker."""
    started, rounds, rng = time.monotonic(), Rounds(), np.random.default_rng(0)
    while time.monotonic() - started < seconds:
        soak.publish()
        for _ in range(updates):
            soak.edit(rng)
        soak.disturbed = True
        rounds.tally += burst(soak, url, rng)
        vanish(url, rng)
        rounds.recoveries.append(seconds_to_recover(url))
        soak.disturbed = False
        time.sleep(CALM_SECONDS)
        rounds.megabytes.append(sum(memory(pid)["Anonymous"] for pid in processes_of(supervisors)))
        if not rounds.killed_at:
            rounds.killed_at = time.monotonic()
            os.kill(children(supervisors[0])[0], signal.SIGKILL)
            time.sleep(2)
    return rounds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=240)
    parser.add_argument("--rate", type=float, default=100, help="requests per second")
    parser.add_argument("--router", action="store_true", help="serve from shard servers behind a router")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        soak = Soak(Path(scratch, "index"))
        if arguments.router:
            front, behind = stack.enter_context(routed(soak.index, SHARDS, "--workers", WORKERS))
        else:
            front, behind = stack.enter_context(service(soak.index, "--workers", WORKERS)), []
        supervisors, pool = [server.pid for server in (front, *behind)], ThreadPoolExecutor(CLIENTS)
        clients = [
            pool.submit(soak.ask, front.url, arguments.rate / CLIENTS, seed) for seed in range(CLIENTS)
        ]
        try:
            rounds = disturb(soak, front.url, supervisors, arguments.seconds, 0 if behind else UPDATES)
        finally:
            soak.stop.set()
        tally = sum((client.result() for client in clients), rounds.tally)
        workers = len(children(front.pid))
        old = soak.builds[: -2 if behind else -1]  # a shard server keeps the build before
        old = [*(f"build-{each}" for each in old), *(f"layer-{each} (deleted)" for each in soak.truths)]
        mapped = sum(bool(memory(pid, folder)) for pid in processes_of(supervisors) for folder in old)

    used, quarter = rounds.megabytes, max(len(rounds.megabytes) // 4, 1)
    early, late = statistics.median(used[quarter : 2 * quarter] or used), statistics.median(used[-quarter:])
    lost_elsewhere = sum(not 0 <= moment - rounds.killed_at < 2 for moment in soak.lost_at)
    slowest = max(rounds.recoveries)
    print(f"{tally['requests']:,} requests, {tally['pairs']:,} pairs, {tally['proved']:,} proved")
    print(f"{len(used)} rounds of swap and overload, 1 worker killed, {workers} workers at the end")
    print(f"{tally['wrong']} wrong answers, {tally['errors']} errors, {mapped} old builds still mapped")
    print(f"{tally['shed']} requests shed during overload, and at most {slowest:.2f} s to recover")
    print(f"{len(soak.lost_at)} connections lost, {lost_elsewhere} of them away from the kill")
    print(
        f"Memory: {early:.0f} MB in the second quarter, {late:.0f} MB in the last, {max(used):.0f} MB at most"
    )
    faults = tally["wrong"] + tally["errors"] + lost_elsewhere + mapped
    return bool(faults or late > MOST_GROWTH * early or slowest > MOST_RECOVERY_SECONDS or workers != WORKERS)


if __name__ == "__main__":
    sys.exit(main())
