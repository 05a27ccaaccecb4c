"""What connections can make a worker hold, and for how long. No request here needs the key."""

import contextlib
import json
import select
import socket
from pathlib import Path

import pytest

from support.server import memory_growth, read_reply, serving, wait_for

KEY = b"Authorization: Bearer sesame\r\n"
CHUNKED = b"POST %b HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n%b\r\n%x\r\n%b\r\n0\r\n"
FAST, ORDINARY = b"/distance?source=1&target=2", b"/nowhere"
MEGABYTE = 2**20

needs_proc = pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs /proc")


@pytest.fixture(scope="module")
def server(index):
    with serving(index, "--api-key", "sesame", "--write-key", "write", "--keep-alive", 1) as running:
        yield running
        assert '"error"' not in running.log.read_text()


def get(url, headers=b""):
    return b"GET %b HTTP/1.1\r\nHost: h\r\n%b\r\n" % (url, headers)


def chunked(route, body, headers=b""):
    """Up to where its trailers go."""
    return CHUNKED % (route, headers, len(body), body)


def send_until_refused(connection, data):
    """Or until the server stops reading."""
    connection.settimeout(1)
    with contextlib.suppress(TimeoutError, ConnectionError):
        connection.sendall(data)


@needs_proc
@pytest.mark.parametrize("url", [FAST, ORDINARY])
def test_pipelined_requests_wait_in_the_socket(server, url):
    growth = memory_growth(server)
    with server.connect() as connection:
        send_until_refused(connection, get(url) * 200_000)
        assert read_reply(connection.makefile("rb"))[0] == 401
        assert growth() < 8 * MEGABYTE


def test_a_long_pipeline_is_answered_whole_and_in_order(server, truth):
    targets = [node for node in truth if node.isdigit()] * 3
    bodies = (b'{"source": 1, "target": "%b"}' % node.encode() for node in targets)
    requests = (chunked(b"/distance", body.ljust(at * 37 % 9000), KEY) for at, body in enumerate(bodies))
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(b"\r\n".join(requests) + b"\r\n")
        connection.shutdown(socket.SHUT_WR)
        assert [json.loads(read_reply(stream)[2])["target"] for _ in targets] == targets


@needs_proc
@pytest.mark.parametrize("repeated", [b"b\r\nA: ", b"b" * 16], ids=["many", "long"])
@pytest.mark.parametrize(
    ("headers", "statuses"), [(b"", {401, 413}), (KEY, {413})], ids=["answered", "under way"]
)
def test_trailers_have_the_limit_of_a_head(server, headers, statuses, repeated):
    growth = memory_growth(server)
    with server.connect() as connection:
        send_until_refused(connection, chunked(b"/batch", b"{}", headers) + b"A: " + repeated * MEGABYTE)
        assert read_reply(connection.makefile("rb"))[0] in statuses
        assert growth() < 8 * MEGABYTE


def test_a_head_past_the_limit_is_refused_even_if_it_comes_in_one_read(server):
    with server.connect() as connection:
        connection.sendall(get(FAST, KEY + b"A: b\r\n" * 15_000))
        assert json.loads(read_reply(connection.makefile("rb"))[2])["limit"] == "max_head_bytes"


@needs_proc
def test_connections_share_an_allowance_and_the_largest_are_closed(index):
    """Each of these heads takes 20 times its size as objects."""
    with serving(index) as server, contextlib.ExitStack() as stack, server.connect() as small:
        growth = memory_growth(server)
        for _ in range(60):
            large = stack.enter_context(server.connect())
            large.sendall(get(FAST, b"ab:\r\n" * 12_000))
            with contextlib.suppress(ConnectionError):
                large.recv(1)
        small.sendall(get(FAST))
        assert read_reply(small.makefile("rb"))[0] == 200
        assert growth() < 48 * MEGABYTE
        assert server.events("connections_dropped")


@pytest.mark.parametrize(
    ("start", "drip", "statuses"),
    [
        (b"GET /distance?source=", b"1", [408]),
        (get(FAST) + b"GET / HTTP/1.1\r\nHost: ", b"h", [401, 408]),
        (get(ORDINARY) + b"GET / HTTP/1.1\r\n", b"A: b\r\n", [401, 408]),
        (get(FAST), b"\r\n", [401]),
        (get(ORDINARY, b"Content-Length: 1000000\r\n"), b" ", [401]),
    ],
    ids=["line", "header", "headers", "blank lines", "a body that is not wanted"],
)
def test_a_trickle_does_not_keep_a_connection_open(server, start, drip, statuses):
    received = bytearray()

    def is_closed():
        try:
            connection.sendall(drip)
            if not select.select([connection], [], [], 0.1)[0]:
                return False
            received.extend(part := connection.recv(2**16))
        except ConnectionError:
            return True
        return not part

    with server.connect() as connection:
        connection.sendall(start)
        wait_for(is_closed, seconds=10)
    assert [int(reply[:3]) for reply in received.split(b"HTTP/1.1 ")[1:]] == statuses


@pytest.mark.parametrize(
    ("route", "key"), [(b"/batch", KEY), (b"/edits", b"Authorization: Bearer write\r\n")]
)
def test_a_trailer_is_no_header(server, route, key):
    """The body is wrong, which only a caller with the key is told."""
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(chunked(route, b"[]") + key + b"\r\n")
        assert read_reply(stream)[0] == 401
        connection.sendall(chunked(route, b"[]", key) + b"Authorization: Bearer wrong\r\nHost: b\r\n\r\n")
        assert read_reply(stream)[0] == 422
