"""One build and the layers of its patch, mapped read-only and laid out for kernels."""

import ctypes
import functools
from collections.abc import Callable, Collection, Iterator
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline, kernel, lean_kernel, without_dispatch
from hopsketch.native.memory import Address, address_of, start_of
from hopsketch.native.structs import Pinned
from hopsketch.storage import files, locator
from hopsketch.storage.edge_table import EdgeTable
from hopsketch.storage.graph import (
    Arcs,
    StoredGraph,
    arcs_at,
    arcs_of,
    degree_of,
    find_arc,
    graph_at,
    place_of,
    target_of,
    weight_of,
)
from hopsketch.storage.layers import Layer, Shard, newest_with, open_layers
from hopsketch.storage.manifest import LabelState, Manifest, PathLike, current_id, read_manifest
from hopsketch.storage.mapping import Arrays, Mapping
from hopsketch.storage.members import Members, pin_members
from hopsketch.storage.node_rows import NodeRows
from hopsketch.storage.overlay import stack_lists
from hopsketch.storage.patch import pin_changes
from hopsketch.storage.record import INFINITY, PADDING, Shape, pin_shape
from hopsketch.storage.tags import Tags
from hopsketch_client.errors import BadIndex, InvalidRequest, Unavailable
from hopsketch_client.ids import Ids
from hopsketch_client.limits import MAX_ID_BYTES

Records = NDArray[np.int64]  # addresses; 0 for an unknown node
_NAME_END = bytes([locator.NAME_END])
_PIECE_IDS, _PIECE_BYTES = 4096, 2**18


def damaged() -> BadIndex:
    return BadIndex("the index is damaged: `hopsketch verify` names the file, and a rebuild mends it")


def number_at(record: Address) -> int:
    """`record.number_of`, for Python."""
    return ctypes.c_uint32.from_address(int(record)).value


def split_names(joined: NDArray[np.uint8]) -> list[str]:
    """Undo `locator.joined_names`, for one ID or more."""
    if not (text := joined.tobytes()):
        raise damaged()
    try:
        if b"\0" in text:
            return [name.decode() for name in text[:-1].split(_NAME_END)]
        return text[:-1].replace(_NAME_END, b"\0").decode().split("\0")
    except UnicodeDecodeError:
        raise damaged() from None


def open_store(
    index: PathLike,
    *,
    verify: bool = False,
    shards: Collection[int] | None = None,
    graph: bool = False,
    previous: "Store | None" = None,
) -> "Store":
    """Open the published index, or only some of its `shards` and, if asked, its `graph`."""
    while True:
        manifest = read_manifest(index)
        folder = Path(index, manifest.folder)
        try:
            return Store(folder, manifest, verify=verify, shards=shards, graph=graph, previous=previous)
        except BadIndex:
            if current_id(index) == manifest.id:  # otherwise a newer one removed the files just now
                raise


