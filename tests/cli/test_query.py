"""`hopsketch query` against NetworkX, in every mode and output format."""

import csv
import datetime
import io
import itertools
import json
import random
import re
from functools import partial

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from typer.testing import CliRunner

from hopsketch import BadIndex, BadInput, InvalidRequest, Unauthorized, UnknownNode
from hopsketch_builder import build
from hopsketch_cli.main import app
from support.server import serving

ODD = ["=1+1", "@x", "-5", "-a", "'=b", "'c", 'q"\\', "a,b", "two\nlines", "é\x1b"]
GRAPH = nx.relabel_nodes(
    nx.gnm_random_graph(40, 70, 1, directed=True), lambda v: [*ODD, *map(str, range(40))][v]
)
nx.set_edge_attributes(GRAPH, {edge: 1 + at % 7 / 4 for at, edge in enumerate(GRAPH.edges)}, "weight")
TRUTH = dict(nx.all_pairs_dijkstra_path_length(GRAPH))


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    return build(GRAPH, tmp_path_factory.mktemp("query") / "index", weight="weight", hubs=0).path


@pytest.fixture(scope="module")
def query(index):
    def run(*arguments, stdin=None, index=index, command="query"):
        command = [command, str(index), *map(str, arguments)]
        result = CliRunner().invoke(app, command, input=stdin, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    return run


def as_csv(pairs):
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([("from", "to"), *pairs])
    return text.getvalue()


def expected(source, target):
    known = source in TRUTH and target in TRUTH
    length = TRUTH[source].get(target) if known else None
    lengths = dict.fromkeys(("distance", "lower", "upper"), length)
    verdict = {"exact": known, "reachable": length is not None if known else None}
    return {"source": source, "target": target, **lengths, **verdict} | (
        {} if known else {"error": "unknown_node"}
    )


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def rows_of(path):
    if path.suffix == ".parquet":
        rows = parquet.read_table(path).to_pylist()
    elif path.suffix.startswith(".json"):
        return json.loads(path.read_text()) if path.suffix == ".json" else lines(path.read_text())
    else:
        with path.open(newline="") as file:
            rows = list(csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t"))
        for row in rows:
            row |= {key: re.sub(r"^'(?='*[-=+@])", "", row[key]) for key in ("source", "target")}
            row |= {key: json.loads(row[key] or "null") for key in row.keys() - {"source", "target", "error"}}
    return [{key: value for key, value in row.items() if value or key != "error"} for row in rows]


FAR = max(
    ((s, t) for s in TRUTH for t in TRUTH[s] if (s + t).isdigit()), key=lambda pair: TRUTH[pair[0]][pair[1]]
)


def test_one_pair(query):
    length = TRUTH[FAR[0]][FAR[1]]
    assert json.loads(query(*FAR, "--json")) == expected(*FAR)
    assert query(*FAR) == f"{FAR[0]} -> {FAR[1]}: {length:g} (exact)\n"
    assert "within 2: no" in query(*FAR, "--max-distance", 2)
    assert json.loads(query(*FAR, "--json", "--max-distance", length))["within"] is True
    assert nx.path_weight(GRAPH, json.loads(query(*FAR, "--json", "--path"))["path"], "weight") == length
    assert "\x1b" not in query(ODD[-1], ODD[-1])
    with pytest.raises(UnknownNode, match="nobody"):
        query("1", "nobody")


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.jsonl", "a.json", "a.parquet"])
def test_pairs_keep_their_order_and_repeats(query, save, tmp_path, small_blocks, name):
    rng = random.Random(0)
    pairs = [tuple(rng.choices([*GRAPH, "nobody"], k=2)) for _ in range(300)] * 2
    query("--pairs", save(as_csv(pairs)), "-o", tmp_path / name)
    assert rows_of(tmp_path / name) == [expected(*pair) for pair in pairs]
    query("--pairs", save(as_csv([])), "-o", tmp_path / name)
    assert rows_of(tmp_path / name) == []


def test_a_path_with_its_edges(query, save, tmp_path):
    roads = save("road,from,to,km,name\n1,a,b,2,Low\n2,b,a,3,\x1b\n")
    options = "--weight", "km", "--keep", "name", "--edge-id", "road"
    query(*options, "-o", index := tmp_path / "roads", index=roads, command="build")
    assert query("a", "b", "--edges", index=index).splitlines()[2:] == [
        "  a -> b: weight 2, id 1, name 'Low'",
        "  a <- b: weight 3, id 2, name '\\x1b'",
    ]
    assert len(json.loads(query("a", "b", "--edges", "--json", index=index))["edges"][0]) == 2


def test_a_formula_stays_text_in_csv(query):
    text = query("--pairs", "-", stdin=as_csv((name, "1") for name in [*ODD[:6], " =x", "\tx"]))
    sources = [row[0] for row in csv.reader(io.StringIO(text))]
    assert sources == ["source", "'=1+1", "'@x", "-5", "'-a", "''=b", "'c", "' =x", "'\tx"]


@pytest.mark.parametrize("flags", [["--no-search"], ["--budget", 1]])
def test_less_search_gives_wider_true_bounds(query, flags):
    answers = lines(query("--pairs", "-", "--json", *flags, stdin=as_csv(itertools.product(GRAPH, GRAPH))))
    assert not all(answer["exact"] for answer in answers)
    for answer in answers:
        bounds = answer["lower"], TRUTH[answer["source"]].get(answer["target"]), answer["upper"]
        lower, truth, upper = (float("inf") if bound is None else bound for bound in bounds)
        assert lower <= truth <= upper


def test_pairs_with_paths_and_a_limit(query, save, tmp_path):
    pairs = save(as_csv([FAR, ("1", "1"), ("1", "nobody")]))
    for name in ("a.csv", "a.jsonl", "a.parquet"):
        query("--pairs", pairs, "--path", "--max-distance", 2, "-o", tmp_path / name)
        far, same, unknown = rows_of(tmp_path / name)
        assert nx.path_weight(GRAPH, far["path"], "weight") == TRUTH[FAR[0]][FAR[1]]
        assert [row["within"] for row in (far, same, unknown)] == [False, True, None]
        assert (same["path"], unknown["path"]) == (["1"], None)


def test_matrix_and_nearest(query, save, monkeypatch):
    monkeypatch.setattr("hopsketch_cli.pairs._PAIRS", 3)
    sources, targets = ["3", "a,b", "nobody"], [str(node) for node in range(30)]
    files = ["--sources", save("\n".join(sources), "s"), "--targets", save("\n".join(targets), "t")]
    assert lines(query(*files, "--json")) == [expected(s, t) for s in sources for t in targets]
    assert lines(query("3", *files[2:], "--json")) == [expected("3", t) for t in targets]
    closest = sorted(length for target, length in TRUTH[FAR[0]].items() if target in targets)[:5]
    assert [row["distance"] for row in lines(query(FAR[0], *files[2:], "--nearest", 5, "--json"))] == closest


def test_a_bad_row_keeps_the_old_output(query, save, small_blocks):
    old = save("old", "answers.csv")
    with pytest.raises(BadInput, match="line 501"):
        query("--pairs", save("1,2\n" * 500 + "3\n"), "-o", old)
    with pytest.raises(InvalidRequest, match="would replace the input"):
        query("--pairs", old, "-o", old)
    assert old.read_text() == "old"


@pytest.mark.parametrize(
    "arguments",
    ["", "1", "1 2 --pairs -", "1 2 --nearest 3", "1 2 --no-search --budget 5", "--pairs - -o a.xlsx"],
)
def test_senseless_arguments_are_refused(query, arguments):
    with pytest.raises(InvalidRequest):
        query(*arguments.split())


@pytest.mark.parametrize("name", ["pairs.csv", "pairs.parquet", "pairs.jsonl"])
def test_other_columns_are_carried_through(query, tmp_path, name, monkeypatch):
    monkeypatch.setattr("hopsketch_cli.pairs._PAIRS", 2)
    columns = {"=note": ["=1", 'a,"b"', "c"], "from": ["1", "2", "nobody"], "to": ["2", "3", "1"]}
    frame = pd.DataFrame(columns | {"distance": ["7", "8", "9"], "oneway": ["-1", "-1", "no"]})
    save = {
        "csv": frame.to_csv,
        "parquet": frame.to_parquet,
        "jsonl": partial(frame.to_json, orient="records", lines=True),
    }
    save[name.split(".")[1]](tmp_path / name, index=False)
    asking = "--pairs", tmp_path / name, "--keep-columns"
    assert lines(query(*asking, "--json")) == [
        expected(source, target) | {"=note": note, "input_distance": distance, "oneway": way}
        for note, source, target, distance, way in frame.values
    ]
    assert [row["'=note"] for row in csv.DictReader(io.StringIO(query(*asking)))] == ["'=1", 'a,"b"', "c"]
    query(*asking, "-o", tmp_path / "out.parquet")
    assert parquet.read_table(tmp_path / "out.parquet")["=note"].to_pylist() == columns["=note"]


def test_typed_columns_are_carried_through_as_valid_json(query, tmp_path):
    others = {"score": [float("inf")], "tags": [["a"]], "day": [datetime.date(2020, 1, 2)], "none": [None]}
    parquet.write_table(pa.table({"from": ["1"], "to": ["2"]} | others), tmp_path / "pairs.parquet")
    asking = "--pairs", tmp_path / "pairs.parquet", "--keep-columns"
    kept = {"score": None, "tags": ["a"], "day": "2020-01-02", "none": None}
    assert lines(query(*asking, "--json")) == [expected("1", "2") | kept]
    assert query(*asking).endswith(',inf,"[""a""]",2020-01-02,\n')


def test_within_allows_for_rounded_weights(tmp_path):
    build([("a", "b", 2 / 3), ("b", "c", 1e6 / 3)], tmp_path, weight=3)
    for asking in (["a", "b", "--path"], ["--pairs", "-"]):
        command = ["query", str(tmp_path), *asking, "--json", "--max-distance", repr(2 / 3)]
        assert json.loads(CliRunner().invoke(app, command, input="a,b\n").stdout)["within"]


def test_all_paths_within_and_avoid(query, tmp_path):
    source = "1"
    target = max(TRUTH[source], key=lambda node: (node.isdigit(), TRUTH[source][node]))
    best = list(nx.all_shortest_paths(GRAPH, source, target, "weight"))
    (found,) = lines(query(source, target, "--all-paths", "--json"))
    assert (sorted(found["paths"]), found["count"]) == (sorted(best), len(best))
    assert f"shortest paths: {len(best)}\n1 -> " in query(source, target, "--all-paths")
    query(source, target, "--all-paths", "-o", tmp_path / "paths.jsonl")
    assert [row["path"] for row in rows_of(tmp_path / "paths.jsonl")] == found["paths"]

    (tmp_path / "closed.csv").write_text(as_csv([best[0][-2:]]))
    avoiding = "--json", f"--avoid={best[0][2]}", "--avoid-edges", tmp_path / "closed.csv"
    rest = nx.restricted_view(GRAPH, [best[0][2]], [tuple(best[0][-2:])])
    truth = nx.single_source_dijkstra_path_length(rest, source)
    assert (
        lines(query(source, target, *avoiding))[0]["distance"] == truth.get(target) != TRUTH[source][target]
    )
    for options in ((), ("--path",)):
        rows = lines(
            query(source, "--targets", "-", *options, *avoiding, stdin="\n".join(map(str, range(30))))
        )
        assert [row["distance"] for row in rows] == [truth.get(str(node)) for node in range(30)]
        rows = lines(query(source, "--within", 1000, *options, *avoiding))
        assert {row["target"]: row["distance"] for row in rows} == truth
    rows = lines(query(target, "--within", 1000, "--direction", "in", "--limit", 4, "--json"))
    assert [row["distance"] for row in rows] == [TRUTH[row["source"]][target] for row in rows]
    assert len(rows) == 4


def test_paths_obey_max_distance(query):
    for option in ("--path", "--all-paths"):
        verdicts = [
            lines(query(*FAR, option, "--json", "--max-distance", far))[0]["within"] for far in (1, 99)
        ]
        assert verdicts == [False, True]


def test_an_edge_to_avoid_is_not_taken_for_all_its_parallel_ones(query, save, tmp_path):
    roads = save("road,source,target,km\nfast,a,b,3\nslow,a,b,7\non,b,c,2\nfar,a,c,20", "roads.csv")
    ask = partial(
        query, "a", "c", "--json", index=build(roads, tmp_path / "i", weight="km", edge_id="road").path
    )
    for table in ("Road,source,target\nfast,a,b\n,a,c", "id,source,target\nfast,a,b"):
        assert lines(ask("--avoid-edges", save(table)))[0]["distance"] == 9
    assert lines(ask("--avoid-edge-id", "fast"))[0]["distance"] == 9
    for table in ("source,target,edge_id\na,b,fast", "a,b,fast\nb,c,on"):
        with pytest.raises(InvalidRequest, match="may hold edge IDs"):
            ask("--avoid-edges", save(table))
    assert lines(ask("--avoid-edges", save("source,target,why\na,b,flood")))[0]["distance"] == 20
    closed = save("source,target,x,y\nb,c,a,c")
    assert lines(ask("--avoid-edges", closed, "--columns", "x,y"))[0]["distance"] == 5


def test_filters_hold_in_every_mode(query, save, tmp_path):
    table = save(
        "source,target,km,kind\na,b,1,rail\na,b,2.5,road\nc,b,1,road\na,hub,1,road\nhub,c,1,road", "t.csv"
    )
    built = build(table, tmp_path / "i", weight="km", keep="kind", directed=True, tags=[("hub", "big")])
    ask, ids = partial(query, "--json", "--where", "kind=road", index=built.path), save("c", "ids")
    for of_nodes in (["--avoid-tag", "big"], ["--through-tag", "other"], ["--max-degree", 1]):
        assert lines(ask("a", "c", *of_nodes))[0]["distance"] is None
    for mode in (
        ["c"],
        ["c", "--all-paths"],
        ["--targets", ids, "--path"],
        ["--candidates", ids],
        ["--within", 4],
    ):
        row = lines(ask("a", *mode, "--direction", "both", "--avoid-tag", "big"))[-1]
        assert (row["target"], row["distance"]) == ("c", 3.5)
    assert lines(ask("b", "a", "--direction", "in", "--path"))[0]["path"] == ["b", "a"]
    assert lines(ask("b", "--within", 3, "--direction", "in", "--path"))[-1]["path"] == ["a", "b"]
    assert lines(ask("a", "b", "--where", "kind=Rail"))[0]["unknown_values"] == ["Rail"]


def test_a_services_url_gives_what_its_folder_gives(query, index, save, monkeypatch):
    pairs, ids = save(as_csv([FAR, ODD[:2], ("1", "nobody")])), save("1\n2\n3\n4", "ids")
    with serving(index, env={"HOPSKETCH_API_KEY": "sesame"}) as server:
        with pytest.raises(Unauthorized):
            query(*FAR, index=server.url)
        assert query("--api-key", "sesame", command="info", index=server.url) == query(command="info")
        monkeypatch.setenv("HOPSKETCH_API_KEY", "sesame")
        for arguments in [
            [*FAR, "--no-search"],
            [*FAR, "--path", "--max-distance", 3, "--avoid-edges", pairs],
            [*FAR, "--all-paths", "--avoid", "2"],
            ["1", "--within", 4, "--direction", "in"],
            ["1", "--targets", ids, "--nearest", 2],
            ["--pairs", pairs, "--path", "--max-distance", 3],
            ["--sources", ids, "--targets", ids, "--no-search"],
            ["--search", "lines"],
        ]:
            assert query(*arguments, index=server.url) == query(*arguments)
        with pytest.raises(UnknownNode, match="nobody"):
            query("1", "nobody", index=server.url)
        with pytest.raises(BadIndex, match="URL of a service"):
            query(command="verify", index=server.url)


def test_alternative_paths_common_neighbours_and_subgraphs(query, tmp_path):
    paths = list(itertools.islice(nx.shortest_simple_paths(GRAPH, *FAR, "weight"), 3))
    lengths = [nx.path_weight(GRAPH, path, "weight") for path in paths]
    assert json.loads(query(*FAR, "--k-shortest-paths", 3, "--json"))["distances"] == lengths
    told = query(*FAR, "--k-shortest-paths", 3, "--edges").splitlines()
    assert [float(line.split(":")[0]) for line in told if line[0] != " "] == lengths
    assert sum(line[0] == " " for line in told) == sum(line.count(" -> ") for line in told if line[0] != " ")
    query(*FAR, "--k-shortest-paths", 3, "-o", tmp_path / "paths.parquet")
    assert parquet.read_table(tmp_path / "paths.parquet")["distance"].to_pylist() == lengths

    source, (middle, target, *_) = paths[0][0], paths[0][1:]
    shared = {"target": target, "count": 1, "nodes": [middle]}
    assert lines(query(source, target, "--common-neighbors", "--json")) == [shared]
    assert lines(query(source, "--targets", "-", "--common-neighbors", "--json", stdin=f"x\n{target}\n")) == [
        shared
    ]
    assert shared in lines(query(source, "--common-neighbors", "--top", 99, "--json"))

    ball = nx.ego_graph(GRAPH, source, 4, distance="weight")
    query(source, "--subgraph", "--radius", 4, "-o", tmp_path / "edges.parquet")
    rows = parquet.read_table(tmp_path / "edges.parquet").to_pylist()
    assert {(row["source"], row["target"], row["weight"]) for row in rows} == {*ball.edges(data="weight")}
    assert query(source, "--subgraph") == "source,target,id,weight\n"
    assert len(query(source, "--subgraph", "--radius", 4, "--max-edges", 2).splitlines()) >= 3
    assert json.loads(query(*FAR, "--subgraph", "--connect", "--json"))["connected"]

    beyond = sorted(length for length in TRUTH[source].values() if length >= 3)[1:]
    rows = lines(query(source, "--within", "inf", "--min-distance", 3, "--offset", 1, "--json"))
    assert [row["distance"] for row in rows] == beyond


def test_search_and_skipping(query):
    assert query("--search", "LINES two", "--json") == '"two\\nlines"\n'
    assert query("--search", "2", "--limit", 2) == "2\n20\n"
    rows = lines(
        query("1", "--targets", "-", "--nearest", 2, "--skip-unknown", "--json", stdin="1\nnobody\n")
    )
    assert [row["target"] for row in rows] == ["1"]


@pytest.mark.parametrize(
    "wrong",
    [
        "1 2 --limit 3",
        "--search a --direction in",
        "1 2 --where kind=x --no-search",
        "1 --within 1 --all-paths",
        "1 2 --avoid 3 --no-search",
        "1 --within -1",
        "--search a --avoid 3",
        "--search a --max-distance 3",
        "1 --k-shortest-paths 2",
        "1 2 --radius 2",
        "1 2 --common-neighbors --top 3",
        "1 --subgraph --path",
        "1 2 --offset 3",
    ],
)
def test_options_that_do_not_go_together_are_named(query, wrong):
    with pytest.raises(InvalidRequest, match=re.findall("--[a-z-]+", wrong)[-1]):
        query(*wrong.split())
