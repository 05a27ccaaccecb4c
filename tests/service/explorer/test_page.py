"""The explorer and /docs in a real browser. One server serves each graph in turn, and one needs a key."""

import functools
import itertools
import json
import os
import shutil
import subprocess
from urllib.parse import urlencode

import httpx
import networkx as nx
import pytest

import hopsketch
from hopsketch_builder import build
from support.server import behind_nginx, serving, wait_for

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=20_000)
pytestmark = pytest.mark.filterwarnings("ignore:the new graph has")

KEY = "sesame"
MARKUP = "<img src=x onerror=alert(1)> it's $(true) & #1"
LONG = "https://example.org/" + "w" * 200
CHAIN = ["Alpha", "Alpine", MARKUP, LONG, *(f"n{n}" for n in range(12))]
PHONE = {"width": 340, "height": 700}


def chain(folder, **options):
    tags = [(node, MARKUP) for node in ("Alpha", "n2", "n5")]
    options = options or {"tags": tags, "neighborhood": True}
    build(list(itertools.pairwise(CHAIN)), folder, directed=True, **options)


def friends(folder):
    graph = nx.complete_multipartite_graph(2, 30)  # 0 and 1 have 30 friends in common
    graph.add_edges_from([("Start", 0), (1, "The_End"), *nx.grid_2d_graph(32, 32).edges])
    graph.add_edges_from([("Tokyo", "%C3%89douard_Manet"), ("Tokyo", "E\u0301vora")])
    nx.add_path(graph, [f"m{at}" for at in range(30)])
    nx.add_path(graph, ["m14", "x1", "x2", "m16"])
    build(graph, folder)


def payments(folder):
    rows = [("ann", "bob", "wire", 100 * at) for at in range(1, 15)]
    rows += [("bob", "Q9", "cash", at) for at in range(25)]
    rows += [("ann", via, "card", 7) for via in ("Q1", "Q2")] + [
        ("Q1", "Q9", "card", 11),
        ("Q2", "Q9", "wire", 22),
    ]
    rows += [("Q9", f"shop{at}", "card", 5) for at in range(130)]
    rows += [(LONG, f"{LONG}2", "wire", 33)]
    edges = [dict(zip(("source", "target", "kind", "amount"), row, strict=True)) for row in rows]
    build(
        [edge | {"payment": f"{at:064x}"} for at, edge in enumerate(edges)],
        folder,
        directed=True,
        edge_id="payment",
        keep=["kind", "amount"],
        tags=[("bob", "Broker"), *((f"shop{at}", "shop") for at in range(130))],
        nodes={"id": ["Q1", "Q2", "Q9"], "name": ["Acme", "Acme", MARKUP], "city": ["Oslo", MARKUP, None]},
        keep_node="city",
    )


def streets(folder):
    rows = [("mill", "square", 400, "no"), ("square", "bridge", 250, "yes"), ("bridge", "quay", 300, "no")]
    rows += [("quay", "square", 500, "no"), ("mill", "bridge", 2000, "no")]
    edges = [dict(zip(("source", "target", "metres", "oneway"), row, strict=True)) for row in rows]
    build(edges, folder, weight="metres", keep="oneway")


def towns(folder):
    cologne, rows = "K%C3%B6ln", [{"source": f"lone{at}", "target": None} for at in range(12)]
    rows += [
        {"source": cologne, "target": "Bonn", "metres": 300, "road": 2**60 + 1, "name": MARKUP},
        {"source": "Bonn", "target": cologne, "metres": 450.5, "road": 2, "name": None},
        {"source": "Bonn", "target": "Trier", "metres": 500, "road": 3, "name": "Eifel"},
    ]
    with pytest.warns(hopsketch.InputWarning):
        build(rows, folder, weight="metres", keep="name", edge_id="road")


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """`serve(graph)` gives the server's URL, once it serves what that function builds."""
    chain(folder := tmp_path_factory.mktemp("open"))
    with serving(folder, "--write-key", KEY) as server, httpx.Client(trust_env=False) as http:

        @functools.lru_cache(1)
        def switch(graph):
            before = http.get(f"{server.url}/info").json()["id"]
            graph(folder)
            wait_for(lambda: http.get(f"{server.url}/info").json()["id"] != before)
            return server.url

        yield switch


