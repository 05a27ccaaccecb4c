"""The labelling in progress: which nodes are hubs, their labels, and the next round of both."""

import math
from concurrent.futures import Executor
from functools import cache
from typing import Any

import numpy as np

from hopsketch.storage.record import Labels
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.graph.spill import IN_MEMORY, Spill
from hopsketch_builder.hubs import wave
from hopsketch_builder.hubs.order import HubOrder
from hopsketch_builder.hubs.pool import empty_pool, repacked, spilled
from hopsketch_builder.hubs.trees import Sweep, Tree, label_roots, new_tree
from hopsketch_builder.progress import Advance

# Roots go 64 at a time while the graph is this shallow and their trees this large, and singly otherwise.
SHALLOW, SMALL_TREE = 50, 100
FEWEST_HUBS = 16  # these are worth so much that their labels go to the disk if memory has no room
_FIRST_ROOM = 36  # entries in each label, until their sizes so far tell which labels will be the long ones
_ROOM_TO_REPACK = 100  # entries per node that memory must hold for labels to outgrow that
_TELLING = 0.45  # of that room: the mean size at which they do
_FORESEEN = 6  # doublings of the hubs that room is made for, each adding entries at the present rate


def entry_type_for(graph: Graph) -> np.dtype[Any]:
    """The type that holds any hub's rank and any distance."""
    return np.dtype(np.uint32 if graph.forward.weights.sum(dtype=np.float64) < 2**32 else np.int64)


