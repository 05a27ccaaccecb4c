"""The image's start command and health check, by a user who can write nowhere."""

import os
import shutil
import sys
from pathlib import Path

import psutil
import pytest

import hopsketch
from hopsketch.native.declared import declared
from hopsketch.native.precompile import compile_kernels
from hopsketch_builder import build
from hopsketch_builder.graph.generate import generate
from support.image import PROJECT, Image, compiled_kernels


@pytest.mark.skipif(
    os.geteuid() == 0 and not shutil.which("setpriv"), reason="root needs setpriv to step down"
)
def test_it_serves_from_read_only_folders_with_cached_kernels(tmp_path):
    root = tmp_path / "root"
    build(generate("path", 50), root / "data/index")
    compile_kernels("questions", "service")

    # Stands in for the install: the packages, with the kernels that serving needs where a wheel has them.
    for package in PROJECT.glob("*/hopsketch*/py.typed"):
        shutil.copytree(package.parent, root / package.parent.name, ignore=shutil.ignore_patterns("*.kernel"))
    (shipped := root / "hopsketch/native/compiled").mkdir()
    for cache, signature in (line.variant() for line in declared() if line.uses & {"questions", "service"}):
        shutil.copy(cache.saved_file(signature), shipped)
    image = Image(root)
    image.env["PATH"] = f"{Path(sys.executable).parent}:{image.env['PATH']}"
    image.watch_compiler()

    assert not image.healthy()
    with open(tmp_path / "log", "w") as log, image.running(stdout=log) as process:
        assert psutil.Process(process.pid).uids().effective != 0
        with hopsketch.Client(image.url) as client:
            assert client.batch([0, 7], [49, 3]).upper.tolist() == [49, 4]
            assert client.matrix(range(50), range(50)).upper.max() == 49
            assert client.path(3, 1).path == ["3", "2", "1"]
    assert process.returncode == 0
    assert compiled_kernels((tmp_path / "log").read_text().splitlines()) == []
