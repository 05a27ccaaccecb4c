"""GraphML and GEXF, streamed through expat. A file that declares an entity is refused; nothing is fetched."""

import contextlib
import re
from typing import Any
from xml.parsers import expat

from hopsketch_builder.read.collect import Collector, check_count
from hopsketch_builder.read.formats.elements import Listing
from hopsketch_builder.read.formats.one_based import as_counts
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.source.text import MAX_LINE_BYTES, Text, TextFault
from hopsketch_client.errors import BadInput

_DIRECTIONS = {"directed": True, "true": True, "1": True, "undirected": False, "mutual": False}
_DIRECTIONS |= {"false": False, "0": False}
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_OWNERS = {"node": ["node"], "edge": ["edge"], "all": ["node", "edge"]}  # whom a declaration is for
_Attributes = dict[str, str]


def read(text: Text, plan: Plan, graph: Collector) -> None:
    document = _Document(plan, text.listener)
    document.parse(text)
    listing = document.listing
    for what, found in (("nodes", len(listing.nodes)), ("edges", len(listing.lines))):
        check_count(text.listener.note, what, document.counts.get(what), found)
    default = document.default_weight
    if not default and plan.missing_weight is None and document.gexf_weights and not all(listing.values):
        text.listener.note("edges without a weight have GEXF's default of 1")
        default = "1"
    listing.values = [value or default for value in listing.values]
    listing.data = [document.defaults["edge"] | data for data in listing.data]
    listing.finish(graph)


