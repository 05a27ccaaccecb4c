"""`hopsketch serve`: an index, or a graph built on the spot, over HTTP."""

import contextlib
import copy
import inspect
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Final, get_args
from urllib.parse import urlencode

import typer

from hopsketch_cli.console import SILENT, reporter
from hopsketch_cli.graph_options import Reading, indexes_graph
from hopsketch_cli.keys import checked_keys
from hopsketch_client.errors import BuildFailed, InvalidRequest
from hopsketch_service.settings import Limits, Settings

_DEMO_NODES, _DEMO_EDGES = 20_000, 60_000
_USES: Final = ("questions", "service")  # of the kernels that serving needs


def _with_variables(command: Callable[..., None]) -> Callable[..., None]:
    """Let HOPSKETCH_<NAME> stand for each option, the shared reading options included."""
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        kind, option = get_args(parameter.annotation)
        option = copy.copy(option)
        if name != "paths":  # typer would split that variable at spaces
            option.envvar = f"HOPSKETCH_{name.upper()}"
        option.show_envvar = False
        command.__annotations__[name] = annotation = Annotated[kind, option]
        parameters.append(parameter.replace(annotation=annotation))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


def _limit(help: str, least: int = 1) -> Any:
    return typer.Option(min=least, max=2**53, metavar="N", help=help, rich_help_panel="Limits")


def _key(help: str) -> Any:
    return typer.Option(metavar="KEY", help=help, rich_help_panel="Keys")


