"""Odd and broken HTTP from a scripted server, as both clients and a router read it."""

import asyncio
import contextlib
import gzip
import json
import re
import socket
import subprocess
import sys
import threading
import time

import pytest
import uvloop

import hopsketch_client
from hopsketch_service.cluster.peers import Peer, PeerFailed
from support.tls import Authority

OK = b"HTTP/1.1 200 OK\r\nHopsketch-Index: 1\r\n"
CLOSE = object()


def body(length):
    return b'{"source":"a","target":"b","lower":%d,"upper":%d}' % (length, length)


def whole(content, headers=b""):
    return OK + headers + b"Content-Length: %d\r\n\r\n%b" % (len(content), content)


@contextlib.contextmanager
def scripted(*replies, tls=None):
    """Each reply is a list of parts to send apart, and `CLOSE`. Gives the URL and the requests heard."""
    requests, script = [], iter(replies)

    def serve(connection):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or closing may discard a reply
        connection = tls.wrap_socket(connection, server_side=True) if tls else connection
        with connection, contextlib.suppress(OSError):
            while request := connection.recv(9999):
                requests.append(request)
                for part in next(script):
                    if part is CLOSE:
                        return
                    connection.sendall(part)
                    time.sleep(0.01)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=serve, args=[listener.accept()[0]], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"http{'s' * bool(tls)}://127.0.0.1:{listener.getsockname()[1]}", requests
        listener.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def connect(request):
    """Makes a function that asks for a distance, on a kept connection if it can, and then lets it idle."""

    async def routed(peer):
        try:
            return hopsketch_client.Answer(**json.loads(await peer.ask(b"/")))
        except PeerFailed as error:
            raise hopsketch_client.Unavailable(str(error)) from None

    def make(url, **options):
        if request.param == "router":
            caller = stack.enter_context(contextlib.closing((peer := Peer(url, None, None)).transport))
        else:
            caller = getattr(hopsketch_client, request.param)(url, retries=0, **options)
            stack.callback(getattr(caller, "close", lambda: loop.run(caller.aclose())))

        def ask():
            answer = routed(peer) if request.param == "router" else caller.distance("a", "b")
            answer = answer if request.param == "Client" else loop.run(answer)
            loop.run(asyncio.sleep(0.04))
            return answer.distance

        return ask

    factory = uvloop.new_event_loop if request.param == "router" else asyncio.SelectorEventLoop
    with asyncio.Runner(loop_factory=factory) as loop, contextlib.ExitStack() as stack:
        yield make


clients = pytest.mark.parametrize("connect", ["Client", "AsyncClient"], indirect=True)
everyone = pytest.mark.parametrize("connect", ["Client", "AsyncClient", "router"], indirect=True)

FRAMINGS = {
    "length": lambda text: [whole(text)],
    "closed when idle": lambda text: [whole(text), CLOSE],
    "until closed": lambda text: [OK + b"\r\n", text, CLOSE],
    "chunked": lambda text: [
        OK + b"Transfer-Encoding: chunked\r\n\r\n1\r\n{\r\n",
        b"%x\r\n%b\r\n0\r\nTrailer: 1\r\n\r\n" % (len(text) - 1, text[1:]),
    ],
    "interim": lambda text: [
        b"HTTP/1.1 100 Continue\r\n\r\n",
        b"HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Early Hints\r\nContent-Encoding: gzip\r\n\r\n",
        whole(text),
    ],
    "gzip": lambda text: [whole(gzip.compress(text), b"Content-Encoding: gzip\r\n")],
    "folded header": lambda text: [whole(text, b"Via: one,\r\n two\r\n")],
    "a second reply at once": lambda text: [whole(text) + whole(body(99))],
    "a second reply later": lambda text: [whole(text), whole(body(99))],
}


@everyone
@pytest.mark.parametrize("framing", FRAMINGS)
def test_each_request_gets_its_own_reply(connect, framing):
    with scripted(*(FRAMINGS[framing](body(length)) for length in range(3))) as (url, _):
        ask = connect(url)
        assert [ask(), ask(), ask()] == [0, 1, 2]


@everyone
@pytest.mark.parametrize(
    "reply",
    [
        b"",
        b"SSH-2.0\r\n",
        b"HTTP/1.1 103 Early Hints\r\n\r\n",
        OK + b"Content-Length: 99\r\n\r\n" + body(1),
        OK + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n" % (len(body(1)), body(1)),
        whole(body(1), b"Content-Encoding: gzip\r\n"),
    ],
)
def test_a_broken_reply_is_unavailable_and_spoils_no_other(connect, reply):
    with scripted([reply, CLOSE], [whole(body(2))]) as (url, _):
        ask = connect(url)
        with pytest.raises(hopsketch_client.Unavailable):
            ask()
        assert ask() == 2


