"""Read a graph from an edge list or an edge array."""

import gzip
import lzma
import os
import re
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from hopsketch.errors import BadInput
from hopsketch_builder.edges import EdgeList
from hopsketch_builder.progress import SILENT, Progress


def read_graph(
    source: Any,
    *,
    directed: bool | None = None,
    weight: str | int | None = None,
    progress: Progress = SILENT,
    **options: Any,
) -> EdgeList:
    if isinstance(source, list) and isinstance(source[0], str | os.PathLike):
        source = source[0]
    if isinstance(source, str | os.PathLike):
        with {".gz": gzip.open, ".xz": lzma.open}.get(os.path.splitext(source)[1], open)(
            source, "rb"
        ) as file:
            text = file.read()
        head = re.match(rb"(#.*\n|\s*\n)*", text).group()
        directed = head.startswith(b"# Directed") if directed is None else directed
        text = text[len(head) :]
        if not text:
            raise BadInput("no edges")
        first = text[: text.find(b"\n")]
        table = csv.read_csv(
            pa.py_buffer(text),
            csv.ReadOptions(autogenerate_column_names=True, skip_rows=first.startswith(b"source")),
            csv.ParseOptions(delimiter=next((d for d in "\t," if d.encode() in first), " ")),
            csv.ConvertOptions(column_types={"f0": pa.large_string(), "f1": pa.large_string()}),
        )
    else:
        table = pa.table({f"f{i}": list(c) for i, c in enumerate(zip(*source, strict=True))})
    ends = pa.chunked_array([*table[0].cast("large_string").chunks, *table[1].cast("large_string").chunks])
    coded = ends.dictionary_encode().combine_chunks()
    codes = np.frombuffer(coded.indices.buffers()[1], np.int32)[: len(coded)].copy()
    column = 2 if weight == "weight" else int(weight or 0) - 1
    weights = None if weight is None else table[column].to_numpy()
    return EdgeList(coded.dictionary, codes[: len(table)], codes[len(table) :], bool(directed), weights)
