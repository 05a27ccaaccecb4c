"""Compile declared kernels before they are called, on all cores.

numba compiles one function at a time in a process. So this process and some copies of this module go through
the same list, and each skips the kernels that another has taken. The cache passes the results between them.
All this only saves time: a kernel that is left out, for whatever reason, compiles on its first call.
"""

import contextlib
import functools
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from numba.core.errors import NumbaError

from hopsketch.cores import available_memory, usable_cores
from hopsketch.native.declared import OutdatedError, Use, Variant, declared

# Shows a stage of work, given its title and size, and yields a function to call with each amount done.
Step = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]

_PROCESS_BYTES = 400_000_000
_KERNELS_A_PROCESS = 4  # fewer do not pay for starting one
_loaded: set[Use] = set()
_failed: set[Variant] = set()  # so that one which does not compile is not tried at every build


def _unshown(title: str, total: float) -> AbstractContextManager[Callable[[float], None]]:
    return contextlib.nullcontext(lambda amount: None)


def load_kernels(*uses: Use, step: Step = _unshown) -> None:
    """Put the kernels of these uses into this process, so that no call waits for one."""
    if unloaded := [use for use in uses if use not in _loaded]:
        compile_kernels(*unloaded, step=step)
        for variant in _variants(*unloaded):
            _compile(variant)
        _loaded.update(unloaded)


def missing_kernels(*uses: Use) -> list[Variant]:
    """Those that neither the cache nor this process holds."""
    untried = (variant for variant in _variants(*uses) if variant not in _failed)
    return [variant for variant in untried if not variant.cache.holds(variant.signature)]


def compile_kernels(
    *uses: Use, step: Step = _unshown, cores: int | None = None, memory: int | None = None
) -> None:
    """Put the kernels of these uses into the cache, with at most so many cores and bytes."""
    if not (missing := missing_kernels(*uses)):
        return
    fitting = (available_memory() if memory is None else memory) // _PROCESS_BYTES
    processes = min(cores or usable_cores(), usable_cores(), fitting, len(missing) // _KERNELS_A_PROCESS)
    copies = processes - 1 if missing[0].cache.can_save() else 0
    with step("Compiling kernels for this install", len(missing)) as advance, _copies(copies, uses):
        left = len(missing)
        for variant, waits in [(variant, waits) for waits in (False, True) for variant in missing]:
            if not variant.cache.holds(variant.signature):
                _compile(variant, waits)
                before, left = left, sum(not cache.holds(signature) for cache, signature in missing)
                advance(before - left)
        advance(left)


@functools.cache
def _variants(*uses: str) -> list[Variant]:
    """The largest come first, so that no process is left with a long task at the end."""
    found = []
    for line in declared():
        if line.uses.intersection(uses):
            with contextlib.suppress(OutdatedError):  # the tests name such a line
                found.append(line.variant())
    return sorted(found, key=lambda variant: -variant.cache.code_size())


def _compile(variant: Variant, waits: bool = True) -> None:
    if variant in _failed:
        return
    try:
        variant.cache.compile(variant.signature, waits)
    except NumbaError:  # Either the line is outdated, or the first call raises this again.
        _failed.add(variant)


@contextlib.contextmanager
def _copies(count: int, uses: tuple[Use, ...]) -> Iterator[None]:
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), *uses]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    null = subprocess.DEVNULL
    with contextlib.ExitStack() as running:
        with contextlib.suppress(OSError):
            for _ in range(count):
                process = subprocess.Popen(command, env=env, stdin=null, stdout=null, stderr=null)
                running.enter_context(process)
                running.callback(process.kill)
        yield


def _assist(parent: str, *uses: str) -> None:
    for variant in _variants(*uses):
        if os.getppid() == int(parent) and not variant.cache.holds(variant.signature):
            _compile(variant, waits=False)


if __name__ == "__main__":
    _assist(*sys.argv[1:])
