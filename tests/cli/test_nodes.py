"""A table of nodes on the command line: stored by `build`, changed by `update`, and shown by `query`."""

import csv
import io
import json

import pytest
from typer.testing import CliRunner

from hopsketch_cli.main import app

BUILD = "build facts.csv --nodes people.csv --keep-node born,degree --tag-columns kind"
ADA = {"name": "=Ada Lovelace", "degree": 1, "tags": ["person"], "data": {"born": 1815, "degree": None}}


@pytest.fixture
def run(tmp_path, save, monkeypatch):
    def run(words):
        result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    monkeypatch.chdir(tmp_path)
    save("from,to\nQ1,Q2\nQ2,Q3\n", "facts.csv")
    save("id,name,born,degree,kind\nQ1,=Ada Lovelace,1815,,person\nQ2,London,,BA,city\n", "people.csv")
    run(f"{BUILD} -o index")
    return run


def test_every_kind_of_query_describes_its_nodes(run):
    for words in ("", "--path", "--all-paths", "--k-shortest-paths 2", "--subgraph"):
        assert json.loads(run(f"query index Q1 Q3 --node-data --json {words}"))["node_data"]["Q1"] == ADA
    line = "Q1: =Ada Lovelace, degree 1, tags ['person'], born 1815"
    assert run("query index Q1 Q3 --path --node-data").splitlines()[2::2] == [line, "Q3: degree 1"]
    assert run("query index --search lovelace --node-data") == f"{line}\n"
    assert json.loads(run("query index --search ada --node-data --json")) == {"node": "Q1"} | ADA
    rows = run("query index Q1 --within 2 --node-data --json").splitlines()
    assert [list(json.loads(row)["node_data"]) for row in rows] == [["Q1"], ["Q1", "Q2"], ["Q1", "Q3"]]
    (row,) = csv.DictReader(io.StringIO(run("query index Q1 --tag city --path --node-data")))
    wanted = {"source_name": "'=Ada Lovelace", "source_born": "1815", "target_degree": "2"}
    wanted |= {"target_data.degree": "BA", "path_names": '["=Ada Lovelace","London"]'}
    assert row.items() >= wanted.items()
    assert '""London""' in run("query index Q1 Q3 --common-neighbors --node-data")
    assert run("query index Q1 --tag none --node-data").strip().endswith("target_data.degree")


def test_update_sets_nodes_and_a_dry_run_shows_them(run, save):
    shown = " ".join(run(f"{BUILD} --dry-run").split())
    assert "ID id Name name Tags kind Kept born, degree First nodes 'Q1' is '=Ada Lovelace'" in shown
    assert shown.endswith("add: --node-id id --node-name name")
    save("code,called\nQ9,Paris\n", "new.csv")
    update = "update index --set-nodes new.csv --node-id code --node-name called"
    assert "'Q9' is 'Paris'" in run(f"{update} --dry-run")
    assert "columns changed: 1" in run(update)
    assert run("query index --search paris") == "Q9\n"
    assert "names, born, degree" in run("info index")
