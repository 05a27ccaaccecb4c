"""Text tables as people save them: each is read right, or refused with the cause and the line."""

import re

import pytest

from hopsketch import BadInput, InvalidRequest

AB = [("a", "b"), ("b", "c")]
NUMBERS = [("1", "2"), ("2", "3")]

QUIET = {
    "semicolons": ("a;b\nb;c\n", AB),
    "a delimiter at the end": ("a,b,\nb,c,\n", AB),
    "a long preamble": ("#\n" * 50_000 + "a b\nb c\n", AB),
    "pipes": ("a|b\nb|c", AB),
    "runs of blanks": ("  a   b \nb\t c\n", AB),
    "blanks around commas": ("a , b\nb, c \n", AB),
    "CR": ("a,b\rb,c\r", AB),
    "doubled CR": ("a,b\r\r\nb,c\r\r\n", AB),
    "Ctrl-Z": ("a,b\r\nb,c\r\n\x1a", AB),
    "blank and empty rows": ("\n\na,b\n,\n  \nb,c\n,,\n", AB),
    "Excel's sep line": ("sep=;\nsource;target\na,1;b\n", [("a,1", "b")]),
    "comments": ("# one\n% two\n// three\n1 2\n#\n#four five six\n2 3 # seven\n", NUMBERS),
    "a comment after a row": ("1 2 #one\n2 3\n3 4\n", [*NUMBERS, ("3", "4")]),
    "header in any case": ("SOURCE,Target\na,b\nb,c\n", AB),
    "header in another order": ("id,to,label,from\n1,b,x,a\n2,c,y,b\n", AB),
    "header in a comment": ("# time dst src\n9 2 1\n9 3 2\n", NUMBERS),
    "header that starts with a hash": ("#source,target\na,b\nb,c\n", AB),
    "header after a hash column": ("#,source,target\n1,a,b\n2,b,c\n", AB),
    "Gephi's times": ("Start,End,Source,Target\n1,2,a,b\n1,2,b,c\n", AB),
    "IDs before names": ("source_name,source_id,target_name,target_id\na,1,b,2\nb,2,c,3\n", NUMBERS),
    "SNAP's names": ("FromNodeId ToNodeId\n1 2\n2 3\n", NUMBERS),
    "neo4j": (":START_ID,since:int,:END_ID,:TYPE\n1,9,2,KNOWS\n2,9,3,KNOWS\n", NUMBERS),
    "pandas index": (",source,target\n0,1,2\n1,2,3\n", NUMBERS),
    "R's row names": ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', AB),
    "psql": (" src | dst\n-----+-----\n   1 |   2\n   2 |   3\n(2 rows)\n", NUMBERS),
    "MySQL": ("+-----+-----+\n| src | dst |\n+-----+-----+\n| 1 | 2 |\n| 2 | 3 |\n+-----+-----+\n", NUMBERS),
    "Markdown": ("```md\n| from | to |\n|---|---|\n| a | b |\n| b | c |\n```\n", AB),
    "NetworkX": ("a b {'weight': 1, 'c': 'x;y'}\nb c {}\n", AB),
    "numbered names": ("node1 node2\nnode2 node3\n", [("node1", "node2"), ("node2", "node3")]),
    "spelling": ("from,to\n007,NA\nnull,1e3\nx,y\n", [("007", "NA"), ("null", "1e3"), ("x", "y")]),
    "doubled quotes": ('from,to\n"a,""1""", " b "\n', [('a,"1"', " b ")]),
    "backslashed quotes": ('from,to\n"a \\"1\\"","C:\\"\n', [('a "1"', "C:\\")]),
    "literal quotes": ('from\tto\n"Al" B\t12"\n"open\tx\n', [('"Al" B', '12"'), ('"open', "x")]),
    "quoted hash": ('from,to\n"# a",b\n', [("# a", "b")]),
    "paths": ("/a /b\n/b /c\n", [("/a", "/b"), ("/b", "/c")]),
    "spaces in IDs": (
        "San Jose,Los Gatos\nLos Gatos,Lima\n",
        [("San Jose", "Los Gatos"), ("Los Gatos", "Lima")],
    ),
}

