"""Which columns of a table of nodes hold the ID, the name and the tags, and whether a row is its header.

A node is read as a loop whose kept columns are those of `NodeColumns.asked`. In place of the ID, which is the
loop's end, they have the labels of Neo4j or Neptune.
"""

from collections.abc import Sequence

from hopsketch_builder.read.hints import NO_COLUMN, Hints, NodeColumns
from hopsketch_builder.read.names import find, is_neo4j_node_table, named_pair, position, words
from hopsketch_builder.read.plan import Column, Roles
from hopsketch_builder.read.sniff.ends import Values
from hopsketch_builder.read.spans import is_number, shown
from hopsketch_client.errors import BadInput

_ID_NAMES = (["id"], ["node", "id"], ["vertex", "id"], ["node"], ["vertex"], ["key"])  # the likeliest first
_NAME_NAMES = ("name", "label", "title", "display_name", "full_name")


def is_node_header(cells: Sequence[str], hints: Hints) -> bool:
    is_named = any(find(name, cells) is not None for name in (*hints.names, *_NAME_NAMES))
    has_id = _usual_id(cells) is not None or any(words(cell)[-1:] == ["id"] for cell in cells)
    return (is_named or has_id) and not any(map(is_number, cells[:2]))


def node_roles(header: list[str] | None, width: int, values: Values, hints: Hints) -> Roles:
    """A part may lack any column but the ID, since each kind of node often has a file of its own."""
    asked, names = hints.nodes or NodeColumns(), header or []

    def at(column: Column | None) -> int | None:
        if isinstance(column, int):
            return column - 1 if 1 <= column <= width else None
        return None if column is None else find(column, names)

    its_id = position(asked.id, header, width, "--node-id") if asked.id else at(hints.usual_nodes.id)
    its_id = _guess_id(names, hints) if its_id is None else its_id
    name, _, *others = (at(column) for _, column in asked.asked)
    labels = None if NO_COLUMN in asked.tags else _labels(names)
    if asked.name is None and (name := at(hints.usual_nodes.name)) is None:
        name = _guess_name(names, width, values, {its_id, labels, *others[: len(asked.tags)]}, hints)
    others[: len(asked.tags)] = [None if one == labels else one for one in others[: len(asked.tags)]]
    roles = Roles(its_id, its_id, kept=(name, labels, *others))
    if unread := [shown(title) for column, title in enumerate(names) if title and column not in roles.used]:
        listed = ", ".join(unread[:10]) + ", ..." * (len(unread) > 10)
        hints.note(f"left out the columns {listed} (a build's --keep-node stores them)")
    return roles


def _usual_id(names: Sequence[str]) -> int | None:
    found = [at for at, name in enumerate(names) if name == "~id" or is_neo4j_node_table([name])]
    found += [at for usual in _ID_NAMES for at, name in enumerate(names) if words(name) == usual]
    return found[0] if found else None


def _guess_id(names: list[str], hints: Hints) -> int:
    if (pair := named_pair(names)) and pair.certain:
        raise BadInput("its header is that of a table of edges; if it lists nodes, pass --node-id")
    if (at := _usual_id(names)) is not None:
        return at
    if len(names) > 1:
        rival = next((name for name in names[1:] if words(name)[-1:] == ["id"]), None)
        is_doubtful = rival and words(names[0])[-1:] != ["id"]
        doubt = f", though {shown(rival or '')} could hold them too" if is_doubtful else ""
        told = f"took the column {shown(names[0])} for the nodes' IDs{doubt} (--node-id overrides)"
        (hints.doubt if is_doubtful else hints.note)(told)
    return 0


def _guess_name(
    names: list[str], width: int, values: Values, taken: set[int | None], hints: Hints
) -> int | None:
    found = [find(name, names) for name in _NAME_NAMES]
    if not names and width == 2 and not all(map(is_number, values(1))):
        found = [1]
    at = next((at for at in found if at is not None and at not in taken), None)
    if at is not None:
        title = shown(names[at]) if names else at + 1
        hints.note(f"took the column {title} for the nodes' names (--node-name overrides, or none)")
    return at


def _labels(names: list[str]) -> int | None:
    """In a JSON export, Neo4j's are a list beside the `type` of each item."""
    usual = (":LABEL", "~label", *["labels"] * ("type" in names))
    return next((at for at, name in enumerate(names) if name in usual or name.endswith(":LABEL")), None)
