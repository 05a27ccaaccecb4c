"""What a build checks before it replaces an index."""

import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch_builder import build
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
