"""Large arrays that are written once, from start to end, and then live in memory or in a mapped file.

The files have no names, so they vanish with their last array, or with the process. They are filled by plain
writes: a full disk is then an error, where a store through the mapping would be a crash.
"""

import contextlib
import mmap
import os
import resource
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

BLOCK = 1 << 20
_MACOS_OPEN_MAX = 10240


def blocks(count: int, size: int | None = None) -> Iterator[slice]:
    size = size or BLOCK
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


@dataclass(frozen=True)
class Spill:
    """Where arrays go."""

    folder: Path | None = None  # `None` keeps everything in memory
    largest: int = 0  # bytes of an array that stays in memory all the same
    window: int = 2**62  # bytes of arcs or rows that may be in memory while they are sorted

    def takes(self, size: int) -> bool:
        return self.folder is not None and size > self.largest

    def for_table(self, text_columns: int = 0) -> "Spill":
        """All of a table's arrays together keep no more in memory than one array may.

        It has about four of its own, and three for each column of text.
        """
        return replace(self, largest=self.largest // (4 + 3 * text_columns))

    def joined(self, parts: Iterable[NDArray[Any]], dtype: DTypeLike, most: int = 0) -> NDArray[Any]:
        """The parts end to end, flat."""
        spool = Spool(self, dtype, most)
        for part in parts:
            spool.append(part)
        return spool.finish()

    def zeros(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        """To be changed in place. They are written out, so that the disk has room for that."""
        return self.joined((np.zeros(some.stop - some.start, dtype) for some in blocks(count)), dtype, count)

    def moved(self, array: NDArray[Any]) -> NDArray[Any]:
        if not self.takes(array.nbytes):
            return array
        return self.joined([array], array.dtype).reshape(array.shape)

    def moved_names(self, names: pa.LargeStringArray) -> pa.LargeStringArray:
        if not self.takes(names.nbytes):
            return names
        buffers = (pa.py_buffer(self.moved(np.frombuffer(part, np.uint8))) for part in names.buffers()[1:])
        return pa.LargeStringArray.from_buffers(len(names), *buffers, offset=names.offset)


IN_MEMORY = Spill()


class Spool:
    """An array that grows at its end."""

    def __init__(self, spill: Spill, dtype: DTypeLike, most: int = 0) -> None:
        """`most` is the final size or more, if that is known."""
        self.size, self._spill, self._dtype = 0, spill, np.dtype(dtype)
        self._array = np.empty(0 if spill.takes(most * self._dtype.itemsize) else most, dtype)
        self._file: IO[bytes] | None = None
        self.can_link = False

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def append(self, values: NDArray[Any]) -> None:
        end = self.size + values.size
        if not self._file and self._spill.takes(end * self._dtype.itemsize):
            self._file, self.can_link = _unnamed_file(self._spill.folder or Path())
            _write(self._file, self._array[: self.size])
            self._array = np.empty(0, self._dtype)
        if self._file:
            _write(self._file, np.ascontiguousarray(values, self._dtype))
        else:
            if end > len(self._array):  # in place, the allocator moves pages and never holds two copies
                self._array.resize(end + end // 8, refcheck=False)
            self._array[self.size : end] = values.reshape(-1)
        self.size = end

    def so_far(self) -> NDArray[Any]:
        """It is valid only until the next `append` or `finish`."""
        if self._file:  # writable, or numba would compile each kernel again for it
            mapping = _Mapping(self._file.fileno(), 0)
            mapping.spool = self
            return np.frombuffer(mapping, self._dtype)
        return self._array[: self.size]

    def finish(self) -> NDArray[Any]:
        if self._file:
            return self.so_far()
        self._array.resize(self.size, refcheck=False)
        return self._array

    def link(self, path: Path) -> None:
        assert self._file
        descriptor = self._file.fileno()  # as `src_dir_fd` it is not used, but makes Python follow the link
        os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)


class _Mapping(mmap.mmap):
    spool: Spool


def give_name(array: NDArray[Any], path: Path) -> bool:
    """If the array is all of a spool's file, try to make `path` a name of that file, which saves a copy."""
    owner = array.base if isinstance(array.base, np.ndarray) else array  # of one that was reshaped
    mapping = getattr(owner.base, "obj", None) if array.flags.c_contiguous else None
    if isinstance(mapping, _Mapping) and mapping.spool.can_link and len(mapping) == array.nbytes:
        with contextlib.suppress(OSError):
            mapping.spool.link(path)
            return True
    return False


def _unnamed_file(folder: Path) -> tuple[IO[bytes], bool]:
    """A new file, and whether it can be given a name later, which few file systems allow."""
    _allow_many_files()
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b", buffering=0), True
    except (AttributeError, OSError):
        return tempfile.TemporaryFile(buffering=0, dir=folder), False


def _allow_many_files() -> None:
    """Each column of the sketches keeps files open. macOS states no hard limit, but refuses to grant that."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (hard, max(soft, _MACOS_OPEN_MAX)):
        with contextlib.suppress(ValueError, OSError):
            return resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _write(file: IO[bytes], array: NDArray[Any]) -> None:
    rest = array.reshape(-1).view(np.uint8).data
    while rest:
        rest = rest[file.write(rest) :]
