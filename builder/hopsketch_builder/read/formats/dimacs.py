"""DIMACS and PACE: a line `p KIND NODES EDGES`, then arcs `a U V LENGTH`, edges `e U V`, or bare pairs."""

from hopsketch_builder.read.collect import Collector, check_count
from hopsketch_builder.read.formats.one_based import NumberedEdges, as_counts, first_row
from hopsketch_builder.read.plan import SPACES, Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import equal_to
from hopsketch_builder.read.table.splitting import Dialect, split_blocks
from hopsketch_client.errors import BadInput

_OTHER_LINES = b"n", b"v", b"d", b"x", b"s", b"t"  # about nodes, coordinates and terminals


def read(text: Text, plan: Plan, graph: Collector) -> None:
    cells, line, blocks = first_row(split_blocks(text.blocks(), Dialect(SPACES, "c#%")))
    counts = as_counts(cells[2:5] if cells[1:2] == ["ocr"] else cells[2:4])
    if cells[0] != "p" or len(counts) < 2 or cells[1] in ("cnf", "wcnf", "hs"):
        raise BadInput(f"line {line}: expected the problem line of a graph, such as 'p sp NODES ARCS'")
    nodes = sum(counts[:-1])  # PACE's crossing problems count two layers
    edges = NumberedEdges(plan, text.listener, (nodes, nodes))
    for rows in blocks:
        kinds = rows.columns(0)
        arcs, plain = equal_to(kinds, b"a"), equal_to(kinds, b"e")
        bare = ~(arcs | plain | equal_to(kinds, *_OTHER_LINES))
        edges.add_rows(rows.take(bare), 0, False)
        edges.add_rows(rows.take(plain), 1, False)
        if cells[1] == "min" and edges.weighted:
            raise BadInput("the arcs of a minimum-cost flow problem have several values, and no one length")
        edges.add_rows(rows.take(arcs), 1, True)
    check_count(text.listener.note, "edges", counts[-1], edges.count)
    edges.finish(graph)
