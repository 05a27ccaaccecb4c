"""Limits are read from a made-up /proc and /sys/fs/cgroup."""

import os
from types import SimpleNamespace

import psutil
import pytest

from hopsketch import cores

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores and 100 GiB, with the given groups, mounts and files."""
    monkeypatch.setattr(cores, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GIB))

    def lay_out(groups, mounts, files):
        mountinfo = [
            f"1 1 0:1 {root} {tmp_path / folder} rw shared:4 - {kind}" for root, folder, kind in mounts
        ]
        files = files | {
            "proc/self/cgroup": groups,
            "proc/self/mountinfo": "\n".join(["1 1 8:1 / / rw - ext4 /dev/sda1 rw", *mountinfo]),
        }
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


def test_version_2_takes_the_tightest_limit_of_any_ancestor(machine):
    files = {
        "v2/pod/cpu.max": "250000 100000",
        "v2/pod/app/cpu.max": "max 100000",
        "v2/pod/memory.max": 8 * GIB,
        "v2/pod/memory.current": 7 * GIB,
        "v2/pod/memory.stat": f"file {5 * GIB}\nshmem {GIB}\nactive_file {GIB}\ninactive_file {3 * GIB}",
        "v2/pod/app/memory.max": "max",
        "v2/pod/app/memory.current": GIB,
    }
    machine("0::/pod/app", [("/", "v2", "cgroup2 cgroup2 rw")], files)
    assert (cores.usable_cores(), cores.available_memory()) == (3, 5 * GIB)


def test_version_1_in_a_container_that_mounts_only_its_own_group(machine):
    files = {
        "cpu/cpu.cfs_quota_us": 50000,
        "cpu/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 4 * GIB,
        "memory/memory.usage_in_bytes": 3 * GIB,
        "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {GIB}",
    }
    mounts = [
        ("/docker/a", "cpu", "cgroup cgroup rw,cpu,cpuacct"),
        ("/docker/a", "memory", "cgroup cgroup rw,memory"),
    ]
    machine("4:cpu,cpuacct:/docker/a\n3:memory:/docker/a\n0::/", mounts, files)
    assert (cores.usable_cores(), cores.available_memory()) == (1, 2 * GIB)


def test_without_limits_the_machine_decides(machine):
    files = {
        "v1/cpu.cfs_quota_us": -1,
        "v1/cpu.cfs_period_us": 100000,
        "v1/memory.limit_in_bytes": 9223372036854771712,
        "v1/memory.usage_in_bytes": GIB,
    }
    machine("1:cpu,memory:/", [("/", "v1", "cgroup cgroup rw,cpu,memory")], files)
    assert (cores.usable_cores(), cores.available_memory()) == (64, 100 * GIB)
