"""Pajek networks: `*Vertices`, then sections of arcs and edges, as pairs, lists or a matrix.

Nodes go by their labels if each has one of its own, and else by their numbers.
"""

from collections.abc import Iterator

import numpy as np

from hopsketch_builder.read.collect import Collector, check_count
from hopsketch_builder.read.formats.one_based import NumberedEdges, as_counts
from hopsketch_builder.read.plan import SPACES, Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import Note, at_lines, check_ids, floats, integers, shown, to_arrow
from hopsketch_builder.read.table.rows import Rows
from hopsketch_builder.read.table.splitting import Dialect, split_blocks
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

_NOT_THE_GRAPH = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")  # of a project file


def read(text: Text, plan: Plan, graph: Collector) -> None:
    edges: NumberedEdges | None = None
    labels: dict[int, str] = {}
    nodes = cells_read = 0
    aside = two_mode = False
    for title, line, rows in _sections(text):
        section = title[0].lower()
        aside = section in _NOT_THE_GRAPH or (aside and section != "*network")
        if aside or section == "*network":
            continue
        if section == "*vertices":
            if line:
                if edges or not as_counts(title[1:2]):
                    raise BadInput(f"line {line}: expected one network, which starts with '*Vertices COUNT'")
                nodes, two_mode = int(title[1]), bool(as_counts(title[2:3]))
                edges = NumberedEdges(plan, text.listener, (nodes, nodes))
            numbers = integers(rows.columns(0), at_lines(rows.lines), "node")
            labels.update(zip(numbers.tolist(), rows.columns(1), strict=True))
        elif edges is None:
            raise BadInput(f"line {line}: expected '*Vertices COUNT' first")
        elif section in ("*arcs", "*edges"):
            edges.add_rows(rows, 0, section == "*arcs")
        elif section in ("*arcslist", "*edgeslist"):
            _add_lists(rows, edges, section == "*arcslist")
        elif section == "*matrix" and not two_mode:
            cells_read = _add_matrix(rows, edges, nodes, 0 if line else cells_read)
        else:
            raise BadInput(f"line {line}: cannot read this network's section {shown(title[0])}")
    if edges is None:
        raise BadInput("there is no '*Vertices' line, so this is no Pajek network")
    if cells_read:
        check_count(text.listener.note, "matrix cells", nodes * nodes, cells_read)
    names = _names(labels, nodes, text.listener.note)
    if graph.described:
        ids = names or Ids.of(list(map(str, labels)))
        listed = [{"label": labels[node]} for node in (sorted(labels) if names else labels)]
        graph.described.add_attributes(ids, listed, typed=False)
    edges.finish(graph, names, int(0 not in labels) if labels else None)


def _sections(text: Text) -> Iterator[tuple[list[str], int, Rows]]:
    """Runs of rows, each with its section's title, and the title's line unless the run continues another."""
    title = None
    for rows in split_blocks(text.blocks(), Dialect(SPACES, "%#")):
        first = rows.columns(0)
        starts = np.flatnonzero(first.data[first.starts] == ord("*")).tolist()
        for start, end in zip([-1, *starts], [*starts, len(rows)], strict=True):
            title = rows.cells(start) if start >= 0 else title
            if title:
                yield title, int(rows.lines[start]) if start >= 0 else 0, rows.take(slice(start + 1, end))
            elif end:
                raise rows.fault(0, "expected '*Vertices COUNT' first")


def _add_lists(rows: Rows, edges: NumberedEdges, directed: bool) -> None:
    if edges.weighted and len(rows):
        raise rows.fault(0, "the weight is missing: a list of neighbours has none")
    fields, row, _ = rows.tails(1)
    sources = integers(rows.columns(0), at_lines(rows.lines), "source")[row]
    edges.add(
        sources, integers(fields, at_lines(rows.lines[row]), "target"), fields, rows.lines[row], directed
    )


def _add_matrix(rows: Rows, edges: NumberedEdges, nodes: int, done: int) -> int:
    """Add the cells that are not 0, and return how many cells there have been."""
    fields, row, _ = rows.tails(0)
    values = floats(to_arrow(fields))
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise rows.fault(row[bad[0]], f"{shown(fields[int(bad[0])])} is not a number")
    cells = np.flatnonzero(values)
    sources, targets = np.divmod(cells + done, max(nodes, 1))
    edges.add(sources + 1, targets + 1, fields.take(cells), rows.lines[row[cells]], True)
    return done + len(fields)


def _names(labels: dict[int, str], nodes: int, note: Note) -> Ids | None:
    first = 0 if 0 in labels else 1
    if labels and not first <= min(labels) <= max(labels) < first + nodes:
        raise BadInput(
            f"it declares {nodes:,} vertices, but numbers them from {min(labels)} to {max(labels)}"
        )
    if not any(labels.values()):
        return None
    if len(set(labels.values()) - {""}) < nodes:
        note("not every node has a label of its own, so the IDs are the nodes' numbers")
        return None
    note("the IDs are the nodes' labels")
    names = Ids.of([labels[node] for node in range(first, first + nodes)])
    return check_ids(names, lambda at: f"vertex {at + first}", ("label",))
