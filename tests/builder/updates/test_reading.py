"""An update reads its files as the index's build read its own."""

import tarfile
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import hopsketch
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build, update

pytestmark = pytest.mark.filterwarnings("ignore::hopsketch.InputWarning")


def distances(path):
    with hopsketch.open(path) as index:
        nodes = sorted(index.nodes(limit=100))
        return nodes, index.matrix(nodes, nodes).upper.tolist()


def distance(path, source, target):
    return hopsketch.open(path).distance(source, target).distance


@pytest.fixture
def index_of(save, tmp_path):
    return lambda text, **options: build(save(text, "built"), tmp_path / "index", **options).path


def forget_reading(path):
    """As a release before format version 3 left it."""
    (path / "manifest.json").write_bytes(replace(read_manifest(path), reading=None).to_bytes())


# The header, the build's rows, the update's rows, and the build's options
TABLES = {
    "where": (
        "source,target,kind\n",
        "a,b,friend\nb,c,friend\n",
        "a,c,foe\nc,d,friend\n",
        {"where": "kind=friend"},
    ),
    "several tests": (
        "source,target,kind,km\n",
        "a,b,x,1\nb,c,y,2\n",
        "a,c,z,1\nc,d,y,2\nd,e,x,9\n",
        {"where": ["kind=x", "km<5", "kind=y"]},
    ),
    "bipartite": ("user,film\n", "1,1\n2,1\n", "1,2\n3,3\n", {"bipartite": True}),
    "columns": ("to,x,from,y\n", "1,a,2,b\n", "3,b,4,c\n", {"columns": "y,x", "directed": True}),
    "guessed columns": ("", "a in b\nb in c\nc in a\n", "c near d\n", {}),
    "a reference": ("id,name,boss\n", "1,a,\n2,b,1\n", "7,c,2\n8,d,\n", {}),
    "a named weight": ("from,to,weight,km\n", "a,b,9,1\n", "b,c,9,2\n", {"weight": "km"}),
    "a weight by position": ("", "a b 9 1\n", "b c 9 2\n", {"weight": 4}),
    "a missing weight": ("from,to,km\n", "a,b,1\n", "b,c,\n", {"weight": "km", "missing_weight": 5}),
    "letters": ("from,to,oneway\n", "a,b,B\nb,c,F\n", "d,c,T\nd,e,F\n", {}),
    "true and false": ("from,to,oneway\n", "a,b,T\n", "b,c,F\nc,d,T\n", {}),
    "a one-way column": ("from,to,sens\n", "a,b,yes\n", "b,c,no\nd,c,-1\n", {"one_way": "sens"}),
    "no one-way column": ("from,to,oneway\n", "a,b,no\n", "b,c,no\n", {"one_way": "none", "directed": True}),
    "undirected": ("from,to,oneway\n", "a,b,yes\n", "b,c,yes\n", {"directed": False}),
    "weights back": (
        "from,to,up,down\n",
        "a,b,1,2\n",
        "b,c,3,4\nc,d,-1,5\n",
        {"weight": "up", "reverse_weight": "down"},
    ),
    "a decimal comma": ("from\tto\tkm\n", "a\tb\t1,5\n", "b\tc\t1,250\n", {"weight": "km"}),
    "a decimal point": ("from;to;km\n", "a;b;1.5\n", "b;c;1,250\n", {"weight": "km"}),
    "a delimiter": ("", "a:b c\n", "b c:d e\n", {"delimiter": ":"}),
    "a guessed delimiter": ("", "a;b\nb;c\n", "c;d,e\n", {}),
    "comments": ("", "! one two\na b\n", "!b c\nb d\n", {"comments": "!"}),
    "an odd header": ("oak,elm\n", "a,b\n", "b,c\n", {"header": True}),
    "an edit like a header": ("", "ada,1\n1,2\ngrace,3\n", "ada,grace\n4,5\n5,6\n", {}),
    "a new edit like a header": ("", "ada,1\n1,2\n", "alan,kurt\n4,5\n5,6\n", {}),
    "neighbours": ("", "a b c\nb d\n", "d e f\n", {"format": "adjlist"}),
    "a square of edits": ("", "1 2 3 4 5\n", "".join(f"{n} {n + 1} 7 8 9\n" for n in range(2, 7)), {}),
}


