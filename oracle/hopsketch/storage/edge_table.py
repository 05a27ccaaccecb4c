"""The edges as the input listed them, with their IDs and kept columns.

A `Table` has a file for each field, and a row for each edge of the input but self loops. A two-way edge in a
directed graph has two, and an undirected edge has its lower node number as its source. An edge's ID is the
text of its value without any quotes: `12.10` and `"12.10"` are one ID, and `12.1` is another. A *closed* row
has the weight `null`, and comes after the open rows of its pair. It is no edge, and only keeps its values.

A layer's table has all the rows of each pair that it changes. A pair with none left gets a closed row of
nulls.
"""

import copy
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import widen
from hopsketch.native.jit import inline, kernel, noinline, without_dispatch
from hopsketch.native.memory import NULL, Address, Integers, as_i64, as_u8, as_u32, prefetch, start_of
from hopsketch.native.structs import Pinned, Struct, struct_at
from hopsketch.storage import files
from hopsketch.storage.bit_sets import Bits, bit_at
from hopsketch.storage.cells import NO_SPAN, Cells, Texts, damaged_table, pin_texts, span_of, texts_at
from hopsketch.storage.locator import hash_ids
from hopsketch.storage.mapping import Arrays
from hopsketch.storage.members import first_from
from hopsketch_client.ids import Ids

ID, WEIGHT, FIRST_COLUMN = range(3)  # the cells of a row
_DAMAGED, _OPEN, _CLOSE, _COMMA = -1, ord("["), ord("]"), ord(",")
_QUOTE, _MINUS, _ZERO, _N, _BRACE = b'"-0n{'
# What is found for each step: its key, the newest table that has it, and its first row there
_PAIR, _TABLE, _ROW, _TRIED = range(4)
# The pieces of text that stand between values. One that leads up to each cell follows them.
_AS_WRITTEN, _REVERSED, _WHOLE, _CAPPED, _BEFORE_CELL = range(5)


class Table(NamedTuple):
    """Rows in order of `keys >> 1` and then of weight. Those of a pair are all in one table."""

    keys: Integers  # source << 32 | target << 1, plus 1 if the edge was written the other way round
    cells: NDArray[np.uint32]  # a row for each key
    starts: Integers  # of each value in `text`, and then its end
    text: NDArray[np.uint8]
    ids: NDArray[np.uint64]  # 32 bits of an edge ID's hash and then its row, in rising order
    closed: Integers  # the pairs that have a row whose weight is null, which is no edge

    @classmethod
    def mapped(cls, mapping: Arrays, columns: int) -> "Table":
        keys = mapping.array(files.EDGE_KEYS, np.int64)
        return cls(
            keys,
            *Cells.mapped(mapping, files.EDGE_VALUES, len(keys), FIRST_COLUMN + columns),
            mapping.array(files.EDGE_IDS, np.uint64),
            # Before format version 4 there was no such file, and no closed row.
            mapping.array(files.EDGE_CLOSED, np.int64) if files.EDGE_CLOSED in mapping.stated else keys[:0],
        )

    @property
    def stored(self) -> Cells:
        return Cells(self.cells, self.starts, self.text)

    def values(self, numbers: NDArray[Any]) -> Iterator[Any]:
        return self.stored.values(numbers.data)

    def weights(self, rows: Integers) -> NDArray[np.float64]:
        """Infinite for a closed row."""
        numbers, positions = np.unique(self.cells[rows, WEIGHT], return_inverse=True)
        try:
            listed = (np.inf if weight is None else weight for weight in self.values(numbers))
            weights = np.fromiter(listed, np.float64, len(numbers))
        except (TypeError, ValueError):
            raise damaged_table() from None
        if not (weights >= 0).all():
            raise damaged_table()
        return weights[positions]

    def rows_with_ids(self, ids: Ids, expect: Callable[[int], None]) -> Integers:
        """In rising order. It first tells `expect` about how many there are."""
        spelled = {json.dumps(one, ensure_ascii=False).encode(errors="replace") for one in ids}
        hashes = hash_ids(Ids.of([text.strip(b'"').decode() for text in spelled]))
        hashes = np.unique(hashes >> 32 << 32).view(np.uint64)
        firsts, ends = self.ids.searchsorted(hashes), self.ids.searchsorted(hashes | 2**32 - 1, "right")
        expect(int(np.maximum(ends - firsts, 0).sum()))
        found = [self.ids[first:end] for first, end in zip(firsts.tolist(), ends.tolist(), strict=True)]
        rows = np.unique(np.concatenate([self.ids[:0], *found]) & 2**32 - 1).astype(np.int64)
        if rows.max(initial=-1) >= len(self.keys):
            raise damaged_table()
        numbers, positions = np.unique(self.cells[rows, ID], return_inverse=True)
        texts = map(bytes, self.stored.texts(numbers.data))  # an ID that is stored as a number has no quotes
        is_wanted = [text in spelled or b'"%b"' % text in spelled for text in texts]
        return rows[np.array(is_wanted, np.bool_)[positions]]


