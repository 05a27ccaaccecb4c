"""The whole build: file, edges, graph, sketches and labels, records, index."""

import os
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hopsketch.native.declared import Use
from hopsketch.native.precompile import compile_kernels
from hopsketch.storage import files
from hopsketch.storage.publish import Draft
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.fringe import find_fringe, interior_of
from hopsketch_builder.graph.locality import local_order, with_first
from hopsketch_builder.graph.sorting import Work
from hopsketch_builder.graph.spill import Spill
from hopsketch_builder.graph.weights import Unit
from hopsketch_builder.progress import Progress
from hopsketch_builder.read import read_graph
from hopsketch_builder.read.loading import announce
from hopsketch_builder.settings import Settings
from hopsketch_builder.sketches.columns import Column, Sketches, draw_seeds, start_columns
from hopsketch_builder.strategy.choice import Strategy, for_searches, likely_hubs
from hopsketch_builder.strategy.disk import check_room
from hopsketch_builder.strategy.memory import (
    Size,
    Watched,
    give_back,
    memory_limit,
    plan_memory,
    spill_for,
)
from hopsketch_builder.strategy.trials import Labelled
from hopsketch_builder.threads import thread_count
from hopsketch_builder.write import records, sampling
from hopsketch_builder.write.shard import key_order, write_array


def write_build(
    draft: Draft,
    source: Any,
    reading: dict[str, Any],
    settings: Settings,
    threads: int | None,
    memory: int | str | None,
    progress: Progress,
) -> tuple[dict[str, Any], float | None]:
    """Fill the draft's folder. Returns its manifest's fields, and how often /bounds is right."""
    with _Stages(draft.folder, settings, thread_count(threads), memory_limit(memory), progress) as stages:
        if empty := stages.load_graph(source, reading):
            from hopsketch_builder.write.empty import write_empty

            return write_empty(draft.folder, empty, settings), None
        stages.start_sketches()
        labelled = stages.label()
        stages.finish_sketches()
        curves = stages.write_curves(labelled)
        facts = stages.write_files(labelled)
        order, unit = labelled.order, Unit(labelled.graph.decimals, labelled.graph.rounded)
        del labelled  # the table needs that memory, and the labels would be there twice once they are mapped
        facts |= stages.write_edge_table(order, facts["layout"].directed, unit)
    facts["neighborhood"] = curves
    with progress.step("Trying random pairs"):
        quality = sampling.measure(draft.folder, facts, settings.seed)
    if settings.graph:
        return facts | {"budget": quality.budget, "proved": quality.proved}, quality.bounds_right
    records.remove_graph(draft.folder)  # it was written only to give the sample its true distances
    return facts | {
        "searchable": False,
        "weight_width": 0,
        "proved": quality.proved_by_bounds,
    }, quality.bounds_right


