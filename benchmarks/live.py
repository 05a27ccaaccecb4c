"""What edits cost a service and its readers, each measured on a copy of an index.

    python -m benchmarks.live INDEX PART... [--scratch FOLDER] [--seconds 10]

edit     one edit from POST /edits to its reply, and the first read after it; again with 30,000 pending
beside   the rate of reads beside 500 edits per second, against their quiet rate; it needs wrk
few      a matrix of 100 by 100 after 50 changed weights, against SciPy's 100 searches
traffic  2% of the weights in one request, against a rebuild; and a matrix of 50 by 50 beside that
stale    that matrix while the labels are stale, against SciPy's 50 searches

With a --scratch in memory, such as /dev/shm, the times leave out the disk's flushes.
"""

import argparse
import http.client
import json
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import hopsketch
from benchmarks.capped import best_of
from benchmarks.service.tools import load, rate
from benchmarks.updates import Subject
from hopsketch_builder import update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates.patch import limits
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Updater
from hopsketch_client.edits import Edit


class Connection(http.client.HTTPConnection):
    def __init__(self, url):
        super().__init__(url.removeprefix("http://"))

    def seconds(self, route, fields):
        body, started = json.dumps(fields).encode(), time.perf_counter()
        self.request("POST", route, body, {"Authorization": "Bearer key"})
        reply = self.getresponse()
        text = reply.read()
        assert reply.status == 200, text
        return time.perf_counter() - started


