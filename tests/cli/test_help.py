"""The help, completion, and what `build` and `info` tell a new user."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace

import pytest
import typer
from typer.testing import CliRunner

from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build
from hopsketch_builder.graph.generate import generate
from hopsketch_cli.main import app

COMMANDS = typer.main.get_command(app).commands


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), prog_name="hopsketch")
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("name", [None, *COMMANDS])
def test_help_is_clean_at_80_columns_and_has_an_example_that_parses(name):
    text = run(*filter(None, [name]), "--help")
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"<\w|[{}]|<=|>=|None", re.sub(r'\{"op".*', "", text, flags=re.DOTALL))
    for parameter in COMMANDS[name].params if name else ():
        assert all(flag in text for flag in parameter.opts if flag.startswith("-"))
    command, *words = shlex.split(re.search(r"Examples?:\s+(?:.*\| )?hopsketch (.*)", text)[1])
    assert command == name or not name
    COMMANDS[command].make_context(command, words)


def test_the_shell_completes_commands_and_options():
    def complete(line):
        env = {"_HOPSKETCH_COMPLETE": "complete_bash", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        command = [sys.executable, "-m", "hopsketch_cli"]
        return subprocess.run(command, env=os.environ | env, capture_output=True, text=True).stdout.split()

    assert complete("hopsketch bu") == ["build"]
    assert complete("hopsketch build --mem") == ["--memory"]


def test_build_ends_with_a_command_that_works(tmp_path):
    (tmp_path / "my graph.csv").write_text("from,to\nAda L,O'Brien\nO'Brien,$HOME\n")
    output = run("build", tmp_path / "my graph.csv", "-o", tmp_path / "my index")
    _, *words = shlex.split(re.search(r"hopsketch query .*", output)[0])
    assert '"exact": true' in run(*words, "--json").replace('":true', '": true')


@pytest.mark.parametrize(
    ("nodes", "hubs", "method"),
    [(50, "auto", "from the labels alone"), (500, 2, "finished by a short search")],
)
def test_info_says_how_the_index_answers(tmp_path, nodes, hubs, method):
    build(generate("uniform", nodes), tmp_path, hubs=hubs)
    text = run("info", tmp_path)
    assert method in text
    assert "100.0% of sampled distances" in text


def test_rounding_hides_neither_an_unproved_pair_nor_a_small_index(tmp_path):
    size = build(generate("path", 3), tmp_path).bytes
    manifest = replace(read_manifest(tmp_path), proved=1999 / 2000)
    (tmp_path / "manifest.json").unlink()
    (tmp_path / "manifest.json").write_bytes(manifest.to_bytes())
    text = run("info", tmp_path)
    assert "99.9% of sampled distances" in text
    assert f"{size / 1000:.1f} kB" in text
