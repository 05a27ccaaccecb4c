"""What SNAP and KONECT say about a graph in the comments above it."""

import re
from typing import NamedTuple

from hopsketch_builder.read.source.text import Text

_DIRECTION = re.compile(
    r"^[#% \t]*+(un)?directed(?:[ \t]*$|[ \t]+(?:\w+[ \t]+)?(?:graph|network))", re.I | re.M
)
_COUNTS = re.compile(r"\bNodes:\s*(\d{1,18})[,;\s]+Edges:\s*(\d{1,18})\b", re.I)
_KONECT = re.compile(
    r"\s*%\s*(sym|asym|bip)\b.*\n(?:%\s*(\d{1,18})(?:[ \t]+(\d{1,18})[ \t]+(\d{1,18}))?\s*$)?", re.M
)


class Stated(NamedTuple):
    directed: bool | None = None
    nodes: int | None = None
    edges: int | None = None
    bipartite: bool = False


def stated(text: Text) -> Stated:
    leading = re.match(rb"(?:\s*+[#%][^\r\n]*+)*+", text.head[: 1 << 16])
    comments = "\n".join(leading[0].decode(errors="replace").splitlines()) + "\n" if leading else ""
    if konect := _KONECT.match(comments):
        kind, edges, left, right = konect.groups()
        nodes = int(left) + int(right) * (kind == "bip") if left else None
        return Stated(kind == "asym", nodes, int(edges) if edges else None, kind == "bip")
    direction, counts = _DIRECTION.search(comments), _COUNTS.search(comments)
    directed = not direction[1] if direction else None
    return Stated(directed, int(counts[1]), int(counts[2])) if counts else Stated(directed)
