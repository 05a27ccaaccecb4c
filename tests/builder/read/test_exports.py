"""What databases and other tools export: Neo4j's files, nested JSON, and what is no list of edges."""

import io
import json
import tarfile
import zipfile

import pandas as pd
import pytest

from hopsketch import BadInput
from support.reading import read

AB = [("a", "b"), ("b", "c")]
NEO4J = {
    "knows-1.csv": "a,5,b\n",
    "knows-2.csv": "b,7,c\n",
    "knows_header.csv": ":START_ID,km:int,:END_ID\n",
    "people-likes.csv": "c,1,d\n",
    "people-likes_header.csv": ":START_ID,km:int,:END_ID\n",
    "people.csv": "a,Ann,Person\n",
    "people_header.csv": "person:ID,name,:LABEL\n",
    "towns.csv": "name,code:ID(Town),:LABEL\nYork,y,Town\n",
}


def lines(*items):
    return "\n".join(map(json.dumps, items))


def test_headers_in_files_of_their_own(save, load, tmp_path):
    paths = [save(text, f"import/{name}") for name, text in NEO4J.items()]
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in NEO4J.items():
            archive.writestr(name, text)
    for source in (tmp_path / "import", paths[:5], io.BytesIO(file.getvalue())):
        assert read(source, weight="km").edges == [("a", "b", 5), ("b", "c", 7), ("c", "d", 1)]
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for path in paths[:3]:
            archive.add(path, path.name)
    assert "warning: knows_header.csv comes after its rows" in load(file.getvalue()).notes
    with pytest.raises(BadInput, match="table of nodes"):
        read(paths[-1])


@pytest.mark.parametrize("columns", [None, "from,to"])
def test_a_table_of_nodes_beside_the_edges(save, tmp_path, columns):
    save("ID,name,LABEL\na,Ann,P\n", "data/P.csv")
    save("from,to\na,b\nb,c\n", "data/roles.csv")
    assert read(tmp_path / "data", columns=columns).edges == AB


def test_id_spaces(load, save):
    text = ":START_ID(Cook),:END_ID(Dish)\n1,1\n"
    assert load(text, bipartite=True).edges == [("L1", "R1")]
    assert load(text, bipartite=False).edges == [("1", "1")]
    parts = [save(f":START_ID({space}),:END_ID({space})\n1,2\n", space) for space in "AB"]
    assert "several ID spaces" in read(parts).notes


@pytest.mark.parametrize("write", [lines, lambda *items: json.dumps(items)])
def test_nodes_before_relationships(load, write):
    nodes = [
        {"type": "node", "id": name, "labels": [], "properties": {"bio": "x" * 400_000}} for name in "abcd"
    ]
    edges = [
        {
            "type": "relationship",
            "id": "0",
            "properties": {"start": 1999},
            "start": {"id": a},
            "end": {"id": b},
        }
        for a, b in AB
    ]
    result = load(write(*nodes, *edges))
    assert (result.nodes, result.edges, "warning" in result.notes) == (list("abcd"), AB, False)


def test_ends_given_as_objects(load):
    edges = [{"kind": "Has", "start": {"value": a, "match_by": "id"}, "end": {"value": b}} for a, b in AB]
    assert load(json.dumps({"graph": {"nodes": [{"id": n} for n in "abc"], "edges": edges}})).edges == AB


NESTED = [
    {"from": {"key": a}, "to": {"key": b}, "info": {"cost": {"km": km}, "ok": km < 9}}
    for (a, b), km in zip([*AB, "cd"], (1, 2, 9), strict=True)
]
FORMS = {
    "json lines": lambda: io.StringIO(lines(*NESTED)),
    "json": lambda: io.StringIO(json.dumps(NESTED)),
    "parquet": lambda: io.BytesIO(pd.DataFrame(NESTED).to_parquet()),
    "frame": lambda: pd.DataFrame(NESTED),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_dot_names_a_nested_value(form):
    result = read(form(), columns="from.key,to.key", weight="info.cost.km", where="info.ok")
    assert result.edges == [("a", "b", 1), ("b", "c", 2)]
    with pytest.raises(BadInput, match=r"no column 'info\.nope'"):
        read(form(), weight="info.nope")


def test_a_column_with_that_very_name_wins(load):
    edge = {"from": "a", "to": "b", "info": {"km": 1}, "info.km": 2, "properties": {"id": 3}, "id": 4}
    assert [load(lines(edge), weight=name).edges[0][2] for name in ("info.km", "properties.id")] == [2, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines({"name": "x", "version": "1", "parts": [{"ref": "a"}]}), "no list of links"),
        (lines({"bomFormat": "CycloneDX", "specVersion": "1.4"}), "CycloneDX.*jq"),
        (
            lines({"type": 2301, "data": {"_from": 1, "_to": 2}}, {"type": 2302, "key": "1"}),
            "line 2: .*Arango",
        ),
        (lines(*({"op": op, "source": 1, "target": 2} for op in ("add", "remove"))), "log of operations"),
        ("op,from,to\ninsert,a,b\ndelete,a,b\n", "log of operations.*--where"),
        ("dl\nformat = edgelist1\nn = 2\ndata:\n1 2\n", "UCINET.*Gephi"),
        ("follower,followee\n", "no edges"),
        ("user,item\n", "no edges"),
    ],
    ids=range(8),
)
def test_what_is_no_list_of_edges_is_refused(load, text, cause):
    with pytest.raises(BadInput, match=cause):
        load(text)


def test_their_lookalikes_are_still_read(load):
    assert load(lines(*({"type": 2301, "data": {"_from": a, "_to": b}} for a, b in AB))).edges == AB
    assert load("op,from,to\ninsert,a,b\ndelete,x,y\n", where="op=insert").edges == AB[:1]
    assert load(lines({"who": "a", "whom": "b"})).edges == load("a,b\n").edges == AB[:1]
