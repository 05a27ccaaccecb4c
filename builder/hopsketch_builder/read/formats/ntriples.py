"""RDF as N-Triples or N-Quads. A statement is an arc from subject to object, unless that is a literal."""

import re
from collections.abc import Iterator
from functools import partial

from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import at_lines, shown
from hopsketch_builder.read.table.columnar import Key, Piece, Table
from hopsketch_client.errors import BadInput

_NAMES = ["subject", "predicate", "object"]
_NODE = r'(?:<([^<>]++)>|(_:[^\s<>"]*[^\s<>".]))'
_LITERAL = r'"(?:[^"\\]++|\\.)*+"(?:@[\w-]++|\^\^<[^<>]++>)?'
_STATEMENT = re.compile(
    rf"{_NODE}\s*+<([^<>]++)>\s*+(?:{_NODE}|{_LITERAL})\s*+(?:{_NODE}\s*+)?\.\s*+(?:#.*)?"
)
_ESCAPE = re.compile(r"\\u([0-9A-Fa-f]{4})|\\U(000[0-9A-Fa-f]{5}|0010[0-9A-Fa-f]{4})")


def table(text: Text, _: Plan) -> Table:
    return Table(_NAMES, 3, lambda _: [], partial(_pieces, text), directed=True)


def _pieces(text: Text, _: Plan) -> Iterator[Piece]:
    literals = 0
    for block in text.lines():
        triples, lines = [], []
        for number, line in block:
            if line.startswith("#"):
                continue
            if not (found := _STATEMENT.fullmatch(line)):
                raise BadInput(
                    f"line {number}: {shown(line)} is not an N-Triples statement; "
                    "convert Turtle first, as with `rapper -i turtle -o ntriples`"
                )
            if not (target := found[4] or found[5]):
                literals += 1
                continue
            triple = [found[1] or found[2], found[3], target]
            triples.append(list(map(_unescaped, triple)) if "\\" in line else triple)
            lines.append(number)
        if triples:
            columns: dict[Key, object] = dict(enumerate(zip(*triples, strict=True)))
            yield Piece(columns.get, at_lines(lines))
    if literals:
        text.listener.note(f"skipped the statements whose object is a literal, not a node: {literals:,}")


def _unescaped(name: str) -> str:
    text = _ESCAPE.sub(lambda found: chr(int(found[1] or found[2], 16)), name)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")  # joins escaped halves
