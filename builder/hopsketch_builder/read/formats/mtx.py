"""Matrix Market coordinate files. Every stored entry is an edge; a matrix that is not square is bipartite.

Sloppy files are read too: a banner with one `%` or none, commas, the sizes in a comment, indices from 0.
"""

import itertools
import re

import numpy as np

from hopsketch_builder.read.collect import Collector, check_count
from hopsketch_builder.read.formats.one_based import NumberedEdges, as_counts, first_row
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.table.splitting import Dialect, split_blocks
from hopsketch_client.errors import BadInput


def read(text: Text, plan: Plan, graph: Collector) -> None:
    found = re.match(rb"\s*%+\s*matrix\s?market([^\r\n]*)", text.head, re.I)
    banner = set(found[1].decode(errors="replace").lower().split()) if found else set()
    if "array" in banner:
        raise BadInput("this is a dense Matrix Market array; save it in the coordinate format")
    blocks = split_blocks(text.blocks(), Dialect(plan.delimiter, "%#"))
    start = next(blocks, None)
    cells, line, rest = first_row(itertools.chain([start] if start else [], blocks))
    sizes = as_counts(cells)
    commented = re.search(rb"^%+[ \t]*(\d+)[ \t]+(\d+)[ \t]+(\d+)\s*$", text.head[: 1 << 16], re.M)
    if commented and start and (len(sizes) != 3 or _is_entry(sizes, commented)):
        sizes, rest = (
            as_counts([size.decode() for size in commented.groups()]),
            itertools.chain([start], blocks),
        )
    if len(sizes) != 3:
        raise BadInput(
            f"line {line}: expected the numbers of rows, columns and entries; "
            "for a plain list of edges pass --format table"
        )
    rows, columns, entries = sizes
    symmetric = bool(banner & {"symmetric", "skew-symmetric", "hermitian"})
    if symmetric and rows != columns:
        raise BadInput(f"line {line}: a symmetric matrix is square, not {rows} by {columns}")
    edges = NumberedEdges(plan, text.listener, (rows, columns))
    if edges.weighted and banner & {"complex", "skew-symmetric"}:
        raise BadInput("the values of a complex or skew-symmetric matrix cannot be weights")
    directed = False if symmetric or rows != columns else True if "general" in banner else None
    for block in rest:
        if len(wide := np.flatnonzero(block.filled > 4)):
            raise block.fault(wide[0], "an entry is a row, a column and at most two values")
        edges.add_rows(block, 0, directed)
    check_count(text.listener.note, "entries", entries, edges.count)
    graph.symmetric |= symmetric
    edges.finish(graph)


def _is_entry(first: list[int], commented: re.Match[bytes]) -> bool:
    """Whether the first row lies inside the square matrix that a comment describes, and is not its size."""
    size = as_counts([commented[1].decode()])
    return commented[1] == commented[2] and first[0] != first[1] and bool(size) and max(first[:2]) <= size[0]
