"""Random steps on a random multigraph. After each, every question is compared with NetworkX.

`model.graph` has the graph and its edits, `model.steps` the steps, and `support.questions` the questions.
HOPSKETCH_MODEL_SEEDS=100-400 runs those seeds, and HOPSKETCH_MODEL_STEPS sets the steps of each.
"""

import os
from contextlib import nullcontext
from itertools import product
from operator import itemgetter
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

import hopsketch
from hopsketch_builder.updates.patch import merging
from model.graph import KEPT, NODES, WEIGHTS, Kind
from model.steps import STEPS, WRITE_KEY, Run, build
from support.fleet import following
from support.questions import QUESTIONS, Ask, check_edges, options_of
from support.strategies import on_disk, setting_apart_any_fringe

FIRST, END = map(int, os.environ.get("HOPSKETCH_MODEL_SEEDS", "0-5").split("-"))
STEPS_PER_SEED = int(os.environ.get("HOPSKETCH_MODEL_STEPS", "8"))

pytestmark = pytest.mark.filterwarnings("ignore::hopsketch.InputWarning")


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with following(tmp_path_factory.mktemp("model") / "index", WRITE_KEY) as running:
        yield running


@pytest.mark.parametrize("seed", range(FIRST, END))
def test_every_answer_is_right_after_each_step(fleet, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(merging, "SMALL_BYTES", 0)  # or an index this small would never have two layers
    monkeypatch.setattr(merging, "RATIO", seed % 3 / 3)
    run = Run(fleet, tmp_path, Random(seed))
    # The lengths are coprime, so five seeds in a row give each value, and thirty give each mixture.
    kind = Kind(seed % 2 == 1, list(WEIGHTS)[seed % len(WEIGHTS)], KEPT[seed % len(KEPT)])
    steps = run.random.choices(list(STEPS), list(STEPS.values()), k=STEPS_PER_SEED)
    earlier = None
    try:
        for number, step in enumerate([build, *steps]):
            run.log.append(f"{number}. {step.__name__}")
            with (
                on_disk() if seed % 7 in (1, 2) else nullcontext(),
                setting_apart_any_fringe() if seed % 4 != 3 else nullcontext(),
            ):
                index = step(run) if number else step(run, kind)
            index, reference = check_published(run, index, f"{seed} {number}")
            if earlier:  # an open index goes on answering from its own version
                check_distances(*earlier)
            earlier = index, reference
    except Exception as error:
        again = f"HOPSKETCH_MODEL_SEEDS={seed}-{seed + 1} HOPSKETCH_MODEL_STEPS={STEPS_PER_SEED}"
        error.add_note("\n".join([*run.log, f"To repeat it: {again} pytest tests/model"]))
        raise


class SmallAsk(Ask):
    def sizes(self, *small, large):
        """Large requests are left to tests/conformance. `None` means every node."""
        return (*small, large) if large is None else small


def check_published(run, index, seed):
    """It asks again if the service has rebuilt meanwhile, since unproved bounds then differ."""
    askers, reference = run.fleet.askers(), run.model.reference()
    askers["Index"] = hopsketch.open(run.folder, verify=True) if index is None else index
    try:
        check(SimpleNamespace(askers=askers, reference=reference), Random(seed), run.model.is_coarse)
    except AssertionError as error:
        served = {askers[name].info()["id"] for name in ("Client", "replica")}
        if "says otherwise" not in str(error) or served == {askers["Index"].id}:
            raise
        return check_published(run, None, seed)
    return askers["Index"], reference


def check(published, random, is_coarse):
    """The whole graph, and then each question with a few options."""
    askers, reference = published.askers, published.reference
    for asker in askers.values():
        check_distances(asker, reference)
    check_stored_edges(askers["Index"], reference)
    assert {node: {*askers["Index"].tags(node=node)} for node in reference.graph} == {
        node: reference.tags_of(node) for node in reference.graph
    }
    described = askers["Index"].nodes(limit=len(NODES), node_data=True).node_data
    assert described == {node: reference.describe(node) for node in reference.graph}
    if len(reference.way) < 2:  # the options are made from a path, and the edits have left none
        return
    for question, name in product(QUESTIONS, sorted(askers.keys() & {"Index", "router"})):
        values = options_of(question, reference)
        if is_coarse:  # the index then allows a wide tolerance for ties and for `max_distance`
            values = {name: one for name, one in values.items() if name not in ("max_distance", "radius")}
            if question in ("paths", "within"):
                continue
        names = random.sample(list(values), min(len(values), random.randint(0, 3)))
        SmallAsk(published, name, question, {name: random.choice(values[name]) for name in names}).check()


def check_distances(asker, reference):
    graph, found = reference.graph, asker.matrix(NODES, NODES)
    assert found.unknown == [node for node in NODES if node not in graph]
    assert itemgetter("nodes", "edges")(asker.info()) == (len(graph), graph.size())
    for (row, source), (column, target) in product(enumerate(NODES), repeat=2):
        if source in graph and target in graph:
            assert reference.read(found.upper[row, column]) == reference.distance(source, target)
    assert np.array_equal(found.lower, found.upper, equal_nan=True)


def check_stored_edges(index, reference):
    """With all other nodes avoided, a path shows even edges that no shortest path takes."""
    for ends in reference.graph.edges:
        found = index.path(*ends, avoid=[node for node in reference.graph if node not in ends], edges=True)
        check_edges(reference, ends, found.edges)