class _Document:
    def __init__(self, plan: Plan, listener: Listener) -> None:
        self.listing = Listing(plan, listener)
        self.counts: dict[str, int] = {}
        self.default_weight = ""
        self.gexf_weights = False  # the weights are GEXF's own attribute
        self._open: list[str] = []  # the elements around the current one
        self._directed: list[bool | None] = []  # the default of each open graph
        self._graphs = 0
        self._weight_keys: set[str] = set()
        self._keeps, self._describes = bool(plan.kept), plan.describes_nodes
        # For nodes and for edges: the name and the type of each attribute, and its default by name
        self._keys: dict[str, dict[str, tuple[str, str]]] = {"node": {}, "edge": {}}
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._nodes: list[dict[str, Any]] = []  # the values of the open nodes: one may hold a graph of others
        self._class = ""  # of GEXF's current declarations
        self._key, self._owners = "", list[str]()  # of the current declaration or value
        self._text: list[str] | None = None  # gathers that value
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._entity

    def parse(self, text: Text) -> None:
        start = len(text.head) - len(text.head.lstrip()) if text.head.lstrip().startswith(b"<?xml") else 0
        fed = 0
        try:
            for chunk in text.chunks(start):
                self._parser.Parse(chunk)
                fed += len(chunk)
                if fed - self._parser.CurrentByteIndex > MAX_LINE_BYTES:
                    raise self._fault(f"a tag is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
            if self._open:
                raise self._fault(f"the XML ends early, inside <{self._open[-1]}>: the file is truncated")
            self._parser.Parse(b"", True)
        except TextFault as fault:
            raise fault.at(self._parser.CurrentLineNumber) from None
        except expat.ExpatError as error:
            raise BadInput(f"line {error.lineno}: bad XML: {expat.ErrorString(error.code)}") from None

    def _fault(self, cause: str) -> BadInput:
        return BadInput(f"line {self._parser.CurrentLineNumber}: {cause}")

    def _entity(self, name: str, *_: Any) -> None:
        raise self._fault(f"the XML entity {name!r} is not expanded, for safety; write its text in its place")

    def _start(self, name: str, attributes: _Attributes) -> None:
        tag, parent = name.rpartition(":")[2], self._open[-1] if self._open else None
        self._open.append(tag)
        if parent is None and tag not in ("graphml", "gexf"):
            raise self._fault(f"the document is <{tag}>, neither GraphML nor GEXF")
        if tag == "node" and parent in ("graph", "nodes"):
            self.listing.add_node(node := attributes.get("id", ""), self._parser.CurrentLineNumber)
            if self._describes:
                self._nodes.append(
                    self.listing.node_data.setdefault(node, self.defaults["node"] | attributes)
                )
        elif tag == "edge" and parent in ("graph", "edges"):
            self._start_edge(attributes)
        elif tag == "data" and parent == "node" and self._nodes:
            self._key, self._owners, self._text = attributes.get("key", ""), _OWNERS["node"], []
        elif tag == "data" and parent == "edge" and self.listing.values:
            self._key, self._owners = (key := attributes.get("key", "")), _OWNERS["edge"]
            if not self._weight_keys and self.listing.is_weight(key):  # an attribute that was not declared
                self._weight_keys.add(key)
            self._text = [] if self._keeps or key in self._weight_keys else None
        elif tag == "attvalue":
            key, owner = attributes.get("for", attributes.get("id", "")), self._open[-3:-2]
            if owner == ["edge"] and self.listing.values:
                if key in self._weight_keys and ("start" in attributes or "timestamp" in attributes):
                    raise self._fault("the weight changes over time, so the edge has no one length")
                self._set("edge", key, attributes.get("value", ""))
            elif owner == ["node"] and self._nodes:
                self._set("node", key, attributes.get("value", ""))
        else:
            self._start_declaration(tag, parent, attributes)

    def _start_edge(self, attributes: _Attributes) -> None:
        default = self._directed[-1] if self._directed else None
        directed = _DIRECTIONS.get(attributes.get("directed", attributes.get("type", "")).lower(), default)
        own = "weight" in attributes and self.listing.is_weight("weight")
        self.gexf_weights |= own and self._open[0] == "gexf"
        ends = attributes.get("source", ""), attributes.get("target", "")
        self.listing.add_edge(
            *ends, self._parser.CurrentLineNumber, directed, attributes["weight"] if own else ""
        )
        if self._keeps:
            weight = {"weight": _typed(attributes["weight"], "double")} if "weight" in attributes else {}
            self.listing.data.append(attributes | weight)

    def _set(self, owner: str, key: str, text: str, *, is_default: bool = False) -> None:
        """Give an attribute of the open node or the latest edge its value."""
        if owner == "edge" and key in self._weight_keys:
            if is_default:
                self.default_weight = text
            else:
                self.listing.values[-1] = text
        if self._keeps if owner == "edge" else self._describes:
            name, kind = self._keys[owner].get(key, (key, ""))
            items = self.listing.data if owner == "edge" else self._nodes
            typed = _typed_list if owner == "node" and kind.startswith("list") else _typed
            (self.defaults[owner] if is_default else items[-1])[name] = typed(text, kind)

    def _start_declaration(self, tag: str, parent: str | None, attributes: _Attributes) -> None:
        if tag == "graph":
            self._graphs += len(self._open) == 2
            if self._graphs > 1:
                raise self._fault("the file holds a second graph; save each on its own")
            default = attributes.get("edgedefault", attributes.get("defaultedgetype", ""))
            self._directed.append(
                _DIRECTIONS.get(default.lower(), self._directed[-1] if self._directed else None)
            )
            for what in ("nodes", "edges") if len(self._open) == 2 else ():
                self._state(what, attributes.get(f"parse.{what}", ""))
        elif tag in ("nodes", "edges") and parent == "graph":
            self._state(tag, attributes.get("count", ""))
        elif tag == "hyperedge":
            raise self._fault("a hyperedge is not an edge between two nodes")
        elif tag == "attributes":
            self._class = attributes.get("class", "")
        elif tag in ("key", "attribute"):
            self._key = key = attributes.get("id", "")
            self._owners = _OWNERS.get(attributes.get("for", "all") if tag == "key" else self._class, [])
            title = attributes.get("attr.name", attributes.get("title", key))
            for owner in self._owners:
                self._keys[owner][key] = title, attributes.get("attr.type", attributes.get("type", ""))
            if "edge" in self._owners and self.listing.is_weight(title):
                self._weight_keys.add(key)
        elif tag == "default" and parent in ("key", "attribute"):
            self._text = []

    def _state(self, what: str, count: str) -> None:
        if as_counts([count]):
            self.counts[what] = int(count)

    def _characters(self, text: str) -> None:
        """A weight is short, so only a value that may be stored is gathered whole."""
        if self._text is not None and (len(self._text) < 100 or self._keeps or self._describes):
            self._text.append(text)

    def _end(self, _: str) -> None:
        tag = self._open.pop()
        if tag == "graph":
            self._directed.pop()
        elif self._nodes and tag == "node" and self._open[-1] in ("graph", "nodes"):
            self._nodes.pop()
        elif self._text is not None and tag in ("data", "default"):
            value, self._text = "".join(self._text).strip(), None
            for owner in self._owners:
                self._set(owner, self._key, value, is_default=tag == "default")


def _typed(text: str, kind: str) -> Any:
    """A value that does not fit its declared type stays text."""
    with contextlib.suppress(ValueError, KeyError):
        if kind in ("int", "integer", "long", "short", "byte"):
            return int(text)
        if kind in ("float", "double"):
            return float(text)
        if kind == "boolean":
            return _BOOLEANS[text.lower()]
    return text


def _typed_list(text: str, kind: str) -> list[Any]:
    """GEXF writes a list as a|b or [a, b]."""
    items = re.split(r"\s*,\s*", text[1:-1]) if text.startswith("[") else text.split("|")
    return [_typed(item.strip("'\""), kind.removeprefix("list")) for item in items if item]
