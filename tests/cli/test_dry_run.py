"""`--dry-run` shows a plan and writes nothing, and its flags settle all that `--strict` refuses."""

import re
import shlex

import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch_builder import build
from hopsketch_cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_it_shows_the_plan_and_the_first_edges_of_a_sample(save, tmp_path):
    path = save("km;to;from\n" + "1,5;b;a\n" * 600_000 + "broken\n")
    text = run("build", path, "--dry-run", "--weight", "km", "--tags", save("a,cafe\n", "tags"))
    for line in ("Delimiter +semicolon", "Source +from", "Decimal mark +comma", "'a' -- 'b', weight 1.5"):
        assert re.search(line, text)
    assert "'a' is tagged 'cafe'" in text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["graph", "tags"]


def test_a_long_graph_file_is_read_only_in_part(save):
    text = run("build", save("p sp 2 999999\n" + "a 1 2 5\n" * 600_000 + "a 1 x\n"), "--dry-run")
    assert "'1' -> '2'" in text


DOUBTFUL = {
    "--encoding": "from,to\nKöln,München\n".encode("cp1252"),
    "--columns": "from_stop,to_stop,from_trip,to_trip\na,b,t,u\n",
    "--delimiter": "Li, J;Wu, A\nWu, A;Ng, B\n",
    "--bipartite": "userId,filmId\n1,2\n",
    "--one-way COLUMN=F": "from,to,oneway\na,b,T\nb,c,F\n",
    "--one-way none": "from,to,directed\na,b,Varda\n",
    "--header": "from,to\nint,int\n1,2\n2,3\n",
}


@pytest.mark.parametrize("flag", DOUBTFUL)
def test_the_flags_settle_each_doubt(save, tmp_path, flag):
    path = save(DOUBTFUL[flag])
    with pytest.raises(hopsketch.BadInput, match=f"--strict.*{flag}"):
        build(path, tmp_path / "pinned", strict=True)
    assert not (tmp_path / "pinned").exists()
    flags = shlex.split(re.search("add: (.*)", text := run("build", path, "--dry-run"))[1])
    pinned = run("build", path, "--dry-run", "--strict", *flags)
    assert re.findall("'.*' -[->] '.*'", pinned) == re.findall("'.*' -[->] '.*'", text) != []


def test_an_update_is_shown_as_the_build_would_read_it(save, tmp_path):
    index = build(save("x,y,kind,km\na,b,road,1\n"), tmp_path / "index", columns="y,x", weight="km").path
    before = hopsketch.open(index).info()["version"]
    text = run("update", index, "--dry-run", "--add", save("b,c,road,2\n"), "--forget", save("a\n", "nodes"))
    assert re.search("edges to add +'c' -- 'b', weight 2", text)
    assert re.search("nodes to forget +a", text)
    with pytest.raises(hopsketch.BadInput, match=r"--strict.*--encoding"):
        run("update", index, "--strict", "--add", save("Köln,München,road,2\n".encode("cp1252")))
    assert hopsketch.open(index).info()["version"] == before
