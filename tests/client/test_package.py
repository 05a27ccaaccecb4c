"""The client as a package of its own. tests/install/run.sh tries it in fresh environments."""

import asyncio
import pickle
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import numpy as np
import pytest
from packaging.requirements import Requirement

import hopsketch
import hopsketch_client

HERE = Path(__file__).parent


def test_both_packages_offer_the_same_objects_at_the_same_version():
    assert all(
        getattr(hopsketch, name) is getattr(hopsketch_client, name) for name in hopsketch_client.__all__
    )
    only_local = {"BadInput", "BuildFailed", "Index", "InputWarning", "open"}
    assert set(hopsketch.__all__) - set(hopsketch_client.__all__) == only_local
    whole, alone = (
        tomllib.loads((HERE.parents[1] / folder / "pyproject.toml").read_text())["project"]
        for folder in (".", "client")
    )
    assert whole["version"] == alone["version"]


def test_the_clients_import_nothing_heavy():
    program = "import sys, hopsketch; hopsketch.Client, hopsketch.AsyncClient; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "httpx" in loaded
    assert {"fastapi", "lmdb", "numba", "pandas", "pyarrow", "pydantic"}.isdisjoint(loaded)


def test_bytecode_that_the_whole_left_behind_is_not_taken_for_the_client(tmp_path):
    shutil.copytree(Path(hopsketch_client.__file__).parent, tmp_path / "hopsketch_client")
    (tmp_path / "hopsketch/_bundled/hopsketch_client/__pycache__").mkdir(parents=True)
    program = "import hopsketch_client; print(hopsketch_client.Unavailable.code)"
    # Without site-packages, where the whole is
    assert subprocess.check_output([sys.executable, "-S", "-c", program], cwd=tmp_path) == b"unavailable\n"


@pytest.mark.parametrize("folder", [".", "client"])
def test_no_pre_release_of_the_next_httpx_is_allowed(folder):
    project = tomllib.loads((HERE.parents[1] / folder / "pyproject.toml").read_text())["project"]
    (allowed,) = (one.specifier for one in map(Requirement, project["dependencies"]) if one.name == "httpx")
    assert list(allowed.filter([httpx.__version__, "1.0.dev3"], prereleases=True)) == [httpx.__version__]


def test_pickles_of_a_release_load_and_work(monkeypatch):
    """Release 0.2.0 made them, from the path a, b, c. The file is never made again."""
    old = pickle.loads((HERE / "released-0.2.0.pickle").read_bytes())
    assert old["answer"] == hopsketch.Answer("a", "c", 2, 2, path=["a", "b", "c"])
    assert old["answer"].to_dict()["path"] == old["paths"].to_dict()["paths"][0]
    np.testing.assert_array_equal(old["answers"].to_pandas().distance, [2, np.nan])
    assert old["answers"][0].target == old["matrix"][0, 1].target == old["nearest"][1].target == "c"
    assert old["answers"].mixed_versions == old["matrix"][:1].mixed_versions == ()
    assert (old["within"][1], old["nodes"]) == (old["reached"], ["a", "b", "c"])
    assert (old["unknown"].suggestions, type(old["unavailable"])) == (["a"], hopsketch.Unavailable)

    def echo(_, request):
        heard = {"url": str(request.url), "key": request.headers["Authorization"]}
        return httpx.Response(200, json=heard, headers={"Hopsketch-Index": "1"})

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", echo)
    monkeypatch.setattr(
        httpx.AsyncHTTPTransport, "handle_async_request", lambda *it: asyncio.sleep(0, echo(*it))
    )
    expected = {"url": "http://127.0.0.1:1/graph/info", "key": "Bearer sesame"}
    assert old["client"].info() == asyncio.run(old["async"].info()) == expected
