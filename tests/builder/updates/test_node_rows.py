"""The table of nodes through edits and rebuilds. tests/model mixes it with all other edits."""

import shutil

import pytest

import hopsketch
from hopsketch_builder import build, update
from hopsketch_builder.progress import SILENT
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Updater

PEOPLE = "who,alias,zip,kind\na,Ann Secret,007,user\nb,Bo,123,user\nalone,Cy,,admin\n"


@pytest.fixture
def index(tmp_path, save):
    options = {"node_id": "who", "node_name": "alias", "keep_node": "zip", "tag_columns": "kind"}
    return build([("a", "b")], tmp_path / "index", nodes=save(PEOPLE), tags=[("a", "new")], **options).path


def described(index, node):
    return hopsketch.open(index).bounds(node, node, node_data=True).node_data[node]


def stream(index, *lines):
    with Updater(index, Resources(1, None), SILENT, is_stream=True) as updater:
        return updater.apply_lines([line.encode() for line in lines], stop=False)


def test_a_table_is_read_as_the_build_read_its_own_and_sets_only_its_columns(index, save):
    assert hopsketch.open(index).distance("a", "alone").reachable is False
    assert update(index, set_nodes=save("zip,kind,who\n55,admin,a\n123,,b\n")).nodes_set == 1
    wanted = {"name": "Ann Secret", "degree": 1, "tags": ["admin", "new", "user"], "data": {"zip": "55"}}
    assert described(index, "a") == wanted
    done = update(index, set_nodes=save("who,alias\na,\nd,Di\n"), compact=True)
    assert (done.nodes_set, done.new_nodes, described(index, "a")) == (2, 1, wanted | {"name": None})
    assert update(index, set_nodes=save("who,alias\nd,Di\n")).pending_edits == 0


def test_an_index_without_a_table_takes_names_and_reports_other_columns(tmp_path):
    build([("a", "b")], tmp_path)
    named, bad = stream(
        tmp_path,
        '{"op": "set_node", "node": "c", "name": "Cy", "data": {"age": 3}}',
        '{"op": "set_node", "node": "c", "data": 3}',
    )
    assert "ignored the column 'age'" in named.result.delta.warnings()[0]
    assert '"data" must be an object' in str(bad)
    for _ in range(2):
        assert hopsketch.open(tmp_path).nodes(search="cy") == ["c"]
        assert described(tmp_path, "c") == {"name": "Cy", "degree": 0, "tags": [], "data": {}}
        update(tmp_path, compact=True)


def test_a_forgotten_node_loses_its_row_at_once_and_its_bytes_at_the_next_rebuild(index):
    def on_disk():
        return b"".join(file.read_bytes() for file in index.rglob("*") if file.is_file())

    update(index, set_nodes={"who": ["a"], "zip": ["Secret too"]})
    update(index, forget=["a"])
    update(index, add=[("a", "b")])
    assert described(index, "a") == {"name": None, "degree": 1, "tags": [], "data": {"zip": None}}
    assert (hopsketch.open(index).nodes(search="secret"), b"Secret" in on_disk()) == ([], True)
    update(index, compact=True)
    assert (b"Secret" in on_disk(), described(index, "b")["name"]) == (False, "Bo")


def test_a_damaged_row_is_refused_and_never_copied(index, tmp_path):
    copy = shutil.copytree(index, tmp_path / "copy", copy_function=shutil.copyfile)
    (file,) = copy.glob("build-*/node_rows.text")
    file.write_bytes(file.read_bytes().replace(b'"Bo"', b'"Bo\xff'))
    for use in (
        lambda: described(copy, "b"),
        lambda: hopsketch.open(copy, verify=True),
        lambda: update(copy, set_nodes={"who": ["b"], "zip": ["1"]}),
        lambda: update(copy, compact=True),
    ):
        with pytest.raises(hopsketch.BadIndex):
            use()


@pytest.mark.parametrize("options", [{"graph": False}, {"scheduler": "local"}])
def test_a_build_that_cannot_store_nodes_refuses_them(tmp_path, options):
    with pytest.raises(hopsketch.InvalidRequest, match="no table of nodes"):
        build([("a", "b")], tmp_path, nodes={"id": ["a"]}, **options)
