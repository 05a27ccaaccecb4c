"""What can happen to an index. To add a step or a route for edits, write a function under its decorator."""

import copy
import csv
import json
import math
import os
import pickle
import sys
from functools import partial
from unittest import mock

import pandas as pd
from typer.testing import CliRunner

import hopsketch
from hopsketch_builder import update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates import updater
from hopsketch_builder.updates.follow import follow
from hopsketch_builder.updates.patch import limits
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.write.publish import starting_build
from hopsketch_cli.commands.update import update as update_command
from hopsketch_cli.main import app
from model.graph import COLUMNS, KEPT, WEIGHTS, Kind, Model
from support.fleet import KEY
from support.server import client
from support.strategies import FORCED, build_with

WRITE_KEY = "write"
STEPS, ROUTES = {}, []


class Run:
    """The servers and their folder, and the `model` of what that should hold."""

    def __init__(self, fleet, scratch, random):
        self.fleet, self.folder, self.scratch, self.random = fleet, fleet.folder, scratch, random
        self.model, self.log = None, []
        self.built = self.build_again = None  # the model as it was built, and what does that again

    def note(self, *lines):
        self.log += [f"    {line}" for line in lines]


def step(share):
    """The function changes the index and its model alike. `share` is how often, relative to the others."""
    return lambda take: STEPS.setdefault(take, share) and take


@step(1)
def build(run, kind=None):
    """Of another graph, over whatever the folder holds."""
    choice = run.random.choice
    kind = kind or Kind(choice([False, True]), choice(list(WEIGHTS)), choice(KEPT))
    run.model, strategy = Model(kind, run.random), choice([0, 2, "auto", *FORCED])
    run.note(kind, f"hubs: {strategy}", *run.model.input, f"tags: {run.model.tags()}")
    options = {"directed": kind.directed, "weight": "weight" if kind.is_weighted else None}
    options |= {"keep": list(COLUMNS) if kind.has_columns else (), "edge_id": "id" if kind.has_ids else None}
    if kind.has_columns:
        run.note(*run.model.node_input)
        nodes = choice([as_frame, as_file])(run, "nodes", as_rows(run.model.node_input))
        options |= {"nodes": nodes, "keep_node": "size"}
    edges = choice([as_frame, as_file])(run, "edges", as_rows(run.model.input))
    options |= {"tags": run.model.tags() or None, "shards": 3, "threads": 1}
    run.built = copy.deepcopy(run.model, {id(run.random): run.random})
    run.build_again = partial(build_with, strategy, edges, run.folder, **options)
    run.build_again()


@step(2)
def build_beside_edits(run):
    """From the same input as last time, which takes back all but the edits that come meanwhile."""
    run.model = copy.deepcopy(run.built, {id(run.random): run.random})
    run.build_again()  # so that the edits are valid for the index that takes them, too
    with starting_build(run.folder):
        for _ in range(2):
            send, edits = run.random.choice(ROUTES), run.model.draw_edits(run.random.choice([1, 8, 25]))
            run.note(f"{send.__name__}:", *edits)
            run.model.apply(edits if (sent := send(run, edits)) is None else sent)
        run.build_again()


@step(1)
def bookmark(run):
    """A version that differs only in its position."""
    run.fleet.clients["Client"].edit(position=len(run.log))
    assert run.fleet.clients["Client"].info()["position"] == len(run.log)


@step(1)
def outrun_the_labels(run):
    """As a stream does that is killed before its rebuild ends. The service's writer then mends that."""
    edits = without_early_tags(run.model.draw_edits(8))
    run.note(*edits)
    with (
        mock.patch.object(limits, "FEW_EDITS", 0),
        mock.patch.object(limits, "MOST_EDITS", 1e-9),
        updater.Updater(run.folder, Resources(1, None), SILENT, is_stream=True) as target,
    ):
        target.apply_lines([as_line(edit).encode() for edit in edits], stop=True)
    run.model.apply(edits)


