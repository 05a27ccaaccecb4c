import datetime
import json
import pickle

import numpy as np
import pytest

from hopsketch_client.errors import InvalidRequest
from hopsketch_client.where import Where

LONG = "1000000000000000000001"
STORED = [None, True, False, 0, 1, 5, 0.1, 100, "5", "007", "True", "a,b", "2024-05-01", LONG, [5]]


def but(*left_out):
    return [value for value in STORED if repr(value) not in map(repr, left_out)]


@pytest.mark.parametrize(
    ("given", "passing"),
    [
        ("c=5", [5, "5"]),
        ("c = 5.0", [5]),
        ("c=1", [1]),
        ("c=7", []),
        ("c=0.1", [0.1]),
        ("c=true", [True, "True"]),
        ("c=a,b", ["a,b"]),
        ("c=", [None]),
        ("c=null", [None]),
        ("c!=", but(None)),
        (["c!=5", "c!=false"], but(5, "5", False)),
        (["c=1", "c=100", "c=a,b"], [1, 100, "a,b"]),
        (["c=1", "c=100", "c>1"], [100]),
        (["c>=2024-01-01", "c<2024-06"], ["2024-05-01"]),
        ({"c": 5}, [5, "5"]),
        ({"c": True}, [True, "True"]),
        ({"c": None}, [None]),
        ({"c": []}, []),
        ({"c": np.array([0, 100])}, [0, 100]),
        ({"c": {"not": [None, 1]}}, but(None, 1)),
        ({"c": {"gt": 0, "lte": 5}}, [1, 5, 0.1, "5"]),
        ({"c": {"gte": 500}}, [LONG]),
        ({"c": {"gt": int(LONG) - 1, "lt": 1e30}}, [LONG]),
        ({"c": datetime.date(2024, 5, 1)}, ["2024-05-01"]),
    ],
)
def test_which_values_pass(given, passing):
    where = Where.of(given)
    for same in (where, Where.of(json.loads(json.dumps(where.to_json()))), pickle.loads(pickle.dumps(where))):
        (test,) = same.tests
        assert (test.column, repr([value for value in STORED if test.passes(value)])) == ("c", repr(passing))
        assert (same, hash(same)) == (where, hash(where))


def test_true_is_not_one_in_a_cache():
    assert Where.of({"c": True}) != Where.of({"c": 1})


def test_no_tests():
    assert Where.of(None) == Where.of([]) == Where.of({})
    assert not Where.of(None)


def test_the_value_is_all_the_rest():
    assert [(test.column, test.any_of) for test in Where.of(["a=b>=c", "d!e=f"]).tests] == [
        ("a", ("b>=c",)),
        ("d!e", ("f",)),
    ]


def test_values_that_occur_nowhere():
    (test,) = Where.of(["c=100", "c=typo", "c=FALSE", "c!=other"]).tests
    assert test.unknown(STORED) == ["typo"]


@pytest.mark.parametrize(
    "given",
    ["kind", "=5", "a>", 5, [5], {"": 1}, {1: 1}, {"a": {}}, {"a": {"ge": 1}}, {"a": [[1]]},
     {"a": {"gt": None}}, {"a": {"gt": True}}, {"a": {"gt": [1]}}, {"a": float("nan")}, {"a": b"x"}],
)  # fmt: skip
def test_bad_tests_are_refused(given):
    with pytest.raises(InvalidRequest, match="where"):
        Where.of(given)
