"""From every source to every target, a row or a column at a time, whichever are fewer.

Long ones are searched whole. Otherwise all cells get their bounds, and then the open ones are searched.
"""

import numpy as np

from hopsketch.native.memory import Integers
from hopsketch.query import costs, kernels
from hopsketch.query.matrix import FEWEST_ROWS
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Searcher
from hopsketch.questions import rows
from hopsketch.questions.batch import in_order
from hopsketch.questions.context import Context
from hopsketch.storage.record import IN, OUT
from hopsketch.storage.store import Records
from hopsketch_client.answers import Matrix
from hopsketch_client.questions.matrix import MatrixRequest


async def matrix(asked: MatrixRequest, context: Context) -> Matrix:
    if not asked.search:
        context.arcs_left = 0
    sources, targets = await context.find(asked.sources, asked.targets)
    if context.is_reversed(asked.direction):
        turned = (await _bounds(targets, sources, context)).transpose(0, 2, 1)
        bounds = await context.compute(costs.MATRIX_CELL * asked.size, turned.copy)
    else:
        bounds = await _bounds(sources, targets, context)

    def result() -> Matrix:
        lengths, unknown = context.engine.lengths(bounds), []
        if np.count_nonzero(sources) + np.count_nonzero(targets) < len(sources) + len(targets):
            missing = [*asked.sources.take(sources == 0), *asked.targets.take(targets == 0)]
            unknown = list(dict.fromkeys(missing))
        return Matrix(lengths[0], lengths[1], unknown, asked.sources, asked.targets)

    return await context.compute(
        costs.MATRIX_CELL * asked.size + costs.ID * (len(sources) + len(targets)), result
    )


async def _bounds(sources: Records, targets: Records, context: Context) -> Integers:
    bounds = np.empty((2, len(sources), len(targets)), np.int64)
    side, ends, others = (IN, targets, sources) if len(targets) < len(sources) else (OUT, sources, targets)

    def row_at(at: int) -> rows.Row:
        return rows.Row(ends[at], side, others, bounds[:, :, at] if side == IN else bounds[:, at])

    def fill(part: slice, searcher: Searcher, _: StopAt) -> None:
        if side == IN:
            bounds[:, part] = searcher.grid(sources[part], targets)
        else:
            bounds[:, :, part] = searcher.grid(sources, targets[part])

    def search(cells: slice, searcher: Searcher, stop: StopAt) -> None:
        span = cells.start, cells.stop
        kernels.finish_cells(*searcher.addresses, ends, side, others, span, stop, bounds, finished)

    def most_open_in_a_row() -> int:
        is_open = (bounds[0] < bounds[1]) & (bounds[0] <= context.cutoff)
        return int(np.count_nonzero(is_open, axis=int(side == OUT)).max())

    shortest = rows.shortest_row(context)
    if len(ends) == 1 and len(others) < min(
        shortest, costs.SHORTEST_ROW
    ):  # as a batch, it takes one compiled call
        pairs = ends.repeat(len(others)), others
        await in_order(pairs[side == IN], pairs[side == OUT], context, bounds.reshape(2, -1))
        return bounds
    is_whole = False
    if len(ends) and len(others) >= shortest:
        cost = costs.BOUNDS if len(ends) < FEWEST_ROWS else costs.BOUNDS_IN_LANES
        known = int(np.argmax(ends > 0))
        is_whole = len(others) >= await rows.shortest_whole_row(context, row_at(known), len(ends), cost)
    # After edits, most pairs are usually still settled by their records, and those show which are not.
    may_be_settled = is_whole and context.costs.lost_pair and not context.costs.lacks_upper_bounds
    if may_be_settled or not is_whole:
        await context.cover(len(others), fill, searches=False)
    if may_be_settled:
        most_open = await context.compute(costs.MATRIX_CELL * bounds[0].size, most_open_in_a_row)
        is_whole = most_open >= context.costs.lost_pairs_worth_a_search
    if is_whole:
        await rows.answer_whole(context, len(ends), row_at)
        return bounds
    may_tighten = (context.arcs_left and context.budget) or context.filters or context.engine.has_landmarks
    if not (may_tighten and rows.may_search(context)):
        return bounds
    finished = np.empty_like(bounds)
    await context.cover(len(ends) * len(others), search)
    return finished
