"""`hopsketch build`"""

import gc
import os
import shlex
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

import hopsketch_cli
from hopsketch.storage.manifest import MANIFEST, read_manifest
from hopsketch_cli.console import counted, file_size, percent, printable, reporter
from hopsketch_cli.graph_options import (
    DryRun,
    Graphs,
    KeepNode,
    Memory,
    NodeId,
    NodeName,
    NodeTables,
    Reading,
    TagColumns,
    Threads,
    indexes_graph,
    tuning,
)

# Loading numba and the kernels makes many objects and little garbage. Collecting less often saves 0.3 s.
_YOUNG_OBJECTS = 500_000


@indexes_graph
def build(
    graphs: Graphs,
    reading: Reading,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="INDEX", help="The folder to write the index to.", show_default=False
        ),
    ] = None,
    dry_run: DryRun = False,
    tags: Annotated[
        list[str] | None,
        Option(
            metavar="FILE", help="A table of nodes and their tags, a pair in each row.", show_default=False
        ),
    ] = None,
    max_shrink: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="Fail if the graph has lost over this share of the index's edges, such as 0.2.",
            show_default=False,
        ),
    ] = None,
    if_missing: Annotated[
        bool, Option("--if-missing", help="Do nothing if there is an index already.")
    ] = False,
    allow_empty: Annotated[
        bool, Option("--allow-empty", help="Take an input with no edges, for an index that edits will fill.")
    ] = False,
    position: Annotated[
        str | None,
        Option(
            metavar="TEXT", help="Your own bookmark for this input, which /info gives.", show_default=False
        ),
    ] = None,
    nodes: NodeTables = None,
    node_id: NodeId = None,
    node_name: NodeName = None,
    keep_node: KeepNode = None,
    tag_columns: TagColumns = None,
    hubs: Annotated[
        str,
        tuning(
            metavar="auto|ENTRIES",
            help="Label entries per node, per direction. More make /bounds tighter and the index larger. "
            "auto takes what this graph needs for proved answers.",
        ),
    ] = "auto",
    memory: Memory = None,
    threads: Threads = None,
    repetitions: Annotated[
        int,
        tuning(
            min=1,
            help="How many independent sketches to store. More make /bounds tighter and the index larger.",
        ),
    ] = 1,
    no_graph: Annotated[
        bool,
        tuning("--no-graph", help="Leave out the edges: smaller, but with no search, paths or updates."),
    ] = False,
    neighborhood: Annotated[
        bool, tuning("--neighborhood", help="Store the curves that /neighborhood serves.")
    ] = False,
    seed: Annotated[int, tuning(min=0, help="The same input, options and seed give the same records.")] = 0,
    shards: Annotated[
        int | None,
        tuning(
            min=1, help="Parts that separate servers can hold.", show_default="1, or by size on a cluster"
        ),
    ] = None,
    scheduler: Annotated[
        str | None, tuning(metavar="ADDRESS", help="Build on this Dask cluster; 'local' starts one here.")
    ] = None,
) -> None:
    """Build the index of a graph, replacing any earlier one atomically.

    Example: hopsketch build roads.csv -o roads.index --directed --weight km
    """
    if hubs != "auto" and not (hubs.isascii() and hubs.isdigit()):
        raise BadParameter(f"{hubs!r} is neither 'auto' nor a whole number", param_hint="--hubs")
    if sum("-" in (files or ()) for files in (graphs, tags, nodes)) > 1:
        raise BadParameter("only one of the files can be standard input")
    if dry_run:
        return _dry_run(graphs, tags, nodes, (node_id, node_name, tag_columns, keep_node), reading)
    if output is None:
        raise BadParameter("name the folder to write the index to", param_hint="--output / -o")
    if if_missing and (output / MANIFEST).exists():
        read_manifest(output)  # one that is damaged must not pass for a good one
        return print(f"{printable(str(output))} is an index already, so nothing was built")
    gc.set_threshold(_YOUNG_OBJECTS)
    from hopsketch_builder.write.publish import starting_build

    with starting_build(output, _started(graphs)):  # first, since the imports take a second
        from hopsketch import malloc
        from hopsketch_builder import build as build_index

        malloc.keep_little()
        summary = build_index(
            graphs,
            output,
            tags=tags or None,
            nodes=nodes or None,
            node_id=node_id,
            node_name=node_name,
            keep_node=keep_node,
            tag_columns=tag_columns,
            repetitions=repetitions,
            hubs="auto" if hubs == "auto" else int(hubs),
            graph=not no_graph,
            neighborhood=neighborhood,
            seed=seed,
            threads=threads,
            memory=memory,
            shards=shards,
            scheduler=scheduler,
            max_shrink=max_shrink,
            allow_empty=allow_empty,
            position=position,
            progress=reporter(),
            **reading,
        )
    print(
        f"Built {printable(str(summary.path))}: {counted(summary.nodes, 'node')}, "
        f"{counted(summary.edges, 'edge')}, {file_size(summary.bytes)}, in {summary.seconds:.1f} s"
    )
    if summary.proved is not None:
        print(f"/distance proves {percent(summary.proved)} of sampled pairs at the default budget")
    if summary.bounds_right is not None:
        print(
            f"/bounds gives the true distance for {percent(summary.bounds_right)} of sampled connected pairs"
        )
    _suggest_next(summary.path)


def _dry_run(
    graphs: list[str],
    tags: list[str] | None,
    nodes: list[str] | None,
    node_columns: tuple[str | None, ...],
    reading: Reading,
) -> None:
    from hopsketch_builder.read import build_hints
    from hopsketch_builder.read.hints import NodeColumns
    from hopsketch_builder.read.nodes import node_hints
    from hopsketch_builder.read.tags import tag_hints
    from hopsketch_cli.dry_run import show

    asked = NodeColumns.of(*node_columns)
    show(graphs, replace(build_hints(reading), nodes=asked if any(asked) and not nodes else None), "edges")
    if nodes:
        show(nodes, node_hints(asked, reading), "nodes")
    if tags:
        show(tags, tag_hints(reading), "tags")


def _started(graphs: list[str]) -> float | None:
    """The time from which edits must survive the build, if it is the process's own command.

    An export into a pipe starts with this process. Otherwise a shell may have done other work in the process
    before it became this command, and the input's own time shows which edits it may lack.
    """
    is_piped = any(graph == "-" or (os.path.exists(graph) and Path(graph).is_fifo()) for graph in graphs)
    if hopsketch_cli.started is None or not is_piped:
        return hopsketch_cli.started
    import psutil

    created = psutil.Process().create_time()
    if sys.platform == "linux":  # which counts from a boot time that it gives only in whole seconds
        created += time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) - psutil.boot_time()
    return min(created, hopsketch_cli.started)


def _suggest_next(path: Path) -> None:
    from hopsketch.storage.store import open_store

    ids = open_store(path).sample(2, seed=0)
    is_usable = ids and all(node.isprintable() and len(node) <= 40 and node[:1] != "-" for node in ids)
    pair = (ids[0], ids[-1]) if is_usable else ("SOURCE", "TARGET")
    index = f"./{path}" if str(path).startswith("-") else str(path)
    print("Next, ask it or serve it:")
    for words in (["query", index, *pair], ["serve", index]):
        print(printable(f"  hopsketch {shlex.join(words)}"))
