"""Compare the IDs of a run with what someone typed, in compiled code.

An ID's summary, its `signature` and its `head`, rules most IDs out without a look at the index's files.
"""

import numpy as np
from numpy.typing import NDArray

from hopsketch.lookup.folding import GROWTH, Bytes, fold, head, signature
from hopsketch.native.bits import count_bits
from hopsketch.native.jit import inline, kernel, noinline
from hopsketch.native.memory import NULL, Address, Integers, as_i64, as_u32, load8, start_of
from hopsketch.native.structs import Struct, struct_at
from hopsketch.storage.cells import NO_SPAN, span_of, texts_at
from hopsketch.storage.locator import open_place, prefetch_place, shards_at
from hopsketch_client.limits import MAX_ID_BYTES

Heads = NDArray[np.uint16]

# How well an ID matches, best first. A likeness above `MISSPELT` counts the edits that it takes.
SAME, STARTS, CONTAINS, MISSPELT = range(4)
UNLIKE = 99

_BUFFER_BYTES = GROWTH * MAX_ID_BYTES + 8
_SPACE, _QUOTE = b' "'
_LONGEST_MISSPELT = 128
_SHORT = 8  # bytes, below which a text may have one slip, and not two
_CHANGED_BITS = 8  # of a signature, by a slip or two
_SLOTS = 2039  # a prime, for the signatures of a short text's misspellings, which are under 500
_FIRST_LETTER, _LAST_LETTER = b"az"
_WINDOW, _MOST_COMPARED = 24, 400  # IDs that a suggestion looks at: around each spelling, and in all


class Run(Struct):
    """IDs in the order of their keys. With `values`, it is their nodes' names that are compared."""

    shards: Address
    entries: Address
    size: int
    above: int  # added to an entry, it gives a place
    table: Address  # the `fold_table`
    values: Address  # `Texts`
    names: Address  # the first row's cell for its name
    width: int  # of a row


run_at = struct_at(Run)


@inline
def _name(run: Run, at: int) -> tuple[Address, int]:
    """The size is negative if the file is damaged. A name is its JSON, whose quotes fold to nothing."""
    if run.values:
        first, end = span_of(run.values, as_u32(run.names)[at * run.width])
        name = texts_at(run.values).text + first
        if first >= end:
            return name, NO_SPAN
        return name, min(end - first, MAX_ID_BYTES) if load8(name) == _QUOTE else 0
    record, name, size = open_place(shards_at(run.shards), as_i64(run.entries)[at] | run.above)
    return name, size if record > NULL and size <= MAX_ID_BYTES else NO_SPAN


@noinline
def _folded(run: Run, at: int, out: Address) -> int:
    name, size = _name(run, at)
    return fold(run.table, name, size, out, False) if size >= 0 else NO_SPAN


@kernel
def position(address: Address, text: bytes) -> int:
    """The first ID that is not below `text`, which is no longer than `KEY_PREFIX`."""
    return _position(run_at(address), start_of(text), len(text))


@noinline
def _position(run: Run, text: Address, size: int) -> int:
    first, end = 0, run.size
    while first < end:
        middle = (first + end) >> 1
        name, name_size = _name(run, middle)
        same = _shared(name, text, min(size, name_size))
        is_below = same < size and (same >= name_size or load8(name + same) < load8(text + same))
        first, end = (middle + 1, end) if is_below else (first, middle)
    return first


@inline
def _shared(left: Address, right: Address, most: int) -> int:
    size = 0
    while size < most and load8(left + size) == load8(right + size):
        size += 1
    return size


@kernel
def summarize(address: Address, first: int, end: int) -> tuple[Integers, Heads]:
    """The signatures and the heads of the IDs `first:end`; none if the file is damaged."""
    run, buffer = run_at(address), np.empty(_BUFFER_BYTES, np.uint8)
    signatures, heads = np.empty(end - first, np.int64), np.empty(end - first, np.uint16)
    for at in range(first, end):
        if not run.values:
            prefetch_place(shards_at(run.shards), as_i64(run.entries)[min(at + 12, end - 1)] | run.above, 2)
        size = _folded(run, at, start_of(buffer))
        if size < 0:
            return signatures[:0], heads[:0]
        signatures[at - first], heads[at - first] = (
            signature(start_of(buffer), size),
            head(start_of(buffer), size),
        )
    return signatures, heads


@inline
def _word_end(words: bytes, first: int) -> int:
    while first < len(words) and words[first] != _SPACE:
        first += 1
    return first


@noinline
def _bits_of(words: bytes) -> int:
    bits = first = 0
    while first < len(words):
        end = _word_end(words, first)
        bits, first = bits | signature(start_of(words) + first, end - first), end + 1
    return bits


@noinline
def _likeness(text: Address, size: int, joined: bytes, words: bytes) -> int:
    """`words` has spaces between the folded words that were typed, and `joined` has none."""
    if _shared(text, start_of(joined), min(size, len(joined))) == len(joined):
        return SAME if size == len(joined) else STARTS
    first = 0
    while first < len(words):
        word, length, at = start_of(words) + first, _word_end(words, first) - first, 0
        while at + length <= size and _shared(text + at, word, length) < length:
            at += 1
        if at + length > size:
            return UNLIKE
        first += length + 1
    return CONTAINS


