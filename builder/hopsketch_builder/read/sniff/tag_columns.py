"""Which columns of a table of tags hold the node and the tag, and whether its first row names them.

Only usual names make a header. Any other is read as a row, and the build warns that its node is unknown.
"""

from collections.abc import Sequence

from hopsketch_builder.read.names import names_a_kind, words
from hopsketch_client.errors import BadInput

_NODE_WORDS = frozenset(("id", "node", "vertex"))
_LIKE_TAG = frozenset(("label", "category", "kind", "type", "group", "class"))


def is_tag_header(cells: Sequence[str]) -> bool:
    if any(map(_names_the_tag, cells)) or _names_the_node(cells[0]):
        return True
    return any(map(_is_like_tag, cells)) and any(
        _names_the_node(cell) or names_a_kind(cell) for cell in cells
    )


def tag_columns(names: Sequence[str] | None, width: int) -> tuple[int, int]:
    """The positions of the node and the tag."""
    named = list(enumerate(names or ()))
    tags = [at for says in (_names_the_tag, _is_like_tag) for at, name in named if says(name)]
    nodes = [at for at, name in named if _names_the_node(name) and at not in tags]
    if width == 2:
        return (1, 0) if tags[:1] == [0] or (not tags and nodes == [1]) else (0, 1)
    plain = [at for at, name in named if at in nodes and _NODE_WORDS.issuperset(words(name))]
    if not tags or len(plain or nodes) != 1:
        raise BadInput(
            f"a table of tags has two columns, and this has {width}: name the two to read node and tag"
        )
    return (plain or nodes)[0], tags[0]


def _names_the_tag(name: str) -> bool:
    return words(name) in (["tag"], ["tags"], ["tag", "name"], ["tag", "id"])


def _is_like_tag(name: str) -> bool:
    return name.strip().lower() in _LIKE_TAG


def _names_the_node(name: str) -> bool:
    return bool(_NODE_WORDS.intersection(words(name)[-1:]))
