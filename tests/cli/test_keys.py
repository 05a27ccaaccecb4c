import pytest

from hopsketch import InvalidRequest
from hopsketch_cli.keys import checked_keys


def test_keys_lose_their_newlines_and_stay_out_of_logs():
    keys = checked_keys(API=("new\n", "former\n"), write=("same", "same"), replica=("", ""))
    assert {role: key.accepted for role, key in keys.items()} == {"API": {"new", "former"}, "write": {"same"}}
    assert "former" not in repr(keys)


@pytest.mark.parametrize(
    ("api", "write", "named"),
    [
        (("a", None), ("a", None), "must differ"),
        (("a", "b"), ("b", None), "must differ"),
        (("a", None), ("b", "a"), "must differ"),
        ((None, "a"), (None, None), "set HOPSKETCH_API_KEY"),
        (("a", None), ("b", "é"), "old write key must be printable ASCII"),
    ],
)
def test_keys_that_would_open_too_much_are_refused(api, write, named):
    with pytest.raises(InvalidRequest, match=named):
        checked_keys(API=api, write=write)
