"""The key, CORS, limits and the access log, on a server set up through environment variables."""

import json

import httpx
import pytest

from support.server import read_reply, serving, wait_for

ENVIRONMENT = {
    "HOPSKETCH_API_KEY": "sesame\n",
    "HOPSKETCH_OLD_API_KEY": "barley",
    "HOPSKETCH_CORS_ORIGINS": "http://a.test, http://b.test/",
    "HOPSKETCH_ACCESS_LOG": "true",
    "HOPSKETCH_MAX_BODY_BYTES": "200000",
    "HOPSKETCH_MAX_PAIRS": "50",
    "HOPSKETCH_MAX_CELLS": "100",
    "HOPSKETCH_MAX_BUDGET": "1000",
    "HOPSKETCH_MAX_REQUEST_BUDGET": "300",
}
KEY = {"Authorization": "Bearer sesame"}


@pytest.fixture(scope="module")
def server(index):
    with serving(None, env=ENVIRONMENT | {"HOPSKETCH_INDEX": str(index)}) as running:
        yield running


@pytest.fixture(scope="module")
def keyed(server):
    with httpx.Client(base_url=server.url, headers=KEY, trust_env=False) as client:
        yield client


def read_problem(connection):
    with connection.makefile("rb") as stream:
        return json.loads(read_reply(stream)[2])


def test_the_key_covers_all_but_probes_and_static_pages(server, keyed):
    paths = keyed.get("/openapi.json").json()["paths"]
    with httpx.Client(base_url=server.url, trust_env=False) as anonymous:
        for route in ("/healthz", "/readyz", "/", "/docs", "/openapi.json", "/static/swagger-ui.css"):
            assert anonymous.get(route).status_code == 200
        guarded = paths.keys() - {"/healthz", "/readyz"}
        for route, method in [(path, verb) for path in guarded for verb in paths[path]]:
            assert paths[route][method]["security"]
            for given in (None, "Bearer sesam", "Bearer sesame2", "Basic sesame", "Bearer"):
                headers = {"Authorization": given} if given else {}
                reply = anonymous.request(method, f"{route}?source=1&target=2", headers=headers)
                assert (reply.status_code, reply.json()["code"]) == (401, "unauthorized")
                assert reply.headers["WWW-Authenticate"] == "Bearer"
        assert anonymous.get("/static/%2e%2e/info").status_code == 404
    assert keyed.get("/distance?source=1&target=2").status_code == 200
    assert "sesame" not in server.log.read_text()


@pytest.mark.parametrize("route", ["/distance?source=1&target=2", "/metrics"])
def test_the_old_key_is_accepted_too(keyed, route):
    assert keyed.get(route, headers={"Authorization": "Bearer barley"}).status_code == 200


def test_no_file_is_offered_without_a_replica_key(keyed):
    reply = keyed.get(f"/files?copy={'0' * 16}")
    assert (reply.status_code, "HOPSKETCH_REPLICA_KEY" in reply.json()["detail"]) == (404, True)


def test_plain_gets_keep_the_key_the_log_and_the_headers_of_cors(server, keyed):
    for key in ("Bearer sesame", "Bearer wrong"):
        quick, general = (
            keyed.get(f"/bounds?source=3&{target}=4", headers={"Authorization": key})
            for target in ("target", "%74arget")
        )
        assert (quick.content, dict(quick.headers, date="")) == (
            general.content,
            {"vary": "Origin"} | dict(general.headers, date=""),  # an older Starlette leaves that out
        )

    def logged():
        events = server.events("request")
        return [(e["path"], e["status"], e["client"]) for e in events if e["query"] == "source=3&target=4"]

    assert logged() == [("/bounds", 200, "127.0.0.1"), ("/bounds", 401, "127.0.0.1")]


def test_cors_admits_the_configured_origins_only(server, keyed):
    for origin, allowed in [("http://b.test", "http://b.test"), ("http://c.test", None)]:
        asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
        preflight = httpx.options(
            f"{server.url}/batch", headers={"Origin": origin, **asking}, trust_env=False
        )
        assert preflight.is_success == bool(allowed)
        reply = keyed.get("/distance?source=1&target=2", headers={"Origin": origin})
        assert reply.headers.get("Access-Control-Allow-Origin") == allowed


