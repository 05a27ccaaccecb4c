"""Long searches, overload, clients that leave, memory and shutdown, with real processes."""

import contextlib
import socket
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from hopsketch_builder import build
from support.server import client, memory_growth, metric, new_connections, post_bytes, serving, wait_for

GRID = 250  # corner to corner, a search without hubs scans far more than the event loop's share
CORNERS = {"source": "0", "target": str(GRID * GRID - 2)}
SMALL = {"source": 0, "candidates": [1] * 300}  # quick, but too long a list for the event loop
NO_TOTAL = "--max-request-budget", 10**15
FAR_PAIRS = [[node, GRID * GRID - 1 - node] for node in range(5000)]  # with no end in common
# Each of these would take minutes. A small budget, or a node to avoid, keeps pairs from sharing their work.
ENDLESS = {
    "/batch": {"pairs": FAR_PAIRS * 20, "avoid": [31_000], "budget": 100_000},
    "/matrix": {"sources": list(range(1000)), "targets": list(range(60_000, 61_000)), "budget": 9000},
    "/nearest": {
        "source": 0,
        "candidates": list(range(30_000, 60_000)),
        "limit": 10_000,
        "avoid": [2],
        "paths": True,
    },
}
BODY_BYTES = 2**23
LONG_ID = "x" * 16_000
# Each of these has a reply of 6 MB or more.
BLOATED = {
    "/nearest": lambda: {"source": LONG_ID, "candidates": list(range(1000)), "limit": 1000},
    "/matrix": lambda: {"sources": [f"😀{at}{LONG_ID}" for at in range(400)], "targets": [0]},
    "/batch": lambda: {"pairs": [[0, "\n" * 8000]] * 400},
}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "index"
    cells = np.arange(GRID * GRID).reshape(GRID, GRID)
    edges = [np.column_stack([side[:-1].ravel(), side[1:].ravel()]) for side in (cells, cells.T)]
    with warnings.catch_warnings(action="ignore"):  # that searches will be long, which is the point
        build(np.concatenate(edges), path, hubs=0)
    return path


@pytest.fixture(scope="module")
def slow_server(grid):
    with serving(grid, "--max-pending", 1, "--drain-delay", 1, *NO_TOTAL) as running:
        yield running


@pytest.fixture(scope="module")
def bounded_server(tmp_path_factory):
    path = tmp_path_factory.mktemp("star") / "index"
    build([(LONG_ID, str(leaf)) for leaf in range(1000)], path)
    with serving(path, "--max-body-bytes", BODY_BYTES) as running:
        yield running


def start_work(server, connection, route):
    worker = psutil.Process(*server.workers())
    before = worker.cpu_times().user
    connection.sendall(post_bytes(route, ENDLESS[route]))
    wait_for(lambda: worker.cpu_times().user > before + 0.2)


def test_a_search_too_long_for_the_event_loop_is_finished_on_a_thread(slow_server):
    with client(slow_server) as http:
        assert not http.get("/distance", params=CORNERS | {"budget": 30_000}).json()["exact"]
        single = http.get("/distance", params=CORNERS | {"budget": 10**6}).json()
        assert (single["distance"], single["exact"]) == (2 * GRID - 3, True)
        cut = http.get("/distance", params=CORNERS | {"budget": 10**6, "max_distance": 10**4}).json()
        assert cut == single | {"within": True}
        batch = {"pairs": [list(CORNERS.values())], "budget": 10**6}
        assert http.post("/batch", json=batch).json()["results"] == [single]


def test_overload_sheds_heavy_requests_and_answers_the_rest(slow_server):
    heavy = {"pairs": FAR_PAIRS[:500], "budget": 10**6}
    with client(slow_server) as http, ThreadPoolExecutor() as pool:
        posts = [pool.submit(http.post, "/batch", json=heavy) for _ in range(3)]
        shed = wait_for(lambda: [post.result() for post in posts if post.done()])[0]
        assert (shed.status_code, shed.json()["code"], shed.headers["Retry-After"]) == (
            503,
            "unavailable",
            "1",
        )
        assert http.get("/readyz").is_success
        assert http.get("/distance", params=CORNERS).is_success
        assert not all(post.done() for post in posts)
        assert sorted(post.result().status_code for post in posts) == [200, 503, 503]


@pytest.mark.parametrize("route", ENDLESS)
def test_heavy_work_stops_when_its_client_leaves(slow_server, route):
    """The server takes one heavy request at a time, so a small one gets in only once this one has ended."""
    with client(slow_server) as http:
        before = metric(http, "requests_total", route=route, status="499")
        with slow_server.connect() as leaving:
            start_work(slow_server, leaving, route)
            assert http.post("/nearest", json=SMALL).status_code == 503
        wait_for(lambda: http.post("/nearest", json=SMALL).status_code == 200)
        assert metric(http, "requests_total", route=route, status="499") == before + 1
    assert "Traceback" not in slow_server.log.read_text()


def test_a_small_request_takes_turns_with_endless_ones_and_sigterm_need_not_wait(grid):
    with serving(grid, *NO_TOTAL) as server, client(server) as http:
        with contextlib.ExitStack() as stack:
            for _ in range(9):  # more than any worker has threads
                start_work(server, stack.enter_context(server.connect()), "/matrix")
            assert http.post("/nearest", json=SMALL).json()["results"][0]["distance"] == 1
        server.process.terminate()
        assert server.process.wait(60) == 0
        assert '"error"' not in server.log.read_text()


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs /proc")
@pytest.mark.parametrize("route", BLOATED)
def test_replies_that_nobody_reads_stay_within_the_memory_allowance(bounded_server, route):
    request = post_bytes(route, BLOATED[route]())

    def send(connection):
        with contextlib.suppress(ConnectionError):
            connection.sendall(request)
        return int(connection.recv(12).split()[1])

    growth = memory_growth(bounded_server)
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        statuses = set(pool.map(send, [stack.enter_context(bounded_server.connect()) for _ in range(24)]))
    assert statuses == {200, 503}
    assert growth() < 8 * BODY_BYTES + 2**24  # and a little for connections and threads
    with client(bounded_server) as http:
        wait_for(lambda: http.post(route, content=request.partition(b"\r\n\r\n")[2]).status_code == 200)


def test_sigterm_fails_readiness_then_finishes_what_is_under_way(slow_server):
    address = "127.0.0.1", httpx.URL(slow_server.url).port

    def refused():
        with socket.socket() as probe:
            return probe.connect_ex(address) != 0

    body = b'{"pairs": [[0, 1]]}'
    with socket.create_connection(address, 20) as upload, new_connections(slow_server) as http:
        upload.sendall(b"POST /batch HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n" % len(body))
        assert http.get("/readyz").is_success
        slow_server.process.terminate()
        wait_for(lambda: http.get("/readyz").status_code == 503)
        wait_for(refused)
        upload.sendall(body)
        assert b'"distance":1,' in upload.makefile("rb").read()
    assert slow_server.process.wait(20) == 0