def _sharding(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Shards")


@_with_variables
@indexes_graph
def serve(
    reading: Reading,
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="INDEX|GRAPH",
            help="An index folder, or a graph to build first.",
            show_default=False,
        ),
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Serve a generated graph.")] = False,
    host: Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 for all.")] = Settings.host,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = Settings.port,
    workers: Annotated[int, typer.Option(min=1, max=1024, help="Processes, about one per core.")] = 1,
    api_key: Annotated[str | None, _key("Require this bearer key. The variable is safer.")] = None,
    write_key: Annotated[str | None, _key("Take edits at POST /edits, with this bearer key.")] = None,
    replica_key: Annotated[str | None, _key("Offer the files to copies, and follow, with this key.")] = None,
    old_api_key: Annotated[str | None, _key("Accept this too, while the API key changes.")] = None,
    old_write_key: Annotated[str | None, _key("The same for the write key.")] = None,
    old_replica_key: Annotated[str | None, _key("The same for the replica key.")] = None,
    follow: Annotated[
        str | None, typer.Option(metavar="URL", help="Be a replica: keep INDEX a copy of that service's.")
    ] = None,
    max_lag: Annotated[
        float | None,
        typer.Option(min=1, metavar="SECONDS", help="With --follow: fail /readyz when further behind."),
    ] = None,
    cors_origins: Annotated[
        str | None, typer.Option(metavar="URL,...", help="Web origins that may call the service, or *.")
    ] = None,
    access_log: Annotated[bool, typer.Option(help="Log every request.")] = False,
    verify: Annotated[bool, typer.Option(help="Check each index's checksums before serving it.")] = True,
    drain_delay: Annotated[
        int, typer.Option(min=0, metavar="SECONDS", help="After SIGTERM, fail /readyz but serve this long.")
    ] = 0,
    keep_alive: Annotated[
        int, typer.Option(min=1, max=86_400, metavar="SECONDS", help="Close a connection idle for this long.")
    ] = Settings.keep_alive,
    shard: Annotated[
        str | None, _sharding("I,...", "Hold only these shards, as in 2 or 0-7, for routers.")
    ] = None,
    peers: Annotated[str | None, _sharding("URL,...", "Be a router in front of these shard servers.")] = None,
    peer_cert: Annotated[
        str | None,
        _sharding("FILE", "With --peers: a certificate and key, for https:// peers that want one."),
    ] = None,
    graph: Annotated[
        str | None, _sharding("INDEX", "With --peers: search this index's graph, to prove distances.")
    ] = None,
    max_body_bytes: Annotated[int, _limit("The largest request body.")] = Limits.max_body_bytes,
    max_pairs: Annotated[int, _limit("Pairs in a batch, and IDs in any list.")] = Limits.max_pairs,
    max_cells: Annotated[int, _limit("Cells in a matrix.")] = Limits.max_cells,
    default_budget: Annotated[
        int | None, _limit("Edges scanned for a pair, unless asked. Default: the index's own.", 0)
    ] = None,
    max_budget: Annotated[int, _limit("The largest budget to ask for.", 0)] = Limits.max_budget,
    max_request_budget: Annotated[int, _limit("Edges scanned for a POST.", 0)] = Limits.max_request_budget,
    max_pending: Annotated[int, _limit("Heavy requests a worker takes at once.")] = Limits.max_pending,
) -> None:
    """Answer distance queries over HTTP, and follow the index as it is rebuilt.

    Every option is also a variable: --api-key is HOPSKETCH_API_KEY, and the path is HOPSKETCH_INDEX.

    Example: hopsketch serve links.index --port 8000 --workers 4
    """
    urls = (peers or "").replace(",", " ").split()
    paths = paths or _path_in("HOPSKETCH_INDEX")
    if not (paths or urls or demo):
        paths = _path_in("HOPSKETCH_DEFAULT_INDEX")
    if graph and not urls:
        raise InvalidRequest(
            "--graph is for a router, so it needs --peers; a whole index has its graph already"
        )
    if urls and (paths or demo or shard):
        raise InvalidRequest("a router holds no index: give --peers without a path, --demo or --shard")
    shards = _shard_numbers(shard, paths) if shard else None
    if demo == bool(paths) and not urls:
        raise InvalidRequest("give an index, a graph or --demo" + (", not two of them" if demo else ""))
    limits = Limits(
        max_body_bytes=max_body_bytes,
        max_pairs=max_pairs,
        max_cells=max_cells,
        max_budget=max_budget,
        max_request_budget=max_request_budget,
        max_pending=max_pending,
    )
    keys = checked_keys(
        API=(api_key, old_api_key), write=(write_key, old_write_key), replica=(replica_key, old_replica_key)
    )
    if follow and (len(paths) != 1 or shard):
        raise InvalidRequest(
            "--follow keeps one folder a whole copy: give one, and no --demo, --shard or --peers"
        )
    if follow and not replica_key:
        raise InvalidRequest("--follow needs the primary's key for its files: set HOPSKETCH_REPLICA_KEY")
    settings = Settings(
        host=host,
        port=port,
        workers=workers,
        api_key=keys.get("API"),
        write_key=keys.get("write"),
        replica_key=keys.get("replica"),
        max_lag=max_lag,
        cors_origins=tuple(origin.rstrip("/") for origin in (cors_origins or "").replace(",", " ").split()),
        access_log=access_log,
        drain_delay=drain_delay,
        keep_alive=keep_alive,
        limits=limits,
        peer_cert=peer_cert,
        default_budget=default_budget,
    )
    # Until the service starts. Unwinding removes a part-built index.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from hopsketch.native.precompile import load_kernels, missing_kernels
    from hopsketch_service.backends.reload import IndexFolder
    from hopsketch_service.backends.writer import Writer
    from hopsketch_service.cluster.shard import ShardFolder
    from hopsketch_service.process import supervisor
    from hopsketch_service.replica import starting
    from hopsketch_service.replica.replica import Replica
    from hopsketch_service.runtime import Runtime

    with supervisor.bind(host, port) as listener, contextlib.ExitStack() as stack:
        warm = True
        if urls:
            from hopsketch_service.cluster.router import Router

            source: Any = partial(Router, urls, Path(graph) if graph else None, settings, verify)
        elif follow:
            _refuse_reading(index := Path(paths[0]), reading)
            source = partial(starting.open_replica, index, follow, verify)
        else:
            index = stack.enter_context(_index_for(paths, reading))
            if demo and missing_kernels(*_USES):  # a first run, which should not wait for them all
                warm = False
                stack.enter_context(_compiling_in_background())
            if write_key and not shards:
                _check_writable(index)
                starting.promote_if_copy(index)
            folder = partial(ShardFolder, index, shards) if shards else partial(IndexFolder, index, warm=warm)
            source = partial(folder, verify)
        # A log that programs read holds only JSON.
        progress = reporter() if sys.stderr.isatty() else SILENT
        with progress.step("Loading"):
            if warm:
                load_kernels(*_USES, step=progress.step)
            runtime = Runtime(settings, source)
            example = runtime.source.example()
            if not warm and isinstance(runtime.source, IndexFolder) and example:
                runtime.source.current.index.distance(*example)
        if type(runtime.source) is IndexFolder:
            runtime.folder = index
            if follow:
                runtime.writer = Replica(index, follow, runtime.source, settings)
            elif write_key:
                runtime.writer = Writer(_module("writer", index), runtime.source, workers)
        supervisor.serve(runtime, listener, partial(_announce, example, bool(settings.api_key)))


