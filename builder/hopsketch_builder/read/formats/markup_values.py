"""The values of attributes in GraphML and GEXF, and which of them each node has."""

import contextlib
import re
from typing import Any

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def typed_value(text: str, kind: str) -> Any:
    """A value that does not fit its declared type stays text."""
    with contextlib.suppress(ValueError, KeyError):
        if kind in ("int", "integer", "long", "short", "byte"):
            return int(text)
        if kind in ("float", "double"):
            return float(text)
        if kind == "boolean":
            return _BOOLEANS[text.lower()]
    return text


class NodeAttributes:
    """Follows the elements of a document. `path` has the open ones, ending with the current one."""

    def __init__(self, found: dict[str, dict[str, Any]]) -> None:
        self._found = found
        self._keys: dict[str, tuple[str, str]] = {}  # the name and the type of each attribute
        self._defaults: dict[str, Any] = {}
        self._open: list[dict[str, Any]] = []  # a node may hold a graph of others
        self._class = ""  # of GEXF's current declarations
        self._key: str | None = None  # of the current declaration or value, if that is about nodes
        self._text: list[str] | None = None  # gathers that value

    def start(self, path: list[str], attributes: dict[str, str]) -> None:
        tag, parent = path[-1], path[-2] if len(path) > 1 else ""
        if tag == "node" and parent in ("graph", "nodes"):
            self._open.append(self._found.setdefault(attributes.get("id", ""), self._defaults | attributes))
        elif tag == "attributes":
            self._class = attributes.get("class", "")
        elif tag in ("key", "attribute"):
            owner = attributes.get("for", "all") if tag == "key" else self._class
            self._key = key = attributes.get("id", "") if owner in ("node", "all") else None
            if key is not None:
                title = attributes.get("attr.name", attributes.get("title", key))
                self._keys[key] = title, attributes.get("attr.type", attributes.get("type", ""))
        elif tag == "data" and parent == "node" and self._open:
            self._key, self._text = attributes.get("key", ""), []
        elif tag == "default" and parent in ("key", "attribute") and self._key is not None:
            self._text = []
        elif tag == "attvalue" and path[-3:-2] == ["node"] and self._open:
            self._set(
                self._open[-1], attributes.get("for", attributes.get("id", "")), attributes.get("value", "")
            )

    def characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def end(self, path: list[str]) -> None:
        if path[-2:] in (["graph", "node"], ["nodes", "node"]):
            self._open.pop()
        elif self._text is not None and path[-1] in ("data", "default"):
            owner = self._defaults if path[-1] == "default" or not self._open else self._open[-1]
            self._set(owner, self._key or "", "".join(self._text).strip())
            self._text = None

    def _set(self, owner: dict[str, Any], key: str, text: str) -> None:
        name, kind = self._keys.get(key, (key, ""))
        if kind.startswith("list"):  # GEXF's, as a|b or [a, b]
            items = re.split(r"\s*,\s*", text[1:-1]) if text.startswith("[") else text.split("|")
            owner[name] = [
                typed_value(item.strip("'\""), kind.removeprefix("list")) for item in items if item
            ]
        else:
            owner[name] = typed_value(text, kind)
