"""An answer for each of many pairs, with or without its path."""

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query import costs, kernels
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Searcher
from hopsketch.questions import rows
from hopsketch.questions.context import Context
from hopsketch.questions.routes import first_answers
from hopsketch.storage.record import IN, INFINITY, OUT
from hopsketch.storage.store import Records
from hopsketch_client.answers import Answers
from hopsketch_client.errors import TooLarge
from hopsketch_client.questions.batch import BatchRequest


async def batch(asked: BatchRequest, context: Context) -> Answers:
    if asked.paths:
        if len(answers := await first_answers(asked, context)) < asked.size:
            raise TooLarge("the paths are too long to trace at once: ask for fewer")
        return answers
    if not asked.search:
        context.arcs_left = 0
    sources, targets = await context.find(asked.sources, asked.targets)
    if context.is_reversed(asked.direction):
        sources, targets = targets, sources
    failed = (sources < 0) | (targets < 0) if asked.partial else None
    bounds = await searched_bounds(sources, targets, context)
    if failed is not None and not failed.any():
        failed = None
    if failed is not None:
        bounds[0, failed], bounds[1, failed] = 0, INFINITY  # which hold for any pair
    lengths = await context.compute(costs.LENGTH * len(sources), lambda: context.engine.lengths(bounds))
    cutoff = asked.max_distance
    tolerance = context.engine.tolerance(cutoff)
    return Answers(asked.sources, asked.targets, lengths[0], lengths[1], cutoff, tolerance, None, failed)


async def searched_bounds(sources: Records, targets: Records, context: Context) -> Integers:
    """A row of lower bounds and a row of upper bounds."""
    bounds = np.empty((2, len(sources)), np.int64)
    if len(sources) >= rows.shortest_row(context):
        await _by_rows(sources, targets, context, bounds)
    else:
        await in_order(sources, targets, context, bounds)
    return bounds


async def in_order(sources: Records, targets: Records, context: Context, bounds: Integers) -> None:
    def answer(part: slice, searcher: Searcher, stop: StopAt) -> None:
        kernels.answer_pairs(*searcher.addresses, sources, targets, (part.start, part.stop), stop, bounds)

    await context.cover(len(sources), answer)


async def _by_rows(sources: Records, targets: Records, context: Context, bounds: Integers) -> None:
    """Where sources or targets repeat, bring the pairs of each together, so that they can share its work."""

    def group() -> tuple[int, Integers, Integers] | None:
        """The side that repeats most, the pairs in rows by that end, and the size of each row."""
        found = [kernels.first_positions(ends) for ends in (sources, targets)]
        side = IN if found[IN][1] < found[OUT][1] else OUT
        firsts, count = found[side]
        if count == len(firsts) or (2 * count > len(firsts) and not context.filters):
            return None
        sizes = np.bincount(firsts)
        return side, np.argsort(firsts, kind="stable"), sizes[sizes > 0]

    if (groups := await context.compute(costs.GROUPED_PAIR * len(sources), group)) is None:
        return await in_order(sources, targets, context, bounds)
    side, order, sizes = groups
    ends, others = (targets[order], sources[order]) if side == IN else (sources[order], targets[order])
    found, stops = np.empty_like(bounds), np.cumsum(sizes)

    def row_at(at: int) -> rows.Row:
        part = slice(stops[at] - sizes[at], stops[at])
        return rows.Row(ends[part.start], side, others[part], found[:, part])

    many = int(np.count_nonzero(sizes >= costs.SHORTEST_ROW))
    is_whole = sizes >= await rows.shortest_whole_row(
        context, row_at(int(sizes.argmax())), many, costs.BOUNDS
    )
    if len(whole := np.flatnonzero(is_whole)):
        await rows.answer_whole(context, len(whole), lambda at: row_at(whole[at]))
        bounds[:, order] = found
        order = order[np.repeat(~is_whole, sizes)]
    found = np.empty((2, len(order)), np.int64)
    await in_order(sources[order], targets[order], context, found)
    bounds[:, order] = found
