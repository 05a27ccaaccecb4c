"""The columns that are kept with each edge, from every kind of input."""

import datetime
import io
import json
import subprocess
import sys
import tracemalloc
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import hopsketch
from hopsketch import BadInput, InvalidRequest
from hopsketch_builder import build
from hopsketch_builder.read import read_graph
from hopsketch_builder.read.kept import as_json

RECORDS = [
    {"source": "a", "target": "b", "road": 7, "km": 1.5, "name": 'the "Ring", é'},
    {"source": "b", "target": "c", "road": 8, "km": None, "name": "66"},
    {"source": "b", "target": "c", "road": 9, "km": 2, "name": None},
]
FRAME = pd.DataFrame(RECORDS)
GRAPH = nx.MultiGraph(
    (row["source"], row["target"], {name: row[name] for name in ("road", "km", "name") if row[name]})
    for row in RECORDS
)
SOURCES = {
    "csv": lambda: FRAME.to_csv(index=False),
    "Excel in Europe": lambda: FRAME.to_csv(index=False, sep=";", decimal=",", na_rep="NULL"),
    "parquet": FRAME.to_parquet,
    "json lines": lambda: FRAME.to_json(orient="records", lines=True),
    "node-link": lambda: json.dumps(nx.node_link_data(GRAPH)),
    "graphml": lambda: "\n".join(nx.generate_graphml(GRAPH)),
    "gexf": lambda: "\n".join(nx.generate_gexf(GRAPH)),
    "gml": lambda: "\n".join(nx.generate_gml(GRAPH)),
    "frame": lambda: FRAME,
    "categories": lambda: FRAME.astype({"name": "category", "km": "Float32"}),
    "arrow": lambda: pa.Table.from_pylist(RECORDS),
    "records": lambda: RECORDS,
    "multigraph": lambda: GRAPH,
    "its edges": lambda: GRAPH.edges(data=True),
}


def kept(source, **options):
    """The IDs, and each column."""
    source = source.encode() if isinstance(source, str) else source
    rows = read_graph(io.BytesIO(source) if isinstance(source, bytes) else source, **options).rows
    return [[cell and json.loads(cell) for cell in column.to_pylist()] for column in rows.kept]


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_numbers_stay_numbers_and_text_stays_text(source):
    expected = [[row[name] for row in RECORDS] for name in ("road", "km", "name")]
    assert kept(source(), edge_id="road", keep="km,name") == expected


@pytest.mark.parametrize("source", ["csv", "frame", "graphml", "multigraph"])
def test_a_column_that_is_not_there_is_refused(source):
    with pytest.raises(BadInput, match=r"--keep: .*'miles'.*'km'"):
        kept(SOURCES[source](), keep=["miles"])


@pytest.mark.parametrize("cells", [["007", "12"], ["1", "2" * 21], ["1", "0x1f"], ["1,5", "2"]])
def test_text_that_a_number_would_change_stays_text(cells):
    assert kept("from\tto\tx\n" + "".join(f"a\tb\t{cell}\n" for cell in cells), keep="x")[1] == cells


def test_one_word_far_down_makes_the_whole_column_text(small_blocks):
    assert kept("from,to,x\n" + "a,b,1\n" * 300 + "a,b,NA\na,b,y\n", keep="x")[1] == ["1"] * 300 + ["NA", "y"]


def test_values_of_any_type():
    values = [["x", 1], np.float32(0.1), True, datetime.date(2024, 5, 1), float("nan"), 2**70, b"\xff", pd.NA]
    frame = pd.DataFrame({"source": "a", "target": "b", "x": pd.Series(values, dtype=object)})
    assert kept(frame, keep="x")[1] == [["x", 1], 0.1, True, "2024-05-01", None, str(2**70), "0xff", None]
    frame = pd.DataFrame({"source": "a", "target": "b", "at": pd.to_datetime(["2024-05-01 10:00", None])})
    assert kept(frame, keep="at")[1] == ["2024-05-01T10:00:00", None]


