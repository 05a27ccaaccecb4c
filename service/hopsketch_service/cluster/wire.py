"""What a router and a shard server say to each other. It is internal: both run the same release.

A request for records is a count, the size of each ID, and their bytes. The reply is the build's ID, a count,
which record each ID has (from 1; 0 for an unknown node), the size of each distinct record, their bytes, and
the padding that kernels need. All numbers are 32-bit and little-endian. A router that has the graph also asks
for records or IDs by their places, which are 64-bit.

The IDs of a single pair go in a URL, in hexadecimal. That reply is the build's ID, then for each ID the size
of its record (0 for an unknown node) and its bytes, and the padding. Neither end touches numpy for it.

The padding is a digest of the IDs or places that the server looked up. So a router never takes the reply to
another request for its own, whatever a proxy or a connection does. Routers of version 0.2 ignore it.
"""

import ctypes
import functools
import hashlib
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, model_validator

from hopsketch.native.jit import kernel, lean_kernel, without_dispatch
from hopsketch.native.memory import NULL, Address, address_of, as_u8, load8, start_of
from hopsketch.native.structs import Pinned
from hopsketch.storage.locator import ELSEWHERE, find_two, hash_text, open_place, shards_at
from hopsketch.storage.manifest import FORMAT_VERSION, Layout
from hopsketch.storage.record import PADDING, Shape, is_sound, shape_at, size_of
from hopsketch.storage.store import Records, Store, damaged
from hopsketch_client.errors import InvalidRequest, Unavailable
from hopsketch_client.ids import Ids

Integers = NDArray[np.int64]
Count = Annotated[int, Field(ge=0, lt=2**32)]
BLANK_LAYOUT = Layout(directed=False, seed_sets=[1], sketch_width=1, label_width=1)
ID_BYTES = 100  # of arrays per ID while records are fetched, at either end
MOST_PLACES = 4096  # in one request
PAIR_ROUTE = "/shard/pair"
LONGEST_PAIR = 2048  # bytes of two IDs that fit a URL
_WORD = np.dtype("<u4")


class Holding(BaseModel):
    """What a shard server has of one build."""

    id: Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
    format_version: Annotated[int, Field(le=FORMAT_VERSION)]
    shards: Annotated[int, Field(ge=1, lt=2**15)]  # in the whole index
    nodes: dict[int, Count]  # in each shard that is here
    layout: Layout
    info: dict[str, Any]

    @model_validator(mode="after")
    def _check_shards(self) -> Self:
        if not all(0 <= shard < self.shards for shard in self.nodes):
            raise ValueError("it holds a shard that the index does not have")
        return self


class Holdings(BaseModel):
    builds: list[Holding]  # the published one first


class NodesRequest(BaseModel):
    shards: list[int]  # the reply may hold IDs of others too
    prefix: str
    limit: Count
    search: str | None
    after: str | None


class NodesReply(BaseModel):
    nodes: list[str]
    truncated: bool


class SampleRequest(BaseModel):
    counts: dict[int, Count]  # for each shard
    seed: Count


def digest(asked: bytes) -> bytes:
    return hashlib.blake2b(asked, digest_size=PADDING).digest()


def check_digest(asked: bytes, body: bytes | bytearray) -> None:
    if not body.endswith(digest(asked)):
        raise ValueError("its reply is for other nodes than were asked, or it runs an older release")


def pair_route(build: str, nodes: list[bytes]) -> bytes:
    return b"%b?build=%b&ids=%b" % (PAIR_ROUTE.encode(), build.encode(), _in_hex(nodes))


def _in_hex(nodes: list[bytes]) -> bytes:
    return ",".join([node.hex() for node in nodes]).encode()


def pack_pair(store: Store, ids: str) -> bytes:
    """The reply to `pair_route`."""
    parts = [store.manifest.id.encode()]
    for node in ids.split(","):
        record, size = _single_calls().find(store.shards.address, bytes.fromhex(node))
        if record < NULL:
            raise Unavailable("that shard is not here") if record == ELSEWHERE else damaged()
        parts += size.to_bytes(4, "little"), ctypes.string_at(int(record), size) if size else b""
    return b"".join(parts) + digest(ids.encode())


def unpack_pair(build: str, shape: Pinned[Shape], nodes: list[bytes], body: bytes) -> list[int]:
    """As `unpack_records`, for the reply to `pair_route`."""
    if not body.startswith(build.encode()):
        raise ValueError("its reply is not from the build asked for")
    check_digest(_in_hex(nodes), body)
    records, at = [], len(build)
    for _ in nodes:
        size = int.from_bytes(body[at : at + 4], "little")
        records.append(_single_calls().check(shape.address, body, at + 4, size) if size else 0)
        at += 4 + size
    if at + PADDING != len(body) or -1 in records:
        raise ValueError("its reply is damaged")
    return records


def shard_of(node: bytes, shards: int) -> int:
    return (_single_calls().hash(node) >> 32 & 0xFFFFFFFF) * shards >> 32


