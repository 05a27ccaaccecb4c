"""Retries, timeouts and foreign replies, from scripted transports and from sockets that say nothing."""

import asyncio
import json
import pickle
import socket
import time
from email.utils import formatdate
from itertools import chain, count, repeat

import httpx
import numpy as np
import pytest

import hopsketch

URL = "http://127.0.0.1:1"  # never dialled: the transport is scripted
HEADERS = {"Hopsketch-Index": "1"}


def answered(source="a", target="b"):
    return httpx.Response(
        200, json={"source": source, "target": target, "lower": 2, "upper": 3}, headers=HEADERS
    )


def rows(request):
    """A reply to /batch as version 0.1 gives it. That version refuses a field that it does not know."""
    body = json.loads(request.content)
    assert "layout" not in body
    return {"results": [{"source": a, "target": b, "lower": 1, "upper": 1} for a, b in body["pairs"]]}


def overloaded(retry_after="0"):
    problem = {"code": "unavailable", "detail": "overloaded"}
    return httpx.Response(503, json=problem, headers={"Retry-After": retry_after})


class Script(httpx.MockTransport):
    def __init__(self, *outcomes):
        super().__init__(self.next_outcome)
        self.outcomes, self.requests = outcomes, []

    def next_outcome(self, request):
        self.requests.append(request)
        outcome = self.outcomes[len(self.requests) - 1]
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    return taken


def test_passing_failures_are_retried_with_growing_pauses(pauses):
    script = Script(httpx.ConnectError("refused"), httpx.RemoteProtocolError("cut"), overloaded(), answered())
    assert hopsketch.Client(URL, transport=script).distance("a", "b") == hopsketch.Answer("a", "b", 2, 3)
    assert len(pauses) == 3
    assert 0 < pauses[0] <= pauses[1] <= pauses[2]


def test_the_async_client_retries_without_blocking_the_loop(pauses):
    async def ask():
        async with hopsketch.AsyncClient(URL, transport=Script(overloaded(), answered())) as client:
            return await client.distance("a", "b")

    assert asyncio.run(ask()).upper == 3
    assert pauses == []


@pytest.mark.parametrize("retries", [0, 2])
def test_retries_are_bounded(pauses, retries):
    script = Script(*(overloaded() for _ in range(9)))
    with pytest.raises(hopsketch.Unavailable, match="overloaded"):
        hopsketch.Client(URL, retries=retries, transport=script).info()
    assert (len(script.requests), len(pauses)) == (retries + 1, retries)


def test_retry_after_is_honoured_as_seconds_or_as_a_date(pauses, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1e9)
    date = formatdate(1e9 + 20, usegmt=True)
    script = Script(overloaded("7"), overloaded(date), overloaded("soon"), answered())
    hopsketch.Client(URL, transport=script).distance("a", "b")
    assert [int(pause) for pause in pauses] == [7, 20, 0]


def test_a_very_long_retry_after_fails_at_once(pauses):
    with pytest.raises(hopsketch.Unavailable):
        hopsketch.Client(URL, transport=Script(overloaded("3600"))).info()
    assert pauses == []


@pytest.mark.parametrize(
    ("reply", "error", "text"),
    [
        (httpx.Response(200, text="<html>"), hopsketch.Unavailable, "not answer like"),
        (httpx.Response(200, json={"nodes": 1}), hopsketch.Unavailable, "not answer like"),
        (httpx.Response(404, text="no"), hopsketch.HopsketchError, "404 Not Found to /info"),
        (httpx.Response(403, json=[]), hopsketch.Unauthorized, "403"),
        (httpx.Response(413), hopsketch.TooLarge, "413"),
        (httpx.Response(500), hopsketch.Unavailable, "500"),
    ],
)
def test_replies_of_other_servers_become_library_errors_without_retries(reply, error, text):
    with pytest.raises(error, match=text):
        hopsketch.Client(URL, transport=Script(reply)).info()


def test_a_refused_connection_and_a_silent_server_are_unavailable():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://user:secret@127.0.0.1:{silent.getsockname()[1]}"
        with hopsketch.Client(url, timeout=0.1, retries=1) as client:
            with pytest.raises(hopsketch.Unavailable, match="refused") as failure:
                client.info()
            assert "secret" not in str(failure.value)
            silent.listen()
            with pytest.raises(hopsketch.Unavailable, match="timed out"):
                client.info()
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()  # the request that timed out was not sent again


@pytest.mark.parametrize("options", [{"max_degree": 5}, {"direction": "in"}, {"where": ["kind=x"]}])
def test_a_filter_that_an_older_service_would_ignore_gives_no_answer(options):
    """Such a service refuses an unknown field in a body, and only names one in a URL."""
    [name], reply = options, answered()
    reply.headers["Hopsketch-Ignored"] = f"trace, {name}"
    with pytest.raises(hopsketch.NotBuilt, match=f"too old for {name}"):
        hopsketch.Client(URL, transport=(script := Script(reply))).distance("a", "b", **options)
    assert name in json.loads(script.requests[0].content)