def test_a_value_that_no_reply_could_hold_becomes_text():
    values = [json.loads("[" * depth + "]" * depth) for depth in (200, 201)]
    records = [{"source": "a", "target": "b", "x": value} for value in values]
    assert kept(nx.MultiGraph((*"ab", row) for row in records), keep="x")[1] == [
        values[0],
        "[" * 201 + "]" * 201,
    ]


def test_a_typed_id_is_spelled_as_a_nodes():
    graph = nx.MultiGraph(("a", "b", key, {}) for key in (3.0, 12.5, 1e-7, 4, "4.0", (0, "x")))
    assert kept(graph, edge_id="key")[0] == [3, "12.5", "1e-07", 4, "4.0", '[0,"x"]']


def test_a_short_value_takes_little_memory():
    tracemalloc.start()
    cells = list(map(as_json, range(1000)))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 200 * len(cells)


def test_a_multigraphs_key_is_an_id_once_anything_is_kept():
    assert read_graph(GRAPH).rows is None
    assert kept(GRAPH, keep="road")[0] == kept(GRAPH, edge_id="key")[0] == [0, 0, 1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a near b\nb in c\n", {}),
        ('<a> <near> <b> .\n<b> <in> <c> .\n<c> <is> "big" .\n', {}),
        ("a near b\nb in c\n", {"format": "sif"}),
    ],
)
def test_the_relation_of_a_triple(text, options):
    assert kept(text, keep="relation", **options)[1] == ["near", "in"]


@pytest.mark.parametrize("directed", [None, True])
def test_cells_stay_with_their_rows_through_filters_and_directions(directed):
    text = "from,to,km,oneway,ok,x\na,b,1,no,1,0\nb,,1,no,1,1\nb,c,1,no,0,2\nc,d,inf,no,1,3\nd,e,1,-1,1,4\n"
    graph = read_graph(io.BytesIO(text.encode()), weight="km", where="ok", keep="x", directed=directed)
    rows, names = graph.rows, graph.names.to_pylist()
    arcs = zip(rows.sources, rows.targets, rows.are_reversed, rows.kept[1].to_pylist(), strict=True)
    assert sorted((names[tail] + names[head], back, int(x)) for tail, head, back, x in arcs) == [
        ("ab", False, 0),
        ("ba", True, 0),
        ("cd", False, 3),
        ("dc", True, 3),
        ("ed", True, 4),
    ]


def test_what_cannot_keep_columns_says_so(tmp_path):
    with pytest.raises(BadInput, match="--keep and --edge-id apply to"):
        kept("p sp 2 1\na 1 2 3\n", keep="x")
    for options, flag in (({"graph": False}, "--no-graph"), ({"scheduler": "local"}, "--scheduler")):
        with pytest.raises(InvalidRequest, match=flag):
            build(RECORDS, tmp_path, edge_id="road", **options)


def test_the_keys_that_a_multigraph_was_given_are_kept_by_themselves(tmp_path):
    graph = nx.MultiGraph([("a", "b", "rail", {}), ("a", "b", "road", {})])
    assert kept(graph) == [["rail", "road"]]
    assert read_graph(graph, edge_id="none").rows is None
    assert hopsketch.open(build(graph, tmp_path, graph=False).path).info()["edge_columns"] is None


def test_the_types_that_neo4j_declares():
    text = ":START_ID,:END_ID,code:string,ok:boolean,n:int,ns:int[],names:string[]\n"
    text += "a,b,120,true,7,1;2,1;x\nb,c,,False,,,y\n"
    expected = [["120", None], [True, False], [7, None], [[1, 2], None], [["1", "x"], ["y"]]]
    assert kept(text, keep="code,ok,n,ns,names")[1:] == expected


@pytest.mark.parametrize("amount", ["12345678901234567.89", "1.000000000000000001", "-9007199254740993.0"])
def test_a_long_amount_keeps_its_digits(amount):
    sources = [f"from,to,x\na,b,{amount}\n", f'{{"from": "a", "to": "b", "x": {amount}}}']
    for source in (*sources, pa.table({"from": ["a"], "to": ["b"], "x": [Decimal(amount)]})):
        assert kept(source, keep="x")[1] == [amount]
    floats = [0.1 + 0.2, 1.2345678901234568e-05, 123456789012345678]
    assert kept("from,to,x\n" + "".join(f"a,b,{x}\n" for x in floats), keep="x")[1] == floats


