"""What each way to the nearest members costs, in nanoseconds. These rough figures only pick a method."""

from typing import NamedTuple

from hopsketch.query.search.outward import NearestSpec
from hopsketch.storage.manifest import Manifest
from hopsketch.storage.record import INFINITY

LISTING_COST = 16  # of a member
_RANKING_COST, _TARGET_COST, _SLOT_COST = 60_000, 700, 60


class Costs(NamedTuple):
    nodes: int
    arcs: int  # each way
    is_weighted: bool
    pair: int  # the search for one pair

    @classmethod
    def of(cls, manifest: Manifest) -> "Costs":
        arcs = manifest.edges if manifest.layout.directed else 2 * manifest.edges
        return cls(manifest.nodes, arcs, manifest.weighted, 50_000 if manifest.landmark_columns else 3000)

    @property
    def arc(self) -> int:
        """Of an outward search."""
        return 50 if self.is_weighted else 4

    def ranking(self, members: int, spec: NearestSpec) -> int:
        return _RANKING_COST + _TARGET_COST * members + self.pair * min(spec.limit, members)

    def inward(self, count: int) -> int:
        """For `count` members a node. Each of those is compared with the others."""
        return count * (2 * self.arc * self.arcs + _SLOT_COST * self.nodes) * (16 + count) // 16

    def outward_trial(self, members: int, spec: NearestSpec) -> int:
        """The arcs that an outward search may scan before it would have been quicker to rank the members.

        Without weights, it knows what a level will cost before it starts on it. With them it does not, so it
        is not even tried if evenly spread members would be out of its reach.
        """
        arcs = self.ranking(members, spec) // self.arc
        is_hopeless = self.is_weighted and spec.radius >= INFINITY // 2
        return 0 if is_hopeless and self.arcs * min(spec.limit, members) > arcs * members else arcs