def mixed(subject, count):
    """Additions and removals in turn."""
    pairs = zip(subject.additions(count // 2), subject.removals(count // 2), strict=True)
    return [one.to_json() for new, old in pairs for one in (Edit("add", *new), Edit("remove", *old))]


def distances(subject, count):
    return [f"/distance?source={a}&target={b}" for a, b in subject.random.choice(subject.names, (count, 2))]


def edit(subject):
    many, singles = mixed(subject, 30_000), mixed(subject, 400)
    with subject.serving() as url, closing(Connection(url)) as service:
        (source, target), medians = subject.random.choice(subject.names, 2), []

        def paused_read():
            time.sleep(0.005)  # both reads find the processor as idle
            return service.seconds("/distance", {"source": source, "target": target})

        for pending, edits in (([], singles[:200]), (many, singles[200:])):
            for first in range(0, len(pending), 1000):
                service.seconds("/edits", {"edits": pending[first : first + 1000]})
            taken = [
                (service.seconds("/edits", {"edits": [one]}), paused_read(), paused_read()) for one in edits
            ]
            edited, first, quiet = np.median(taken, axis=0) * 1e3
            medians.append(edited)
            count, most = hopsketch.open(subject.path).info()["pending_edits"], np.max(taken) * 1e3
            print(f"Up to {count:,} pending: {edited:.1f} ms ({edited / medians[0]:.2f}x), most {most:.0f}")
            print(f"The first read after it: {first:.2f} ms, {first / quiet:.2f}x a quiet one")


def send_steadily(url, edits, size, started, sender):
    """One of 64 senders, which together send 500 edits per second."""
    waits = []
    with closing(Connection(url)) as service:
        for first in range(size * sender, len(edits), size * 64):
            time.sleep(max(started + first / 500 - time.perf_counter(), 0))
            waits.append(service.seconds("/edits", {"edits": edits[first : first + size]}))
    return waits


def cpu_seconds():
    """Of the service's writer, and of this process."""
    (writer,) = (one for one in psutil.Process().children(True) if "hopsketch_cli.writer" in one.cmdline())
    return np.array([sum(writer.cpu_times()[:2]), time.process_time()])


def beside(subject):
    seconds, reads = subject.options.seconds, distances(subject, 10_000)
    with subject.serving() as url:
        rate(url, reads, 16, 2)
        for size in (10, 1):
            edits, quiet = mixed(subject, 500 * seconds), rate(url, reads, 16, seconds // 2)
            before = cpu_seconds()
            with load(url, reads, 16, seconds) as busy, ThreadPoolExecutor(64) as pool:
                send = partial(send_steadily, url, edits, size, started := time.perf_counter())
                waits = np.concatenate(list(pool.map(send, range(64))))
                sent = len(edits) / (time.perf_counter() - started)
            cores = (cpu_seconds() - before) / seconds
            print(
                f"{sent:.0f} edits per second, {size} in a request of {np.median(waits) * 1e3:.0f} ms: "
                f"{busy['rate']:,.0f} reads per second, {busy['rate'] / quiet:.0%} of {quiet:,.0f}"
            )
            print(f"The writer took {cores[0]:.2f} cores, and the senders {cores[1]:.2f}")


class Traffic:
    """Some weights doubled, and a matrix with SciPy's answer to it."""

    def __init__(self, subject, count, side):
        edges, self._side = subject.edges, side
        ends, weights = subject.removals(count), edges.weights / 10**edges.unit.decimals
        weights[subject.picked] *= 2
        self.rows = [
            (*pair, weight) for pair, weight in zip(ends, weights[subject.picked].tolist(), strict=True)
        ]
        self._graph = coo_array((weights, (edges.sources, edges.targets)), [len(subject.names)] * 2).tocsr()
        self._ends, self._directed = subject.random.choice(len(subject.names), (2, side)), edges.directed
        self.sources, self.targets = subject.names[self._ends].tolist()

    def compare(self, path):
        index, started = hopsketch.open(path), time.perf_counter()
        truth = dijkstra(self._graph, self._directed, self._ends[0])[:, self._ends[1]]
        theirs, found = time.perf_counter() - started, index.matrix(self.sources, self.targets)
        assert np.allclose([found.lower, found.upper], truth)
        ours = best_of(2, lambda: index.matrix(self.sources, self.targets))
        print(f"A matrix of {self._side} by {self._side}: {ours * 1e3:.1f} ms, {ours / theirs:.3f}x SciPy")


def few(subject):
    traffic = Traffic(subject, 50, 100)
    done = update(subject.path, add=traffic.rows)
    print(f"50 weights: {done.seconds:.2f} s, rebuilt: {done.rebuilt}")
    traffic.compare(subject.path)


def traffic(subject):
    changes = Traffic(subject, len(subject.edges.sources) // 50, 50)
    rebuild = min(update(subject.path, compact=True).seconds for _ in range(2))
    asked = {"sources": changes.sources, "targets": changes.targets}
    edits = {"edits": [Edit("add", *row).to_json() for row in changes.rows]}
    with (
        subject.serving() as url,
        closing(Connection(url)) as reader,
        closing(Connection(url)) as sender,
        ThreadPoolExecutor(1) as pool,
    ):

        def matrix():
            time.sleep(0.05)
            return reader.seconds("/matrix", asked)

        quiet = np.median([matrix() for _ in range(20)])
        sent, during = pool.submit(sender.seconds, "/edits", edits), []
        while not sent.done():
            during.append(matrix())
        after = [matrix() for _ in range(20)]
    print(f"{len(changes.rows):,} weights: {sent.result():.1f} s, {sent.result() / rebuild:.2f} rebuilds")
    for name, taken in {"A matrix beside": during, "After": after}.items():
        print(f"{name}: {np.median(taken) / quiet:.1f}x {quiet * 1e3:.1f} ms, most {max(taken) / quiet:.1f}x")
    changes.compare(subject.path)


def stale(subject):
    changes = Traffic(subject, len(subject.edges.sources) // 50, 50)
    with (
        mock.patch.object(limits, "QUICK_SECONDS", 0),  # as for a map too large to wait for
        Updater(subject.path, Resources(None, None), SILENT, is_stream=True) as updater,
        updater.locked(0),
    ):
        assert updater.apply([Edit("add", *row) for row in changes.rows]).manifest.labels_are_stale
    changes.compare(subject.path)


PARTS = {part.__name__: part for part in (edit, beside, few, traffic, stale)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("parts", nargs="+", choices=PARTS, metavar="PART")
    parser.add_argument("--scratch", type=Path, help="where to put the copies")
    parser.add_argument("--seconds", type=int, default=10, help="for which `beside` sends edits")
    parser.add_argument("--far", action="store_true", help="new edges join any two nodes")
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
            PARTS[name](Subject(Path(shutil.copytree(arguments.index, Path(scratch, "index"))), arguments))
