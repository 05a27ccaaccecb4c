"""How many cores and how much memory this process may use, within the limits of its container.

Linux sets those limits on control groups. A limit binds the group and all below it, so every group from this
process's own up to the root is read. Both version 1 and version 2 are understood.
"""

import contextlib
import functools
import math
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

_PROC = Path("/proc")
_MEMORY_FILES = (  # the limit, the use, and the prefix of the totals in memory.stat
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def lower_priority(niceness: int) -> None:
    """Of this thread, and of those that it starts. Only Linux can: elsewhere a process has one priority."""
    if niceness and sys.platform == "linux":
        thread = threading.get_native_id()
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + niceness)


def usable_cores() -> int:
    """The cores that this process may run on, or its CPU quota rounded up if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_cpu_quotas(_PROC)])


def available_memory() -> int:
    """Bytes that this process can still use. The page cache counts as free."""
    return min([_system_memory(), *_memory_left_by_limits()])


@functools.cache
def _cpu_quotas(proc: Path) -> list[int]:
    quotas = []
    for group in _groups(proc, "cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(
            group / "cpu.cfs_period_us"
        )
        if len(words) == 2 and words[0].isdigit():  # no quota is "max" or -1
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return quotas


def _system_memory() -> int:
    import psutil  # here, since a query has no need of it

    return int(psutil.virtual_memory().available)


def _memory_left_by_limits() -> Iterator[int]:
    for group in _groups(_PROC, "memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            words = _words(group / limit_file) + _words(group / use_file)
            if len(words) == 2 and words[0].isdigit():
                totals = _table(group / "memory.stat")
                cached = totals.get(f"{prefix}active_file", 0) + totals.get(f"{prefix}inactive_file", 0)
                yield max(int(words[0]) - max(int(words[1]) - cached, 0), 0)


def _groups(proc: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, as far up as they are mounted."""
    memberships = {}  # by controller; version 2 has one group for all, under the empty name
    for line in _lines(proc / "self/cgroup"):
        _, controllers, path = line.split(":", 2)
        memberships.update(dict.fromkeys(controllers.split(","), Path(path)))
    for line in _lines(proc / "self/mountinfo"):
        mount, _, filesystem = (part.split(" ") for part in line.partition(" - "))
        if filesystem[0] == "cgroup2":
            own = memberships.get("")
        elif filesystem[0] == "cgroup" and controller in filesystem[-1].split(","):
            own = memberships.get(controller)
        else:
            continue
        root, folder = mount[3:5]
        below = own.relative_to(root) if own and own.is_relative_to(root) else Path()
        yield from (Path(folder, step) for step in (below, *below.parents))


def _lines(path: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []


def _words(path: Path) -> list[str]:
    return " ".join(_lines(path)).split()


def _table(path: Path) -> dict[str, int]:
    return {words[0]: int(words[1]) for words in map(str.split, _lines(path)) if len(words) > 1}
