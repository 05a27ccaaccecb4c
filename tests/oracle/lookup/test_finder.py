"""Listing, searching and suggesting IDs, against a plain scan in Python."""

import pickle
import re
import unicodedata
from itertools import pairwise

import numpy as np
import pytest

import hopsketch
from hopsketch.lookup import finder, matching, runs
from hopsketch_builder import build, update

PEOPLE = [
    *(
        "Albert_Einstein",
        "Albert_Camus",
        "Prince_Albert",
        "albert",
        "Einsteinium",
        "Z%C3%BCrich",
        "São Paulo",
    ),
    *(
        "Straße",
        "Łódź",
        "ΟΔΥΣΣΕΥΣ",
        "東京都",
        "ﬁne",
        "😀 smile",
        "50%",
        "x" * 600 + "needle",
        "x" * 600 + "pin",
    ),
]


def opened(names, path, **options):
    build(list(pairwise(names)), path, hubs=0, **options)
    return hopsketch.open(path)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return opened(PEOPLE + [f"user{at}" for at in range(500)], tmp_path_factory.mktemp("people"), shards=3)


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (finder, runs):
        monkeypatch.setattr(module, "BLOCK", 16)


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("albert", ["albert", "Albert_Camus", "Albert_Einstein", "Prince_Albert"]),
        ("Albert Ei", ["Albert_Einstein"]),
        ("einstein, ALBERT", ["Albert_Einstein"]),
        ("Einstein", ["Einsteinium", "Albert_Einstein"]),
        ("zurich", ["Z%C3%BCrich"]),
        ("saopaulo", ["São Paulo"]),
        ("STRASSE", ["Straße"]),
        ("lodz", ["Łódź"]),
        ("οδυσσεύς", ["ΟΔΥΣΣΕΥΣ"]),
        ("京", ["東京都"]),
        ("fine", ["ﬁne"]),
        ("😀", ["😀 smile"]),
        ("needle", ["x" * 600 + "needle"]),
        ("_ -", []),
        ("\ud800\0", []),
    ],
)
def test_search_is_blind_to_case_accents_and_separators(people, typed, expected):
    found = people.nodes(search=typed)
    assert (found, found.truncated) == (expected, False)


def folded(text):
    plain = "".join(part for part in unicodedata.normalize("NFD", text) if not unicodedata.combining(part))
    return re.findall("[a-z]+", plain.lower())


def pages(index, size, **options):
    found = []
    while page := index.nodes(limit=size, after=found[-1] if found else None, **options):
        found += page
    return found


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("shards", [1, 3])
def test_pages_hold_every_match_once_and_in_order(shards, tmp_path):
    random = np.random.default_rng(0)
    texts = ["".join(random.choice(list("abAÁéc_ "), random.integers(1, 7))).strip() for _ in range(400)]
    names = sorted({text for text in texts if text}, key=str.encode)
    index = opened(names, tmp_path, shards=shards)
    for typed, prefix in zip(filter(folded, texts[:60]), ["", "", "a", "Á"] * 15, strict=False):
        words, whole = (
            folded(typed),
            {name: "".join(folded(name)) for name in names if name.startswith(prefix)},
        )
        start = "".join(words)
        expected = [name for name, text in whole.items() if all(word in text for word in words)]
        expected.sort(key=lambda name: (whole[name] != start, not whole[name].startswith(start)))
        same = [name for name in expected if whole[name] == start]
        low = typed.lower()
        same.sort(key=lambda name: (name != typed, name.lower() != low, not name.lower().startswith(low)))
        expected[: len(same)] = same
        assert pages(index, 23, prefix=prefix, search=typed) == expected
    for prefix in ("", "a", "é", "z"):
        assert pages(index, 7, prefix=prefix) == [name for name in names if name.startswith(prefix)]


@pytest.mark.parametrize("shards", [1, 3])
def test_the_id_that_is_spelled_as_the_search_comes_first(shards, tmp_path, monkeypatch):
    index = opened(
        ["C", "C#", "C++", "c++", "C++11", "!!", "!!!", "?!!", "Cé", "Ce"], tmp_path, shards=shards
    )
    for typed, expected in {
        "c++": ["c++", "C++", "C", "C#", "C++11", "Ce", "Cé"],
        "C+": ["C++", "c++", "C", "C#", "C++11", "Ce", "Cé"],
        "Cé": ["Cé", "Ce"],
        "!!": ["!!", "!!!"],
    }.items():
        assert pages(index, 1, search=typed) == pages(index, 3, search=typed) == expected
        parts = [hopsketch.Nodes(expected[1::2]), hopsketch.Nodes(expected[::2])]
        assert finder.merged(parts, typed, 9) == expected
    assert (index.nodes("!!!", search="!"), index.nodes("?", search="!")) == (["!!!"], [])
    with pytest.raises(hopsketch.UnknownNode) as raised:
        index.distance("c#", "C")
    assert raised.value.suggestions[0] == "C#"
    monkeypatch.setattr(finder, "SEARCH_SECONDS", -1)
    assert index.nodes(search="C++") == ["C++"], "even if there is no time to scan"