@kernel
def matches(
    address: Address,
    first: int,
    signatures: Integers,
    heads: Heads,
    joined: bytes,
    words: bytes,
    likeness: int,
) -> Integers:
    """The positions of the IDs of just this likeness, among those whose summaries start at `first`."""
    run, buffer = run_at(address), np.empty(_BUFFER_BYTES, np.uint8)
    found, count = np.empty(len(signatures), np.int64), 0
    bits, start = _bits_of(words if likeness == CONTAINS else joined), head(start_of(joined), len(joined))
    bit_mask = -1 if likeness == SAME else bits
    head_mask = 0 if likeness == CONTAINS else 0xFF if likeness == STARTS and len(joined) == 1 else 0xFFFF
    for at in range(len(signatures)):
        if signatures[at] & bit_mask == bits and (heads[at] ^ start) & head_mask == 0:
            size = _folded(run, first + at, start_of(buffer))
            if _likeness(start_of(buffer), size, joined, words) == likeness:
                found[count], count = first + at, count + 1
    return found[:count]


@kernel
def resembling(
    address: Address, signatures: Integers, spellings: bytes, joined: bytes, words: bytes
) -> tuple[Integers, Integers]:
    """The positions of IDs like the one typed, some twice, and a score for each: the lower the likelier.

    It looks beside each of the `spellings`, which NULs separate, and at the IDs whose `signatures` fit.
    """
    run, buffer = run_at(address), np.empty(_BUFFER_BYTES, np.uint8)
    found, scores, count, first = np.empty(_MOST_COMPARED, np.int64), np.empty(_MOST_COMPARED, np.int64), 0, 0
    while first < len(spellings) and count + _WINDOW <= _MOST_COMPARED:
        end = first
        while end < len(spellings) and spellings[end]:
            end += 1
        middle = _position(run, start_of(spellings) + first, end - first)
        for at in range(max(middle - _WINDOW // 3, 0), min(middle + 2 * _WINDOW // 3, run.size)):
            found[count], count = at, count + 1
        first = end + 1
    bits, whole = _bits_of(words), _bits_of(joined)
    # Misspellings come second, so that they cannot crowd out an ID that holds the very words.
    for at in range(len(signatures)):
        if signatures[at] & bits == bits and count < _MOST_COMPARED:
            found[count], count = at, count + 1
    # One slip can change most bits of a short text, so those are looked up.
    if len(joined) < _SHORT and len(signatures):
        slips = np.zeros(_SLOTS, np.int64)
        _add_slips(slips, joined, buffer)
        for at in range(len(signatures)):
            if count_bits(signatures[at] ^ whole) <= _CHANGED_BITS and count < _MOST_COMPARED:
                found[count] = at
                count += slips[_slot(slips, signatures[at])] != 0
    most_changed = min(_CHANGED_BITS, count_bits(whole) - 1)
    for at in range(len(signatures)):
        if count_bits(signatures[at] ^ whole) <= most_changed and count < _MOST_COMPARED:
            found[count], count = at, count + 1
    rows, kept = np.empty((3, _LONGEST_MISSPELT + 1), np.int64), 0
    for at in found[:count]:
        size = _folded(run, at, start_of(buffer)) if _name(run, at)[1] <= 4 * _LONGEST_MISSPELT else 0
        likeness = _likeness(start_of(buffer), size, joined, words)
        if likeness == UNLIKE:
            likeness = _misspelling(start_of(buffer), size, joined, rows)
        if likeness < UNLIKE:
            found[kept], scores[kept] = at, likeness << 32 | size
            kept += 1
    return found[:kept], scores[:kept]


@inline
def _slot(table: Integers, bits: int) -> int:
    """Where a signature is in a hash table, or the empty slot where it would go."""
    at = bits % _SLOTS
    while table[at] and table[at] != bits:
        at = (at + 1) % _SLOTS
    return at


@noinline
def _add_slips(table: Integers, typed: bytes, text: Bytes) -> None:
    """Add the signatures of `typed` with one letter added, dropped, changed or swapped. `text` is scratch."""
    for at in range(len(typed) + 1):
        for letter in range(_FIRST_LETTER, _LAST_LETTER + 1):
            for added, dropped in ((1, 0), (1, 1), (0, 1)):
                size = len(typed) + added - dropped
                for place in range(size):
                    source = place if place < at else place - added + dropped
                    text[place] = letter if added and place == at else typed[source]
                bits = signature(start_of(text), size)
                table[_slot(table, bits)] = bits
    for at in range(len(typed) - 1):
        for place in range(len(typed)):
            text[place] = typed[place + (place == at) - (place == at + 1)]
        bits = signature(start_of(text), len(typed))
        table[_slot(table, bits)] = bits


@noinline
def _misspelling(text: Address, size: int, typed: bytes, rows: Integers) -> int:
    """`MISSPELT` plus the bytes to add, drop, change or swap (Damerau, 1964), if they are few."""
    most = 0 if len(typed) < 4 else 1 if len(typed) < _SHORT else 2
    if abs(size - len(typed)) > most or len(typed) > _LONGEST_MISSPELT:
        return UNLIKE
    for column in range(len(typed) + 1):
        rows[0, column] = column
    for row in range(1, size + 1):
        here, above, byte = row % 3, (row - 1) % 3, load8(text + row - 1)
        least = rows[here, 0] = row
        for column in range(1, len(typed) + 1):
            edits = rows[above, column - 1] + (byte != typed[column - 1])
            edits = min(edits, rows[above, column] + 1, rows[here, column - 1] + 1)
            if (
                min(row, column) > 1
                and byte == typed[column - 2]
                and load8(text + row - 2) == typed[column - 1]
            ):
                edits = min(edits, rows[(row - 2) % 3, column - 2] + 1)
            rows[here, column], least = edits, min(least, edits)
        if least > most:
            return UNLIKE
    edits = rows[size % 3, len(typed)]
    return MISSPELT + edits if edits <= most else UNLIKE
