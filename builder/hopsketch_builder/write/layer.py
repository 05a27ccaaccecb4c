"""Write a layer's file. `hopsketch.storage.layers` reads it."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch.storage.manifest import File

Sections = dict[str, NDArray[Any] | Iterator[NDArray[Any]]]  # a large one comes in pieces


def write_layer(path: Path, sections: Sections) -> File:
    """It is not flushed yet."""
    listed, size, checksum = {}, 0, 0
    with path.open("wb", buffering=1 << 16) as stream:

        def put(data: bytes | memoryview) -> None:
            nonlocal size, checksum
            size, checksum = size + stream.write(data), zlib.crc32(data, checksum)

        for name, section in sections.items():
            first = size
            for piece in [section] if isinstance(section, np.ndarray) else section:
                put(np.ascontiguousarray(piece).reshape(-1).data)
            listed[name] = first, size - first
            put(bytes(-size % 8))
        put(json.dumps(listed, separators=(",", ":")).encode() + size.to_bytes(8, "little"))
    return File(size, checksum)
