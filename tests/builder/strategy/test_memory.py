"""How a build keeps within its memory and its disk."""

import contextlib
import os
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import hopsketch
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build, pipeline, update
from hopsketch_builder.graph import spill
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.generate import generate
from hopsketch_builder.progress import Progress
from hopsketch_builder.sketches import columns
from hopsketch_builder.strategy import choice, memory
from hopsketch_builder.updates.patch import mending
from hopsketch_builder.write import cells
from support.reference import check_against_scipy
from support.strategies import on_disk


class Steps(Progress):
    """For each step, the files that had been mapped and deleted when it began."""

    def __init__(self):
        self.mapped = {}

    def step(self, title, total=None):
        lines = Path("/proc/self/maps").read_text().splitlines()
        self.mapped[title] = [line for line in lines if "/build-" in line and " rw-s " in line]
        return super().step(title, total)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("max_weight", [None, 9])
def test_a_build_on_disk_is_exact_and_has_the_same_sketches(tmp_path, directed, max_weight):
    edges, steps = generate("power-law", 700, 2500, directed=directed, max_weight=max_weight), Steps()
    build(edges, tmp_path / "memory", progress=steps)
    assert steps.mapped["Writing"] == []
    with on_disk():
        check_against_scipy(edges, tmp_path / "disk", progress=steps, threads=3, shards=2)
    assert steps.mapped["Writing"]
    assert all(line.endswith("(deleted)") for line in steps.mapped["Writing"])  # so a kill leaves nothing
    with hopsketch.open(tmp_path / "memory") as one, hopsketch.open(tmp_path / "disk", verify=True) as other:
        for pair in np.random.default_rng(0).integers(700, size=(300, 2)).tolist():
            assert one.bounds(*pair, method="sketch") == other.bounds(*pair, method="sketch")


def test_edges_read_to_disk_give_the_same_files(tmp_path, monkeypatch):
    """With repeats, self loops, closed edges, two-way rows and weights that are rounded."""
    monkeypatch.setattr(choice, "LARGE_EDGES", 0)  # so that both are numbered alike
    random = np.random.default_rng(0)
    ends, weights = random.integers(150, size=(3000, 2)), random.random(3000) / 3
    weights[::50] = np.inf
    rows = [f"n{u},n{v},{w},{'yes' if u % 3 else 'no'}" for (u, v), w in zip(ends, weights, strict=True)]
    (tmp_path / "edges.csv").write_text("\n".join(["source,target,weight,oneway", *rows]))
    for directed in (False, True):
        options = {"weight": "weight", "directed": directed, "hubs": 0}
        build(tmp_path / "edges.csv", tmp_path / "memory", **options)
        with on_disk():
            build(tmp_path / "edges.csv", tmp_path / "disk", **options)
        assert read_manifest(tmp_path / "disk").files == read_manifest(tmp_path / "memory").files


