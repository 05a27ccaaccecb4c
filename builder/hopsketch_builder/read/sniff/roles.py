"""Settle what each column of a table is for: the ends, the weight, a filter, a value to keep."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from hopsketch_builder.read.hints import NO_COLUMN, Hints, filters_of
from hopsketch_builder.read.names import are_two_kinds, find, id_space, position
from hopsketch_builder.read.plan import Column, Plan, Roles
from hopsketch_builder.read.sniff.directions import with_directions
from hopsketch_builder.read.sniff.ends import Ends, Values, guess_ends
from hopsketch_builder.read.sniff.matrix import could_be_matrix
from hopsketch_builder.read.sniff.node_columns import node_roles
from hopsketch_builder.read.sniff.precedent import needs_sides, with_built_columns
from hopsketch_builder.read.sniff.tag_columns import tag_columns
from hopsketch_builder.read.spans import is_number, shown
from hopsketch_builder.read.table.columnar import SAMPLE_ROWS, Key, Table, spelled
from hopsketch_client.errors import BadInput

_WEIGHT_NAMES = ("weight", "value", "length", "cost", "distance")
_ADDS = {"add", "added", "insert", "create", "upsert", "update", "put", "+", "c", "r", "u", "i"}
_REMOVALS = {"remove", "removed", "delete", "deleted", "del", "-", "d"}


def means_the_weight(column: Column) -> bool:
    """Whether `--weight` points at the one value an edge has, in an input that gives it no name."""
    return column == 3 or str(column).lower() in _WEIGHT_NAMES


def plan_columns(table: Table, plan: Plan, hints: Hints) -> Plan:
    """Plan a table with types. A dotted name that is no column's stands for a nested value."""
    if table.remark:
        hints.note(table.remark)
    plan = replace(plan, declares_arcs=table.directed)
    if not table.width and (plan.format != "columns" or table.names is None):  # it has no rows
        return plan
    if plan.format == "ntriples":
        if hints.weight is not None:
            raise BadInput("RDF statements have no weights")
        hints = replace(hints, columns=hints.columns or (1, 3))
    if hints.directed is not False and hints.one_way is None and hints.kind not in ("pairs", "node_table"):
        plan = replace(plan, early_keys=("directed", "oneway", "reverse_cost"))

    def values(key: Key) -> list[str]:
        found = table.sample(key)
        return list(map(spelled, itertools.islice(found, SAMPLE_ROWS))) if isinstance(found, Iterable) else []

    def leads_somewhere(path: str) -> bool:
        found = table.sample(path)
        return any(value is not None for value in found) if isinstance(found, list) else found is not None

    names, built = list(table.names or ()), (name for one in hints.built.tables for name in one.header or ())
    asked = dict.fromkeys([*hints.names, *built] if names else ())
    paths = [name for name in asked if "." in name and find(name, names) is None and leads_somewhere(name)]
    keys: list[Key] = [*range(table.width), *paths]
    return with_roles(plan, names + paths, len(keys), lambda at: values(keys[at]), hints)


