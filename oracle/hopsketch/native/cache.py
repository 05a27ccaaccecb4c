"""Compiled kernels on disk, one file for each kernel, each set of argument types and each target processor.

A file's name holds a digest of all that its machine code depends on, so old code cannot be taken for new, and
no index file has to agree with it. A file is written under another name and then renamed, and it opens with a
checksum: whatever cannot be read whole is a miss. Every folder is searched, and new code goes into the first
that takes it. So a folder that belongs to another user is used, and never gets in the way. A wheel brings a
folder of its own, which is never written to.
"""

import contextlib
import fcntl
import functools
import os
import pickle
import secrets
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from hopsketch.native.stamp import Stamper
from hopsketch.native.targets import Target, own_target, usable_targets

SUFFIX = ".kernel"
SHIPPED = Path(__file__).with_name("compiled")
_SHARED_SECONDS = 30 * 86400  # a shared folder may serve other installs, so their code stays this long
_PATIENCE, _POLL = 60, 0.02  # seconds to wait for another process that compiles the same, and between looks
_FORMAT = 1  # of a file's content
# Like numba itself, compiled code works with every numpy of one major version.
_TOOLS = _FORMAT, sys.version_info[:2], sys.abiflags, numba.__version__, llvmlite.__version__
_NUMPY = np.__version__.partition(".")[0]
_STAMPER = Stamper()


class KernelCache:
    """Takes the place of a numba dispatcher's own cache. `factory` is the function that made it."""

    _saving = True

    def __init__(self, dispatcher: Any, factory: Callable[..., Any]) -> None:
        function = dispatcher.py_func
        self.kernel = f"{function.__module__}.{function.__qualname__}"
        self._roots = dispatcher, factory
        self._beside_source = Path(function.__code__.co_filename).with_name("__pycache__")
        self._compile, dispatcher.compile = dispatcher.compile, self.compile

    @functools.cached_property
    def _stamp(self) -> str:
        return _STAMPER.stamp(*self._roots)

    def compile(self, signature: Any, waits: bool = True) -> Any:
        """Load or compile the kernel. Processes that need the same code take turns, so that one compiles it.

        Unless it `waits`, it gives `None` while another process has the turn.
        """
        with global_compiler_lock:  # first, or two processes could each hold a lock that the other waits for
            if self.holds(signature):
                return self._compile(signature)
            with _turn(
                self._file_name(signature, own_target()), self._folders(), _PATIENCE * waits
            ) as has_turn:
                return self._compile(signature) if has_turn or waits else None

    def holds(self, signature: Any) -> bool:
        """Whether this process or a folder has the code."""
        return tuple(signature) in self._roots[0].overloads or any(map(os.path.isfile, self.paths(signature)))

    def code_size(self) -> int:
        return _STAMPER.code_size(self._roots[0])

    def can_save(self) -> bool:
        return self._saving and any(map(_is_writable, self._folders()))

    def paths(self, signature: Any) -> Iterator[Path]:
        """Every place that may hold code which this process can run, with the fastest code first."""
        for target in usable_targets():
            name = self._file_name(signature, target)
            yield from (folder / name for folder in (SHIPPED, *self._folders()))

    def saved_file(self, signature: Any) -> Path | None:
        return next(filter(_read, self.paths(signature)), None)

    def saved_signatures(self) -> Iterator[tuple[Any, ...]]:
        """The argument types for which the kernel, as it is now, has been compiled."""
        for folder in self._folders():
            for path in folder.glob(f"{self.kernel}-{self._stamp}-*{SUFFIX}"):
                with contextlib.suppress(AttributeError, ImportError):  # an argument's class may be gone
                    if (saved := _read(path)) and path in self.paths(saved[3].args):
                        yield saved[3].args

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # numba's own cache imports all that compiling needs, for most of a second
        for path in self.paths(signature):
            if saved := _read(path):
                return compiler.CompileResult._rebuild(context, *saved)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if Stamper().stamp(*self._roots) != self._stamp:
            # A global has been changed. Helpers that were compiled with it may go into any later kernel.
            KernelCache._saving = False
        if not self._saving or compiled.library.has_dynamic_globals:  # those are addresses in this process
            return
        name, data = self._file_name(signature, own_target()), serialize.dumps(compiled._reduce())
        for folder in self._folders():
            with contextlib.suppress(OSError):
                _write_whole(folder / name, _checksum(data) + data)
                self._remove_outdated(folder)
                return

    def _file_name(self, signature: Any, target: Target) -> str:
        options = numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT, int(numba.config.OPT)
        variant = _STAMPER.stamp(tuple(signature), target, _TOOLS, _NUMPY, options)
        return f"{self.kernel}-{self._stamp}-{variant}{SUFFIX}"

    def _folders(self) -> list[Path]:
        chosen = [Path(numba.config.CACHE_DIR, "hopsketch")] if numba.config.CACHE_DIR else []
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return [*chosen, self._beside_source, *([Path(home, "hopsketch")] if os.path.isabs(home) else [])]

    def _remove_outdated(self, folder: Path) -> None:
        kept = 0 if folder == self._beside_source else _SHARED_SECONDS
        for path in folder.glob(f"{self.kernel}-*{SUFFIX}"):
            with contextlib.suppress(OSError):
                if f"-{self._stamp}-" not in path.name and path.stat().st_mtime + kept <= time.time():
                    path.unlink()


def _read(path: Path) -> Any:
    with contextlib.suppress(OSError):
        data = path.read_bytes()
        if len(data) > 4 and data[:4] == _checksum(data[4:]):
            return pickle.loads(data[4:])
    return None


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


@contextlib.contextmanager
def _turn(name: str, folders: list[Path], patience: float) -> Iterator[bool]:
    """Whether this process may compile `name` now. The lock only saves work, so it is not required."""
    with contextlib.ExitStack() as held:
        has_turn = True
        with contextlib.suppress(OSError, StopIteration):
            path = next(filter(_is_writable, folders)) / f".{name}.lock"
            file = held.enter_context(open(path, "ab"))
            if has_turn := _lock(file.fileno(), time.monotonic() + patience):
                held.callback(_release, file.fileno(), path)
        yield has_turn


def _lock(descriptor: int, deadline: float) -> bool:
    while True:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL)


def _release(descriptor: int, path: Path) -> None:
    with contextlib.suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing would not, if a forked child has the descriptor too
        path.unlink()


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
