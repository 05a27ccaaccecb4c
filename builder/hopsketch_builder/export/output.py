"""Write files whole or not at all, compressed as their names say, and graphs as edge lists."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hopsketch.storage.publish import refuse_url
from hopsketch_builder.graph.adjacency import as_arrow
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.graph.generate import Model
from hopsketch_builder.graph.spill import blocks
from hopsketch_builder.progress import Advance
from hopsketch_builder.read.missing import NULLS
from hopsketch_builder.read.spans import to_arrow
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.ids import Ids

_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")
_OTHER_FORMATS = frozenset(
    {".adj", ".adjlist", ".dot", ".gexf", ".gml", ".gr", ".graphml", ".json", ".jsonl", ".lgl", ".metis"}
    | {".mtx", ".net", ".nt", ".sif", ".tar", ".tgf", ".tgz", ".ttl", ".xls", ".xlsx", ".xml", ".zip"}
)
# An ID that any reader could take for a delimiter, a comment, a rule, the header or a null, or would trim.
_NULLS = "|".join(map(re.escape, NULLS))
_NEEDS_QUOTES = rf"""[\x00-\x20",;|]|^[#%/\x{{feff}}]|^[-+=:]+$|^(source|{_NULLS})$"""
_BATCH = 1 << 18


def kind_of(path: str | os.PathLike[str]) -> str:
    """The extension under any compression, in lower case."""
    name = Path(os.fspath(path).lower())
    return (name.with_suffix("") if name.suffix in _COMPRESSIONS else name).suffix


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Any]:
    """A binary file that replaces `path` once it is complete. "-" is standard output."""
    if path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    refuse_url(path)
    if os.path.isdir(path):
        raise InvalidRequest(f"{path} is a folder; name a file to write")
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device is not ours to replace
        with open(path, "wb") as device:
            yield device
        return
    final = Path(os.path.realpath(path))
    temporary = final.with_name(f".{final.name[:50]}.{os.urandom(4).hex()}.tmp")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with open(temporary, "xb") as file, _compressing(file, Path(path).suffix.lower()) as stream:
            if final.exists():
                os.chmod(temporary, final.stat().st_mode)
            yield stream
        os.replace(temporary, final)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _compressing(file: Any, suffix: str) -> Any:
    if suffix == ".gz":
        import gzip

        return gzip.GzipFile("", "wb", 3, file, mtime=0)
    if suffix == ".xz":
        import lzma

        return lzma.LZMAFile(file, "wb", preset=1)
    if suffix in _COMPRESSIONS:
        return pa.CompressedOutputStream(file, "zstd" if suffix == ".zst" else "bz2")
    return contextlib.nullcontext(file)


def joined(pieces: Sequence[Any]) -> pa.Array:
    """Each row's pieces end to end. A piece is a column of any type, or text for every row. Null is empty."""
    texts = [
        to_arrow(Ids.of([piece]))[0] if isinstance(piece, str) else piece.cast(pa.large_string())
        for piece in (*pieces, "")  # the last is the separator
    ]
    return pc.binary_join_element_wise(*texts, null_handling="replace")


def as_bytes(texts: pa.Array) -> pa.Buffer:
    """What `joined` returned, end to end."""
    return texts.buffers()[2]


def delimited(columns: Sequence[pa.Array], delimiter: str) -> pa.Buffer:
    """Lines of fields that are quoted already. A null is an empty field."""
    return as_bytes(joined([*[piece for column in columns for piece in (column, delimiter)][:-1], "\n"]))


def quoted(texts: pa.Array, pattern: str) -> pa.Array:
    """Put the texts that match `pattern` in CSV's quotes."""
    matches = pc.match_substring_regex(texts, pattern)
    if not matches.true_count:
        return texts
    return pc.if_else(matches, joined(['"', pc.replace_substring(texts, '"', '""'), '"']), texts)


def check_edges_path(path: str | os.PathLike[str]) -> None:
    """Refuse, before any long work, a name that promises a format other than `write_edges` writes."""
    if kind_of(path) in _OTHER_FORMATS:
        raise InvalidRequest(f"cannot write {kind_of(path)} files; name the graph .tsv, .csv or .parquet")


