"""`hopsketch serve` from the command line: what it builds, prints, refuses and leaves behind."""

import os
import shlex
import shutil
import socket
import subprocess
import sys

import httpx
import pytest

from support.server import client, serving, wait_for


def suggested(server):
    """The reply to the curl line that the server prints."""
    (line,) = wait_for(lambda: [line for line in server.log.read_text().splitlines() if "curl" in line])
    return httpx.get(shlex.split(line)[-1], trust_env=False).raise_for_status().json()


def test_a_graph_is_built_first_and_its_index_removed_afterwards(tmp_path):
    (tmp_path / "graph.csv").write_text("from,to,km\nit's,a & b,1.5\na & b,it's,2\n")
    (scratch := tmp_path / "tmp").mkdir()
    environment = {"TMPDIR": str(scratch), "HOPSKETCH_WEIGHT": "km"}
    with serving(tmp_path / "graph.csv", "--directed", "--header", env=environment) as server:
        answer = suggested(server)
        assert (answer["source"], answer["distance"]) in [("it's", 1.5), ("a & b", 2)]
        assert list(scratch.iterdir())
    assert server.process.returncode == 0
    assert not list(scratch.iterdir())


def test_the_demo_suggests_a_pair_and_its_workers_end_with_a_killed_supervisor(tmp_path):
    with serving(None, "--demo", env={"TMPDIR": str(tmp_path)}) as server:
        assert suggested(server)["distance"] > 1
        server.process.kill()

        def refused():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", httpx.URL(server.url).port)) != 0

        wait_for(refused)


def test_a_first_demo_serves_at_once_and_compiles_the_rest_in_the_background(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "from hopsketch.native import precompile\n"
        "usual = precompile.missing_kernels\n"
        "precompile.missing_kernels = lambda *uses: usual(*uses) or precompile._variants(*uses)[:1]"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    with serving(None, "--demo", env={"PYTHONPATH": path}) as server, client(server) as http:
        assert suggested(server)["exact"]
        wait_for(lambda: "The kernels are compiled." in server.log.read_text(), seconds=300)
        assert http.post("/batch", json={"pairs": [[500, 900]]}).json()["results"][0]["distance"] == 3
    assert server.process.returncode == 0


def test_the_index_variable_may_hold_spaces_and_outranks_the_default(index, tmp_path):
    spaced = shutil.copytree(index, tmp_path / "my index")
    with serving(None, env={"HOPSKETCH_INDEX": str(spaced), "HOPSKETCH_DEFAULT_INDEX": "absent"}) as server:
        assert suggested(server)["exact"]


def test_the_default_index_is_used_only_when_nothing_else_is_given(monkeypatch):
    monkeypatch.setenv("HOPSKETCH_DEFAULT_INDEX", "the default")
    assert "no index or graph at the default" in failure()
    assert "no index or graph at another" in failure("another")
    assert "--peers takes URLs" in failure("--peers", "nonsense")


def failure(*arguments):
    command = [sys.executable, "-m", "hopsketch_cli", "serve", "--port", "0", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    return done.stderr


@pytest.mark.parametrize(
    ("arguments", "named"),
    [([], "--demo"), (["--demo", "graph.csv"], "not two"), (["--demo", "--api-key", "é"], "ASCII")],
)
def test_bad_options_are_named(arguments, named):
    assert named in failure(*arguments)


def test_a_taken_port_is_named(index):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in failure(index, "--port", taken.getsockname()[1])


def test_a_damaged_index_is_not_served(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format": "hopsketch"')
    assert "damaged" in failure(tmp_path)
