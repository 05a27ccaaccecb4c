"""What the columns of a table mean: the ends, one-way streets, filters and sides. Text and frames agree."""

import io
import random
import re

import pandas as pd
import pytest

from hopsketch import BadInput, InvalidRequest
from support.reading import read

RING = [(node, (node + 1) % 60) for node in range(60)]


@pytest.fixture(params=["text", "frame", "parquet", "json lines"])
def table(request, load):
    def read_as(text, **options):
        if request.param == "text":
            return load(text, **options)
        frame = pd.read_csv(io.StringIO(text))
        if request.param == "frame":
            return read(frame, **options)
        parquet = request.param == "parquet"
        return load(frame.to_parquet() if parquet else frame.to_json(orient="records", lines=True), **options)

    return read_as


def arcs(result):
    return {
        (int(source), int(target), *weight) for source, target, *weight in result.edges if source != target
    }


ONE_WAY = {
    "GMNS": "link_id,from_node_id,to_node_id,directed,length\n7,1,2,TRUE,4\n8,2,3,FALSE,5\n9,4,3,,6\n",
    "GMNS in numbers": "from_node_id,to_node_id,directed,length\n1,2,1,4\n2,3,0,5\n4,3,,6\n",
    "OpenStreetMap": "u,v,oneway,length\n1,2,yes,4\n2,3,,5\n3,4,-1,6\n",
    "a roundabout": "u,v,oneway,junction,length\n1,2,,roundabout,4\n2,3,no,,5\n3,4,-1,,6\n",
    "Geofabrik": "u,v,oneway,length\n1,2,F,4\n2,3,B,5\n3,4,T,6\n",
    "GTFS": "from_stop_id,to_stop_id,is_bidirectional,length\n1,2,0,4\n2,3,1,5\n4,3,0,6\n",
    "PostgreSQL": "source,target,one_way,length\n1,2,t,4\n2,3,f,5\n4,3,t,6\n",
    "pgRouting": "source,target,length,cost,reverse_cost\n1,2,4,1,-1\n2,3,5,1,2\n3,4,6,-1,1\n1,4,1,-1,-1\n",
    "osm2po": "source,target,length,cost,reverse_cost\n1,2,4,1,1000000\n2,3,5,1,1\n4,3,6,1,1000000\n",
    "OSMnx": "u,v,osmid,oneway,reversed,length\n1,2,9,True,False,4\n2,3,8,False,False,5\n3,2,8,False,True,5\n"
    "4,3,7,True,False,6\n",
}


@pytest.mark.parametrize("text", ONE_WAY.values(), ids=ONE_WAY)
def test_one_way_streets_are_honoured(table, text):
    result = table(text, weight="length")
    assert (result.directed, arcs(result)) == (True, {(1, 2, 4), (2, 3, 5), (3, 2, 5), (4, 3, 6)})
    assert "overrides" in result.notes
    assert not table(text, directed=False).directed


def test_the_way_back_has_its_own_weight(table):
    text = "source,target,cost_s,reverse_cost_s,up\n1,2,1,5,7\n2,3,2,,8\n3,4,-1,3,-1\n5,6,-1,-1,-1\n"
    result = table(text, weight="cost_s")
    assert (arcs(result), len(result.nodes)) == ({(1, 2, 1), (2, 1, 5), (2, 3, 2), (4, 3, 3)}, 6)
    assert arcs(table(text, weight="cost_s", reverse_weight="up")) == {
        (1, 2, 1),
        (2, 1, 7),
        (2, 3, 2),
        (3, 2, 8),
    }
    with pytest.raises(BadInput, match="negative"):
        table(text, weight="cost_s", reverse_weight="none")


def test_two_way_streets_alone_make_a_directed_graph_too(table):
    text = "from,to,sens\n1,2,no\n"
    result = table(text, one_way="sens")
    assert (result.directed, arcs(result)) == (True, {(1, 2), (2, 1)})
    assert not table("from,to,directed\n1,2,false\n").directed
    assert arcs(table(text, one_way="sens", directed=True)) == {(1, 2), (2, 1)}