@pytest.mark.parametrize("directed", [False, True])
def test_columns_and_tags_go_through_the_disk_and_give_the_same_answers(tmp_path, monkeypatch, directed):
    """With parallel edges, loops, closed and two-way rows, repeated nodes, and a late text among numbers."""
    monkeypatch.setattr(cells, "_REMEMBERED", 2000)
    random = np.random.default_rng(0)
    rows = [
        (f"n{u}", f"n{v}", "inf" if at % 50 == 0 else at % 3, "yes" if u % 3 else "no", f"e{at}", at % 7)
        for at, (u, v) in enumerate(random.integers(60, size=(3000, 2)).tolist())
    ]
    nodes = [(f"n{at % 700}", f"name {at % 700}", at % 700, f"t{at % 5}") for at in range(900)]
    pairs = [(f"n{node}", f"u{tag}") for node, tag in random.integers([720, 9], size=(2000, 2)).tolist()]
    for name, header, table in [
        ("edges", "source,target,weight,oneway,id,kind", [*rows, ("n1", "n2", 0, "no", "last", "text")]),
        ("nodes", "id,name,age,group", nodes),
        ("tags", "node,tag", pairs),
    ]:
        (tmp_path / f"{name}.csv").write_text(
            "\n".join([header, *(",".join(map(str, row)) for row in table)])
        )
    options = {"weight": "weight", "directed": directed, "edge_id": "id", "keep": "kind"}
    options |= {"nodes": tmp_path / "nodes.csv", "node_name": "name", "keep_node": "age"}
    options |= {"tags": tmp_path / "tags.csv", "tag_columns": "group"}
    answers, held = [], []
    for name, way in (("memory", contextlib.nullcontext), ("disk", on_disk)):
        with way():
            build(tmp_path / "edges.csv", tmp_path / name, progress=(steps := Steps()), **options)
        held.append(len(steps.mapped["Writing tags"]))
        for is_rebuilt in (False, True):
            with way():
                update(
                    tmp_path / name,
                    forget=["n7"],
                    remove_tags=pairs[:9] * is_rebuilt or None,
                    compact=is_rebuilt,
                )
            with hopsketch.open(tmp_path / name, verify=True) as index:
                around = index.subgraph(
                    [f"n{at}" for at in range(700) if at != 7], node_data=True, limit=10_000
                )
                tags = [list(index.nearest("n1", tags=[tag], limit=1000)) for tag in ("t1", "u3")]
                answers.append((sorted(map(str, around.edges)), around.node_data, tags))
    assert answers[:2] == answers[2:]
    stored = {
        (edge["id"], frozenset([edge["source"], edge["target"]]), edge["data"]["kind"])
        for edge in around.edges
    }
    given = [row for row in rows if row[0] != row[1] and row[2] != "inf" and "n7" not in row]
    assert stored == {(row[4], frozenset(row[:2]), str(row[5])) for row in given} | {
        ("last", frozenset(["n1", "n2"]), "text")
    }
    assert answers[0][1]["n5"]["name"] == "name 5"
    assert held[0] == 0 < held[1]


@pytest.mark.parametrize("can_link", [True, False])
def test_the_lists_on_disk_become_the_indexs_own_where_the_system_allows(tmp_path, monkeypatch, can_link):
    if not can_link:
        monkeypatch.setattr(os, "O_TMPFILE", os.O_DIRECTORY)  # which fails, as on a file system without them
    steps, make = Steps(), spill._unnamed_file

    def make_and_hold(folder):
        """Or a file of the index could get the inode number of one that was closed."""
        file, is_linkable = make(folder)
        held.callback(os.close, os.dup(file.fileno()))
        return file, is_linkable

    monkeypatch.setattr(spill, "_unnamed_file", make_and_hold)
    with contextlib.ExitStack() as held, on_disk():
        check_against_scipy(generate("power-law", 300), tmp_path, progress=steps)
    (stored,) = tmp_path.glob("*/forward.targets.u32")
    assert (str(stored.stat().st_ino) in [line.split()[4] for line in steps.mapped["Writing"]]) == can_link
    assert len({path.stat().st_mode for path in stored.parent.iterdir()}) == 1


@pytest.mark.parametrize("directed", [False, True])
def test_a_rebuild_on_disk_keeps_edits_tags_and_columns(tmp_path, directed):
    edges = generate("power-law", 400, 1500, max_weight=9)
    columns = {"source": edges.sources, "target": edges.targets, "weight": edges.weights, "row": range(1500)}
    options = {"weight": "weight", "keep": ["row"], "directed": directed, "tags": [(7, "a"), (9, "a")]}
    removed = list(zip(edges.sources[::40].tolist(), edges.targets[::40].tolist(), strict=True))
    answers = []
    for name, way in (("memory", contextlib.nullcontext), ("disk", on_disk)):
        with way():
            build(pa.table(columns), tmp_path / name, **options)
            update(tmp_path / name, add=[("new", "5", 2), ("300", "new", 1)], remove=removed[:20])
            update(tmp_path / name, remove=removed[20:], forget=[3], compact=True)
        with hopsketch.open(tmp_path / name, verify=True) as index:
            nodes = ["new", *range(4, 400)]
            steps = [
                index.path(*pair, edges=True).edges
                for pair in zip(edges.sources[1::40], edges.targets[1::40], strict=True)
                if 3 not in pair and index.paths(*pair).count == 1
            ]
            answers.append(
                [
                    index.matrix(nodes, nodes).upper.tolist(),
                    steps,
                    len(index),
                    list(index.nearest(399, tags=["a"])),
                ]
            )
    assert answers[0] == answers[1]


