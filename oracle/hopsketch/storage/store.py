"""One build and its patch, mapped read-only and laid out for kernels."""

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
    Changes,
    StoredGraph,
    arcs_at,
    arcs_of,
    find_arc,
    graph_at,
    place_of,
    target_of,
    weight_of,
)
from hopsketch.storage.manifest import LabelState, Manifest, Patch, PathLike, current_id, read_manifest
from hopsketch.storage.mapping import Mapping
from hopsketch.storage.members import pin_members
from hopsketch.storage.overlay import Lists, pin_over
from hopsketch.storage.record import INFINITY, PADDING, pin_shape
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

    If `previous` is of the same build, the two share that build's mapping, and it is not verified again.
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
        self.patch = self._map_patch(manifest.patch, shards is None) if manifest.patch else None
        self.build = Mapping(folder, manifest.files)
        if previous and (previous.folder, previous.manifest.files) == (folder, manifest.files):
            self.build, verify_build = previous.build, False
        else:
            verify_build = verify
        self._entries: dict[int, NDArray[np.int64]] = {}
        self.shape = pin_shape(manifest.layout)
        self.forgotten = np.empty(0, np.uint32)  # node numbers, in rising order
        if self.patch and files.FORGOTTEN in self.patch.stated:
            self.forgotten = self.patch.array(files.FORGOTTEN, np.uint32)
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
            mappings = [self.build, self.patch] if self.patch else [self.build]
            self.edge_table = EdgeTable(mappings, manifest.edge_columns, manifest.layout.directed)
        self.tags = Tags(self.build if self.graph else None, self.patch)
        if shards is None and manifest.neighborhood is not None:
            self.curves = self.build.array(files.CURVES, np.float32)
        if verify_build:
            self.build.verify()
        if verify and self.patch:
            self.patch.verify()

    def _map_patch(self, patch: Patch, is_whole: bool) -> Mapping:
        """All of it at once, before the next update can delete it."""
        if not is_whole:
            raise BadIndex(
                f"{self.folder.parent} has pending edits, and shard servers and routers serve only full "
                "builds: run `hopsketch update --compact` on it"
            )
        mapping = Mapping(self.folder.with_name(self.manifest.folders[-1]), patch.files)
        for name in patch.files:
            mapping.array(name, np.uint8)
        return mapping

    def _pin_shards(self, numbers: Collection[int], finds_forgotten: bool) -> Pinned[locator.Shards]:
        count, patch = self.manifest.shards, self.patch
        patches = (
            [(n, patch) for n in (count, count + 1) if files.records(n) in patch.stated] if patch else []
        )
        table = np.zeros(count + len(patches), locator.SHARD)
        for shard, mapping in [*((n, self.build) for n in numbers), *patches]:
            records = mapping.array(files.records(shard), np.uint8)
            slots = mapping.array(files.slots(shard), np.int64)
            table[shard] = address_of(records), len(records), address_of(slots), len(slots)
            self._entries[shard] = mapping.array(self._entries_file(shard).name, np.int64)
        page_size = self.manifest.page_size
        return Pinned(
            locator.Shards,
            shape=self.shape,
            page_size=page_size,
            count=count,
            table=table,
            patches=len(patches),
            forgotten=pin_members(self.forgotten) if len(self.forgotten) and not finds_forgotten else None,
        )

    def _entries_file(self, shard: int) -> Path:
        if self.patch and shard >= self.manifest.shards:
            return self.patch.folder / files.ADDED[shard - self.manifest.shards]
        return self.folder / files.entries(shard)

    def runs(self) -> list[tuple[Path, NDArray[np.int64], int]]:
        """Every ID once, in lists by key order: a list's file, its entries, and what makes them places."""
        return [
            (self._entries_file(shard), entries, shard << locator.OFFSET_BITS)
            for shard, entries in self._entries.items()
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
            changes=_pin_changes(self.patch, patch, columns) if self.patch and patch else None,
        )

    def built_arcs(self, direction: str) -> Pinned[Arcs]:
        """Without the patch."""
        manifest, array = self.manifest, self.build.array
        arcs = (manifest.patch or manifest).edges * (1 if manifest.layout.directed else 2)
        width = manifest.weight_width
        return Pinned(
            Arcs,
            lists=self.built_nodes,
            size=arcs,
            offsets=array(files.offsets(direction), np.int64, self.built_nodes + 1),
            targets=array(files.targets(direction), np.uint32, arcs),
            weights=array(files.weights(direction), np.uint8, arcs * width + PADDING) if width else 0,
        )

    def _pin_arcs(self, direction: str) -> Pinned[Arcs]:
        if not self.patch:
            return self.built_arcs(direction)
        array, width = self.patch.array, self.manifest.weight_width
        owners, targets = (array(name(direction), np.uint32) for name in (files.owners, files.targets))
        offsets = array(files.offsets(direction), np.int64, len(owners) + 1)
        weights = array(files.weights(direction), np.uint8, len(targets) * width + PADDING)
        return pin_over(self.built_arcs(direction), Lists(owners, offsets, targets, weights))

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
        weights = np.full(len(tails), np.inf)
        _look_up(self.graph.address, tails, heads, weights)
        weights /= 10.0**self.manifest.layout.decimals
        return weights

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


def _pin_changes(mapping: Mapping, patch: Patch, landmark_columns: int) -> Pinned[Changes]:
    nodes, lower = mapping.array(files.NODES, np.uint32), mapping.array(files.LOWER_RECORDS, np.uint8)
    components, cores = (
        np.array_split(mapping.array(name, np.uint64).view(np.uint32), 2)
        for name in (files.COMPONENTS, files.CORES)
    )
    return Pinned(
        Changes,
        built_nodes=patch.nodes,
        nodes=pin_members(nodes),
        places=mapping.array(files.PLACES, np.int64, len(nodes)),
        landmarks=mapping.array(files.LANDMARKS, np.int32, len(nodes) * landmark_columns),
        lower_starts=mapping.array(files.LOWER_STARTS, np.int64, len(nodes)),
        lower_records=lower,
        lower_size=len(lower),
        components=pin_members(components[0]),
        component_leaders=components[1],
        cores=pin_members(cores[0]),
        core_leaders=cores[1],
        first_rank=patch.first_rank,
        last_rank=patch.last_rank,
    )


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
