"""The code in the README, the guides and the main pages runs as written, and every link leads somewhere."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from support.server import serving

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", PROJECT / "CONTRIBUTING.md", *sorted(PROJECT.glob("docs/**/*.md"))]
RUNNABLE = [
    "README.md",
    "docs/api.md",
    "docs/cli.md",
    "docs/python.md",
    *map(str, sorted(PROJECT.glob("docs/guides/*.md"))),
]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
OTHER_PROGRAMS = ("npx", "{ psql", "prometheus")


def curl(command):
    match shlex.split(command):
        case ["$", "curl", url]:
            return httpx.get(url, trust_env=False).text
        case ["$", "curl", url, "-d", body]:
            return httpx.post(url, content=body, trust_env=False).text
    raise AssertionError(f"not a curl command: {command}")


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: Path(page).name)
def test_the_code_blocks_run_in_order(page, tmp_path, monkeypatch, capsys):
    """Servers take a free port in place of theirs. Of `make run`, which installs, only its server is run.

    `npx` would install too, so tests/generated_clients/check.py covers it. Nor are Postgres and
    Prometheus run.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    blocks, names, urls = BLOCK.findall((PROJECT / page).read_text()), {}, {}
    assert len(blocks) >= 2
    with contextlib.ExitStack() as servers:
        for language, code in blocks:
            code = re.sub(r"http://127\.0\.0\.1:(\d+)", lambda url: urls.get(url[1], url[0]), code)
            if language == "python":
                capsys.readouterr()
                exec(compile(code, page, "exec"), names)
            elif language == "text":
                assert capsys.readouterr().out == code
            elif language == "console":
                lines = code.splitlines()
                assert [curl(command) for command in lines[::2]] == lines[1::2]
            elif language == "sh" and not code.startswith(OTHER_PROGRAMS):
                code = "hopsketch serve --demo" if code.startswith("make run") else code
                script, _, flags = code.partition("hopsketch serve")
                done = subprocess.run(["bash", "-ec", f"{script}\nenv"], capture_output=True, text=True)
                assert done.returncode == 0, done.stderr
                if flags:
                    assert len(flags.splitlines()) == 1, "nothing may follow the server in its block"
                    flags, _, port = flags.removesuffix("&\n").partition(" --port ")
                    keys = dict(re.findall(r"^(HOPSKETCH_\w+_KEY)=(.*)", done.stdout, re.MULTILINE))
                    server = serving(None, *shlex.split(flags, comments=True), env=keys)
                    urls[port.strip() or "8000"] = servers.enter_context(server).url


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        if not path.exists() or (anchor and anchor not in anchors_of(path)):
            broken.append(target)
    assert broken == []
