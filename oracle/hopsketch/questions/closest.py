"""One source's nearest members of a set, by whichever way is cheaper.

A search outward from the source soon meets the members of a large set. The members of a small set are ranked
by their records. The search is tried first, for about as long as the ranking would take.
"""

from typing import NamedTuple

import numpy as np

from hopsketch.native.memory import Address, Integers
from hopsketch.query import costs, kernels
from hopsketch.query.search.outward import NearestSpec
from hopsketch.questions.context import Context
from hopsketch.questions.ranking import rank_listed
from hopsketch.storage.record import IN, INFINITY, OUT, numbers_of
from hopsketch.storage.store import Records, number_at
from hopsketch.storage.tags import NodeSet


class Ranking(NamedTuple):
    targets: Integers  # closest first
    bounds: Integers  # a row of their lower bounds and a row of their upper bounds
    is_exact: bool  # whether it is proved that these are the nearest, in their order

    @property
    def is_proved(self) -> bool:
        """Their distances too."""
        return self.is_exact and bool((self.bounds[0] == self.bounds[1]).all())


def spec_of(context: Context, direction: str, limit: int) -> NearestSpec:
    side = IN if context.is_reversed(direction) else OUT
    return NearestSpec(side, min(context.cutoff, INFINITY - 1), limit)


def tagged(context: Context, tags: list[str]) -> tuple[NodeSet, list[str]]:
    """The nodes that have all the tags, and those of the tags that no node has."""
    return context.graph_store("a tag").tags.select(tags)


def without_untagged(records: Records, members: NodeSet) -> Records:
    """A record becomes 0, as if it were unknown, unless its node is a member."""
    known, kept = np.flatnonzero(records), records.copy()
    kept[known[members.positions_of(numbers_of(records[known])) < 0]] = 0
    return kept


def first_positions(records: Records) -> Integers:
    """Of each distinct, known node, in the order given."""
    is_first = kernels.first_positions(records)[0] == np.arange(len(records))
    return np.flatnonzero(is_first & (records > 0))


def listed(records: Records) -> tuple[NodeSet, Integers]:
    """The nodes of these records as a set, and the position among the records of each member."""
    positions = first_positions(records)
    return NodeSet.of(numbers_of(records[positions])), positions


async def closest_listed(context: Context, source: Address, records: Records, spec: NearestSpec) -> Ranking:
    """Its targets are positions in `records`."""
    store = context.engine.store
    fewest = costs.fewest_for_a_search(spec.limit, bool(store and context.costs.lacks_upper_bounds))
    if store and store.graph and len(records) >= fewest and context.budget:
        members, positions = await context.compute(costs.ID * len(records), lambda: listed(records))
        trial = context.costs.outward_trial(count := members.most, spec)
        allowed = min(trial, context.budget * count, context.arcs_left // 2) if count >= fewest else 0
        if allowed and (found := await _search(context, source, members, spec, allowed)).is_exact:
            return found._replace(targets=positions[members.positions_of(found.targets)])
    return await rank(context, source, records, spec)


async def closest_tagged(
    context: Context,
    source: Address,
    members: NodeSet,
    spec: NearestSpec,
    most: int,
    *,
    proved_only: bool = False,
) -> Ranking:
    """Its targets are node numbers. An outward search may scan `most` arcs.

    With `proved_only`, a ranking that is not exact still has proved distances, and leaves out nothing closer.
    """
    trial = context.costs.outward_trial(min(members.most, context.most_listed), spec)
    trial = min(trial, most, context.arcs_left // 2)
    found = await _search(context, source, members, spec, trial)
    if found.is_exact:
        return found
    context.expect(members.most)
    nodes = await context.compute(
        costs.LISTED_MEMBER * members.most, lambda: members.first(context.most_listed + 1)
    )
    ranked = None
    if len(nodes) <= context.most_listed:
        ranked = await rank(context, source, await context.records_of(nodes), spec)
        if (ranked := ranked._replace(targets=nodes[ranked.targets])).is_proved:
            return ranked
    again = await _search(context, source, members, spec, most)
    if again.is_exact or not ranked or proved_only:
        return max(again, found, key=lambda ranking: len(ranking.targets))
    return ranked


async def rank(context: Context, source: Address, records: Records, spec: NearestSpec) -> Ranking:
    """Its targets are positions in `records`."""
    return Ranking(*await rank_listed(context, source, records, spec.limit, spec.side))


async def _search(
    context: Context, source: Address, members: NodeSet, spec: NearestSpec, allowed: int
) -> Ranking:
    if not members.most:
        return Ranking(np.empty(0, np.int64), np.empty((2, 0), np.int64), True)
    start, spec = number_at(source), spec._replace(limit=min(spec.limit, members.most))
    nodes, units, is_out_of_budget = await context.search(
        lambda searcher, stop: searcher.reach(start, spec, min(allowed, stop.total), members)
    )
    return Ranking(nodes, units.reshape(1, -1).repeat(2, axis=0), not is_out_of_budget)
