"""Wherever a request runs, on the event loop or in slices of any size, it gets the answer of an `Index`."""

import asyncio
import random

import numpy as np
import pytest

import hopsketch
from hopsketch.questions import batch, matrix, nearest, nearest_many, pair, within
from hopsketch.questions.common_neighbors import common_neighbors
from hopsketch.questions.filters import apply_filters
from hopsketch.questions.k_shortest_paths import k_shortest_paths
from hopsketch.questions.subgraph import subgraph
from hopsketch_client.questions.batch import BatchRequest
from hopsketch_client.questions.common_neighbors import CommonNeighborsRequest
from hopsketch_client.questions.k_shortest_paths import KShortestPathsRequest
from hopsketch_client.questions.matrix import MatrixRequest
from hopsketch_client.questions.nearest import NearestRequest
from hopsketch_client.questions.nearest_many import NearestManyRequest
from hopsketch_client.questions.pair import DistanceRequest, PathRequest, PathsRequest
from hopsketch_client.questions.subgraph import SubgraphRequest
from hopsketch_client.questions.within import WithinRequest
from hopsketch_service.backends import context
from hopsketch_service.backends.local import LocalBackend
from hopsketch_service.pools import Pools
from hopsketch_service.settings import Settings

ANSWERS = {
    DistanceRequest: pair.distance,
    PathRequest: pair.path,
    PathsRequest: pair.paths,
    WithinRequest: within.within,
    KShortestPathsRequest: k_shortest_paths,
    CommonNeighborsRequest: common_neighbors,
    SubgraphRequest: subgraph,
    BatchRequest: batch.batch,
    MatrixRequest: matrix.matrix,
    NearestRequest: nearest.nearest,
    NearestManyRequest: nearest_many.nearest_many,
}


def plain(result):
    if isinstance(result, hopsketch.Matrix):
        return np.nan_to_num([result.lower, result.upper], nan=-1).tolist(), result.unknown
    if isinstance(result, hopsketch.Answers | hopsketch.Nearest):
        return list(result), getattr(result, "__dict__", None)
    return (list(result), result.exact) if isinstance(result, hopsketch.NearestMany) else result


@pytest.fixture(params=[(3, 2, 20), (40, 6, 1500), (100, 10**6, 10**6)], ids=["tiny", "small", "large"])
def agree(request, index, monkeypatch):
    """It checks one question, and notes whether that needed a thread."""
    for name, value in zip(("INLINE_EDGES", "INLINE_STEPS", "SLICE_EDGES"), request.param, strict=True):
        monkeypatch.setattr(context, name, value)
    backend, threaded = LocalBackend(hopsketch.open(index), Pools(Settings())), []

    def check(question, *arguments, **options):
        served = backend.context(asked := question(*arguments, **options))
        loop.run(apply_filters(asked, served))
        result = loop.run(ANSWERS[question](asked, served))
        served.close()
        threaded.append(served._has_started)
        assert plain(result) == plain(getattr(backend.index, question.route)(*arguments, **options)), asked

    with asyncio.Runner() as loop:
        yield check
    assert any(threaded)


def avoidings(graph, rng):
    return [{}, {"avoid": rng.sample(list(graph), 20), "avoid_edges": rng.sample(list(graph.edges), 50)}]


def test_questions_about_one_source(agree, graph):
    rng = random.Random(0)
    for avoided in avoidings(graph, rng):
        for budget in (0, 3, 30, 41, 10**5) * 8:
            source, target = rng.choices(list(graph), k=2)
            options = avoided | {"budget": budget}
            agree(DistanceRequest, source, target, max_distance=rng.choice([None, 12.5]), **options)
            agree(PathRequest, source, target, edges=True, **options)
            agree(PathsRequest, source, target, **options)
            agree(WithinRequest, source, rng.choice([3, 30]), limit=rng.choice([1, 2, 5, None]), **options)
            agree(KShortestPathsRequest, source, target, 4, **options)
            agree(CommonNeighborsRequest, source, **options)
            agree(SubgraphRequest, [source, target], radius=3, connect=budget % 2 == 0, **options)
            agree(WithinRequest, source, 30, tags=[rng.choice(["half", "name:a"])], **options)


@pytest.mark.parametrize(("budget", "total"), [(10**5, 10**9), (30, 10**9), (10**5, 4000), (10**5, 0)])
def test_questions_about_lists(agree, graph, budget, total):
    rng = random.Random(0)
    for avoided in avoidings(graph, rng):
        for size, cutoff in [(3, None), (12, 12.5), (300, None), (300, 12.5)]:
            options = avoided | {"budget": budget, "total_budget": total, "max_distance": cutoff}
            sources, targets = (["?", *rng.choices(list(graph), k=size)] for _ in range(2))
            agree(BatchRequest, sources, targets[::-1], **options)
            agree(BatchRequest, sources[:60], targets[:60], paths=True, **options)
            agree(CommonNeighborsRequest, sources[1], targets, budget=budget, total_budget=total, **avoided)
            agree(MatrixRequest, sources[:18], targets[:20], **options)
            agree(NearestRequest, sources[1], targets, limit=7, skip_unknown=True, **options)
            for tag in ("half", "name:a"):
                agree(NearestRequest, sources[1], tags=[tag], offset=2, paths=True, **options)
                agree(NearestManyRequest, sources[:30], tags=[tag], limit=2, **options)
