"""Portable code is loaded only by a processor that has every instruction in it."""

import platform
import re

import pytest
from llvmlite import binding

from hopsketch.native.targets import portable_processors

NEHALEM = "+cmov,+cx16,+popcnt,+sahf,+sse,+sse2,+sse3,+sse4.1,+sse4.2,+ssse3"
HASWELL = NEHALEM + ",+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"


@pytest.mark.parametrize(
    ("machine", "features", "wanted"),
    [
        ("x86_64", HASWELL, ["x86-64-v3", "x86-64"]),
        ("x86_64", HASWELL.replace("+bmi2", "-bmi2"), ["x86-64"]),
        ("x86_64", HASWELL.replace("+avx,", "-avx,"), ["x86-64"]),
        ("x86_64", NEHALEM, ["x86-64"]),
        ("x86_64", "", ["x86-64"]),
        ("aarch64", "+neon", ["generic"]),
    ],
)
def test_a_processor_gets_the_levels_that_it_runs(monkeypatch, machine, features, wanted):
    monkeypatch.setattr(platform, "machine", lambda: machine)
    assert portable_processors(features) == wanted


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are the names of x86-64")
def test_llvm_has_the_same_names_for_features():
    assert set(re.findall(r"[\w.]+", HASWELL)) <= binding.get_host_cpu_features().keys()
