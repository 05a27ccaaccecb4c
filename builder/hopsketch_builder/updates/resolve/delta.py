"""What a list of edits comes to on one index: its new nodes, and each edge's weight before and after."""

from bisect import bisect_left
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.amounts import counted
from hopsketch.native.memory import Integers
from hopsketch.storage.overlay import Lists, edited_lists
from hopsketch.storage.record import numbers_of
from hopsketch.storage.store import Store, damaged
from hopsketch_builder.graph.blockwise import flags_of
from hopsketch_builder.progress import SILENT, Progress
from hopsketch_builder.read.spans import to_arrow, to_numpy
from hopsketch_builder.updates.read.edits import (
    ADD,
    FORGET_NODE,
    REMOVE,
    REMOVE_NODE,
    SET_NODE,
    TAG,
    UNTAG,
    Edits,
    ends_of,
    first_clearings,
    histories,
    keys_of,
)
from hopsketch_builder.updates.resolve.edge_rows import Changes, closed_pairs
from hopsketch_builder.updates.resolve.node_rows import NodeChanges, resolve_nodes
from hopsketch_builder.updates.resolve.parallel_edges import Doubt, apply_edits, ignored_column, pairs_of_ids
from hopsketch_builder.updates.resolve.tags import Pairs, resolve_tags
from hopsketch_builder.updates.resolve.units import Floats, round_to
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

_NO_NODE = -1
_MOST_WARNINGS = 10


class Delta(NamedTuple):
    new_names: pa.LargeStringArray  # they take the next node numbers
    keys: Integers  # of the edges that change, in rising order
    before: Floats  # infinite for no edge
    after: Floats
    toggled: Integers  # the nodes that become forgotten, or known again
    causes: dict[str, Integers]  # for each of the `counts`, the position of the edit behind each case
    rows: Changes  # in an index that keeps edges apart
    tags: Pairs  # of a node and a tag, that are added or removed
    node_rows: NodeChanges
    doubts: list[Doubt]  # in the order of the edits

    @property
    def is_empty(self) -> bool:
        changes = self.keys, self.new_names, self.toggled, self.rows, self.tags.nodes, self.node_rows
        return not any(map(len, changes))

    @property
    def size(self) -> int:
        """How many pending edits it counts as."""
        of_edges = sum(len(self.causes[name]) for name in ("added", "reweighted", "removed"))
        others = len(self.new_names) + len(self.toggled) + len(self.rows)
        return max(of_edges or others, len(self.node_rows)) + len(self.tags.nodes)

    def counts(self, edits: range = range(2**62)) -> dict[str, int]:
        """What the edits at these positions did. `missing` are removals of what was not there."""
        return {
            name: int(np.count_nonzero((edits.start <= when) & (when < edits.stop)))
            for name, when in self.causes.items()
        }

    def warnings(self, edits: range = range(2**62)) -> list[str]:
        """What is doubtful about the edits at these positions."""
        first, end = (bisect_left(self.doubts, (at, "")) for at in (edits.start, edits.stop))
        found = Counter(text for _, text in self.doubts[first:end])
        texts = [f"{text} ({counted(count, 'edit')})" for text, count in found.most_common(_MOST_WARNINGS)]
        return texts + [f"and {len(found) - len(texts):,} more warnings"] * (len(found) > len(texts))

    def forgotten(self, store: Store) -> Integers:
        """All nodes that are, after the edits."""
        return np.setxor1d(store.forgotten, self.toggled)


def resolve(store: Store, edits: Edits, progress: Progress = SILENT, *, rounding: bool = True) -> Delta:
    """An index of rounded weights rounds new ones too, unless it is told to do no `rounding`."""
    node_rows, nodes_set, of_nodes = resolve_nodes(store, edits)
    if edits.nodes:  # for all else, such an edit only makes its node known
        edits = edits._replace(kinds=np.where(edits.kinds == SET_NODE, ADD, edits.kinds))
    manifest, kinds = store.manifest, edits.kinds
    new_names, (tails, heads) = _number(store, edits)
    tags, tags_added, tags_removed = resolve_tags(store, edits, tails, heads, progress)
    of_tag = np.isin(kinds, (TAG, UNTAG))
    has_numbers, of_node = np.minimum(tails, heads) != _NO_NODE, np.isin(kinds, (REMOVE_NODE, FORGET_NODE))
    asked = np.flatnonzero(has_numbers & (tails != heads) & ~of_tag)
    keys = keys_of(tails[asked], heads[asked], manifest.layout.directed)
    clearings = np.flatnonzero(has_numbers & of_node)
    adds = kinds[asked] == ADD
    implied, implying = _cleared_edges(store, tails[clearings], clearings, keys[adds], asked[adds])
    named, naming = pairs_of_ids(store, edits, keys, asked)
    keys, when, first, last = histories(np.r_[keys, implied, named], np.r_[asked, implying, naming])
    weights = edits.weights[when]
    if manifest.rounded and rounding:
        weights = round_to(manifest.layout.decimals, weights, progress)
    before, doubts = store.weights_between(*ends_of(keys[first])), _unknown_columns(store, edits)
    toggled, appearing, vanishing, absent = _follow_nodes(store, kinds, tails, heads, len(new_names))
    vain = np.flatnonzero(~(has_numbers | of_tag) | ((tails == heads) & (kinds == REMOVE)))
    if store.edge_table:
        are_turned = (tails > heads)[when] & (not manifest.layout.directed)
        events = zip(*(array.tolist() for array in (keys, when, weights, are_turned)), strict=True)
        rows, after, cases, of_rows = apply_edits(store, edits, events, keys[first], np.isfinite(before))
        causes = {name: np.array(positions, np.int64) for name, positions in cases.items()}
        doubts, vain = sorted(doubts + of_rows), vain[kinds[vain] != REMOVE]
    else:
        rows, after, previous = {}, weights[last], np.roll(weights, 1)
        previous[first] = before
        had, has = np.isfinite(previous), np.isfinite(weights)
        causes = {
            "added": when[~had & has],
            "reweighted": when[had & has & (previous != weights)],
            "removed": when[had & ~has],
            "missing": when[~had & ~has & (kinds[when] == REMOVE)],
        }
    causes |= {
        "missing": np.concatenate([causes["missing"], vain, absent]),
        "new_nodes": appearing,
        "forgotten": vanishing,
        "tags_added": tags_added,
        "tags_removed": tags_removed,
        "nodes_set": nodes_set,
    }
    changed = before != after
    edges = keys[first][changed], before[changed], after[changed]
    return Delta(new_names, *edges, toggled, causes, rows, tags, node_rows, sorted(doubts + of_nodes))


