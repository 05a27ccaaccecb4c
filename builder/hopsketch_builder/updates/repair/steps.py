"""One repair, from the arcs that changed to the records that a layer must hold."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.native.structs import Pinned
from hopsketch.query.outcome import Outcome
from hopsketch.storage.graph import Arcs
from hopsketch.storage.manifest import LabelState
from hopsketch.storage.store import Store, damaged
from hopsketch_builder.updates.errors import TOO_LARGE, TOO_SLOW, NeedsRebuild
from hopsketch_builder.updates.read.edits import distinct
from hopsketch_builder.updates.repair import columns, copies, losses, lower_labels
from hopsketch_builder.updates.repair.state import pin_state

Directions = tuple[Pinned[Arcs], Pinned[Arcs]]  # forward and backward


class Changed(NamedTuple):
    """Rows of tail, head and weight. An arc whose weight changed is both gone and new."""

    gone: Integers  # from G, with the weights that they had
    new: Integers  # in G
    lighter: Integers  # than ever before, and so new in G+

    def sample(self, one_in: int) -> "Changed":
        return Changed(*(np.ascontiguousarray(arcs[one_in // 2 :: one_in]) for arcs in self))


class Repair:
    """The addresses that it gives out are good for as long as it lives."""

    def __init__(self, store: Store, nodes: int, room: int, steps: int) -> None:
        self._store, self._state = store, pin_state(store, nodes, room, steps)
        self._run(copies.add_nodes, store.manifest.hubs == store.manifest.nodes)

    def mend(self, arcs: Changed, now: Directions, ever: Directions, records: LabelState) -> None:
        """`now` are the arcs of G, and `ever` those of G+. Only `CURRENT` records follow removals."""
        fields, is_full = self._state.fields, records == LabelState.CURRENT
        fields.forward, fields.backward = (direction.address for direction in ever)
        self._run(lower_labels.list_searches, arcs.lighter)
        self._run(lower_labels.resume_searches, self._take_tasks())
        if is_full:
            self._run(columns.list_repairs, arcs.gone, True, True)
        else:
            self._take_tasks()
        fields.forward, fields.backward = (direction.address for direction in now)
        self._run(columns.list_repairs, arcs.new, False, is_full)
        self._run(columns.repair_columns, self._take_tasks())

    def lost_share(self, pairs: int) -> float:
        """Of so many sampled `pairs`: those whose distance the labels no longer settle."""
        return float(self._run(losses.count_lost, pairs, self._store.manifest.nodes) / pairs)

    def headers(self, nodes: Integers) -> Integers:
        """A row of components, one of cores and one of ranks, as the records have them."""
        headers = np.empty((3, len(nodes)), np.int64)
        self._run(copies.read_headers, np.ascontiguousarray(nodes), headers)
        return headers

    def survey(self, earlier: Integers) -> tuple[Integers, NDArray[Any]]:
        """The `earlier` nodes and those changed now, in order, and what `copies.survey` tells of each."""
        nodes = distinct(earlier, self._state.array("touched")[: self._state.fields.touched_count])
        found = np.empty(len(nodes), copies.SURVEY)
        self._run(copies.survey, nodes, self._store.built_nodes, found)
        stays = found["is_changed"] > 0
        stays[np.searchsorted(nodes, earlier)] = True
        return nodes[stays], found[stays]

    def _take_tasks(self) -> Integers:
        fields = self._state.fields
        tasks, fields.task_count = self._state.array("tasks")[: fields.task_count], 0
        return tasks[np.argsort(tasks[:, 0], kind="stable")]

    def _run(self, kernel: Any, *arguments: Any) -> Any:
        result = kernel(self._state.address, *arguments)
        outcome = self._state.fields.outcome
        if outcome == Outcome.DAMAGED:
            raise damaged()
        if outcome == Outcome.TOO_LONG:
            raise NeedsRebuild("a distance is longer than the records can hold")
        if outcome != Outcome.DONE:
            raise NeedsRebuild(TOO_SLOW if self._state.fields.steps < 0 else TOO_LARGE)
        return result
