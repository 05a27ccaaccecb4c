"""An address keeps nothing alive. A kernel releases the GIL, so another thread may reuse what was freed."""

import ast
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[3]


def addressed(code):
    """The expressions of which it takes an address."""
    for node in ast.walk(ast.parse(code)):
        match node:
            case ast.Attribute(value, "address" | "addresses"):
                yield value
            case ast.Call(ast.Name("address_of" | "start_of"), [value]):
                yield value


def is_named(expression):
    while isinstance(expression, ast.Attribute | ast.Subscript):
        expression = expression.value
    return isinstance(expression, ast.Name)


@pytest.mark.parametrize(
    ("code", "is_safe"),
    [
        ("walk(*searcher.reversed().addresses)", False),
        ("walk(pin(nodes).front.address)", False),
        ("walk(address_of(nodes + 1))", False),
        ("walk(self.tables[0].address, start_of(ids.data))", True),
    ],
)
def test_a_temporary_is_told_from_a_named_value(code, is_safe):
    assert all(map(is_named, addressed(code))) == is_safe


def test_no_address_is_taken_of_a_temporary():
    """Even a cached function's result may be one, since a rival thread's takes its place in the cache."""
    paths = list(PROJECT.glob("*/hopsketch*/**/*.py"))
    found = [(path.name, value) for path in paths for value in addressed(path.read_text())]
    assert found
    assert [f"{name}: {ast.unparse(value)}" for name, value in found if not is_named(value)] == []