NOTED = {
    "title": ("My links\n\nfrom,to\na,b\nb,c\n", AB, "skipped line 1, 'My links'"),
    "groups above the header": (
        ",,Looks,,Text\nVertex 1,Vertex 2,Color,Width,Label\na,b,,,\nb,c,,,\n",
        AB,
        "title",
    ),
    "units below the header": ("from,to,length\n,,km\na,b,1\nb,c,2\n", AB, "second row of the header"),
    "types below the header": ("from,to\nint,int\n1,2\n2,3\n", NUMBERS, "second row of the header"),
    "padded title": ("My links,\nExported,today\nfrom,to\na,b\nb,c\n", AB, "and 1 more, as a title"),
    "title above numbers": ("Some long title\n1 2\n2 3\n", NUMBERS, "as a title"),
    "unknown names above numbers": ("foo,bar\n1,2\n2,3\n", NUMBERS, "--no-header"),
    "numbered names as header": ("gene_a,gene_b\na,b\nb,c\n", AB, "--no-header"),
    "pandas without names": (",0,1\n0,a,b\n1,b,c\n", AB, "--columns"),
    "LDBC": ("creationDate|Person1.id|Person2.id\n2020|1|2\n2021|2|3\n", NUMBERS, "'Person1.id'"),
    "a counting column": ("id,who,whom\n1,a,b\n2,b,c\n", AB, "'who' and 'whom'"),
    "perhaps a header": ("foo,bar\na,b\n", [("foo", "bar"), ("a", "b")], "--header"),
    "words as IDs": ("from to 5\nto be 3\n", [("from", "to"), ("to", "be")], "columns 1 and 2"),
    "no value in the first row": ("a,b,NA\nc,d,1\n", [("a", "b"), ("c", "d")], "columns 1 and 2"),
    "empty first column": (",a,b\n,b,c\n", AB, "columns 2 and 3"),
    "hashtags": ("#a,b\nb,#c\n#c,d\n", [("#a", "b"), ("b", "#c"), ("#c", "d")], "read as edges: 2"),
    "only hashtags": ("#a #b\n#b #c\n", [("#a", "#b"), ("#b", "#c")], "read as edges: 2"),
    "percent escapes": ("# links\n%C3%81\tb\nb\tc\n", [("%C3%81", "b"), ("b", "c")], "line 2"),
    "an edge commented out": ("1 2\n#5 6\n2 3\n", NUMBERS, "--comments none"),
    "a comment that fits": ("a,b\n# of items,x\nb,c\n", AB, "--comments none"),
    "joined files": ("\ufefffrom,to\na,b\n\ufefffrom,to\nb,c\n", AB, "repeats of the header"),
    "short rows": ("from,to,remark\na,b,x\nb,c\n", AB, "another number of fields"),
    "a line break in quotes": ('from,to,text\na,b,"x\ny,z"\nb,c,\n', AB, "line 2: a quoted field"),
    "commas in URLs": ("a?1,2 b\nb c\n", [("a?1,2", "b"), ("b", "c")], "--delimiter"),
    "commas in names": ("Li, J;Wu, A\nWu, A;Ng, B\n", [("Li, J", "Wu, A"), ("Wu, A", "Ng, B")], "semicolon"),
    "a list in a column": ("a,b,x;y\nb,c,y;z\n", AB, "comma"),
    "a total": ("1,2\n2,3\nTotal,3\n", [*NUMBERS, ("Total", "3")], "except for 1: 'Total'"),
    "floats among integers": ("1,2.0\n2,3.0\n", [("1", "2.0"), ("2", "3.0")], "'2.0', '3.0'"),
    "two spellings of an accent": ("\xe9,a\na,e\u0301\n", [("\xe9", "a"), ("a", "e\u0301")], "look alike"),
    "counts on top": ("4 3\n1 2\n2 3\n3 4\n", [("4", "3"), *NUMBERS, ("3", "4")], "numbers of nodes"),
    "two kinds of node": (":START_ID(A),:END_ID(B)\n1,2\n", NUMBERS[:1], "different kinds"),
    "users and films": ("userId,filmId\n1,2\n2,3\n", NUMBERS, "different kinds"),
    "one known name": ("ort,to\na,b\nb,c\n", AB, "--no-header"),
    "one known name, on the other side": ("ort,from\nb,a\nc,b\n", AB, "'from' and 'ort'"),
    "no source on the first line": (",1\n1,2\n2,3\n", NUMBERS, "stays a node: 1, the first on line 1"),
    "an empty field between tabs": ("a\tb\t1\nb\tc\t1\nc\t\t2\n", AB, "the first on line 3"),
    "nulls": ("a,b\nNULL,a\nb,c\nc,\\N\n", AB, "warning: "),
    "a quoted null": ('"NULL",b\nb,NULL\n', [("NULL", "b")], "stays a node: 1,"),
    "usual nouns": ("Person,Knows\na,b\nb,c\n", AB, "--no-header"),
    "tail and head": ("tail head\n1 2\n2 3\n", NUMBERS, "--no-header"),
    "a remark without a blank": ("#my graph\na b\nb c\n", AB, "--comments none"),
    "a hashtag on top": ("#a b\nb c\n", [("#a", "b"), ("b", "c")], "read as edges: 1"),
    "wrong counts": ("# Nodes: 3 Edges: 5\n1 2\n2 3\n", NUMBERS, "states 5 edges but holds 2"),
}

