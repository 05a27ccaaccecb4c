"""Builds on FUSE, and with the calls that differ on macOS and NFS simulated."""

import fcntl
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import psutil
import pytest

import hopsketch
from hopsketch import cores
from hopsketch.storage import publish
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build, update
from hopsketch_builder.graph import spill
from hopsketch_builder.graph.generate import generate
from hopsketch_builder.read.source import sheets
from hopsketch_builder.strategy import memory
from support.reference import check_against_scipy
from support.strategies import on_disk


@pytest.fixture
def fuse(tmp_path):
    (real := tmp_path / "real").mkdir()
    (mounted := tmp_path / "mounted").mkdir()
    if not shutil.which("bindfs") or subprocess.run(["bindfs", "--no-allow-other", real, mounted]).returncode:
        pytest.skip("needs bindfs and the right to mount")
    yield mounted
    subprocess.run(["fusermount", "-uz", mounted], check=True)


@pytest.fixture
def nfs(tmp_path, monkeypatch):
    """There is no `O_TMPFILE`, and a file that is deleted while open is renamed instead."""
    monkeypatch.delattr(os, "O_TMPFILE")

    def renamed(buffering, dir):
        return open(tempfile.mkstemp(prefix=".nfs", dir=dir)[0], "r+b", buffering=buffering)

    monkeypatch.setattr(spill, "tempfile", SimpleNamespace(TemporaryFile=renamed))
    return tmp_path


@pytest.mark.parametrize("system", ["fuse", "nfs"])
def test_a_build_spills_where_deleted_files_keep_hidden_names(system, request):
    folder, edges = request.getfixturevalue(system) / "index", generate("power-law", 300)
    with on_disk():
        build(edges, folder, graph=False)
        hopsketch.open(folder, verify=True).close()
        check_against_scipy(edges, folder)
        update(folder, add=[("new", 5)], compact=True)
    with hopsketch.open(folder, verify=True) as index:
        assert index.distance("new", 5).distance == 1
    manifest = read_manifest(folder)
    assert not [name for name in manifest.files if name.startswith(".")]
    assert len({(folder / manifest.folder / name).stat().st_mode for name in manifest.files}) == 1


def test_the_systems_own_answers_are_plausible():
    assert 0 < cores.available_memory() <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert memory._peak() / psutil.Process().memory_info().rss > 0.5
    assert not publish._is_networked(Path("/dev"))


def test_fuse_counts_as_networked(fuse):
    assert (publish._is_networked(fuse), publish._is_networked(Path("/dev"))) == (True, False)


def test_the_innermost_mount_decides_whether_a_folder_is_networked(tmp_path, monkeypatch):
    mounts = {"/": "apfs", tmp_path / "share": "smbfs", tmp_path / "share/disk": "hfs"}
    listed = [SimpleNamespace(mountpoint=str(folder), fstype=kind) for folder, kind in mounts.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: listed)
    (tmp_path / "link").symlink_to("share")
    names = "share/index", "link/index", "share/disk/index", "shared"
    assert [publish._is_networked(tmp_path / name) for name in names] == [True, True, False, False]


def test_peak_memory_in_bytes_does_not_refuse_three_rows(save, tmp_path, monkeypatch):
    peaks = iter(range(200 << 20, 2**40, 8 << 20))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="darwin"), raising=False)
    monkeypatch.setattr(resource, "getrusage", lambda _: SimpleNamespace(ru_maxrss=next(peaks)))
    assert build(save("a b\nb c\nc d\n"), tmp_path / "index", memory="1G").edges == 3


def test_without_proc_only_the_free_memory_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "_PROC", tmp_path)
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=12345))
    assert (cores.available_memory(), cores.usable_cores()) == (12345, os.cpu_count())


def test_open_files_are_raised_to_what_macos_grants(tmp_path, monkeypatch):
    limits = [256, sys.maxsize]

    def set_limit(_, wanted):
        if wanted[0] > 10240:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", set_limit)
    spill.Spill(tmp_path).moved(generate("path", 9).sources)
    assert limits == [10240, sys.maxsize]


def test_a_workbook_is_read_where_addresses_cannot_be_limited(tmp_path, monkeypatch):
    def refuse(*_):
        raise ValueError("current limit exceeds maximum limit")

    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    book.save(tmp_path / "book.xlsx")
    monkeypatch.setattr(resource, "setrlimit", refuse)
    sheets.main(str(tmp_path / "book.xlsx"), str(tmp_path), "1000")
    assert (tmp_path / "0.csv").read_text() == "a,b\n"


def test_the_drives_cache_is_flushed_where_fsync_leaves_it(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda file, command: asked.append((os.fstat(file).st_ino, command)))
    build([(1, 2)], tmp_path)
    assert ((tmp_path / "manifest.json").stat().st_ino, 51) in asked
