"""TNTP road networks: metadata in angle brackets, a header after `~`, then a one-way link per line."""

import re
from collections.abc import Iterator

import numpy as np

from hopsketch_builder.read.collect import Batch, Collector, check_count
from hopsketch_builder.read.plan import SPACES, Plan
from hopsketch_builder.read.source.text import Text, count_lines
from hopsketch_builder.read.spans import at_lines, integers, to_arrow
from hopsketch_builder.read.table.edges import EdgeMaker
from hopsketch_builder.read.table.rows import Rows
from hopsketch_builder.read.table.splitting import Dialect, split_blocks
from hopsketch_client.errors import BadInput

_TOP = re.compile(rb"(?:\s*+[<~#][^\r\n]*+)*+")
_USUAL = "init_node term_node capacity length free_flow_time b power speed toll link_type"


def read(text: Text, plan: Plan, graph: Collector) -> None:
    end = found.end() if (found := _TOP.match(text.head)) else 0
    top = text.head[:end].decode(errors="replace")
    stated = {name.upper(): int(count) for name, count in re.findall(r"<([^<>\n]+)>[ \t]*(\d{1,18})\b", top)}
    if "NUMBER OF LINKS" not in stated:
        raise BadInput(
            "this TNTP file states no <NUMBER OF LINKS>; the network is in the one named *_net.tntp"
        )
    if (through := stated.get("FIRST THRU NODE", 1)) > 1:
        text.listener.note(
            f"warning: the file bars routes through its zones, the nodes below {through}, but here they are "
            "ordinary nodes, so a distance may take a short cut through one"
        )
    names, roles = plan.names or (), plan.roles
    maker, before = EdgeMaker(plan, text.listener), graph.edges

    def batch(rows: Rows) -> Batch:
        if len(short := np.flatnonzero(rows.filled <= roles.used[-1])):
            raise rows.fault(short[0], f"the link has no {names[max(roles.used[-1], 1)]}")
        ends = rows.columns(roles.source, roles.target)
        integers(ends, at_lines(rows.lines, 2), "node")
        return maker.batch(ends, lambda at: to_arrow(rows.columns(max(at, ~at))), at_lines(rows.lines))

    blocks: Iterator[bytes] = (block.replace(b";", b" ") for block in text.blocks(end))
    graph.add_batches(
        map(batch, split_blocks(blocks, Dialect(SPACES, "~#"), 1 + count_lines(text.head[:end])))
    )
    maker.finish()
    if not roles.where:
        check_count(text.listener.note, "links", stated["NUMBER OF LINKS"], graph.edges - before)


def column_names(text: Text) -> list[str]:
    """The last comment that could be a header. Older files put blanks, and units, in the names."""
    top = found[0].decode(errors="replace") if (found := _TOP.match(text.head)) else ""
    for line in reversed(re.findall(r"(?:^|[\r\n])[ \t]*~([^\r\n]*)", top)):
        line = re.sub(r"\([^()]*\)", "", line).strip("; \t")
        names = [
            name.strip()
            for name in re.split(r"\t+" if "\t" in line else r" {2,}" if "  " in line else " ", line)
        ]
        if len(names) > 2 and re.match(r"(?i)init|from|tail|a$", names[0]) and names[1].lower() != "node":
            return names
    return _USUAL.split()
