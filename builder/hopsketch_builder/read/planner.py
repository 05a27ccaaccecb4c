"""Plan the parts of one input in turn, and tell the user of each guess."""

import contextlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from hopsketch_builder.progress import WARNING, Advance
from hopsketch_builder.read.hints import NO_COLUMN, Hints
from hopsketch_builder.read.plan import TEXT_TABLES, Column, Guess, Plan
from hopsketch_builder.read.reader import Source
from hopsketch_builder.read.sniff import notation, sniff
from hopsketch_builder.read.source.parts import Part, naming, open_parts
from hopsketch_builder.read.spans import Note, Where
from hopsketch_builder.read.stored import StoredPlan
from hopsketch_client.errors import BadInput

_MOST_NOTES = 30


class Planner:
    """The `Listener` of each part's reader. What is settled for one part is a hint for the next."""

    def __init__(self, hints: Hints, note: Note) -> None:
        self.hints = replace(hints, tell=self._tell)
        self.plans: list[Plan] = []
        self.name = ""  # of the current part, if it is a file
        self._note, self._told = note, set[str]()

    def parts(self, files: Iterable[Any], advance: Advance | None = None) -> Iterator[Part]:
        for file in files:
            yield from open_parts(file, self.hints, advance)

    @contextlib.contextmanager
    def planned(self, content: Any) -> Iterator[tuple[Source, Plan]]:
        """Notes and errors name the part until the block ends."""
        self.name = content.name if isinstance(content, Part) else ""
        with naming(self.name), Source(content, self) as source:
            self.plans.append(plan := sniff(source, self.hints))
            for guess in plan.guesses:
                self._tell(guess)
            self._learn(replace(StoredPlan.of(plan), sheet=(self.name and content.sheet) or None))
            if plan.format in TEXT_TABLES and (plan.names or not plan.layout.is_empty):
                self.hints = replace(self.hints, previous=plan)
            yield source, plan
        self.name = ""

    def finish(self) -> StoredPlan:
        """Once every part has been read."""
        hints, found = self.hints, self.hints.earlier
        notation.doubt_letters(hints)
        tests = [one.test for one in hints.filters]
        only = tests[0] if len(tests) == 1 else None
        values = only.any_of if only and not (only.none_of or only.bounds) else None
        value = values[0] if values and len(values) == 1 and isinstance(values[0], str) else None
        return replace(
            found,
            delimiter=found.delimiter or (hints.delimiter if found.format in TEXT_TABLES else None),
            weight=self._title(hints.weight),
            edge_id=found.edge_id and str(self._title((hints.kept or [None])[0]) or found.edge_id),
            keep=[str(self._title(column)) for column in hints.keep],
            missing_weight=None if hints.missing_weight is None else str(hints.missing_weight),
            where_value=value,
            where=hints.where if value is None and tests not in ([], [None]) else None,
            unread=[name for name in ("one_way", "reverse_weight") if getattr(hints, name) == NO_COLUMN],
        )

    def _title(self, column: Column | None) -> Column | None:
        """The name in the first header, for a column that was given by position."""
        header = next((table.header for table in self.hints.earlier.tables), None) or []
        name = header[column - 1] if isinstance(column, int) and 0 < column <= len(header) else ""
        return name if name and header.count(name) == 1 else column

    def _tell(self, guess: Guess) -> None:
        if guess.is_doubtful and self.hints.strict:
            raise BadInput(f"--strict allows no doubtful guess: {guess.text}")
        self.note(WARNING * guess.is_doubtful + guess.text)

    def _learn(self, found: StoredPlan) -> None:
        self.hints = replace(self.hints, earlier=self.hints.earlier.merged(found))

    def _settle(self, **answer: Any) -> None:
        self.plans[-1] = replace(self.plans[-1], **answer)
        self._learn(StoredPlan.of(self.plans[-1]))

    def note(self, text: str) -> None:
        """What many parts have in common is said once."""
        warning = WARNING * text.startswith(WARNING)
        if not self.name:
            self._note(text)
        elif warning or (text not in self._told and len(self._told) < _MOST_NOTES):
            self._note(f"{warning}{self.name}: {text.removeprefix(WARNING)}")
            self._told.add(text)
            if len(self._told) == _MOST_NOTES:
                self._note("further notes on the parts are left out")

    def saw_ways(self, *, one_way: bool, two_way: bool) -> None:
        self._learn(StoredPlan(one_way_rows=one_way, two_way_rows=two_way))

    def encoding(self, block: bytes) -> str:
        name = notation.encoding_of(block, self.hints)
        self._learn(StoredPlan.of(Plan("columns", name)))
        return name

    def decimal(self, texts: pa.Array, where: Where) -> str:
        self._settle(decimal=(mark := notation.decimal_mark(texts, where, self.plans[-1], self.hints)))
        return mark

    def letters(self, values: Collection[str]) -> bool:
        self._settle(letters=(letters := notation.are_letters(values, self.hints)))
        return bool(letters)
