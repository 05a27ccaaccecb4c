"""Compiled kernels on disk, one file for each kernel and each set of argument types.

A file's name holds a digest of all that its machine code depends on, so old code cannot be taken for new, and
no index file has to agree with it. A file is written under another name and then renamed, and it opens with a
checksum: whatever cannot be read whole is a miss. Every folder is searched, and new code goes into the first
that takes it. So a folder that belongs to another user is used, and never gets in the way.
"""

import contextlib
import functools
import os
import pickle
import secrets
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.runtime import rtsys

from hopsketch.native.stamp import Stamper

SUFFIX = ".kernel"
_SHARED_SECONDS = 30 * 86400  # a shared folder may serve other installs, so their code stays this long
_FORMAT = 1  # of a file's content
# Like numba itself, compiled code works with every numpy of one major version.
_TOOLS = _FORMAT, sys.version_info[:2], sys.abiflags, numba.__version__, llvmlite.__version__
_NUMPY = np.__version__.partition(".")[0]
_STAMPER = Stamper()


class KernelCache:
    """Takes the place of a numba dispatcher's own cache. `factory` is the function that made it."""

    missed = False  # whether this process has had to compile anything
    _saving = True

    def __init__(self, dispatcher: Any, factory: Callable[..., Any]) -> None:
        function = dispatcher.py_func
        self._kernel = f"{function.__module__}.{function.__qualname__}"
        self._roots = dispatcher, factory
        self._beside_source = Path(function.__code__.co_filename).with_name("__pycache__")

    @functools.cached_property
    def _stamp(self) -> str:
        return _STAMPER.stamp(*self._roots)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # numba's own cache imports all that compiling needs, for most of a second
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            with contextlib.suppress(OSError):
                data = (folder / name).read_bytes()
                if len(data) > 4 and data[:4] == _checksum(data[4:]):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(data[4:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        KernelCache.missed = True
        if Stamper().stamp(*self._roots) != self._stamp:
            # A global has been changed. Helpers that were compiled with it may go into any later kernel.
            KernelCache._saving = False
        if not self._saving or compiled.library.has_dynamic_globals:  # those are addresses in this process
            return
        name, data = self._file_name(signature, compiled.codegen), serialize.dumps(compiled._reduce())
        for folder in self._folders():
            with contextlib.suppress(OSError):
                _write_whole(folder / name, _checksum(data) + data)
                self._remove_outdated(folder)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        options = numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT, int(numba.config.OPT)
        variant = _STAMPER.stamp(tuple(signature), codegen.magic_tuple(), _TOOLS, _NUMPY, options)
        return f"{self._kernel}-{self._stamp}-{variant}{SUFFIX}"

    def _folders(self) -> list[Path]:
        chosen = [Path(numba.config.CACHE_DIR, "hopsketch")] if numba.config.CACHE_DIR else []
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return [*chosen, self._beside_source, *([Path(home, "hopsketch")] if os.path.isabs(home) else [])]

    def _remove_outdated(self, folder: Path) -> None:
        kept = 0 if folder == self._beside_source else _SHARED_SECONDS
        for path in folder.glob(f"{self._kernel}-*{SUFFIX}"):
            with contextlib.suppress(OSError):
                if f"-{self._stamp}-" not in path.name and path.stat().st_mtime + kept <= time.time():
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
