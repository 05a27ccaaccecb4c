"""The candidates, or the nodes with some tags, that are closest to a source."""

from collections.abc import Sequence

from hopsketch.query import costs
from hopsketch.query.search.outward import NearestSpec
from hopsketch.questions.closest import (
    Ranking,
    closest_listed,
    closest_tagged,
    spec_of,
    tagged,
    without_untagged,
)
from hopsketch.questions.context import Context
from hopsketch.questions.routes import PAIRS_AT_ONCE, next_answers
from hopsketch.storage.tags import NodeSet
from hopsketch_client.answers import Answer, Nearest
from hopsketch_client.ids import Ids
from hopsketch_client.questions.batch import BatchRequest
from hopsketch_client.questions.nearest import NearestRequest


async def nearest(asked: NearestRequest, context: Context) -> Nearest:
    if asked.paths:
        context.use_graph("/nearest with paths")
    spec = spec_of(context, asked.direction, asked.offset + asked.limit)
    members, unknown_tags = tagged(context, asked.tags) if asked.tags else (None, [])
    targets: Sequence[str]
    unknown: Sequence[str]
    if asked.candidates is not None:
        ranking, unknown = await _of_candidates(asked, asked.candidates, members, spec, context)
        context.mention(targets := asked.candidates.take(ranking.targets[asked.offset :]))
    else:
        assert members
        source, _ = await context.pair(asked.source, asked.source)
        ranking = await closest_tagged(context, source, members, spec, context.budget * members.most)
        targets, unknown = await context.names(ranking.targets[asked.offset :]), ()

    def result() -> Nearest:
        answer, cutoff = context.engine.answer, asked.max_distance
        answers = [
            answer(asked.source, target, lower, upper, cutoff)
            for target, lower, upper in zip(targets, *ranking.bounds[:, asked.offset :].tolist(), strict=True)
        ]
        return Nearest(
            answers,
            exact=ranking.is_exact,
            unknown=dict.fromkeys(unknown) if unknown else (),
            unknown_tags=unknown_tags,
        )

    found = await context.compute(costs.NEAREST_RESULT * len(targets) + costs.ID * len(unknown), result)
    context.mention([asked.source] if found else [])
    if asked.paths:
        mentioned, context.mentioned = context.mentioned, None  # since some paths are traced and then dropped
        await _add_paths(found, asked, context)
        context.mentioned = mentioned
        if mentioned is not None:
            context.mention([node for answer in found for node in (answer.path or ())[1:-1]])
    return found


async def _of_candidates(
    asked: NearestRequest, candidates: Ids, having: NodeSet | None, spec: NearestSpec, context: Context
) -> tuple[Ranking, Sequence[str]]:
    """A ranking of positions among the candidates, and the unknown ones."""
    source, records = await context.find_with(asked.source, candidates)
    if not asked.skip_unknown:
        context.require_known(candidates, records)
    unknown, listed = candidates.take(records == 0) if asked.skip_unknown else (), records
    if having is not None:
        listed = await context.compute(costs.ID * len(records), lambda: without_untagged(records, having))
    return await closest_listed(context, source, listed, spec), unknown


async def _add_paths(answers: list[Answer], asked: NearestRequest, context: Context) -> None:
    """An answer gets none if the budget runs out before a path as short as its distance is found."""
    ends = [one.source for one in answers], [one.target for one in answers]
    sources, targets = ends[::-1] if asked.direction == "in" else ends
    done = size = 0
    while done < len(answers):
        part = slice(done, done + PAIRS_AT_ONCE)
        pairs = BatchRequest(sources[part], targets[part], edges=asked.edges, max_edges=asked.max_edges)
        for answer, route in zip(answers[part], await next_answers(pairs, 0, context), strict=False):
            if route and route.upper is not None and (answer.upper is None or route.upper <= answer.upper):
                answer.lower, answer.upper = max(answer.lower or 0, route.lower or 0), route.upper
                answer.path, answer.edges = route.path, route.edges
            done, size = done + 1, size + sum(map(len, path := answer.path or ())) + 8 * len(path)
        context.account.require_small(size)  # unlike a batch, it keeps all its paths as objects