def write_edges(path: str | os.PathLike[str], edges: EdgeList) -> None:
    """Write TSV, or CSV or Parquet if `path` ends so. A node without edges gets a self loop to declare it."""
    is_numeric = pc.ascii_is_decimal(edges.names).false_count == 0
    names = edges.names if is_numeric or kind_of(path) == ".parquet" else quoted(edges.names, _NEEDS_QUOTES)
    weight_type = None if edges.weights is None else pa.from_numpy_dtype(edges.weights.dtype)
    _write_batches(path, _batches(edges, names), edges.directed, weight_type, is_numeric)


def write_generated(path: str | os.PathLike[str], model: Model, advance: Advance) -> None:
    """What `write_edges` writes for the model's graph, of which only a piece is in memory at a time."""

    def columns(sources: Nodes, targets: Nodes, weights: NDArray[np.int64] | None) -> list[pa.Array]:
        ends = [as_arrow(nodes).cast(pa.large_string()) for nodes in (sources, targets)]
        return ends if weights is None else [*ends, pa.array(weights)]

    def batches() -> Iterator[list[pa.Array]]:
        for sources, targets, weights in model.pieces():
            for block in blocks(len(sources), _BATCH):
                yield columns(sources[block], targets[block], None if weights is None else weights[block])
            advance(len(sources))
        for block in blocks(len(model.lone_nodes), _BATCH):
            lone = np.array(model.lone_nodes[block], np.int32)
            yield columns(lone, lone, np.zeros(len(lone), np.int64) if model.max_weight else None)

    _write_batches(path, batches(), model.directed, pa.int64() if model.max_weight else None, True)


def _write_batches(
    path: str | os.PathLike[str],
    batches: Iterator[list[pa.Array]],
    directed: bool,
    weight_type: pa.DataType | None,
    is_numeric: bool,
) -> None:
    check_edges_path(path)
    kinds = {"source": pa.large_string(), "target": pa.large_string()}
    kinds |= {} if weight_type is None else {"weight": weight_type}
    with writing(path) as file:
        if kind_of(path) == ".parquet":
            _write_parquet(file, batches, kinds, directed)
            return
        delimiter = "," if kind_of(path) == ".csv" else "\t"
        if directed or delimiter == "\t":  # undirected is the default, so such a CSV needs no comment
            file.write(b"# Directed graph\n" if directed else b"# Undirected graph\n")
        # Tools that read SNAP's lists of numbers skip comments, but not a header.
        like_snap = delimiter == "\t" and is_numeric
        file.write(f"{'# ' * like_snap}{delimiter.join(kinds)}\n".encode())
        for columns in batches:
            file.write(delimited(columns, delimiter))


def _write_parquet(
    file: Any, batches: Iterator[list[pa.Array]], kinds: dict[str, pa.DataType], directed: bool
) -> None:
    from pyarrow import parquet

    from hopsketch_builder.read.table.columnar import DIRECTED_KEY

    schema = pa.schema(kinds, {DIRECTED_KEY: b"true" if directed else b"false"})
    options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}
    with parquet.ParquetWriter(file, schema, **options) as writer:
        for columns in batches:
            writer.write_batch(pa.record_batch(columns, schema=schema))


def _batches(edges: EdgeList, names: pa.Array) -> Iterator[list[pa.Array]]:
    alone = np.ones(len(names), np.bool_)
    for block in blocks(len(edges.sources), _BATCH):
        alone[edges.sources[block]] = alone[edges.targets[block]] = False
        ends = [
            names.take(as_arrow(nodes[block].astype(np.int32))) for nodes in (edges.sources, edges.targets)
        ]
        yield ends if edges.weights is None else [*ends, pa.array(edges.weights[block])]
    if alone.any():
        loops = [names.take(as_arrow(np.flatnonzero(alone).astype(np.int32)))] * 2
        yield (
            loops
            if edges.weights is None
            else [*loops, pa.array(np.zeros(len(loops[0]), edges.weights.dtype))]
        )