class Store:
    """Its files stay mapped for as long as anything refers to it.

    If `previous` is of the same build, the two share all the files that they have in common, and none is
    verified again.
    Only a writer's store `finds_forgotten` nodes, since an ID that is added again takes its old number.
    """

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        *,
        verify: bool = False,
        shards: Collection[int] | None = None,
        graph: bool = False,
        previous: "Store | None" = None,
        finds_forgotten: bool = False,
    ) -> None:
        self.folder, self.manifest = folder, manifest
        if shards is not None and not set(shards) <= set(range(manifest.shards)):
            raise InvalidRequest(f"the index has shards 0 to {manifest.shards - 1}, not {sorted(shards)}")
        if manifest.patch and shards is not None:
            raise BadIndex(
                f"{folder.parent} has pending edits, and shard servers and routers serve only full "
                "builds: run `hopsketch update --compact` on it"
            )
        self.build = Mapping(folder, manifest.files)
        if previous and (previous.folder, previous.manifest.files) == (folder, manifest.files):
            self.build, verify_build = previous.build, False
        else:
            verify_build = verify
        self.layers = open_layers(self.build, manifest)
        if verify:
            self.verify_layers()
        self._entries: dict[int, NDArray[np.int64]] = {}
        self._entry_files: dict[int, tuple[Arrays, str]] = {}
        is_alike = previous and previous.manifest.layout == manifest.layout
        self.shape: Pinned[Shape] = previous.shape if previous and is_alike else pin_shape(manifest.layout)
        self.forgotten = np.empty(0, np.uint32)  # node numbers, in rising order
        if layer := newest_with(self.layers, files.FORGOTTEN):
            self.forgotten = layer.array(files.FORGOTTEN, np.uint32, manifest.nodes - manifest.known_nodes)
            if self.forgotten.max(initial=0) >= manifest.nodes:
                raise damaged()
        self.shards = self._pin_shards(range(manifest.shards) if shards is None else shards, finds_forgotten)
        self.built_nodes = (manifest.patch or manifest).nodes
        self.places = self.curves = self.graph = None
        if (graph or shards is None) and manifest.searchable:
            self.places = self.build.array(files.PLACES, np.int64, self.built_nodes)
            self.graph = self._pin_graph(self.places)
        self.edge_table = None
        if self.graph and manifest.edge_columns is not None:
            mappings = [self.build, *(layer for layer in self.layers if files.EDGE_KEYS in layer.stated)]
            self.edge_table = EdgeTable(mappings, manifest.edge_columns, manifest.layout.directed)
        self.node_rows = NodeRows([self.build, *self.layers] if self.graph else [], manifest.node_columns)
        self.tags = Tags(self.build if self.graph else None, self.layers)
        if shards is None and manifest.neighborhood is not None:
            self.curves = self.build.array(files.CURVES, np.float32)
        if verify_build:
            self.build.verify()

    def verify_layers(self) -> None:
        for layer in self.layers:
            layer.verify()

    def _pin_shards(self, numbers: Collection[int], finds_forgotten: bool) -> Pinned[locator.Shards]:
        """The records of each layer are one more shard."""
        count = self.manifest.shards
        shards: dict[int, tuple[Arrays, Shard]] = {
            n: (self.build, Shard(files.records(n), files.slots(n), files.entries(n))) for n in numbers
        }
        patches = [(layer, shard) for layer in self.layers for shard in layer.shards]
        table = np.zeros(count + len(patches), locator.SHARD)
        for number, (arrays, shard) in (shards | dict(enumerate(patches, count))).items():
            table[number], self._entries[number] = arrays.derived(_open_shard, shard)
            self._entry_files[number] = arrays, shard.added
        hiding = newest_with(self.layers, files.FORGOTTEN) if len(self.forgotten) else None
        return Pinned(
            locator.Shards,
            shape=self.shape,
            page_size=self.manifest.page_size,
            count=count,
            table=table,
            patches=len(patches),
            forgotten=hiding.derived(_pin_forgotten) if hiding and not finds_forgotten else None,
        )

    @property
    def has_records(self) -> bool:
        return bool(self._entries)

    def runs(self) -> list[tuple[Path, NDArray[np.int64], int]]:
        """Every ID once, in lists by key order: a list's file, its entries, and what makes them places."""
        return [
            (arrays.folder / name, self._entries[shard], shard << locator.OFFSET_BITS)
            for shard, (arrays, name) in self._entry_files.items()
        ]

    def _pin_graph(self, places: NDArray[np.int64]) -> Pinned[StoredGraph]:
        manifest, patch = self.manifest, self.manifest.patch
        forward, columns = self._pin_arcs(files.FORWARD), manifest.landmark_columns
        landmarks = self.build.array(files.LANDMARKS, np.int32, len(places) * columns) if columns else None
        columns = 0 if patch and patch.records == LabelState.OUTDATED else columns
        backward = self._pin_arcs(files.BACKWARD) if manifest.layout.directed else forward
        self.arcs = forward, backward
        return Pinned(
            StoredGraph,
            nodes=manifest.nodes,
            directed=manifest.layout.directed,
            hubs=manifest.hubs,
            weight_width=manifest.weight_width,
            is_rounded=manifest.rounded,
            forward=forward,
            backward=backward,
            places=places,
            landmarks=landmarks,
            landmark_columns=columns,
            landmark_shift=manifest.landmark_shift,
            changes=pin_changes(self.layers, manifest, columns) if patch else None,
        )

    def built_arcs(self, direction: str) -> Pinned[Arcs]:
        """Without the patch."""
        manifest = self.manifest
        arcs = (manifest.patch or manifest).edges * (1 if manifest.layout.directed else 2)
        return self.build.derived(_pin_built_arcs, direction, self.built_nodes, arcs, manifest.weight_width)

    def _pin_arcs(self, direction: str) -> Pinned[Arcs]:
        return stack_lists(self.built_arcs(direction), self.layers, direction, self.manifest.weight_width)

    def find(self, ids: Ids) -> Records:
        """The address of each ID's record, or 0 where the graph has no such node."""
        records, least = _find_all(self.shards.address, ids.data, ids.starts, ids.ends)
        if least < 0:
            if (records == int(locator.DAMAGED)).any():
                raise damaged()
            raise Unavailable(f"node {ids[int(records.argmin())]!r} is in a shard that is not open here")
        return records

    def find_two(self, source: str, target: str) -> tuple[Address, Address]:
        """As `find`, but quicker, and what would be an error is an address below 0."""
        ids = source.encode("utf-8", "surrogatepass"), target.encode("utf-8", "surrogatepass")
        return _quick_find_two()(self.shards.address, *ids)

    def names_of(self, nodes: NDArray[np.int64], most_bytes: int = INFINITY) -> list[str]:
        """The IDs of node numbers, up to the one that passes `most_bytes` in all. It takes the graph."""
        assert self.graph
        if not len(nodes):
            return []
        return split_names(_names_of(self.graph.address, self.shards.address, nodes, most_bytes))

    def ids_of(self, nodes: NDArray[np.integer]) -> Ids:
        """As `names_of`, with no Python object for each."""
        assert self.graph
        text = _names_of(self.graph.address, self.shards.address, nodes.astype(np.int64), INFINITY)
        if len(ends := np.flatnonzero(text == locator.NAME_END)) != len(nodes):
            raise damaged()
        return Ids(text, np.append(0, ends + 1)[:-1], ends)

    def records_of(self, nodes: NDArray[np.int64]) -> Records:
        """By node number. It takes the graph."""
        assert self.graph
        if (records := _records_of(self.graph.address, self.shards.address, nodes)).min(initial=1) <= 0:
            raise damaged()
        return records

    def names(self, places: NDArray[np.int64], most_bytes: int = INFINITY) -> list[str]:
        """As `names_of`, by place."""
        return split_names(_names_at(self.shards.address, places, most_bytes)) if len(places) else []

    def weights_between(self, tails: NDArray[np.int64], heads: NDArray[np.int64]) -> NDArray[np.float64]:
        """Of the graph's edges between these node numbers. Infinite where there is none."""
        assert self.graph
        weights = units_between(self.graph, tails, heads)
        weights /= 10.0**self.manifest.layout.decimals
        return weights

    def degrees(self, nodes: NDArray[np.int64]) -> NDArray[np.int64]:
        """By node number, as `degree_of` counts them."""
        assert self.graph
        if len(nodes) and nodes.max() >= self.manifest.nodes:
            raise damaged()
        _count_degrees(self.graph.address, nodes, degrees := np.empty_like(nodes))
        return degrees

    def sample(self, count: int, seed: int | None) -> list[str]:
        """Up to `count` distinct IDs, uniformly at random."""
        return list(chain.from_iterable(self.sample_in_pieces(count, seed)))

    def sample_in_pieces(self, count: int, seed: int | None) -> Iterator[list[str]]:
        sizes = np.array([len(entries) for entries in self._entries.values()])
        drawn = min(count + len(self.forgotten), sizes.sum())
        picks = np.random.default_rng(seed).choice(sizes.sum(), drawn, replace=False)
        places = np.empty(len(picks), np.int64)
        for (shard, entries), first in zip(self._entries.items(), np.cumsum(sizes) - sizes, strict=True):
            here = (picks >= first) & (picks < first + len(entries))
            places[here] = entries[picks[here] - first] | shard << locator.OFFSET_BITS
        for names in in_pieces(self.names, places):
            if len(self.forgotten):
                names = list(islice(compress(names, self.find(Ids.of(names))), count))
            count -= len(names)
            yield names


