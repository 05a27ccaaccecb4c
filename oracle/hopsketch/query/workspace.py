"""Allocate a thread's scratch memory.

The system hands out pages on first use, so a thread costs only what its searches touch.
"""

import functools
from typing import cast

import numpy as np
from numpy.typing import NDArray

from hopsketch.malloc import reserved
from hopsketch.native.structs import Pinned, dtype_of
from hopsketch.query import frontier
from hopsketch.query.filters.arcs import pin_listing
from hopsketch.query.scratch import SEED_FLAGS, STATE_WORDS, Front, Guide, Pair, Scratch, Search, SharedBall
from hopsketch.query.search.outward import Outward, pin_outward
from hopsketch.query.walks.ball import Ball, pin_ball
from hopsketch.query.walks.common_neighbors import TwoHops, pin_two_hops
from hopsketch.storage.record import HEADER, IN, INFINITY, NARROW_HUBS, OUT
from hopsketch_client.limits import DEFAULT_BUDGET

_SCRATCH = np.ctypeslib.as_ctypes_type(dtype_of(Scratch))


class Workspace:
    """For searches of up to `budget` arcs, in a graph of at most so many `nodes`, and `arcs` each way."""

    def __init__(self, nodes: int, arcs: int, budget: int) -> None:
        self.nodes, self.arcs, self.budget = nodes, arcs, budget
        room = min(2 * arcs + 1, budget)

        def front(side: int) -> Pinned[Front]:
            return Pinned(
                Front,
                side=side,
                visited=np.empty(nodes + 1, np.uint32),
                parents=np.empty(nodes + 1, np.uint32),
                states=reserved(STATE_WORDS * min(nodes, room + 1)),
                queue=reserved(frontier.words_for(room + 1)),
            )

        def hubs() -> np.ndarray[tuple[int], np.dtype[np.int64]]:
            return np.zeros(NARROW_HUBS, np.int64)

        ball = Pinned(Front, visited=np.empty(nodes + 1, np.uint32))
        self._pinned = Pinned(
            Scratch,
            room=room,
            steps_left=INFINITY,
            source_hubs=hubs(),
            source_seeds=np.zeros(SEED_FLAGS, np.uint8),
            lower_hubs=hubs(),
            headers=np.empty(2 * HEADER, np.uint8),
            marks=np.zeros(nodes, np.uint8),
            slots=np.zeros(2 * nodes, np.uint32),
            forward=front(OUT),
            backward=front(IN),
            shared_ball=Pinned(SharedBall, front=ball, levels=np.zeros(nodes, np.uint32)),
            path=np.empty(4 * nodes, np.uint32),
            pair=Pinned(Pair),
            search=Pinned(Search),
            guide=Pinned(Guide, source_hubs=hubs(), target_hubs=hubs()),
        )
        self.address = self._pinned.address
        self.scratch = cast(Scratch, _SCRATCH.from_address(int(self.address)))
        self._outward: Pinned[Outward] | None = None
        self._balls: list[Pinned[Ball]] = []
        self._outward_room = self._ball_room = -1

    def allow_filters(self) -> None:
        if not self.scratch.listing:
            self._listing = pin_listing(self.nodes)
            self.scratch.listing = self._listing.address

    @functools.cached_property
    def two_hops(self) -> Pinned[TwoHops]:
        return pin_two_hops(self.nodes)

    @functools.cached_property
    def deviation(self) -> NDArray[np.uint8]:
        """For the field of a view."""
        return np.zeros(self.nodes, np.uint8)

    def outward(self, budget: int) -> Pinned[Outward]:
        """For a search from one node."""
        if self._outward is None or self._outward_room < min(budget, 2 * self.arcs):
            self._outward_room = min(2 * max(budget, DEFAULT_BUDGET), 2 * self.arcs)
            self._outward = pin_outward(self.nodes, self._outward_room)
        return self._outward

    def balls(self, room: int) -> list[Pinned[Ball]]:
        """For the two ends of a corridor, which are offered `room` nodes."""
        if self._ball_room < room:
            self._ball_room = 2 * max(room, DEFAULT_BUDGET)
            self._balls = [pin_ball(self.nodes, self._ball_room) for _ in (OUT, IN)]
        return self._balls
