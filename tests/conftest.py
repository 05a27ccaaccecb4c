import gc

import pytest

from hopsketch.native.structs import Pinned
from support.reading import read

pytest.register_assert_rewrite("model", "support.questions", "support.walks")

# numpy leaves freed memory as it is until some thread asks for more, so a kernel that reads a freed structure
# goes wrong only under load. Wiped, the structure crashes the first test that does so.
Pinned.__del__ = lambda pinned: pinned._words.fill(0)

# Each file goes to one process. These take longest or wait for servers, so they start first, and no core
# idles at the end.
SLOW = (
    "conformance/",
    "model/",
    "builder/cluster/",
    "test_answers.py",
    "test_docs.py",
    "tests/service/",
    "tests/deploy/",
    "tests/client/",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not any(part in item.path.as_posix() for part in SLOW))
    gc.freeze()  # every library is loaded by now, and the collector need not visit it again


@pytest.fixture
def save(tmp_path):
    def write(content, name="graph"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(save):
    """Save the content as a file, and read it."""
    return lambda content, name="graph", **options: read(save(content, name), **options)


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a few lines cross the borders that only big files meet."""
    monkeypatch.setattr("hopsketch_builder.read.source.text.BLOCK_BYTES", 61)
    monkeypatch.setattr("hopsketch_builder.read.sniff.sample._BYTES", 400)
    monkeypatch.setattr("hopsketch_builder.read.id_table._STEP", 7)
