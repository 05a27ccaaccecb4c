"""The table of kernels agrees with the source."""

import re
from pathlib import Path

import numba
import numpy as np
import pytest

from hopsketch.native.declared import USES, OutdatedError, Variant, declared, read_table, write_table
from hopsketch.native.precompile import compile_kernels
from hopsketch.storage import record

PROJECT = Path(__file__).parents[3]
REMEDY = "Run tests that call them, and then `make kernels`."
DEFINITION = re.compile(r"^\s*@(?:jit\.)?(?:kernel|lean_kernel|callback)\b.*\n\s*def (\w+)", re.MULTILINE)


def test_every_kernel_in_the_source_is_declared():
    in_source = {
        ".".join([*path.relative_to(PROJECT).with_suffix("").parts[1:], name]).replace(".__init__", "")
        for path in PROJECT.glob("*/hopsketch*/**/*.py")
        for name in DEFINITION.findall(path.read_text())
    }
    assert "hopsketch.storage.record.encode" in in_source
    undeclared = sorted(in_source - {line.kernel for line in declared()})
    assert not undeclared, f"These kernels are not declared: {', '.join(undeclared)}. {REMEDY}"


def test_every_declared_variant_compiles():
    compile_kernels(*USES)
    outdated = []
    for line in declared():
        assert line.uses
        assert line.uses <= set(USES)
        try:
            cache, signature = line.variant()
        except OutdatedError as error:
            outdated.append(str(error))
        else:
            outdated += [] if cache.saved_file(signature) else [f"{line.call} does not compile"]
    assert not outdated, f"These lines are outdated: {'; '.join(outdated)}. {REMEDY}"


def test_types_come_back_as_they_were_written():
    frozen, cube = np.frombuffer(b"ab", np.uint8), np.zeros((2, 2, 2))
    labels = [record.Labels(*[np.zeros(1, kind)] * len(record.Labels._fields)) for kind in ("i4", "i8")]
    arrays = frozen, cube, cube.T, cube[:, ::2], np.zeros(1, [("a", "i8"), ("b", "u2")]), np.zeros(1, bool)
    values = (1, 2.0, True, None, b"", (1,), (), *arrays, *labels)
    omitted = numba.types.Omitted(3)
    variant = Variant(record.encode._cache, (numba.int64, numba.typeof(values), omitted))
    (line,) = read_table(write_table({variant: ["edits", "hops"]}))
    assert (line.variant(), line.uses) == (variant, {"hops", "edits"})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("hopsketch.gone.encode(int64)", "cannot be imported"),
        ("hopsketch.storage.record.Labels(int64)", "is not a kernel"),
        ("hopsketch.storage.record.encode(int64)", "does not take 1 arguments"),
        (
            "hopsketch.storage.record.numbers_of(hopsketch.storage.record.Labels(int64))",
            "does not have 1 fields",
        ),
    ],
)
def test_an_outdated_line_is_named(call, message):
    with pytest.raises(OutdatedError, match=message):
        read_table(f"other: {call}")[0].variant()
