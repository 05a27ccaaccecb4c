"""The fast path and FastAPI give the same bytes, and only FastAPI and long work need a task or a thread."""

import json
import re
import time
from urllib.parse import urlencode

import psutil
import pytest

from hopsketch_service.replies import ENDPOINTS
from support.server import client, metric, read_reply, serving

KEY = b"Authorization: Bearer sesame\r\n"
WAYS = [
    (KEY, b"1.1"),
    (KEY + b"Connection: close\r\n", b"1.1"),
    (KEY + b"Connection: keep-alive\r\n", b"1.0"),
    (b"Authorization: Bearer wrong\r\n", b"1.1"),
    (b"", b"1.1"),
]
# Wrong values for any field, as JSON. A query spells them as text.
WRONG = [
    -1,
    1.5,
    10**30,
    "",
    "nobody",
    "é" * 40,
    "x" * 300,
    None,
    True,
    [],
    ["1", 2],
    [["1", "2"]],
    [[1]],
    {},
]
TAILS = ["=", "#3", "?", "&", "&&source=5", "&source=%ff%", "&source=a+b", "&avoid_edges=1,2", "&Avoid[]=1"]
BODIES = [b"", b"[]", b"{", b"null", b'{"nonsense": 1}', b"[" * 40, b"\xff"]


@pytest.fixture(scope="module")
def server(index):
    limits = {"MAX_PAIRS": "3000", "CORS_ORIGINS": "https://a.example", "API_KEY": "sesame", "WORKERS": "1"}
    with serving(index, env={f"HOPSKETCH_{name}": value for name, value in limits.items()}) as running:
        yield running
        assert not running.events("internal_error")


def exchange(server, method, path, query=b"", body=b"", headers=KEY, version=b"1.1", apart=False):
    """The whole reply, less its date."""
    size = b"Content-Length: %d\r\n" % len(body) if method == "POST" else b""
    head = b"%b %b%b HTTP/%b\r\nHost: h\r\n%b%b\r\n" % (
        method.encode(),
        path,
        b"?" * bool(query) + query,
        version,
        headers,
        size,
    )
    with server.connect() as connection, connection.makefile("rb") as stream:
        if apart:
            connection.sendall(head)
            time.sleep(0.02)
        connection.sendall(body if apart else head + body)
        lines = list(iter(stream.readline, b"\r\n"))
        size = int(re.search(rb"content-length: (\d+)", head := b"".join(lines))[1])
        return re.sub(rb"date: .*\r\n", b"", head) + b"\r\n" + stream.read(size)


def examples(question):
    return {
        field.name: field.kind.example for field in question.wire_fields if field.kind.example is not None
    }


def requests(question, method):
    """Queries or bodies: a right one, and then each field with each kind of value."""
    right = examples(question)
    # A version that is still to come takes a second to refuse, so one question stands for all.
    names = [
        one.name for one in question.wire_fields if one.name != "min_version" or question.route == "path"
    ]
    changed = [right | {name: value} for name in names for value in (2, False, *WRONG)]
    changed += [{name: value for name, value in right.items() if name != left_out} for left_out in right]
    if method == "POST":
        return [
            {"body": body} for body in (*(json.dumps(one).encode() for one in [right, *changed]), *BODIES)
        ]
    # A sample without a seed differs each time.
    seed = {"seed": 1} if question.route == "nodes" else {}
    queries = [urlencode(seed | fields, doseq=True) for fields in [right, *changed]]
    return [{"query": query.encode()} for query in queries + [queries[0] + tail for tail in TAILS]]


@pytest.mark.parametrize(
    ("question", "method"),
    [(endpoint.question, method) for endpoint in ENDPOINTS for method in endpoint.question.methods],
    ids=lambda value: getattr(value, "route", value),
)
def test_both_ways_give_the_same_bytes_and_metrics(server, question, method):
    # Only FastAPI takes a path with a percent-encoded letter.
    route, asked = f"/{question.route}", requests(question, method)
    paths = route.encode(), f"/%{ord(route[1]):x}{route[2:]}".encode()
    asked += [asked[0] | {"headers": headers, "version": version} for headers, version in WAYS]
    asked += [asked[0] | {"apart": True}]
    replies, counts = [], []
    with client(server, headers={"Authorization": "Bearer sesame"}) as http:
        for path in paths:
            counts.append(counted(http, route))
            replies.append([exchange(server, method, path, **request) for request in asked])
        counts.append(counted(http, route))
    for request, quick, general in zip(asked, *replies, strict=True):
        assert quick == general, request
    first, second = ([b - a for a, b in zip(*counts[at : at + 2], strict=True)] for at in (0, 1))
    assert first == second
    assert first[0] == len(asked)
    assert {reply[9:12] for reply in replies[0]} >= {
        b"401",
        b"422",
        b"409" if route == "/neighborhood" else b"200",
    }