REFUSED = {
    "empty": ("", "no edges"),
    "only a header": ("source,target\n", "no edges"),
    "no target": ("1 2\n\n# c\n3\n4 5\n", "line 4: the target is missing"),
    "no target on the first line": ("1\n2 3\n3 4\n", "line 1: the target is missing"),
    "one known name among three": ("ort,to,km\na,b,1\nb,c,2\n", "no column names the source; pass --columns"),
    "a reference with an odd name": ("nr,name,chef\n7,Al,\n8,Bo,7\n9,Cy,7\n", "pass --columns nr,chef"),
    "a shifted row": ("1 2 5\n2 7\n3 4 5\n", "line 2: .* 2 fields where most rows have 3"),
    "an unquoted comma": ("from,to\na,b\nLi, J,c\n", "line 3: .* 3 fields where the header has 2"),
    "uneven rows of names": ("Al Li,Bo Wu\nCy Ng,Ed Ho,x\nAl Li,Cy Ng\n", "line 2"),
    "neighbours": ("1 2 3 4\n2 3\n3 4\n", "line 1: .*--format adjlist"),
    "lines after a folded field": ('from,to\n"a\nb",c\nd\n', "line 4"),
    "an open quote": ('from,to\na,b\n"c,d\ne,f\n', "line 3: a quoted field is never closed"),
    "a lost column": ("source,weight,year\na,1,2020\n", "no column names the target"),
    "a table of nodes": ("Id,Label\n1,a\n2,b\n", "table of nodes"),
    "a matrix or three edges": ("0 1 5\n2 0 1\n2 1 0\n", "--format matrix or --columns"),
    "one ID in two spaces": (":START_ID(A),:END_ID(B)\n1,2\n2,3\n", "'2' is both .*--bipartite"),
    "arrows": ("a -> b\nb -> c\n", "--columns 1,3"),
    "tuples": ("(1, 2)\n(2, 3)\n", "brackets"),
    "NetworkX with spaces": ("New York Lima {}\n", "hold spaces"),
    "zeros after a crash": ("1 2\n" * 3000 + "\0" * 9, "line 3001: .*zero byte"),
    "a long ID": ("a b\nb " + "x" * 16385, "line 2: the target has 16,385 bytes"),
}


@pytest.mark.parametrize(("text", "edges"), QUIET.values(), ids=QUIET)
def test_a_clear_table_is_read_without_remark(load, text, edges):
    result = load(text)
    assert (result.edges, result.notes, result.directed) == (edges, "", False)


@pytest.mark.parametrize(("text", "edges", "note"), NOTED.values(), ids=NOTED)
def test_a_guess_is_reported(load, text, edges, note):
    result = load(text)
    assert result.edges == edges
    assert note in result.notes


def test_no_note_suggests_dropping_edges_as_comments(load):
    for options in ({}, {"format": "adjlist"}):
        assert "--comments" not in load("%C3%81\tb\nb\t%C3%81\n", **options).notes


@pytest.mark.parametrize(("text", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_bad_table_is_refused(load, text, cause):
    with pytest.raises(BadInput, match=f"graph: .*{cause}"):
        load(text)


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("foo,bar\na,b\nb,c\n", {"header": True}, AB),
        ("3\n1 2\n2 3\n", {"header": True}, NUMBERS),
        ("3 2\n1 2 9\n2 3 9\n", {"header": True}, NUMBERS),
        ("from,to\na,b\n", {"header": False}, [("from", "to"), ("a", "b")]),
        ("x,Who,Whom\nq,a,b\nq,b,c\n", {"columns": "who,WHOM"}, AB),
        ("b x a\nc x b\n", {"columns": (3, 1)}, AB),
        ("1 2\n2 3 4 5\n", {"columns": "1,2"}, NUMBERS),
        ("a -> b\nb -> c\n", {"columns": "1,3"}, AB),
        ("a:b\nb:c\n", {"delimiter": ":"}, AB),
        ("0,0 0,1\n", {"delimiter": "space"}, [("0,0", "0,1")]),
        ("#x y\n!z\na b\nb c\n", {"comments": "#!"}, AB),
        ("# 1\n1 2\n", {"comments": "none"}, [("#", "1"), ("1", "2")]),
    ],
)
def test_an_option_overrides_the_guess(load, text, options, edges):
    assert load(text, **options).edges == edges


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"columns": "from,nope"}, BadInput, "no column 'nope', only 'from', 'to'"),
        ({"columns": "1,3"}, BadInput, "no column 3"),
        ({"columns": "0,1"}, BadInput, "no column 0"),
        ({"columns": "1,1"}, BadInput, "different columns"),
        ({"weight": "2"}, BadInput, "different columns"),
        ({"columns": "from"}, InvalidRequest, "--columns takes"),
        ({"format": "xls"}, InvalidRequest, "unknown format"),
        ({"encoding": "rot13"}, InvalidRequest, "unknown text encoding"),
        ({"delimiter": "::"}, InvalidRequest, "--delimiter takes"),
    ],
)
def test_a_bad_option_is_refused(load, options, error, cause):
    with pytest.raises(error, match=cause):
        load("from,to\na,b\n", **options)


