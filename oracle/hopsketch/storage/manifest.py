"""The manifest: the one file of an index that is ever replaced. It names and describes all the others.

It is JSON, with `format` and `format_version` first and `crc32` last. That checksum covers the same text
without its own line and the comma before it, and without the final line break. Its `id` is that of the newest
layer, if there is one. Without a readable manifest to replace, a publish draws a new `history`.
"""

import copy
import functools
import json
import os
import re
import zlib
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path
from typing import Any

from hopsketch.storage.files import FORGOTTEN
from hopsketch_client.errors import BadIndex
from hopsketch_client.limits import DEFAULT_BUDGET

FORMAT = "hopsketch"
FORMAT_VERSION = 4
MANIFEST = "manifest.json"
BUILD_ID = re.compile(r"[0-9a-f]{16}")
# A build allows no path of more units than this. Below it a float64, and so JSON, keeps distances apart.
LONGEST_PATH = 2**52
MOST_DECIMALS = 22  # 10**22 is the last power of ten that a float64 holds exactly
_ENCODER = json.JSONEncoder(default=vars)
_LAYER = re.compile(f"layer-{BUILD_ID.pattern}")
_NAME = re.compile(r"\w[\w.-]*")
PathLike = str | os.PathLike[str]


class LabelState(IntEnum):
    """Which bounds the stored labels still give after the pending edits."""

    CURRENT = 0  # both
    LOWER_ONLY = 1
    OUTDATED = 2  # neither


@dataclass(frozen=True)
class Layout:
    """All that it takes to read a record and to turn two of them into an answer."""

    directed: bool
    seed_sets: list[int]  # the size of each
    sketch_width: int  # bytes of a distance in a sketch
    label_width: int  # and in a label
    decimals: int = 0  # distances count units of 10**-decimals
    least_weight: int = 1  # no two nodes are closer

    def __post_init__(self) -> None:
        _require(_are_counts([self.decimals, self.least_weight, self.sketch_width, self.label_width]))
        _require(isinstance(self.directed, bool) and self.decimals <= MOST_DECIMALS)
        _require(self.least_weight < 2**56)
        _require(1 <= self.sketch_width <= 7 and 1 <= self.label_width <= 7)
        _require(self.seed_sets and _are_counts(self.seed_sets) and sum(self.seed_sets) < 2**56)


@dataclass(frozen=True)
class File:
    bytes: int
    crc32: int

    def __post_init__(self) -> None:
        _require(_are_counts([self.bytes, self.crc32]))

    @classmethod
    def of(cls, path: Path) -> "File":
        size = checksum = 0
        block = memoryview(bytearray(1 << 20))
        with path.open("rb", buffering=0) as stream:
            while count := stream.readinto(block):
                size, checksum = size + count, zlib.crc32(block[:count], checksum)
        return cls(size, checksum)


@dataclass(frozen=True)
class Patch:
    """The edits since the last full build. The manifest's own ID and counts are those after them."""

    build: str  # that build's ID
    nodes: int  # and its counts
    edges: int
    edits: int
    since: str  # when the first of them was published
    records: LabelState
    has_additions: bool  # then some label entries are longer than the distance to their hub
    first_rank: int  # the topological ranks from this to the last count as one
    last_rank: int
    files: dict[str, File]  # up to version 3, a patch was one folder of files
    # Since version 4
    layers: dict[str, File] = field(default_factory=dict)  # by the file's name, the oldest first
    forgotten: int = 0  # how many nodes are
    lost_share: float = 0.0  # of sampled pairs, whose distance the labels no longer settle

    @property
    def bytes(self) -> int:
        return size_of_files(self.files) + size_of_files(self.layers)

    def __post_init__(self) -> None:
        _require(BUILD_ID.fullmatch(self.build) and _are_names(self.files))
        _require(_are_counts([self.nodes, self.edges, self.edits, self.first_rank, self.last_rank]))
        _require(_are_counts([self.forgotten]) and bool(self.files) != bool(self.layers))
        _require(0 <= self.lost_share <= 1)
        _require(all(map(_LAYER.fullmatch, self.layers)) and len(self.layers) < 2**14)


@dataclass(frozen=True)
class Origin:
    """Where the graph came from. A rebuild keeps this, and only a build from a source starts it anew."""

    built: str = ""  # when that build ended; empty if it is the last full build
    edits: int = 0  # since then
    edited: float = 0.0  # the Unix time of the latest, if it is known
    position: Any = None  # the caller's own bookmark

    def __post_init__(self) -> None:
        _require(isinstance(self.built, str) and _are_counts([self.edits]) and self.edited >= 0)


