import shutil

import pytest

from hopsketch_builder import build, update


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    index = tmp_path_factory.mktemp("copies") / "original"
    build([(at, at + 1) for at in range(400)], index, threads=1)
    update(index, add=[(0, "new")], threads=1)
    return index


@pytest.fixture
def source(original, tmp_path):
    """A path of 400 edges, with one edit pending."""
    return shutil.copytree(original, tmp_path / "source")
