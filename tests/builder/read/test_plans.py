"""The sniffer returns a plan, and the reader obeys it."""

import io
from dataclasses import FrozenInstanceError, replace

import pytest

from hopsketch_builder.graph.spill import IN_MEMORY
from hopsketch_builder.read import read_graph
from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.plan import Layout, Plan, Roles
from hopsketch_builder.read.reader import Source, read
from hopsketch_builder.read.sniff import sniff
from hopsketch_builder.read.source.parts import Part
from hopsketch_builder.read.stored import StoredPlan
from support.reading import Notes, plain


def source_of(content):
    """Its listener takes notes, and would fail if it were asked to guess."""
    return Source(Part("graph", io.BytesIO(content)), Notes())


def edges_by(plan, content):
    graph = Collector(print, IN_MEMORY)
    with source_of(content) as source:
        read(source, plan, graph)
    return plain(graph.finish(plan.directed, plan.weight is not None)).edges


def test_a_plan_holds_every_decision_and_its_doubts():
    content = "Wege\n\nnach;km;von\nKöln;1,5;München\n".encode("cp1252")
    plan = sniff(source := source_of(content), Hints.of(weight="km"))
    assert (plan.format, plan.encoding, plan.delimiter, plan.decimal) == ("table", "cp1252", ";", ",")
    assert (plan.names, plan.roles[:3], plan.layout.line) == (("nach", "km", "von"), (2, 0, 1), 4)
    assert ["--encoding" in guess.text for guess in plan.guesses if guess.is_doubtful] == [True]
    assert not source.listener.lines
    assert hash(plan) == hash(sniff(source_of(content), Hints.of(weight="km")))
    with pytest.raises(FrozenInstanceError):
        plan.delimiter = ","
    assert edges_by(plan, content) == [("München", "Köln", 1.5)]


def test_the_reader_obeys_a_plan_that_no_sniffer_would_make():
    content = b"source,target;x\na,b;y\n"
    plan = Plan("table", delimiter=";", width=2, roles=Roles(1, 0))
    assert edges_by(plan, content) == [("x", "source,target"), ("y", "a,b")]
    assert edges_by(replace(plan, delimiter=",", layout=Layout(16, 2)), content) == [("b;y", "a")]


@pytest.mark.parametrize(
    "content", [b"a: b c\nb: c\n", b",a,b,c\na,0,1,1\nb,0,0,1\nc,0,0,0\n", b'["a","b"]\n["a","c"]\n["b","c"]']
)
def test_a_plan_serves_a_source_that_was_not_sniffed(content):
    plan = sniff(source_of(content), Hints.of(format="adjlist" if b":" in content else None))
    assert edges_by(plan, content) == [("a", "b"), ("a", "c"), ("b", "c")]


def test_the_stored_plan_keeps_the_fields_of_format_version_3():
    stored = read_graph(io.BytesIO(b"from;to;kind\na;b;x\n"), where="kind=x").reading
    assert stored == {
        **dict.fromkeys(["sheet", "encoding", "comments", "decimal", "directed", "weight", "letters"]),
        **dict.fromkeys(["bipartite", "one_way_rows", "two_way_rows"], False),
        **{"format": "table", "delimiter": ";", "where_value": "x", "missing_weight": None, "edge_id": None},
        **{"unread": [], "keep": [], "text_columns": []},
        "tables": [[["from", "to", "kind"], 3, {"source": 0, "target": 1, "where": 2}]],
    }
    assert StoredPlan.from_json(stored).to_json() == stored
