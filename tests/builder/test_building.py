"""What a build checks before it replaces an index."""

import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch_builder import build, update
from hopsketch_cli.main import app

EDGES = [(at, at + 1) for at in range(10)]


@pytest.fixture
def index(tmp_path):
    return build(EDGES, tmp_path / "index").path


def test_a_graph_that_shrinks_too_much_leaves_the_index_alone(index):
    before = sorted(index.rglob("*"))
    with pytest.raises(hopsketch.BuildFailed, match=r"7 edges, 30\.0% fewer than the index's 10"):
        build(EDGES[:7], index, max_shrink=0.2)
    assert sorted(index.rglob("*")) == before
    assert build(EDGES[:8], index, max_shrink=0.2).edges == 8
    with pytest.warns(hopsketch.InputWarning, match="--max-shrink"):
        assert build(EDGES[:4], index).edges == 4
    assert not build(EDGES[:1], index, max_shrink=1).notes[-1].startswith("warning")


@pytest.mark.parametrize("share", [-0.1, 20, float("nan"), "0.2"])
def test_a_limit_must_be_a_share(tmp_path, share):
    with pytest.raises(hopsketch.InvalidRequest, match="from 0 to 1"):
        build(EDGES, tmp_path, max_shrink=share)


def test_if_missing_builds_only_where_there_is_no_index(index, tmp_path):
    (tmp_path / "killed" / f"build-{'0' * 16}").mkdir(parents=True)
    assert build(EDGES[:2], tmp_path / "killed", if_missing=True).edges == 2
    assert build(EDGES[:2], index, if_missing=True).edges == 10
    done = CliRunner().invoke(app, ["build", "no such file", "-o", str(index), "--if-missing"])
    assert (done.exit_code, hopsketch.open(index).info()["version"]) == (0, 1)


@pytest.mark.parametrize(
    "options", [[], ["--directed", "--weight", "w", "--keep", "kind", "--edge-id", "id", "--shards", "2"]]
)
def test_an_empty_index_answers_and_is_filled_by_edits(tmp_path, save, options):
    command = ["build", str(save("")), "-o", str(index := tmp_path / "index"), *options]
    assert isinstance(CliRunner().invoke(app, command).exception, hopsketch.BadInput)
    assert CliRunner().invoke(app, [*command, "--allow-empty"], catch_exceptions=False).exit_code == 0
    update(index, compact=True)
    assert update(index, remove=[("a", "b")], forget=["a"]).missing == 2
    with hopsketch.open(index, verify=True) as empty:
        empty.warm_up()
        assert (len(empty), empty.nodes(), empty.nodes(search="a"), empty.sample(), empty.tags()) == (
            0,
            [],
            [],
            [],
            {},
        )
        assert empty.matrix(["a"], ["b"], max_degree=3, where={"weight": 1}).unknown == ["a", "b"]
        assert list(empty.nearest_many(tags=["x"])) == []
        with pytest.raises(hopsketch.UnknownNode):
            empty.distance("a", "b")
    rows = "source,target,w,kind,id\na,b,2,x,1\nb,c,3,y,2\n" if options else "a b\nb c\n"
    assert not update(index, add=save(rows), add_tags=[("c", "end")]).rebuilt
    for _ in range(2):
        with hopsketch.open(index, verify=True) as filled:
            assert filled.path("a", "c").path == list("abc")
            assert (
                filled.bounds("a", "c").distance
                == filled.nearest("a", tags=["end"])[0].distance
                == (5 if options else 2)
            )
            if options:
                assert filled.path("a", "b", edges=True, where={"kind": "x"}).edges[0][0]["id"] == 1
                assert not filled.distance("c", "a").reachable
        update(index, compact=True)


def test_an_empty_index_takes_a_table_of_nodes_and_a_weight_that_needs_a_rebuild(tmp_path, save):
    build([], tmp_path / "known", allow_empty=True, nodes=save("id,name\na,Ann\n"))
    assert hopsketch.open(tmp_path / "known").nodes() == ["a"]
    build([], tmp_path / "index", allow_empty=True, weight=3, neighborhood=True)
    assert update(tmp_path / "index", add=[("a", "b", 0.25)]).rebuilt
    with hopsketch.open(tmp_path / "index") as index:
        assert (index.distance("a", "b").distance, index.info()["neighborhood"]) == (0.25, True)