def counted(http, route):
    found = [
        metric(http, name, route=route) for name in ("requests_total", "pairs_total", "pairs_proved_total")
    ]
    return [*found, metric(http, "requests_total", route=route, status="422")]


def test_a_reply_that_waits_for_a_thread_or_is_large_is_the_same_too(server, graph):
    nodes = [node for node in graph if node.isdigit()]
    for route, fields in [
        ("matrix", {"sources": nodes, "targets": nodes}),
        ("batch", {"pairs": [[1, 2]] * 1500, "paths": True}),
        ("batch", {"pairs": [["x" * 600, "x" * 600]] * 10}),
        ("nearest", {"source": 1, "candidates": [*nodes, "nobody"]}),
    ]:
        paths = f"/{route}".encode(), f"/%{ord(route[0]):x}{route[1:]}".encode()
        quick, general = (exchange(server, "POST", path, body=json.dumps(fields).encode()) for path in paths)
        assert quick == general


def test_the_shortcuts_for_plain_pairs_give_the_general_answers(server, graph):
    """An option that changes nothing makes a request go the general way."""
    nodes = [*list(graph)[90:130], "nobody"]
    pairs = list(zip(nodes, reversed(nodes), strict=True))
    for source, target in pairs:
        for route, option in (
            (b"/distance", b"&budget=200000"),
            (b"/bounds", b"&method=best"),
            (b"/path", b"&edges=false"),
        ):
            for cutoff in ({}, {"max_distance": 9}, {"max_distance": 8.75}):
                query = urlencode({"source": source, "target": target, **cutoff}).encode()
                assert exchange(server, "GET", route, query) == exchange(server, "GET", route, query + option)
    for some in ([], pairs[:1], pairs[1:2], pairs[1:20]):
        for layout in ("rows", "columns"):
            bodies = (
                json.dumps({"pairs": some, "layout": layout, **more}) for more in ({}, {"search": True})
            )
            plain, general = (exchange(server, "POST", b"/batch", body=body.encode()) for body in bodies)
            assert plain == general


def test_small_requests_start_no_thread(index):
    with serving(index) as fresh, client(fresh) as http:
        (worker,) = map(psutil.Process, fresh.workers())
        http.get("/healthz")
        threads = worker.num_threads()
        for endpoint in ENDPOINTS:
            fields = examples(endpoint.question)
            for method in endpoint.question.methods:
                for more in [{}, {"avoid": ["7"]}][: 1 + ("POST" in endpoint.question.methods)]:
                    how = {"params" if method == "GET" else "json": fields | more}
                    assert http.request(method, endpoint.route, **how).status_code in (200, 409)
        assert worker.num_threads() == threads
        http.post("/batch", json={"pairs": [[1, 2]] * 1000})
        assert worker.num_threads() > threads


@pytest.mark.parametrize(
    "url",
    [
        "/distance?source=1&target=2&avoid_edges=1,2",
        "/path?source=1&target=2&avoid_edges=",
        "/paths?source=1&target=2&avoid[]=3",
        "/within?source=1&max_distance=3&AVOID=3",
        "/bounds?source=1&target=2&avoid=3",
    ],
)
def test_what_cannot_be_avoided_in_a_url_is_refused(server, url):
    with client(server, headers={"Authorization": "Bearer sesame"}) as http:
        for reply in (http.get(url), http.post("/batch?avoid=3", json={"pairs": [[1, 2]]})):
            assert (reply.status_code, reply.json()["code"]) == (422, "invalid_request")
            assert ("cannot avoid" if reply.url.path == "/bounds" else "POST") in reply.json()["detail"]


def test_a_body_that_trickles_in_is_answered(server):
    body = b'{"pairs": [[1, 2]]}'
    with server.connect() as connection, connection.makefile("rb") as stream:
        for part in (
            b"POST /batch HTTP/1.1\r\nHost: h\r\n%bContent-Length: 19\r\n\r\n" % KEY,
            body[:5],
            body[5:9],
            body[9:],
        ):
            connection.sendall(part)
            time.sleep(0.02)
        assert json.loads(read_reply(stream)[2])["results"][0]["target"] == "2"