NANOSECONDS = pa.array([1_700_000_000_123_456_789, None], pa.timestamp("ns"))
WHEN = "2023-11-14T22:13:20.123456789"
TYPED = {
    "nanoseconds": (NANOSECONDS, WHEN),
    "a zone": (pa.array([1500, None], pa.timestamp("ms", "+05:30")), "1970-01-01T05:30:01.500000+05:30"),
    "UTC": (pa.array([0, None], pa.timestamp("ns", "UTC")), "1970-01-01T00:00:00+00:00"),
    "a date": (pa.array([datetime.date(9999, 12, 31), None]), "9999-12-31"),
    "a time": (pa.array([1, None], pa.time64("ns")), "00:00:00.000000001"),
    "a duration": (pa.array([-90_500_000_000, None], pa.duration("ns")), "-PT90.5S"),
    "whole seconds": (pa.array([100, None], pa.duration("s")), "PT100S"),
    "a list": (pa.ListArray.from_arrays([0, None, 2], NANOSECONDS)[:2], [WHEN, None]),
    "a struct": (pa.array([{"at": 1, 'a"': ["x"]}, None]), {"at": 1, 'a"': ["x"]}),
    "a map": (pa.array([[("k", 1.5)], None], pa.map_(pa.string(), pa.float64())), [["k", 1.5]]),
}


@pytest.mark.parametrize(("values", "first"), TYPED.values(), ids=TYPED)
def test_arrow_spells_its_own_types(values, first):
    assert kept(pa.table({"from": list("ab"), "to": list("bc"), "x": values}), keep="x")[1] == [first, None]


def test_far_dates_and_periods():
    table = pa.table({"from": ["a"], "to": ["b"], "x": [datetime.datetime(9999, 12, 31)]})
    parquet.write_table(table, file := io.BytesIO(), use_deprecated_int96_timestamps=True, store_schema=False)
    assert kept(file.getvalue(), keep="x")[1] == ["9999-12-31T00:00:00"]
    frame = pd.DataFrame({"from": "a", "to": "b", "x": pd.PeriodIndex(["2024-01", None], freq="M")})
    assert kept(frame, keep="x")[1] == kept(frame.to_parquet(), keep="x")[1] == ["2024-01", None]


def test_without_pandas_nanoseconds_are_read_and_periods_refused(tmp_path):
    at = NANOSECONDS[:1].to_pandas()
    pd.DataFrame({"from": "a", "to": "b", "at": at, "x": pd.Period("2024Q1")}).to_parquet(tmp_path / "graph")
    (tmp_path / "pandas.py").write_text("raise ImportError")
    script = "from hopsketch_builder.read import read_graph\n"
    script += "for name in 'at', 'x': print(read_graph('graph', keep=name).rows.kept[1][0].as_py())"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert WHEN in done.stdout
    assert "BadInput: graph: the column 'x' holds pandas' periods" in done.stderr


def test_no_arrow_exception_reaches_the_user():
    table = pa.table({"from": ["a"], "to": ["b"], "x": pa.array([1], pa.timestamp("s", "Mars/Olympus"))})
    with pytest.raises(BadInput, match="Mars/Olympus"):
        kept(table, keep="x")


@pytest.mark.parametrize("options", [{"keep": "note"}, {"where": "note!=x"}])
def test_typed_text_that_is_not_utf8_is_refused(options):
    edges = pa.table({"source": ["a"], "target": ["b"], "note": pa.array([b"\xff"]).view(pa.string())})
    with pytest.raises(BadInput, match="column"):
        read_graph(edges, **options)


def test_a_long_value_in_graphml_is_kept_whole(save):
    value = "\n".join(["x" * 99] * 12_000)
    edge = f'<edge source="a" target="b"><data key="note">{value}</data></edge>'
    text = f"<graphml><graph>{edge}</graph></graphml>"
    assert len(json.loads(read_graph(save(text), keep="note").rows.kept[1][0].as_py())) == len(value)
