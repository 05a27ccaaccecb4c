"""The parts of the benchmark. Each yields rows that set one of our figures beside a peer's."""

import sys
from functools import cached_property

import numpy as np

from benchmarks import http_speed
from benchmarks.capped import Caps, hopsketch, measure, run

OURS = Caps(3600)


def row(name, ours, peer, unit):
    """`ratio` is how many times better we are. A peer that did not finish has its reason instead."""
    finished = not isinstance(ours, str) and not isinstance(peer, str)
    return {
        "name": name,
        "ours": ours,
        "peer": peer,
        "unit": unit,
        "ratio": peer / ours if finished else None,
    }


class Subject:
    """A graph file, and what has been measured on it so far."""

    def __init__(self, path, folder, caps, weight=None):
        self.path, self.folder, self.caps = path, folder, caps
        self.weight = [weight] if weight else []
        folder.mkdir()

    @cached_property
    def built(self):
        options = ["--weight", *self.weight] if self.weight else []
        return hopsketch("build", self.path, "-o", self.folder / "index", *options)

    @cached_property
    def edges(self):
        return measure("ours.prepare", OURS, self.folder, self.path, *self.weight)["edges"]

    def ours(self, job):
        _ = self.built, self.edges
        return measure(f"ours.{job}", OURS, self.folder)

    def peer(self, job):
        _ = self.edges
        return measure(f"peers.{job}", self.caps, self.folder / "arrays.npz")

    @cached_property
    def queries(self):
        return self.ours("queries")

    @cached_property
    def scipy_bfs(self):
        return self.peer("scipy_bfs")["bfs"]


def labels(subject):
    peer = subject.peer("labelling")
    yield row("Whole build against NetworKit's labelling", subject.built.seconds, peer["build"], "s")
    yield row(
        "Batch, bounds only, against a NetworKit label query", subject.queries["bounds"], peer["query"], "µs"
    )


def sketches(subject):
    ours = measure("ours.sketches", OURS, subject.path)["set"]
    yield row("One seed set against one SciPy BFS", ours, subject.scipy_bfs, "s")


def search(subject):
    ours, peer = subject.queries, subject.peer("search")
    if not peer.failure:
        truth = np.array(peer["distances"])
        lower, upper = np.array(ours["answers"])[:, : len(truth)]
        connected = truth < 2**52  # NetworKit spells infinity in several ways
        if ((lower > truth * (1 + 1e-9)) | (upper < truth * (1 - 1e-9)))[connected].any():
            raise AssertionError(f"a bound disagrees with NetworKit on {subject.path}")
    against = f"NetworKit's Bidirectional{'Dijkstra' if subject.weight else 'BFS'}"
    yield row(
        f"Batch with search, {ours['proved']:.2%} proved, against {against}",
        ours["search"],
        peer["query"],
        "µs",
    )
    yield row(f"One `distance` call against {against}", ours["single"], peer["query"], "µs")
    yield row(f"One `path` call against {against}", ours["path"], peer["query"], "µs")
    yield row("Batch with `max_distance=3` against the full distance", ours["within"], ours["search"], "µs")


def weighted(subject):
    """The same graph with random lengths from 1 to 1,000."""
    path = subject.folder / "weighted.tsv"
    measure("ours.add_weights", OURS, subject.path, path)
    hopsketch("build", path, "-o", subject.folder / "warm", "--weight", 3, "--hubs", 1)
    heavy = Subject(path, subject.folder / "weighted", subject.caps, "3")
    yield row("Build with weights against without", heavy.built.seconds, subject.built.seconds, "s")
    yield from search(heavy)


def cold(subject):
    figures = subject.ours("cold")
    for name in ("bounds", "distance"):
        title = f"`{name}` from a cold page cache, {figures[f'{name} cold faults']:.1f} faults, against warm"
        yield row(title, figures[f"{name} cold"], figures[f"{name} warm"], "µs")


def http(subject):
    _ = subject.built
    yield from http_speed.rows(subject.folder / "index")


def startup(subject):
    def fastest(*arguments):
        return min(run([sys.executable, *arguments], OURS).seconds for _ in range(5))

    yield row(
        "`--help` against importing typer",
        fastest("-m", "hopsketch_cli", "--help"),
        fastest("-c", "import typer"),
        "s",
    )
    empty_cache = {"NUMBA_CACHE_DIR": str(subject.folder / "kernels")}
    first = hopsketch("build", subject.path, "-o", subject.folder / "first", env=empty_cache)
    yield row(
        "The first build, which compiles, against a later one", first.seconds, subject.built.seconds, "s"
    )


def scale(subject):
    built, millions = subject.built, subject.edges / 1e6
    yield row(
        f"Whole build, {built.megabytes:,.0f} MB at its peak, against one SciPy BFS",
        built.seconds,
        subject.scipy_bfs,
        "s",
    )
    yield row("Build time for a million edges", built.seconds / millions, "", "s")
    yield row("Peak memory for a million edges", built.megabytes / millions, "", "MB")
    yield row("Batch, bounds only", subject.queries["bounds"], "", "µs")
    yield row(
        f"Batch with search, {subject.queries['proved']:.2%} proved", subject.queries["search"], "", "µs"
    )


PARTS = {part.__name__: part for part in (labels, sketches, search, weighted, cold, http, startup, scale)}
