"""What lies around a table: encodings, compression, archives, folders and streams."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile

import pyarrow as pa
import pytest
from pyarrow import parquet

from hopsketch import BadInput
from support.reading import read

CHAIN = [(str(node), str(node + 1)) for node in range(3000)]
TEXT = "".join(f"{source} {target}\n" for source, target in CHAIN).encode()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def as_parquet(_):
    buffer = io.BytesIO()
    parquet.write_table(pa.table({"dst": range(1, 3001), "x": [0.5] * 3000, "src": range(3000)}), buffer)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "gzip in two members": lambda text: gzip.compress(text[:999]) + gzip.compress(text[999:]),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda text: pa.compress(text, "zstd", asbytes=True),
    "zip": lambda text: zipped({"README.txt": "two words", "__MACOSX/._g": "x", "g.gz": gzip.compress(text)}),
    "tar": lambda text: tarred({"./g/meta.g": b"name: g", "./g/out.g": text}),
    "parquet": as_parquet,
    "parquet in gzip": lambda text: gzip.compress(as_parquet(text)),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_containers_are_known_by_content(load, pack):
    assert load(pack(TEXT), "graph.csv").edges == CHAIN
    assert read(io.BytesIO(pack(TEXT))).edges == CHAIN


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
@pytest.mark.parametrize("lost", [3, 500])
def test_a_truncated_container_is_refused(load, pack, lost):
    with pytest.raises(BadInput, match="truncated"):
        load(pack(TEXT)[:-lost])


@pytest.mark.parametrize("kind", ["gzip", "bz2", "xz", "zip"])
def test_a_flipped_byte_is_refused(load, kind):
    packed = bytearray(PACKERS[kind](TEXT))
    packed[len(packed) // 2] ^= 4
    with pytest.raises(BadInput, match="damaged"):
        load(bytes(packed))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_guess(load, small_blocks, encoding):
    result = load(("from\tto\r\n" + "Köln\t東京🦉\r\n" * 50).encode(encoding))
    assert (result.edges, result.notes) == ([("Köln", "東京🦉")] * 50, "")


@pytest.mark.parametrize(
    ("encoding", "edge"),
    [("cp1252", ("Köln", "São Tomé")), ("cp1251", ("Москва", "Київ")), ("cp1250", ("Łódź", "Białystok"))],
)
def test_a_code_page_is_guessed_aloud(load, encoding, edge):
    result = load(("a,b\n" * 300_000 + ",".join(edge)).encode(encoding))
    assert result.edges[-1] == edge
    assert encoding in result.notes


def test_western_names_do_not_pass_for_baltic(load):
    assert load("Paris,Nîmes".encode("cp1252")).edges == [("Paris", "Nîmes")]


def test_other_encodings_are_guessed_with_an_example(load):
    text = "東京,大阪\n".encode("shift-jis")
    assert load(text).edges == [("東京", "大阪")]
    assert re.match("warning: .*'東京'.*--encoding", load(text).notes)
    assert load(text, encoding="shift-jis").edges == [("東京", "大阪")]


def test_a_stray_byte_in_utf8_is_refused(load):
    with pytest.raises(BadInput, match="line 3: byte 0xf6 is not utf-8"):
        load("é,ü\nü,ß\n".encode() + b"K\xf6ln,x\n")


def test_a_folder_is_read_in_order_of_name(save, tmp_path):
    save("9,c,b\n", "parts/b/part-1.csv")
    save("", "parts/b/part-2.csv")
    save("n,to,from\n9,b,a\n", "parts/a.csv")
    save("from\tto\nc\td\n", "parts/c.tsv")
    for name in ("_SUCCESS", ".a.csv.crc", "README.md", "nodes.csv"):
        save("not,edges\n", f"parts/{name}")
    result = read(tmp_path / "parts")
    assert (result.nodes, result.edges) == (list("abcd"), [("a", "b"), ("b", "c"), ("c", "d")])
    assert "skipped nodes.csv" in result.notes


def test_the_first_part_speaks_for_all(save):
    result = read([save("# Directed graph\n# Nodes: 3 Edges: 2\n1 2\n", "a"), save("2 3\n", "b")])
    assert (result.directed, result.edges, result.notes) == (True, [("1", "2"), ("2", "3")], "")


def test_a_stray_table_among_the_parts_is_refused(save):
    with pytest.raises(BadInput, match=r"people: its columns"):
        read([save("from,to\n1,2\n", "links"), save("person,age\n1,30\n2,40\n", "people")])


BESIDE = {
    "about.txt": "This is the network of trees in a wood,\nas it was counted by the foresters.\n\nCite it.\n",
    "g-department-labels.txt": "1 7\n2 7\n",
    "people.csv": "person_id,age\n1,30\n",
    "g_features.json": '{"1": [5, 6]}',
}


@pytest.mark.parametrize("kind", ["folder", "zip", "tar"])
def test_descriptions_and_labels_beside_the_graph_are_left_out(save, load, tmp_path, kind):
    files = {name: text.encode() for name, text in BESIDE.items() if kind != "tar" or name != "people.csv"}
    files |= {"g_edges.csv": b"1,2\n", "more.csv": b"2,3\n"}
    for name, content in files.items():
        save(content, f"data/{name}")
    result = (
        read(tmp_path / "data") if kind == "folder" else load((zipped if kind == "zip" else tarred)(files))
    )
    assert result.edges == [("1", "2"), ("2", "3")]
    assert result.notes.count("skipped") == len(files) - 2


def test_edges_are_not_taken_for_a_description_or_labels(load):
    titles = "The Lord of the Rings and more\tA Tale of a Tub in Town\n" * 3
    assert len(load(zipped({"a.txt": titles, "b.txt": titles})).edges) == 6
    assert (
        len(load(zipped({"a": "1 2\n", "edges_by_name.txt": "2 3\n", "edge_labels.txt": "7\n"})).edges) == 2
    )
    assert load(zipped({"labels.csv": "1,2\n", "README": "x"})).edges == [("1", "2")]
    assert len(load(zipped({"a.csv": "from,to\n1,2\n", "with_labels.csv": "from,to\n2,3\n"})).edges) == 2


def test_a_gmns_folder_is_its_table_of_links(load):
    files = {"config.csv": "dataset_name,crs\nx,y\n", "node.csv": "node_id,x_coord\n1,5\n"}
    files |= {
        "link.csv": "link_id,from_node_id,to_node_id\n9,1,2\n",
        "movement.csv": "ib_link_id,ob_link_id\n9,9\n",
    }
    assert load(zipped(files)).edges == [("1", "2")]


def test_what_a_file_unpacks_to_is_limited(load, monkeypatch):
    monkeypatch.setattr("hopsketch_builder.read.source.allowance._FREE_BYTES", 1 << 20)
    with pytest.raises(BadInput, match="unpacks to over 1,000 times"):
        load(zipped({"g.gz": gzip.compress(b"1 2\n" * (1 << 20))}))


def test_missing_input_is_named(tmp_path):
    with pytest.raises(BadInput, match="nope: no such file"):
        read(tmp_path / "nope")
    with pytest.raises(BadInput, match="no data files"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (zipped({"[Content_Types].xml": "<a/>"}), "workbook"),
        (bytes(range(256)) * 9, "not text"),
        ("{'a': ['b', 'c']}", "not JSON"),
        ("@prefix e: <http://e.test/> .\ne:a e:knows e:b .", "Turtle.*rapper"),
        ('<?xml version="1.0"?>\n<osm version="0.6"/>', "OpenStreetMap.*OSMnx"),
        ("digraph G {\n a -> b\n}", "DOT.*gv2gml"),
        ("<!DOCTYPE html>\n<p>not found</p>", "HTML"),
        ('<?xml version="1.0"?>\n<svg a="1"/>', "neither GraphML nor GEXF"),
        ("nodedef>name,label\na,b\n", "GDF"),
        ("version https://git-lfs.example/spec/v1\nsize 12\n", "LFS"),
    ],
    ids=lambda value: value[:9] if isinstance(value, str) else "",
)
def test_other_formats_do_not_pass_for_tables(load, content, kind):
    with pytest.raises(BadInput, match=kind):
        load(content)


@pytest.mark.parametrize("before", [0, 13, 14, 15, 300])
def test_valid_utf8_is_always_read_as_such(load, small_blocks, before):
    result = load("a,b\n" * before + "Caf\ufffd,b\n")
    assert (result.edges[-1], "warning" in result.notes) == (("Caf\ufffd", "b"), False)


def test_a_lone_accent_at_the_very_end(load):
    assert load(("a,b\n" * 50 + "Paris,Café").encode("cp1252")).edges[-1] == ("Paris", "Café")