@pytest.mark.parametrize(("header", "old", "new", "options"), TABLES.values(), ids=TABLES)
def test_an_update_gives_what_one_build_of_all_the_rows_gives(
    index_of, save, tmp_path, header, old, new, options
):
    path = index_of(header + old, **options)
    edges = read_manifest(path).edges
    whole = build(save(header + old * (1 if header else 3) + new), tmp_path / "whole", **options).path
    update(path, add=save(header + new))
    assert distances(path) == distances(whole)
    assert not update(path, add=save(new)).bytes  # the same without the header
    done = update(path, remove=save(header + new))
    assert (done.missing, done.edges) == (0, edges)


def test_the_record_outlives_patches_and_rebuilds(index_of, save):
    path = index_of("user,film\n1,1\n", bipartite=True)
    update(path, add=[(2, 1)])
    update(path, compact=True)
    update(path, add=pd.DataFrame({"film": [2], "user": [2]}))
    update(path, add=[("L3", "R2")])  # as the index spells them
    assert distances(path)[0] == ["L1", "L2", "L3", "R1", "R2"]
    assert distance(path, "L1", "L3") == 4


def test_an_updates_own_options_win(index_of, save):
    path = index_of("from,to,kind,km,mi\na,b,road,1,9\n", where="kind=road", weight="km")
    update(path, add=save("from,to,kind,km,mi\nb,c,rail,9,2\nb,d,road,9,9\n"), where="kind=rail", weight="mi")
    update(path, add=save("from,to,kind,km,mi\nc,e,ferry,4,9\n"), where="none")
    assert (distances(path)[0], distance(path, "a", "e")) == (list("abce"), 7)


def test_a_table_without_the_column_of_where_is_a_warning(index_of, save):
    path = index_of("from,to,kind\na,b,road\n", where="kind=road")
    with pytest.warns(hopsketch.InputWarning, match="lacks the column of the build's --where"):
        update(path, add=save("from,to,sort\nb,c,rail\n"))


def test_the_builds_encoding_holds(index_of, save):
    path = index_of("北京,上海\n".encode("gbk"), encoding="gbk")
    update(path, add=save("上海,南京\n".encode("gbk")))
    update(path, add=save("南京,西安\n"))
    assert distance(path, "北京", "西安") == 3


@pytest.mark.parametrize(
    ("header", "two_way", "forward", "backward"),
    [
        ("oneway,km", "no,1", "yes,1", "-1,1"),
        ("is_bidirectional,km", "1,1", "0,1", None),
        ("directed,km", "false,1", "true,1", "-1,1"),
        ("Type,km", "Undirected,1", "Directed,1", None),
        ("reverse_km,km", "1,1", "-1,1", "1,-1"),
    ],
)
def test_a_street_that_becomes_one_way_loses_its_way_back(index_of, save, header, two_way, forward, backward):
    path = index_of(f"source,target,{header}\na,b,{two_way}\nb,c,{forward}\n", weight="km")
    for way, expected in [(forward, [1, None]), (two_way, [1, 1]), (backward, [None, 1])]:
        if way:
            assert not update(path, add=save(f"source,target,{header}\na,b,{way}\n")).missing
            assert [distance(path, *pair) for pair in ("ab", "ba")] == expected
    update(path, add=save(f"source,target,{header}\na,b,{forward}\nb,a,{forward}\n"))
    assert [distance(path, *pair) for pair in ("ab", "ba")] == [1, 1]


def test_the_last_row_for_a_street_counts_both_ways(index_of, save):
    path = index_of("from,to,oneway,km\na,b,yes,1\n", weight="km")
    update(path, add=save("from,to,oneway,km\na,b,no,2\nb,a,no,3\n"))
    assert [distance(path, *pair) for pair in ("ab", "ba")] == [3, 3]


def test_an_accent_that_is_stored_otherwise_is_a_warning(index_of):
    with pytest.warns(hopsketch.InputWarning, match="looks like the index's node"):
        update(index_of("K\xf6ln,Bonn\n"), add=[("Ko\u0308ln", "Trier")])


def test_a_list_of_arcs_keeps_the_way_back(index_of, save):
    path = index_of("Source,Target,Type\na,b,Directed\n")
    update(path, add=save("Source,Target,Type\nb,a,Directed\n"))
    assert [distance(path, *pair) for pair in ("ab", "ba")] == [1, 1]


