"""What an edit is. Clients, streams, `update`, the service and its OpenAPI document all go by this."""

import json
import math
from collections.abc import Callable, Container
from typing import Annotated, Any, NamedTuple, get_type_hints

from hopsketch_client.errors import BadInput
from hopsketch_client.ids import as_text
from hopsketch_client.limits import MAX_ID_BYTES, MAX_VALUE_DEPTH

# The fields that each `op` reads. It ignores all others.
OPS = {
    "add": ("source", "target", "weight", "id", "data", "reversed"),
    "remove": ("source", "target", "id", "data"),
    "remove_node": ("node",),
    "forget_node": ("node",),
    "tag": ("node", "tag"),
    "untag": ("node", "tag"),
    "set_node": ("node", "name", "data"),
}
_REQUIRED = ("source", "target", "node", "tag")
_HEAVIEST = 2**52


def _shown(value: Any) -> str:
    text = "a deeply nested value" if is_too_deep(value) else json.dumps(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _text(value: Any) -> str:
    if type(value) not in (str, int, float) or value == "" or value != value:
        raise BadInput(f"must be an ID or a name, as text or a number, not {_shown(value)}")
    try:
        size = len((text := as_text(value)).encode())
    except UnicodeEncodeError:
        raise BadInput("is not valid Unicode") from None
    if size > MAX_ID_BYTES:
        raise BadInput(f"has {size:,} bytes, over the limit of {MAX_ID_BYTES:,}")
    return text


def _name(value: Any) -> str:
    return "" if value == "" else _text(value)


def _edge_id(value: Any) -> str | int | None:
    """It is text, as a node's ID is. A whole number stays one only so that a path shows it as a number."""
    if value == "":
        return None
    text = _text(value)
    return int(text) if not isinstance(value, str) and text.lstrip("-").isdigit() else text


def _weight(value: Any) -> float:
    if value in ("inf", math.inf):
        return math.inf
    if type(value) not in (int, float) or not 0 <= value <= _HEAVIEST:
        raise BadInput(f'must be a number from 0 to 2**52, or "inf", not {_shown(value)}')
    return abs(float(value))


def _data(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadInput(f"must be an object, not {_shown(value)}")
    if any(is_too_deep(one) for one in value.values() if isinstance(one, list | dict)):
        raise BadInput(f"has a value that is nested more than {MAX_VALUE_DEPTH} deep")
    return value


def is_too_deep(value: Any) -> bool:
    """Whether lists and objects are nested in `value` more deeply than a kept value may be."""
    level = [value]
    for _ in range(MAX_VALUE_DEPTH + 1):
        if not (level := [one for one in level if isinstance(one, list | dict)]):
            return False
        level = [inner for one in level for inner in (one.values() if isinstance(one, dict) else one)]
    return True


class _Field(NamedTuple):
    read: Callable[[Any], Any]  # checks a JSON value, and gives what an `Edit` holds
    choices: list[dict[str, Any]]  # what it takes, in JSON Schema
    description: str


_TEXT: list[dict[str, Any]] = [{"type": "string"}, {"type": "number"}]
_WEIGHT: list[dict[str, Any]] = [{"type": "number", "minimum": 0, "maximum": _HEAVIEST}, {"const": "inf"}]


class Edit(NamedTuple):
    """One change to a graph. A field that is not given is None."""

    op: str
    source: Annotated[str | None, _Field(_text, _TEXT, "The ID of the node that the edge leads from.")] = None
    target: Annotated[str | None, _Field(_text, _TEXT, "The ID of the node that it leads to.")] = None
    weight: Annotated[
        float | None,
        _Field(_weight, _WEIGHT, '"inf" closes the edge. Without a weight, `data` changes an existing edge.'),
    ] = None
    id: Annotated[
        str | int | None, _Field(_edge_id, _TEXT, "The edge's ID. A removal that has one needs no ends.")
    ] = None
    data: Annotated[
        dict[str, Any] | None, _Field(_data, [{"type": "object"}], "Values of the columns that are kept.")
    ] = None
    reversed: Annotated[
        bool | None,
        _Field(lambda value: value is True, [{"type": "boolean"}], "It is the way back of a two-way row."),
    ] = None
    node: Annotated[str | None, _Field(_text, _TEXT, "A node's ID.")] = None
    tag: Annotated[str | None, _Field(_text, _TEXT, "A tag's name.")] = None
    name: Annotated[str | None, _Field(_name, _TEXT, "A node's name. Empty text takes it away.")] = None

    @classmethod
    def from_json(cls, fields: Any, ignored: Container[str] = ()) -> "Edit":
        """From parsed JSON, without the fields that are `ignored`. Raises `BadInput`."""
        if not isinstance(fields, dict):
            raise BadInput(f"expected a JSON object, not {_shown(fields)}")
        if not isinstance(op := fields.get("op"), str) or op not in OPS:
            raise BadInput(f'"op" must be one of {", ".join(OPS)}, not {_shown(op)}')
        names = [name for name in OPS[op] if name not in ignored]
        has_ends = not (fields.get("source") is fields.get("target") is None)
        is_by_id = op == "remove" and not has_ends and "id" in names and fields.get("id") not in (None, "")
        values = {}
        for name in names:
            if (value := fields.get(name)) is not None or (name in _REQUIRED and not is_by_id):
                try:
                    values[name] = _FIELDS[name].read(value)
                except BadInput as error:
                    raise BadInput(f'"{name}" {error}') from None
        return cls(op, **values)

    def to_json(self) -> dict[str, Any]:
        """For Python's `json`, which writes an infinite weight as `Infinity`. Every release reads that."""
        return {name: value for name, value in zip(self._fields, self, strict=True) if value is not None}


_FIELDS: dict[str, _Field] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Edit, include_extras=True).items()
    if name != "op"
}


def edit_schema() -> dict[str, Any]:
    """What `Edit.from_json` takes, in JSON Schema."""
    properties: dict[str, Any] = {"op": {"type": "string", "enum": list(OPS)}}
    for name, field in _FIELDS.items():
        ops = ", ".join(f"`{op}`" for op, names in OPS.items() if name in names)
        properties[name] = {
            "anyOf": [*field.choices, {"type": "null"}],
            "description": f"{field.description} For {ops}.",
        }
    return {
        "title": "Edit",
        "description": "As a line of `hopsketch update --follow`. Other fields are ignored.",
        "type": "object",
        "properties": properties,
        "required": ["op"],
    }