def unpack_places(body: bytes) -> Integers:
    if len(body) % 8 or len(body) > 8 * MOST_PLACES:
        raise InvalidRequest("the body is not a router's list of places")
    return np.frombuffer(body, np.int64).copy()


def records_at(store: Store, places: Integers) -> Records:
    records = _records_at(store.shards.address, places)
    if records.min(initial=1) <= 0:
        raise damaged()
    return records


def pack_ids(*lists: Ids) -> bytes:
    sizes = np.concatenate([ids.ends - ids.starts for ids in lists])
    text = _joined(np.concatenate([int(address_of(ids.data)) + ids.starts for ids in lists]), sizes)
    return b"".join([len(sizes).to_bytes(4, "little"), sizes.astype(_WORD).data, text.data])


def unpack_ids(body: bytes) -> Ids:
    count = int.from_bytes(body[:4], "little")
    if len(body) >= (head := 4 + 4 * count):
        sizes = np.frombuffer(body, _WORD, count, 4).astype(np.int64)
        if head + sizes.sum() == len(body):
            ends = head + np.cumsum(sizes)
            return Ids(np.frombuffer(body, np.uint8), ends - sizes, ends)
    raise InvalidRequest("the body is not a router's list of IDs")


class Parcel:
    """The records for a reply, whose store the caller must keep open.

    An ID asked for twice gets one record, so that at the router too one node has one address.
    """

    def __init__(self, shape: Pinned[Shape], records: Records) -> None:
        distinct, picks = np.unique(np.append(records, 0), return_inverse=True)
        self._records, self._picks = distinct[1:], picks[:-1]
        self._sizes = _sizes(shape.address, self._records)

    @property
    def size(self) -> int:
        return int(self._sizes.sum())

    def pack(self, build: str, asked: bytes) -> bytes:
        words = np.concatenate([[len(self._sizes)], self._picks, self._sizes]).astype(_WORD)
        return b"".join([build.encode(), words.data, _joined(self._records, self._sizes).data, digest(asked)])


def unpack_records(
    build: str, shape: Pinned[Shape], asked: bytes, count: int, body: bytes | bytearray
) -> Records:
    """Addresses in `body`, which the caller must keep. Raises ValueError unless all are safe to read."""
    if not body.startswith(build.encode()):
        raise ValueError("its reply is not from the build asked for")
    check_digest(asked, body)
    distinct = int.from_bytes(body[len(build) : len(build) + 4], "little")
    words = np.frombuffer(body, _WORD, count + distinct, len(build) + 4)
    picks, sizes, head = words[:count], words[count:].astype(np.int64), len(build) + 4 + words.nbytes
    if head + sizes.sum() + PADDING == len(body) and picks.max(initial=0) <= distinct:
        records = int(address_of(words)) + words.nbytes + np.cumsum(sizes) - sizes
        if _are_sound(shape.address, records, sizes):
            return np.append(0, records).take(picks)
    raise ValueError("its reply is damaged")


class _SingleCalls(NamedTuple):
    hash: Callable[[bytes], int]
    find: Callable[[Address, bytes], tuple[Address, int]]
    check: Callable[[Address, bytes, int, int], int]


@functools.cache
def _single_calls() -> _SingleCalls:
    return _SingleCalls(
        without_dispatch(_hash_one, b""),
        without_dispatch(_find_one, 0, b""),
        without_dispatch(_check_one, 0, b"", 0, 0),
    )


@lean_kernel
def _hash_one(node: bytes) -> int:
    return hash_text(start_of(node), len(node))


@lean_kernel
def _find_one(address: Address, node: bytes) -> tuple[Address, int]:
    shards = shards_at(address)
    record = find_two(shards, node, node)[0]
    return record, size_of(shape_at(shards.shape), record) if record > NULL else 0


@lean_kernel
def _check_one(shape: Address, body: bytes, at: int, size: int) -> int:
    """The address of the record of `size` bytes at `at`, or -1 if it is not safe to read."""
    is_safe = at + size + PADDING <= len(body) and is_sound(shape_at(shape), start_of(body) + at, size)
    return start_of(body) + at - NULL if is_safe else -1


@kernel
def _records_at(address: Address, places: Integers) -> Records:
    records = np.empty(len(places), np.int64)
    for at in range(len(places)):
        records[at] = open_place(shards_at(address), places[at])[0]
    return records


@kernel
def _joined(addresses: Integers, sizes: Integers) -> NDArray[np.uint8]:
    joined, end = np.empty(sizes.sum(), np.uint8), 0
    for span in range(len(sizes)):
        into, source = as_u8(start_of(joined) + end), addresses[span]
        for at in range(sizes[span]):
            into[at] = load8(source + at)
        end += sizes[span]
    return joined


@kernel
def _sizes(shape: Address, records: Records) -> Integers:
    sizes = np.empty(len(records), np.int64)
    for at in range(len(records)):
        sizes[at] = size_of(shape_at(shape), records[at])
    return sizes


@kernel
def _are_sound(shape: Address, records: Records, sizes: Integers) -> bool:
    sound = True
    for at in range(len(records)):
        sound &= is_sound(shape_at(shape), records[at], sizes[at])
    return sound
