"""Find a node's record in a memory-mapped LMDB file or a layer, from compiled code.

A hash table beside the file gives the offset of each key's entry in its leaf page, so a lookup costs two
cache misses however large the index is, and a batch can overlap them. Every offset is checked before use.

The file is LMDB 0.9 with one unnamed database, followed by a page of zeros. Its keys come from `key_of`. An
ID that cannot be its own key follows its record in the value. With `h` as the `hash_text` of an ID:

| What           | Rule                                                                                |
|----------------|-------------------------------------------------------------------------------------|
| Its shard      | `(h >> 32) * shards >> 32`                                                          |
| Its first slot | `(h & 0xFFFFFFFF) * slots >> 32`. If that holds another ID, try the next            |
| A slot         | 0 if empty. Else bits 32 to 47 of `h` on top, and an offset in the lower 48         |
| An offset      | Where the key's leaf node starts in the LMDB file                                   |
| `entries`      | Every offset of the shard, in the order of the keys                                 |
| `places`       | For each node number, its shard in the top 16 bits and its offset in the other 48   |
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.bits import shift_right, times
from hopsketch.native.jit import inline, kernel, noinline
from hopsketch.native.memory import (
    NULL,
    Address,
    address_of,
    as_i64,
    load8,
    load16,
    load32,
    load64,
    prefetch,
    start_of,
)
from hopsketch.native.structs import Struct, dtype_of, struct_at
from hopsketch.storage.members import ABSENT, position_in
from hopsketch.storage.record import PADDING, are_equal, is_sound, number_of, shape_at, size_of
from hopsketch_client.ids import Ids

# In place of a record's address. ELSEWHERE is in a shard that is not open.
UNKNOWN, DAMAGED, ELSEWHERE = NULL, Address(-1), Address(-2)

LONGEST_KEY = 511
KEY_PREFIX = 478  # bytes of a longer ID that its key keeps, before 0xFF and the ID's SHA-256
NAME_END = 0xFF  # no UTF-8 text holds it
OFFSET_BITS = 48
_OFFSET = (1 << OFFSET_BITS) - 1
_ENTRY_HEADER, _PAGE_HEADER, _ON_OVERFLOW_PAGES = 8, 16, 1  # LMDB 0.9's leaf node, page and F_BIGDATA


class _Shard(Struct):
    records: Address  # the mapped LMDB file
    size: int
    slots: Address
    slot_count: int  # 0 for a shard that is not open


class Shards(Struct):
    shape: Address
    page_size: int
    count: int
    table: Address  # a `_Shard` for each
    patches: int  # how many more follow them. The records of each replace those of all before it
    forgotten: Address  # `Members`: the numbers of nodes that no ID leads to any more. NULL if there are none


SHARD = dtype_of(_Shard)
_shard_at, shards_at = struct_at(_Shard), struct_at(Shards)
_SHARD_BYTES = SHARD.itemsize


def key_of(node: bytes) -> bytes:
    """The LMDB key of an ID. No UTF-8 text holds 0xFF, so the two kinds of key cannot collide."""
    if 0 < len(node) <= LONGEST_KEY:
        return node
    return node[:KEY_PREFIX] + b"\xff" + hashlib.sha256(node).digest()


@inline
def mix(value: int) -> int:
    """The finalizer of SplitMix64."""
    value = times(value ^ shift_right(value, 30), -0x40A7B892E31B1A47)
    value = times(value ^ shift_right(value, 27), -0x6B2FB644ECCEEE15)
    return value ^ shift_right(value, 31)


@inline
def hash_text(text: Address, size: int) -> int:
    state, whole = mix(size), size & ~7
    for at in range(0, whole, 8):
        state = mix(state ^ load64(text + at))
    rest = 0
    for at in range(whole, size):
        rest |= load8(text + at) << 8 * (at - whole)
    return mix(state ^ rest)


def hash_ids(ids: Ids) -> NDArray[np.int64]:
    """The stable 64-bit hash of each ID."""
    return _hash_all(address_of(ids.data), ids.starts, ids.ends)


@kernel
def _hash_all(data: Address, starts: NDArray[np.int64], ends: NDArray[np.int64]) -> NDArray[np.int64]:
    hashes = np.empty(len(starts), np.int64)
    for at in range(len(starts)):
        hashes[at] = hash_text(data + starts[at], ends[at] - starts[at])
    return hashes


def shards_of(hashes: NDArray[np.int64], shards: int) -> NDArray[np.int64]:
    return ((hashes >> 32) & 0xFFFFFFFF) * shards >> 32


@inline
def _shard_for(shards: Shards, hashed: int) -> _Shard:
    return _shard_at(shards.table + _SHARD_BYTES * (shift_right(hashed, 32) * shards.count >> 32))


@inline
def _home(hashed: int, slot_count: int) -> int:
    return shift_right(times(hashed & 0xFFFFFFFF, slot_count), 32)


@inline
def _fingerprint(hashed: int) -> int:
    return (hashed >> 32) << OFFSET_BITS


@kernel
def fill_slots(hashes: NDArray[np.int64], offsets: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """A shard's hash table of `count` slots: linear probing, and 0 in an empty slot."""
    slots = np.zeros(count, np.int64)
    for entry in range(len(hashes)):
        at = _home(hashes[entry], len(slots))
        while slots[at]:
            at = at + 1 if at + 1 < len(slots) else 0
        slots[at] = _fingerprint(hashes[entry]) | offsets[entry]
    return slots


