"""What each way to an answer costs, and which way that makes the cheapest.

Costs are in nanoseconds. They are rough, since they only choose a method, or tell a service which work to
move off its event loop. No proved answer depends on them.
"""

import math
from typing import NamedTuple

from hopsketch.query.search.outward import NearestSpec
from hopsketch.storage.manifest import LabelState, Manifest
from hopsketch.storage.record import INFINITY

# Work that searches nothing, for each item
ID = 128  # to find an ID's record, or to read a node's ID
COPIED_ID = 32  # to count and copy an ID that is read already
LISTED_MEMBER = 16
LISTED_TAG = 10_000
DESCRIBED_NODE = 8000  # to find its row, and again to make its `node_data`
GROUPED_PAIR = 64  # to bring the pairs with a common end together
LENGTH = 8  # to turn a pair's bounds into floats
MATRIX_CELL = 4
NEAREST_RESULT = 1000
NEAREST_ROW = 32
SHARED_ROW = 256  # a target with its common neighbours
CORRIDOR_ARC = 64  # to count the paths over an arc
PATH_STEP = 8  # to take a step along one of those paths
STEP_WITH_EDGES = 1024
UNKNOWN = 2**30  # for work whose size shows only as it is done

# Searches
BOUNDS, BOUNDS_IN_LANES = 300, 120  # for a pair, with its part of a shared search
_RANKING, _RANKED_MEMBER, _INWARD_SLOT = 60_000, 700, 30
_WHOLE_SEARCH = 30_000
_WHOLE_ARC, _WHOLE_NODE = {False: 1, True: 8}, {False: 20, True: 120}  # by whether the graph has weights
_OUTWARD_ARC, _OUTWARD_NODE = {False: 4, True: 8}, {False: 0, True: 110}
_BREADTH_ARC, _DIJKSTRA_ARC, _LANDMARKS_ARC, _LABELS_ARC = 3, 15, 50, 200  # in the search for one pair
# A pair that edited labels leave to a search of the whole graph
_LOST_ARC, _LOST_IN_SMALL_WORLD = 0.75, 20_000  # for each arc of the graph; in all, at most
_UNGUIDED = 10  # times as much, if the labels no longer give lower bounds either
_FILTERED_ARC = 2  # on top of any of those
_TRACE = 2000  # to check a pair's path against a filter

ARCS_PER_LOOKUP = 16  # finding one node in a sorted list takes as long as reading so many of its arcs
SHORTEST_ROW = 32  # of unfiltered pairs with a common end, that is worth a thought
_MOST_DEGREE = 6  # the mean, of a graph that is like a road network
_FEW_ARCS = 10**8  # up to which a search from both ends of a small world stays well within a budget


def has_long_paths(manifest: Manifest) -> bool:
    """As roads and meshes have. There a lower bound for each node pays; in a small world it does not."""
    is_deep = manifest.weighted or manifest.layout.sketch_width > 1
    return bool(manifest.landmark_columns) or (
        is_deep and Costs.of(manifest).arcs <= _MOST_DEGREE * manifest.nodes
    )


def usual_path_pays(manifest: Manifest) -> bool:
    """Whether to try a pair's unfiltered path first, even under a filter that rejects much of the graph."""
    return manifest.weighted or has_long_paths(manifest) or manifest.edges > _FEW_ARCS


def lost_pair(manifest: Manifest) -> float:
    """What a pair costs if edits have cost the labels its distance."""
    cost = _LOST_ARC * manifest.edges * (2 - manifest.layout.directed)
    if not (manifest.weighted or manifest.landmark_columns or manifest.layout.sketch_width > 1):
        return min(cost, _LOST_IN_SMALL_WORLD)
    return cost * (_UNGUIDED if manifest.label_state == LabelState.OUTDATED else 1)


def loses_dearly(manifest: Manifest) -> bool:
    """Whether such a pair takes far longer than any other, as it does on roads."""
    return lost_pair(manifest) > 2 * _LOST_IN_SMALL_WORLD


def fewest_for_a_search(limit: int, lacks_upper_bounds: bool) -> int:
    """Fewer listed candidates are ranked by their records, without trying a search outward first."""
    return 16 if lacks_upper_bounds else 50 * max(limit, 10)