@pytest.mark.parametrize(
    ("limit", "route", "body"),
    [
        ("max_pairs", "/batch", {"pairs": [[1, 2]] * 51}),
        ("max_pairs", "/batch", {"pairs": [[]] * 500}),
        ("max_pairs", "/nearest", {"source": 1, "candidates": [2] * 51}),
        ("max_cells", "/matrix", {"sources": [1] * 10, "targets": [2] * 11}),
        ("max_depth", "/batch", {"pairs": json.loads("[" * 16 + "]" * 16)}),
        ("max_body_bytes", "/batch", {"pairs": [["x" * 10_000] * 2] * 10}),
        ("max_id_bytes", "/batch", {"pairs": [["1", "é" * 8193]]}),
        ("max_id_bytes", "/nearest", {"source": "x" * 16_385, "candidates": []}),
        ("max_id_bytes", "/bounds?source=1&target=" + "x" * 16_385, None),
        ("max_body_bytes", "/nearest", {"source": "\0" * 16_000, "candidates": [1] * 50}),
        ("max_budget", "/distance?source=1&target=2&budget=1001", None),
        ("max_budget", "/batch", {"pairs": [], "budget": 10**30}),
        ("max_request_budget", "/batch", {"pairs": [], "total_budget": 301}),
        ("max_nodes", "/nodes?limit=10001", None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_limit(keyed, limit, route, body):
    reply = keyed.request("POST" if body else "GET", route, json=body)
    problem = reply.json()
    assert (reply.status_code, problem["code"], problem["limit"]) == (413, "too_large", limit)
    assert problem["maximum"] == keyed.get("/info").json()["limits"][limit]


def test_a_request_at_the_limits_is_answered(keyed):
    assert keyed.post("/matrix", json={"sources": [1] * 50, "targets": ["x" * 16_384, 2]}).status_code == 200
    assert keyed.post("/batch", content=b'{"pairs": []}'.ljust(200_000)).status_code == 200


def test_search_work_a_request_is_capped(keyed, graph):
    pairs = [[source, "1"] for source in list(graph)[:50]]
    results = keyed.post("/batch", json={"pairs": pairs}).json()["results"]
    assert not all(result["exact"] for result in results)
    assert all(keyed.get("/distance", params={"source": s, "target": t}).json()["exact"] for s, t in pairs)


@pytest.mark.parametrize(
    ("limit", "rest"),
    [
        ("max_body_bytes", b"Content-Length: 200001\r\n\r\n"),
        ("max_body_bytes", b"Transfer-Encoding: chunked\r\n\r\n" + b"186a1\r\n%b\r\n" % (b" " * 100_001) * 2),
        ("max_head_bytes", b"Cookie: " + b"x" * 400_000),
    ],
    ids=["declared", "chunked", "header"],
)
def test_a_refusal_comes_before_the_request_ends(server, limit, rest):
    with server.connect() as connection:
        connection.sendall(b"POST /batch HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer sesame\r\n" + rest)
        assert read_problem(connection)["limit"] == limit


def test_a_long_url_and_broken_http_get_problem_documents(server):
    for request, code in [(b"GET /%b HTTP/1.1" % (b"x" * 70_000), "too_large"), (b"GET /a b", "bad_request")]:
        with server.connect() as connection:
            connection.sendall(request + b"\r\n\r\n")
            assert read_problem(connection)["code"] == code


def test_unfinished_uploads_fill_the_memory_allowance_and_free_it(server, keyed):
    def large_post():
        return keyed.post("/batch", content=b'{"pairs": []}'.ljust(150_000))

    uploads = [server.connect() for _ in range(4)]
    for upload in uploads:
        head = b"POST /batch HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer sesame\r\n"
        upload.sendall(head + b"Content-Length: 200000\r\n\r\n" + b" " * 190_000)
        keyed.get("/healthz")
    wait_for(lambda: large_post().status_code == 503)
    assert keyed.post("/batch", json={"pairs": [[1, 2]]}).status_code == 200
    for upload in uploads:
        upload.close()
    wait_for(lambda: large_post().status_code == 200)


def test_logged_requests_stay_escaped_text(server, keyed):
    keyed.get("/%1b[2J%0a%e2%80%a8?source=%0a")
    (event,) = [event for event in server.events("request") if "[2J" in event["path"]]
    assert (event["path"], event["query"], event["status"]) == ("/\x1b[2J\n\u2028", "source=%0a", 404)
    assert all(line.isascii() and line.isprintable() for line in server.log.read_text().split("\n"))