class Labelling:
    def __init__(
        self,
        graph: Graph,
        depth: int,
        seed: int,
        pool: Executor,
        threads: int,
        memory: int = 2**62,
        leading: int = 0,
        overflow: Spill = IN_MEMORY,
    ) -> None:
        """The labels stop growing before they take `memory` bytes. `leading` is as for `HubOrder`.

        `overflow` takes them if they would stop before they have `FEWEST_HUBS`.
        """
        self.graph, self._chooser, self.out_of_memory = graph, HubOrder(graph, seed, pool, leading), False
        self._pool, self._threads, sides = pool, threads, 1 + graph.directed
        self._is_hub = np.zeros(graph.nodes, np.bool_)
        self._order, self._hubs, self._picked = np.empty(graph.nodes, np.int32), 0, 0
        self._added, self._tree_size = 0, float(graph.nodes)
        self._together = not graph.weighted and depth <= SHALLOW
        self._memory, self._has_forecast = memory // sides, False
        self._overflow, self._most_hubs = overflow, graph.nodes
        fitting = self._memory // (2 * self._entry_type.itemsize * graph.nodes)
        # Where labels could never be repacked, nearly all the memory is theirs from the start.
        wanted = fitting if fitting < _ROOM_TO_REPACK and not self._together else _FIRST_ROOM
        room = min(wanted, fitting * 7 // 8, graph.nodes)
        self._pools = [empty_pool(graph.nodes, room, self._entry_type, self._memory) for _ in range(sides)]

    @property
    def bytes(self) -> int:
        return sum(pool.bytes for pool in self._pools)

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
    def _entry_type(self) -> np.dtype[Any]:
        if self._together:
            return np.dtype(np.uint16)
        longest = int(self.graph.forward.weights.max(initial=1)) * self.graph.nodes  # of a path in a tree
        return np.dtype(np.uint32) if longest < 2**32 else entry_type_for(self.graph)

    @property
    def _sweeps(self) -> list[Sweep]:
        out, into = self._pools[0], self._pools[-1]
        return [
            Sweep(self.graph.forward, self.graph.backward, out, into),
            Sweep(self.graph.backward, self.graph.forward, into, out),
        ]

    def extend(self, entries: float, advance: Advance, *, by_degree: bool = False) -> None:
        """Add hubs until labels average `entries`, every node is one, or the memory is used up.

        Taking the busiest nodes gives looser labels, but saves the samples' time and 200 bytes per node.
        """
        nodes, sides = self.graph.nodes, len(self._pools)
        waves = [wave.Wave(nodes, self._pool, self._threads) for _ in range(sides * self._together)]
        trees = cache(lambda: (new_tree(self.graph.forward), new_tree(self.graph.backward)))
        while not self.complete and not self.out_of_memory and self.entries < entries:
            if self._hubs == self._most_hubs:
                self.out_of_memory = True
                break
            if self._picked == self._hubs:
                self._pick(None if by_degree else trees())
            if self._together and (self._tree_size < SMALL_TREE or self._hubs + wave.WIDTH > wave.MOST_HUBS):
                self._go_singly()
                continue
            before, allowance = self._added, math.ceil(entries * nodes * sides) - self._added
            if self._together:
                if self._picked - self._hubs > 2 * wave.WIDTH:
                    trees.cache_clear()  # their memory is better spent on labels until the next sample
                done = self._label_together(waves, allowance)
            else:
                done = self._label_singly(trees(), allowance)
            self._hubs += done
            if done:
                self._tree_size = (self._added - before) / sides / done
            if self._together and not self._has_forecast and self.entries >= _TELLING * _FIRST_ROOM:
                self._make_room_for(entries)
            advance((self._added - before) / nodes / sides)

    def _pick(self, trees: tuple[Tree, Tree] | None) -> None:
        least = wave.WIDTH if self._together else 4
        if trees:
            picked = self._chooser.next_hubs(self._sweeps, trees, self._is_hub, least)
        else:
            picked = self._chooser.by_degree(self._is_hub, max(wave.WIDTH, self._hubs))
        self._picked += len(picked)
        self._order[self._hubs : self._picked] = picked

    @property
    def _next_roots(self) -> Nodes:
        return self._order[self._hubs : min(self._picked, self._most_hubs)]

    def _label_together(self, waves: list[wave.Wave], allowance: int) -> int:
        fitting = math.ceil(allowance / len(self._pools) / self._tree_size * (1.1 if self._hubs else 1))
        roots = self._next_roots[: min(wave.WIDTH, fitting)]
        try:
            wave.label_together(self._sweeps[: len(self._pools)], waves, roots, self._hubs)
        except wave.PoolFull:
            self.out_of_memory = not self._repack(1.25, wave.WIDTH)
            return 0
        except wave.TooDeep:
            self._go_singly()
            return 0
        self._is_hub[roots] = True
        self._added = sum(int(pool.counts.sum()) for pool in self._pools)
        return len(roots)

    def _label_singly(self, trees: tuple[Tree, Tree], allowance: int) -> int:
        roots = self._next_roots
        allowance = min(allowance, 1 << 22)  # a fraction of a second, so that progress and Ctrl-C get a turn
        done, added = label_roots(
            tuple(self._sweeps), trees, self.graph.directed, self._is_hub, roots, self._hubs, allowance
        )
        self._added += added
        if done < len(roots) and added < allowance:
            self.out_of_memory = not self._repack(1.25, 8)
        return done

    def _go_singly(self) -> None:
        self._together = False
        self.out_of_memory = not self._repack(1.1, 4)

    def _make_room_for(self, entries: float) -> None:
        """Moving labels one by one as they outgrow their room would leave holes as large as themselves."""
        self._has_forecast = True
        ahead = min(entries - self.entries, _FORESEEN * self._hubs * self._tree_size / self.graph.nodes)
        if self.entries + ahead > _FIRST_ROOM:
            self._repack(1 + ahead / self.entries, 10)

    def _repack(self, factor: float, spare: int) -> bool:
        """Give each label room for `factor` times its size and `spare` more, if there is memory for that."""
        for side, pool in enumerate(self._pools):
            room = (pool.counts * factor).astype(np.int32) + np.int32(spare)
            if not (roomier := repacked(pool, self._entry_type, room, self._memory)):
                return self._settle_for_fewest()
            self._pools[side] = roomier
        return True

    def _settle_for_fewest(self) -> bool:
        """Make room for `FEWEST_HUBS` and no more, unless there are that many already."""
        if self._hubs >= FEWEST_HUBS:
            return False
        self._most_hubs = min(FEWEST_HUBS, self.graph.nodes)
        self._pools = [
            spilled(pool, self._entry_type, self._most_hubs, self._overflow) for pool in self._pools
        ]
        return True
