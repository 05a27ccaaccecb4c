"""Searching the nodes' names, against a plain scan in Python."""

import random

import pytest

import hopsketch
from hopsketch_builder import build, update
from hopsketch_builder.updates.patch import merging

WORDS = ["ann", "anna", "joanna", "lee", "bo"]


def scanned(names, search):
    """The IDs that match, and then the names: each the same, starting so, or holding the words."""

    def group(text):
        text, typed = (text or "").lower().replace(" ", ""), search.replace(" ", "")
        fits = [text == typed, text.startswith(typed), all(word in text for word in search.split()), True]
        return fits.index(True)

    ranks = {node: group(node) if group(node) < 3 else 3 + group(name) for node, name in names.items()}
    return sorted((node for node in names if ranks[node] < 6), key=lambda node: (ranks[node], node))


def test_einstein_finds_q937(tmp_path):
    people = {"id": ["Q937", "Q1", "Q7"], "label": ['Albert "Al" Einstein', "Zürich", "x" * 20_000]}
    index = hopsketch.open(build([("Q937", "Q1")], tmp_path, nodes=people, hubs=0).path)
    for search, found in {
        "einstein": ["Q937"],
        "ZURICH": ["Q1"],
        "xxx": ["Q7"],
        "null": [],
        "--": [],
    }.items():
        assert index.nodes(search=search) == found
    for typed, meant in {"zürich": "Q1", "Zuirch": "Q1", "einstein": "Q937"}.items():
        with pytest.raises(hopsketch.UnknownNode) as unknown:
            index.distance(typed, "Q7")
        assert unknown.value.suggestions == [meant]


def test_pages_follow_each_other_through_ids_names_and_layers(tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "SMALL_BYTES", 0)
    monkeypatch.setattr(merging, "RATIO", 0)
    draw, nodes = random.Random(0), [*WORDS, *(f"q{at}" for at in range(60))]

    def rows(count):
        drawn = {node: " ".join(draw.sample(WORDS, draw.randint(0, 2))) for node in draw.sample(nodes, count)}
        names.update(drawn)
        return {"id": list(drawn), "name": list(drawn.values())}

    names = dict.fromkeys(nodes)
    build([("ann", node) for node in nodes], tmp_path, nodes=rows(50), hubs=0, shards=2)
    for gone in ("q1", "q2", "q3"):
        del names[gone]
        update(tmp_path, set_nodes=rows(15), forget=[gone])
    index = hopsketch.open(tmp_path)
    for search, prefix, limit in [("ann", "", 1), ("lee ann", "", 4), ("anna", "q2", 2), ("bo", "", 100)]:
        found = []
        while page := index.nodes(prefix, search=search, limit=limit, after=found[-1] if found else None):
            assert len(page) <= limit
            found += page
        assert found == [node for node in scanned(names, search) if node.startswith(prefix)]
