"""Cytoscape's SIF: a line is a node, a kind of interaction, and any number of other nodes."""

import numpy as np

from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.formats.adjlist import add_lists
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.table.rows import split_blocks
from hopsketch_builder.read.table.splitting import LOOSE, Dialect


def read(text: Text, plan: Plan, graph: Collector) -> None:
    header = plan.layout.header
    for rows in split_blocks(text.blocks(), Dialect(plan.delimiter, plan.comments)):
        rows = rows.take(rows.marks != LOOSE)
        if header and len(rows):
            header, rows = False, rows.take(slice(1, None))
        if len(short := np.flatnonzero(rows.filled == 2)):
            raise rows.fault(
                short[0], "expected a node, an interaction and a target; for pairs pass --format table"
            )
        add_lists(rows, 2, plan, text.listener.note, graph)