@everyone
def test_a_request_is_not_sent_again_after_part_of_its_reply(connect):
    with scripted([whole(body(1))], [OK, CLOSE], [whole(body(2))]) as (url, requests):
        ask = connect(url)
        assert ask() == 1
        with pytest.raises(hopsketch_client.Unavailable):
            ask()
        assert len(requests) == 2


@pytest.mark.parametrize("part", [b"", OK, whole(b'{"version": 2}')[:-1]], ids=["nothing", "head", "body"])
def test_without_retries_an_edit_is_sent_once(part):
    done = [whole(b'{"version": 1}')]
    with scripted([*done, CLOSE], done, [part, CLOSE], done) as (url, requests), asyncio.Runner() as loop:
        client = hopsketch_client.AsyncClient(url, retries=0)
        for _ in range(2):  # the event loop is not running when the first connection closes
            assert loop.run(client.edit(add=[("a", "b")])).version == 1
            time.sleep(0.2)
        with pytest.raises(hopsketch_client.Unavailable):
            loop.run(client.edit(add=[("a", "b")]))
        assert len(requests) == 3


@pytest.mark.parametrize("connect", ["AsyncClient", "router"], indirect=True)
def test_the_second_address_of_a_host_is_tried_if_the_first_is_silent(connect, monkeypatch):
    """A listener whose queue is full answers no further connection."""
    with (
        scripted([whole(body(2))]) as (url, _),
        socket.create_server(("127.0.0.1", 0), backlog=0) as full,
        socket.create_connection(full.getsockname()),
    ):
        ports = full.getsockname()[1], int(url.rpartition(":")[2])

        async def resolve(loop, host, port, **_):
            found = [("127.0.0.1", each) for each in (ports if host == "localhost" else [port])]
            return [(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", one) for one in found]

        for kind in (asyncio.SelectorEventLoop, uvloop.Loop):
            monkeypatch.setattr(kind, "getaddrinfo", resolve)
        assert connect(f"http://localhost:{ports[0]}", timeout=3)() == 2


@pytest.mark.parametrize(
    ("kind", "options"),
    [("Client", {}), ("Client", {"follow_redirects": True}), ("AsyncClient", {})],
    ids=["Client", "Client through httpx", "AsyncClient"],
)
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_refusal_is_read_though_the_proxy_hangs_up_on_the_body(tmp_path, kind, options, scheme):
    authority, refusal = Authority(tmp_path), b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n"
    with scripted([refusal, CLOSE], tls=authority.server() if scheme == "https" else None) as (url, _):
        client = getattr(hopsketch_client, kind)(url, retries=0, verify=authority.trusted, **options)
        finish = asyncio.run if kind == "AsyncClient" else repr
        with pytest.raises(hopsketch_client.TooLarge, match="413"):
            finish(client.edit(add=[("a" * 10_000, "b")] * 2000))


@clients
def test_the_timeout_is_for_silence_and_not_for_a_slow_reply(connect):
    slow = whole(body(2))
    with scripted([slow[at : at + 2] for at in range(0, len(slow), 2)], []) as (url, _):
        ask = connect(url, timeout=0.4)
        assert ask() == 2
        with pytest.raises(hopsketch_client.Unavailable, match="timed out"):
            ask()


@clients
def test_a_load_balancer_gets_its_first_cookies_back(connect):
    sticky = whole(body(2), b"Set-Cookie: node=7\r\nSet-Cookie: zone=b; Path=/\r\n")
    with scripted([sticky], [whole(body(2))]) as (url, requests):
        ask = connect(url, headers={"X-Team": "a"})
        assert [ask(), ask()] == [2, 2]
    assert sorted(re.findall(rb"node=7|zone=b", requests[1])) == [b"node=7", b"zone=b"]
    assert all(b"\r\nX-Team: a\r\n" in request for request in requests)


@clients
@pytest.mark.parametrize(
    "proxy",
    [
        "ftp://u:secret@127.0.0.1:1",
        "http://127.0.0.1:x",
        "127.0.0.1:99999",
        "http://u:secret/@127.0.0.1:1",
        "://",
    ],
)
def test_a_bad_proxy_variable_is_named(connect, monkeypatch, proxy):
    monkeypatch.setenv("http_proxy", proxy)
    monkeypatch.setenv("no_proxy", "")
    with pytest.raises(hopsketch_client.InvalidRequest, match="HTTP_PROXY") as failure:
        connect("http://127.0.0.1:1")
    assert "secret" not in str(failure.value)


def test_the_client_works_under_eventlet():
    program = """
import eventlet; eventlet.monkey_patch()
import sys, hopsketch_client
client = hopsketch_client.Client(sys.argv[1], retries=0)
print(sum(eventlet.GreenPool(2).imap(lambda _: client.distance("a", "b").distance, range(6))))
"""
    with scripted(*[[whole(body(2))]] * 6) as (url, _):
        assert subprocess.check_output([sys.executable, "-c", program, url], timeout=60) == b"12\n"
