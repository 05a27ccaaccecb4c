"""Generated graphs have the shape, the size and the repeatability that they promise."""

import networkx as nx
import numpy as np
import pytest
from typer.testing import CliRunner

from hopsketch import InvalidRequest
from hopsketch_builder.export.output import write_edges
from hopsketch_builder.graph import generate as generator
from hopsketch_builder.graph.generate import generate
from hopsketch_cli.main import app
from support.reading import plain, read


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(generator, "_ONE_PIECE", 0)
        monkeypatch.setattr(generator, "_PIECE", 5)


@pytest.mark.parametrize(
    ("kind", "nodes", "expected"),
    [
        ("grid", 16, nx.grid_2d_graph(4, 4)),
        ("grid", 7, nx.grid_2d_graph(3, 3).subgraph(divmod(at, 3) for at in range(7))),
        ("cycle", 9, nx.cycle_graph(9)),
        ("cycle", 2, nx.path_graph(2)),
        ("path", 9, nx.path_graph(9)),
    ],
)
def test_regular_shapes(pieces, kind, nodes, expected):
    assert nx.is_isomorphic(nx.MultiGraph(plain(generate(kind, nodes)).edges), nx.MultiGraph(expected))


@pytest.mark.parametrize("kind", ["power-law", "uniform"])
@pytest.mark.parametrize(
    ("nodes", "edges"), [(2, 1), (30, 435), (30, 200), (200, 4900), (500, 499), (500, 20)]
)
def test_random_kinds_have_exactly_the_edges_asked_for(pieces, kind, nodes, edges):
    result = plain(generate(kind, nodes, edges, directed=True))
    graph = nx.Graph(result.edges)
    assert (len(result.nodes), len(result.edges), graph.size()) == (nodes, edges, edges)
    assert (nx.number_of_selfloops(graph), nx.is_connected(graph)) == (0, True)
    assert len(graph) == min(nodes, edges + 1)


@pytest.mark.parametrize(("nodes", "edges"), [(100, 99), (100, 190), (400, 2000), (400, 800)])
def test_a_crawl_has_exactly_the_edges_asked_for_and_only_from_its_pages(pieces, nodes, edges):
    crawl = generate("crawl", nodes, edges)
    graph = nx.DiGraph(zip(crawl.sources.tolist(), crawl.targets.tolist(), strict=True))
    assert (len(graph), len(crawl.sources), graph.size(), crawl.directed) == (nodes, edges, edges, True)
    assert (nx.number_of_selfloops(graph), nx.is_weakly_connected(graph)) == (0, True)
    assert set(crawl.sources.tolist()) == set(range(nodes * 656 // 4195))


def test_a_crawl_has_the_papers_proportions_and_skewed_degrees():
    crawl = generate("crawl", 41_950)
    out, into = (np.bincount(ends, minlength=41_950) for ends in (crawl.sources, crawl.targets))
    assert (out.sum(), np.count_nonzero(out)) == (237_000, 6560)
    assert np.mean((out == 0) & (into <= 2)) == pytest.approx(0.6, abs=0.02)
    assert min(out.max(), into[:6560].max()) > 2000
    assert into[6560:].max() > 500
    for nodes, edges in [(99, None), (100, 98), (100, 191)]:
        with pytest.raises(InvalidRequest, match="a crawl"):
            generate("crawl", nodes, edges)


def test_only_power_law_has_hubs():
    graphs = generate("power-law", 20_000), generate("uniform", 20_000)
    heavy, even = (np.bincount(np.concatenate([graph.sources, graph.targets])).max() for graph in graphs)
    assert heavy > 2000
    assert even < 60


@pytest.mark.parametrize("kind", ["power-law", "uniform"])
def test_pieces_follow_the_same_model(kind, monkeypatch):
    def ends_by_range():
        graph = generate(kind, 50_000)
        return np.histogram([graph.sources, graph.targets], [0, 50, 500, 5000, 25_000, 50_000])[0]

    whole = ends_by_range()
    monkeypatch.setattr(generator, "_ONE_PIECE", 0)
    monkeypatch.setattr(generator, "_PIECE", 20_000)
    assert ends_by_range() == pytest.approx(whole, rel=0.1)


@pytest.mark.parametrize("name", ["graph.csv", "graph.parquet"])
def test_the_command_writes_the_functions_graph(pieces, tmp_path, name):
    flags = ["--nodes", "40", "--edges", "30", "--max-weight", "9", "-o", str(tmp_path / name)]
    assert CliRunner().invoke(app, ["generate", "uniform", *flags]).exit_code == 0
    write_edges(tmp_path / f"whole-{name}", generate("uniform", 40, 30, max_weight=9))
    written = read(tmp_path / name, weight="weight")
    assert (written, len(written.nodes)) == (read(tmp_path / f"whole-{name}", weight="weight"), 40)


def test_the_command_repeats_itself_under_one_seed(tmp_path):
    def run(name, seed):
        flags = f"--nodes 99 --edges 300 --max-weight 3 --directed --seed {seed} -o".split()
        assert CliRunner().invoke(app, ["generate", "uniform", *flags, str(tmp_path / name)]).exit_code == 0
        return (tmp_path / name).read_bytes()

    assert run("a.gz", 1) == run("b.gz", 1) != run("c.gz", 2)
    result = read(tmp_path / "a.gz", weight="weight")
    assert (len(result.edges), {edge[2] for edge in result.edges}, result.directed) == (300, {1, 2, 3}, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("tree", 9), "unknown kind"),
        (("grid", 1), "nodes"),
        (("grid", 9, 9), "follow"),
        (("uniform", 3, 4), "1 to 3"),
    ],
)
def test_impossible_requests_are_refused(arguments, cause):
    with pytest.raises(InvalidRequest, match=cause):
        generate(*arguments)


def test_a_url_is_refused_as_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InvalidRequest, match="cannot write to a URL"):
        write_edges("s3://bucket/links.csv", generate("path", 5))
    assert list(tmp_path.iterdir()) == []