@dataclass(frozen=True)
class Manifest:
    id: str
    built: str
    parameters: dict[str, Any]
    nodes: int
    edges: int
    weighted: bool
    rounded: bool  # whether weights were rounded to `layout.decimals`
    hubs: int
    label_entries: float  # the mean for a node and direction
    shards: int
    page_size: int  # LMDB's
    searchable: bool  # whether the graph is stored
    weight_width: int  # bytes of a weight in the stored graph; 0 when unweighted
    neighborhood: dict[str, Any] | None
    layout: Layout
    files: dict[str, File]
    # Since version 2
    format_version: int = FORMAT_VERSION  # as it was read; `to_bytes` always writes the current one
    landmark_columns: int = 0
    landmark_shift: int = 0  # landmark distances count 2**shift units
    proved: float | None = None  # the share of sampled pairs that the default budget proves
    patch: Patch | None = None
    # Since version 3
    build_format: int = FORMAT_VERSION  # the format version of the last full build, which a patch keeps
    version: int = 0  # rises with every publish to the folder
    longest_path: int = LONGEST_PATH  # in units: no path is longer, whichever edges are removed
    budget: int = DEFAULT_BUDGET  # for each search, unless the caller gives one
    reading: dict[str, Any] | None = None  # how the build read its input, and so how updates are read
    edge_columns: list[str] | None = None  # those of the table of edges, if there is one
    tags: int = 0  # how many different ones the nodes have
    # Since version 4
    history: str = ""  # names the line of publishes that `version` counts; empty only before publishing
    origin: Origin = field(default_factory=Origin)
    node_columns: list[str] = field(default_factory=list)  # those that are kept with each node
    node_names: bool = False  # whether a node may have a name
    node_reading: dict[str, Any] | None = None  # which columns had which role in the build's table of nodes

    def __post_init__(self) -> None:
        _require(BUILD_ID.fullmatch(self.id) and _are_names(self.files))
        _require(_are_counts([self.nodes, self.edges, self.hubs, self.shards, self.page_size]))
        _require(self.hubs <= self.nodes < 2**32 and 1 <= self.shards < 2**15 and 0 < self.page_size <= 2**16)
        _require(self.weight_width in (0, 1, 2, 4, 8))
        _require(_are_counts([self.landmark_columns, self.landmark_shift, self.build_format, self.budget]))
        _require(self.landmark_columns % 16 == 0 and self.landmark_shift < 28)
        _require(_are_counts([self.version, self.longest_path]))
        _require(not self.history or BUILD_ID.fullmatch(self.history))
        _require(self.patch is None or (self.searchable and self.patch.nodes <= self.nodes))

    @property
    def build_id(self) -> str:
        """Of the last full build."""
        return self.patch.build if self.patch else self.id

    @property
    def known_nodes(self) -> int:
        """Without the forgotten ones, which keep their numbers until the next rebuild."""
        return self.nodes - (self.patch.forgotten if self.patch else 0)

    @property
    def folder(self) -> str:
        """The subfolder that holds the build's files."""
        return folder_of(self.build_id)

    @property
    def entries(self) -> list[str]:
        """The folders and files in the index's own folder that the manifest names."""
        if self.patch and self.patch.files:
            return [self.folder, folder_of(self.id, "patch")]
        return [self.folder, *(self.patch.layers if self.patch else ())]

    def all_files(self) -> dict[str, File]:
        """Every file that the manifest names, by its path in the index. They never change."""
        listed = {f"{self.folder}/{name}": file for name, file in self.files.items()}
        if patch := self.patch:
            listed |= {f"{self.entries[1]}/{name}": file for name, file in patch.files.items()} | patch.layers
        return listed

    @property
    def label_state(self) -> LabelState:
        return self.patch.records if self.patch else LabelState.CURRENT

    @property
    def labels_are_stale(self) -> bool:
        """Whether the records have stopped following the edits, until the next rebuild."""
        return self.label_state != LabelState.CURRENT

    @property
    def has_unrepairable_labels(self) -> bool:
        """Whether a label may name a hub that no neighbour's label names, so that edits cannot mend it.

        Before version 3, peeling left such entries where weights of zero tie. They are right until an edit.
        """
        may_be_peeled = self.hubs > 0 and self.parameters.get("hubs") == "auto"
        return self.build_format < 3 and may_be_peeled and self.layout.least_weight == 0

    def _migrated(self) -> "Manifest":
        """Without the claims of an earlier version that may be false, and with the history that it lacks."""
        patch, rounded = self.patch, self.rounded
        if patch and patch.records == LabelState.CURRENT and self.has_unrepairable_labels:
            patch = replace(patch, records=LabelState.LOWER_ONLY)
        if patch and FORGOTTEN in patch.files:
            patch = replace(patch, forgotten=patch.files[FORGOTTEN].bytes // 4)
        # A build rounds only for lack of room. With far more, a rebuild has since dropped decimals that no
        # stored weight needed, and the weights are exact in the new unit.
        if self.build_format < 3 and self.layout.decimals < MOST_DECIMALS:
            rounded &= 11 * self.nodes * 256**self.weight_width > LONGEST_PATH or not self.searchable
        return replace(self, patch=patch, rounded=rounded, history=self.history or self.build_id)

    def to_bytes(self) -> bytes:
        head = {"format": FORMAT, "format_version": FORMAT_VERSION}
        return _sealed(head | vars(self) | head)

    def info(self) -> dict[str, Any]:
        patch, weight = self.patch, (self.reading or {}).get("weight")
        return {
            "id": self.id,
            "build_id": self.build_id,
            "version": self.version,
            "history": self.history,
            "format_version": self.format_version,
            "built": self.built,
            "source_built": self.origin.built or self.built,
            "position": copy.deepcopy(self.origin.position),
            "pending_edits": patch.edits if patch else 0,
            "pending_since": patch.since if patch else None,
            "rebuilding": self.labels_are_stale,
            "nodes": self.known_nodes,
            "edges": self.edges,
            "directed": self.layout.directed,
            "weighted": self.weighted,
            "weight_column": weight if self.weighted and isinstance(weight, str) else None,
            "edge_columns": self.edge_columns,
            "node_columns": list(self.node_columns),
            "node_names": self.node_names,
            "decimals": self.layout.decimals,
            "rounded": self.rounded,
            "hubs": self.hubs,
            "complete": self.hubs == self.nodes,
            "label_entries": self.label_entries,
            "landmarks": self.landmark_columns // (1 + self.layout.directed),
            "budget": self.budget,
            "proved": self.proved,
            "tags": self.tags,
            "shards": self.shards,
            "searchable": self.searchable,
            "neighborhood": self.neighborhood is not None,
            "bytes": size_of_files(self.files) + (patch.bytes if patch else 0),
            "parameters": dict(self.parameters),
            "reading": copy.deepcopy(self.reading),
            "node_reading": copy.deepcopy(self.node_reading),
        }

    @classmethod
    @functools.lru_cache(1)  # a publish reads it several times
    def from_bytes(cls, text: bytes, where: object) -> "Manifest":
        try:
            fields = json.loads(text)
            _require(fields["format"] == FORMAT)
            if fields["format_version"] > FORMAT_VERSION:
                raise BadIndex(
                    f"{where} has format version {fields['format_version']}, and this release reads up to "
                    f"version {FORMAT_VERSION}: upgrade hopsketch"
                )
            _require(text == _with_checksum(text.rpartition(b',\n "crc32": ')[0]))
            del fields["crc32"]
            del fields["format"]
            fields.setdefault("build_format", fields["format_version"])
            if patch := fields.get("patch"):
                listed = {name: _files(patch.get(name, {})) for name in ("files", "layers")}
                fields["patch"] = Patch(**patch | listed | {"records": LabelState(patch["records"])})
            parts: dict[str, Any] = {"layout": Layout(**fields["layout"]), "files": _files(fields["files"])}
            parts["origin"] = Origin(**fields.get("origin", {"edits": patch["edits"] if patch else 0}))
            return cls(**fields | parts)._migrated()
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
            raise BadIndex(f"{where} is damaged, or is not a hopsketch manifest") from None


def folder_of(its_id: str, kind: str = "build") -> str:
    return f"{kind}-{its_id}"


def size_of_files(files: dict[str, File]) -> int:
    return sum(file.bytes for file in files.values())


def read_manifest(index: PathLike) -> Manifest:
    return Manifest.from_bytes(read_manifest_bytes(index), Path(index, MANIFEST))


def read_manifest_bytes(index: PathLike) -> bytes:
    path = Path(index, MANIFEST)
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        if re.match("https?:/", str(index), re.IGNORECASE):
            raise BadIndex("this needs an index's folder, and was given the URL of a service") from None
        why = f"it has no {MANIFEST}" if Path(index).is_dir() else "it is not a folder"
        why = why if Path(index).exists() else "it does not exist"
        raise BadIndex(f"{index} is not an index: {why}. `hopsketch build` makes one") from None
    except OSError as error:
        raise BadIndex(f"cannot read {path}: {error.strerror}") from None


def current_id(index: PathLike) -> str:
    """The ID of the build or the update that is published now."""
    return read_manifest(index).id


def is_index(path: PathLike) -> bool:
    """Whether `path` is a folder that a build made, be it whole, damaged or of another version."""
    try:
        names = os.listdir(path)
        if any(re.fullmatch(folder_of(BUILD_ID.pattern), name) for name in names):
            return True
        with Path(path, MANIFEST).open("rb") as stream:
            return f'"format": "{FORMAT}"'.encode() in stream.read(64)
    except OSError:
        return False


def _sealed(fields: dict[str, Any]) -> bytes:
    """A line for each field. To indent within them would take most of a millisecond."""
    lines = (f' "{name}": {_ENCODER.encode(value)}' for name, value in fields.items())
    return _with_checksum(("{\n" + ",\n".join(lines)).encode())


def _with_checksum(start: bytes) -> bytes:
    """It covers the text as it would be without the checksum's own field."""
    return b'%b,\n "crc32": %d\n}\n' % (start, zlib.crc32(start + b"\n}"))


def _files(listed: dict[str, Any]) -> dict[str, File]:
    return {name: File(**file) for name, file in listed.items()}


def _are_names(files: dict[str, File]) -> bool:
    return all(map(_NAME.fullmatch, files))


def _are_counts(values: list[int]) -> bool:
    return all(type(value) is int and value >= 0 for value in values)


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("impossible value in a manifest")
