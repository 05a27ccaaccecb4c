"""HTTP on raw sockets: pipelining, half-closing, expectations, upgrades, keep-alive and a real proxy."""

import json
import socket
import time
from urllib.parse import urlencode

import httpx
import pytest

from support.server import behind_nginx, client, post_bytes, read_reply, serving

UPGRADE = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
EXPECTING = b"POST %b HTTP/1.1\r\nHost: h\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
BODY = b'{"pairs": [[1, 2]]}'


@pytest.fixture(scope="module")
def server(index):
    with serving(index, env={"HOPSKETCH_KEEP_ALIVE": "2"}) as running:
        yield running
        assert '"error"' not in running.log.read_text()


def get(url, headers=b"", version=b"1.1"):
    return b"GET %b HTTP/%b\r\nHost: h\r\n%b\r\n" % (url.encode(), version, headers)


def replies(server, *writes, count=1):
    with server.connect() as connection, connection.makefile("rb") as stream:
        for at, data in enumerate(writes):
            time.sleep(0.02 * (at > 0))
            connection.sendall(data)
        return [read_reply(stream) for _ in range(count)]


def test_pipelined_requests_are_answered_in_order(server, truth):
    targets = [node for node in truth if node.isdigit()][:150]
    routes = ["distance"] * 100 + ["%70ath", "distance"] * 25
    asked = b"".join(
        get(f"/{route}?source=1&target={node}") for route, node in zip(routes, targets, strict=True)
    )
    answers = [json.loads(body) for _, _, body in replies(server, asked, count=150)]
    assert [(a["target"], a["upper"]) for a in answers] == [(node, truth["1"].get(node)) for node in targets]


# Too large for the fast path, and it takes a while.
SLOW = post_bytes("/batch", {"pairs": [[1, node % 90] for node in range(20_000)], "layout": "columns"})
QUICK = get("/distance?source=1&target=2")


def statuses_until_closed(connection):
    with connection.makefile("rb") as stream:
        return [read_reply(stream)[0] for _ in iter(lambda: stream.peek(1), b"")]


@pytest.mark.parametrize(
    ("asked", "statuses"),
    [
        (QUICK, [200]),
        (get("/healthz"), [200]),
        (get("/healthz", version=b"1.0"), [200]),
        (SLOW, [200]),
        (SLOW + QUICK + get("/nowhere") + SLOW, [200, 200, 404, 200]),
        (SLOW + SLOW[:200], [200]),
        (QUICK + post_bytes("/batch", {"pairs": []})[:-1], [200]),
    ],
    ids=["quick", "routed", "old", "slow", "several", "and a part", "and a small part"],
)
def test_a_client_that_half_closes_gets_its_replies(server, asked, statuses):
    with server.connect() as connection:
        connection.sendall(asked)
        connection.shutdown(socket.SHUT_WR)
        assert statuses_until_closed(connection) == statuses


@pytest.mark.parametrize(
    ("bad", "status"),
    [
        (b"GET /a b HTTP/1.1\r\n\r\n", 400),
        (get("/distance?source=" + "a" * 70_000), 413),
        (b"POST /batch HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\nzz\r\n", 400),
        (b"GET /distance?source=1&target=2 HTTP/1.1\r\n\r\n", 400),
    ],
    ids=["line", "head", "chunk", "host"],
)
@pytest.mark.parametrize(
    "before", [[], [SLOW], [QUICK, SLOW, get("/healthz")]], ids=["alone", "one", "three"]
)
def test_a_refusal_of_bad_http_waits_for_the_replies_before_it(server, before, bad, status):
    with server.connect() as connection:
        connection.sendall(b"".join(before) + bad + QUICK)
        assert statuses_until_closed(connection) == [200] * len(before) + [status]


@pytest.mark.parametrize(
    ("route", "size", "status"), [(b"/batch", 2**30, 413), (b"/nowhere", 50, 404), (b"/healthz", 50, 405)]
)
@pytest.mark.parametrize("after", [QUICK, b"x" * 300_000], ids=["next request", "body"])
def test_a_final_reply_to_an_expectation_ends_the_connection(server, route, size, status, after):
    """The client may send the body or not, so nothing tells where its next request would start."""
    head = EXPECTING % (route, size)
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(head)
        stream.peek(1)
        connection.sendall(after)
        found, headers, _ = read_reply(stream)
        assert (found, headers.get("connection"), stream.read()) == (status, "close", b"")


