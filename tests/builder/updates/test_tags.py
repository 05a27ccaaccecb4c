"""Tags through patches, streams and rebuilds."""

import numpy as np
import pytest

import hopsketch
from builder.updates.test_answers import apply
from builder.updates.test_follow import following, held_rebuilds, spelled  # noqa: F401
from hopsketch.storage.manifest import LabelState
from hopsketch_builder import build, update
from hopsketch_builder.updates.patch import limits
from support.shapes import WEIGHTS, Case
from support.strategies import build_with
from support.tags import TaggedMirror


@pytest.mark.parametrize(
    ("directed", "weights", "strategy", "is_tagged"),
    [
        (False, "hops", 2, True),
        (True, "hops", "peeled", False),
        (True, "zeros", 0, True),
        (False, "decimals", "landmarks", True),
    ],
)
def test_tags_follow_every_edit(tmp_path, directed, weights, strategy, is_tagged):
    random, case = np.random.default_rng(0), Case.make("sparse", directed, weights)
    mirror = TaggedMirror(case, WEIGHTS[weights], random)
    mirror.pairs = mirror.pairs if is_tagged else set()
    build_with(strategy, case.edge_list, tmp_path, tags=sorted(mirror.pairs), shards=1 + directed, threads=1)
    for states in (
        [LabelState.CURRENT] * 5,
        [LabelState.CURRENT, LabelState.LOWER_ONLY, LabelState.OUTDATED],
    ):
        for records in states:
            apply(tmp_path, mirror.random_edits(random, random.choice([1, 10, 60])), records)
            mirror.check(hopsketch.open(tmp_path, verify=True), random)
        assert update(tmp_path, compact=True, threads=1).pending_edits == 0
        mirror.check(hopsketch.open(tmp_path, verify=True), random)


def test_a_rebuild_behind_a_stream_keeps_every_tag(tmp_path, monkeypatch, held_rebuilds):  # noqa: F811
    random, case = np.random.default_rng(1), Case.make("sparse", False)
    mirror = TaggedMirror(case, None, random)
    build(case.edge_list, tmp_path, tags=sorted(mirror.pairs), hubs=3)
    first = hopsketch.open(tmp_path).info()["build_id"]
    monkeypatch.setattr(limits, "FEW_EDITS", 20)
    with following(tmp_path) as (pipe, counts):
        for step in range(1, 6):
            pipe.write(spelled(mirror.random_edits(random, 20)))
            assert next(counts) == 20 * step
            mirror.check(hopsketch.open(tmp_path, verify=True), random)
        held_rebuilds.set()
        pipe.close()
        assert list(counts) == []
    assert hopsketch.open(tmp_path).info()["build_id"] != first
    mirror.check(hopsketch.open(tmp_path, verify=True), random)


def test_an_update_counts_what_it_changes_and_warns_of_unknown_ids(tmp_path):
    tags = [("a", "cafe"), ("b", "cafe"), ("b", "bar"), ("x", "cafe"), ("x", "gone"), ("y", "bar")]
    with pytest.warns(hopsketch.InputWarning, match="the tags of 2 IDs that the graph lacks, such as 'x'"):
        build([("a", "b"), ("b", "c")], tmp_path, tags=tags)
    assert hopsketch.open(tmp_path).tags() == {"bar": 1, "cafe": 2}

    assert update(tmp_path, add_tags=[("a", "cafe")], remove_tags=[("c", "cafe"), ("x", "bar")]).bytes == 0
    with pytest.warns(hopsketch.InputWarning, match="the tags of 1 ID that the graph lacks, such as 'z'"):
        done = update(
            tmp_path,
            add=[("c", "B")],
            add_tags=[("B", "cafe"), ("z", "cafe"), ("c", "new")],
            remove_tags=[("b", "bar")],
        )
    assert (done.tags_added, done.tags_removed, done.missing, done.rebuilt) == (2, 1, 0, False)
    index = hopsketch.open(tmp_path)
    assert (index.tags(), index.info()["tags"]) == ({"cafe": 3, "new": 1}, 2)
    assert [one.target for one in index.nearest("c", tags=["cafe"])] == ["B", "b", "a"]
    assert index.nearest("c", tags=["bar"]).unknown_tags == ["bar"]

    update(tmp_path, remove_nodes=["a"], forget=["b"])
    update(tmp_path, add=[("b", "c")])
    assert [hopsketch.open(tmp_path).tags(node=node) for node in "ab"] == [{"cafe": 2}, {}]


def test_tags_that_cannot_be_stored_leave_the_old_index(tmp_path):
    build([("a", "b")], tmp_path, tags=[("a", "cafe")])
    with pytest.raises(hopsketch.InvalidRequest, match="--no-graph"):
        build([("a", "b")], tmp_path, tags=[("a", "bar")], graph=False)
    with pytest.raises(hopsketch.BadInput, match="cannot read the tags"):
        build([("a", "b")], tmp_path, tags=tmp_path / "missing.csv")
    assert hopsketch.open(tmp_path).tags() == {"cafe": 1}