def units_between(
    graph: Pinned[StoredGraph], tails: NDArray[np.int64], heads: NDArray[np.int64]
) -> NDArray[np.float64]:
    """As `Store.weights_between`, in the index's unit."""
    units = np.full(len(tails), np.inf)
    _look_up(graph.address, tails, heads, units)
    return units


def in_pieces(
    read: Callable[[NDArray[np.int64], int], list[str]], wanted: NDArray[np.int64]
) -> Iterator[list[str]]:
    """What `Store.names` or `Store.names_of` gives, in lists so small that a caller can stop in time."""
    done = 0
    while done < len(wanted):
        yield (names := read(wanted[done : done + _PIECE_IDS], _PIECE_BYTES))
        done += len(names)


@functools.cache
def _quick_find_two() -> Callable[[Address, bytes, bytes], tuple[Address, Address]]:
    return without_dispatch(_find_two, 0, b"", b"")


@lean_kernel
def _find_two(shards: Address, source: bytes, target: bytes) -> tuple[Address, Address]:
    return locator.find_two(locator.shards_at(shards), source, target)


@inline
def _checked_place(graph: Address, node: int) -> int:
    """0, where no record is, for a number that is no node's."""
    return place_of(graph_at(graph), node) if 0 <= node < graph_at(graph).nodes else 0


