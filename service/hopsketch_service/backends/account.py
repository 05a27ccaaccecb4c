"""Count what one request takes against the worker's allowance, and refuse a reply that is too large.

The size of IDs is not known before they are read. So they are read a few at a time, and each few are counted
as objects and as the JSON that they will become. Overload is refused with 503, and with 413 a reply that
would be too large even alone.
"""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np
import orjson

from hopsketch.native.memory import Integers
from hopsketch.questions.account import Account
from hopsketch_client.http.messages import Body
from hopsketch_service.pools.memory import Claim, current_claim
from hopsketch_service.pools.threads import in_task
from hopsketch_service.problems import OverLimit
from hopsketch_service.settings import Limits

# The most memory that one reply's IDs and edges may take: so many times `max_body_bytes`, or this at least
_REPLY_BODIES, _LEAST_REPLY_BYTES = 6, 2**26
_JSON_COPIES = 2  # as it is written, and in the whole reply
_ID_BYTES, _REPEAT_BYTES = 96, 32  # of a string without its text, and of the references to it in lists
_WIDE_COPIES = 5  # of text that is not ASCII: up to four bytes for each character, and its UTF-8 again
_EDGE_COPIES = 16  # objects take many times the memory of their JSON
_FEW_BYTES = 2**14


class ServedAccount(Account):
    nodes_at_once, work_bytes = 2**16, 160 * 2**20
    json_bytes = 0  # of the reply's IDs and edges
    _object_bytes = 0  # of the same
    _kept: object = None
    _claim: Claim | None = None  # of the worker's memory, from the request's first wait on
    _unclaimed = 0  # until then
    _others = 0  # what the claim held by then, such as the body

    def __init__(self, limits: Limits) -> None:
        self._limits, self.bytes_at_once = limits, limits.max_body_bytes // 8  # such a call holds the GIL

    async def before_waiting(self) -> None:
        """Await this before any other wait, in place of `in_task`.

        Until it waits, a request runs alone. Now others will run, so it claims what it has taken.
        """
        if self._claim is None:
            if current_claim().memory is None:
                await in_task()
            self.claim_now()

    def claim_now(self) -> Self:
        """As `before_waiting`, for a request that has a task."""
        self._claim = claim = current_claim()
        self._others = claim.held
        claim.add(self._unclaimed)
        return self

    def reserve(self, size: int) -> None:
        if self._claim:
            self._claim.add(size)
        else:
            self._unclaimed += size

    @property
    def _held(self) -> int:
        """It includes what a router's fetches have added to the claim."""
        return self._claim.held - self._others if self._claim else self._unclaimed

    def keep(self, buffers: object) -> None:
        """Keep alive what records point into, until the request or the `temporary` block ends."""
        self._kept = buffers, self._kept

    @contextlib.contextmanager
    def temporary(self) -> Iterator[None]:
        held, json_bytes, object_bytes, kept = self._held, self.json_bytes, self._object_bytes, self._kept
        yield  # after an error, all stays claimed, because its frames may hold all
        self._object_bytes, self._kept = object_bytes, kept
        self.reserve(held + _JSON_COPIES * (self.json_bytes - json_bytes) - self._held)

    def add_ids(self, ids: list[str]) -> None:
        self.add_json(orjson.dumps(ids), len(ids))

    def add_json(self, text: Body, ids: int) -> None:
        """Count so many IDs by their JSON."""
        self._add(len(text), _ID_BYTES * ids + len(text) * (1 if text.isascii() else _WIDE_COPIES))

    def add_fetched(self, size: int) -> None:
        """Count IDs on their way from a shard server."""
        self._add(0, size)

    def collect(self, pieces: Iterable[list[str]]) -> list[str]:
        ids: list[str] = []
        for piece in pieces:
            self.add_ids(piece)
            ids += piece
        return ids

    def add_repeats(self, ids: Sequence[str], positions: Integers) -> None:
        repeats = np.maximum(np.bincount(positions, minlength=len(ids)) - 1, 0)
        self._add(int(_json_sizes(ids) @ repeats), _REPEAT_BYTES * len(positions))

    def add_paths(self, ids: list[str], positions: Integers, ends: list[int]) -> int:
        """A path fits if those before it take at most `max_body_bytes`."""
        count, most = len(ends), self._limits.max_body_bytes
        size = len(positions) * (6 * max(map(len, ids), default=0) + 4)  # as if every character were escaped
        if size > min(_FEW_BYTES, most):
            totals = np.cumsum(np.add.reduceat(_json_sizes(ids)[positions], [0, *ends[:-1]]) + 1)
            count = min(int(totals.searchsorted(most, "right")) + 1, count)
            size = int(totals[count - 1])
        self._add(size, _REPEAT_BYTES * ends[count - 1] if count else 0)
        return count

    def add_edges(self, size: int) -> None:
        self._add(size, _EDGE_COPIES * size)

    def _add(self, json_bytes: int, object_bytes: int) -> None:
        self.json_bytes += json_bytes
        self._object_bytes += object_bytes
        size = _JSON_COPIES * self.json_bytes + self._object_bytes
        if size > _LEAST_REPLY_BYTES and size > _REPLY_BODIES * self._limits.max_body_bytes:
            raise self.too_large()
        self.reserve(_JSON_COPIES * json_bytes + object_bytes)

    def too_large(self) -> OverLimit:
        what = "the reply would take too much memory, so ask for fewer nodes, paths or edges"
        return OverLimit(what, self._limits, "max_body_bytes")


def _json_sizes(ids: Sequence[str]) -> Integers:
    """Each with a comma."""
    return np.fromiter(map(len, map(orjson.dumps, ids)), np.int64, len(ids)) + 1
