"""Find the columns that say which way an edge leads, and whether they make the graph directed."""

import re
from dataclasses import replace

from hopsketch_builder.read.hints import NO_COLUMN, Hints
from hopsketch_builder.read.names import find
from hopsketch_builder.read.plan import Plan, Roles, Spelling
from hopsketch_builder.read.sniff.ends import Values
from hopsketch_builder.read.sniff.notation import are_letters
from hopsketch_builder.read.spans import shown
from hopsketch_builder.read.table.ways import EDGE_TYPES, way_of

_ONE_WAY_NAMES = "directed is_directed oneway is_oneway is_bidirectional bidirectional twoway"


def with_directions(plan: Plan, names: list[str], values: Values, hints: Hints) -> Plan:
    """`names` leaves out those of the ends."""
    roles = _with_costs(plan.roles, names, hints)
    is_open = hints.directed is not False and hints.one_way != NO_COLUMN
    is_osmnx = is_open and roles.way is None and _is_osmnx(names, hints)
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


def _is_osmnx(names: list[str], hints: Hints) -> bool:
    has_all = all(find(name, names) is not None for name in ("osmid", "oneway", "reversed"))
    return has_all and not {"u", "v"} & set(names) and hints.reverse_weight in (None, NO_COLUMN)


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
        found = (find(name, names) for name in _ONE_WAY_NAMES.split())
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
        is_weight = roles.weight is not None and roles.cost == roles.weight
        what = "gives the weights back" if is_weight else "says which edges lead back"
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
