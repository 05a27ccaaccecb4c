"""METIS and Chaco: `NODES EDGES [FORMAT [WEIGHTS]]`, then a line a node with its neighbours, blank or not.

The digits of FORMAT say whether a line starts with the node's size, then its weights, and whether each
neighbour is followed by the weight of its edge.
"""

import numpy as np

from hopsketch_builder.read.collect import Collector, check_count
from hopsketch_builder.read.formats.one_based import NumberedEdges, as_counts, first_row
from hopsketch_builder.read.plan import SPACES, Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import at_lines, integers
from hopsketch_builder.read.table.splitting import Dialect, split_blocks
from hopsketch_client.errors import BadInput


def read(text: Text, plan: Plan, graph: Collector) -> None:
    cells, line, blocks = first_row(split_blocks(text.blocks(), Dialect(SPACES, "%#", keep_blank=True)))
    counts = as_counts(cells)
    if not 2 <= len(counts) <= 4 or (len(counts) > 2 and (counts[2] > 111 or set(cells[2]) - set("01"))):
        raise BadInput(f"line {line}: expected METIS's 'NODES EDGES [FORMAT]'; for edges pass --format table")
    nodes, stated, code, node_weights = [*counts, *[0, 0, 0, 1][len(counts) :]]
    skipped, step = code // 100 + code // 10 % 10 * node_weights, 1 + code % 10
    edges = NumberedEdges(plan, text.listener, (nodes, nodes))
    if edges.weighted and step == 1:
        raise BadInput(f"line {line}: this METIS file declares no edge weights")
    done = 0
    for rows in blocks:
        if len(extra := np.flatnonzero(rows.filled[max(nodes - done, 0) :])):
            raise rows.fault(
                extra[0] + max(nodes - done, 0), f"a METIS file of {nodes:,} nodes has no more lines"
            )
        if len(odd := np.flatnonzero(np.maximum(rows.filled - skipped, 0) % step)):
            raise rows.fault(odd[0], "the weight of the last neighbour is missing")
        fields, row, _ = rows.tails(skipped)
        lines = rows.lines[row[::step]]
        targets = integers(fields[::step], at_lines(lines), "neighbour")
        edges.add(row[::step] + done + 1, targets, fields[1::step], lines, False)
        done += len(rows)
    if edges.count != 2 * stated:
        check_count(text.listener.note, "lines of nodes", nodes, min(done, nodes))
        check_count(text.listener.note, "neighbours (two an edge)", 2 * stated, edges.count)
    edges.finish(graph, first=1)