@inline
def is_closed(table: Table, row: int) -> bool:
    if not len(table.closed) or table.cells[row, WEIGHT] >= len(table.starts):
        return False
    first = table.starts[table.cells[row, WEIGHT]]
    return bool(0 <= first < len(table.text) and table.text[first] == _N)


class Choice(Struct):
    """The rows of one table that a request's filters pass."""

    passing: Address  # a bit for each row, or NULL for all
    left_out: Address  # more rows that do not pass, in rising order
    left_out_count: int


_choice_at, _ALL_ROWS = struct_at(Choice), Pinned(Choice)


@inline
def is_chosen(address: Address, row: int) -> bool:
    choice = _choice_at(address)
    if choice.passing and not bit_at(choice.passing, row):
        return False
    at = first_from(choice.left_out, 0, choice.left_out_count, row)
    return at == choice.left_out_count or as_u32(choice.left_out)[at] != row


def pairs_of(keys: Integers) -> Integers:
    """A table's keys as `source << 32 | target`."""
    return keys >> 32 << 32 | keys >> 1 & 0x7FFFFFFF


class _Rows(Struct):
    keys: Address
    cells: Address
    count: int
    width: int
    directed: int
    values: Address  # `Texts`
    pieces: Address  # likewise
    choice: Address
    below: Address  # the next older table, whose rows these replace for the same pair of nodes


_rows_at = struct_at(_Rows)


class EdgeTable:
    """The build's table and then that of each layer that has one.

    The open rows of a pair of nodes count only while the graph has an edge between them.
    """

    def __init__(self, mappings: Sequence[Arrays], columns: list[str], directed: bool) -> None:
        self.tables = [mapping.derived(Table.mapped, len(columns)) for mapping in mappings]
        self._unchosen = [mapping.derived(_pin_rows, tuple(columns), directed) for mapping in mappings]
        self._choose([_ALL_ROWS] * len(mappings))

    def _choose(self, choices: list[Pinned[Choice]]) -> "EdgeTable":
        self.choices, below = choices, None
        for rows, choice in zip(self._unchosen, choices, strict=True):
            self._rows = below = rows.replace(choice=choice, below=below)
        return self

    def with_only(self, passing: list[Bits]) -> "EdgeTable":
        """A copy that has only the rows whose bit is set, in each table."""
        return copy.copy(self)._choose([Pinned(Choice, passing=bits) for bits in passing])

    def without(self, rows: list[Integers]) -> "EdgeTable":
        """A copy that also lacks these rows of each table, which are in rising order."""
        choices = [
            choice.replace(left_out=some.astype(np.uint32), left_out_count=len(some))
            for choice, some in zip(self.choices, rows, strict=True)
        ]
        return copy.copy(self)._choose(choices)

    def to_json(self, nodes: Integers, cuts: Integers, most_edges: int, most_bytes: int) -> NDArray[np.uint8]:
        """JSON with a list for each path: the edges of each step, and then whether some step has more.

        `cuts` split the `nodes` into paths. The result is empty if the table is damaged, and longer than
        `most_bytes`, but not filled in, if that is too few.
        """
        return _quick_json()(self._rows.address, nodes, cuts, most_edges, most_bytes)