def test_an_unknown_way_is_refused_and_an_unrelated_column_ignored(table):
    text = "from,to,oneway\n1,2,yes\n2,3,sometimes\n"
    with pytest.raises(BadInput, match=r"(line|row) \d: 'sometimes'.*--one-way none"):
        table(text)
    assert not table(text, one_way="none").directed
    assert "warning: " in table("from,to,directed\n1,2,Varda\n").notes


def test_a_column_that_counts_the_ways_is_not_taken_for_yes_and_no(table):
    result = table("from,to,two_way\n1,2,1\n2,3,2\n")
    assert not result.directed
    assert "warning: " in result.notes


def test_letters_whose_first_b_comes_late(load, save, small_blocks):
    text = "from,to,oneway\n2,1,T\n" + "2,3,F\n" * 2100
    assert arcs(result := load(text + "3,4,B\n")) == {(1, 2), (2, 3), (3, 4), (4, 3)}
    assert "warning" not in result.notes
    assert arcs(read([save(text, "one"), save("3,4,B\n", "two")])) == arcs(result)
    with pytest.raises(BadInput, match="--one-way COLUMN=F"):  # a stream cannot be read again
        read(io.BytesIO(f"{text}3,4,B\n".encode()))
    assert arcs(read(io.BytesIO(b"from,to,oneway\n2,1,T\n2,3,B"))) == {(1, 2), (2, 3), (3, 2)}
    assert "--one-way COLUMN=F" in load(text).notes
    assert arcs(load(text, one_way="oneway=F")) == {(1, 2), (2, 3)}
    assert arcs(load(text, one_way="oneway=T")) == {(2, 1), (2, 3), (3, 2)}


@pytest.mark.parametrize("options", [{}, {"weight": "km"}, {"one_way": "lane"}])
def test_a_row_without_an_end_leaves_a_node_and_no_edge(table, options):
    result = table("from,to,km,lane\n1,2,5,yes\n3,,,\nNULL,4,1,no\n", **options)
    assert ([edge[:2] for edge in result.edges], result.nodes) == ([("1", "2")], list("1234"))
    assert re.search("warning: .*empty or NULL end.*: 2, the first on (line [23]|row 2)", result.notes)


def test_a_lone_end_keeps_its_side(table):
    assert table("user,film\n1,1\n2,\n,3\n", bipartite=True).nodes == ["L1", "R1", "L2", "R3"]


def test_a_missing_weight_needs_a_choice(table):
    text = "from,to,km\n1,2,1.5\n2,3,\n3,4,NULL\n"
    with pytest.raises(BadInput, match=r"(line|row) \d: the weight is missing.*--missing-weight"):
        table(text, weight="km")
    assert arcs(table(text, weight="km", missing_weight=7)) == {(1, 2, 1.5), (2, 3, 7), (3, 4, 7)}
    closed = table(text, weight="km", missing_weight="inf")
    assert (arcs(closed), len(closed.nodes)) == ({(1, 2, 1.5)}, 4)
    for options in ({"missing_weight": 1}, {"weight": "km", "missing_weight": -1}):
        with pytest.raises(InvalidRequest, match="--missing-weight"):
            table(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "id,parent_id\n1,\n2,1\n3,1\n4,3\n",
        "id,name,parent_id\n1,a,\n2,b,1\n3,c,1\n4,d,3\n",
        "id,name,parent_id\n1,a,\n2,b,1.0\n3,c,1.0\n4,d,3.0\n",  # as pandas writes it
        "staffID,surname,room,manager\n1,a,7,NULL\n2,b,8,1\n3,c,8,1\n4,d,9,3\n",
        "employee_id,reports_to,office_id\n1,,7\n2,1,7\n3,1,8\n4,3,8\n",
    ],
    ids=range(5),
)
def test_a_table_that_refers_to_itself(table, text):
    assert table(text).edges == [("2", "1"), ("3", "1"), ("4", "3")]


