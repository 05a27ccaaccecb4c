"""JSON Lines, streamed: an edge per line, as an object or a list. Also what all JSON has in common."""

import itertools
import json
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from hopsketch_builder.read.names import find
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import Text
from hopsketch_builder.read.spans import Where, at_lines, check_ids, shown
from hopsketch_builder.read.table.columnar import (
    Key,
    Piece,
    Table,
    as_column,
    encodable,
    nested_values,
    spelled,
)
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

Record = dict[str, Any]
_NESTED = ("data", "attributes", "properties", "metadata")  # where tools keep an item's own fields
_ID_KEYS = ("id", "name", "value", "_id", "key")
_MOST_KEYS = 4096
_ARANGO_REMOVAL = 2302


class _Amount(float):
    """A number with more digits than a float has. As a kept value, it is the text that it was."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text


def _exact(text: str) -> float:
    number = float(text)
    is_exact = len(text) < 16 or text == repr(number) or Decimal(text) == Decimal(repr(number))
    return number if is_exact else _Amount(text)


_DECODER, _EXACT_DECODER = json.JSONDecoder(), json.JSONDecoder(parse_float=_exact)


def parsed(text: str, plan: Plan, line: int = 1) -> Any:
    try:
        keeps = plan.kept or plan.reads_nodes or plan.describes_nodes
        return (_EXACT_DECODER if keeps else _DECODER).decode(text)
    except json.JSONDecodeError as error:
        cut = (
            "; the file may be truncated"
            if error.pos >= len(error.doc.rstrip()) or "Unterm" in error.msg
            else ""
        )
        raise BadInput(f"line {line + error.lineno - 1}: bad JSON: {error.msg}{cut}") from None
    except RecursionError:
        raise BadInput("the JSON is nested too deeply") from None
    except (ValueError, ArithmeticError):
        raise BadInput("the JSON holds a number with too many digits") from None


def as_record(item: Any, place: str) -> Record:
    """An object with its nested fields brought up, or a list with its positions for keys."""
    if isinstance(item, list) and len(item) > 1:
        named = item[-1] if len(item) > 2 and isinstance(item[-1], dict) else {}
        return {"source": item[0], "target": item[1]} | (
            named or dict(zip(["weight"], item[2:], strict=False))
        )
    if not isinstance(item, dict):
        raise BadInput(f"{place}: expected an object or a pair, not {shown(json.dumps(item))}")
    if item.get("type") == _ARANGO_REMOVAL and ("key" in item or "data" in item):
        raise BadInput(
            f"{place}: this is an ArangoDB log of operations, and it removes a document; "
            "export the collection as it is now, with `arangoexport --type jsonl`"
        )
    for key in _NESTED:
        if isinstance(item.get(key), dict):
            ends = [name for name in ("start", "end") if isinstance(item.get(name), dict)]
            own = {name: item[name] for name in ("source", "target", "id", *ends) if name in item}
            item = {name: value for name, value in item.items() if name != key} | item[key] | own
    record: Record = item
    return record


def keys_of(records: list[Record]) -> list[str]:
    keys = list({key: None for record in records for key in record})
    if len(keys) > _MOST_KEYS:
        raise BadInput(f"its objects have {len(keys):,} different keys, over the limit of {_MOST_KEYS:,}")
    return keys


def hashable(value: Any, depth: int = 0) -> Any:
    """NetworkX writes a tuple as a list, and D3, Neo4j and BloodHound give an end as an object."""
    if depth > 32:
        raise BadInput("an ID is nested too deeply")
    if isinstance(value, list):
        return tuple(hashable(part, depth + 1) for part in value)
    if isinstance(value, dict):
        return hashable(next((value[key] for key in _ID_KEYS if key in value), None), depth + 1)
    return value


def is_node(item: Any) -> bool:
    """Neo4j and Memgraph list their nodes and their relationships together."""
    return isinstance(item, dict) and item.get("type") == "node" and "id" in item and "labels" in item


def is_relationship(item: Any) -> bool:
    return isinstance(item, dict) and item.get("type") == "relationship" and "start" in item


def attributes_of(node: Any) -> Record:
    """Its nested fields are there both as they were and brought up."""
    return node | as_record(node, "a node") if isinstance(node, dict) else {}


def node_ids(names: list[str]) -> Ids:
    return check_ids(Ids.of(encodable(names)), lambda at: f"node {at + 1}", ("ID",))


class Edges(NamedTuple):
    items: list[Any]  # as they were parsed,
    records: list[Record]  # and with their nested fields brought up
    where: Where | None = None

    def values(self, keys: list[str], key: Key) -> list[Any]:
        if isinstance(key, int):
            return [record.get(keys[key]) for record in self.records]
        found = nested_values(self.items, key)
        return found if any(value is not None for value in found) else nested_values(self.records, key)

    def column(self, keys: list[str], key: Key) -> list[Any]:
        return list(map(hashable, self.values(keys, key)))


def table(text: Text, plan: Plan) -> Table:
    """The columns are the keys in the first block of lines that has edges."""
    lines = text.lines() if text.goes_on else [list(itertools.chain(*text.lines()))]
    blocks, first = (_block(some, plan) for some in lines), []
    for block in blocks:
        first.append(block)
        if block[1].items:
            break
    sample = first[-1][1] if first else Edges([], [])
    keys = keys_of(sample.records)

    def pieces(plan: Plan) -> Iterator[Piece]:
        for nodes, edges in itertools.chain(first, blocks):
            for key in set(keys_of(edges.records) if plan.early_keys else ()).difference(keys):
                if edges.where and find(key, plan.early_keys) is not None:
                    raise BadInput(
                        f"the key {shown(key)} appears only after {edges.where(0)}; "
                        "give it in the first line too"
                    )
            column = partial(_column, edges, keys, plan) if edges.items else None
            ids = node_ids([spelled(node["id"]) for node in nodes])
            attributes = [attributes_of(node) for node in nodes if plan.describes_nodes]
            yield Piece(column, edges.where, ids, partial(edges.values, keys), attributes)

    return Table(keys, len(keys), partial(sample.column, keys), pieces)


def _block(lines: list[tuple[int, str]], plan: Plan) -> tuple[list[Record], Edges]:
    items = {number: parsed(line, plan, number) for number, line in lines}
    if plan.reads_nodes:
        items = {number: item for number, item in items.items() if not is_relationship(item)}
    nodes = [items.pop(number) for number in list(items) if is_node(items[number]) and not plan.reads_nodes]
    records = [as_record(item, f"line {number}") for number, item in items.items()]
    return nodes, Edges(list(items.values()), records, at_lines(list(items)))


def _column(edges: Edges, keys: list[str], plan: Plan, key: Key) -> Any:
    """A column that is only carried along is text, so that it has one type in every block."""
    if isinstance(key, str) or key in plan.roles.used:
        return edges.column(keys, key)
    texts = [
        one if one is None or isinstance(one, str) else json.dumps(one) for one in edges.values(keys, key)
    ]
    return as_column(texts).cast("large_string")
