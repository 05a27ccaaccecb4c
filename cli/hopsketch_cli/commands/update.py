"""`hopsketch update`"""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

import hopsketch
from hopsketch_cli.console import counted, file_size, printable, reporter
from hopsketch_cli.graph_options import DryRun, Memory, NodeId, NodeName, Reading, Threads, indexes_graph
from hopsketch_cli.indexes import ApiKey, IndexOrUrl, is_url, open_index

_PREVIEWS = (
    ("remove", "remove", "edges to remove"),
    ("remove_nodes", "nodes", "nodes to remove"),
    ("forget", "nodes", "nodes to forget"),
    ("add", "add", "edges to add"),
    ("remove_tags", "tags", "tags to remove"),
    ("set_nodes", "node_table", "nodes to set"),
    ("add_tags", "tags", "tags to add"),
)


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text, show_default=False)


@indexes_graph
def update(
    index: IndexOrUrl,
    reading: Reading,
    add: Annotated[
        list[str] | None, _file("Edges to add, or to give new weights. - is standard input.")
    ] = None,
    remove: Annotated[list[str] | None, _file("Edges to remove. Removals come first.")] = None,
    remove_nodes: Annotated[
        list[str] | None, _file("Nodes that lose all their edges, one ID per line.")
    ] = None,
    forget: Annotated[list[str] | None, _file("Nodes that lose their edges, tags, columns and IDs.")] = None,
    add_tags: Annotated[list[str] | None, _file("A table of nodes, and the tags to give them.")] = None,
    remove_tags: Annotated[list[str] | None, _file("A table of nodes, and the tags to take away.")] = None,
    set_nodes: Annotated[
        list[str] | None, _file("A table of nodes, with the names and columns to set.")
    ] = None,
    node_id: NodeId = None,
    node_name: NodeName = None,
    compact: Annotated[bool, Option("--compact", help="Rebuild, so that no edit is left pending.")] = False,
    decimals: Annotated[
        int | None,
        Option(metavar="N", min=0, help="Rebuild with weights rounded to N decimals.", show_default=False),
    ] = None,
    follow: Annotated[
        bool,
        Option("--follow", help="Apply JSON Lines from standard input, and print how many are durable."),
    ] = False,
    bad_lines: Annotated[
        Path | None, _file("With --follow: append bad lines to this file, and go on.")
    ] = None,
    dry_run: DryRun = False,
    api_key: ApiKey = None,
    write_key: Annotated[
        str | None, Option(envvar="HOPSKETCH_WRITE_KEY", help="The service's key for edits.")
    ] = None,
    memory: Memory = None,
    threads: Threads = None,
) -> None:
    """Add and remove edges and tags in an index, all at once or not at all. Servers pick the change up.

    Example: hopsketch update links.index --add new.csv --remove gone.csv
    """
    files = [*(add or ()), *(remove or ()), *(remove_nodes or ()), *(forget or ())]
    files += [*(add_tags or ()), *(remove_tags or ()), *(set_nodes or ())]
    compact = compact or decimals is not None
    if follow and (files or compact or any(value is not None for value in reading.values())):
        raise BadParameter(
            "it reads JSON Lines, and takes no files, input options, --compact or --decimals",
            param_hint="--follow",
        )
    if not (files or compact or follow):
        raise BadParameter(
            "give --add, --remove, --remove-nodes, --forget, --set-nodes, --add-tags, --remove-tags, "
            "--compact or --follow"
        )
    if (node_id or node_name) and not set_nodes:
        raise BadParameter("--node-id and --node-name go with --set-nodes")
    if files.count("-") > 1:
        raise BadParameter("only one of the files can be standard input")
    for option, given in {"--remove-nodes": remove_nodes, "--forget": forget}.items():
        if len(given or ()) > 1:
            raise BadParameter("give it once", param_hint=option)
    if bad_lines and not follow:
        raise BadParameter("it needs --follow", param_hint="--bad-lines")
    if is_url(index) and (compact or memory or threads):
        raise BadParameter("a service rebuilds by itself: --compact, --decimals and tuning need the folder")
    if dry_run and (compact or follow):
        raise BadParameter("it shows how files are read: leave out --compact, --decimals and --follow")
    if follow:
        return _follow(index, write_key, threads, memory, bad_lines)
    sources: dict[str, Any] = {
        "add": add or None,
        "remove": remove or None,
        "remove_nodes": remove_nodes[0] if remove_nodes else None,
        "forget": forget[0] if forget else None,
        "add_tags": add_tags or None,
        "remove_tags": remove_tags or None,
        "set_nodes": set_nodes or None,
        "node_id": node_id,
        "node_name": node_name,
        **reading,
    }
    if dry_run:
        return _dry_run(index, api_key, sources, reading)
    if is_url(index):
        from hopsketch_builder.updates.remote import send

        with hopsketch.Client(index, api_key=api_key, write_key=write_key) as client:
            done: Any = send(client, reporter(), **sources)
        print(f"Updated the service to version {done.version}")
    else:
        from hopsketch_builder import update as update_index

        tuning: dict[str, Any] = {"threads": threads, "memory": memory}
        done = update_index(
            index, compact=compact, decimals=decimals, progress=reporter(), **tuning, **sources
        )
        print(
            f"{'Rebuilt' if done.rebuilt else 'Updated'} {printable(str(done.path))}: "
            f"{counted(done.nodes, 'node')}, {counted(done.edges, 'edge')}, "
            f"{file_size(done.bytes)} written, in {done.seconds:.2f} s"
        )
    print(
        f"Edges added: {done.added:,}, reweighted: {done.reweighted:,}, removed: {done.removed:,}, "
        f"not found: {done.missing:,}. New nodes: {done.new_nodes:,}"
        + f", forgotten: {done.forgotten:,}" * bool(forget)
        + ("" if is_url(index) else f". Pending edits: {done.pending_edits:,}")
    )
    if set_nodes:
        print(f"Nodes whose name or columns changed: {done.nodes_set:,}")
    if add_tags or remove_tags or done.tags_added:
        print(f"Tags added: {done.tags_added:,}, removed: {done.tags_removed:,}")


def _dry_run(index: str, api_key: str | None, sources: dict[str, Any], reading: Reading) -> None:
    from hopsketch_builder.read.tags import tag_hints
    from hopsketch_builder.updates.read.reading import Destination, hints_for, node_hints_for
    from hopsketch_cli.dry_run import show

    with open_index(index, api_key) as opened:
        hints = hints_for(known := Destination.of(opened), reading) | {"tags": tag_hints(reading)}
        hints["node_table"] = node_hints_for(known, sources["node_id"], sources["node_name"], reading)
        for name, kind, title in _PREVIEWS:
            if files := sources[name]:
                show([files] if isinstance(files, str) else files, hints[kind], title)


def _follow(
    index: str, write_key: str | None, threads: int | None, memory: str | None, bad: Path | None
) -> None:
    from hopsketch_builder.updates.follow import Target, follow
    from hopsketch_builder.updates.rebuild.rebuilding import Resources
    from hopsketch_builder.updates.remote import Service
    from hopsketch_builder.updates.updater import Updater, updatable

    progress = reporter()
    with ExitStack() as stack:
        if is_url(index):
            client = stack.enter_context(hopsketch.Client(index, write_key=write_key))
            target: Target = Service(client, progress)
        else:
            target = stack.enter_context(Updater(index, Resources(threads, memory), progress, is_stream=True))
            updatable(index)
        for durable in follow(target, sys.stdin.fileno(), progress, bad):
            print(durable, flush=True)
