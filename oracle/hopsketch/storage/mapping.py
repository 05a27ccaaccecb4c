"""Named arrays, mapped read-only and checked against the manifest."""

import mmap
import os
import zlib
from collections.abc import Callable, Collection, Hashable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hopsketch.storage.manifest import File
from hopsketch_client.errors import BadIndex

T = TypeVar("T")


class Arrays:
    """The files of a folder, or the sections of a layer. They never change."""

    stated: Collection[str]  # their names

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._derived: dict[Hashable, Any] = {}

    def array(self, name: str, dtype: Any, count: int | None = None) -> NDArray[Any]:
        data = self._bytes(name)
        items, rest = divmod(len(data), np.dtype(dtype).itemsize)
        if rest or count not in (None, items):
            raise BadIndex(f"{self.folder / name} does not fit the manifest")
        return np.frombuffer(data, dtype)

    def _bytes(self, name: str) -> Any:
        raise NotImplementedError

    def derived(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(self, *arguments)`, made once for all the versions of an index that share these arrays."""
        if (key := (make, arguments)) not in self._derived:
            self._derived.setdefault(key, make(self, *arguments))  # rival threads get the same one
        return self._derived[key]  # type: ignore[no-any-return]


class Mapping(Arrays):
    """Each file is mapped once, and stays so for as long as anything refers to this."""

    stated: dict[str, File]

    def __init__(self, folder: Path, stated: dict[str, File]) -> None:
        super().__init__(folder)
        self.stated = stated
        self._data: dict[str, mmap.mmap | bytes] = {}
        self._verified: set[str] = set()

    def _bytes(self, name: str) -> mmap.mmap | bytes:
        if name not in self._data:
            self._data[name] = self._map(name)
        return self._data[name]

    def _map(self, name: str) -> mmap.mmap | bytes:
        path, stated = self.folder / name, self.stated.get(name)
        try:
            with path.open("rb") as stream:
                size = os.fstat(stream.fileno()).st_size
                data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) if size else b""
        except OSError as error:
            raise BadIndex(f"cannot read {path}: {error.strerror}") from None
        if not stated:
            raise BadIndex(f"{path} does not fit the manifest")
        if size != stated.bytes:
            fault = "truncated" if size < stated.bytes else "too long"
            raise BadIndex(f"{path} is {fault}: it has {size} bytes, and the manifest says {stated.bytes}")
        _advise(data, mmap.MADV_RANDOM)  # a query needs single pages, and reading ahead would evict others
        return data

    def verify(self) -> None:
        """Check every byte that is mapped. That works even if the files have been deleted since."""
        self._verified.clear()
        self.verify_once(self._data)

    def verify_once(self, names: Iterable[str]) -> None:
        """Check those of these files that are mapped, and have not been checked yet."""
        for name in names:
            if name in self._verified or (data := self._data.get(name)) is None:
                continue
            _advise(data, mmap.MADV_NORMAL)
            checksum = zlib.crc32(data)
            _advise(data, mmap.MADV_RANDOM)
            if checksum != self.stated[name].crc32:
                raise BadIndex(f"{self.folder / name} is damaged: its checksum differs from the manifest's")
            self._verified.add(name)


def _advise(data: mmap.mmap | bytes, advice: int) -> None:
    if isinstance(data, mmap.mmap):
        data.madvise(advice)