@kernel
def _find_all(
    shards: Address, data: NDArray[np.uint8], starts: Records, ends: Records
) -> tuple[Records, int]:
    """Also the least record, or 0. Python would take longer over that than a few lookups take."""
    records, least = locator.find_all(shards, start_of(data), starts, ends), 0
    for record in records:
        least = min(least, record)
    return records, least


@kernel
def _names_of(graph: Address, shards: Address, nodes: NDArray[np.int64], most: int) -> NDArray[np.uint8]:
    places = np.empty(len(nodes), np.int64)
    for at in range(len(nodes)):
        places[at] = _checked_place(graph, nodes[at])
    return _names_at(shards, places, most)


@kernel
def _names_at(address: Address, places: NDArray[np.int64], most: int) -> NDArray[np.uint8]:
    """`locator.joined_names` of the first places, up to the ID that passes `most` bytes in all."""
    shards, size = locator.shards_at(address), 0
    count = len(places) if most >= len(places) * MAX_ID_BYTES else 0
    while count < len(places) and size <= most:
        locator.prefetch_place(shards, places[min(count + 8, len(places) - 1)], 1)
        size, count = size + locator.open_place(shards, places[count])[2], count + 1
    return locator.joined_names(address, places[:count])


@kernel
def _records_of(graph: Address, shards: Address, nodes: NDArray[np.int64]) -> Records:
    records = np.empty(len(nodes), np.int64)
    for at in range(len(nodes)):
        records[at] = locator.open_place(locator.shards_at(shards), _checked_place(graph, nodes[at]))[0]
    return records


def _open_shard(arrays: Arrays, shard: Shard) -> tuple[tuple[Address, int, Address, int], NDArray[np.int64]]:
    """Its row of `Shards.table`, and its entries."""
    records, slots = arrays.array(shard.records, np.uint8), arrays.array(shard.slots, np.int64)
    row = address_of(records), len(records), address_of(slots), len(slots)
    return row, arrays.array(shard.added, np.int64)


def _pin_forgotten(layer: Layer) -> Pinned[Members]:
    return pin_members(layer.array(files.FORGOTTEN, np.uint32))


def _pin_built_arcs(build: Mapping, direction: str, nodes: int, arcs: int, width: int) -> Pinned[Arcs]:
    return Pinned(
        Arcs,
        lists=nodes,
        size=arcs,
        offsets=build.array(files.offsets(direction), np.int64, nodes + 1),
        targets=build.array(files.targets(direction), np.uint32, arcs),
        weights=build.array(files.weights(direction), np.uint8, arcs * width + PADDING) if width else 0,
    )


@lean_kernel
def _count_degrees(address: Address, nodes: NDArray[np.int64], degrees: NDArray[np.int64]) -> None:
    for at in range(len(nodes)):
        degrees[at] = degree_of(graph_at(address), nodes[at])


@lean_kernel
def _look_up(
    address: Address, tails: NDArray[np.int64], heads: NDArray[np.int64], weights: NDArray[np.float64]
) -> None:
    graph = graph_at(address)
    for at in range(len(tails)):
        arcs = arcs_of(graph, arcs_at(graph.forward), tails[at])
        arc = find_arc(arcs, 0, heads[at])
        if arc < arcs.size and target_of(arcs, arc) == heads[at]:
            weights[at] = weight_of(arcs, arc)
