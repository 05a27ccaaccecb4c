"""Testing one value of each class must give what testing every value gives."""

import random

import numpy as np
import pytest

from hopsketch.query.filters.rows import all_values, cells_of, passing_numbers, passing_rows
from hopsketch.storage.store import open_store
from hopsketch_builder import build
from hopsketch_client.where import Where

NUMBERS = [
    0,
    -1,
    5,
    5.5,
    0.1,
    0.1 + 0.2,
    0.3,
    1e-7,
    1e22,
    1e300,
    -1e-300,
    2**53,
    2**53 + 1,
    99.99999999999999,
    100,
]
TEXTS = [
    "5",
    "05",
    "+5",
    "5.",
    ".5",
    "5e0",
    "1e",
    "e",
    "-",
    ".",
    "12345678901234567.89",
    "true",
    "TRUE",
    "a",
    "ab",
]
TEXTS += ["2024-01-05", "2024-01-05T10:00", "2024", "é", "z", "😀", "\uffff", 'a"b', "a\nb", "a#", "null"]
VALUES = [*NUMBERS, *TEXTS, None, True, False, [5], {"a": 5}]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    chance = random.Random(0)
    values = (
        VALUES + [chance.uniform(-10, 110) for _ in range(40)] + [f"2024-01-{day:02}" for day in range(1, 30)]
    )
    columns = {"source": list(range(len(values))), "target": ["hub"] * len(values), "value": values}
    return open_store(build(columns, tmp_path_factory.mktemp("rows"), keep="value").path).edge_table.tables[0]


def random_tests(count):
    chance, limits = random.Random(1), NUMBERS + TEXTS
    for _ in range(count):
        signs = chance.choices(["=", "=", "!=", ">", ">=", "<", "<="], k=chance.randint(1, 3))
        yield [f"value{sign}{chance.choice([one for one in limits if one != 'null'])}" for sign in signs]
        yield {"value": chance.sample([*limits, None, True, "nowhere"], 3)}
        yield {
            "value": {
                name: chance.choice(limits) for name in chance.sample(["not", "gt", "gte", "lt", "lte"], 2)
            }
        }


def test_each_row_gets_the_verdict_of_its_own_value(table):
    stored = list(table.values(table.cells[:, 2].copy()))
    assert all(value in stored for value in VALUES)
    for where in map(Where.of, random_tests(150)):
        [test], cells = where.tests, cells_of(where, ["value"])
        bits, unknown = passing_rows(table, where, cells, all_values(where))
        assert np.unpackbits(bits, count=len(stored), bitorder="little").tolist() == list(
            map(test.passes, stored)
        ), where
        assert list(unknown["value"]) == test.unknown(stored), where


def test_so_does_each_weight():
    weights = np.array([abs(number) for number in NUMBERS if number < 2**53], np.float64)
    for where in map(Where.of, random_tests(100)):
        [test] = where.tests
        passing, unknown = passing_numbers(test, weights, all_values(where))
        assert passing.tolist() == list(map(test.passes, weights.tolist())), where
        assert list(unknown["value"]) == test.unknown(weights.tolist()), where