def test_an_expectation_that_is_met_keeps_the_connection(server):
    head = EXPECTING % (b"/batch", len(BODY))
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(head)
        assert stream.readline() + stream.readline() == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(BODY + QUICK)
        assert [read_reply(stream)[0] for _ in range(2)] == [200, 200]


def test_nothing_is_answered_after_connection_close(server):
    with server.connect() as connection:
        connection.sendall(get("/bounds?source=1&target=2", b"Connection: close\r\n") + get("/info"))
        assert connection.makefile("rb").read().count(b"HTTP/1.1 ") == 1


def test_the_body_of_a_plain_get_is_not_taken_for_a_request(server):
    inner = get("/info")
    first = get("/bounds?source=1&target=2", b"Content-Length: %d\r\n" % len(inner))
    _, second = replies(server, first, inner + get("/healthz"), count=2)
    assert json.loads(second[2]) == {"status": "ok"}


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: %d\r\n\r\n%b" % (len(BODY), BODY),
        b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY),
    ],
    ids=["declared", "chunked"],
)
def test_a_request_to_upgrade_is_served_as_http_1(server, truth, rest):
    post = b"POST /batch HTTP/1.1\r\nHost: h\r\n" + UPGRADE + rest
    stream = post + get("/distance?source=1&target=2", UPGRADE) + post
    for cut in (len(stream), 60, post.index(b"\r\n\r\n") + 4, len(post) - 3):
        first, single, last = (json.loads(r[2]) for r in replies(server, stream[:cut], stream[cut:], count=3))
        assert first == last == {"results": [single]}
        assert single["upper"] == truth["1"].get("2")


@pytest.mark.parametrize("url", [b"/distance?source=1&target=2", b"/healthz"], ids=["fast", "ordinary"])
@pytest.mark.parametrize(
    ("version", "headers", "status"),
    [
        (b"1.1", b"", 400),
        (b"1.1", UPGRADE, 400),
        (b"1.1", b"Host: h\r\nhost: h\r\n", 400),
        (b"1.0", b"Host: a\r\nHost: b\r\n", 400),
        (b"1.0", b"", 200),
        (b"1.1", b"Host:\r\n", 200),
        (b"1.1", b"Host: h\r\nVia: a\r\nVia: b\r\n", 200),
    ],
)
def test_a_request_needs_one_host(server, url, version, headers, status):
    ((found, _, body),) = replies(server, b"GET %b HTTP/%b\r\n%b\r\n" % (url, version, headers))
    assert (found, b"Host" in body) == (status, status == 400)


def test_a_tunnel_is_refused(server):
    assert replies(server, b"CONNECT h:1 HTTP/1.1\r\nHost: h\r\n\r\n")[0][0] == 400


def test_keep_alive_closes_silent_connections_only(server):
    silent = [server.connect() for _ in range(3)]
    silent[1].sendall(get("/bounds?source=1&target=2"))
    silent[2].sendall(get("/info"))
    with server.connect() as busy, busy.makefile("rb") as stream, server.connect() as upload:
        request = post_bytes("/batch", {"pairs": []})
        upload.sendall(request[:-1])
        for _ in range(25):
            busy.sendall(get("/bounds?source=1&target=2"))
            assert read_reply(stream)[0] == 200
            time.sleep(0.1)
        upload.sendall(request[-1:])
        assert read_reply(upload.makefile("rb"))[0] == 200
    for connection, answered in zip(silent, (0, 1, 1), strict=True):
        with connection:
            assert connection.makefile("rb").read().count(b"200 OK") == answered


def test_replies_pass_through_nginx_unchanged(server):
    unknown = urlencode({f"{at}{'é' * 50}": 1 for at in range(20)})
    with (
        behind_nginx(server.url) as url,
        httpx.Client(base_url=url, trust_env=False) as proxied,
        client(server) as direct,
    ):
        for method, route, body in [
            ("GET", "/distance?source=a%2Bb&target=2", None),
            ("GET", f"/distance?source=1&target=2&{unknown}", None),
            ("HEAD", "/info", None),
            ("POST", "/batch", {"pairs": [[1, 2]] * 50_000}),
        ]:
            far, near = (http.request(method, route, json=body) for http in (proxied, direct))
            assert (far.status_code, far.content) == (200, near.content)
            assert far.headers.get("Hopsketch-Ignored") == near.headers.get("Hopsketch-Ignored")