def _module(name: str, *arguments: object) -> list[str]:
    return [sys.executable, "-P", "-m", f"hopsketch_cli.{name}", *map(str, arguments)]


@contextlib.contextmanager
def _compiling_in_background() -> Iterator[None]:
    """Another process fills the kernel cache, from which the workers load. Ctrl-C does not reach it."""
    reporter().note(
        "Distances come first. The other questions compile in the background for under a minute, "
        "and until then their first answers are slow."
    )
    command, env = _module("warm_up", *_USES), os.environ | {"TERM": "dumb"}  # no progress bar amid the log
    with subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, process_group=0) as process:
        try:
            yield
        finally:
            process.kill()


def _check_writable(index: Path) -> None:
    from hopsketch.storage.manifest import read_manifest

    if not read_manifest(index).searchable:
        raise InvalidRequest(f"{index} holds no graph, so it takes no edits: build it without --no-graph")
    if not os.access(index, os.W_OK):
        raise InvalidRequest(f"there is a write key, but {index} is read-only")


def _path_in(variable: str) -> list[str]:
    return [path] if (path := os.environ.get(variable)) else []


def _shard_numbers(text: str, paths: list[str]) -> list[int]:
    from hopsketch.storage.manifest import is_index

    if len(paths) != 1 or not is_index(paths[0]):
        raise InvalidRequest("--shard needs a built index: `hopsketch build --shards N` makes one")
    numbers: set[int] = set()
    for item in text.split(","):
        ends = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", item.strip())
        if not ends or not (span := range(int(ends[1]), int(ends[2] or ends[1]) + 1)):
            raise InvalidRequest(f"--shard takes numbers from 0 and ranges, as in 2 or 0-7,12, not {text!r}")
        numbers.update(span)
    return sorted(numbers)


def _refuse_reading(index: Path, reading: Reading) -> None:
    if given := [name for name, value in reading.items() if value is not None]:
        raise InvalidRequest(f"--{given[0]} says how to read a graph, but {index} is a built index")


@contextlib.contextmanager
def _index_for(paths: list[str], reading: Reading) -> Iterator[Path]:
    """The index that `paths` names, or a temporary one built from them, or from the demo graph if none."""
    from hopsketch.storage.manifest import is_index

    if len(paths) == 1 and is_index(paths[0]):
        _refuse_reading(Path(paths[0]), reading)
        yield Path(paths[0])
        return

    from hopsketch_builder import build
    from hopsketch_builder.graph.generate import generate

    for path in paths:
        if path != "-" and not Path(path).exists():
            raise InvalidRequest(f"there is no index or graph at {path}")
    try:
        # On NFS and FUSE the folder cannot be removed, since the index is mapped until the process ends.
        scratch = tempfile.TemporaryDirectory(prefix="hopsketch-", ignore_cleanup_errors=True)
    except OSError:
        raise BuildFailed("building needs a writable folder: set TMPDIR, or serve a built index") from None
    with scratch:
        index = Path(scratch.name, "index")
        progress = reporter()
        if paths:
            build(paths, index, **reading, progress=progress)
            progress.note("This index is temporary. `hopsketch build` makes one that lasts.")
        else:
            build(generate("power-law", _DEMO_NODES, _DEMO_EDGES), index, progress=progress)
        yield index


def _announce(pair: tuple[str, str] | None, keyed: bool, url: str) -> None:
    route = f"/distance?{urlencode({'source': pair[0], 'target': pair[1]})}" if pair else "/info"
    header = '-H "Authorization: Bearer $HOPSKETCH_API_KEY" ' if keyed else ""
    print(f"Explorer at {url}/ and API reference at {url}/docs. Try:", flush=True)
    print(f"  curl {header}{shlex.quote(url + route)}", flush=True)