def _pin_rows(mapping: Arrays, columns: tuple[str, ...], directed: bool) -> Pinned[_Rows]:
    keys, cells, starts, text, *_ = mapping.derived(Table.mapped, len(columns))
    shape = {"count": len(keys), "width": cells.shape[1], "directed": directed}
    values, pieces = pin_texts(starts, text), _pin_pieces(columns)
    return Pinned(_Rows, keys=keys, cells=cells, values=values, pieces=pieces, **shape)


@functools.lru_cache(1)
def _pin_pieces(columns: tuple[str, ...]) -> Pinned[Texts]:
    data = ',"data":{'
    endings = [f'{"" if columns else data}}},"reversed":{flag}}}' for flag in ("false", "true")]
    names = [f"{',' if at else data}{json.dumps(name)}:" for at, name in enumerate(columns)]
    pieces = [*endings, "false", "true", '{"id":', ',"weight":', *names]
    return pin_texts(np.cumsum([0, *map(len, pieces)]), np.frombuffer("".join(pieces).encode(), np.uint8))


@functools.cache
def _quick_json() -> Callable[..., NDArray[np.uint8]]:
    return without_dispatch(_to_json, 0, np.empty(0, np.int64), np.empty(0, np.int64), 0, 0)


@kernel
def _to_json(
    rows: Address, nodes: Integers, cuts: Integers, most_edges: int, most_bytes: int
) -> NDArray[np.uint8]:
    """Find the rows, measure the text, and then write it."""
    top, found = _rows_at(rows), np.zeros((4, len(nodes)), np.int64)
    for step in range(1, len(nodes)):
        tail, head = nodes[step - 1], nodes[step]
        found[_PAIR, step] = tail << 31 | head if top.directed or tail < head else head << 31 | tail
    table = rows
    while table:
        _find_pairs(_rows_at(table), found[_PAIR], found[_TRIED])
        for step in range(len(nodes)):
            row, found[_TRIED, step] = found[_TRIED, step], 0
            is_last = not _rows_at(table).below
            if not found[_TABLE, step] and (is_last or _holds(_rows_at(table), row, found[_PAIR, step])):
                found[_TABLE, step], found[_ROW, step] = table, row
        table = _rows_at(table).below
    size = _put_paths(rows, nodes, cuts, found, most_edges, most_bytes, NULL)
    text = np.empty(min(max(size, 0), most_bytes + 1), np.uint8)
    if 0 < size <= most_bytes:
        _put_paths(rows, nodes, cuts, found, most_edges, most_bytes, start_of(text))
    return text


@noinline
def _find_pairs(rows: _Rows, pairs: Integers, firsts: Integers) -> None:
    """Bisect for all pairs in step, so that their waits for memory overlap. `firsts` start as zeros."""
    size = rows.count
    while size:
        half = size + 1 >> 1
        for at in range(len(pairs)):
            firsts[at] += half * (as_i64(rows.keys)[firsts[at] + half - 1] >> 1 < pairs[at])
        size -= half
    for first in firsts:
        prefetch(rows.cells + 4 * rows.width * first)