class Costs(NamedTuple):
    nodes: int
    arcs: int  # each way
    is_weighted: bool
    is_complete: bool
    has_landmarks: bool
    is_filtered: bool
    label_state: LabelState = LabelState.CURRENT
    lost_pair: float = 0  # where edits may have left some pairs to a dear search

    @classmethod
    def of(cls, manifest: Manifest, is_filtered: bool = False, either_way: bool = False) -> "Costs":
        arcs = manifest.edges if manifest.layout.directed and not either_way else 2 * manifest.edges
        is_complete, has_landmarks = manifest.hubs == manifest.nodes, bool(manifest.landmark_columns)
        patch, facts = manifest.patch, (manifest.weighted, is_complete, has_landmarks, is_filtered)
        may_lose = patch and (is_complete or patch.lost_share or manifest.labels_are_stale)
        lost = lost_pair(manifest) if may_lose and loses_dearly(manifest) else 0
        return cls(manifest.nodes, arcs, *facts, manifest.label_state, lost)

    @property
    def is_uneven(self) -> bool:
        """Whether pairs differ too much in cost for a few to tell what the others will take."""
        return self.is_filtered or self.lost_pair > 0

    @property
    def lacks_upper_bounds(self) -> bool:
        return self.is_filtered or self.label_state != LabelState.CURRENT

    # A row: the pairs that have one end in common

    @property
    def is_by_breadth(self) -> bool:
        return not (self.is_weighted or self.has_landmarks or self.is_complete)

    @property
    def pair_arc(self) -> int:
        """In the search for one pair."""
        if self.lost_pair and self.label_state == LabelState.OUTDATED:
            return _LANDMARKS_ARC  # unguided, it ranges as far and misses the cache as often
        if self.is_complete and self.is_uneven:
            return _LABELS_ARC if self.arcs <= _MOST_DEGREE * self.nodes else _DIJKSTRA_ARC
        arc = _BREADTH_ARC if self.is_by_breadth else _LANDMARKS_ARC if self.has_landmarks else _DIJKSTRA_ARC
        return arc + _FILTERED_ARC * self.is_filtered

    @property
    def whole_search(self) -> int:
        arc = _WHOLE_ARC[self.is_weighted] + _FILTERED_ARC * self.is_filtered
        return _WHOLE_SEARCH + self.arcs * arc + self.nodes * _WHOLE_NODE[self.is_weighted]

    def shortest_whole_row(self, pair_arcs: float, bounds: int, arcs_allowed: float) -> float:
        """The length from which one whole search beats unfiltered pairs that scan `pair_arcs` each.

        `bounds` is what the records' bounds would add to a pair. A whole search must also fit the
        `arcs_allowed` for each of its pairs.
        """
        pair = pair_arcs * self.pair_arc + bounds * (not self.is_complete)
        return max(SHORTEST_ROW, self.whole_search / max(pair, 1e-9), self.arcs / max(arcs_allowed, 1e-9))

    def shortest_uneven_row(self, budget: int) -> int:
        """The length from which the budgets of a row pay for `arcs_for_pairs` and then a whole search."""
        shortest = max(2, math.ceil((self.arcs + self.arcs_for_pairs(0)) / budget))
        return shortest if self.is_filtered else max(shortest, self.lost_pairs_worth_a_search)

    @property
    def lost_pairs_worth_a_search(self) -> int:
        """Fewer in a row take a quarter of a whole search at most, on average."""
        return math.ceil(self.whole_search / self.lost_pair / 4)

    def arcs_for_pairs(self, count: int) -> int:
        """What an uneven row may scan pair by pair, before a whole search would have been the quicker."""
        return (
            max(self.whole_search * 3 // 4 - count * (BOUNDS + _TRACE * self.is_filtered), 0) // self.pair_arc
        )

    # The nearest members of a set

    @property
    def arc(self) -> int:
        """Of an outward search, with its share of the work for each node."""
        return _OUTWARD_ARC[self.is_weighted] + _OUTWARD_NODE[self.is_weighted] * self.nodes // max(
            self.arcs, self.nodes, 1
        )

    def ranking(self, members: int, spec: NearestSpec) -> int:
        """Where the records give no upper bound, most members need a search."""
        pair = 50_000 if self.has_landmarks else 3000
        if self.lacks_upper_bounds:
            lost = int(self.lost_pair) * (self.label_state != LabelState.CURRENT)
            return _RANKING + (_RANKED_MEMBER + _TRACE + max(4 * pair, lost)) * members
        return _RANKING + _RANKED_MEMBER * members + pair * min(spec.limit, members)

    def inward(self, count: int) -> int:
        """For `count` members a node. Each of those is compared with the others."""
        return count * (self.arc * self.arcs + _INWARD_SLOT * self.nodes) * (12 + count) // 12

    def outward_trial(self, members: int, spec: NearestSpec) -> int:
        """The arcs that an outward search may scan before it would have been quicker to rank the members.

        Without weights, it knows what a level will cost before it starts on it. With them it does not, so it
        is not even tried if evenly spread members would be out of its reach.
        """
        arcs = self.ranking(members, spec) // self.arc
        is_hopeless = self.is_weighted and spec.radius >= INFINITY // 2
        return 0 if is_hopeless and self.arcs * min(spec.limit, members) > arcs * members else arcs
