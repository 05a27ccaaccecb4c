"""An option is obeyed or refused, for every question and wherever a request can put it."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pyarrow as pa
import pytest

import hopsketch
from hopsketch_builder import build
from hopsketch_client.questions.base import REQUIRED
from hopsketch_service.replies import ENDPOINTS
from support.server import client, serving

GRAPH = nx.relabel_nodes(nx.gnm_random_graph(200, 700, seed=2, directed=True), str)
NODES = list(GRAPH)
TARGETS = NODES[100:112]
OF_TAGS = "avoid_tags", "avoid_tag", "through_tags", "through_tag"
# A value that changes the answer, and what else the request needs for that. By `question.option` or `option`.
OPTIONS = {
    "budget": (0, {}),
    "total_budget": (0, {}),
    "max_distance": (1, {}),
    "min_version": (10**15, {}),
    "avoid": (NODES[1:60], {}),
    "avoid_edges": ([list(edge) for edge in GRAPH.out_edges("0")], {}),
    "where": (["odd=1"], {}),
    "avoid_edge_ids": (list(range(0, 1400, 2)), {}),
    **dict.fromkeys(OF_TAGS, (["odd"], {})),
    **{f"nearest_many.{name}": (["odd"], {"limit": 30}) for name in OF_TAGS},
    "max_degree": (5, {}),
    "nearest_many.max_degree": (5, {"limit": 30}),
    "method": ("sketch", {}),
    "direction": ("in", {}),
    "limit": (1, {}),
    "nearest_many.limit": (2, {}),
    "nearest_many.max_distance": (0, {}),
    "offset": (1, {}),
    "paths": (True, {}),
    "edges": (True, {}),
    "node_data": (True, {}),
    "max_edges": (1, {"edges": True}),
    "search": (False, {}),
    "layout": ("columns", {}),
    "skip_unknown": (True, {"candidates": ["?", "1"]}),
    "tags": (["odd"], {}),
    "tag": (["odd"], {}),
    "candidates": (["1", "3"], {"tags": ["odd"], "candidates": None}),
    "sources": (["1"], {"sources": None}),
    "prefix": ("o", {}),
    "after": ("f", {}),
    "nodes.search": ("17", {}),
    "sample": (True, {"seed": 1}),
    "seed": (2, {"sample": True}),
    "node": ("1", {}),
    "k": (1, {}),
    "min_distance": (1, {}),
    "common_neighbors.targets": (["1"], {"targets": None}),
    "common_neighbors.limit": (0, {}),
    "top": (1, {"targets": None}),
    "radius": (1, {"radius": None}),
    "within.max_distance": (1, {"max_distance": None}),
    "connect": (True, {"radius": 0}),
    "subgraph.max_edges": (1, {}),
}
FAR_ENOUGH = {"within": {"max_distance": 3}, "subgraph": {"radius": 2}}
WITHOUT_EFFECT = {"partial"}  # until a shard server dies, as in tests/service/cluster
WOULD_MISLEAD = {
    "avoid",
    "where",
    "avoid_tag",
    "through_tag",
    "max_degree",
    "direction",
    "offset",
    "min_distance",
    "tag",
    "tags",
    "candidates",
}
ALL_FIELDS = {field.name: field for endpoint in ENDPOINTS for field in endpoint.question.wire_fields}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    sources, targets = zip(*[*GRAPH.edges] * 2, strict=True)
    table = pa.table({"source": sources, "target": targets, "id": range(len(sources))})
    table = table.append_column("odd", [[at % 2 for at in range(len(sources))]])
    tags = [(node, "odd" if int(node) % 2 else "even") for node in NODES]
    options = {"directed": True, "edge_id": "id", "keep": "odd", "hubs": 1, "neighborhood": True}
    folder = build(table, tmp_path_factory.mktemp("options") / "index", tags=tags, **options).path
    with serving(folder) as running:
        yield running


@pytest.fixture(scope="module")
def http(server):
    with client(server) as opened:
        yield opened


def plain_request(question, target):
    pairs = [["0", node] for node in NODES[60:]]
    lists = {"pairs": pairs, "sources": NODES[:9], "targets": NODES[60:], "candidates": NODES[60:]}
    wanted = {
        field.name for field in question.wire_fields if field.default is REQUIRED or field.name in lists
    }
    values = lists | {"source": "0", "target": target, "nodes": ["0", target]}
    return {name: values[name] for name in wanted} | FAR_ENOUGH.get(question.route, {})


def ways(endpoint, option):
    methods, fits_url = endpoint.question.methods, option.kind.fits_in_url
    return ["GET"] * ("GET" in methods and fits_url) + ["body", "URL"][: 1 + fits_url] * ("POST" in methods)


def answer_in(reply):
    """A filter adds its lists of unknowns whether or not it is obeyed."""
    return {name: value for name, value in reply.json().items() if not name.startswith("unknown_")}


def send(http, route, way, fields, option):
    fields = {name: value for name, value in fields.items() if value is not None}
    if way == "GET":
        return http.get(route, params=fields | option)
    return (
        http.post(route, json=fields | option)
        if way == "body"
        else http.post(route, json=fields, params=option)
    )


@pytest.mark.parametrize("endpoint", ENDPOINTS, ids=lambda endpoint: endpoint.route)
def test_each_option_of_a_question_changes_its_answer_wherever_it_is_given(server, endpoint):
    question = endpoint.question

    def check(option, way):
        with client(server, verify=False) as http:  # a shared one may close another thread's connection
            return is_obeyed(http, option, way)

    def is_obeyed(http, option, way):
        value, needs = OPTIONS.get(f"{question.route}.{option.name}") or OPTIONS[option.name]
        for target in TARGETS:
            fields = plain_request(question, target) | needs
            reply = send(http, endpoint.route, way, fields, {option.name: value})
            assert "hopsketch-ignored" not in reply.headers
            if option.name == "min_version":
                return reply.status_code == 503 and "min_version" in reply.text
            if way == "URL" and option.name == "avoid":
                return reply.status_code == 422 and option.name in reply.text
            assert reply.is_success, reply.text
            if way != "body" and "POST" in question.methods:
                assert reply.json() == send(http, endpoint.route, "body", fields, {option.name: value}).json()
            if answer_in(reply) != answer_in(send(http, endpoint.route, way, fields, {})):
                return True
        return False

    options = [one for one in question.wire_fields if one.default is not REQUIRED]
    cases = [(one, way) for one in options if one.name not in WITHOUT_EFFECT for way in ways(endpoint, one)]
    with ThreadPoolExecutor(16) as pool:  # a version yet to come is waited for; twice as many are overload
        outcomes = list(pool.map(check, *zip(*cases, strict=True)))
    assert [(one.name, way) for (one, way), obeyed in zip(cases, outcomes, strict=True) if not obeyed] == []


@pytest.mark.parametrize("endpoint", ENDPOINTS, ids=lambda endpoint: endpoint.route)
def test_an_option_of_another_question_is_refused_or_at_least_named(http, endpoint):
    fields, own = plain_request(endpoint.question, "1"), {one.name for one in endpoint.question.wire_fields}
    for name in OPTIONS.keys() & ALL_FIELDS.keys() - own:
        for way in ways(endpoint, ALL_FIELDS[name]):
            reply = send(http, endpoint.route, way, fields, {name: OPTIONS[name][0]})
            if way == "body" or name in WOULD_MISLEAD or not reply.is_success:
                assert (reply.status_code, name in reply.json()["detail"]) == (422, True), (name, way)
            else:
                assert reply.headers["hopsketch-ignored"] == name


@pytest.mark.parametrize(
    "name",
    [
        "wher",
        "Where",
        "where[odd]",
        "where.odd",
        "maxDegree",
        "max_degre",
        "through",
        "thru_tags",
        "directon",
    ],
)
def test_a_parameter_that_nearly_spells_a_filter_is_refused(http, name):
    reply = http.get("/path", params={"source": 0, "target": 1, name: 1})
    assert (reply.status_code, "Did you mean" in reply.text) == (422, True)


def test_other_parameters_are_only_named(http):
    names = ["directed", "max_edges", "max_depth", "when", "trace", "_"]
    reply = http.get("/distance", params={"source": 0, "target": 1} | dict.fromkeys(names, 1))
    assert (reply.status_code, reply.headers["hopsketch-ignored"]) == (200, ", ".join(names))


def test_each_form_of_where_gives_the_same_answer_and_names_what_occurs_nowhere(http):
    pair, texts = {"source": "0", "target": "100", "edges": True}, ["odd=1", "odd=7", "weight<2"]
    by_url = http.get("/path", params=pair | {"where": texts, "avoid_tag": ["Odd"]}).json()
    assert (by_url["unknown_values"], by_url["unknown_tags"]) == (["7"], ["Odd"])
    assert {edge["data"]["odd"] for step in by_url["edges"] for edge in step} == {1}
    for where in (texts, {"odd": [1, "7"], "weight": {"lt": 2}}):
        assert http.post("/path", json=pair | {"where": where, "avoid_tags": ["Odd"]}).json() == by_url
    reply = http.get("/path", params=pair | {"where": "od=1"})
    assert (reply.status_code, "'weight', 'odd'" in reply.json()["detail"]) == (422, True)


def test_a_url_may_repeat_the_body_but_not_contradict_it(http):
    body = {"source": 0, "candidates": [1, "2"], "limit": 1, "budget": None}
    same = http.post("/nearest?source=0&candidates=1&candidates=2&limit=1&budget=9999&trace=7", json=body)
    assert (same.json(), same.headers["hopsketch-ignored"]) == (
        http.post("/nearest", json=body).json(),
        "trace",
    )
    for query in ("source=1", "limit=2", "candidates=1", "offset=x"):
        reply = http.post(f"/nearest?{query}", json=body)
        assert (reply.status_code, reply.json()["detail"].split(":")[0]) == (422, query.split("=")[0])
    assert http.post("/nearest?budget=1000000000", json=body).json()["limit"] == "max_budget"
    assert http.get("/distance?source=0&target=1&direction=out").is_success


def test_a_client_gets_a_page_beyond_the_most_results_of_one_request(tmp_path):
    leaves = [f"p{number}" for number in range(10_100)]
    build([("hub", leaf) for leaf in leaves], tmp_path, hubs=0)
    with serving(tmp_path) as server, hopsketch.Client(server.url, trust_env=False) as service:
        page = service.nearest("hub", leaves, offset=10_000, limit=2)
    assert ([one.target for one in page], page.exact) == (["p10000", "p10001"], True)