def test_a_path_prefix_and_the_key_are_sent():
    script = Script(answered("1", "a&b"))
    hopsketch.Client(f"{URL}/graphs/web", api_key="k", transport=script).bounds(1, "a&b")
    (request,) = script.requests
    assert request.url.path == "/graphs/web/bounds"
    assert dict(request.url.params) == {"source": "1", "target": "a&b"}
    assert request.headers["Authorization"] == "Bearer k"


@pytest.mark.parametrize(
    "options",
    [
        {"url": "127.0.0.1:8000"},
        {"url": "http://"},
        {"url": f"{URL}x"},
        {"api_key": "k\n"},
        {"retries": -1},
        {"headers": {"a": "b\r\nc: d"}},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(hopsketch.InvalidRequest):
        hopsketch.Client(**{"url": URL, "transport": Script(), **options})


@pytest.mark.parametrize(
    "call",
    [
        lambda client: client.distance(None, "b"),
        lambda client: client.distance("\ud800", "b"),
        lambda client: client.batch("ab", "cd"),
        lambda client: client.batch(["a"], []),
        lambda client: client.batch(["a"], [["b"]]),
        lambda client: client.matrix(["a"], ["b"], max_distance=float("nan")),
    ],
)
def test_bad_arguments_are_refused_before_any_request(call):
    with pytest.raises(hopsketch.InvalidRequest):
        call(hopsketch.Client(URL, transport=Script()))


def test_replicas_that_never_agree_on_an_index_give_no_answer(pauses):
    def reply(request):
        limits = {"max_pairs": 1, "max_body_bytes": 999}
        body = {"limits": limits} if request.method == "GET" else rows(request)
        return httpx.Response(200, json=body, headers={"Hopsketch-Index": str(int(b"x" in request.content))})

    client = hopsketch.Client(URL, transport=httpx.MockTransport(reply))
    assert len(client.batch(["a", "b"], ["c", "d"])) == 2
    with pytest.raises(hopsketch.Unavailable, match="kept changing"):
        client.batch(["a", "x"], ["c", "d"])


def changing(versions, history=lambda _: "h", **options):
    """A client of a service whose replies have these versions in turn, each as its distances too."""
    versions, asked = iter(versions), []

    def reply(request):
        if request.method == "GET":
            limits = {"max_pairs": 2, "max_cells": 4, "max_nodes": 9, "max_body_bytes": 999}
            return httpx.Response(200, json={"limits": limits}, headers=HEADERS)
        asked.append(given := json.loads(request.content))
        version, sources, candidates = next(versions), given.get("sources"), given.get("candidates")
        if request.url.path == "/nearest_many":
            body = {"source": sources[:1], "target": candidates[:1], "distance": [version], "exact": True}
        elif request.url.path == "/nearest":
            row = {"source": "a", "target": candidates[0], "lower": version, "upper": version}
            body = {"results": [row], "ranking_exact": True}
        else:
            shape = (len(sources), len(given["targets"])) if sources else len(given["pairs"])
            body = dict.fromkeys(("lower", "upper"), np.full(shape, version).tolist())
        names = {"Index": str(version), "Version": str(version), "History": history(version)}
        headers = {f"Hopsketch-{name}": value for name, value in names.items()}
        return httpx.Response(200, json=body | {"unknown": [], "unknown_tags": []}, headers=headers)

    return hopsketch.Client(URL, transport=httpx.MockTransport(reply), **options), asked


@pytest.mark.parametrize("method", ["batch", "matrix"])
def test_beside_a_stream_of_edits_a_long_request_names_the_versions_that_answered(pauses, method):
    client, asked = changing(count(1))
    found = getattr(client, method)(range(16), range(16))
    assert found.mixed_versions == tuple(np.unique(found.upper))
    assert len(asked) <= len(found.mixed_versions) + 10, "passes that cannot succeed are cut short"
    for same in (found[:3], pickle.loads(pickle.dumps(found))):
        assert same.mixed_versions == same.to_pandas().attrs["mixed_versions"] == found.mixed_versions
    assert json.loads(found.to_arrow().schema.metadata[b"mixed_versions"]) == list(found.mixed_versions)
    assert f"from {len(found.mixed_versions)} versions" in repr(found)


def test_a_ranking_across_versions_is_not_exact(pauses):
    client, _ = changing(count(1))
    for found in (client.nearest("a", range(8)), client.nearest_many(["a"], range(8))):
        assert (len(found.mixed_versions), found.exact) == (4, False)
    found = client.nearest_many(range(8), ["a"])  # each source is ranked in one piece
    assert (len(found.mixed_versions), found.exact) == (4, True)


def test_edits_that_end_leave_a_result_of_one_version(pauses):
    found = changing(chain(range(1, 12), repeat(12)))[0].batch(range(16), range(16))
    assert (found.mixed_versions, {*found.upper}, found.to_pandas().attrs) == ((), {12}, {})


@pytest.mark.parametrize("options", [{"one_version": True}, {"history": str}])
def test_versions_are_not_mixed_for_a_strict_client_or_across_histories(pauses, options):
    with pytest.raises(hopsketch.Unavailable, match="kept changing"):
        changing(count(1), **options)[0].batch(range(16), range(16))


def test_lowered_limits_are_read_anew_and_the_total_budget_is_shared():
    limits, budgets = {"max_pairs": 4, "max_body_bytes": 999}, []

    def reply(request):
        if request.method == "GET":
            return httpx.Response(200, json={"limits": limits}, headers=HEADERS)
        body = json.loads(request.content)
        if len(body["pairs"]) > limits["max_pairs"]:
            return httpx.Response(413, json={"code": "too_large", "detail": "max_pairs"})
        budgets.append(body["total_budget"])
        return httpx.Response(200, json=rows(request), headers=HEADERS)

    client = hopsketch.Client(URL, transport=httpx.MockTransport(reply))
    client.batch([1, 2, 3], [4, 5, 6], total_budget=300)
    limits["max_pairs"] = 2
    assert len(client.batch([1, 2, 3], [4, 5, 6], total_budget=300)) == 3
    assert budgets == [300, 100, 200]


def replying(body):
    def reply(request):
        limits = {"limits": {"max_pairs": 9, "max_cells": 9, "max_nodes": 9, "max_body_bytes": 999}}
        return httpx.Response(200, json=limits if request.url.path == "/info" else body, headers=HEADERS)

    return hopsketch.Client(URL, transport=httpx.MockTransport(reply))


OTHER = {"source": "a", "target": "z", "lower": 1, "upper": 1}


@pytest.mark.parametrize(
    ("method", "arguments", "body"),
    [
        ("distance", ("a", "b"), OTHER),
        ("path", ("b", "z"), OTHER),
        ("batch", (["a"], ["b"]), {"results": [OTHER]}),
        ("batch", (["a"], ["b"]), {"lower": [1, 1], "upper": [1, 1], "unknown": []}),
        ("batch", (["a"], ["z"]), OTHER),
        ("matrix", (["a"], ["b", "c"]), {"lower": [[1], [1]], "upper": [[1], [1]], "unknown": []}),
        ("matrix", (["a"], ["b"]), {"lower": [[1]], "upper": [[1]], "unknown": ["z"]}),
        ("nearest", ("a", ["b"]), {"results": [OTHER]}),
    ],
)
def test_a_reply_for_other_ids_is_never_given_as_the_answer(method, arguments, body):
    with pytest.raises(hopsketch.Unavailable, match="not for the IDs"):
        getattr(replying(body), method)(*arguments)


def test_a_ranking_is_not_exact_unless_the_service_says_so():
    assert not replying({"results": [OTHER]}).nearest("a", ["z"]).exact
    assert replying({"results": [OTHER], "ranking_exact": True}).nearest("a", ["z"]).exact


def test_within_allows_for_the_tolerance_of_rounded_weights():
    loose, limit = OTHER | {"tolerance": 0.25}, {"max_distance": 0.8}
    assert replying(loose).distance("a", "z", **limit).within
    assert replying({"results": [loose]}).nearest("a", ["z"], **limit)[0].within
    assert replying({"results": [OTHER], "tolerance": 0.25}).batch(["a"], ["z"], **limit)[0].within


def test_a_proxy_that_refuses_even_one_pair_is_reported():
    def reply(request):
        if request.method == "POST":
            return httpx.Response(413)
        return httpx.Response(200, json={"limits": {"max_pairs": 99, "max_body_bytes": 999}}, headers=HEADERS)

    with pytest.raises(hopsketch.TooLarge, match="413"):
        hopsketch.Client(URL, transport=httpx.MockTransport(reply)).batch(range(50), range(50))


def test_a_proxy_from_the_environment_is_named_without_its_password(monkeypatch):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{refusing.getsockname()[1]}"
        monkeypatch.setenv("http_proxy", f"http://user:secret@{place}")
        for skipped, named in (("", True), ("127.0.0.1", False)):
            monkeypatch.setenv("no_proxy", skipped)
            with pytest.raises(hopsketch.Unavailable) as failure:
                hopsketch.Client(f"http://{place}", retries=0).info()
            assert (f"proxy {place} from HTTP_PROXY" in str(failure.value)) == named
            assert "secret" not in str(failure.value)


def test_a_replica_that_lacks_the_layout_which_info_offered_is_asked_for_rows():
    def reply(request):
        if b"layout" in request.content:
            return httpx.Response(422, json={"code": "invalid_request", "detail": "layout: not permitted"})
        info = {"limits": {"max_pairs": 9, "max_body_bytes": 999}, "layouts": ["rows", "columns"]}
        return httpx.Response(200, json=rows(request) if request.content else info, headers=HEADERS)

    assert hopsketch.Client(URL, transport=httpx.MockTransport(reply)).batch(["a"], ["b"])[0].distance == 1