@pytest.mark.parametrize("header", ["employee_id,manager_id", "userId,friendId", "post_id,repost_id"])
def test_bipartite_is_not_suggested_for_one_kind_of_node(table, header):
    assert "--bipartite" not in table(f"{header}\n1,2\n2,3\n").notes


def rows(header, row):
    return header + "\n" + "".join(row(at, *ends) + "\n" for at, ends in enumerate(RING))


GUESSES = {
    "coefficients": rows("LINK,A,B,a0,a1,a2", lambda at, a, b: f"{at},{a},{b},0.5,0,0"),
    "coordinates": rows("x1,x2,p1,p2", lambda at, a, b: f"{at}.5,{at}.25,{a},{b}"),
    "organisms": rows(
        "Entrez Gene Interactor A,Entrez Gene Interactor B,Symbol Interactor A,Symbol Interactor B,"
        "Organism ID Interactor A,Organism ID Interactor B",
        lambda at, a, b: f"{a + 900 if a else '-'},{b + 900},{a},{b},9606,{9606 if at % 9 else 10090}",
    ),
    "ports": rows("src_ip,dst_ip,src_port,dst_port", lambda at, a, b: f"{a},{b},{at},80")
    + "".join(f"0,1,{port},80\n" for port in range(100, 900)),
    "a relation": rows("one,how,other", lambda at, a, b: f"{a},{'near' if at % 2 else 'in'},{b}"),
    "a row number": rows("n,user,retweeter", lambda at, a, b: f"{at},{a},{b}"),
}


@pytest.mark.parametrize("text", GUESSES.values(), ids=GUESSES)
def test_a_guess_is_checked_against_the_values(table, text):
    assert arcs(table(text)) == set(RING)


def test_a_guess_holds_for_every_part(save):
    names = ["code_a", "code_b", "name_a", "name_b"]
    parts = [pd.DataFrame([row], columns=names) for row in (["-", "x", "1", "2"], ["x", "y", "2", "3"])]
    for write in (lambda part: part.to_csv(index=False), pd.DataFrame.to_parquet):
        assert read([save(write(part), f"part{at}") for at, part in enumerate(parts)]).nodes == list("123")


def test_the_middle_of_a_triple_is_no_node(load):
    draw = random.Random(0)
    triples = [
        (f"/m/{draw.randrange(15000)}", f"/r/{draw.randrange(237)}", f"/m/{draw.randrange(15000)}")
        for _ in range(3000)
    ]
    assert load("".join("\t".join(row) + "\n" for row in triples)).edges == [row[::2] for row in triples]
    assert load("a b friend\nb c foe\nc a friend\n").nodes == list("abc")
    assert load("1 jazz 1500000000\n2 jazz 1500000007\n").nodes == ["1", "jazz", "2"]


def test_times_before_the_ids_raise_a_doubt(load):
    assert "2,3 look more like them" in load(rows("", lambda at, a, b: f"{1000 + at} {a} {b}")).notes


def test_a_guess_that_gives_next_to_no_edges_is_refused(table):
    text = rows("kind_a,kind_b,who,whom", lambda at, a, b: f"7,7,{a},{b}")
    with pytest.raises(BadInput, match=r"in 60 rows.*probably --columns who,whom"):
        table(text)
    assert table(text, columns="kind_a,kind_b").nodes == ["7"]


def test_self_loops_at_the_start_and_short_files_are_no_reason_to_refuse(load):
    assert (
        len(
            load(
                "".join(f"{n} {n} 1\n" for n in range(2500)) + "".join(f"{n} 0 1\n" for n in range(500))
            ).edges
        )
        == 3000
    )
    for text in ("0 1 1\n", "0 1 1\n1 0 1\n", "5,5,2\n", ",0,1\n0,4,5\n1,5,6\n"):
        assert len(load(text).edges) == text.count("\n") - text.startswith(",")


