"""Look at the start of one part of the input, and decide how to read it.

A text goes through `notation` (its encoding) and `formats`. A table then goes through `sample` (its
delimiter), `header`, `layout`, and `roles` with `ends` and `directions`. `precedent` adds what the index's
build did to the hints for a table of edits.
"""

from dataclasses import replace
from typing import Any

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.plan import BOTH, FORWARD, TEXT_TABLES, Guess, Plan, Wording
from hopsketch_builder.read.reader import TYPED_TABLES, Source
from hopsketch_builder.read.sniff import graph_files, layout, notation, roles
from hopsketch_builder.read.sniff.formats import binary_format, is_json_lines, text_format
from hopsketch_builder.read.sniff.id_list import plan_ids
from hopsketch_builder.read.sniff.matrix import plan_matrix
from hopsketch_builder.read.source.parts import Part
from hopsketch_builder.read.source.text import upcoming
from hopsketch_builder.read.table.columnar import Table
from hopsketch_client.errors import BadInput

_OF_TAGS = Wording(
    ("node", "tag"),
    "node or tag were left out",
    "is not a node and a tag, as other rows are. Quote what holds the delimiter",
)
_OF_NODES = Wording(
    ("node", "node"), "ID were left out", "has other fields than the rest. Quote what holds the delimiter"
)
_TABLES_OF = {
    "pairs": ("pairs", (*TEXT_TABLES, "parquet", "jsonl")),
    "tags": ("nodes and tags", ("table", "parquet", "json", "jsonl", "columns")),
    "node_table": ("nodes", ("table", "parquet", "json", "jsonl", "columns")),
}
_WITH_NODE_ATTRIBUTES = ("graphml", "gexf", "gml", "pajek", "json", "jsonl", "networkx")


def sniff(sample: Source, hints: Hints) -> Plan:
    guesses: list[Guess] = []
    try:
        plan = _plan(sample, replace(hints, tell=guesses.append))
    except BadInput:
        for guess in guesses:  # one of them may be the cause
            hints.tell(guess)
        raise
    return replace(plan, guesses=tuple(guesses))


def _plan(sample: Source, hints: Hints) -> Plan:
    if isinstance(part := sample.content, Part):
        if hints.sheet is not None and not part.sheet:
            raise BadInput("--sheet applies to workbooks, and this is none")
        hints = replace(hints, delimiter=",", encoding="utf-8") if part.sheet else hints
    plan = _with_format(sample, _as_asked(hints), hints)
    if hints.kind in ("ids", "nodes"):
        return plan_ids(sample.text(plan), plan, hints)
    if hints.kind in _TABLES_OF and plan.format not in _TABLES_OF[hints.kind][1]:
        raise BadInput(f"expected a table of {_TABLES_OF[hints.kind][0]}, but its format is {plan.format}")
    if plan.describes_nodes and plan.format not in _WITH_NODE_ATTRIBUTES:
        raise BadInput(
            "its nodes have no attributes for --node-id, --node-name, --keep-node or --tag-columns; "
            "give a table of them with --nodes"
        )
    if plan.format in TEXT_TABLES:
        return layout.plan_table(sample.text(plan), plan, hints)
    if plan.format in TYPED_TABLES:
        return roles.plan_columns(sample.table(plan), plan, hints)
    return graph_files.plan_graph(sample, plan, hints)


def _as_asked(hints: Hints) -> Plan:
    """What follows from the hints alone."""
    return Plan(
        "table",
        comments=hints.comments,
        decimal=hints.decimal,
        keys_are_columns=bool(hints.columns),
        weight=None if hints.kind == "remove" else hints.weight,
        missing_weight=hints.missing_weight,
        kept=hints.kept,
        optional=tuple(hints.built.kept),
        bipartite=bool(hints.bipartite),
        directed=hints.directed,
        letters=hints.letters,
        # A row of an update describes a whole street, so the ways that it does not open are closed.
        closes=0 if not hints.are_edits else FORWARD if hints.directed is False else BOTH,
        verbatim=hints.kind == "pairs",
        carries_rest=hints.keep_columns,
        wording={"tags": _OF_TAGS, "node_table": _OF_NODES}.get(hints.kind, Wording()),
        reads_nodes=hints.kind == "node_table",
        describes_nodes=hints.nodes is not None and hints.kind == "graph",
    )


def _with_format(sample: Source, plan: Plan, hints: Hints) -> Plan:
    content: Any = sample.content
    if not isinstance(content, Part):
        other = "networkx" if hasattr(content, "adj") else "entries"
        return replace(plan, format="columns" if isinstance(content, Table) else other)
    is_list = hints.kind in ("ids", "nodes")
    if not is_list and (binary := binary_format(content, hints)):
        return replace(plan, format=binary)
    plan = replace(plan, encoding=notation.first_encoding(upcoming(content), hints))
    if is_list:
        return plan
    head = sample.text(plan)
    kind = hints.format or text_format(head, hints)
    if kind in ("matrix", "unknown"):
        return plan_matrix(head, plan, hints) or plan
    return replace(plan, format="jsonl" if kind == "json" and is_json_lines(head, hints) else kind)
