"""A worker whose stand-in /distance answers or fails, at once or after a wait as a router's would."""

import asyncio
import contextlib
import socket
import threading
import time
from functools import partial
from http.client import HTTPResponse
from types import SimpleNamespace

import httpx
import pytest

import hopsketch
from hopsketch.questions import pair
from hopsketch_client.answers import Answer
from hopsketch_client.errors import BadIndex, Unavailable
from hopsketch_service.api.app import create_app
from hopsketch_service.backends.local import LocalBackend
from hopsketch_service.pools.threads import in_task
from hopsketch_service.process import bounded, worker
from hopsketch_service.runtime import Runtime
from hopsketch_service.settings import Settings
from support.server import read_reply, wait_for

PLAIN, GENERAL = "/distance?source=a&target=b", "/distance?source=a&target=b&by=fastapi"
FAILURES = {
    "busy": (Unavailable("busy"), 503, []),
    "damage": (BadIndex("/secret"), 503, ["index_damaged"]),
    "bug": (KeyError("/secret"), 500, ["internal_error"]),
}


@pytest.fixture
def running(index, monkeypatch):
    return partial(_running, index, monkeypatch)


@contextlib.contextmanager
def _running(index, monkeypatch, distance):
    async def answer(asked, _):
        if isinstance(found := distance(asked.source, asked.target), Answer):
            return found
        await in_task()
        return await found

    def source(pools, _):
        backend = LocalBackend(hopsketch.open(index), pools)
        return SimpleNamespace(current=backend, follow=lambda: asyncio.sleep(3600))

    monkeypatch.setattr(pair, "distance", answer)
    runtime = Runtime(Settings(), source)
    server = worker.Worker(create_app(runtime), runtime)
    server._supervisor = worker.os.getppid()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield server, listener.getsockname()
        finally:
            server.should_exit = True
            thread.join()


def test_a_plain_get_that_waits_keeps_its_turn_and_needs_no_task_otherwise(running):
    tasks = []

    def distance(source, target, *_):
        tasks.append(asyncio.current_task())
        answer = Answer(source, target, 3, 3)
        return asyncio.sleep(0.05, answer) if target == "slow" else answer

    with running(distance) as (_, address), socket.create_connection(address, 60) as connection:
        targets = b"first", b"slow", b"last"
        connection.sendall(
            b"".join(b"GET /distance?source=a&target=%b HTTP/1.1\r\nHost: h\r\n\r\n" % t for t in targets)
        )
        with connection.makefile("rb") as stream:
            assert all(target in read_reply(stream)[2] for target in targets)
    assert tasks[0] is None


@pytest.mark.parametrize(
    ("line", "headers", "status"),
    [
        (f"GET {PLAIN}", "", 200),
        ("GET /distance?source=a&target=slow", "", 200),
        ("GET /distance?source=a&target=busy", "", 503),
        (f"GET {GENERAL}", "", 200),
        ("GET /static/swagger-ui.css", "", 200),  # sent in several parts
        ("HEAD /healthz", "", 200),
        ("GET /", "If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT\r\n", 304),
        ("GET /nowhere", "", 404),
        ("GET /a b", "", 400),
    ],
)
def test_a_reply_is_counted_before_its_client_has_it(running, line, headers, status):
    """Or a scrape of another worker could miss it, and for good if this one died."""
    counted = []

    def count_slowly(_path, status, _seconds):
        time.sleep(0.05)
        counted.append(status)

    def distance(source, target, *_):
        if target == "busy":
            raise Unavailable("busy")
        answer = Answer(source, target, 3, 3)
        return asyncio.sleep(0, answer) if target == "slow" else answer

    with running(distance) as (server, address), socket.create_connection(address, 60) as connection:
        server._runtime.metrics.request = count_slowly
        connection.sendall(f"{line} HTTP/1.1\r\nHost: h\r\n{headers}\r\n".encode())
        with HTTPResponse(connection, method=line.split()[0]) as reply:
            reply.begin()
            reply.read()
        assert counted == [reply.status] == [status]
    assert counted == [status]


def test_a_failure_is_logged_once_and_its_details_stay_private(running, caplog):
    def fail(name):
        raise FAILURES[name][0]

    async def fail_later(name):
        fail(name)

    def distance(name, when, *_):
        return fail(name) if when == "now" else fail_later(name)

    with running(distance) as (_, address), httpx.Client(trust_env=False) as http:
        for name, (_, status, logged) in FAILURES.items():
            for rest in ("now", "later", "now&by=fastapi", "later&by=fastapi"):
                caplog.clear()
                reply = http.get("http://{}:{}/distance?source={}&target={}".format(*address, name, rest))
                assert reply.status_code == reply.json()["status"] == status
                assert "secret" not in reply.text
                assert [record.message for record in caplog.records if record.name == "hopsketch"] == logged


@pytest.mark.parametrize("route", [PLAIN, GENERAL])
def test_a_client_that_reads_no_reply_is_cut_off(running, monkeypatch, route):
    monkeypatch.setattr(bounded, "TRANSFER_SECONDS", 0.2)
    request = f"GET {route} HTTP/1.1\r\nHost: h\r\n\r\n".encode()
    with (
        running(lambda *_: Answer("a" * 100_000, "b", 3, 3)) as (server, address),
        socket.create_connection(address, 60) as connection,
    ):
        connection.sendall(request * 300)
        connection.recv(1)
        wait_for(lambda: not server.server_state.connections)


def test_past_their_allowance_the_connections_that_were_idle_longest_are_closed(running, monkeypatch):
    monkeypatch.setattr(bounded, "ALLOWANCE_BYTES", 2**18)

    def status(connection, route=PLAIN):
        connection.sendall(f"GET {route} HTTP/1.1\r\nHost: h\r\n\r\n".encode())
        return read_reply(connection.makefile("rb"))[0]

    with running(lambda *pair: Answer(*pair, 3, 3)) as (server, address), contextlib.ExitStack() as stack:
        busy, first = (stack.enter_context(socket.create_connection(address, 5)) for _ in range(2))
        for _ in range(100):
            assert status(stack.enter_context(socket.create_connection(address, 5))) == status(busy) == 200
        assert first.recv(1) == b""
        assert len(server.server_state.connections) < 64


@pytest.mark.parametrize("route", [PLAIN, GENERAL])
def test_a_request_that_outlasts_the_drain_gets_503_and_no_traceback(running, monkeypatch, caplog, route):
    monkeypatch.setattr(worker, "DRAIN_SECONDS", 0.1)

    def distance(*_):
        server.should_exit = True
        return asyncio.sleep(3600)

    with running(distance) as (server, address):
        reply = httpx.get("http://{}:{}{}".format(*address, route), trust_env=False, timeout=60)
    assert (reply.status_code, reply.json()["code"]) == (503, "unavailable")
    assert not any(record.exc_info for record in caplog.records)