def test_a_graph_too_large_for_memory_goes_to_disk_and_says_so(tmp_path):
    edges = generate("power-law", 4000, 60_000)
    size = memory.Size.of(edges, 1)
    notes = build(edges, tmp_path, memory=size.needs_in_memory - 1).notes
    assert any("keeps the graph on disk" in note for note in notes)
    assert 16 <= hopsketch.open(tmp_path).info()["label_entries"] < 20


@pytest.mark.parametrize(("kind", "options"), [("uniform", {}), ("grid", {"max_weight": 9}), ("path", {})])
def test_a_tight_memory_limit_takes_fewer_hubs_and_says_so(tmp_path, kind, options):
    edges = generate(kind, 4000, **options)
    roomy = check_against_scipy(edges, tmp_path)
    with pytest.warns(hopsketch.InputWarning, match="memory"):
        tight = check_against_scipy(
            edges, tmp_path, memory=memory.Size.of(edges, 1).needs_on_disk + 4000 * 60
        )
    assert 16 <= tight["hubs"] < roomy["hubs"]


@pytest.mark.parametrize("options", [{}, {"directed": True}, {"max_weight": 9}])
def test_the_first_hubs_are_kept_with_no_memory_to_spare(tmp_path, monkeypatch, options):
    plan, steps = memory.plan_memory, Steps()
    monkeypatch.setattr(pipeline, "plan_memory", lambda *given: plan(*given)._replace(for_labels=0))
    edges = generate("power-law", 500, **options)
    assert check_against_scipy(edges, tmp_path, progress=steps)["hubs"] == 16
    assert len(steps.mapped["Writing"]) == 1 + edges.directed


def test_a_graph_that_cannot_fit_is_refused_before_any_work(tmp_path):
    steps = Steps()
    with pytest.raises(hopsketch.BuildFailed, match=r"needs about .* may use 100 MiB.*--scheduler"):
        build(generate("path", 100), tmp_path / "index", memory="100M", progress=steps)
    assert (steps.mapped, list(tmp_path.iterdir())) == ({}, [])


@pytest.mark.parametrize("name", ["edges.txt", "edges.parquet"])
def test_reading_stops_once_it_has_outgrown_the_limit(tmp_path, monkeypatch, name):
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n")
    parquet.write_table(pa.table({"source": [1, 2], "target": [2, 3]}), tmp_path / "edges.parquet")
    peaks = iter([0, 0, *[2 * 10**9] * 99])  # the first read only looks at the file's start
    monkeypatch.setattr(memory, "_peak", lambda: next(peaks))
    with pytest.raises(hopsketch.BuildFailed, match=r"too large even to read.*--scheduler"):
        build(tmp_path / name, tmp_path / "index", memory="1G")


@pytest.mark.parametrize("directed", [False, True])
def test_each_long_step_reports_all_its_work(tmp_path, directed):
    class Shares(Progress):
        @contextlib.contextmanager
        def step(self, title, total=None):
            amounts = []
            yield amounts.append
            shares[title] = total and sum(amounts) / total

    edges, shares = generate("power-law", 5000), {}
    parquet.write_table(pa.table({"source": edges.sources, "target": edges.targets}), tmp_path / "in.parquet")
    with on_disk():
        build(tmp_path / "in.parquet", tmp_path / "index", directed=directed, progress=Shares())
    for title in ("Reading", "Sorting edges", "Numbering nodes", "Seed sketches", "Writing"):
        assert shares[title] == pytest.approx(1, abs=0.02)
    update(tmp_path / "index", add=[(0, "new")], compact=True, progress=Shares())
    assert shares["Reading the stored graph"] == pytest.approx(1, abs=0.02)


