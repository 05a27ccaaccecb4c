"""`hopsketch spanner`: what it writes reads back as the same nodes with the promised distances."""

import json

import networkx as nx
import pytest

from hopsketch_builder.read import read_graph
from hopsketch_client.errors import InvalidRequest
from support.analyses import run


@pytest.fixture
def triangle(tmp_path):
    path = tmp_path / "triangle.csv"
    path.write_text('source,target,km\n007,7,0.1\n7,"a, b",0.25\n007,"a, b",0.3\nalone,alone,1\n')
    return path


@pytest.mark.parametrize("name", ["out.tsv", "out.csv.gz", "out.parquet"])
def test_ids_weights_and_isolated_nodes_survive(triangle, tmp_path, name):
    result = run("spanner", triangle, "--weight", "km", "--stretch", 3, "-o", tmp_path / name, "--json")
    summary = json.loads(result.stdout)
    assert (summary["nodes"], summary["edges"], summary["edges_kept"]) == (4, 3, 2)
    assert summary["sample"]["max_added"] == 0.05
    edges = read_graph(tmp_path / name, weight="weight")
    names = edges.names.to_pylist()
    assert sorted(names) == ["007", "7", "a, b", "alone"]
    rows = zip(edges.sources, edges.targets, edges.weights, strict=True)
    kept = {(*sorted([names[one], names[other]]), weight) for one, other, weight in rows if one != other}
    assert kept == {("007", "7", 0.1), ("7", "a, b", 0.25)}


def test_standard_output_holds_only_the_edges(triangle):
    result = run("spanner", triangle, "--stretch", 2, "-o", "-")
    assert "2 of 3 edges" in result.stderr
    assert "Wrote" not in result.stdout
    assert "007\t7" in result.stdout


def test_the_extra_hops_asked_for_are_spent(tmp_path):
    nx.write_edgelist(nx.gnp_random_graph(300, 0.1, seed=1), tmp_path / "dense.txt", data=False)
    for extra in (2, 4, 6):
        options = "--additive", extra, "--sample", 300, "--json", "-o", tmp_path / "out.tsv"
        summary = json.loads(run("spanner", tmp_path / "dense.txt", *options).stdout)
        assert extra - 2 < summary["sample"]["max_added"] <= summary["additive"] == extra


def test_directed_input_needs_undirected(tmp_path):
    arcs, output = tmp_path / "arcs.txt", tmp_path / "out.tsv"
    arcs.write_text("# Directed graph\n1 2\n2 1\n2 3\n")
    with pytest.raises(InvalidRequest, match="--undirected"):
        run("spanner", arcs, "--additive", 2, "-o", output)
    assert not output.exists()
    assert "2 of 2 edges" in run("spanner", arcs, "--additive", 2, "-o", output, "--undirected").stdout


def test_streets_that_are_all_two_way_need_no_flag(tmp_path):
    (streets := tmp_path / "streets.csv").write_text("source,target,oneway\n1,2,no\n2,3,no\n")
    assert "2 of 2 edges" in run("spanner", streets, "--additive", 2, "-o", tmp_path / "out.tsv").stdout


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--stretch", 3, "--additive", 2],
        ["--additive", 1],
        ["--stretch", 0],
        ["--additive", 2, "--method", "greedy"],
    ],
)
def test_one_sound_guarantee_must_be_asked_for(triangle, options):
    assert run("spanner", triangle, "-o", "-", *options).exit_code == 2


def test_weighted_additive_and_overwriting_the_input_are_refused(triangle):
    with pytest.raises(InvalidRequest, match="counts hops"):
        run("spanner", triangle, "--weight", "km", "--additive", 2, "-o", "-")
    with pytest.raises(InvalidRequest, match="would replace the input"):
        run("spanner", triangle, "--stretch", 3, "-o", triangle)
