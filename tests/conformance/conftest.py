"""The servers of a `Fleet` follow one folder, where each graph is published in turn."""

from types import SimpleNamespace

import pytest

from support.conformance import GRAPHS
from support.fleet import following


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with following(tmp_path_factory.mktemp("conformance") / "index") as fleet:
        yield fleet


@pytest.fixture(scope="module", params=GRAPHS)
def published(request, servers):
    """The graph's `name` and `reference`, and the `askers` that serve it."""
    reference = GRAPHS[request.param](servers.folder, servers.askers)
    return SimpleNamespace(name=request.param, reference=reference, askers=servers.askers())
