"""The Python API: IDs, options, errors and the public surface."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import lmdb
import numpy as np
import pyarrow as pa
import pytest

import hopsketch
import hopsketch_builder
from hopsketch.storage.locator import key_of
from hopsketch_builder import build
from hopsketch_builder.graph.generate import generate
from support.shapes import Case

LONG = "http://a.test/" + "p" * 600
ODD_IDS = ["7", "007", "", " ", "a\0b", "Köln", "🦉", "x" * 511, "x" * 512, "x" * 490, LONG + "1", LONG + "0"]


def chain_of(names, directed=False, hundredths=None):
    return Case(names, np.array(list(pairwise(range(len(names))))), directed, hundredths).edge_list


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    path = tmp_path_factory.mktemp("chain")
    build(chain_of(list("0123456789"), directed=True), path)
    return hopsketch.open(path)


def test_the_public_surface():
    errors = (
        "BadIndex BadInput BuildFailed InvalidRequest NotBuilt TooLarge Unauthorized Unavailable UnknownNode"
    )
    others = "Answer Answers AsyncClient Client HopsketchError Index InputWarning Matrix Nearest open"
    others += " CommonNeighbors Edges Edited KShortestPaths NearestMany Nodes Paths Subgraph Within"
    assert sorted(hopsketch.__all__) == sorted(f"{errors} {others}".split())
    assert all(issubclass(getattr(hopsketch, name), hopsketch.HopsketchError) for name in errors.split())
    assert hopsketch_builder.__all__ == ["BuildSummary", "UpdateSummary", "build", "update"]


@pytest.mark.parametrize(("shards", "repetitions"), [(1, 1), (5, 400)])  # the second needs overflow pages
def test_any_text_is_an_id(tmp_path, shards, repetitions):
    build(chain_of(ODD_IDS), tmp_path, shards=shards, repetitions=repetitions)
    with hopsketch.open(tmp_path) as index:
        assert index.batch(["7"] * len(ODD_IDS), ODD_IDS).upper.tolist() == list(range(len(ODD_IDS)))
        assert index.path(7, ODD_IDS[-1]).path == ODD_IDS
        assert sorted(index.sample(100)) == sorted(index.nodes(limit=100)) == sorted(ODD_IDS)
        for prefix in ["x", "x" * 491, LONG, LONG + "1", "0", "K", "zz", "\ud800"]:
            assert sorted(index.nodes(prefix)) == sorted(name for name in ODD_IDS if name.startswith(prefix))
        strangers = [LONG, "x" * 513, "a", "\ud800"]
        assert index.batch(strangers, ["7"] * 4).unknown.all()


def test_the_records_are_an_ordinary_lmdb_database(tmp_path):
    build(chain_of(ODD_IDS), tmp_path)
    (path,) = tmp_path.glob("*/*.mdb")
    with (
        lmdb.open(str(path), subdir=False, readonly=True, lock=False) as database,
        database.begin() as reader,
    ):
        values = [reader.get(key_of(name.encode())) for name in ODD_IDS]
        assert reader.get(b"007") == values[1]
    assert sorted(int.from_bytes(value[:4], "little") for value in values) == list(range(len(ODD_IDS)))
    assert values[-1].endswith(ODD_IDS[-1].encode())


def test_prefixes_come_in_order_across_shards(tmp_path):
    build(generate("path", 3000), tmp_path, shards=3, hubs=0)
    with hopsketch.open(tmp_path) as index:
        assert index.nodes("1", limit=500) == sorted(str(v) for v in range(3000) if str(v)[0] == "1")[:500]
        assert index.sample(50, seed=1) == index.sample(50, seed=1) != index.sample(50, seed=2)


def test_answers_are_spelled_as_documented(chain):
    assert chain.distance(1, "4").to_dict() == {
        **{"source": "1", "target": "4", "distance": 3, "lower": 3, "upper": 3},
        **{"exact": True, "reachable": True},
    }
    assert chain.bounds(4, 1, max_distance=9).to_dict() == {
        **{"source": "4", "target": "1", "distance": None, "lower": None, "upper": None},
        **{"exact": True, "reachable": False, "within": False},
    }
    unsettled = hopsketch.Answer("a", "b", 2, None, max_distance=3)
    assert (unsettled.exact, unsettled.reachable, unsettled.within) == (False, None, None)


@pytest.mark.parametrize("kind", [list, tuple, iter, np.array, pa.array, lambda ids: pa.chunked_array([ids])])
def test_batches_take_any_column_of_text_or_integers(chain, kind):
    answers = chain.batch(kind([0, 5, 11]), kind(["3", "2", "0"]))
    np.testing.assert_array_equal(answers.upper, [3, np.inf, np.nan])
    assert list(answers) == [chain.distance(0, 3), chain.distance(5, 2), None]


def test_unknown_nodes_and_empty_lists(chain):
    matrix = chain.matrix(["0", "x"] * 10, ["y", "2", "x"] * 4)
    assert matrix.unknown == ["x", "y"]
    np.testing.assert_array_equal(matrix.upper[:2, :3], [[np.nan, 2, np.nan], [np.nan] * 3])
    assert (len(chain.batch([], [])), chain.matrix([], ["0"]).upper.shape, chain.nearest(0, [])) == (
        0,
        (0, 1),
        [],
    )
    for ask in (chain.bounds, chain.distance, chain.path, lambda a, b: chain.nearest(a, [b])):
        with pytest.raises(hopsketch.UnknownNode, match="'x'") as caught:
            ask("0", "x")
        assert caught.value.node == "x"


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda index: index.distance(0, 1, budget=-1), "budget"),
        (lambda index: index.distance(0, 1, max_distance=float("nan")), "max_distance"),
        (lambda index: index.bounds(0, 1, method="fast"), "method"),
        (lambda index: index.bounds(None, 1), "missing value"),
        (lambda index: index.batch([True], [1]), "bool"),
        (lambda index: index.batch("01", "23"), "list"),
        (lambda index: index.batch([0], [1, 2]), "1 sources and 2 targets"),
        (lambda index: index.nearest(0, [1], limit=0), "limit"),
    ],
)
def test_bad_arguments_name_the_cause(chain, ask, cause):
    with pytest.raises(hopsketch.InvalidRequest, match=cause):
        ask(chain)


@pytest.mark.parametrize("option", [{"hubs": "many"}, {"repetitions": 0}, {"seed": -1}, {"threads": 0}])
def test_bad_build_options_leave_nothing(tmp_path, option):
    with pytest.raises(hopsketch.InvalidRequest, match=next(iter(option))):
        build(chain_of(["a", "b"]), tmp_path / "index", **option)
    assert not list(tmp_path.iterdir())


def test_an_index_without_its_graph_still_bounds(tmp_path):
    with pytest.warns(hopsketch.InputWarning):
        summary = build(generate("cycle", 200), tmp_path, graph=False, hubs=0)
    with hopsketch.open(tmp_path) as index:
        bounds = index.matrix(range(200), range(200))
        gaps = abs(np.subtract.outer(range(200), range(200)))
        right = (bounds.upper == np.minimum(gaps, 200 - gaps))[gaps > 0].mean()
        assert summary.bounds_right == pytest.approx(right, abs=0.05)
        assert not bounds.exact.all()
        with pytest.raises(hopsketch.NotBuilt, match="--no-graph"):
            index.path(0, 5)
        with pytest.raises(hopsketch.NotBuilt, match="--neighborhood"):
            index.neighborhood()


def test_a_total_budget_leaves_later_pairs_their_bounds(tmp_path):
    build(generate("uniform", 2000), tmp_path, hubs=0)
    with hopsketch.open(tmp_path) as index:
        pairs = range(500), range(1000, 1500)
        capped, bounds = index.batch(*pairs, total_budget=20_000), index.batch(*pairs, search=False)
    assert capped.exact[:10].all()
    assert (capped.upper[-100:] == bounds.upper[-100:]).all()
    assert not capped.exact[-100:].all()


def test_decimal_weights_add_exactly_or_say_that_they_were_rounded(tmp_path):
    build(chain_of(list("abc"), hundredths=np.array([10, 20])), tmp_path)
    assert hopsketch.open(tmp_path).distance("a", "c", max_distance=0.3).to_dict()["within"]
    assert hopsketch.open(tmp_path).distance("a", "c").distance == 0.3 != 0.1 + 0.2
    build(chain_of(list("abc"), hundredths=np.array([100 / 3, 1e8 * np.pi])), tmp_path)
    with hopsketch.open(tmp_path) as index:
        assert index.info()["rounded"]
        error = abs(index.distance("a", "c").distance - (1 / 3 + 1e6 * np.pi))
        assert error <= 10.0 ** -index.info()["decimals"] == 1e-8  # one decimal is left spare
    with pytest.raises(hopsketch.BadInput, match="too large"):
        build(chain_of(list("abc"), hundredths=np.array([1e18, 1e18])), tmp_path)


def test_threads_share_an_index_through_a_rebuild_and_a_close(tmp_path):
    build(generate("power-law", 3000), tmp_path, hubs=4)
    index, pairs = hopsketch.open(tmp_path), np.random.default_rng(0).integers(3000, size=(2, 3000))
    wanted = index.batch(*pairs).upper
    build(generate("path", 10), tmp_path)

    def ask(turn):
        if turn == 20:
            index.close()
        try:
            return (index.batch(*pairs).upper == wanted).all()
        except hopsketch.InvalidRequest:
            return "closed"

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(ask, range(30))) == {True, "closed"}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hopsketch_cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "pyarrow", "fastapi", "httpx"}
