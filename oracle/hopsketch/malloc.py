"""Take no more memory than is used, and give back what is freed, which needs glibc's malloc."""

import contextlib
import ctypes
import mmap
import sys

import numpy as np
from numpy.typing import NDArray

_libc = ctypes.CDLL(None)
_is_glibc = hasattr(_libc, "gnu_get_libc_version")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 2**22
_LARGE = 2**25  # words
_MAP_NORESERVE = 0x4000 if sys.platform == "linux" else 0  # Python names it from 3.13 on


def reserved(words: int) -> NDArray[np.int64]:
    """Room for a worst case. It takes only addresses until it is used, so it may exceed all memory."""
    if words < _LARGE:
        return np.empty(words, np.int64)
    mapping = mmap.mmap(-1, 8 * words, flags=mmap.MAP_PRIVATE | _MAP_NORESERVE)
    with contextlib.suppress(AttributeError, OSError):
        mapping.madvise(mmap.MADV_HUGEPAGE)  # as numpy does for its own large arrays
    return np.frombuffer(mapping, np.int64)


def sparse(words: int) -> NDArray[np.int64]:
    """Zeros, of which few will be used. In an array of numpy's, each first use would clear a huge page."""
    mapping = mmap.mmap(-1, 8 * max(words, 1), flags=mmap.MAP_PRIVATE | _MAP_NORESERVE)
    with contextlib.suppress(AttributeError, OSError):
        mapping.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(mapping, np.int64, words)


def keep_little() -> None:
    """By default, a thread that has freed a large block may keep up to 64 MiB, which `trim` cannot reach."""
    if _is_glibc:
        _libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        _libc.mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)


def trim() -> None:
    """Give back the free pages that lie between blocks in use."""
    if _is_glibc:
        _libc.malloc_trim(0)