@inline
def _open_entry(shards: Shards, shard: _Shard, offset: int) -> tuple[Address, Address, int]:
    """The record of the leaf entry at `offset`, or `DAMAGED`, and the address and size of its node's ID."""
    end = shard.size - PADDING
    if not 0 < offset <= end - _ENTRY_HEADER:
        return DAMAGED, NULL, 0
    entry = shard.records + offset
    size, key, key_size = load32(entry), entry + _ENTRY_HEADER, load16(entry + 6)
    value = offset + _ENTRY_HEADER + key_size
    if value > end:
        return DAMAGED, NULL, 0
    if load16(entry + 4) & _ON_OVERFLOW_PAGES:
        value = (load64(shard.records + value) & (1 << 40) - 1) * shards.page_size + _PAGE_HEADER
    shape, record = shape_at(shards.shape), shard.records + value
    if value + size > end or not is_sound(shape, record, size):
        return DAMAGED, NULL, 0
    if key_size > 32 and load8(key + key_size - 33) == 0xFF:
        return record, record + size_of(shape, record), size - size_of(shape, record)
    return record, key, key_size


@inline
def open_place(shards: Shards, place: int) -> tuple[Address, Address, int]:
    """`_open_entry` for a place: a shard's number above an entry's offset."""
    number = shift_right(place, OFFSET_BITS)
    if number >= shards.count + shards.patches:
        return DAMAGED, NULL, 0
    return _open_entry(shards, _shard_at(shards.table + _SHARD_BYTES * number), place & _OFFSET)


@inline
def prefetch_place(shards: Shards, place: int, lines: int) -> None:
    number = min(shift_right(place, OFFSET_BITS), shards.count + shards.patches - 1)
    for line in range(lines):
        prefetch(_shard_at(shards.table + _SHARD_BYTES * number).records + (place & _OFFSET) + 64 * line)


@inline
def _probe(shards: Shards, hashed: int, text: Address, size: int) -> Address:
    if shards.patches or shards.forgotten:  # a layer that forgets a node need not change any record
        return _probe_patched(shards, hashed, text, size)
    return _probe_in(shards, _shard_for(shards, hashed), hashed, text, size)


