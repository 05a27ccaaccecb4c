"""Edits of an index that keeps its edges apart, with their IDs and columns.

Each edit changes the rows of one pair of nodes, and the graph's edge then has the weight of the lightest.
An edit takes time only for the rows that it changes, however many the pair has.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import chain, groupby
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.storage.store import Store
from hopsketch_builder.read.spans import shown
from hopsketch_builder.updates.read.edits import ADD, NO_DATA, REMOVE, EdgeData, Edits
from hopsketch_builder.updates.resolve.edge_rows import Changes, Row, pairs_with_ids, stored_rows
from hopsketch_builder.updates.resolve.units import Floats
from hopsketch_builder.write.cells import NULL
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

Doubt = tuple[int, str]  # the position of an edit, and a warning about it
_MERGED = "new edges each replace several parallel ones. To tell those apart, build with --edge-id"
_NAMELESS = "edges without an ID were added beside parallel ones with IDs"
_OTHER_VALUES = (
    "removals without an ID take every edge between their nodes, and took some with other values than they "
    "name. To remove just one relation, build with --edge-id set to its column"
)


class Outcome(NamedTuple):
    changes: Changes
    lightest: Floats  # for each pair, after all its edits
    causes: dict[str, list[int]]  # as in `Delta`, but of rows
    doubts: list[Doubt]


def pairs_of_ids(store: Store, edits: Edits, keys: Integers, when: Integers) -> tuple[Integers, Integers]:
    """The pairs that removals by an ID alone may concern, and the edit for each.

    The other edits `when` concern the pairs `keys`. A pair is listed once for each time that it got the ID.
    """
    is_alone = Ids.of(edits.ends).missing[::2]
    if not (store.edge_table and is_alone.any()):
        return keys[:0], when[:0]
    ids = {_text(its_id): its_id for at in np.flatnonzero(is_alone).tolist() if (its_id := edits.data[at].id)}
    having = dict(zip(ids, pairs_with_ids(store, list(ids.values())), strict=True))
    key_of, events = dict(zip(when.tolist(), keys.tolist(), strict=True)), list[tuple[int, int]]()
    for at, data in enumerate(edits.data):
        if (pairs := having.get(_text(data.id or NULL))) is None:
            continue
        if is_alone[at]:
            events += [(key, at) for key in set(pairs)]
            pairs.clear()
        elif at in key_of:
            pairs.append(key_of[at])
    found = np.array(events, np.int64).reshape(-1, 2)
    return found[:, 0], found[:, 1]


def apply_edits(
    store: Store,
    edits: Edits,
    events: Iterable[tuple[int, int, float, bool]],
    pairs: Integers,
    are_joined: NDArray[np.bool_],
) -> Outcome:
    """Each event is a pair's key, an edit, its weight, and whether it names the pair's ends in reverse.

    They come in the order of the `pairs`, and then of the edits. The graph has edges for those `are_joined`.
    """
    stored, kinds, blank = stored_rows(store, pairs, are_joined), edits.kinds.tolist(), Row.blank(store)
    outcome = Outcome({}, np.empty(len(pairs)), {"added": [], "reweighted": [], "removed": []}, [])
    for position, (key, own) in enumerate(groupby(events, itemgetter(0))):
        pair = _Pair(stored[key], blank, outcome)
        for _, at, weight, is_turned in own:
            data = edits.data[at] if edits.data else NO_DATA
            if kinds[at] != ADD:
                pair.remove(at, data)
            elif math.isnan(weight):
                pair.set_values(at, data)
            elif weight == math.inf:
                pair.close(at, data)
            else:
                pair.add(at, data, weight, is_turned != data.is_reversed)
        if pair.in_vain:
            raise _lacks_a_weight(edits, min(pair.in_vain.values()))
        rows = pair.rows()
        outcome.lightest[position] = rows[0].weight if rows else math.inf
        if rows != stored[key] and Counter(rows) != Counter(stored[key]):
            outcome.changes[key] = rows
    removals = np.flatnonzero(edits.kinds == REMOVE)
    outcome.causes["missing"] = np.setdiff1d(removals, outcome.causes["removed"]).tolist()
    return outcome


class _Pair:
    """The rows between two nodes, by their ID. Each method is one edit, whose position is `at`."""

    def __init__(self, rows: list[Row], blank: Row, outcome: Outcome) -> None:
        self._blank, self._causes, self._doubts = blank, outcome.causes, outcome.doubts
        self._by_id: defaultdict[bytes, list[Row]] = defaultdict(list)
        for row in rows:
            self._by_id[_text(row.cells[0])].append(row)
        self._open = {_text(row.cells[0]) for row in rows if row.is_open}  # the IDs that have an open row
        # By ID, edits of values that found no one row to change. A later removal excuses them, since that is
        # how a request looks when it is sent again.
        self.in_vain: dict[bytes, int] = {}

    def rows(self) -> list[Row]:
        rows = (row for row in chain.from_iterable(self._by_id.values()) if not row.is_blank)
        return sorted(rows, key=attrgetter("weight"))

    def add(self, at: int, data: EdgeData, weight: float, is_reversed: bool) -> None:
        """It replaces all the rows of its ID, and keeps those values of the first that it does not give."""
        name = _text(data.id or NULL)
        replaced = self._by_id[name]
        were_open = sum(row.is_open for row in replaced)
        new = self._with_values(replaced, data)._replace(weight=weight, is_reversed=is_reversed)
        if not were_open or new != replaced[0]:
            self._causes["reweighted" if were_open else "added"].append(at)
        self._causes["removed"] += [at] * (were_open - 1)
        if len(replaced) > 1:
            self._doubts.append((at, _MERGED))
        if name == NULL and len(self._by_id) > 1:
            self._doubts.append((at, _NAMELESS))
        self._by_id[name] = [new]
        self._open.add(name)

    def set_values(self, at: int, data: EdgeData) -> None:
        name = _text(data.id or NULL)
        if len(rows := self._by_id.get(name, [])) != 1:
            self.in_vain.setdefault(name, at)
        elif (new := self._with_values(rows, data)) != rows[0]:
            self._causes["reweighted"].append(at)
            rows[0] = new

    def close(self, at: int, data: EdgeData) -> None:
        """Without an ID, it closes every row."""
        name = _text(data.id or NULL)
        for each in self._open & {name} if data.has_id else list(self._open):
            self._causes["removed"] += [at for row in self._by_id[each] if row.is_open]
            self._by_id[each] = [row._replace(weight=math.inf) for row in self._by_id[each]]
            self._open.remove(each)
        if data.values and len(self._by_id[name]) < 2:
            self._by_id[name] = [self._with_values(self._by_id[name], data)]

    def remove(self, at: int, data: EdgeData) -> None:
        """Without an ID, it takes every row."""
        if data.has_id:
            rows = self._by_id.pop(name := _text(data.id or NULL), [])
            self._open.discard(name)
            self.in_vain.pop(name, None)
        else:
            rows = list(chain.from_iterable(self._by_id.values()))
            for held in (self._by_id, self._open, self.in_vain):
                held.clear()
            named = {1 + column: _text(value) for column, value in data.values.items() if value != NULL}
            if any(_text(row.cells[cell]) != text for row in rows for cell, text in named.items()):
                self._doubts.append((at, _OTHER_VALUES))
        self._causes["removed"] += [at for row in rows if row.is_open]

    def _with_values(self, rows: list[Row], data: EdgeData) -> Row:
        """The first of `rows`, or else a new closed one, with the values that the edit gives."""
        old = rows[0] if rows else self._blank
        cells = (data.values.get(column, cell) for column, cell in enumerate(old.cells[1:]))
        return old._replace(cells=(old.cells[0] if rows else data.id or NULL, *cells))


def _text(cell: bytes) -> bytes:
    """The same for the number 7 and the text "7", but not for null and the text "null"."""
    return cell[1:-1] if cell[:1] == b'"' and cell != b'"null"' else cell


def _lacks_a_weight(edits: Edits, at: int) -> BadInput:
    source, target = map(shown, Ids.of(edits.ends)[2 * at : 2 * at + 2])
    data = edits.data[at] if edits.data else NO_DATA
    named = f"the ID {shown(_text(data.id or NULL).decode())}" if data.has_id else "no ID"
    return BadInput(
        f"an edit without a weight changes the values of one edge, and from {source} to {target} there is "
        f"not exactly one with {named}"
    )


def ignored_column(name: str, columns: list[str], who_keeps: str = "the index keeps") -> str:
    kept = ", ".join(map(shown, columns[:5])) + f" and {len(columns) - 5:,} more" * (len(columns) > 5)
    return f"ignored the column {shown(name)}: {who_keeps} {kept or 'none'}"
