"""Node IDs in bulk: one buffer of UTF-8 and offsets, so that a kernel can take them all in one call."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from hopsketch.errors import InvalidRequest


def as_text(node: object) -> str:
    """An ID as text. An integer stands for its decimal spelling."""
    if isinstance(node, str):
        return node
    if isinstance(node, int | np.integer) and not isinstance(node, bool):
        return str(node)
    raise InvalidRequest(f"a node ID is text or an integer, not {type(node).__name__}")


class Ids(Sequence[str]):
    """ID `i` is `data[starts[i]:ends[i]]`. The spans may lie anywhere in `data`, in any order."""

    __slots__ = ("data", "ends", "starts")

    def __init__(self, data: NDArray[np.uint8], starts: NDArray[np.int64], ends: NDArray[np.int64]) -> None:
        self.data = data
        self.starts = np.ascontiguousarray(starts, np.int64)
        self.ends = np.ascontiguousarray(ends, np.int64)

    @classmethod
    def of(cls, nodes: Iterable[Any]) -> "Ids":
        """Pack text and integers from any iterable, a numpy or pandas column, or an Arrow array."""
        if isinstance(nodes, Ids):
            return nodes
        if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable):
            raise InvalidRequest(f"expected a list of node IDs, not one {type(nodes).__name__}")
        if type(nodes).__module__.startswith("pyarrow"):
            return cls._of_arrow(nodes)
        items = nodes.tolist() if hasattr(nodes, "tolist") else nodes if type(nodes) is list else list(nodes)
        try:
            joined = "\0".join(items)
        except TypeError:
            items = list(map(str if set(map(type, items)) <= {int, str} else as_text, items))
            joined = "\0".join(items)
        data = np.frombuffer(f"{joined}\0".encode("utf-8", "surrogatepass"), np.uint8)
        ends = np.flatnonzero(data == 0)
        if len(ends) != len(items):  # no IDs at all, or some hold a NUL themselves
            sizes = [len(item.encode("utf-8", "surrogatepass")) + 1 for item in items]
            ends = np.cumsum(sizes, dtype=np.int64) - 1
        starts = np.zeros_like(ends)
        np.add(ends[:-1], 1, out=starts[1:])
        return cls(data, starts, ends)

    @classmethod
    def _of_arrow(cls, column: Any) -> "Ids":
        if not any(kind in str(column.type) for kind in ("string", "int")) or column.null_count:
            return cls.of(column.to_pylist())
        column = column.cast("large_string")
        if hasattr(column, "combine_chunks"):
            column = column.combine_chunks()
        if not len(column):
            return cls.of([])
        _, offsets, data = column.buffers()
        bounds = np.frombuffer(offsets, np.int64)[column.offset : column.offset + len(column) + 1]
        return cls(np.frombuffer(data or b"", np.uint8), bounds[:-1], bounds[1:])

    def take(self, which: NDArray[Any] | slice) -> "Ids":
        return Ids(self.data, self.starts[which], self.ends[which])

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> "Ids": ...
    def __getitem__(self, at: int | slice) -> "str | Ids":
        if isinstance(at, slice):
            return self.take(at)
        return self.data[self.starts[at] : self.ends[at]].tobytes().decode("utf-8", "surrogatepass")
