"""Settle what each column of a table is for: the ends, the weight, the way an edge leads, a filter."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from hopsketch_builder.read.hints import NO_COLUMN, Hints, filters_of
from hopsketch_builder.read.names import are_two_kinds, find, id_space, position
from hopsketch_builder.read.plan import Column, Plan, Roles, Spelling
from hopsketch_builder.read.sniff.ends import Ends, Values, guess_ends
from hopsketch_builder.read.sniff.matrix import could_be_matrix
from hopsketch_builder.read.sniff.notation import are_letters
from hopsketch_builder.read.sniff.precedent import needs_sides, with_built_columns
from hopsketch_builder.read.sniff.tag_columns import tag_columns
from hopsketch_builder.read.spans import is_number, shown
from hopsketch_builder.read.table.columnar import SAMPLE_ROWS, Key, Table, spelled
from hopsketch_builder.read.table.ways import EDGE_TYPES, way_of
from hopsketch_client.errors import BadInput

_ONE_WAY_NAMES = (
    "directed",
    "is_directed",
    "oneway",
    "is_oneway",
    "is_bidirectional",
    "bidirectional",
    "twoway",
)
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
    if hints.directed is not False and hints.one_way is None and hints.kind != "pairs":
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
        ends = guess_ends(header, width, values, (weight, way, reverse, *kept[:1]), beside, hints)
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
    return _with_directions(plan, others, values, hints)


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


def _with_directions(plan: Plan, names: list[str], values: Values, hints: Hints) -> Plan:
    """`names` leaves out those of the ends."""
    roles = _with_costs(plan.roles, names, hints)
    is_open = hints.directed is not False and hints.one_way != NO_COLUMN
    is_osmnx = (
        is_open and roles.way is None and hints.reverse_weight in (None, NO_COLUMN) and _is_osmnx(names)
    )
    if is_osmnx:
        hints.note("as OSMnx lists streets, each row leads one way (--undirected overrides)")
    else:
        roles = _with_way(roles, names, values, hints) if is_open else roles._replace(way=None)
    _tell(roles, names, hints)
    lists_arcs = roles.spelling in (Spelling.DIRECTED, Spelling.GEPHI)
    # Streets make a directed graph even if all are two-way, so that an update can make one of them one-way.
    are_streets = roles.reverse is not None or (roles.way is not None and not lists_arcs)
    if is_osmnx or (are_streets and hints.kind == "graph" and plan.declares_arcs is hints.directed is None):
        plan = replace(plan, declares_arcs=True)
    if roles.way is not None and roles.spelling is not Spelling.GEPHI:
        plan = replace(plan, letters=are_letters(values(roles.way), hints))
    # A row to remove closes no other way, nor does a row of a table that gave each direction its own.
    spares = hints.kind == "remove" or (lists_arcs and not hints.built.two_way_rows)
    return replace(plan, roles=roles, closes_if_open=not spares)


def _is_osmnx(names: list[str]) -> bool:
    has_all = all(find(name, names) is not None for name in ("osmid", "oneway", "reversed"))
    return has_all and "u" not in names and "v" not in names


def _spelling(name: str) -> Spelling:
    if re.search(r"(?i)(bi.?|un)direct|(two|both).?way", name):
        return Spelling.TWO_WAY
    return Spelling.DIRECTED if "directed" in name.lower() else Spelling.ONE_WAY


def _with_costs(roles: Roles, names: list[str], hints: Hints) -> Roles:
    """pgRouting pairs `cost` with `reverse_cost`, and osm2pgrouting `cost_s` with `reverse_cost_s` too."""
    if hints.reverse_weight is not None:
        cost = find("cost", names) if roles.weight is None else roles.weight
        return roles._replace(cost=None if roles.reverse is None else cost)
    if roles.weight is not None and (back := find(f"reverse_{names[roles.weight]}", names)) is not None:
        return roles._replace(cost=roles.weight, reverse=back)
    if (back := find("reverse_cost", names)) is None or back == roles.weight:
        return roles
    cost = find("cost", names)
    if cost is None and roles.weight is not None and names[roles.weight].lower() in ("length", "to_cost"):
        cost = roles.weight
    return roles._replace(cost=cost, reverse=back)


def _with_way(roles: Roles, names: list[str], values: Values, hints: Hints) -> Roles:
    way = roles.way
    if way is None and hints.reverse_weight in (None, NO_COLUMN):
        found = (find(name, names) for name in _ONE_WAY_NAMES)
        for at in (at for at in found if at is not None and at != roles.weight):
            said, spelling = set(values(at)) - {""}, _spelling(names[at])
            fits = all if spelling is Spelling.TWO_WAY else any  # some tools count the ways: 1 or 2
            if not said or fits(way_of(text, spelling) for text in said):
                way = at
                break
            hints.doubt(
                f"ignored the column {shown(names[at])}, whose values are not like yes, no or -1 "
                "(--one-way none confirms)"
            )
    if way is not None:
        junction = find("junction", names) if way == find("oneway", names) else None
        return roles._replace(way=way, spelling=_spelling(names[way]), junction=junction)
    kind = find("type", names)
    if kind is not None and kind != roles.weight and any(text.lower() in EDGE_TYPES for text in values(kind)):
        return roles._replace(way=kind, spelling=Spelling.GEPHI)
    return roles


def _tell(roles: Roles, names: list[str], hints: Hints) -> None:
    def title(at: int) -> str:
        return shown(names[at]) if names[at] else str(at + 1)

    if roles.reverse is not None:
        what = (
            "gives the weights back"
            if roles.weight is not None and roles.cost == roles.weight
            else "says which edges lead back"
        )
        hints.note(
            f"the column {title(roles.reverse)} {what}; a negative cost means no way "
            "(--reverse-weight none overrides)"
        )
    if roles.way is not None and roles.spelling is not Spelling.GEPHI:
        hints.note(f"the column {title(roles.way)} says which edges are one-way (--undirected overrides)")
    elif (at := find("dir_flag", names)) is not None and hints.directed is hints.one_way is None:
        hints.doubt(  # its values differ from tool to tool
            f"the column {title(at)} was not read. If 1 means forward, -1 backward and 0 both "
            "ways, name it with --one-way"
        )
