"""The nodes' names, tags and columns, from every kind of table and from the attributes of graphs."""

import gzip
import io
import json
import zipfile

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest

from hopsketch import BadInput
from hopsketch_builder.read import read_graph
from hopsketch_builder.read.hints import NodeColumns
from hopsketch_builder.read.nodes import NodeInput
from support.reading import Notes

RECORDS = [
    {"born": 1815, "id": "a", "name": 'Ada "A." King, née Byron', "roles": ["maths", "poet's child"]},
    {"born": None, "id": "7", "name": "007", "roles": ["spy"]},
    {"born": 1906, "id": "alone", "name": None, "roles": []},
]
WANTED = {row["id"]: (row["name"], {*row["roles"]}, row["born"]) for row in RECORDS}
FRAME = pd.DataFrame(RECORDS).astype({"born": "Int64"})
GRAPH = nx.Graph([("a", "7")])
GRAPH.add_nodes_from((row["id"], {k: v for k, v in row.items() if v and k != "id"}) for row in RECORDS)
FLAT = GRAPH.copy()  # for formats without lists
nx.set_node_attributes(FLAT, {row["id"]: json.dumps(row["roles"]) for row in RECORDS}, "roles")
EXPORT = [
    {"type": "node", "id": node, "labels": [], "properties": own} for node, own in GRAPH.nodes(data=True)
]
EXPORT += [{"type": "relationship", "id": "0", "start": {"id": "a"}, "end": {"id": "7"}}]
TABLES = {
    "csv": lambda: FRAME.to_csv(index=False),
    "with row numbers and a title": lambda: f"People\n\n{FRAME.to_csv(sep=';', na_rep='NULL')}".encode(
        "cp1252"
    ),
    "gzip": lambda: gzip.compress(FRAME.to_csv(index=False, sep="\t").encode()),
    "parquet": FRAME.to_parquet,
    "json lines": lambda: FRAME.to_json(orient="records", lines=True),
    "json records": lambda: FRAME.to_json(orient="records"),
    "json columns": FRAME.to_json,
    "json by ID": lambda: FRAME.set_index("id").to_json(orient="index"),
    "node-link": lambda: json.dumps(nx.node_link_data(GRAPH)),
    "Neo4j's export": lambda: "\n".join(map(json.dumps, EXPORT)),
    "frame": lambda: FRAME,
    "frame by ID": lambda: FRAME.set_index("id").rename_axis(None),
    "arrow": lambda: pa.Table.from_pylist(RECORDS),
    "records": lambda: RECORDS,
    "columns": lambda: FRAME.to_dict("list"),
}
GRAPHS = {
    "networkx": lambda: GRAPH,
    "graphml": lambda: "\n".join(nx.generate_graphml(FLAT)),
    "gexf": lambda: "\n".join(nx.generate_gexf(FLAT)),
    "gml": lambda: "\n".join(nx.generate_gml(GRAPH)),
    "node-link": TABLES["node-link"],
    "Neo4j's export": TABLES["Neo4j's export"],
}


def opened(source):
    source = source.encode() if isinstance(source, str) else source
    return io.BytesIO(source) if isinstance(source, bytes) else source


def read(table, graph="a,7\n", *, id=None, name=None, tags=None, keep=None, strict=None):
    """Each listed node's name, tags and values; all nodes of the graph; the notes."""
    notes = Notes()
    nodes = NodeInput(opened(table), NodeColumns.of(id, name, tags, keep), {"strict": strict}, notes)
    edges = read_graph(opened(graph), progress=notes, nodes=nodes)
    ids, cells, (owners, names, nodes, tags), _ = nodes.listed
    pairs = list(zip(owners.take(nodes).to_pylist(), names.take(tags).to_pylist(), strict=True))
    values = zip(*([json.loads(cell or "null") for cell in one.to_pylist()] for one in cells), strict=True)
    rows = {
        node: (name, {tag for owner, tag in pairs if owner == node}, *kept)
        for node, (name, *kept) in zip(ids.to_pylist(), values, strict=True)
    }
    return rows, edges.names.to_pylist(), "\n".join(notes.lines)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_table_gives_the_same_nodes(table):
    assert read(table(), tags="roles", keep="born")[:2] == (WANTED, ["a", "7", "alone"])


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_so_do_the_attributes_of_every_graph(graph):
    assert read(None, graph(), name="name", tags="roles", keep="born")[:2] == (WANTED, ["a", "7", "alone"])


def test_defaults_labels_and_lists_of_graph_files():
    gexf = """<gexf><graph><attributes class="node"><attribute id="0" title="kind" type="liststring">
        <default>x|y</default></attribute></attributes>
        <nodes><node id="1" label="One"/><node id="2" label="Two">
        <attvalues><attvalue for="0" value="[z, x]"/></attvalues></node></nodes></graph></gexf>"""
    assert read(None, gexf, name="label", tags="kind")[0] == {
        "1": ("One", {"x", "y"}),
        "2": ("Two", {"x", "z"}),
    }
    pajek = '*Vertices 2\n1 "Ann"\n2 "Ann"\n*Edges\n1 2\n'
    assert read(None, pajek, name="label")[0] == {"1": ("Ann", set()), "2": ("Ann", set())}


