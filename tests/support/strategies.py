"""Force each of the ways that `--hubs auto` can go, on graphs too small to go there by themselves."""

import contextlib

import pytest

from hopsketch_builder import build
from hopsketch_builder.graph import fringe, sorting, spill
from hopsketch_builder.hubs.shrink import beaten, peeling
from hopsketch_builder.strategy import choice, memory
from hopsketch_builder.strategy.trials import Trial
from hopsketch_builder.updates.rebuild import rebuilding

FORCED = ["peeled", "peeled-partly", "landmarks", "hubs-and-landmarks"]


@contextlib.contextmanager
def forcing(strategy):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(beaten, "LEAST_DEGREE", 0)
        patch.setattr(beaten, "_LEAST_GAIN", -1)
        if strategy.startswith("peeled"):
            patch.setattr(choice, "SHALLOW", -1)
            patch.setattr(choice, "LARGEST_CORE", {True: 1, False: 1})
            patch.setattr(peeling, "_FIRST_ROUND_LEAVES", 100)
        if strategy in ("peeled-partly", "hubs-and-landmarks"):
            patch.setattr(peeling, "SMALLEST_CORE", 3)
            patch.setattr(choice, "AUTO_STOPS", (1,))
            patch.setattr(choice, "FIRST_WEIGHTED_STOP", 1)
        if strategy.endswith("landmarks"):
            patch.setattr(choice, "try_searches", lambda labelled, *_: Trial(labelled.landmarks is None, 0))
        if strategy == "landmarks":
            patch.setattr(choice, "has_even_degrees", lambda _: True)
            patch.setattr(choice, "complete_size", lambda *_: float("inf"))
        yield


@contextlib.contextmanager
def on_disk():
    """Every array that can go to disk does, and is handled in many windows, runs and blocks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(memory, "_LEAST_LABELS", 2**60)
        patch.setattr(memory, "_EDGES_SHARE", 2**60)
        patch.setattr(memory, "Spill", lambda folder, largest, _=0: spill.Spill(folder, largest, 2000))
        patch.setattr(sorting, "_RUN", 100)
        patch.setattr(beaten, "_ARCS", 100)
        patch.setattr(rebuilding, "_ARCS", 100)
        patch.setattr(spill, "BLOCK", 257)
        yield


@contextlib.contextmanager
def setting_apart_any_fringe():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fringe, "FEWEST_NODES", 0)
        patch.setattr(fringe, "LEAST_SHARE", 0)
        yield


def build_with(strategy, source, path, **options):
    """`strategy` is one of `FORCED`, or a value for `hubs`."""
    if strategy not in FORCED:
        return build(source, path, hubs=strategy, **options)
    with forcing(strategy):
        return build(source, path, **options)
