"""What `--hubs auto` does, and how a fixed number of entries is met.

| The graph                          | Gets                                                          |
|------------------------------------|---------------------------------------------------------------|
| Small labels (roads, the web)      | Complete labels, and no search                                |
| A quick search (social, routers)   | The first 72 entries of each label, and a search for the rest |
| Neither (meshes, neighbour graphs) | No labels, and landmarks to guide the search                  |

A large graph first tries 16 entries from its busiest nodes, which take far less time. A graph that is on
disk also does without the steps that copy it or sample its paths. Where a graph has a fringe, all
this is about its interior.
"""

import contextlib
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import numpy as np

from hopsketch.storage.record import IN, OUT, Labels
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.graph.fringe import Flags
from hopsketch_builder.graph.locality import by_falling
from hopsketch_builder.graph.spill import Spill
from hopsketch_builder.hubs.labelling import SHALLOW, Labelling, entry_type_for
from hopsketch_builder.hubs.shrink import beaten, merging
from hopsketch_builder.hubs.shrink.peeling import Peeled, peel
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.sketches.columns import Column, nearest_seeds
from hopsketch_builder.strategy import landmarks
from hopsketch_builder.strategy.growth import complete_size, has_even_degrees
from hopsketch_builder.strategy.memory import give_back
from hopsketch_builder.strategy.trials import Labelled, Trial, try_searches

AUTO_STOPS = (72, 96, 128, 192, 256)  # mean label sizes at which `auto` asks whether it may stop
FIRST_WEIGHTED_STOP = 128  # a search with weights is several times slower, so labels pay for longer
LARGE_EDGES, LARGE_STOP = 50_000_000, 16
FRINGE_STOP = 11  # in place of `LARGE_STOP`, since every record of a fringe repeats the entries
LONG_FRINGE, LONG_FRINGE_STOP = 1_000_000, 32  # likewise in a smaller graph, before the first of `AUTO_STOPS`
LARGE_WEIGHTED_STOPS = (32, 64)  # its hubs go one at a time, so each entry takes long
_LIKELY_HUBS = 4096
LARGE_PATIENCE = 4  # its searches may take this many times as long, since the index chooses its own budget
LAST_PATIENCE = 16  # and this many, before it tries landmarks, which seldom help where some nodes are busy
MOST_WORK = 1.5e11  # nodes times entries squared, which is how the time to complete labels grows
LARGEST_CORE = {True: 1 / 3, False: 1 / 8}  # for peeling to pay, by whether the graph has weights already
SLOW_SEARCH = 3000  # the mean number of arcs above which landmarks are worth a try


def is_large(graph: Graph) -> bool:
    return graph.spill.folder is not None or graph.edges >= LARGE_EDGES


def likely_hubs(graph: Graph, is_fringe: Flags | None) -> Nodes:
    """If the hubs are numbered first from the start, a large graph is spared a second numbering."""
    if not is_large(graph):
        return np.empty(0, np.int32)
    busiest = by_falling(graph.busyness)
    return (busiest if is_fringe is None else busiest[~is_fringe[busiest]])[:_LIKELY_HUBS]


def for_searches(graph: Graph, progress: Progress) -> Graph:
    """A large graph without the edges that a path through its busiest node beats, which is most of them."""
    if not (is_large(graph) and beaten.is_worth_trying(graph)):
        return graph
    with progress.step("Finding edges that no shortest path uses"):
        busiest = np.zeros(1, np.int32)  # it is numbered first
        ways = [nearest_seeds(graph, busiest, side) for side in (OUT, IN)[: 1 + graph.directed]]
        return beaten.without_beaten(graph, [(ways[0], ways[-1])])