def test_an_attribute_can_give_the_ids():
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: {"code": 'x"', "k": 1}, 1: {"code": 5.0, "k": 1}})
    assert read(None, graph, id="code", keep="k")[:2] == (
        {'x"': (None, set(), 1), "5": (None, set(), 1)},
        ['x"', "5"],
    )
    with pytest.raises(BadInput, match="several nodes would have the ID '1'"):
        read(None, graph, id="k")
    graph.add_node(2)
    with pytest.raises(BadInput, match="node '2': the ID is missing"):
        read(None, graph, id="code")


@pytest.mark.parametrize(
    "header", ["name,personId:ID(Person),:LABEL,code:string", "name:String(single),~id,~label,code:String"]
)
def test_neo4j_and_neptune_need_no_flag(header):
    text = f"{header}\nAnn Lee,a,Person;Admin,12\n"
    assert read(text, strict=True)[0] == {"a": ("Ann Lee", {"Person", "Admin"})}
    assert read(text, tags=header.split(",")[2], keep="code")[0] == {
        "a": ("Ann Lee", {"Person", "Admin"}, "12")
    }
    assert read(text, name="none", tags="none")[0] == {"a": (None, set())}


def test_a_folder_may_hold_the_edges_too_and_each_kind_of_node_its_own_columns(save, tmp_path):
    files = {
        "people_header.csv": ":ID,name,born:int,:LABEL\n",
        "people-1.csv": "a,Ann,1990,Person\n",
        "films.csv": "title,:ID,:LABEL\nHeat,7,Film\n",
        "roles_header.csv": ":START_ID,:END_ID\n",
        "roles-1.csv": "a,7\n",
        "README.md": "An export\n",
    }
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in files.items():
            archive.write(save(text, f"export/{name}"), name)
    for path in (tmp_path / "export", tmp_path / "all.zip"):
        rows, nodes, _ = read(path, path, keep="born")
        assert (rows, nodes) == ({"a": ("Ann", {"Person"}, 1990), "7": ("Heat", {"Film"}, None)}, ["a", "7"])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("id\na\nNew York\nLe Havre\n", {"a": None, "New York": None, "Le Havre": None}),
        ("a\n7\n", {"a": None, "7": None}),
        ("a\tAnn Lee\nb\tJames Bond\n", {"a": "Ann Lee", "b": "James Bond"}),
        ("node,label\na,Ann Lee\n7,James Bond\n", {"a": "Ann Lee", "7": "James Bond"}),
        (" id | name\n----+-----\n a  | Ann Lee\n(1 row)\n", {"a": "Ann Lee"}),
        ("id name\n7 Bond\n", {"7": "Bond"}),
        ("name,age\na,31\n", {"a": None}),
        ("person,city_id,title\na,3,7\n", {"a": "7"}),
    ],
)
def test_the_header_the_ids_and_the_names_are_found(text, names):
    rows, _, notes = read(text)
    assert {node: row[0] for node, row in rows.items()} == names
    assert ("warning" in notes) == ("city_id" in text)


def test_several_rows_of_one_node_add_up(save):
    files = [save("id,name,kind\na,Ann,x\na,,y\n7,Bo,x\n", "1.csv"), save("id,age\na,31\n", "2.csv")]
    rows, _, notes = read(files, tags="kind", keep="age")
    assert (rows, "warning" in notes) == ({"a": ("Ann", {"x", "y"}, 31), "7": ("Bo", {"x"}, None)}, False)
    rows, _, notes = read("id,name\na,Ann\n7,Bo\na,Anna\n")
    assert (rows["a"][0], "two values in a column: 1, such as 'a'" in notes) == ("Anna", True)


def test_ids_that_the_graph_does_not_use_are_doubted():
    text = "id,name\n1,a\n"
    assert "warning: no ID in the table of nodes has an edge" in read(text)[2]
    with pytest.raises(BadInput, match=r"--strict.*--node-id"):
        read(text, strict=True)
    assert read(text, id="name", strict=True)[1] == ["a", "7"]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("id,name\na,Ann\n", {"keep": "age"}, "--keep-node: no node has the column 'age', only 'id', 'name'"),
        ("id,name\na,Ann\n", {"id": "who"}, "--node-id: there is no column 'who'"),
        ("id,name\na,Ann\n7,Lee, Bo\nc,Cy\n", {}, "line 3: .* Quote"),
        ("source,target\na,7\n", {}, "table of edges"),
        ("<graphml><graph/></graphml>", {}, "expected a table of nodes"),
        (GRAPH, {}, "a frame or a file"),
        (None, {"name": "name"}, "no attributes .* --nodes"),
        (
            None,
            {"graph": GRAPH, "tags": "role"},
            "--tag-columns: no node has the attribute 'role', only 'born'",
        ),
    ],
)
def test_a_refusal_names_its_cause(table, options, cause):
    with pytest.raises(BadInput, match=cause):
        read(table, **options)
