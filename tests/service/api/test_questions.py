"""What only HTTP has of paths, radii, avoidance and ID search. tests/conformance checks the answers."""

import asyncio
import json
import math
from itertools import pairwise

import networkx as nx
import pytest

import hopsketch
from hopsketch_builder import build
from support.server import client, metric, serving


@pytest.fixture(scope="module")
def service(http):
    with hopsketch.Client(str(http.base_url), trust_env=False) as connected:
        yield connected


@pytest.fixture(scope="module")
def pairs(graph):
    """Each with a path of at least four nodes. Some have odd IDs."""
    odd = [node for node in graph if not node.isdigit()]
    every = ((source, target) for source in [*odd, *list(graph)[:8]] for target in list(graph)[20:23])
    return [pair for pair in every if nx.has_path(graph, *pair) and len(nx.shortest_path(graph, *pair)) > 3]


@pytest.mark.parametrize("route", ["distance", "path", "paths", "within"])
def test_a_url_may_name_nodes_to_avoid(http, service, graph, pairs, route):
    """The clients send them in a body."""
    source, target = pairs[0]
    avoid = [nx.dijkstra_path(graph, source, target)[1], "a&b=c", "no such node"]
    asked = {"source": source} | ({"max_distance": 9} if route == "within" else {"target": target})
    reply = http.get(f"/{route}", params=asked | {"avoid": avoid})
    assert reply.json() == getattr(service, route)(**asked, avoid=avoid).to_dict()
    assert reply.json() != http.get(f"/{route}", params=asked).json()
    assert "hopsketch-ignored" not in reply.headers
    assert route == "within" or metric(http, "pairs_total", route=f"/{route}") >= 3


def test_rows_with_paths_are_the_usual_rows_and_a_path(http, pairs):
    body = {"pairs": [*pairs, ["1", "no such node"]], "max_distance": 100}
    plain = http.post("/batch", json=body).json()["results"]
    rows = http.post("/batch", json=body | {"paths": True}).json()["results"]
    paths = [http.get("/path", params={"source": a, "target": b}).json()["path"] for a, b in pairs]
    assert rows == [row | {"path": path} for row, path in zip(plain, [*paths, None], strict=True)]
    assert http.post("/batch", json={"pairs": [], "paths": True}).json() == {"results": []}


def test_unknown_ids_are_skipped_or_explained(service):
    found = service.nearest("1", ["nobody", "1", "A B"], skip_unknown=True)
    assert ([one.target for one in found], found.unknown) == (["1"], ["nobody", "A B"])
    for ask in (service.distance, service.paths, lambda *pair: service.path(*pair, avoid=["2"])):
        with pytest.raises(hopsketch.UnknownNode) as raised:
            ask("1", "A B")
        assert (raised.value.node, raised.value.suggestions[0]) == ("A B", "a b")


def test_the_async_client_searches_and_pages(http, graph):
    async def ask():
        async with hopsketch.AsyncClient(str(http.base_url), trust_env=False) as service:
            found = []
            while page := await service.nodes(limit=70, after=found[-1] if found else None):
                found += page
            return (
                found,
                await service.nodes(search="E 東"),
                await service.within("1", 0),
                await service.paths(1, 1),
            )

    listed, searched, near, paths = asyncio.run(ask())
    assert listed == sorted(graph, key=str.encode)
    assert (searched, searched.truncated, dict(near), paths.paths) == (["é東😀"], False, {"1": 0}, [["1"]])


@pytest.mark.parametrize(
    ("route", "asked", "outcome"),
    [
        ("/paths", {"source": "1", "target": "2", "limit": 10_001}, "max_nodes"),
        ("/within", {"source": "1", "max_distance": 1, "limit": 10_001}, "max_nodes"),
        ("/within", {"source": "1", "max_distance": 1, "budget": 10**9}, "max_budget"),
        ("/within", {"max_distance": 1}, "invalid_request"),
        ("/within", {"source": "1", "max_distance": 1, "direction": "up"}, "invalid_request"),
        ("/nodes", {"search": "a", "sample": True}, "invalid_request"),
        ("/nodes", {"search": "a" * 300}, "invalid_request"),
        ("/batch", {"pairs": [], "avoid": ["1"] * 10_001}, "max_avoid"),
        ("/batch", {"pairs": [], "avoid_edges": [["1", "2"]] * 10_001}, "max_avoid"),
        ("/batch", {"pairs": [], "avoid": ["x" * 20_000]}, "max_id_bytes"),
        ("/batch", {"pairs": [], "avoid": [["1", "2"]]}, "invalid_request"),
        ("/batch", {"pairs": [], "avoid_edges": ["1", "2"]}, "invalid_request"),
        ("/batch", {"pairs": [], "avoid": "1"}, "invalid_request"),
    ],
)
def test_what_is_too_large_or_makes_no_sense_is_refused(http, route, asked, outcome):
    problem = (http.post(route, json=asked) if route == "/batch" else http.get(route, params=asked)).json()
    assert problem.get("limit", problem["code"]) == outcome


def test_huge_counts_and_long_paths_fit_a_reply(tmp_path):
    diamonds = [edge for at in range(1100) for side in "ab" for edge in pairwise([at, f"{side}{at}", at + 1])]
    build(diamonds, tmp_path, directed=True, hubs=0)
    with serving(tmp_path, "--max-body-bytes", 50_000) as server, client(server) as http:
        for end, is_text, is_number in (
            (52, False, True),
            (53, True, True),
            (70, True, True),
            (1100, True, False),
        ):
            reply = json.loads(http.get("/paths", params={"source": 0, "target": end}).text)
            assert reply["count"] == (2**end if is_number else None)
            assert reply.get("count_text") == (str(2**end) if is_text else None)
            assert hopsketch.Client(server.url, trust_env=False).paths(0, end).count == 2**end
        assert len(reply["paths"]) == math.ceil(50_000 / len(json.dumps(reply["paths"][0], separators=",:")))
        problem = http.post("/batch", json={"pairs": [[0, 1100]] * 9, "paths": True}).json()
        assert problem["limit"] == "max_body_bytes"