@pytest.fixture
def url(serve):
    return serve(chain)


@pytest.fixture(scope="module")
def locked_url(tmp_path_factory):
    """Needs a key, and holds no graph."""
    chain(folder := tmp_path_factory.mktemp("locked"), graph=False)
    with serving(folder, "--api-key", KEY) as server:
        yield server.url


def visit(page, url, source, target=None, **more):
    view = {"source": source, **({"target": target} if target else {}), **more}
    page.goto(f"{url}/#{urlencode(view)}")


def press(page, name, within="main"):
    page.locator(within).get_by_role("button", name=name, exact=True).click()


def add_filter(page, kind, value, test=None):
    page.get_by_label("Filter", exact=True).select_option(label=kind)
    if test:
        page.get_by_label("Comparison").select_option(test)
    page.get_by_label("Value", exact=True).fill(value)
    page.keyboard.press("Enter")


def column(page, name):
    return page.locator(f'#steps td[data-column="{name}"]')


def run_curl_line(page):
    if not shutil.which("curl"):
        pytest.skip("no curl")
    line, environment = page.locator("#curl").text_content(), os.environ | {"HOPSKETCH_API_KEY": KEY}
    return json.loads(subprocess.run(line, shell=True, env=environment, capture_output=True).stdout)


def test_pages_need_no_key_and_carry_a_strict_policy(locked_url):
    for route in ("/", "/docs", "/static/explorer.js", "/static/swagger-ui-bundle.js"):
        reply = httpx.get(locked_url + route)
        policy = reply.headers["Content-Security-Policy"]
        assert reply.status_code == 200
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
        assert httpx.get(reply.url, headers={"If-None-Match": reply.headers["ETag"]}).status_code == 304


def test_it_opens_on_a_random_pair_with_the_facts(page, url):
    page.goto(url)
    expect(page.locator("#facts")).to_contain_text("Nodes16Edges15Graphdirected")
    pairs = set()
    for _ in range(6):
        expect(page.locator("body")).to_have_attribute("aria-busy", "false")
        source, target = pair = tuple(
            page.get_by_label(name, exact=True).input_value() for name in ("From", "To")
        )
        hops = CHAIN.index(target) - CHAIN.index(source)
        expect(page.locator("#distance")).to_contain_text(f"{hops} hop")
        pairs.add(pair)
        page.get_by_text("Random pair").click()
    assert len(pairs) > 1


def test_the_keyboard_alone_picks_suggestions_and_measures(page, url):
    visit(page, url, "n0", "n1")
    expect(page.locator("#distance")).to_have_text("1 hop")
    keys = page.keyboard
    for key in ("Tab", "Tab"):
        keys.press(key)
    keys.type("alp")
    expect(page.get_by_role("listbox").get_by_role("option")).to_have_text(["Alpha", "Alpine"])
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        keys.press(key)
    expect(page.locator("#distance")).to_have_text("4 hops")
    for key in ("Tab", "Tab"):
        keys.press(key)
    keys.type("n2\n")
    expect(page.locator("#path li")).to_have_text(CHAIN[1:7])
    expect(page.get_by_role("listbox").get_by_role("option")).to_have_count(0)
    page.go_back()
    expect(page.locator("#distance")).to_have_text("4 hops")