def no_change(store: Store) -> Delta:
    return resolve(store, Edits.joined([]))


def _unknown_columns(store: Store, edits: Edits) -> list[Doubt]:
    columns = store.manifest.edge_columns or []
    return [
        (at, ignored_column(name, columns)) for at, data in enumerate(edits.data) for name in data.unknown
    ]


def _follow_nodes(
    store: Store, kinds: NDArray[np.int8], tails: Integers, heads: Integers, new: int
) -> tuple[Integers, Integers, Integers, Integers]:
    """`Delta.toggled`, and the edits that make a node known, that forget one, and that forget one in vain."""
    adds, forgets = np.flatnonzero(kinds == ADD), np.flatnonzero((kinds == FORGET_NODE) & (tails != _NO_NODE))
    nodes, when = np.concatenate([tails[adds], heads[adds], tails[forgets]]), np.r_[adds, adds, forgets]
    matter = (nodes >= store.manifest.nodes) | np.isin(nodes, np.append(store.forgotten, tails[forgets]))
    nodes, when, first, last = histories(nodes[matter], when[matter])
    was_forgotten, is_known = np.isin(nodes[first], store.forgotten), kinds[when] == ADD
    was_known = np.roll(is_known, 1)
    was_known[first] = ~was_forgotten & (nodes[first] < store.manifest.nodes)
    toggled = nodes[last][was_forgotten == is_known[last]]
    if len(toggled) and len(np.setxor1d(store.forgotten, toggled)) == store.manifest.nodes + new:
        raise BadInput("an index needs at least one node, so the last cannot be forgotten")
    return toggled, when[is_known & ~was_known], when[was_known & ~is_known], when[~was_known & ~is_known]


def _number(store: Store, edits: Edits) -> tuple[pa.LargeStringArray, Integers]:
    """The IDs that are added, and a row of tails and a row of heads."""
    ids = Ids.of(edits.ends)
    records = store.find(ids)
    numbers, unknown = np.full(len(ids), _NO_NODE), records == 0
    numbers[~unknown] = numbers_of(records[~unknown])
    if numbers.max(initial=_NO_NODE) >= store.manifest.nodes:
        raise damaged()
    new_names = to_arrow(ids.take(unknown & np.repeat(edits.kinds == ADD, 2))).unique()
    if len(new_names):
        found = pc.index_in(to_arrow(ids.take(unknown)), new_names)
        is_new = flags_of(found.is_valid())
        positions = to_numpy(found.drop_null(), np.int32).astype(np.int64)
        numbers[np.flatnonzero(unknown)[is_new]] = store.manifest.nodes + positions
    return new_names, numbers.reshape(-1, 2).T


def _cleared_edges(
    store: Store, nodes: Integers, when: Integers, added: Integers, adding: Integers
) -> tuple[Integers, Integers]:
    """The edges that the edits `when` take from their `nodes`, and the edit for each.

    They are stored, be they open or closed, or are `added` by the edits `adding`.
    """
    if not len(nodes):
        return nodes, nodes
    directed, stored = store.manifest.layout.directed, [closed_pairs(store)]
    for backward in (False, True)[: 1 + directed]:
        ends = arcs_in(lists_now(store, np.unique(nodes), backward=backward))
        stored.append(keys_of(ends[backward], ends[not backward], directed))
    keys = np.concatenate([*stored, added])
    since = np.append(np.full(len(keys) - len(added), -1), adding)
    taken, taking = first_clearings(np.concatenate(ends_of(keys)), np.tile(since, 2), nodes, when)
    return np.tile(keys, 2)[taken], taking


def lists_now(store: Store, nodes: Integers, *, backward: bool = False) -> Lists:
    assert store.graph
    arcs = store.graph.fields.backward if backward else store.graph.fields.forward
    return edited_lists(store.graph.address, arcs, nodes[:0], nodes[:0], nodes[:0], nodes)


def arcs_in(lists: Lists) -> tuple[Integers, Integers]:
    return np.repeat(lists.owners.astype(np.int64), np.diff(lists.offsets)), lists.targets.astype(np.int64)
