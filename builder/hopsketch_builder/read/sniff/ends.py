"""Guess which two columns are the ends of the edges: by their names, checked against their first values."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property
from typing import NamedTuple

from hopsketch_builder.read import names as columns
from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.missing import NO_EVIDENCE
from hopsketch_builder.read.plan import Guess
from hopsketch_builder.read.spans import is_number, shown
from hopsketch_builder.read.table.edges import too_few_edges
from hopsketch_client.errors import BadInput

Values = Callable[[int], list[str]]  # a column's first values, as text
Pair = tuple[int, int]
_MOST_COLUMNS = 16  # that are compared with each other
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*([eE][-+]?\d+)?|\d[eE]-\d+")


class Ends(NamedTuple):
    source: int
    target: int
    refusal: str = ""  # what to say if the whole table, like its first rows, gives next to no edges


def guess_ends(
    names: Sequence[str] | None,
    width: int,
    values: Values,
    taken: Collection[int | None],
    beside: Collection[int | None],
    compared: Collection[int],
    hints: Hints,
) -> Ends:
    """`taken` columns have other roles. Those kept or tested `beside` them are ends only by their names.

    A column that --where has `compared` with a value is an end only if its name or its values say so.
    """
    if width < 2:
        raise BadInput("there is only one column, and an edge needs a source and a target")
    free = ["" if at in taken and width > 2 else name for at, name in enumerate(names or ())]
    named = columns.named_pairs(free, header=True)
    unused = [one for one in named if one.certain or not set(one[:2]) & set(beside)]
    named = unused or [one for one in named if one.opposite]
    table = _Evidence(free or None, width, values, [*taken, *beside]) if width > 2 else None
    if named and (not table or named[0].certain):
        pair, doubt = table.best_certain([p[:2] for p in named if p.certain]) if table else (named[0][:2], "")
        if doubt or (not named[0].certain and pair[0] > pair[1]):
            hints.tell(Guess(_told(pair, names, doubt), bool(doubt)))
        return Ends(*pair)
    if table and not any(one.opposite for one in named) and (references := table.named_references()):
        told = _told(references[0], names, ", since one refers to the other")
        hints.tell(Guess(told, len({at for _, at in references}) > 1))
        return Ends(*references[0])
    if not named and names and columns.is_node_table(names):
        raise BadInput("its header is that of a table of nodes; if it lists edges, pass --columns")
    if table is None:
        if names and (columns.named_end(names[0]) == "target") != (columns.named_end(names[1]) == "source"):
            hints.note(_told((1, 0), names))
            return Ends(1, 0)
        return Ends(0, 1)
    pair, doubt = (found := table.best_named(named)) or table.best_unnamed()
    if not found and set(pair) & set(compared):
        rest = _Evidence(free or None, width, values, [*taken, *beside, *compared])
        pair, doubt = rest.instead_of(pair, doubt, compared)
    if not found:
        for name in (names[at] for at in pair if names):
            if role := columns.named_end(name):
                other = "target" if role == "source" else "source"
                raise BadInput(
                    f"{shown(name)} names the {role}, but no column names the {other}; pass --columns"
                )
        if reference := table.unnamed_reference(pair):
            raise BadInput(
                f"this table seems to refer to itself: pass --columns {_spelled(reference, names)}, "
                f"or --columns {_spelled(pair, names)} if the edges are there"
            )
    if doubt or pair != (0, 1) or names or width - table.empty - len({*taken, *beside} - {None}) > 2:
        hints.tell(Guess(_told(pair, names, doubt), bool(doubt)))
    if hints.kind == "pairs" or not table.is_barren(pair):
        return Ends(*pair)
    likely = table.likeliest(besides=pair)
    advice = (
        f"They are probably --columns {_spelled(likely, names)}; if not, " if likely else "If that is right, "
    )
    return Ends(
        *pair,
        f"the columns guessed for source and target give next to no edges. {advice}"
        f"confirm the guess with --columns {_spelled(pair, names)}",
    )


def _told(pair: Pair, names: Sequence[str] | None, doubt: str = "") -> str:
    one, other = (shown(names[at]) if names else at + 1 for at in pair)
    return f"took columns {one} and {other} for source and target{doubt} (--columns overrides)"


def _spelled(pair: Pair, names: Sequence[str] | None) -> str:
    """As the value of --columns."""
    if names and all(
        re.fullmatch(r"[^\W\d][\w.]*", names[at]) and names.count(names[at]) == 1 for at in pair
    ):
        return ",".join(names[at] for at in pair)
    return ",".join(str(at + 1) for at in pair)


class _Evidence:
    def __init__(
        self, names: Sequence[str] | None, width: int, values: Values, taken: Collection[int | None]
    ) -> None:
        self._names, self._values = names, cache(values)
        self._distinct = cache(lambda at: {v for v in set(self._values(at)) if not NO_EVIDENCE.fullmatch(v)})
        self._numeric = cache(lambda at: all(map(is_number, self._distinct(at))))
        self._width, self._taken = width, taken

    @cached_property
    def _filled(self) -> list[int]:
        return [at for at in range(min(self._width, _MOST_COLUMNS)) if any(self._values(at) or [True])]

    @property
    def empty(self) -> int:
        return min(self._width, _MOST_COLUMNS) - len(self._filled)

    @cached_property
    def _usable(self) -> list[int]:
        usable = [at for at in self._filled if at not in self._taken]
        if names := self._names:
            usable = [at for at in usable if not columns.names_a_row_number(names[at])]
            ids = [at for at in usable if not columns.names_a_value(names[at])]
            usable = ids if len(ids) > 1 else usable
        return usable if len(usable) > 1 else [0, 1]

    def named_references(self) -> list[Pair]:
        """A key with each column, such as `manager`, that refers to it."""
        return self._references(
            [at for at, name in enumerate(self._names or ()) if columns.names_a_reference(name)], 0
        )

    def unnamed_reference(self, guess: Pair) -> Pair | None:
        """The same by the values alone, where the guessed columns have no ID in common."""
        pairs = self._references(self._usable, 0.9) if self._names and not self._shared(guess) else []
        return next((pair for pair in pairs if pair[0] == guess[0]), None)

    def _references(self, others: list[int], share: float) -> list[Pair]:
        """Each key with each of `others` that has over `share` of its values in it, the closest first."""
        inside = {
            (key, at): len(self._distinct(key) & self._distinct(at)) / max(len(self._distinct(at)), 1)
            for at in others
            for key in self._usable
            if key != at and len(self._distinct(key)) == len(self._values(key))
        }
        return sorted((pair for pair in inside if inside[pair] > share), key=lambda pair: -inside[pair])

    def best_certain(self, pairs: list[Pair]) -> tuple[Pair, str]:
        """Of pairs with the usual names. `source_id` and `source_name` are no rivals: they are one node."""
        best, words = pairs[0], [set(columns.words(name)) for name in self._names or ()]
        others = [pair for pair in pairs[:32] if not set(pair) & set(best)]
        if others and not self._is_filled(best) and (filled := list(filter(self._is_filled, others))):
            return filled[0], self._rival(best)
        rivals = [pair for pair in others if not words[pair[0]] & words[best[0]] - {"id"}]
        return best, next((self._rival(pair) for pair in rivals if self._is_filled(pair)), "")

    def best_named(self, named: list[columns.NamedPair]) -> tuple[Pair, str] | None:
        """The first pair of names that the values do not speak against, and any doubt that remains."""
        pairs, opposites = [one[:2] for one in named], [one[:2] for one in named if one.opposite]
        whole = [pair for pair in pairs[:32] if not any(map(self._has_fractions, pair))]
        if not whole and (not pairs or sum(not self._has_fractions(at) for at in self._usable) > 1):
            return None
        has_filled = any(self._is_filled(pair) for pair in whole if pair in opposites)
        pairs = list(filter(self._is_filled, whole)) if has_filled else whole or pairs
        pairs = [pair for pair in pairs if not self._is_trait(pair)] or pairs
        pairs = [pair for pair in pairs if pair in opposites and not self._are_regions(pair)] or pairs
        best = pairs[0]
        if self._has_gaps(best):  # another pair may name the same nodes, and name them all
            alike = (pair for pair in pairs if 0.5 <= self._edges(pair) / max(self._edges(best), 1) <= 2)
            best = next((pair for pair in alike if not self._has_gaps(pair)), best)
        likely = self.likeliest(besides=best) if self._is_trait(best) else None
        if likely and self._shared(likely) and self._is_filled(likely):
            return best, f", though {_spelled(likely, self._names)} look more like them"
        rivals = (pair for pair in whole if not set(pair) & set(best) and self._edges(pair))
        return best, next(map(self._rival, rivals), "")

    def best_unnamed(self) -> tuple[Pair, str]:
        """The first two columns unless the values speak against them, and any doubt that remains."""
        usable = self._usable
        if len(usable) == 2:
            return (usable[0], usable[1]), ""
        first, second, third = usable[:3]
        rivals = ", though other columns could hold IDs too" if self._names else ""
        if self._names and self._counts_rows(first):
            return (second, third), rivals
        if self._is_relation(first, second, third):
            return (first, third), ""
        if not self._shared((first, second)):
            likely = self.likeliest(besides=(first, second))
            if likely and self._shared(likely):
                if self._numeric(first) != self._numeric(second) and not self._numeric(likely[0]):
                    if ids := self._identifiers(likely):
                        return ids, self._rival(likely)
                    return likely, ", since the same IDs occur in both"
                if (
                    self._shared(likely) > 0.4
                    and min(len(self._distinct(at)) for at in (first, *likely)) >= 10
                ):
                    return (first, second), f", though {_spelled(likely, self._names)} look more like them"
            if not self._numeric(second) and self._numeric(first) == self._numeric(third):
                return (first, second), ", though the second could name a relation"
        return (first, second), rivals

    def instead_of(self, guess: Pair, doubt: str, compared: Collection[int]) -> tuple[Pair, str]:
        """A `compared` column of the `guess` gives way if the others share IDs, or it holds a few kinds."""
        pair, own_doubt = self.best_unnamed()
        if set(pair) & set(compared):  # there are no two others
            return guess, doubt
        kinds = max(len(self._distinct(at)) for at in guess if at in compared)
        ids = min(len(self._distinct(at)) for at in pair)
        if self._numeric(pair[0]) == self._numeric(pair[1]) and not any(map(self._has_fractions, pair)):
            if kinds <= ids and self._shared(pair) > max(0.3, 2 * self._shared(guess)):
                return pair, own_doubt if self._names else self._rival(guess)
            if self._names and 5 * kinds < ids:
                return pair, self._rival(guess)
        return guess, self._rival(pair)

    def likeliest(self, besides: Pair) -> Pair | None:
        """The pair whose two columns have most IDs in common, among those that give edges."""
        ids = [at for at in self._usable if not self._has_fractions(at)]
        pairs = [
            pair for pair in itertools.combinations(ids, 2) if pair != besides and not self.is_barren(pair)
        ]
        return max(pairs, key=self._shared, default=None)

    def is_barren(self, pair: Pair) -> bool:
        sources, targets = map(self._values, pair)
        return too_few_edges(len(sources), sum(map(str.__eq__, sources, targets)), self._edges(pair))

    def _rival(self, pair: Pair) -> str:
        return f", though {_spelled(pair, self._names)} could be them too"

    def _identifiers(self, pair: Pair) -> Pair | None:
        """For `payer_country` and `payee_country`, the columns `payer_id` and `payee_id`."""
        words = [columns.words(name) or [""] for name in self._names or ()]
        ids = {words[at][0]: at for at in self._usable if words and words[at][-1] == "id"}
        found = [ids[words[at][0]] for at in pair if words and words[at][0] in ids]
        return (found[0], found[1]) if self._are_regions(pair) and len(set(found)) == 2 else None

    def _are_regions(self, pair: Pair) -> bool:
        return all(self._names and columns.names_a_region(self._names[at]) for at in pair)

    def _is_filled(self, pair: Pair) -> bool:
        """Whether nine rows in ten have an end."""
        rows = list(zip(*map(self._values, pair), strict=True))
        return 10 * sum(all(map(NO_EVIDENCE.fullmatch, ends)) for ends in rows) <= len(rows)

    def _is_trait(self, pair: Pair) -> bool:
        """Whether the two are often equal, as the species or the countries of an edge's ends are."""
        sources, targets = map(self._values, pair)
        return 3 * sum(map(str.__eq__, sources, targets)) > max(len(sources), 3)

    def _has_gaps(self, pair: Pair) -> bool:
        return any(len(self._distinct(at)) < len(set(self._values(at))) for at in pair)

    def _edges(self, pair: Pair) -> int:
        return len({ends for ends in zip(*map(self._values, pair), strict=True) if ends[0] != ends[1]})

    def _shared(self, pair: Pair) -> float:
        """Of the IDs in either column, the share that is in both."""
        one, other = map(self._distinct, pair)
        return len(one & other) / max(len(one | other), 1)

    def _has_fractions(self, at: int) -> bool:
        return self._numeric(at) and any(map(_FRACTION.fullmatch, self._distinct(at)))

    def _counts_rows(self, at: int) -> bool:
        """Or else counts something, before two columns of text."""
        labels, name = self._values(at), self._names[at].lower() if self._names else ""
        kinds = list(map(self._numeric, self._usable[:3]))
        if name in ("no", "nr", "n", "count") and kinds == [True, False, False]:
            return True
        if name not in ("id", "no", "nr", "n") or len(labels) < 2:
            return False
        return any(labels == [str(first + row) for row in range(len(labels))] for first in (0, 1))

    def _is_relation(self, head: int, middle: int, tail: int) -> bool:
        """Whether the rows are like `Paris capital_of France`: a few words between IDs of one kind."""
        if self._numeric(middle) or self._numeric(head) != self._numeric(tail):
            return False
        shared = self._shared((head, tail))
        fewer = len(self._distinct(middle)) <= len(self._distinct(tail))
        enough = shared > (0.02 if self._numeric(head) else 0)
        return fewer and enough and self._shared((head, middle)) + self._shared((middle, tail)) < shared / 10
