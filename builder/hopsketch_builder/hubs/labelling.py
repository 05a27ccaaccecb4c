"""The labelling in progress: which nodes are hubs, their labels, and the next round of both."""

import math
import os
from concurrent.futures import Executor
from typing import Any

import numpy as np

from hopsketch.record import Labels
from hopsketch_builder.graph import Graph, Nodes
from hopsketch_builder.hubs import wave
from hopsketch_builder.hubs.cover import Forest, pick_hubs, sample_trees
from hopsketch_builder.hubs.pool import empty_pool, repacked
from hopsketch_builder.hubs.trees import Sweep, label_roots, new_tree
from hopsketch_builder.progress import Advance

P = lambda k, d: float(os.environ.get(k, d))
SHALLOW = P("SHALLOW", 50)
SAMPLE = P("SAMPLE", 1)
GROWTH = P("GROWTH", 0.25)
PRIOR = P("PRIOR", 0.25)
SMALL_TREE = P("SMALL", 100)
FIRST = P("FIRST", 64)
FEWEST = P("FEWEST", 2)


class Labelling:
    def __init__(self, graph: Graph, depth: int, seed: int, pool: Executor, threads: int) -> None:
        self.graph, self._pool, self._threads = graph, pool, threads
        self._random = np.random.default_rng([seed, 2])
        self._is_hub = np.zeros(graph.nodes, np.bool_)
        self._order, self._hubs, self._picked = np.empty(graph.nodes, np.int32), 0, 0
        self._added, self._tree_size = 0, float(graph.nodes)
        self._trees = new_tree(graph.forward), new_tree(graph.backward)
        sides = 1 + graph.directed
        shallow = not graph.weighted and depth <= SHALLOW
        self._waves = [wave.new_wave(graph.nodes) for _ in range(sides * shallow)]
        longest = int(graph.forward.weights.sum(dtype=np.float64))
        self._entry_type: Any = np.uint32 if longest < 2**32 else np.int64
        room, dtype = (80, np.uint16) if shallow else (40, self._entry_type)
        self._pools = [empty_pool(graph.nodes, min(room, graph.nodes), dtype) for _ in range(sides)]
        out, into = graph.forward.degrees, graph.backward.degrees
        self._degrees = np.sqrt((out + 1.0) * (into + 1.0))

    @property
    def hubs(self) -> Nodes:
        """In order of rank."""
        return self._order[: self._hubs]

    @property
    def complete(self) -> bool:
        return self._hubs == self.graph.nodes

    @property
    def entries(self) -> float:
        """The mean size of a label."""
        return self._added / self.graph.nodes / len(self._pools)

    @property
    def labels(self) -> tuple[Labels, Labels]:
        """Distances to hubs, and distances from them."""
        return self._pools[0].labels, self._pools[-1].labels

    @property
    def _sweeps(self) -> list[Sweep]:
        out, into = self._pools[0], self._pools[-1]
        return [Sweep(self.graph.forward, out, into), Sweep(self.graph.backward, into, out)]

    def extend(self, entries: float, advance: Advance) -> None:
        """Add hubs until labels average `entries`, or every node is one."""
        slots = self.graph.nodes * len(self._pools)
        while not self.complete and self.entries < entries:
            if self._picked == self._hubs:
                self._pick()
            before, allowance = self._added, math.ceil(entries * slots) - self._added
            if self._waves and (self._tree_size < SMALL_TREE or self._hubs + wave.WIDTH > wave.MOST_HUBS):
                self._leave_waves()
            done = self._label_together(allowance) if self._waves else self._label_singly(allowance)
            self._hubs += done
            if done:
                self._tree_size = (self._added - before) / len(self._pools) / done
            advance((self._added - before) / slots)

    def _pick(self) -> None:
        candidates = np.flatnonzero(~self._is_hub).astype(np.int32)
        count = max(1, int(self._hubs * GROWTH))
        if self._waves:
            count = max(int(FIRST), count) if self._hubs < 64 else -(-count // wave.WIDTH) * wave.WIDTH
        roots = self._random.permutation(candidates)
        sweeps, effort = self._sweeps, int(SAMPLE * len(candidates)) + 1
        effort = max(effort, int(min(FEWEST * self._tree_size, FEWEST * len(candidates))))
        halves = list(
            self._pool.map(
                lambda side: sample_trees(
                    sweeps[side], self._is_hub, roots[side::2].copy(), self._trees[side], effort
                ),
                range(2),
            )
        )
        forest = Forest(*(np.concatenate([half[column] for half in halves]) for column in range(3)))
        trees = sum(half[3] for half in halves)
        weight = PRIOR * len(forest.nodes) / self._degrees[candidates].sum()
        bonus = (256 * weight * self._degrees).astype(np.int64)
        picked = pick_hubs(forest, candidates, bonus, min(count, len(candidates)))
        if os.environ.get("TRACE"):
            import time

            print(
                f"{time.perf_counter() % 100:.2f}",
                self._hubs,
                round(self.entries, 1),
                "trees",
                trees,
                len(forest.nodes),
                round(self._tree_size),
                bool(self._waves),
            )
        self._order[self._hubs : self._hubs + len(picked)] = picked
        self._picked += len(picked)

    def _label_together(self, allowance: int) -> int:
        fitting = math.ceil(allowance / len(self._pools) / self._tree_size * (1.1 if self._hubs else 1))
        roots = self._order[self._hubs : min(self._picked, self._hubs + min(wave.WIDTH, fitting))]
        sweeps = self._sweeps[: len(self._pools)]
        try:
            wave.label_together(sweeps, self._waves, roots, self._hubs, self._pool, self._threads)
        except wave.PoolFull:
            self._repack(np.uint16)
            return 0
        except wave.TooDeep:
            self._leave_waves()
            return 0
        self._is_hub[roots] = True
        self._added = sum(int(pool.counts.sum()) for pool in self._pools)
        return len(roots)

    def _label_singly(self, allowance: int) -> int:
        roots = self._order[self._hubs : self._picked]
        allowance = min(allowance, 1 << 22)  # a fraction of a second, so that progress and Ctrl-C get a turn
        done, added = label_roots(
            tuple(self._sweeps), self._trees, self.graph.directed, self._is_hub, roots, self._hubs, allowance
        )
        self._added += added
        if done < len(roots) and added < allowance:
            self._repack(self._entry_type)
        return done

    def _leave_waves(self) -> None:
        self._waves = []
        self._repack(self._entry_type)

    def _repack(self, dtype: Any) -> None:
        for side in range(len(self._pools)):
            self._pools[side] = repacked(self._pools[side], dtype)