def test_ids_stay_text_in_the_page_and_in_the_curl_line(page, url):
    visit(page, url, MARKUP, "n0")
    expect(page.locator("#path li")).to_have_text(CHAIN[2:5])
    page.locator("#target").fill("<")
    expect(page.get_by_role("listbox").get_by_role("option")).to_have_text([MARKUP])
    assert run_curl_line(page)["paths"] == [CHAIN[2:5]]
    page.locator("#target").fill("<img src=y>")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("no node “<img src=y>”")
    expect(page.locator("#target")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#answer")).to_be_hidden()
    expect(page.locator("main img")).to_have_count(0)


def test_a_long_path_folds_and_a_tap_shows_a_node_without_avoiding_it(page, url):
    page.set_viewport_size(PHONE)
    visit(page, url, "n11", "Alpha")
    expect(page.locator("#distance")).to_have_text("No path")
    page.get_by_label("Swap").click()
    page.get_by_text("10 more").click()
    expect(page.locator("#path li")).to_have_text(CHAIN)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    page.get_by_role("button", name="n9").tap()
    expect(page.locator("#node dl")).to_have_text("IDn9Degree2")
    assert "avoid" not in page.url
    press(page, "Avoid")
    expect(page.locator("#bounds")).to_have_text(
        "There is none without the avoided nodes. Without the filters, the distance is 15 hops."
    )


@pytest.mark.parametrize(
    ("upper", "headline", "bounds"),
    [(5, "At most 5 hops", "2 ≤ distance ≤ 5"), (None, "No path found", "at least 2")],
)
def test_an_unproved_answer_is_not_shown_as_proved(page, url, upper, headline, bounds):
    answer = {"source": "n0", "target": "n5", "lower": 2, "upper": upper, "exact": False, "paths": []}
    page.route("**/paths?*", lambda route: route.fulfill(json=answer))
    visit(page, url, "n0", "n5")
    expect(page.locator("#distance")).to_have_text(headline)
    expect(page.locator("#bounds")).to_contain_text(bounds)
    expect(page.locator("#badge")).not_to_have_text("proved")
    expect(page.locator("#omitted")).to_contain_text("reached its budget")


def test_the_nearest_with_a_tag_says_why_others_are_left_out(page, url):
    visit(page, url, "n0", "n1")
    expect(page.locator("#distance")).to_have_text("1 hop")
    page.locator("#tag").fill("<")
    page.get_by_role("option", name=MARKUP).click()
    page.reload()
    expect(page.locator("#rings dd")).to_have_text(["n2", "n5"])
    expect(page.locator("#badge")).to_have_text("proved")
    expect(page.locator("#omitted")).to_contain_text(
        "1 more node with this tag is left out, for want of a path."
    )
    assert [one["distance"] for one in run_curl_line(page)["results"]] == [2, 5]
    add_filter(page, "Avoid the node", "n1")
    expect(page.locator("#bounds")).to_contain_text("There is none without the avoided nodes.")
    expect(page.locator("#omitted")).to_contain_text("Left out by the filters: the avoided node n1.")
    page.get_by_label("Follow edges").select_option("backward")
    expect(page.locator("#rings dt")).to_have_text(["4 hops · 1 node"])
    page.locator("#tag").fill("<img src=y>")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("No node has the tag “<img src=y>”.")
    expect(page.locator("main img")).to_have_count(0)


def test_a_key_unlocks_the_page_and_stays_out_of_it(page, locked_url):
    visit(page, locked_url, "n0", "n3")
    for key in ("wrong", KEY):
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        if key != KEY:
            expect(page.get_by_role("alert")).to_contain_text("refused this key")
    expect(page.locator("#distance")).to_have_text("3 hops")
    page.reload()
    expect(page.locator("#omitted")).to_contain_text("this service holds no graph")
    assert KEY not in page.content() + page.url
    assert run_curl_line(page)["distance"] == 3


def test_both_pages_work_under_a_proxys_path_prefix(page, url):
    with behind_nginx(url) as prefixed:
        page.goto(f"{prefixed}/")
        expect(page.locator("#facts")).to_contain_text("Nodes16")
        expect(page.locator("body")).to_have_attribute("aria-busy", "false")
        page.get_by_role("link", name="API reference").click()
        page.locator('[data-path="/info"]').click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".request-url")).to_contain_text(f"{prefixed}/info")
        expect(page.locator(".live-responses-table")).to_contain_text('"nodes": 16')


