"""With any option, a question claims the memory that it takes, and is refused before it takes too much."""

import asyncio
import contextlib
import json
import tracemalloc

import pytest

import hopsketch
from benchmarks.service.loads import loads, publish
from hopsketch_builder import build
from hopsketch_client.errors import InvalidRequest, TooLarge, Unavailable
from hopsketch_service.api.parse import Parser
from hopsketch_service.backends.local import LocalBackend
from hopsketch_service.pools import Pools
from hopsketch_service.pools.memory import SMALL_BYTES, Memory
from hopsketch_service.pools.threads import Pool
from hopsketch_service.replies import ENDPOINTS
from hopsketch_service.settings import Limits, Settings
from support.fleet import client_of, start_all

COUNT = 700  # of IDs of 16 kB, which is more than a reply may take under the least limit
ROUTES = {endpoint.route: endpoint for endpoint in ENDPOINTS}
UNCOUNTED = 2**20  # a thread may be reading a few IDs that are not counted yet


class Watched(Memory):
    most = 0

    def change(self, before, after):
        super().change(before, after)
        self.most = max(self.most, self.held)


class Worker:
    """With one thread, so that a request that is asked again needs no new scratch memory."""

    def __init__(self, folder, **limits):
        pools = Pools(Settings(limits=Limits(**limits)))
        pools.light = pools.heavy = pools.search = pools.json = Pool("one", 1, 100)
        self.backend, self.memory = LocalBackend(hopsketch.open(folder), pools), Watched(2**40)

    def measure(self, endpoint, fields):
        """The reply, or `TooLarge`; the most bytes that it took; and the most that it claimed."""
        parsed = Parser(endpoint.question, Limits()).from_any_body(json.dumps(fields).encode())

        async def ask():
            asked = endpoint.question.from_wire(dict(parsed))
            with self.memory.claim(), contextlib.closing(self.backend.context(asked)) as context:
                try:
                    outcome.append(await endpoint.reply(asked, context))
                except TooLarge:
                    outcome.append(TooLarge)

        outcome = []
        asyncio.run(ask())
        tracemalloc.start()
        self.memory.most = 0
        try:
            asyncio.run(ask())
            return outcome[-1], tracemalloc.get_traced_memory()[1], self.memory.most
        finally:
            tracemalloc.stop()
            assert self.memory.held == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return publish(tmp_path_factory.mktemp("loads") / "index", COUNT)


@pytest.fixture(scope="module")
def worker(folder):
    return Worker(folder)


@pytest.mark.parametrize("route", ROUTES)
def test_a_request_claims_what_it_takes(worker, route):
    """Large bodies are left to test_overload.py: their buffers are mostly never touched."""
    over, measured = [], 0
    for endpoint, name, fields in loads(COUNT // 4):
        if endpoint.route == route and len(repr(fields)) < 100_000:
            with contextlib.suppress(InvalidRequest):  # two options that do not go together
                reply, taken, claimed = worker.measure(endpoint, fields)
                untouched = 0 if reply is TooLarge else len(reply)  # orjson doubles its buffer
                over += [(name, taken, claimed)] * (taken - untouched > claimed + UNCOUNTED)
                measured += 1
    assert measured
    assert over == []


def test_long_paths_are_refused_before_all_are_traced(folder):
    pairs = {"pairs": [["l0", f"l{COUNT - 1}"]] * 128, "paths": True}
    worker = Worker(folder, max_body_bytes=50_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hopsketch_service.backends.account.ServedAccount.nodes_at_once", COUNT - 1)
        outcome, taken, _ = worker.measure(ROUTES["/batch"], pairs)
        assert outcome is TooLarge
        assert taken < 128 * COUNT * 8  # their numbers alone
        reply, _, _ = Worker(folder).measure(ROUTES["/batch"], pairs)
    line = [f"l{at}" for at in range(COUNT)]
    assert [one["path"] for one in json.loads(bytes(reply))["results"]] == [line] * 128


def test_a_source_that_every_result_repeats_is_claimed_for_sending_too(worker):
    (request,) = ((endpoint, fields) for endpoint, name, fields in loads(COUNT) if name == "a long source")
    reply, _, claimed = worker.measure(*request)
    assert claimed > 1.9 * len(reply) > 10**7


def test_a_search_along_a_whole_row_is_claimed(tmp_path):
    nodes = 4000
    build(
        [(at, (7 * at + step) % nodes, 1 + at % 5) for at in range(nodes) for step in (1, 2)],
        tmp_path,
        weight="3",
        hubs=0,
    )
    _, _, claimed = Worker(tmp_path).measure(ROUTES["/matrix"], {"sources": [0], "targets": [*range(300)]})
    assert claimed > 50 * nodes


def test_a_large_request_that_is_alone_neither_starves_nor_shuts_out_small_ones():
    async def main():
        with (memory := Memory(2**30)).claim() as small, memory.claim() as large, memory.claim() as third:
            small.add(100)
            large.add(2**31)
            third.add(SMALL_BYTES)
            with pytest.raises(Unavailable):
                third.add(1)
        assert memory.held == 0

    asyncio.run(main())


def too_many_long_ids():
    names = ("long IDs", "long tags", "paths of long IDs")
    found = [(endpoint, fields) for endpoint, name, fields in loads(COUNT) if name in names]
    return [(endpoint, fields) for endpoint, fields in found if endpoint.route != "/bounds"]


def test_too_many_long_ids_are_refused_before_all_are_read(folder):
    worker = Worker(folder, max_body_bytes=2**20)
    outcomes = [worker.measure(*request)[:2] for request in too_many_long_ids()]
    assert [outcome for outcome, _ in outcomes] == [TooLarge] * 11
    assert max(taken for _, taken in outcomes) < 2**26


def test_a_router_refuses_them_too_and_does_not_blame_its_shard_server(folder):
    limit = "--max-body-bytes", 2**20
    with contextlib.ExitStack() as stack:
        (shard,) = start_all(stack, (folder, "--shard", "0", *limit))
        (router,) = start_all(stack, (None, "--peers", shard.url, "--graph", folder, *limit))
        http = stack.enter_context(client_of(router))
        for endpoint, fields in too_many_long_ids():
            method = endpoint.question.methods[0]
            reply = http.request(method, endpoint.route, **{"params" if method == "GET" else "json": fields})
            assert (reply.status_code, reply.json().get("limit")) == (413, "max_body_bytes"), endpoint.route
        assert len(http.get("/nodes?prefix=😀&limit=100").json()["nodes"]) == 100
        assert not router.events("peer_down")