@noinline
def _put_paths(
    table: Address,
    nodes: Integers,
    cuts: Integers,
    found: Integers,
    most_edges: int,
    most_bytes: int,
    out: Address,
) -> int:
    """Like every `_put`, this returns the offset after what it wrote, and only counts if `out` is `NULL`."""
    top, at, first = _rows_at(table), 0, 0
    for path in range(len(cuts) + 1):
        at, is_capped = _put_byte(_OPEN, out, _put_byte(_COMMA if path else _OPEN, out, at)), False
        end = cuts[path] if path < len(cuts) else len(nodes)
        for step in range(first + 1, end):
            pair, rows, count = found[_PAIR, step], _rows_at(found[_TABLE, step]), 0
            row = _next_chosen(rows, found[_ROW, step], pair)
            while count < most_edges and _is_open(rows, row, pair) and 0 <= at <= most_bytes:
                at = _put_byte(_COMMA if count else _OPEN, out, at)
                at = _put_edge(rows, row, int(pair >> 31 != nodes[step - 1]), out, at)
                row, count = _next_chosen(rows, row + 1, pair), count + 1
            if at > most_bytes:
                return at
            if at < 0 or not count:
                return _DAMAGED
            is_capped |= _is_open(rows, row, pair)
            at = _put_byte(_COMMA, out, _put_byte(_CLOSE, out, at))
        at = _put_text(top.pieces, _CAPPED if is_capped else _WHOLE, out, at)
        at, first = _put_byte(_CLOSE, out, at), end
    return _put_byte(_CLOSE, out, at)


@inline
def _holds(rows: _Rows, row: int, pair: int) -> bool:
    return row < rows.count and as_i64(rows.keys)[row] >> 1 == pair


@inline
def _is_open(rows: _Rows, row: int, pair: int) -> bool:
    """Whether the row is an edge of this pair. Closed rows come last."""
    if not _holds(rows, row, pair):
        return False
    first, end = span_of(rows.values, as_u32(rows.cells)[row * rows.width + WEIGHT])
    return first >= end or as_u8(texts_at(rows.values).text)[first] != _N


@inline
def _next_chosen(rows: _Rows, row: int, pair: int) -> int:
    while _holds(rows, row, pair) and not is_chosen(rows.choice, row):
        row += 1
    return row


@noinline
def _needs_quotes(values: Address, number: int) -> bool:
    """An ID is text. It is shown as a number only if every JSON parser gives the same digits back."""
    (first, end), text = span_of(values, number), as_u8(texts_at(values).text)
    if first >= end or text[first] == _QUOTE or text[first] == _N or text[first] in (_OPEN, _BRACE):
        return False
    is_negative, value = text[first] == _MINUS, 0
    for at in range(first + is_negative, end):
        digit = widen(text[at]) - _ZERO
        value = 10 * value + digit
        if not 0 <= digit <= 9 or value >= 2**53:
            return True
    return is_negative and value == 0


@inline
def _put_edge(rows: _Rows, row: int, is_turned: int, out: Address, at: int) -> int:
    for cell in range(rows.width):
        at = _put_text(rows.pieces, _BEFORE_CELL + cell, out, at)
        number = as_u32(rows.cells)[row * rows.width + cell]
        is_quoted = cell == ID and _needs_quotes(rows.values, number)
        at = _put_text(rows.values, number, out, _put_byte(_QUOTE, out, at) if is_quoted else at)
        if at < 0:
            return at
        at = _put_byte(_QUOTE, out, at) if is_quoted else at
    is_reversed = as_i64(rows.keys)[row] & 1 != is_turned
    return _put_text(rows.pieces, _REVERSED if is_reversed else _AS_WRITTEN, out, at)


@inline
def _put_text(address: Address, number: int, out: Address, at: int) -> int:
    texts, (first, end) = texts_at(address), span_of(address, number)
    if first == NO_SPAN:
        return _DAMAGED
    prefetch(texts.text + first)  # while measuring
    for offset in range(end - first if out else 0):
        as_u8(out)[at + offset] = as_u8(texts.text)[first + offset]
    return at + end - first


@inline
def _put_byte(byte: int, out: Address, at: int) -> int:
    if out:
        as_u8(out)[at] = byte
    return at + 1
