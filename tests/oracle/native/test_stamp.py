"""A kernel's stamp changes with all that its machine code depends on, and with nothing else."""

import itertools
import os
import re
import subprocess
import sys
import types
from pathlib import Path

import numba
import pytest

from hopsketch.native import jit
from hopsketch.native.stamp import Stamper, UnknownDependencyError

OTHER = "FAR = 11\nUNUSED = 12\n"
SOURCE = """
import enum
from typing import NamedTuple
import numba
import numpy as np
from numpy import floor as rounded
from hopsketch.native.bits import count_bits as bits
from hopsketch.native.intrinsics import operation
from hopsketch.native.jit import inline, kernel, lean_kernel, noinline
from hopsketch.native.structs import Struct, struct_at

LIMIT = 7
SPARE = 8
TABLE = np.array([1, 2, 3], np.int32)
SCALE = np.float32(2)
NESTED = (1, (2, 3))

class Span(NamedTuple):
    start: int
    stop: int = 9

class Given(NamedTuple):
    left: int
    right: int

class Outcome(enum.IntEnum):
    FOUND = 1
    DAMAGED = 2

class Cell(Struct):
    first: int
    second: int

WHOLE = Span(0, 100)
cell_at = struct_at(Cell)
combine = operation(numba.int64, 2, lambda builder, _, x, y: builder.add(x, y))

def adder(amount):
    return inline(lambda x: x + amount)

add = adder(4)

@inline
def deepest(x, by=5):
    return x * by + LIMIT

@noinline
def helper(x):
    return deepest(x) if x < 3 else helper(x - 1)

@lean_kernel
def inner(x):
    return x - 6

def unrelated():
    return 13

@kernel
def answer(x, given):
    # a comment
    if x in {"a", "b", "c"}:
        return None
    total = helper(x) + inner(x) + add(x) + combine(x, x) + bits(x) + cell_at(x).second + other.FAR
    total += sum([TABLE[at] for at in range(2)]) + SCALE + NESTED[1][0] + rounded(x) + np.sqrt(x)
    return total + Span(x).stop + WHOLE.stop + Outcome.DAMAGED + given[0].left + abs(x) + 0.0
"""


def load(old="", new=""):
    assert not old or (SOURCE + OTHER).count(old) == 1
    source, other_source = (text.replace(old, new) for text in (SOURCE, OTHER))
    scope = {"__name__": "sample", "other": types.ModuleType("other")}
    exec(other_source, vars(scope["other"]))
    exec(compile(source, f"/installed/{len(new)}/sample.py", "exec"), scope)
    return scope


def stamp(old="", new=""):
    scope = load(old, new)
    return Stamper().stamp(scope["answer"], numba.typeof((scope["Given"](1, 2), 1.5)))


CHANGES = {
    "an operator": ("total +=", "total -="),
    "a literal's type": ("+ 0.0", "+ 0"),
    "a literal in a set": ('"c"}', '"d"}'),
    "an argument's name": ("answer(x, given)", "answer(given, x)"),
    "a constant of a helper's helper": ("LIMIT = 7", "LIMIT = 70"),
    "a constant's type": ("LIMIT = 7", "LIMIT = 7.0"),
    "a constant of another module": ("FAR = 11", "FAR = 110"),
    "an array that a comprehension reads": ("[1, 2, 3]", "[1, 2, 4]"),
    "an array's type": ("np.int32", "np.uint32"),
    "a numpy scalar": ("float32(2)", "float32(3)"),
    "a nested tuple": ("(2, 3))", "(4, 3))"),
    "a helper": ("x * by", "x // by"),
    "a default argument": ("by=5", "by=6"),
    "a closure": ("adder(4)", "adder(5)"),
    "another kernel": ("x - 6", "x - 7"),
    "a helper's decorator": ("@noinline", "@inline"),
    "the kernel's decorator": ("@kernel", "@lean_kernel"),
    "an intrinsic's code": ("builder.add", "builder.sub"),
    "an intrinsic's type": ("operation(numba.int64", "operation(numba.uint64"),
    "which intrinsic a name means": ("count_bits as", "lowest_bit as"),
    "which library function a name means": ("floor as", "ceil as"),
    "a library function": ("np.sqrt", "np.exp"),
    "a hidden built-in": ("SPARE = 8", "abs = inline(lambda x: x)"),
    "a structure's layout": ("first: int\n    second: int", "second: int\n    first: int"),
    "a named tuple's fields": ("start: int\n", "begin: int\n"),
    "a named tuple's default": ("int = 9", "int = 10"),
    "a constant named tuple": ("Span(0, 100)", "Span(0, 101)"),
    "the fields of an argument": ("left: int\n    right: int", "right: int\n    left: int"),
    "an enum's value": ("DAMAGED = 2", "DAMAGED = 3"),
}
NO_CHANGES = {
    "a comment": ("# a comment", "# another,\n    # and longer"),
    "a docstring": ("# a comment", '"""Text."""'),
    "a helper's docstring": ("    return x * by", '    """Text."""\n    return x * by'),
    "a named tuple's docstring": ("    start: int", '    """Text."""\n    start: int'),
    "line numbers": ("import enum", "\n\nimport enum"),
    "annotations": ("answer(x, given)", "answer(x: int, given: Given)"),
    "an unused constant": ("SPARE = 8", "SPARE = 80"),
    "an unused constant of another module": ("UNUSED = 12", "UNUSED = 120"),
    "an unused function": ("return 13", "return 14"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_stamp_changes_with(change):
    assert stamp(*CHANGES[change]) != stamp()


@pytest.mark.parametrize("change", NO_CHANGES)
def test_the_stamp_does_not_change_with(change):
    assert stamp(*NO_CHANGES[change]) == stamp()


def test_the_stamp_changes_with_how_helpers_are_compiled(monkeypatch):
    before = stamp()
    monkeypatch.setattr(jit._HelperLibrary, "_optimize_final_module", lambda self: self.finalize())
    assert stamp() != before


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("LIMIT = 7", "LIMIT = object()", "deepest uses a value of type builtins.object"),
        ("other.FAR", "helper(other)", "answer uses a value of type builtins.module"),
        ("# a comment", "import os", "answer uses an import"),
        ("LIMIT = 7", "", "deepest uses the undefined name LIMIT"),
    ],
)
def test_what_the_stamp_cannot_follow_is_an_error(old, new, named):
    with pytest.raises(UnknownDependencyError, match=named):
        stamp(old, new)


def test_the_stamp_is_the_same_in_another_process():
    script = "import runpy, sys; print(runpy.run_path(sys.argv[1])['stamp']())"
    env = os.environ | {"PYTHONHASHSEED": "1"}
    assert (
        subprocess.check_output([sys.executable, "-c", script, __file__], env=env, text=True)
        == stamp() + "\n"
    )


def test_numba_is_extended_only_by_intrinsics():
    """An `overload` or a lowering is registered apart from its function, where the stamp would not see it."""
    sources = [path.read_text() for path in Path(jit.__file__).parent.glob("*.py")]
    imported = itertools.chain(*(re.findall(r"(?:extending|imputils) import (.*)", text) for text in sources))
    assert set(imported) == {"intrinsic", "_Intrinsic"}