def test_execute_works_on_every_route_of_the_reference(page, url):
    document = httpx.get(f"{url}/openapi.json").json()
    routes = [(method, route) for route, methods in document["paths"].items() for method in methods]
    assert {("get", "/nearest"), ("post", "/subgraph"), ("post", "/edits")} <= {*routes}
    page.goto(f"{url}/docs")
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill(KEY)
    page.keyboard.press("Enter")
    page.locator(".close-modal").click()
    for method, route in sorted(routes, key=lambda one: one[1] == "/edits"):
        block = page.locator(f'.opblock-{method}:has([data-path="{route}"])')
        block.locator(".opblock-summary-control").dispatch_event("click")
        block.locator(".responses-wrapper").wait_for()
        with page.expect_response(lambda reply, route=route: httpx.URL(reply.url).path == route) as sent:
            block.locator(".execute").dispatch_event("click")
        reply = sent.value
        assert (reply.request.method, reply.status) == (method.upper(), 200), (route, reply.text())
        assert route == "/metrics" or not (reply.json().get("unknown") or "unknown_node" in reply.text())
        block.locator(".opblock-summary-control").dispatch_event("click")


def test_paths_are_layered_and_filters_outlast_a_question(page, serve):
    page.set_viewport_size(PHONE)
    visit(page, serve(friends), "Start", "the end")
    press(page, "The_End", "#problem")
    expect(page.locator("#bounds")).to_have_text("30 shortest paths.")
    expect(page.locator("#path li")).to_have_count(5)
    page.locator("#path .more").click()
    expect(page.locator("#lines path:not(.lit, .marked)")).to_have_count(62)
    page.locator("#path").get_by_role("button", name="17").tap()
    expect(page.locator("#chosen :checked")).to_contain_text("via 0, 17, 1")
    expect(page.locator("#lines .lit")).to_have_count(4)
    press(page, "Avoid")
    expect(page.locator("#bounds")).to_have_text("29 shortest paths.")
    page.get_by_label("within").fill("2")
    press(page, "List")
    page.reload()
    expect(page.locator("#rings dt")).to_have_text(["1 hop · 1 node", "2 hops · 29 nodes"])
    press(page, "Avoid 17")
    expect(page.locator("#distance")).to_have_text("31 nodes")
    press(page, "0", "#rings")
    expect(page.locator("#distance")).to_have_text("1 hop")
    visit(page, serve(friends), "(0, 0)", "(31, 31)")
    expect(page.locator("#bounds")).to_have_text("4.65 \N{MULTIPLICATION SIGN} 10¹⁷ shortest paths.")
    expect(page.locator("#omitted")).to_contain_text("Only 100 of them are drawn")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_a_list_that_is_cut_short_names_the_cause_and_leads_on(page, serve):
    visit(page, serve(friends), "0", within=1, limit=5)
    expect(page.locator("#badge")).to_have_text("cut short")
    press(page, "Show more")
    expect(page.locator("#verdict")).to_contain_text("31 nodes proved")
    visit(page, serve(friends), "Start", within=9, budget=3)
    expect(page.locator("#omitted")).to_contain_text("reached its budget")
    press(page, "Search further")
    expect(page.locator("#verdict")).to_contain_text("33 nodes proved")


def test_a_detour_in_a_long_path_is_unfolded_and_marked(page, serve):
    visit(page, serve(friends), "m0", "m29", avoid="m15")
    expect(page.locator("#path .detour")).to_have_text(["x1", "x2"])
    visit(page, serve(friends), "m0", "m29", k=5)
    expect(page.locator("#bounds")).to_have_text(
        "29 to 30 hops long. There is no other that visits no node twice."
    )
    expect(page.locator("#path .detour")).to_have_count(0)
    page.get_by_label("Marked path").select_option(index=1)
    expect(page.locator("#path .detour")).to_have_text(["x1", "x2"])