class _Stages(ExitStack):
    """The stages of a build on one machine, and what each leaves for the next."""

    def __init__(
        self, folder: Path, settings: Settings, threads: int, memory: int, progress: Progress
    ) -> None:
        super().__init__()
        self._folder, self._settings, self._progress = folder, settings, progress
        self._threads, self._memory = threads, memory
        self._pool, self._spill = self._new_pool(threads), spill_for(memory, folder)
        self._columns: list[Column] = []

    def _new_pool(self, threads: int) -> ThreadPoolExecutor:
        pool = ThreadPoolExecutor(threads)
        self.callback(pool.shutdown, cancel_futures=True)
        return pool

    def _compile(self, *uses: Use) -> None:
        compile_kernels(*uses, step=self._progress.step, cores=self._threads, memory=self._memory)

    def load_graph(self, source: Any, reading: dict[str, Any]) -> EdgeList | None:
        """Returns a graph that has no nodes, if `reading` allows that."""
        if _names_files(source):  # in one batch with the later stages, which keeps more cores busy
            self._compile("read", "weights" if reading.get("weight") else "hops")
        if not isinstance(source, EdgeList | Graph):
            source = read_graph(
                source, self._spill, progress=Watched(self._progress, self._memory), **reading
            )
        if reading.get("allow_empty") and isinstance(source, EdgeList) and not len(source.names):
            return source
        self._reading, self._rows = (
            (source.reading, source.rows) if isinstance(source, EdgeList) else (None, None)
        )
        is_fringe = find_fringe(source)
        size = Size.of(source, self._settings.repetitions, 0 if is_fringe is None else int(is_fringe.sum()))
        limit = self._memory - min(self._rows.nbytes if self._rows else 0, self._spill.largest)
        self._plan = plan_memory(limit, size, self._threads, self._folder, self._progress)
        give_back()
        self._compile("weights" if size.weighted else "hops")
        with self._progress.step("Sorting edges", size.arcs) as advance:
            if isinstance(source, Graph):
                graph = replace(source, spill=self._plan.spill)
            else:
                graph = Graph.of(source, self._plan.spill, Work(self._pool, self._threads, advance))
            del source
        announce(graph, self._progress)
        check_room(self._folder, graph, self._rows, size, self._settings.hubs, self._progress)
        with self._progress.step("Ordering nodes"):
            order, self._depth = local_order(graph)
            if is_fringe is not None:
                order = with_first(order[~is_fringe[order]], order)
            order = with_first(likely_hubs(graph, is_fringe), order)
        with self._progress.step("Numbering nodes", 2 * graph.edges) as advance:
            self._graph = graph.renumbered(order, Work(self._pool, self._threads, advance))
            self._rows = self._rows and self._rows.renumbered(np.argsort(order).astype(np.int32), self._spill)
        del graph
        self._interior = self._graph
        if size.fringe:
            with self._progress.step(f"Setting apart {size.fringe:,} nodes with no edge out, or none in"):
                self._interior = interior_of(self._graph, size.interior)
        give_back()
        return None

    def start_sketches(self) -> None:
        graph, settings = self._graph, self._settings
        seeds = draw_seeds(graph, settings.repetitions, settings.seed)
        self._seed_sets, self._codes = [len(members) for members in seeds.sets], seeds.codes
        # Sketches run behind the labelling, which cannot always use every thread.
        behind = self._new_pool(self._plan.searches) if self._threads > 1 else self._pool
        names, spill = graph.names, graph.spill
        self._by_key = behind.submit(lambda: spill.moved(key_order(names)))
        self._searched = for_searches(self._interior, self._progress)
        self._sketches = start_columns(self._searched, seeds, behind)
        self._names, self._hashes = names, graph.hashes

    def label(self) -> Labelled:
        if self._plan.spill.folder:  # there is no memory for both at once
            self.finish_sketches()
        settings = self._settings
        work = self._plan.for_labels, Spill(self._folder), self._pool, self._threads, self._progress
        strategy = Strategy(
            self._graph, self._interior, self._searched, self._depth, settings.graph, settings.seed, *work
        )
        del self._graph, self._interior, self._searched  # the labelled one takes their place
        if settings.hubs == "auto":
            return strategy.auto(self._sketches)
        return strategy.fixed(settings.hubs, self._sketches)

    def finish_sketches(self) -> None:
        if self._columns:
            return
        with self._progress.step("Seed sketches", len(self._sketches)) as advance:
            for sketch in as_completed(self._sketches):
                sketch.result()  # so that a failure ends the build at once
                advance(1)
        self._columns = [sketch.result() for sketch in self._sketches]
        give_back()

    def write_curves(self, labelled: Labelled) -> dict[str, Any] | None:
        if not self._settings.neighborhood:
            return None
        from hopsketch_builder.neighborhood import stored_curves

        seed, threads = self._settings.seed, self._threads
        curves, rows = stored_curves(labelled.graph, seed=seed, threads=threads, progress=self._progress)
        write_array(self._folder / files.CURVES, rows)
        return curves

    def write_files(self, labelled: Labelled) -> dict[str, Any]:
        """The records and the graph. Returns the manifest's fields for them."""
        graph, settings, shards = labelled.graph, self._settings, self._settings.shards or 1
        with self._progress.step("Writing", graph.nodes) as advance:
            stored = self._pool.submit(records.write_graph, self._folder, labelled)
            sketches = Sketches(self._seed_sets, self._codes, self._columns)
            layout = records.layout_for(labelled, sketches)
            encode = records.encoder_for(labelled, layout, sketches, self._pool)
            del self._columns, self._sketches, self._codes, sketches
            give_back()
            keys = records.Keys(self._names, self._hashes, self._by_key.result())
            places, page_size = records.write_records(self._folder, keys, encode, shards, advance)
            write_array(self._folder / files.PLACES, places[labelled.order])
            return stored.result() | {
                "parameters": vars(settings) | {"shards": shards},
                "nodes": graph.nodes,
                "edges": graph.edges,
                "weighted": graph.weighted,
                "rounded": graph.rounded,
                "hubs": labelled.hubs,
                "label_entries": round(labelled.entries, 2),
                "shards": shards,
                "page_size": page_size,
                "searchable": True,
                "layout": layout,
                "reading": self._reading,
            }

    def write_edge_table(self, order: Nodes, directed: bool, unit: Unit) -> dict[str, Any]:
        if not (self._rows and self._reading):
            return {}
        from hopsketch_builder.write.edge_table import write_table

        give_back()
        rows = self._rows.renumbered(np.argsort(order).astype(np.int32), self._spill)
        with self._progress.step("Writing the edges' columns"):
            write_table(self._folder, rows, directed, unit, self._spill)
        return {"edge_columns": self._reading["keep"]}


def _names_files(source: Any) -> bool:
    paths = source if isinstance(source, list) and source else [source]
    return all(isinstance(path, str | Path) and os.path.exists(path) for path in paths)