def test_pages_pass_ids_that_are_longer_than_a_key(people):
    assert sorted(pages(people, 1, prefix="x" * 550)) == sorted(PEOPLE[-2:])
    assert people.nodes("x" * 600 + "p") == [PEOPLE[-1]]


@pytest.mark.usefixtures("small_blocks")
def test_a_search_that_runs_out_of_time_says_so_and_gets_further_next_time(tmp_path, monkeypatch):
    index, now = opened([f"user{at:03}" for at in range(400)], tmp_path), [0.0]
    summarize = runs.matching.summarize

    def slowly(*arguments):
        now[0] += finder.SEARCH_SECONDS / 4
        return summarize(*arguments)

    monkeypatch.setattr(runs.matching, "summarize", slowly)
    monkeypatch.setattr(finder, "monotonic", lambda: now[0])
    tries = [index.nodes(search="399") for _ in range(4)]
    assert [(found, found.truncated) for found in (tries[0], tries[-1])] == [([], True), (["user399"], False)]


@pytest.mark.parametrize("is_large", [False, True])
def test_an_unknown_id_has_suggestions(is_large, tmp_path, monkeypatch):
    monkeypatch.setattr(finder, "MOST_SCANNED", 10 if is_large else 10**4)
    index = opened(
        PEOPLE + [f"{start}{at}" for at in range(200) for start in ("Ad", "Al", "al", "B")], tmp_path
    )

    def suggestions(node):
        with pytest.raises(hopsketch.UnknownNode) as raised:
            index.distance("albert", node)
        return pickle.loads(pickle.dumps(raised.value)).suggestions

    for typed in ("albert einstein", "ALBERT_EINSTEIN", "Albert E", "Albert_Einstien"):
        assert suggestions(typed)[0] == "Albert_Einstein"
    if not is_large:
        assert suggestions("Einstein") == ["Einsteinium", "Albert_Einstein"]
        assert suggestions("Lbaert_Einstein") == ["Albert_Einstein"]
        assert suggestions("Zürich") == ["Z%C3%BCrich"]
    assert suggestions("qqqq") == suggestions("") == suggestions("q" * 9000) == suggestions("\ud800") == []


def test_any_one_slip_in_a_short_id_is_found_among_many_alike(tmp_path):
    meant = ["Tokyo", "Oslo", "Nairobi", "E\u0301vora"]
    others = [f"{start}{at:03}" for at in range(150) for start in ("To", "Toy", "O", "Os", "Nai", "Ev", "x")]
    index = opened(meant + others, tmp_path)
    for node, plain in zip(meant, [*meant[:3], "Evora"], strict=True):
        parts = [(plain[:at], plain[at:]) for at in range(len(plain))]
        slips = {a + new + b[dropped:] for a, b in parts for new in ("", "q") for dropped in (0, 1)}
        slips |= {a + b[1] + b[0] + b[2:] for a, b in parts[:-1]} | {plain + "q"}
        for typed in (one for one in slips | {unicodedata.normalize("NFC", node)} if one != node):
            with pytest.raises(hopsketch.UnknownNode) as raised:
                index.distance(typed, node)
            assert node in raised.value.suggestions or len(typed) < 4, typed


def test_a_search_may_be_only_so_long(people):
    with pytest.raises(hopsketch.InvalidRequest, match="256 characters"):
        people.nodes(search="a" * 257)


def test_an_update_brings_new_ids_and_keeps_what_searches_have_read(tmp_path, monkeypatch):
    before = opened(PEOPLE + [f"user{at}" for at in range(3000)], tmp_path)
    before.warm_up()
    assert update(tmp_path, add=[("Albert_Schweitzer", "albert")]).pending_edits
    summarize, sizes = runs.matching.summarize, []

    def watched(run, first, end):
        sizes.append(end - first)
        return summarize(run, first, end)

    monkeypatch.setattr(runs.matching, "summarize", watched)
    index = hopsketch.open(tmp_path)
    assert pages(index, 2, search="albert") == [
        "albert",
        "Albert_Camus",
        "Albert_Einstein",
        "Albert_Schweitzer",
        "Prince_Albert",
    ]
    with pytest.raises(hopsketch.UnknownNode) as raised:
        index.within("schweitzer", 1)
    assert (raised.value.suggestions, sizes) == (["Albert_Schweitzer"], [1])


def test_compiling_does_not_use_up_the_first_searchs_time(tmp_path, monkeypatch):
    build([(f"a {node}", f"b {node}") for node in range(20)], tmp_path, shards=3)
    clock, matches = [0.0], matching.matches

    def slow_at_first(*arguments):
        clock[0] = 60.0
        return matches(*arguments)

    monkeypatch.setattr(finder, "monotonic", lambda: clock[0])
    monkeypatch.setattr(matching, "matches", slow_at_first)
    found = hopsketch.open(tmp_path).nodes(search="a", limit=50)
    assert (len(found), found.truncated) == (20, False)
