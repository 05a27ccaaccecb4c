"""`hopsketch query --node-data`, for tables of answers."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from hopsketch_builder.export.tables import HOLDS_JSON
from hopsketch_client.answers import NodeData

if TYPE_CHECKING:
    from hopsketch_cli.indexes import Opened

_ENDS, _LISTS = ("source", "target"), ("path", "nodes")
_OWN = {"name": pa.large_string(), "degree": pa.int64(), "tags": pa.list_(pa.string())}
_AT_ONCE = 2048  # nodes in one request


def described(
    index: "Opened", kind: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
    """In JSON each row gets its `node_data`. Other formats get columns, such as `target_name`."""
    kept = index.info().get("node_columns", [])

    def describe(batch: pa.RecordBatch) -> pa.RecordBatch:
        ids = {name: batch[name].to_pylist() for name in (*_ENDS, *_LISTS) if name in batch.schema.names}
        lists = [[[one] if name in _ENDS else one or [] for one in column] for name, column in ids.items()]
        rows = [[node for nodes in row for node in nodes] for row in zip(*lists, strict=True)]
        data = _fetched(index, list({node for row in rows for node in row}))
        if kind.startswith("json"):
            texts = [_json({node: data[node] for node in row if node in data}) for row in rows]
            field = pa.field("node_data", pa.large_string(), metadata=HOLDS_JSON)
            return batch.append_column(field, pa.array(texts, field.type))
        for name, column in ids.items():
            for title, values in _columns(name, column, data, kept).items():
                batch = batch.append_column(f"node.{title}" if title in batch.schema.names else title, values)
        return batch

    return describe(pa.RecordBatch.from_pylist([], schema)).schema, map(describe, batches)


def _fetched(index: "Opened", nodes: list[str]) -> NodeData:
    data: NodeData = {}
    for first in range(
        0, len(nodes) or 1, _AT_ONCE
    ):  # at least once, so that a refusal comes before any output
        some = nodes[first : first + _AT_ONCE]
        data |= index.batch(some, some, search=False, node_data=True).node_data or {}
    return data


def _columns(name: str, ids: list[Any], data: NodeData, kept: list[str]) -> dict[str, pa.Array]:
    """A kept column is text, since its values may be of any type."""
    if name in _LISTS:
        names = [nodes and [data.get(node, {}).get("name") for node in nodes] for nodes in ids]
        return {f"{name}_names": pa.array(names, pa.list_(pa.string()))}
    facts = [data.get(node, {}) for node in ids]
    columns = {own: pa.array([one.get(own) for one in facts], kind) for own, kind in _OWN.items()}
    for column in kept:
        values = (one.get("data", {}).get(column) for one in facts)
        texts = [value if value is None or isinstance(value, str) else _json(value) for value in values]
        columns[f"data.{column}" if column in _OWN else column] = pa.array(texts, pa.large_string())
    return {f"{name}_{title}": values for title, values in columns.items()}


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