@step(16)
def edit(run):
    """Now and then it is sent twice, which must be the same as once."""
    send, edits = run.random.choice(ROUTES), run.model.draw_edits(run.random.choice([1, 3, 8, 25]))
    for _ in range(run.random.choice([1, 1, 2])):
        run.note(f"{send.__name__}:", *edits)
        sent = send(run, edits)
    run.model.apply(edits if sent is None else sent)


@step(3)
def edit_part_of_an_edge(run):
    """Change one value, or close the edge and open it again. What the edits do not name must stay."""
    if not (run.model.kind.has_ids and (edges := list(run.model.edges()))):
        return
    edit, choice = {"op": "add"} | run.random.choice(edges), run.random.choice
    if run.model.kind.is_weighted and run.random.random() < 0.5:
        parts = [{"weight": math.inf}, {"weight": choice(run.model.weights)}]
    else:
        parts = [{"data": {"name": choice(COLUMNS["name"])}}]
    for part in parts:
        send = choice([one for one in ROUTES if one is not client_keywords])
        run.note(f"{send.__name__}:", edit | part)
        send(run, [edit | part])
        run.model.apply([edit | part])
        if run.random.random() < 0.3:
            run.note("rebuild")
            rebuild(run)


@step(2)
def rebuild(run):
    assert update(run.folder, compact=True, threads=1).pending_edits == 0


@step(1)
def round_weights(run):
    if run.model.kind.weights == "fractions":
        run.note(f"decimals: {(decimals := run.random.choice([0, 1]))}")
        update(run.folder, decimals=decimals, threads=1)
        run.model.round_weights(decimals)


@step(1)
def reopen_a_copy(run):
    """The folder holds all that there is to know. Returns what to ask in place of its own `Index`."""
    return pickle.loads(pickle.dumps(hopsketch.open(backed_up(run), verify=True)))


@step(2)
def restore(run):
    """Back up, make edits that the model never hears of, and take them back."""
    backup, send, edits = backed_up(run), run.random.choice(ROUTES), run.model.draw_edits(8)
    run.note(f"{send.__name__}:", *edits)
    send(run, edits)
    if run.random.random() < 0.3:
        run.note("rebuild")
        rebuild(run)
    command(["copy", str(backup), str(run.folder)])


def backed_up(run):
    """Over the last backup, if there is one."""
    command(["copy", destination(run), str(run.scratch / "backup")])
    return run.scratch / "backup"


def route(send):
    """The function makes the edits. If it cannot make them all or in order, it returns those that it made."""
    ROUTES.append(send)
    return send


@route
def post(run, edits):
    with client(run.fleet.service, headers={"Authorization": f"Bearer {WRITE_KEY}"}) as http:
        reply = http.post("/edits", content=json.dumps({"edits": edits}))
    assert reply.is_success, reply.text


@route
def blocking_client(run, edits):
    run.fleet.clients["Client"].edit(edits)


@route
def async_client(run, edits):
    run.fleet.clients["AsyncClient"].edit(edits)


@route
def through_the_replica(run, edits):
    run.fleet.clients["replica"].edit(edits)


@route
def client_keywords(run, edits):
    """Which can give no edge an ID or columns, and sets no node."""
    groups = grouped(edit for edit in edits if not {"id", "data"} & {*edit} and edit["op"] != "set_node")
    rows = {name: [list(edit.values())[1:] for edit in group] for name, group in groups.items()}
    rows |= {name: [node for (node,) in rows[name]] for name in rows.keys() & NODE_LISTS}
    run.fleet.clients["Client"].edit(**rows)
    return joined(groups)


@route
def update_with_frames(run, edits):
    tables, sent = as_tables(run, edits, as_frame)
    update(run.folder, threads=1, **tables)
    return sent


@route
def command_with_files(run, edits):
    tables, sent = as_tables(run, edits, as_file)
    flags = [word for name, file in tables.items() for word in (f"--{name.replace('_', '-')}", str(file))]
    if flags:
        command(["update", destination(run), *flags])
    return sent