@dataclass(frozen=True)
class Strategy:
    whole: Graph
    graph: Graph  # its interior, or all of it
    searched: Graph  # what `for_searches` left of it
    depth: int  # of a BFS from its busiest node
    searchable: bool  # whether the index will store the graph
    seed: int
    memory: int  # bytes for labels and landmarks
    overflow: Spill  # for the first labels, where that is too little
    pool: Executor
    threads: int
    progress: Progress

    @property
    def _is_on_disk(self) -> bool:
        return self.graph.spill.folder is not None

    def fixed(self, entries: int, sketches: Sequence[Future[Column]]) -> Labelled:
        """Labels that average `entries`."""
        graph = self._without_beaten(sketches) if entries else self.graph
        labelling = self._labelling(graph, None)
        self._extend(labelling, entries, by_degree=self._is_on_disk)
        labelled = self._finished(labelling, None)
        del labelling
        return self._with_fringe(labelled)

    def auto(self, sketches: Sequence[Future[Column]]) -> Labelled:
        return self._with_fringe(self._chosen(sketches))

    def _with_fringe(self, labelled: Labelled) -> Labelled:
        """Landmarks are chosen anew, since each component has its own and the fringe may join two."""
        labelled = labelled.spilled()
        if self.graph is self.whole:
            return labelled
        had_landmarks, labelled = labelled.landmarks is not None, labelled._replace(landmarks=None)
        with self.progress.step("Adding the fringe"):
            labelled = labelled.with_fringe(self.whole, self.pool)
        return labelled._replace(landmarks=self._landmarks(labelled)) if had_landmarks else labelled

    def _chosen(self, sketches: Sequence[Future[Column]]) -> Labelled:
        graph = self._without_beaten(sketches)
        peeled, is_even = self._peeled(graph), has_even_degrees(graph)
        if self.searchable and is_even and not self._may_complete(peeled.core if peeled else graph):
            bare = Labelled.bare(self.graph)
            if not (unaided := try_searches(bare, self.seed)).fits:
                return self._with_landmarks(bare, unaided)
        grown = None
        with contextlib.suppress(merging.TooLarge):
            grown = self._grow(graph, peeled)
        labelled, trial = grown or self._grow(graph, None)
        if not labelled.complete and self.searchable:
            patience = LAST_PATIENCE if is_large(self.whole) and not is_even else 1
            trial = trial or try_searches(labelled, self.seed, patience)
            if not trial.fits or (is_even and trial.arcs > SLOW_SEARCH):
                return self._with_landmarks(labelled, trial, patience)
        return labelled

    def _without_beaten(self, sketches: Sequence[Future[Column]]) -> Graph:
        graph = self.searched
        if not beaten.is_worth_trying(graph):
            return graph
        with self.progress.step("Finding edges that no shortest path uses"):
            sets = len(sketches) // (1 + graph.directed)
            columns = ((sketches[at].result(), sketches[at - sets].result()) for at in range(sets))
            return beaten.without_beaten(graph, columns)

    def _peeled(self, graph: Graph) -> Peeled | None:
        """A shallow graph without weights is quicker to label 64 roots at a time."""
        if self._is_on_disk or (not graph.weighted and self.depth <= SHALLOW):
            return None
        with self.progress.step("Peeling"):
            peeled = peel(graph)
        return peeled if peeled.core.nodes <= LARGEST_CORE[graph.weighted] * graph.nodes else None

    def _may_complete(self, core: Graph) -> bool:
        if self._is_on_disk:
            return False
        sides = 1 + core.directed
        fitting = self.memory / (3 * self.graph.nodes * sides * 2 * entry_type_for(core).itemsize)
        most = min(AUTO_STOPS[-1], (MOST_WORK / core.nodes / sides) ** 0.5, fitting)
        with self.progress.step("Estimating the size of complete labels"):
            return complete_size(core, most, self.seed, self.pool) <= most

    def _grow(self, graph: Graph, peeled: Peeled | None) -> tuple[Labelled, Trial | None]:
        """Add hubs until labels are complete, searches are short, or a limit is reached."""
        stops = [stop for stop in AUTO_STOPS if stop >= FIRST_WEIGHTED_STOP or not graph.weighted]
        if self.whole.nodes - self.graph.nodes >= LONG_FRINGE and self.searchable and not graph.weighted:
            stops.insert(0, LONG_FRINGE_STOP)
        hurries = self._is_on_disk or (is_large(self.whole) and self.searchable and not peeled)
        labelling = self._labelling(graph, peeled)
        first = LARGE_STOP if self.graph is self.whole else FRINGE_STOP
        early = [first, *LARGE_WEIGHTED_STOPS * graph.weighted] * hurries
        for stop in early + stops:
            self._extend(labelling, stop, by_degree=self._is_on_disk or stop in early)
            labelled = self._finished(labelling, peeled)
            if labelled.complete or labelling.out_of_memory or stop == AUTO_STOPS[-1]:
                break
            if (trial := try_searches(labelled, self.seed, LARGE_PATIENCE if hurries else 1)).fits:
                return labelled, trial
        return labelled, None

    def _labelling(self, graph: Graph, peeled: Peeled | None) -> Labelling:
        graph = peeled.core if peeled else graph
        leading = min(_LIKELY_HUBS, graph.nodes) * (is_large(self.whole) and not peeled)
        return Labelling(
            graph, self.depth, self.seed, self.pool, self.threads, self.memory, leading, self.overflow
        )

    def _extend(self, labelling: Labelling, entries: int, *, by_degree: bool) -> None:
        title = f"Hub labels, up to {entries} entries per node"
        with self.progress.step(title, entries - labelling.entries) as advance:
            labelling.extend(entries, advance, by_degree=by_degree)
        give_back()
        if labelling.out_of_memory:
            self.progress.note(
                f"{WARNING}the labels stop at {labelling.entries:.1f} entries per node to stay within the "
                "memory limit, so queries will search more. A larger --memory allows more"
            )

    def _finished(self, labelling: Labelling, peeled: Peeled | None) -> Labelled:
        if not peeled:
            with self.progress.step("Setting the hubs apart"):
                return Labelled.of(self.graph, labelling.labels, labelling.hubs, self.pool)
        sides, entry_type = 1 + self.graph.directed, entry_type_for(self.graph)
        fitting = (self.memory - 2 * labelling.bytes) // (sides * 2 * entry_type.itemsize)
        most = max(min(fitting, 2 * AUTO_STOPS[-1] * self.graph.nodes), 0)
        core: list[Labels] = list(labelling.labels[:sides])
        with self.progress.step("Labels for the peeled nodes"):
            room = merging.Room(entry_type, most, self.pool, self.threads)
            labels, hubs = merging.merge_labels(peeled, core, labelling.hubs, room)
        return Labelled.of(self.graph, (labels[0], labels[-1]), hubs, self.pool)

    def _with_landmarks(self, labelled: Labelled, before: Trial, patience: int = 1) -> Labelled:
        """Landmarks are kept if the searches need them to fit, or they halve the searches' work."""
        if not (table := self._landmarks(labelled)):
            return labelled
        guided = labelled._replace(landmarks=table)
        after = try_searches(guided, self.seed, patience)
        return guided if after.failed < before.failed or 2 * after.arcs < before.arcs else labelled

    def _landmarks(self, labelled: Labelled) -> landmarks.Landmarks | None:
        graph, entry_bytes = labelled.graph, 2 * labelled.labels[0].entries.itemsize
        label_bytes = labelled.entries * labelled.interior * (1 + graph.directed) * entry_bytes
        if not (columns := landmarks.columns_within((self.memory - 2 * label_bytes) / graph.nodes)):
            self.progress.note(
                f"{WARNING}there is no memory left for landmarks. A larger --memory allows them"
            )
            return None
        with self.progress.step("Landmarks", columns) as advance:
            return landmarks.choose_landmarks(graph, columns, np.random.default_rng([self.seed, 5]), advance)
