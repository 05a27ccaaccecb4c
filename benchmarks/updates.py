"""What updates cost, each measured on a copy of an index.

    python -m benchmarks.updates INDEX PART... [--far] [--rate 500] [--seconds 300]

edits    1,000 mixed edits, beside a rebuild
batch    queries with 1,000 edits pending, beside the same queries before them
closed   queries with 100 edges removed, beside NetworKit's search from both ends
stream   a steady rate of edits to a service, ten in a request, beside questions for distances

Half the edits remove a random edge. The others join a node to one a few steps away, as most new edges do, or
with --far to any node.
"""

import argparse
import contextlib
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import hopsketch
from benchmarks import peers
from benchmarks.capped import best_of
from benchmarks.service.tools import service
from hopsketch.storage.store import open_store
from hopsketch_builder import update
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.updates.read.edits import Edits
from hopsketch_builder.updates.rebuild.rebuilding import edges_after
from hopsketch_builder.updates.resolve.delta import resolve
from hopsketch_client.ids import Ids


class Subject:
    def __init__(self, path, options):
        store = open_store(path)
        self.path, self.options, self.random = path, options, np.random.default_rng(0)
        self.edges = edges_after(store, resolve(store, Edits.joined([])))[0]
        self.names = np.array(self.edges.names.to_pylist(), object)
        self.weight = (
            () if self.edges.weights is None else (self.edges.weights.max() / 10**self.edges.unit.decimals,)
        )
        update(path, add=[("warming up", self.names[0], *self.weight)], remove_nodes=["warming up"])

    def removals(self, count):
        self.picked = self.random.choice(len(self.edges.sources), count, replace=False)
        ends = self.names[self.edges.sources[self.picked]], self.names[self.edges.targets[self.picked]]
        return list(zip(*ends, strict=True))

    def additions(self, count):
        sources, targets = self.random.integers(len(self.names), size=(2, count))
        if not self.options.far:
            arcs, targets = Graph.of(self.edges).forward, sources
            for _ in range(3):
                degrees = arcs.degrees[targets]
                steps = arcs.offsets[targets] + self.random.integers(np.maximum(degrees, 1))
                targets = np.where(degrees, arcs.targets.take(steps, mode="clip"), targets)
        return [(*ends, *self.weight) for ends in zip(self.names[sources], self.names[targets], strict=True)]

    def mixed_update(self):
        done = update(self.path, add=self.additions(500), remove=self.removals(500))
        print(f"1,000 edits: {done.seconds:.3f} s, {done.bytes / 1e6:.1f} MB, rebuilt: {done.rebuilt}")
        return done

    @contextlib.contextmanager
    def serving(self):
        """Gives the URL of a service whose write key is "key"."""
        with service(self.path, "--write-key", "key", "--workers", 2) as running:
            with hopsketch.Client(running.url, write_key="key", trust_env=False) as client:
                client.edit(add=[("warming up", self.names[1], *self.weight)], remove_nodes=["warming up"])
            yield running.url


def edits(subject):
    patch, rebuild = subject.mixed_update(), update(subject.path, compact=True)
    print(f"A rebuild: {rebuild.seconds:.1f} s, {rebuild.seconds / patch.seconds:.0f} times as long")
    print(f"The patch has {patch.bytes / rebuild.bytes:.1%} of its bytes")


def batch(subject):
    pairs = [Ids.of(side.tolist()) for side in subject.random.choice(subject.names, (2, 100_000))]
    subject.mixed_update()
    indexes = hopsketch.open(subject.options.index), hopsketch.open(subject.path)
    turns = [[best_of(1, lambda index=index: index.batch(*pairs)) for index in indexes] for _ in range(9)]
    fresh, patched = np.min(turns, axis=0) * 10
    proved = indexes[1].batch(*pairs).exact.mean()
    print(
        f"Per pair: {fresh:.2f} µs fresh, {patched:.2f} µs after, {patched / fresh:.2f}x, {proved:.3%} proved"
    )


def closed(subject):
    done, edges = update(subject.path, remove=subject.removals(100)), subject.edges
    print(f"100 removals: {done.seconds:.2f} s, {done.bytes / 1e6:.1f} MB, rebuilt: {done.rebuilt}")
    pairs, index = subject.random.integers(len(subject.names), size=(10_000, 2)), hopsketch.open(subject.path)
    ends = [Ids.of(side.tolist()) for side in subject.names[pairs.T]]
    ours, answers = best_of(2, lambda: index.batch(*ends)) / len(pairs) * 1e6, index.batch(*ends)
    kept = {
        name: np.delete(array, subject.picked) if array is not None else []
        for name, array in {
            "sources": edges.sources,
            "targets": edges.targets,
            "weights": edges.weights,
        }.items()
    }
    saved = subject.path.with_name("arrays.npz")
    np.savez(saved, **kept, nodes=len(subject.names), directed=edges.directed, pairs=pairs)
    peer = dict(peers.search(saved))
    truth = np.array(peer["distances"], float)
    assert np.allclose(
        np.where(truth > 1e18, np.inf, truth) / 10 ** index.info()["decimals"], answers.upper[: len(truth)]
    )
    print(f"Per pair: {ours:.0f} µs, {answers.exact.mean():.2%} proved; NetworKit {peer['query']:,.0f} µs")


def stream(subject):
    pause = 10 / subject.options.rate
    count = int(subject.options.seconds / pause)
    new, old, answers, builds = subject.additions(5 * count), subject.removals(5 * count), [], set()

    def send(at):
        client.edit(add=new[5 * at : 5 * at + 5], remove=old[5 * at : 5 * at + 5])
        return time.perf_counter() - started - at * pause

    def ask(at):
        asked = time.perf_counter()
        answers.append((client.distance(*pairs[at]).exact, time.perf_counter() - asked))
        if at % 50 == 0:
            builds.add(client.info()["build_id"])

    pairs, jobs = subject.random.choice(subject.names, (count, 2)), []
    with (
        subject.serving() as url,
        hopsketch.Client(url, write_key="key", retries=0, trust_env=False) as client,
        ThreadPoolExecutor(500) as pool,
    ):
        started = time.perf_counter()
        for at in range(count):
            time.sleep(max(started + at * pause - time.perf_counter(), 0))
            jobs.append((pool.submit(send, at), pool.submit(ask, at)))
        waits = [sent.result() for sent, asked in jobs if not asked.result()]
    proved, latencies = np.array(answers).T
    print(f"{10 * count:,} edits in {subject.options.seconds:g} s, through {len(builds) - 1} rebuilds")
    print(f"Readable after {np.median(waits):.2f} s at the median, and {max(waits):.2f} s at most")
    print(f"/distance: {proved.mean():.2%} proved, 99% within {np.quantile(latencies, 0.99) * 1e3:.0f} ms")


PARTS = {part.__name__: part for part in (edits, batch, closed, stream)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("parts", nargs="+", choices=PARTS, metavar="PART")
    parser.add_argument("--far", action="store_true")
    parser.add_argument("--rate", type=float, default=500, help="edits per second that `stream` offers")
    parser.add_argument("--seconds", type=float, default=300, help="for how long")
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Subject(Path(shutil.copytree(arguments.index, Path(scratch, "index"))), arguments))