@pytest.mark.parametrize(
    ("text", "options", "weights"),
    [
        ("a b 0\nb c 2.5e1\n", {"weight": 3}, [0, 25]),
        ("a b .5\nb c +2\n", {"weight": "weight"}, [0.5, 2]),
        ("from;to;km\na;b;1.250\nb;c;2,5\n", {"weight": "KM"}, [1250, 2.5]),
        ("a;b;1,250\nb;c;2\n", {"weight": 3}, [1.25, 2]),
        ("a b 1,5\nb c 2,25\n", {"weight": 3}, [1.5, 2.25]),
        ('a,b,"1,250.5"\nb,c,"2,000"\n', {"weight": 3}, [1250.5, 2000]),
        ("a\tb\t1\u202f250,5\nb\tc\t2\n", {"weight": 3}, [1250.5, 2]),
        ("a\tb\t1,250\nb\tc\t2\n", {"weight": 3, "decimal": "point"}, [1250, 2]),
        (":START_ID,:END_ID,km:float\na,b,1\nb,c,2\n", {"weight": "km"}, [1, 2]),
        ("a b {'km': 1.5, 'x': 7}\nb c {'x': 7, 'km': np.float64(2.0)}\n", {"weight": "km"}, [1.5, 2]),
    ],
)
def test_weights(load, text, options, weights):
    assert load(text, **options).edges == [(*edge, weight) for edge, weight in zip(AB, weights, strict=True)]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("-1", "-1 is negative"),
        ("NaN", "is missing.*--missing-weight"),
        ("-inf", "negative"),
        ("", "is missing.*--missing-weight"),
        ("5 km", "'5 km' is not a number"),
        ("1,250", "could be 1.25 or 1250"),
    ],
)
def test_a_bad_weight_is_refused_with_its_line(load, value, cause):
    with pytest.raises(BadInput, match=f"line 3: the weight .*{cause}"):
        load(f"from\tto\tw\na\tb\t1\nb\tc\t{value}\n", weight="w")


def test_a_column_keeps_one_decimal_mark(load):
    with pytest.raises(BadInput, match=r"line 2: .*decimal point"):
        load("a;b;1.5\nb;c;2,5\n", weight=3)


def test_direction_follows_the_flag_then_the_file(load):
    snap = "# Directed graph (each unordered pair of nodes is saved once): x.txt\n1\t2\n"
    assert load(snap).directed
    assert not load(snap, directed=False).directed
    assert not load("# Undirected graph: x.txt\n1\t2\n").directed
    assert load("1 2\n", directed=True).directed


def test_gephi_types_each_edge(load):
    mixed = load("Source,Target,Type\na,b,Directed\nb,c,Undirected\n")
    assert (mixed.directed, mixed.edges) == (True, [*AB, ("c", "b")])
    assert not load("Source,Target,Type\na,b,Undirected\n").directed
    assert not load("Source,Target,Type\na,b,friend\n").directed


def test_a_fault_far_down_names_its_line(load, small_blocks):
    with pytest.raises(BadInput, match="line 1203: the target is missing"):
        load("# top\r\nfrom,to\r\n" + '1,"2\r\n3"\r\n\r\n' * 400 + "7\r\n")


@pytest.mark.parametrize(("before", "line"), [("", 1), ("1 2\n" * 500, 501)])
def test_a_long_line_is_refused(load, small_blocks, monkeypatch, before, line):
    monkeypatch.setattr("hopsketch_builder.read.source.text.MAX_LINE_BYTES", 3000)
    with pytest.raises(BadInput, match=f"line {line}: the line is longer"):
        load(before + "x" * 9000)


def test_a_guessed_encoding_is_a_warning(load):
    text = "李,马\n马,刘\n".encode("gbk")  # and also three Cyrillic words
    assert load(text, encoding="gbk").nodes == ["李", "马", "刘"]
    assert re.match("warning: .*guessed the code page.*--encoding", load(text).notes)
