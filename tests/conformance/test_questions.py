"""Every question, with every option, of an `Index`, a service through both clients, a replica and a router.

Each option is tried alone with each value, and in seeded mixtures. `support.questions` has the options and
the checks, and `support.conformance` the graphs.
"""

import inspect
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from types import SimpleNamespace

import pytest

import hopsketch
from support.questions import QUESTIONS, UNKNOWN, Ask, options_of

MIXTURES = 5
NOT_QUESTIONS = {"close", "info", "warm_up"}
NO_SEARCH = [{"budget": 0}, {"total_budget": 0}, {"search": False}]


def option_sets(question, reference):
    values = options_of(question, reference)
    yield {}
    yield from ({name: value} for name in values for value in values[name])
    chance = random.Random(f"{question} {reference.way}")
    for _ in range(MIXTURES if len(values) > 1 else 0):
        names = chance.sample(list(values), chance.randint(2, min(len(values), 4)))
        yield {name: chance.choice(values[name]) for name in names}


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_asker_agrees_with_networkx(published, question):
    names = sorted(published.askers.keys() & {"Index", "router"})
    for options, name in product(option_sets(question, published.reference), names):
        ask = Ask(published, name, question, options)
        ask.check()
        if published.name == "directed" and question in ("batch", "matrix") and options in NO_SEARCH:
            assert ask.unproved, f"{name} ignores {options}"


def test_questions_asked_at_once_do_not_disturb_each_other(published):
    askers = published.askers | {"AsyncClient": published.askers["Client"]}  # its loop has only one thread
    shared = SimpleNamespace(**vars(published) | {"askers": askers})
    asks = [
        Ask(shared, name, question, list(option_sets(question, published.reference))[-1])
        for question, name in product(QUESTIONS, sorted(askers.keys() & {"Index", "router"}))
    ]
    random.Random(published.name).shuffle(asks)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(Ask.check, asks))


def test_an_unknown_node_is_named(published):
    known = next(iter(published.reference.graph))
    for asker in published.askers.values():
        for method, options in product(
            ("distance", "path", "paths", "k_shortest_paths"), ({}, {"avoid": [known]})
        ):
            for pair in ((known, UNKNOWN), (UNKNOWN, known)):
                with pytest.raises(hopsketch.UnknownNode, match=UNKNOWN):
                    getattr(asker, method)(*pair, **options)
        for method, *arguments in [
            ("bounds", known, UNKNOWN),
            ("within", UNKNOWN, 1),
            ("common_neighbors", UNKNOWN),
            ("common_neighbors", UNKNOWN, [known]),
            ("nearest", UNKNOWN, [known]),
            ("nearest", known, [known, UNKNOWN]),
        ]:
            with pytest.raises(hopsketch.UnknownNode, match=UNKNOWN):
                getattr(asker, method)(*arguments)


def test_with_no_budget_a_path_is_as_short_as_the_records_say(published):
    """A router fetches the records along it. Zero weights can block that, and landmarks give no path."""
    facts, graph = published.askers["Index"].info(), published.reference.graph
    has_zeros = not all(weight for *_, weight in graph.edges(data="weight"))
    for name, asker in published.askers.items():
        for pair in Ask(published, name, "path", {}).pairs(30):
            bound = asker.bounds(*pair, method="sketch" if facts["landmarks"] else "best").upper
            found = asker.path(*pair, budget=0).upper
            assert bound is None or (has_zeros and found is None) or found <= bound


def test_info_describes_the_graph(published):
    graph, facts = published.reference.graph, published.askers["Index"].info()
    wanted = {"nodes": len(graph), "edges": graph.size(), "directed": graph.is_directed()}
    wanted |= {"rounded": published.reference.rounded, "id": facts["id"]}
    for asker in published.askers.values():
        assert asker.info().items() >= wanted.items()


def test_no_question_is_left_out_and_the_clients_take_what_an_index_takes():
    def parameters(kind, name):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(getattr(kind, name)).parameters.values()
        ]

    methods = {
        name for name in dir(hopsketch.Index) if name[0] != "_" and callable(getattr(hopsketch.Index, name))
    }
    assert methods - NOT_QUESTIONS == QUESTIONS.keys()
    for kind, name in product((hopsketch.Client, hopsketch.AsyncClient), QUESTIONS):
        assert parameters(kind, name) == parameters(hopsketch.Index, name), name