@route
def command_with_a_stream(run, edits):
    edits = without_early_tags(edits)
    (file := run.scratch / "edits.jsonl").write_text("".join(map(as_line, edits)))
    with file.open() as lines, mock.patch(f"{update_command.__module__}.sys", wraps=sys, stdin=lines):
        durable = command(["update", destination(run), "--follow"]).stdout.split()
    assert durable[-1:] == [str(len(edits))] * bool(edits)
    return edits


@route
def stream_beside_a_rebuild(run, edits):
    """The first edit starts a rebuild, which has to catch up with the others."""
    edits, (reader, writer) = without_early_tags(edits), os.pipe()
    with (
        mock.patch.object(limits, "REBUILD_AT", 0),
        updater.Updater(run.folder, Resources(1, None), SILENT, is_stream=True) as target,
        open(reader, "rb"),
    ):
        durable = follow(target, reader)
        with open(writer, "wb", buffering=0) as pipe:
            for part in filter(None, (edits[:1], edits[1:3], edits[3:])):
                pipe.write("".join(map(as_line, part)).encode())
                next(durable)
        list(durable)
    return edits


# From edits to what the routes take

KEYWORDS = {"remove": "remove", "remove_nodes": "remove_node", "forget": "forget_node", "add": "add"}
KEYWORDS |= {
    "remove_tags": "untag",
    "set_nodes": "set_node",
    "add_tags": "tag",
}  # in the order in which they apply
NODE_LISTS = {"remove_nodes", "forget"}


def grouped(edits):
    edits = list(edits)
    groups = {name: [edit for edit in edits if edit["op"] == op] for name, op in KEYWORDS.items()}
    return {name: group for name, group in groups.items() if group}


def joined(groups):
    return [edit for group in groups.values() for edit in group]


def as_tables(run, edits, as_table):
    """The keywords of `update`, and the edits that they hold.

    A table's edges need both ends, and its additions all have the same fields. So do its nodes.
    """
    adds = [
        edit for edit in edits if edit["op"] == "add" and (run.model.kind.is_weighted or "weight" not in edit)
    ]
    adds = [edit for edit, row in zip(adds, as_rows(adds), strict=True) if {*row} == {*as_rows(adds)[0]}]
    sets = list({edit["node"]: edit for edit in edits if edit["op"] == "set_node"}.values())
    sets = [edit for edit in sets if {*edit} == {*sets[0]}]
    others = [
        edit for edit in edits if edit["op"] not in ("add", "set_node") and {"source", "node"} & {*edit}
    ]
    groups = grouped(adds + sets + others)
    return {name: as_table(run, name, as_rows(group)) for name, group in groups.items()}, joined(groups)


def as_rows(edits):
    return [
        {name: value for name, value in edit.items() if name not in ("op", "data")} | edit.get("data", {})
        for edit in edits
    ]


def as_frame(run, name, rows):
    return [row["node"] for row in rows] if name in NODE_LISTS else pd.DataFrame(rows)


def as_file(run, name, rows):
    with (path := run.scratch / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, list({column: None for row in rows for column in row}))
        table.writeheader()
        table.writerows(rows)
    return path


def without_early_tags(edits):
    """A stream must add a node before it tags it."""

    def is_early(at):
        added = [later[end] for later in edits[at:] if later["op"] == "add" for end in ("source", "target")]
        added += [later["node"] for later in edits[at:] if later["op"] == "set_node"]
        return edits[at]["op"] == "tag" and edits[at]["node"] in added

    return [edit for at, edit in enumerate(edits) if not is_early(at)]


def as_line(edit):
    return json.dumps(edit) + "\n"


def destination(run):
    is_remote = run.random.random() < 0.4
    run.note("by the service's URL" if is_remote else "by the folder")
    return run.fleet.service.url if is_remote else str(run.folder)


def command(words):
    keys = KEY | {"HOPSKETCH_WRITE_KEY": WRITE_KEY}
    result = CliRunner().invoke(app, words, env=keys, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result