@pytest.mark.parametrize("rows", ["from,to,oneway,cost\nb,c,yes,1\n", "from,to,cost,reverse_cost\nb,c,1,2\n"])
def test_an_undirected_index_refuses_its_first_one_way_street(index_of, save, rows):
    path = index_of("from,to,cost\na,b,1\n", weight="cost")
    with pytest.raises(hopsketch.BadInput, match=r"--directed.*--undirected"):
        update(path, add=save(rows))
    update(path, add=save(rows), directed=False)
    assert distance(path, "c", "a") == 2


def test_a_row_that_is_both_a_header_and_an_edge_is_refused(index_of, save):
    path = index_of("from to\nto be\n", header=False)
    with pytest.raises(hopsketch.BadInput, match="--header or --no-header"):
        update(path, remove=save("from to\nx y\n"))


def test_the_hint_about_weights_comes_only_where_they_are_lacking(index_of, save):
    path = index_of("from,to,km\na,b,1\n", weight="km")
    with pytest.raises(hopsketch.BadInput, match=r"no column 'km'.*--weight"):
        update(path, add=save("from,to,miles\nb,c,1\n"), header=True)
    with pytest.raises(hopsketch.BadInput, match=r"line 2: the weight -1 is negative$"):
        update(path, add=save("from,to,km\nb,c,-1\n"))
    for edges in ([("b", "c", 2)], nx.Graph([("b", "c", {"weight": 3})]), nx.Graph([("b", "c", {"km": 4})])):
        assert update(path, add=edges).bytes
    assert update(path, remove=save("from,to,km\nb,c,gone\n")).removed == 1


@pytest.mark.parametrize(
    "text",
    [
        "York\n",
        "id\nYork\n",
        "id,county\nYork,Yorkshire\n",
        "county;node_id\nYorkshire;York\n",
        'Closed today\n\nName\tnote\n"York"\tflood, again\n',
        "Hull, East\nYork\n",
    ],
)
def test_nodes_to_remove_come_as_a_list_or_a_table(index_of, save, text):
    path = index_of("Bath\tYork\nYork\tHull\nHull, East\tHull, East\n")
    assert update(path, remove_nodes=save(text)).removed == 2


def test_nodes_to_remove_are_never_passed_over_in_silence(index_of, save):
    path = index_of("Bath,York\n")
    with pytest.raises(hopsketch.BadInput, match="give the column of nodes the header id"):
        update(path, remove_nodes=save("York,Yorkshire\n"))
    with pytest.warns(hopsketch.InputWarning, match="none of these IDs"):
        update(path, remove_nodes=save("Leeds\n"))


def test_a_released_index_has_no_record_and_still_updates(tmp_path, save):
    with tarfile.open(Path(__file__).parents[2] / "oracle/storage/released/v2-hops.tar.gz") as archive:
        archive.extractall(path := tmp_path / "index", filter="data")
    assert read_manifest(path).reading is None
    with pytest.warns(hopsketch.InputWarning, match="repeat any --where"):
        update(path, add=save("source,target,kind\n11,far,road\n"))
    assert distance(path, "10", "away") == 3


def test_without_a_record_a_doubt_is_refused(index_of, save):
    forget_reading(path := index_of("from,to,oneway\na,b,B\nb,c,F\n"))
    with pytest.raises(hopsketch.BadInput, match="--one-way COLUMN=F"):
        update(path, add=save("from,to,oneway\nd,c,T\n"))
    update(path, add=save("from,to,oneway\nd,c,T\n"), one_way="oneway=F")
    assert distance(path, "a", "d") == 3

    forget_reading(path := index_of("1,1\n2,1\n", bipartite=True))
    with pytest.raises(hopsketch.BadInput, match="--bipartite"):
        update(path, add=save("1,2\n"))
    assert update(path, add=save("1,2\n"), bipartite=True).new_nodes == 1

    forget_reading(path := index_of("from,to,oneway\na,b,yes\n", directed=False))
    with pytest.warns(hopsketch.InputWarning, match="the index is undirected"):
        assert update(path, add=save("from,to,oneway\nb,c,yes\n")).added == 1
