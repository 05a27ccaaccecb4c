"""Write one shard: its records into LMDB in key order, and the two tables that point into that file."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import lmdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.storage import files, locator, record
from hopsketch.storage.manifest import Layout
from hopsketch_builder.graph.arcs import spans
from hopsketch_builder.graph.spill import IN_MEMORY, blocks, give_name
from hopsketch_builder.progress import Advance
from hopsketch_builder.threads import in_order
from hopsketch_client.errors import BuildFailed
from hopsketch_client.ids import Ids

CHUNK = 1 << 14  # records in a transaction, which LMDB holds in memory
_PAGES = 1 << 13  # of the file that are in the process's memory at once
Rows = NDArray[np.int64]
Encoded = tuple[NDArray[np.uint8], Rows]  # some records, and the offsets that divide them
Encoder = Callable[[Rows], Encoded]
_ENCODERS = 2  # threads that make records while LMDB takes the earlier ones


class Written(NamedTuple):
    places: Rows  # of each node's entry: the shard's number above the offset in its file
    page_size: int


def key_order(names: pa.LargeStringArray) -> Rows:
    """The positions of `names` in the order of their LMDB keys."""
    ids = Ids.of(names)
    if len(_irregular(ids)):
        names = pa.array([locator.key_of(name.encode()) for name in names.to_pylist()], pa.large_binary())
    order = pc.sort_indices(names)
    return np.frombuffer(order.buffers()[1] or b"", np.int64, len(order))


def _irregular(ids: Ids) -> Rows:
    """Which IDs cannot be their own key."""
    sizes = ids.ends - ids.starts
    return np.flatnonzero((sizes == 0) | (sizes > locator.LONGEST_KEY))


def encoder_of(layout: Layout, contents: record.Contents) -> Encoder:
    shape = record.pin_shape(layout)
    return lambda rows: record.encode(shape.address, contents, rows)


def write_shard(folder: Path, shard: int, ids: Ids, encode: Encoder, rows: Rows, advance: Advance) -> Written:
    """Write the nodes `rows` of `ids`, which must be in key order."""
    chunks = [rows[chunk] for chunk in blocks(len(rows), CHUNK)]
    path, slots = folder / files.records(shard), len(rows) * 3 // 2 + 1
    try:
        with (
            lmdb.open(
                str(path), map_size=1 << 24, subdir=False, lock=False, sync=False, mode=0o666, lib_version=0
            ) as database,
            ThreadPoolExecutor(_ENCODERS) as pool,
        ):
            page_size = database.stat()["psize"]
            for chunk, encoded in zip(chunks, in_order(pool, encode, chunks, _ENCODERS), strict=True):
                _append(database, ids.take(chunk), *encoded)
                advance(len(chunk))
    except lmdb.Error as error:
        raise BuildFailed(f"cannot write {path} (is the disk full?): {error}") from None
    with path.open("ab") as stream:
        stream.write(bytes(page_size))  # kernels read a few bytes past a record
    entries = _leaf_entries(path, page_size) if len(rows) else np.empty(0, np.int64)
    write_array(folder / files.entries(shard), entries)
    hashes = IN_MEMORY.joined((locator.hash_ids(ids.take(chunk)) for chunk in chunks), np.int64, len(rows))
    write_array(folder / files.slots(shard), locator.fill_slots(hashes, entries, slots))
    entries |= shard << locator.OFFSET_BITS
    return Written(entries, page_size)


def write_array(path: Path, array: NDArray[Any], padding: int = 0) -> None:
    if not padding and give_name(array, path):
        return
    with path.open("wb") as stream:
        stream.write(np.ascontiguousarray(array).reshape(-1).data)
        stream.write(bytes(padding))


def _append(database: lmdb.Environment, ids: Ids, data: NDArray[np.uint8], offsets: Rows) -> None:
    items = zip(
        _slices(ids.data, ids.starts, ids.ends), _slices(data, offsets[:-1], offsets[1:]), strict=True
    )
    size = int(offsets[-1]) + int((ids.ends - ids.starts).sum())
    database.set_mapsize(os.path.getsize(database.path()) + 4 * size + 256 * len(ids) + (1 << 24))
    with database.begin(write=True) as transaction:
        pairs = map(_keyed, items) if len(_irregular(ids)) else items
        consumed, added = transaction.cursor().putmulti(pairs, append=True)
    if added != consumed:  # LMDB drops a key that is out of order, and says nothing
        raise BuildFailed("two nodes have the same ID")


def _keyed(item: tuple[memoryview, memoryview]) -> tuple[bytes, bytes]:
    """An ID that cannot be its own key follows its record."""
    name, value = map(bytes, item)
    key = locator.key_of(name)
    return key, value if key == name else value + name


def _slices(data: NDArray[np.uint8], starts: Rows, ends: Rows) -> Iterator[Any]:
    return map(data.data.__getitem__, map(slice, starts.tolist(), ends.tolist()))


def _leaf_entries(path: Path, page_size: int) -> Rows:
    """The offset of every leaf entry in key order, by walking LMDB 0.9's B-tree a level at a time."""
    words = np.memmap(path, np.uint16, "r")
    metas = [words[page * page_size // 2 :][:76] for page in (0, 1)]
    meta = max(metas, key=lambda page: int(page.view(np.int64)[18]))  # the later transaction
    depth, pages = int(meta[47]), np.array(meta.view(np.int64)[16:17])
    while True:
        parts = (_entries_of(path, pages[some] * (page_size // 2)) for some in blocks(len(pages), _PAGES))
        entries: Rows = IN_MEMORY.joined(parts, np.int64)
        if (depth := depth - 1) == 0:
            entries *= 2
            return entries
        low, middle, high = (words[entries + word].astype(np.int64) for word in range(3))
        pages = low | middle << 16 | high << 32


def _entries_of(path: Path, starts: Rows) -> Rows:
    """Of the pages at `starts`. All count 16-bit words."""
    words = np.memmap(path, np.uint16, "r")
    counts = words[starts + 6].astype(np.int64) // 2 - 8
    return np.asarray(np.repeat(starts, counts) + words[spans(starts + 8, counts)] // 2)