def test_a_node_is_found_as_it_is_shown_and_a_suggestion_keeps_the_other_box(page, serve):
    visit(page, serve(friends), "Toyko", "Start")
    expect(page.locator("#problem button")).to_have_text(["Tokyo"])
    page.locator("#target").fill("Édouard_Manet")
    page.keyboard.press("Escape")
    press(page, "Tokyo", "#problem")
    expect(page.locator("#path li")).to_have_text(["Tokyo", "Édouard_Manet"])
    page.locator("#source").fill("Évora")
    page.keyboard.press("Enter")
    expect(page.locator("#distance")).to_have_text("2 hops")
    add_filter(page, "Avoid the node", "Tokio")
    press(page, "Tokyo", "#problem")
    expect(page.locator("#distance")).to_have_text("No path")
    page.locator("#target").fill("m")
    expect(page.locator("#target-options")).to_contain_text("There are more")
    page.keyboard.press("Escape")
    press(page, "Clear the filters")
    expect(page.locator("#distance")).to_have_text("2 hops")
    expect(page.locator("#target")).to_have_value("m")


def test_each_shortest_path_can_be_chosen_with_all_its_edges(page, serve):
    visit(page, serve(payments), "ann", "bob")
    expect(column(page, "amount")).to_have_text([str(100 * at) for at in range(1, 15)])
    assert "lightest" not in page.locator("#answer").text_content()
    assert len(run_curl_line(page)["edges"][0][0]) == 14
    visit(page, serve(payments), "ann", "Q9")
    expect(page.locator("#chosen option")).to_have_count(3)
    for node, amounts in (("Q1", ["7", "11"]), ("Q2", ["7", "22"])):
        page.locator(f'#path [title="{node}"]').click()
        expect(column(page, "amount")).to_have_text(amounts)
        expect(page.locator("#lines .marked")).to_have_count(2)
    expect(page.locator("#node dl")).to_contain_text(f"city{MARKUP}")
    press(page, "bob", "#path")
    press(page, "14 more edges")
    expect(column(page, "amount")).to_have_count(14 + 20)
    expect(page.locator("#omitted")).to_contain_text("Only 20 edges are listed between two nodes")
    press(page, "Show more")
    expect(page.locator("#omitted")).not_to_contain_text("Only 20")
    press(page, "bob", "#path")
    press(page, "19 more edges")
    expect(column(page, "amount")).to_have_count(14 + 25)
    expect(page.locator("main img")).to_have_count(0)


def test_names_stand_for_ids_and_a_shared_name_asks_which(page, serve):
    visit(page, serve(payments), "Acme", MARKUP)
    expect(page.locator("#problem button")).to_have_text(["Acme Q1", "Acme Q2"])
    press(page, "Acme Q2")
    expect(page.locator("#path li")).to_have_text(["Acme", MARKUP])
    assert page.url.endswith("source=Q2&target=Q9")
    expect(page.locator("#source")).to_have_value("Acme")
    page.locator("#source").fill("acm")
    page.get_by_role("option", name="Acme Q1").click()
    expect(column(page, "amount")).to_have_text(["11"])
    expect(page.locator("main img")).to_have_count(0)


