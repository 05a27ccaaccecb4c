"""Read a table of edits as the index's build read its own tables, wherever the update's options are silent.

A column keeps its role if the edits have one of the same name, or have no header and the same width.
"""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from hopsketch_builder.read.collect import SIDES
from hopsketch_builder.read.hints import Filter, Hints, filters_of
from hopsketch_builder.read.names import find
from hopsketch_builder.read.plan import TEXT_TABLES
from hopsketch_builder.read.stored import StoredPlan, TableColumns, where_role
from hopsketch_client.errors import BadInput


def with_built_columns(
    names: list[str] | None, width: int, format: str, hints: Hints
) -> tuple[Hints, list[Filter]]:
    built, is_text = hints.built, format in TEXT_TABLES
    same = built.table_like(names, width) if names or is_text or built.format is None else None
    choices = [same.positions] if same else [_by_name(table, names or []) for table in built.tables]
    columns = {role: at + 1 for role, at in max(choices, key=len, default={}).items()}
    if not hints.columns and columns.keys() >= {"source", "target"}:
        hints = replace(hints, columns=(columns["source"], columns["target"]))
    for role in ("one_way", "reverse_weight"):
        if getattr(hints, role) is None and role in columns:
            hints = replace(hints, **{role: columns[role]})  # type: ignore[arg-type]
    if hints.weight_is_default:
        hints = replace(hints, weight=columns.get("weight") or _usual_weight(names, width, is_text, hints))
    filters = filters_of(hints.where, names or ())
    if hints.where is None:
        tests = {where_role(at): one.test for at, one in enumerate(_built_filters(built))}
        filters = [Filter(columns[role], test) for role, test in tests.items() if role in columns]
        if width > 2 + (hints.weight is not None) and not built.is_recorded:
            hints.doubt(
                "this index is too old to know its build's options: repeat any --where, or --where none"
            )
        elif width > 2 + (hints.weight is not None) and len(filters) < len(tests):
            hints.doubt("this table lacks the column of the build's --where, so that test is left out")
    return _with_kept(columns, names or [], width, hints) if built.kept else hints, filters


def _built_filters(built: StoredPlan) -> list[Filter]:
    """Only their tests count. The stored positions say which columns they are for."""
    if built.where:
        return filters_of(built.where, [name for table in built.tables for name in table.header or ()])
    if not any("where" in table.positions for table in built.tables):
        return []
    return filters_of(["column"] if built.where_value is None else {"column": built.where_value})


def weight_key(hints: Hints, attributes: Iterable[Any]) -> str:
    """The attribute that holds the weight, among those of each edge."""
    key = hints.weight if isinstance(hints.weight, str) else "weight"
    is_there = (isinstance(one, Mapping) and key in one for one in attributes)
    return key if not hints.weight_is_default or any(is_there) else "weight"


def _with_kept(columns: dict[str, int], names: list[str], width: int, hints: Hints) -> Hints:
    """Edits may lack the columns that the index keeps."""
    named = [find(name, names) if name else None for name in hints.built.kept]
    edge_id, *keep = (
        columns.get(f"kept {role}", None if at is None else at + 1) for role, at in enumerate(named)
    )
    unknown = [name for name in names if not _was_built_with(name, hints.built)] * (hints.kind == "add")
    for name, column in zip(hints.built.keep, keep, strict=True):
        if column is None and (alike := difflib.get_close_matches(name, unknown, 1, cutoff=0.7)):
            hints.doubt(f"ignored the column {alike[0]!r}: rename it if it is the kept column {name!r}")
    if hints.edge_id != hints.built.edge_id:
        return replace(hints, keep=tuple(keep))
    if hints.kind == "remove" and hints.edge_id and edge_id is None and width > 2:
        raise BadInput(
            f"there is no column {hints.edge_id!r} to say which edges to remove; name one with --edge-id, "
            "or pass --edge-id none to remove all edges between each two nodes"
        )
    return replace(hints, edge_id=edge_id, keep=tuple(keep))


def _was_built_with(name: str, built: StoredPlan) -> bool:
    return any(find(name, table.header or ()) is not None for table in built.tables)


def _by_name(table: TableColumns, names: list[str]) -> dict[str, int]:
    header = table.header or [""] * table.width
    found = {role: find(header[at], names) for role, at in table.positions.items() if header[at]}
    return {role: at for role, at in found.items() if at is not None}


def _usual_weight(names: list[str] | None, width: int, is_text: bool, hints: Hints) -> str | int | None:
    if hints.kind == "remove":
        return None
    if names is None and (width == 3 or (width > 3 and not is_text)):
        return 3
    for name in (hints.weight, "weight"):
        if name and names and find(name, names) is not None:
            return name
    # Any column that is new could be the weight, under another name.
    has_values = any(find(name, names or ()) is not None for name in hints.built.keep)
    if has_values and all(_was_built_with(name, hints.built) for name in names or ()):
        hints.note(f"there is no column {hints.weight!r}, so the rows change only kept values")
        return None
    raise BadInput(
        f"the index has weights, so each new edge needs one, and there is no column {hints.weight!r}; "
        "add one, or name another with --weight"
    )


def needs_sides(sources: list[str], targets: list[str], hints: Hints) -> bool:
    """Whether these IDs are as a bipartite build read them, and not as its index spells them."""
    if hints.built.is_recorded and not hints.built.bipartite:
        return False
    ends = [*sources, *targets]
    lettered = [SIDES[at >= len(sources)] + end for at, end in enumerate(ends)]
    gain = hints.count_nodes(lettered) - hints.count_nodes(ends)
    if hints.built.is_recorded:
        return gain > 0 or (gain == 0 and not all(end.startswith(SIDES) for end in ends if end))
    if gain > 0:
        raise BadInput(
            f"the index knows these IDs only with {' or '.join(SIDES)} before them; "
            "pass --bipartite, or --no-bipartite if they are new nodes"
        )
    return False