@noinline
def _probe_patched(shards: Shards, hashed: int, text: Address, size: int) -> Address:
    record, number = UNKNOWN, shards.count + shards.patches
    while record == UNKNOWN and number > shards.count:
        number -= 1
        record = _probe_in(shards, _shard_at(shards.table + _SHARD_BYTES * number), hashed, text, size)
    if record == UNKNOWN:
        record = _probe_in(shards, _shard_for(shards, hashed), hashed, text, size)
    if shards.forgotten and record > NULL and position_in(shards.forgotten, number_of(record)) != ABSENT:
        return UNKNOWN
    return record


@noinline
def _probe_in(shards: Shards, shard: _Shard, hashed: int, text: Address, size: int) -> Address:
    slots, at = as_i64(shard.slots), _home(hashed, shard.slot_count)
    for _ in range(shard.slot_count):
        if slots[at] == 0:
            return UNKNOWN
        if slots[at] & ~_OFFSET == _fingerprint(hashed):
            record, name, name_size = _open_entry(shards, shard, slots[at] & _OFFSET)
            if record == DAMAGED or (name_size == size and are_equal(name, text, size)):
                return record
        at = at + 1 if at + 1 < shard.slot_count else 0
    return DAMAGED if shard.slot_count else ELSEWHERE


@inline
def _prefetch_slot(shards: Shards, hashed: int) -> None:
    shard = _shard_for(shards, hashed)
    prefetch(shard.slots + 8 * _home(hashed, shard.slot_count))


@inline
def _prefetch_entry(shards: Shards, hashed: int, lines: int) -> None:
    shard = _shard_for(shards, hashed)
    home = _home(hashed, shard.slot_count)
    for at in range(home, min(home + 8, shard.slot_count)):
        slot = as_i64(shard.slots)[at]
        if slot & ~_OFFSET == _fingerprint(hashed):
            for line in range(lines):
                prefetch(shard.records + (slot & _OFFSET) + 64 * line)
            return


@inline
def find_two(shards: Shards, source: bytes, target: bytes) -> tuple[Address, Address]:
    first, second = hash_text(start_of(source), len(source)), hash_text(start_of(target), len(target))
    _prefetch_slot(shards, second)
    _prefetch_entry(shards, first, 6)
    _prefetch_entry(shards, second, 6)
    return (
        _probe(shards, first, start_of(source), len(source)),
        _probe(shards, second, start_of(target), len(target)),
    )


@kernel
def find_all(
    address: Address, data: Address, starts: NDArray[np.int64], ends: NDArray[np.int64]
) -> NDArray[np.int64]:
    """The record of each ID of an `Ids`. Slots are fetched 16 lookups ahead, and entries 8."""
    shards = shards_at(address)
    found = _hash_all(data, starts, ends)
    for at in range(len(found)):
        if at + 16 < len(found):
            _prefetch_slot(shards, found[at + 16])
        if at + 8 < len(found):
            _prefetch_entry(shards, found[at + 8], 2)
        found[at] = _probe(shards, found[at], data + starts[at], ends[at] - starts[at])
    return found


@kernel
def joined_names(address: Address, places: NDArray[np.int64]) -> NDArray[np.uint8]:
    """The ID at each place, each followed by `NAME_END`. It is empty if the file is damaged."""
    shards, spans, size = shards_at(address), np.empty(2 * len(places), np.int64), 0
    for at in range(len(places)):
        prefetch_place(shards, places[min(at + 8, len(places) - 1)], 1)
        record, spans[2 * at], spans[2 * at + 1] = open_place(shards, places[at])
        size += spans[2 * at + 1] + 1
        if record <= NULL:
            return np.empty(0, np.uint8)
    text, end, is_damaged = np.empty(size, np.uint8), 0, False
    for at in range(len(places)):
        for byte in range(spans[2 * at + 1]):
            text[end + byte] = load8(spans[2 * at] + byte)
            is_damaged |= text[end + byte] == NAME_END
        end += spans[2 * at + 1] + 1
        text[end - 1] = NAME_END
    return text[:0] if is_damaged else text