def test_filters_come_from_the_graph_and_a_typo_is_an_error(page, serve):
    visit(page, serve(payments), "ann", "Q9")
    expect(page.locator("#bounds")).to_have_text("3 shortest paths.")
    page.get_by_label("Value", exact=True).click()
    expect(page.locator("#filter-options [role=option]")).to_have_text(["card", "cash", "wire"])
    add_filter(page, "Avoid the tag", "broker")
    expect(page.locator("#answer")).to_be_hidden()
    press(page, "Broker", "#problem")
    expect(page.locator("#bounds")).to_have_text("2 shortest paths.")
    add_filter(page, "Edges with kind", "crad")
    press(page, "card", "#problem")
    expect(column(page, "amount")).to_have_text(["7", "11"])
    add_filter(page, "Edges with amount", "10", "<")
    expect(page.locator("#bounds")).to_contain_text("There is none that passes the filters.")
    expect(page.locator("#omitted")).to_contain_text(
        "edges that do not pass “kind=card”, “amount<10”; paths through nodes with the tag “Broker”."
    )
    press(page, "Clear the filters")
    add_filter(page, "Avoid degrees over", "200")
    page.locator("#tag").fill("shpo")
    page.keyboard.press("Enter")
    press(page, "shop", "#problem")
    expect(page.locator("#verdict")).to_contain_text("100 nodes cut short")
    expect(page.locator("#omitted")).to_contain_text(
        "30 more nodes with this tag are left out, since the list stops"
    )
    press(page, "Show more")
    expect(page.locator("#verdict")).to_contain_text("130 nodes proved")


def test_it_draws_the_subgraph_around_a_node(page, serve):
    visit(page, serve(payments), "ann", "Q1")
    page.locator('#path [title="Q1"]').click()
    press(page, "Draw around it")
    expect(page.locator("#distance")).to_have_text("2 nodes, 1 edge")
    press(page, "Follow both ways")
    expect(page.locator("#distance")).to_have_text("3 nodes, 2 edges")
    press(page, "ann", "#path")
    expect(column(page, "amount")).to_have_text(["7"])
    visit(page, serve(payments), "Q9", around=1)
    expect(page.locator("#verdict")).to_contain_text("40 nodes, 39 edges cut short")
    press(page, "Show more")
    expect(page.locator("#omitted")).to_contain_text("Only the 120 closest nodes")


@pytest.mark.parametrize("width", [340, 800])
def test_long_ids_leave_every_column_in_view(page, serve, width):
    page.set_viewport_size({"width": width, "height": 700})
    visit(page, serve(payments), LONG, f"{LONG}2")
    expect(column(page, "amount")).to_have_text(["33"])
    assert page.evaluate("steps.scrollWidth <= steps.clientWidth")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_two_way_street_points_the_way_of_travel_and_alternatives_have_lengths(page, serve):
    visit(page, serve(streets), "bridge", "mill")
    expect(column(page, "To")).to_have_text(["quay", "square", "mill"])
    expect(column(page, "")).to_have_text(["→"] * 3)
    press(page, "Show alternatives")
    expect(page.locator("#chosen option")).to_have_text(
        ["1. 1,200 metres, via quay, square", "2. 2,000 metres, direct"]
    )
    page.get_by_label("Marked path").select_option(index=1)
    expect(page.locator("#steps tbody tr")).to_have_text(["bridge→mill2,000no"])


def test_a_path_shows_its_edges_in_the_graphs_own_terms(page, serve):
    page.goto(serve(towns))
    expect(page.locator("#distance")).to_contain_text("00 metres")  # though few pairs have a path
    page.locator("#source").fill("Trier")
    page.locator("#target").fill("K%C3")
    page.get_by_role("option", name="Köln").click()
    page.get_by_label("Swap").click()
    expect(page.locator("#path li")).to_have_text(["Köln", "Bonn", "Trier"])
    expect(page.locator("#source")).to_have_value("Köln")
    expect(page.locator("#steps tr")).to_have_text(
        [
            "FromTometresIDnameWritten from",
            f"Köln\N{EN DASH}Bonn300{2**60 + 1}{MARKUP}Köln",
            "Köln\N{EN DASH}Bonn450.52Bonn",
            "Bonn\N{EN DASH}Trier5003EifelBonn",
        ]
    )
    expect(page.locator("main img")).to_have_count(0)
    expect(page.locator("#radius")).to_have_value("1000")
    press(page, "List")
    expect(page.locator("#bounds")).to_have_text("Within 1,000 metres of Köln.")
    expect(page.locator("#steps")).to_be_hidden()