@pytest.mark.parametrize(
    ("where", "edges"),
    [
        ("advice", {(1, 2), (3, 4)}),
        ("advice=2", {(3, 4)}),
        ("close", {(2, 3)}),
        ("close=TRUE", {(2, 3)}),
        ("wave=a=b", {(1, 2)}),
    ],
)
def test_where_keeps_some_rows(table, where, edges):
    text = "from,to,advice,close,wave\n1,2,1,False,a=b\n2,3,0,True,c\n3,4,2,False,c\n4,,,False,c\n"
    assert arcs(table(text, where=where)) == edges
    with pytest.raises(BadInput, match="no row passes --where"):
        table(text, where="wave=z")


def test_a_fault_after_skipped_rows_names_its_own_line(load):
    with pytest.raises(BadInput, match="line 4: the weight 'x'"):
        load("from,to,ok,km\n1,2,0,y\n2,3,1,5\n3,4,1,x\n", where="ok", weight="km")


def test_bipartite_keeps_the_sides_apart(table):
    text = "userId,movieId,rating\n1,1,4.0\n2,1,3.5\n"
    assert table(text, bipartite=True).edges == [("L1", "R1"), ("L2", "R1")]
    assert "--bipartite" in table(text).notes


def test_konect_sides_are_named_once(load):
    assert load("% bip unweighted\n1 1\n", bipartite=True).edges == [("L1", "R1")]


@pytest.mark.parametrize("option", [{"where": "a"}, {"bipartite": True}, {"one_way": "a"}, {"sheet": "a"}])
def test_an_option_that_cannot_apply_is_refused(load, option):
    with pytest.raises(BadInput, match="applies to"):
        load("p sp 2 1\na 1 2 3\n", **option)


@pytest.mark.parametrize(
    ("where", "sources"),
    [
        (["kind=x", "kind=y"], [1, 2]),
        (["kind!=x", "amount>=100"], [2, 4]),
        (["amount>5", "amount<1000", "ok"], [1]),
        ("amount=", [3]),
        ("day>=2024-02", [3, 4]),
        ("p<5=1", [1]),
        ({"kind": ["x", "z"], "amount": {"not": None}}, [1, 4]),
    ],
    ids=str,
)
def test_where_takes_the_tests_of_a_question(table, where, sources):
    text = "from,to,kind,amount,ok,day,p<5\n1,9,x,20,1,2024-01-05,1\n2,9,y,100.0,0,2023-12-31,0\n"
    text += "3,9,z,NA,1,2024-02-01,0\n4,9,z,1000,1,2024-11-01,0\n"
    assert [source for source, _ in sorted(arcs(table(text, where=where)))] == sources


@pytest.mark.parametrize("seed", range(10))
def test_where_agrees_with_pandas(load, seed):
    draw = random.Random(seed)
    frame = pd.DataFrame(
        {"from": range(200), "to": -1, "x": [draw.randrange(-20, 20) / 4 for _ in range(200)]}
    )
    low, high, other = draw.randrange(-20, 0) / 4, draw.randrange(1, 20) / 4, draw.randrange(-2, 2)
    tests = [f"x{draw.choice(['>', '>='])}{low}", f"x{draw.choice(['<', '<='])}{high}", f"x!={other}"]
    expected = {(node, -1) for node in frame.query(" and ".join(tests))["from"]}
    assert arcs(load(frame.to_csv(index=False), where=tests)) == expected


@pytest.mark.parametrize(
    ("header", "row", "where"),
    [
        ("wave,who,whom", "{k},n{a},n{b}", "wave=k"),
        ("who,whom,wave", "n{a},n{b},{k}", "wave=k"),
        ("source,who,whom", "{k},n{a},n{b}", "source=k"),
        ("wave,who,whom", "{n},{a},{b}", "wave>0"),
        ("wave,cook,dish", "{k},c{a},d{b}", "wave=k"),
    ],
)
def test_a_column_that_where_compares_gives_way_to_the_ends(table, header, row, where):
    text = rows(header, lambda at, a, b: row.format(k="jk"[at % 2], n=at % 2, a=a, b=b))
    found = [tuple(int(end.lstrip("ncd")) for end in edge) for edge in table(text, where=where).edges]
    assert found == RING[1::2]


