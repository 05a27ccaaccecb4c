"""A client reads a long list of nodes in pages, from one index."""

from itertools import pairwise

import httpx
import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch_builder import build
from hopsketch_cli.main import app
from support.server import serving

LINE = [str(node) for node in range(40_000)]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = build(pairwise(LINE), tmp_path_factory.mktemp("pages") / "index").path
    with serving(folder, "--default-budget", 1000, "--max-budget", 59_999) as running:
        yield running


def test_all_pages_are_read_up_to_the_limit_or_the_budget(server):
    with hopsketch.Client(server.url, trust_env=False) as service:
        for options, nodes, is_truncated in [
            ({"max_distance": 900}, LINE[:901], False),
            ({"max_distance": 19_999}, LINE[:20_000], False),
            ({"limit": 10_020, "offset": 3, "min_distance": 2}, LINE[5:10_025], True),
            ({"max_distance": 10_019, "limit": 10_020}, LINE[:10_020], False),
            ({"limit": 7}, LINE[:7], True),
            ({"budget": 39}, LINE[:21], True),
            ({}, LINE[:30_001], True),
        ]:
            found = service.within("0", **options)
            assert (found.nodes, found.truncated) == (nodes, is_truncated), options
            assert list(found.distances) == list(map(int, nodes))


def test_the_command_writes_all_or_fails(server, tmp_path):
    command = ["query", server.url, "0", "-o", str(output := tmp_path / "all.csv"), "--within"]
    with pytest.raises(hopsketch.TooLarge, match="only 30,001 nodes"):
        CliRunner().invoke(app, [*command, "inf"], catch_exceptions=False)
    assert not output.exists()
    assert CliRunner().invoke(app, [*command, "12000"], catch_exceptions=False).exit_code == 0
    assert len(output.read_text().splitlines()) == 12_002


class Changing(httpx.HTTPTransport):
    """The index seems to change with each of the first so many replies."""

    def __init__(self, changes):
        super().__init__()
        self.changes, self.version = changes, 0

    def handle_request(self, request):
        reply, self.version = super().handle_request(request), min(self.version + 1, self.changes)
        reply.headers.update({"hopsketch-index": f"v{self.version}", "hopsketch-version": str(self.version)})
        return reply


def test_pages_of_two_versions_are_read_again_or_else_marked(server, monkeypatch):
    monkeypatch.setattr("hopsketch_client.asking._PAUSES", (0.0,) * 3)
    with hopsketch.Client(server.url, trust_env=False, transport=Changing(4)) as service:
        found = service.within("0", 20_000)
    assert (found.nodes, found.truncated, found.mixed_versions) == (LINE[:20_001], False, ())
    with hopsketch.Client(server.url, trust_env=False, transport=Changing(99)) as service:
        found = service.within("0", 20_000)
    assert (found.nodes, found.truncated, len(found.mixed_versions)) == (LINE[:20_001], True, 3)
    strict = hopsketch.Client(server.url, trust_env=False, transport=Changing(99), one_version=True)
    with strict, pytest.raises(hopsketch.Unavailable, match="kept changing"):
        strict.within("0", 20_000)
