"""Turn rows into edges by the roles of their columns, alike for text and for typed tables."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch.amounts import counted
from hopsketch_builder.graph.adjacency import as_arrow
from hopsketch_builder.read.collect import CLOSED, REVERSED, SIDES, Batch, Weights, prefixed
from hopsketch_builder.read.lengths import Lengths
from hopsketch_builder.read.plan import BACKWARD, BOTH, FORWARD, Listener, Plan, Spelling
from hopsketch_builder.read.spans import Where, check_ids, shown, to_arrow, to_numpy
from hopsketch_builder.read.table.filters import passing
from hopsketch_builder.read.table.ways import way_of
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

Columns = Callable[[int], pa.Array]  # the column at a position
_OSM2PO_CLOSED = 1_000_000  # the reverse cost with which osm2po marks a one-way street


def too_few_edges(rows: int, loops: int, edges: int) -> bool:
    """`edges` counts the distinct ones that are no loops."""
    return (rows >= 10 and loops >= 0.9 * rows) or (rows >= 50 and edges <= 3)


class EdgeMaker:
    """Serves one table. Call `finish` after its last rows."""

    def __init__(self, plan: Plan, listener: Listener) -> None:
        self._plan, self._roles, self._listener = plan, plan.roles, listener
        self._lengths = Lengths(plan, listener)
        self._rows = self._kept = self._loops = self._halves = 0
        self._first_half = ""  # where a row first lacked an end
        self._few: set[tuple[str, str]] | None = set() if plan.refusal else None  # edges, while they are few
        self._letters = bool(plan.letters)

    def batch(self, ends: Ids, column: Columns, where: Where) -> Batch:
        """An absent end is empty. The column `~at` is the column `at` as `read.kept` wants it."""
        roles, plan = self._roles, self._plan
        self._rows += len(ends) // 2
        if roles.way is not None and roles.spelling in (Spelling.ONE_WAY, Spelling.DIRECTED):
            letters = {"B", "F", "T"}.intersection(_distinct(column(roles.way))[0])
            self._letters = self._letters or (bool(letters) and self._listener.letters(letters))
        for at, test in roles.where:
            texts, codes = _distinct(column(at))
            passed = passing(texts, test, plan).take(codes)
            ends, column, where = _only(np.flatnonzero(passed), ends, column, where)
        self._kept += len(ends) // 2
        lone = None
        if not plan.verbatim and (absent := ends.missing).any():
            half = absent[::2] | absent[1::2]
            lone = self._lone_ends(ends, np.flatnonzero(np.repeat(half, 2) & ~absent), where)
            self._first_half = self._first_half or where(int(half.argmax()))
            self._halves += int(half.sum())
            ends, column, where = _only(np.flatnonzero(~half), ends, column, where)
        check_ids(ends, where, plan.wording.ends)
        if self._few is not None:
            self._watch(ends, self._few)
        if plan.bipartite:
            ends = prefixed(ends, SIDES)
        if roles.way is not None or roles.reverse is not None:
            batch = self._one_way_batch(ends, column, where)
        else:
            others = self._others(column) if plan.carries_rest else None
            batch = Batch(ends, self._weights(column, where), plan.declares_arcs, others)
            batch = batch._replace(kept=self._kept_columns(column, len(ends) // 2))
        if lone is None:
            return batch
        return batch._replace(
            lone=Ids.of(pa.concat_arrays([to_arrow(lone), to_arrow(batch.lone or lone[:0])]))
        )

    def finish(self) -> None:
        note = self._listener.note
        if self._few is not None and too_few_edges(self._kept - self._halves, self._loops, len(self._few)):
            raise BadInput(f"in {counted(self._kept, 'row')}, {self._plan.refusal}")
        if self._roles.where:
            note(f"--where kept {self._kept:,} of {counted(self._rows, 'row')}")
        if self._halves:
            note(
                f"warning: rows with an empty or NULL {self._plan.wording.half_rows}: {self._halves:,}, "
                f"the first on {self._first_half}"
            )
        if self._plan.bipartite:
            note(
                f"a bipartite graph: the sources' IDs start with {SIDES[0]}, and the targets' with {SIDES[1]}"
            )

    def _lone_ends(self, ends: Ids, which: NDArray[np.int64], where: Where) -> Ids:
        lone = check_ids(ends.take(which), lambda at: where(int(which[at]) // 2), ("ID",))
        return prefixed(lone, (SIDES[at] for at in which % 2)) if self._plan.bipartite and len(lone) else lone

    def _weights(self, column: Columns, where: Where) -> Weights:
        if self._roles.weight is None or self._plan.weight is None:
            return None
        return self._lengths.parse(column(self._roles.weight), where)

    def _kept_columns(self, column: Columns, rows: int) -> list[pa.Array]:
        return [pa.nulls(rows, pa.large_binary()) if at is None else column(~at) for at in self._roles.kept]

    def _watch(self, ends: Ids, few: set[tuple[str, str]]) -> None:
        table = pa.table({"source": to_arrow(ends[::2]), "target": to_arrow(ends[1::2])})
        counted = table.group_by(["source", "target"]).aggregate([([], "count_all")]).to_pydict()
        for source, target, count in zip(
            counted["source"], counted["target"], counted["count_all"], strict=True
        ):
            if source == target:
                self._loops += count
            else:
                few.add((source, target))
        if len(few) > 10_000:
            self._few = None

    def _others(self, column: Columns) -> pa.RecordBatch | None:
        titles = self._plan.names or [""] * self._plan.width
        rest = [(at, name) for at, name in enumerate(titles) if at not in self._roles[:2]]
        names = [name or f"column_{at + 1}" for at, name in rest]
        return pa.record_batch([column(at) for at, _ in rest], names) if rest else None

    def _one_way_batch(self, ends: Ids, column: Columns, where: Where) -> Batch:
        roles, plan = self._roles, self._plan
        ways = np.full(len(ends) // 2, BOTH) if roles.way is None else self._ways(column(roles.way), where)
        if roles.junction is not None and roles.way is not None:
            unsaid = _looked_up(column(roles.way), lambda text: not text)
            ways[(unsaid & _looked_up(column(roles.junction), lambda text: text == "roundabout")) > 0] = (
                FORWARD
            )
        weights = back = None
        if roles.reverse is not None:
            reverse = self._lengths.of(column(roles.reverse), where, missing=-1)
            ways[reverse < 0] &= FORWARD
            if roles.cost is not None:
                cost = self._lengths.of(column(roles.cost), where, plan.missing_weight)
                ways[cost < 0] &= BACKWARD
                if roles.cost == roles.weight:
                    weights, back = np.maximum(cost, 0), np.maximum(reverse, 0)
                else:
                    ways[(reverse == _OSM2PO_CLOSED) & (cost < _OSM2PO_CLOSED / 100)] &= FORWARD
        if weights is None or back is None:
            weights = back = self._weights(column, where)
        elif plan.directed is False:  # the lighter of the open ways counts
            both = np.where(ways & FORWARD, weights, np.inf), np.where(ways & BACKWARD, back, np.inf)
            weights = back = np.minimum(*both)
        if plan.directed is False:
            ways[ways > 0] = BOTH
        alike = (ways == BOTH) & (weights is None or weights == back)
        self._listener.saw_ways(one_way=bool((~alike & (ways > 0)).any()), two_way=bool((ways == BOTH).any()))
        is_gephi = roles.spelling is Spelling.GEPHI and roles.reverse is None
        undirected = alike & (is_gephi or not (plan.directed or plan.declares_arcs))
        closed = ~(ways if plan.closes_if_open else np.where(ways, BOTH, 0)) & plan.closes
        # An arc for each way, but one edge for a row that is undirected
        listed = np.where(undirected, FORWARD, ways) | closed
        tails = np.flatnonzero(listed[:, None] & np.array([FORWARD, BACKWARD]))
        rows, is_back = tails >> 1, tails & 1
        marks = (is_back * REVERSED | (closed[rows] >> is_back & 1) * CLOSED).astype(np.uint8)
        return Batch(
            ends.take(np.stack([tails, tails ^ 1], axis=1).ravel()),
            None if weights is None or back is None else np.where(is_back, back[rows], weights[rows]),
            ~undirected[rows],
            lone=ends.take(np.repeat(ways == 0, 2)),
            marks=marks if plan.closes or roles.kept else None,
            kept=[kept.take(rows) for kept in self._kept_columns(column, len(ways))],
        )

    def _ways(self, column: pa.Array, where: Where) -> NDArray[np.int64]:
        spelling = self._roles.spelling or Spelling.ONE_WAY
        ways = _looked_up(column, lambda text: way_of(text, spelling, self._letters))
        if len(bad := np.flatnonzero(ways == 0)):
            raise BadInput(
                f"{where(bad[0])}: {shown(str(column[bad[0]].as_py()))} does not say "
                "which way the edge leads. "
                "Write yes, no or -1, or ignore the column with --one-way none or --undirected"
            )
        return ways


def _only(rows: NDArray[np.int64], ends: Ids, column: Columns, where: Where) -> tuple[Ids, Columns, Where]:
    taken = as_arrow(rows.astype(np.int32))
    both = (2 * rows[:, None] + np.arange(2)).ravel()
    return ends.take(both), lambda at: column(at).take(taken), lambda row: where(int(rows[row]))


def _distinct(column: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct values as text, and which of them each row has."""
    try:
        if pa.types.is_temporal(column.type):
            from hopsketch_builder.read.kept import times_as_text

            column = times_as_text(column)
        coded = column.cast(pa.large_string()).fill_null("").dictionary_encode()
        coded.dictionary.validate(full=True)
    except pa.ArrowException:
        raise BadInput(
            f"a column that selects or directs the edges holds {column.type}, not plain values"
        ) from None
    return [text.strip() for text in coded.dictionary.to_pylist()], to_numpy(coded.indices, np.int32)


def _looked_up(column: pa.Array, meaning: Callable[[str], int]) -> NDArray[np.int64]:
    texts, codes = _distinct(column)
    return np.array(list(map(meaning, texts)), np.int64).take(codes)