def test_each_sketch_of_a_directed_graph_counts_as_soon_as_it_is_made(tmp_path, monkeypatch):
    class Counts(Progress):
        @contextlib.contextmanager
        def step(self, title, total=None):
            yield lambda amount: title == "Seed sketches" and counted.release(amount)

    def after_the_last_was_counted(*given):
        assert counted.acquire(timeout=30)
        return make(*given)

    counted, make = threading.Semaphore(), columns.sketch_column
    monkeypatch.setattr(columns, "sketch_column", after_the_last_was_counted)
    with on_disk():
        build(generate("power-law", 300, directed=True), tmp_path, threads=1, progress=Counts())


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_large_graph_is_numbered_once_and_stays_exact(tmp_path, monkeypatch, directed, is_weighted):
    """Most of these weights are beaten, and some are zero."""
    edges, calls, renumbered = generate("power-law", 600, 9000, directed=directed), [], Graph.renumbered
    if is_weighted:
        edges = replace(edges, weights=np.random.default_rng(0).integers(100, size=9000))
    monkeypatch.setattr(Graph, "renumbered", lambda *given: calls.append(1) or renumbered(*given))
    with on_disk():
        check_against_scipy(edges, tmp_path)
    assert calls == [1]


def test_a_repair_that_would_fill_the_memory_gives_way_to_a_rebuild(tmp_path, monkeypatch):
    build(generate("power-law", 3000), tmp_path)
    assert not update(tmp_path, add=[(0, 2999), (1, 2998)]).rebuilt
    monkeypatch.setattr(mending, "_memory_for_repairs", lambda second: 100)
    assert update(tmp_path, add=[(0, 2997), (1, 2996)]).rebuilt
    assert hopsketch.open(tmp_path).distance(0, 2997).distance == 1


@pytest.mark.parametrize("options", [{}, {"directed": True, "max_weight": 9}])
def test_a_disk_with_too_little_room_is_refused_before_the_long_work(tmp_path, monkeypatch, options):
    edges, usage, steps = generate("power-law", 5000, **options), shutil.disk_usage(tmp_path), Steps()
    size, before = build(edges, tmp_path, hubs=16).bytes, os.listdir(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size // 2))
    with pytest.raises(hopsketch.BuildFailed, match=r"needs about .*B more of the disk.* has .*B free"):
        build(edges, tmp_path, hubs=16, progress=steps)
    assert (list(steps.mapped), os.listdir(tmp_path)) == (["Sorting edges"], before)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size))
    assert build(edges, tmp_path, hubs=16).nodes == 5000


def test_the_room_for_kept_columns_is_counted(tmp_path, monkeypatch):
    edges, usage = generate("power-law", 500), shutil.disk_usage(tmp_path)
    kept = {f"c{at}": edges.sources for at in range(20)}
    table = pa.table({"source": edges.sources, "target": edges.targets} | kept)
    size = build(table, tmp_path, hubs=16, keep=list(kept)).bytes
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size // 2))
    with pytest.raises(hopsketch.BuildFailed, match="more of the disk"):
        build(table, tmp_path, hubs=16, keep=list(kept))


def test_sizes_are_read_as_people_write_them():
    sizes = [2**30, "8G", "8 GB", "1.5gib", "500m", "64Ki"]
    assert list(map(memory.memory_limit, sizes)) == [2**30, 2**33, 2**33, 1.5 * 2**30, 500 * 2**20, 65536]
    for bad in ("lots", "-1G", "", True):
        with pytest.raises(hopsketch.InvalidRequest, match="such as"):
            memory.memory_limit(bad)
