"""The layers of a patch. Each is one file of named sections, with what some publishes changed.

A newer layer replaces the records, lists of arcs and rows of an older one, node by node. Versions of an index
that have a layer in common share one `Layer`, and so all that has been verified or derived from it.

Each section starts at a multiple of 8 bytes, and a layer leaves out those that it does not change. New nodes
take the next free numbers, and are hubs if every node of the build is.

`records`
    For each changed record: its size in 4 bytes, 2 zero bytes, the ID's size in 2 bytes, the ID and the
    record. Before and after them all are 8 zero bytes.
`slots.i64`, `added.i64`
    Their hash table, as for a shard, and the offsets of the new nodes' records in the order of their keys.
`nodes.u32`, `places.i64`, `landmarks.i32`, `floors.starts.i64`
    The numbers of those nodes in rising order. For each: its offset in `records`, its row of landmarks, and
    the offset of its lower record (see `patch`) in `floors`.
`floors`
    Records, of which only the labels are used, and then 8 bytes of padding.
`forward.*`, `backward.*`, `least.*`
    The lists of arcs that changed, as in a build, with the node of each in `owners.u32`. Only writers need
    `least`, the graph of the lower records.
`edited.i64`
    `source << 32 | target` for each changed edge, in rising order.
`components.u32`, `cores.u32`
    The components that have joined another, in rising order, and then the number that each now has. They
    apply in turn, from the oldest layer on.
`forgotten.u32`
    All the nodes that no ID leads to any more, in rising order. They have no edges, and still count in
    `nodes`. The newest such list counts.
"""

import json
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.memory import Integers
from hopsketch.storage import files
from hopsketch.storage.manifest import File, Manifest
from hopsketch.storage.mapping import Arrays, Mapping
from hopsketch_client.errors import BadIndex


class Shard(NamedTuple):
    """The names of the sections that hold records, their hash table, and the entries of new nodes."""

    records: str = files.RECORDS
    slots: str = files.SLOTS
    added: str = files.ADDED


class Layer(Arrays):
    """A section that it lacks reads as empty. Its `folder` is the file itself."""

    stated: dict[str, NDArray[np.uint8]]

    def __init__(self, path: Path, file: File) -> None:
        super().__init__(path)
        self.bytes, self._mapping = file.bytes, Mapping(path.parent, {path.name: file})
        self.stated = _sections(self._mapping.array(path.name, np.uint8), path)
        self.shards = [Shard()] if files.RECORDS in self.stated else []

    def _bytes(self, name: str) -> Any:
        return self.stated.get(name, b"")

    def verify(self) -> None:
        """Only the first call costs anything."""
        self._mapping.verify_once(self._mapping.stated)

    @property
    def edited(self) -> Integers:
        """The pairs of nodes whose edge it changes, as `tail << 32 | head`."""
        return self.array(files.EDITED, np.int64)


class ReleasedPatch(Layer):
    """The folder that formats 2 and 3 had in place of layers. The next edit makes a layer of it.

    It has a file for each section. Its records are one more shard of LMDB, to which `places.i64` points as in
    a build, and those changed since may be yet another. The `ledger` stands for `least.*` and `edited.i64`.
    """

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        Arrays.__init__(self, folder)
        assert manifest.patch
        self.bytes, self._mapping = manifest.patch.bytes, Mapping(folder, manifest.patch.files)
        self.stated = {name: self._mapping.array(name, np.uint8) for name in manifest.patch.files}
        numbers = zip((manifest.shards, manifest.shards + 1), (files.ADDED, files.ADDED_LATER), strict=True)
        shards = (Shard(files.records(number), files.slots(number), added) for number, added in numbers)
        self.shards = [shard for shard in shards if shard.records in self.stated]

    @property
    def ledger(self) -> Integers:
        """A row for each changed edge: its key, and its weight in the build, at its least, and now.

        A weight of 2**60 means no edge.
        """
        cells = self.array(files.LEDGER, np.int64)
        return self.array(files.LEDGER, np.int64, len(cells) // 4 * 4).reshape(-1, 4)

    @property
    def edited(self) -> Integers:
        return self.ledger[:, 0]


def open_layers(build: Mapping, manifest: Manifest) -> list[Layer]:
    """The oldest first. All are mapped at once, before the next update can delete one."""
    if not (patch := manifest.patch):
        return []
    index, in_use, layers = build.folder.parent, build.derived(_layers_in_use), []
    for name in manifest.entries[1:]:
        if not (layer := in_use.get(name)):
            path = index / name
            layer = ReleasedPatch(path, manifest) if patch.files else Layer(path, patch.layers[name])
        layers.append(in_use.setdefault(name, layer))
    return layers


def _layers_in_use(_: Mapping) -> weakref.WeakValueDictionary[str, Layer]:
    return weakref.WeakValueDictionary()


def newest_with(layers: list[Layer], section: str) -> Layer | None:
    """For the sections that a layer holds whole, if at all."""
    return next((layer for layer in reversed(layers) if section in layer.stated), None)


def _sections(data: NDArray[np.uint8], path: Path) -> dict[str, NDArray[np.uint8]]:
    """The file ends with their offsets and sizes in JSON, and then that text's own offset."""
    end, sections = int.from_bytes(data[-8:].tobytes(), "little"), {}
    try:
        for name, (first, size) in json.loads(data[end:-8].tobytes()).items():
            if first % 8 or not 0 <= first <= first + size <= end:
                raise ValueError(name)
            sections[name] = data[first : first + size]
    except (AttributeError, RecursionError, TypeError, ValueError):
        raise BadIndex(f"{path} is damaged: its list of sections cannot be read") from None
    return sections