def with_roles(plan: Plan, header: list[str] | None, width: int, values: Values, hints: Hints) -> Plan:
    header, values = header or None, cache(values)
    plan = replace(plan, names=tuple(header) if header else None, width=width)
    if hints.kind == "tags":
        while not header and width > 2 and not any(values(width - 1)):  # the rows end in a delimiter
            width -= 1
        return replace(plan, roles=Roles(*tag_columns(header, width)))
    if hints.kind == "node_table":
        return replace(plan, roles=node_roles(header, width, values, hints))
    filters = filters_of(hints.where, header or ())
    if hints.are_edits:
        hints, filters = with_built_columns(header, width, plan.format, hints)
    known = hints.earlier.table_like(header, width)
    if not (known or hints.columns or hints.kind == "pairs" or filters):
        _refuse_what_is_no_edge_list(header, width, values, hints)
    if not header and width == 3 and hints.weight is not None and means_the_weight(hints.weight):
        hints = replace(hints, weight=3)
    asked = {
        role: position(column, header, width, f"--{role.replace('_', '-')}")
        for role in ("weight", "one_way", "reverse_weight")
        if (column := getattr(hints, role)) is not None and (column != NO_COLUMN or role == "weight")
    }
    weight, way, reverse = asked.pop("weight", None), asked.get("one_way"), asked.get("reverse_weight")
    where = tuple((position(column, header, width, "--where"), test) for column, test in filters)
    kept = tuple(_kept_position(at, column, header, width) for at, column in enumerate(hints.kept))
    if known:
        ends = Ends(known.positions["source"], known.positions["target"])
    elif hints.columns:
        source, target = (position(column, header, width, "--columns") for column in hints.columns)
        ends = Ends(source, target)
    else:
        beside = [*kept[1:], *(at for at, test in where if test is None)]
        compared = [at for at, test in where if test is not None]
        ends = guess_ends(header, width, values, (weight, way, reverse, *kept[:1]), beside, compared, hints)
    if ends.source == ends.target or {weight, way, reverse} & {ends.source, ends.target}:
        raise BadInput("the source, the target and any weight must be different columns (see --columns)")
    sides = bool(hints.bipartite)
    if hints.are_edits and hints.bipartite is None:
        sides = needs_sides(values(ends.source), values(ends.target), hints)
    roles = Roles(*ends[:2], weight, where, way, reverse=reverse, kept=kept, given=tuple(asked.items()))
    plan = replace(plan, roles=roles, bipartite=sides, refusal=ends.refusal)
    if hints.kind == "pairs":
        return plan
    if header and not (known or hints.are_edits) and hints.bipartite is None:
        _doubt_two_kinds(header, ends, values, hints)
    others = ["" if at in ends[:2] else name for at, name in enumerate(header or [""] * width)]
    return with_directions(plan, others, values, hints)


def _refuse_what_is_no_edge_list(header: list[str] | None, width: int, values: Values, hints: Hints) -> None:
    if could_be_matrix(header, width, values):
        raise BadInput(
            "this could be an adjacency matrix or a list of edges; pass --format matrix or --columns. "
            "A matrix holds only numbers, but for any names in its first row and column"
        )
    for at, name in enumerate(header or ()):
        if name.lower().lstrip("_") not in ("op", "operation", "action", "change"):
            continue
        said = {value.lower() for value in values(at)}
        if said & _REMOVALS and said & _ADDS and hints.kind != "remove":
            told = (
                f"by its column {shown(name)} this is a log of operations, some of which remove edges. "
                "Choose rows with --where, or pass --columns if every row is an edge"
            )
            if name.lower().lstrip("_") == "op":
                raise BadInput(told)
            hints.doubt(told)


def _kept_position(role: int, column: Column | None, header: list[str] | None, width: int) -> int | None:
    if column == "relation" and width == 3 and (not header or header[1] == "predicate"):  # of triples
        return 1
    return None if column is None else position(column, header, width, "--keep" if role else "--edge-id")


def _doubt_two_kinds(header: list[str], ends: Ends, values: Values, hints: Hints) -> None:
    source, target = header[ends.source], header[ends.target]
    spaces = {id_space(source), id_space(target)} - {None}
    if len(spaces) == 2 and (both := set(values(ends.source)).intersection(values(ends.target)) - {""}):
        raise BadInput(
            f"{shown(min(both))} is both a {source} and a {target}, which are different kinds of node; "
            "pass --bipartite to keep them apart, or --no-bipartite to make them one node"
        )
    earlier = {id_space(name) for table in hints.earlier.tables for name in table.header or ()} - {None}
    if not (spaces or are_two_kinds(source, target)) or not any(map(is_number, values(ends.source))):
        return
    if len(spaces) != 1:
        hints.doubt(
            f"a number that is both a {source} and a {target} is one node. Only if they are "
            "different kinds of node, as users and films are, pass --bipartite"
        )
    elif earlier - spaces:
        hints.doubt("a number that occurs in several ID spaces is one node (--no-bipartite confirms)")