@pytest.mark.parametrize(
    ("header", "row", "where"),
    [
        ("source,target,wave", "{a},{b},{a}", "source=5"),
        ("src_ip,dst_ip,src_port,dst_port", "{a},{b},7{a},80", "src_ip=5"),
        ("cook_id,dish_id,stars", "{a},{b},{a}", "cook_id=5"),
        ("who,whom", "{a},{b}", "who=5"),
        ("who,whom,stars", "{a},{b},3", "who=5"),
        ("who,whom,times", "{a},{b},{b}", "who=5"),
        ("who,whom,km", "{a},{b},{a}.5", "whom=6"),
    ],
)
def test_where_may_compare_what_is_plainly_an_end(table, header, row, where):
    assert arcs(table(rows(header, lambda _, a, b: row.format(a=a, b=b)), where=where)) == {(5, 6)}


def test_where_on_an_end_without_a_name_is_doubtful(load):
    found = load("1 101 5\n1 102 4\n2 101 3\n", where="1=1")
    assert found.edges == [("1", "101"), ("1", "102")]
    assert "2,3 could be them too" in found.notes


def test_where_compares_numbers_as_the_file_writes_them(load):
    assert arcs(load("from;to;sum\n1;9;1.250,5\n2;9;99,5\n3;9;1.000\n", where="sum>100")) == {(1, 9), (3, 9)}
    assert arcs(load("from,to,code\n1,9,007\n2,9,7\n", where="code=7")) == {(2, 9)}
    with pytest.raises(BadInput, match="'1,250' needs --decimal"):
        load("from\tto\tsum\n1\t9\t1,250\n", where="sum>100")


RIVALS = {
    "filled in": ("from_stop,to_stop,from_trip,to_trip", "{a},{b},,", "0,0,t{a},t{b}", "from_trip,to_trip"),
    "usual names, empty": ("source,target,from,to", ",,{a},{b}", ",,{a},{b}", "source,target"),
    "named regions": (
        "from_country,to_country,from_port,to_port",
        *["c{a},c{b},{a},{b}"] * 2,
        "from_country,",
    ),
}


@pytest.mark.parametrize(("header", "some", "others", "rival"), RIVALS.values(), ids=RIVALS)
def test_of_two_pairs_the_likelier_is_taken_and_the_other_named(load, header, some, others, rival):
    result = load(rows(header, lambda _, a, b: f"{some}\n{others}".format(a=f"n{a}", b=f"n{b}")))
    assert {edge for edge in result.edges if edge[0] != edge[1]} == {(f"n{a}", f"n{b}") for a, b in RING}
    assert re.search(f"warning: .*{rival}.*--columns", result.notes)


def test_identifiers_are_preferred_to_the_country_codes_beside_them(table):
    header = "case_id,payer_bank_id,payer_iso,owner_bank_id,owner_iso"
    result = table(rows(header, lambda _, a, b: f"7,p{a},C{a % 5},o{b},C{b % 5}"))
    assert result.edges == [(f"p{a}", f"o{b}") for a, b in RING]
    assert re.search("warning: .*payer_iso,owner_iso.*--columns", result.notes)


def test_countries_are_the_ends_if_nothing_else_is_named_as_such(table):
    assert table("from_country,to_country,product_id,unit_id\nDE,FR,1,2\n").edges == [("DE", "FR")]


def test_a_column_with_another_role_is_no_end(table):
    text = "txn_id,account_id,other_num,sum\n2,11,12,5.5\n5,12,13,7.5\n"
    assert arcs(table(text, edge_id="txn_id", keep="sum")) == {(11, 12), (12, 13)}
    assert arcs(table("from,to,km\n1,2,3\n", keep="from")) == {(1, 2)}
