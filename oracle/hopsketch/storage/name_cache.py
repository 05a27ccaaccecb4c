"""The IDs that long paths have had, kept as strings. Making those takes longer than tracing a path."""

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Store

MOST_NODES = 200_000  # of a graph that gets one. Beyond that, fetching a string is no quicker than making it
_MOST_BYTES, _STRING_BYTES, _CHARACTER_BYTES = 2**25, 56, 4
_FEWEST = 64  # nodes in a list. Fewer are quicker to read
_LONGEST = 64  # characters. Kept IDs pass `most_bytes` uncounted, so they must be short


class NameCache:
    """For the nodes of one build, whose numbers no edit changes. Threads share it, and none takes a lock."""

    def __init__(self, _: object, nodes: int) -> None:
        """The last slot stands for all the nodes that edits add, and stays empty."""
        self._names, self._is_missing = np.empty(nodes + 1, object), np.ones(nodes + 1, np.bool_)
        self._size = 0

    def names_of(self, store: Store, nodes: Integers, most_bytes: int = INFINITY) -> list[str]:
        """As `Store.names_of`, but the IDs that it has kept do not count toward `most_bytes`."""
        if len(nodes) < _FEWEST:
            return store.names_of(nodes, most_bytes)
        [missed] = self._is_missing.take(nodes, mode="clip").nonzero()  # first, since it is set last
        names = self._names.take(nodes, mode="clip")
        if len(missed):
            read = store.names_of(nodes[missed], most_bytes)
            if len(read) < len(missed):
                names, missed = names[: missed[len(read)]], missed[: len(read)]
            names[missed] = read
            size = _STRING_BYTES * len(read) + _CHARACTER_BYTES * sum(map(len, read))
            if self._size + size <= _MOST_BYTES and max(map(len, read), default=0) <= _LONGEST:
                self._size += size
                missed = missed[nodes[missed] < store.built_nodes]
                self._names[nodes[missed]] = names[missed]
                self._is_missing[nodes[missed]] = False
        return names.tolist()  # type: ignore[no-any-return]
