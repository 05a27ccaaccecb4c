"""Tables of nodes and tags."""

import gzip

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from hopsketch import BadInput, InputWarning
from hopsketch_builder.progress import Recorder
from hopsketch_builder.read.tags import read_tags

PAIRS = [("7", "cafe"), ("a", "name:maria luz"), ("a", "cafe")]
NODES, TAGS = map(list, zip(*PAIRS, strict=True))


def read(source, **reading):
    """The pairs, and the notes."""
    found = read_tags(source, reading, progress := Recorder(False))
    ids, names = found.ids.to_pylist(), found.names.to_pylist()
    return [
        (ids[node], names[tag]) for node, tag in zip(found.nodes, found.tags, strict=True)
    ], progress.notes


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("tags.csv", "7,cafe\na,name:maria luz\na,cafe\n"),
        ("tags.csv", "7,cafe,\na,name:maria luz,\na,cafe,\n"),
        ("tags.csv", "node,tag\n7,cafe\na,name:maria luz\na,cafe\n"),
        ("tags.csv", "\ufeffTag;Airport\r\ncafe;7\r\nname:maria luz;a\r\ncafe;a\r\n"),
        ("tags.tsv", "# exported\nosm_id\tamenity\n7\tcafe\na\tname:maria luz\na\tcafe"),
        ("tags.csv", "category,user\ncafe,7\nname:maria luz,a\ncafe,a\n"),
        ("tags.csv", "row_id,tag,type,node\n1,cafe,x,7\n2,name:maria luz,x,a\n3,cafe,x,a\n"),
        ("tags.txt", '7 cafe\na "name:maria luz"\na cafe\n'),
        ("tags.jsonl", "".join(f'{{"tag": "{tag}", "node": "{node}"}}\n' for node, tag in PAIRS)),
    ],
)
def test_text(save, name, text):
    assert read(save(text, name))[0] == read(save(gzip.compress(text.encode()), f"{name}.gz"))[0] == PAIRS


def test_objects_and_parquet(tmp_path):
    frame = pd.DataFrame({"tag": pd.Categorical(TAGS), "id": NODES})
    parquet.write_table(table := pa.table({"place": NODES, "what": TAGS}), tmp_path / "tags.parquet")
    rows = [(7, "cafe"), *PAIRS[1:]]
    for source in (rows, iter(PAIRS), frame, frame.set_index("id"), table, tmp_path / "tags.parquet"):
        assert read(source) == (PAIRS, [])
    assert read([]) == ([], ["the table of tags is empty"])


@pytest.mark.parametrize(
    "first", [("root", "vip"), ("user", "person"), ("ada", "id"), ("from", "to"), ("0", "1")]
)
def test_a_first_row_that_only_looks_like_a_header_is_kept(save, first):
    pairs = [first, *((str(number), str(number % 2)) for number in range(1, 9))]
    assert read(save("".join(f"{node},{tag}\n" for node, tag in pairs))) == (pairs, [])


def test_rows_without_a_tag_are_counted(save):
    frame = pd.DataFrame({"node": ["a", "b", "c"], "tag": [None, "cafe", float("nan")]})
    for source in (frame, save("node,tag\na,\nb,cafe\nc,NULL\n")):
        with pytest.warns(InputWarning, match="node or tag were left out: 2"):
            assert read(source)[0] == [("b", "cafe")]


def test_the_graphs_encoding_applies_and_its_columns_do_not(save):
    path = save("北京,首都\n".encode("gbk"))
    assert read(path, encoding="gbk", columns="2,3", weight="km")[0] == [("北京", "首都")]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("a,cafe,1\nb,bar,2\n", "has two columns, and this has 3"),
        ("user_id,shop_id,tag\n1,2,cafe\n", "name the two to read node and tag"),
        ("a cafe\nb bar\nc wine bar\n", "line 3: .* is not a node and a tag"),
        (f"a,cafe\nb,{'x' * 20_000}\n", "line 2: the tag has 20,000 bytes"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n", "its format is mtx"),
        ({"a": "cafe"}, "not a dict"),
        (nx.path_graph(2), "not a Graph"),
    ],
)
def test_what_is_no_table_of_tags_is_refused(save, content, fault):
    with pytest.raises(BadInput, match=fault):
        read(save(content) if isinstance(content, str) else content)


def test_blanks_in_tags_raise_no_doubt_about_the_delimiter(save):
    assert read(save("node,tag\na,bus stop\nb c,cafe\nd e,pub\n"), strict=True)[0][0] == ("a", "bus stop")
