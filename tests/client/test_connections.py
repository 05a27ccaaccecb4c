"""Forks, crowds of tasks, nginx and tracing. On the path 0..1999, the distance from 0 to k is k."""

import asyncio
import functools
import multiprocessing
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpcore
import httpx
import numpy as np
import psutil
import pytest

import hopsketch
from hopsketch_builder import build
from hopsketch_builder.graph.generate import generate
from hopsketch_client.http.patches import is_httpx_patched
from support.server import behind_nginx, serving

NODES = 2000
EITHER_WAY = pytest.mark.parametrize("options", [{}, {"follow_redirects": True}], ids=["direct", "httpx"])


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    index = tmp_path_factory.mktemp("connections") / "index"
    build(generate("path", NODES), index)
    with serving(index) as server:
        yield server.url


@pytest.mark.parametrize("way", ["direct", "httpx", "own transport", "async"])
def test_forked_children_get_their_own_answers(url, way):
    options = {"httpx": {"follow_redirects": True}, "own transport": {"transport": httpx.HTTPTransport()}}
    kind = hopsketch.AsyncClient if way == "async" else hopsketch.Client
    client = kind(url, retries=0, timeout=20, **options.get(way, {}))

    def check(targets):
        for target in targets:
            answer = client.distance(0, target)
            assert (asyncio.run(answer) if way == "async" else answer).distance == target

    check([1])
    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=check, args=[range(first, 200, 4)]) for first in range(4)]
    for child in children:
        child.start()
    check(range(200, 250))
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0] * 4


def test_clients_pickle_after_use_and_refuse_work_once_closed(url):
    with hopsketch.Client(url, headers={"X-Team": "a"}) as client:
        client.distance(0, 1)
        copy = pickle.loads(pickle.dumps(client))
    assert copy.distance(0, 5).distance == 5
    assert asyncio.run(pickle.loads(pickle.dumps(hopsketch.AsyncClient(url))).distance(0, 6)).distance == 6
    with pytest.raises(RuntimeError, match="closed"):
        client.distance(0, 1)


def test_no_thread_closes_a_connection_that_another_is_using(url, monkeypatch):
    """httpx's pool counts a connection as idle until the thread that it was given to starts to write."""
    kind, has_chosen, has_written = httpcore.HTTPConnection, threading.Event(), threading.Event()
    handle, close, rivals = kind.handle_request, kind.close, []

    def trace(event, _):
        if event == "http11.receive_response_headers.started":
            has_written.set()
            assert rivals[0].result().distance == 2

    def handle_after_a_rival(connection, request):
        if request.url.target.endswith(b"target=1"):
            time.sleep(0.4)  # so that the connection expires
            rivals.append(pool.submit(client.distance, 0, 2))
            rivals[0].add_done_callback(lambda _: has_chosen.set())
            has_chosen.wait(60)
            request.extensions["trace"] = trace
        return handle(connection, request)

    def close_late(connection):
        if threading.current_thread().name.startswith("rival"):
            has_chosen.set()
            has_written.wait(60)
        close(connection)

    monkeypatch.setattr(kind, "handle_request", handle_after_a_rival)
    monkeypatch.setattr(kind, "close", close_late)
    limits = httpx.Limits(keepalive_expiry=0.3)
    with hopsketch.Client(url, retries=0, limits=limits) as client, ThreadPoolExecutor(1, "rival") as pool:
        assert [client.distance(0, target).distance for target in (0, 1)] == [0, 1]
    assert has_written.is_set()


def test_threads_beyond_the_most_connections_wait_until_their_timeout(url):
    entered, release = threading.Semaphore(0), threading.Event()
    options = {
        "event_hooks": {"response": [lambda _: entered.release() or release.wait(60)]},
        "limits": httpx.Limits(max_connections=2),
        "timeout": httpx.Timeout(60, pool=0.05),
    }
    with hopsketch.Client(url, retries=0, **options) as client, ThreadPoolExecutor(2) as pool:
        held = [pool.submit(client.distance, 0, target) for target in (1, 2)]
        try:
            assert [entered.acquire(timeout=60) for _ in held] == [True, True]
            with pytest.raises(hopsketch.Unavailable):
                client.distance(0, 3)
        finally:
            release.set()
        assert [one.result().distance for one in held] + [client.distance(0, 3).distance] == [1, 2, 3]


@EITHER_WAY
def test_a_crowd_of_tasks_survives_cancellation_and_a_second_loop(url, options):
    client, count = hopsketch.AsyncClient(url, retries=0, **options), 300 if options else 5000

    async def crowd():
        before = psutil.Process().num_fds()
        for turns in range(1, 12):  # cancel at every stage of a request
            tasks = [asyncio.create_task(client.distance(0, k)) for k in range(120)]
            for _ in range(turns):
                await asyncio.sleep(0)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        answers = await asyncio.gather(*(client.distance(0, k % NODES) for k in range(count)))
        assert [answer.distance for answer in answers] == [k % NODES for k in range(count)]
        assert options or psutil.Process().num_fds() <= before + 100

    asyncio.run(crowd())
    assert asyncio.run(client.distance(0, 9)).distance == 9
    asyncio.run(client.aclose())


@EITHER_WAY
def test_a_batch_beyond_nginxs_default_limit_is_split_further(url, options):
    sources, targets = np.random.default_rng(0).integers(NODES, size=(2, 100_000))
    with behind_nginx(url) as front, hopsketch.Client(front, **options) as client:
        awaited = asyncio.run(hopsketch.AsyncClient(front, **options).batch(sources, targets))
        for answers in (client.batch(sources, targets), awaited):
            np.testing.assert_array_equal(answers.upper, abs(sources - targets))


def test_the_size_that_passed_a_proxy_is_remembered(url):
    statuses = []
    hooks = {"response": [lambda response: statuses.append(response.status_code)]}
    with behind_nginx(url) as front, hopsketch.Client(front, event_hooks=hooks) as client:
        for _ in range(2):
            client.batch(["1000"] * 100_000, ["1001"] * 100_000)
    assert statuses.count(413) == 1


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (httpx.Client, "send"),
        (httpx.HTTPTransport, "handle_request"),
        (httpcore.ConnectionPool, "handle_request"),
        (httpx.AsyncClient, "send"),
        (httpx.AsyncHTTPTransport, "handle_async_request"),
        (httpcore.AsyncConnectionPool, "handle_async_request"),
    ],
)
def test_a_tool_that_patches_httpx_sees_every_request(url, owner, name):
    seen, original = [], getattr(owner, name)

    @functools.wraps(original)
    def watching(*arguments, **options):
        seen.append(name)
        return original(*arguments, **options)

    async def ask():
        is_async = "Async" in owner.__name__
        client = (hopsketch.AsyncClient if is_async else hopsketch.Client)(url)
        for target in range(4):
            with pytest.MonkeyPatch.context() as patch:
                if target % 2:
                    patch.setattr(owner, name, watching)
                assert is_httpx_patched() == bool(target % 2)
                answer = client.distance(0, target)
                assert (await answer if is_async else answer).distance == target
        await client.aclose() if is_async else client.close()

    asyncio.run(ask())
    assert len(seen) == 2
