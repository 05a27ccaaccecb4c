"""Counts, shares and sizes at the places where their wording changes."""

from hopsketch.amounts import counted, file_size, percent


def test_only_one_is_singular():
    assert [counted(number, "edge") for number in (0, 1, 1000)] == ["0 edges", "1 edge", "1,000 edges"]


def test_only_none_and_all_are_rounded_to_the_ends():
    assert [*map(percent, (0, 1e-9, 0.5, 1 - 1e-9, 1))] == ["0.0%", "0.1%", "50.0%", "99.9%", "100.0%"]


def test_a_size_takes_the_largest_unit_that_it_fills():
    sizes = (0, 999, 1000, 999_949, 999_951, 1_234_500_000)
    assert [*map(file_size, sizes)] == ["0 bytes", "999 bytes", "1.0 kB", "999.9 kB", "1.0 MB", "1.2 GB"]
    assert [*map(file_size, (999_949_999, 999_950_000))] == ["999.9 MB", "1.0 GB"]
    assert file_size(15_878_800_000) == "15.9 GB"
