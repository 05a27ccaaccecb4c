"""GraphML and GEXF, streamed through expat. A file that declares an entity is refused; nothing is fetched."""

from typing import Any
from xml.parsers import expat

from hopsketch_builder.read.collect import Collector, check_count
from hopsketch_builder.read.formats.elements import Listing
from hopsketch_builder.read.formats.markup_values import NodeAttributes, typed_value
from hopsketch_builder.read.formats.one_based import as_counts
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.source.text import MAX_LINE_BYTES, Text, TextFault
from hopsketch_client.errors import BadInput

_DIRECTIONS = {"directed": True, "true": True, "1": True, "undirected": False, "mutual": False}
_DIRECTIONS |= {"false": False, "0": False}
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
    listing.data = [document.defaults | data for data in listing.data]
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
        self._edge_attributes, self._keeps = False, bool(plan.kept)
        self._keys: dict[str, tuple[str, str]] = {}  # the name and the type of each attribute of edges
        self.defaults: dict[str, Any] = {}  # by name
        self._key: str | None = None  # of the current declaration or value, if that is about edges
        self._text: list[str] | None = None  # gathers that value
        self._nodes = NodeAttributes(self.listing.node_data) if plan.describes_nodes else None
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
        if self._nodes:
            self._nodes.start(self._open, attributes)
        if tag == "node" and parent in ("graph", "nodes"):
            self.listing.add_node(attributes.get("id", ""), self._parser.CurrentLineNumber)
        elif tag == "edge" and parent in ("graph", "edges"):
            self._start_edge(attributes)
        elif tag == "data" and parent == "edge":
            self._key = key = attributes.get("key", "")
            if not self._weight_keys and self.listing.is_weight(key):  # an attribute that was not declared
                self._weight_keys.add(key)
            self._text = [] if self._keeps or key in self._weight_keys else None
        elif tag == "attvalue" and self._open[-3:-2] == ["edge"] and self.listing.values:
            key = attributes.get("for", attributes.get("id", ""))
            if key in self._weight_keys and ("start" in attributes or "timestamp" in attributes):
                raise self._fault("the weight changes over time, so the edge has no one length")
            self._set(key, attributes.get("value", ""))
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
            own_kinds = {"weight": "double"}
            self.listing.data.append(
                {name: typed_value(text, own_kinds.get(name, "")) for name, text in attributes.items()}
            )

    def _set(self, key: str, text: str, *, is_default: bool = False) -> None:
        """Give an attribute of the latest edge its value."""
        if key in self._weight_keys and is_default:
            self.default_weight = text
        elif key in self._weight_keys:
            self.listing.values[-1] = text
        if self._keeps:
            name, kind = self._keys.get(key, (key, ""))
            (self.defaults if is_default else self.listing.data[-1])[name] = typed_value(text, kind)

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
            self._edge_attributes = attributes.get("class") == "edge"
        elif tag in ("key", "attribute"):
            of_edges = (
                attributes.get("for", "all") in ("edge", "all") if tag == "key" else self._edge_attributes
            )
            key = attributes.get("id", "")
            title = attributes.get("attr.name", attributes.get("title", key))
            self._key = key if of_edges else None
            if of_edges:
                self._keys[key] = title, attributes.get("attr.type", attributes.get("type", ""))
                self._weight_keys.update([key] * self.listing.is_weight(title))
        elif tag == "default" and parent in ("key", "attribute") and self._key is not None:
            self._text = []

    def _state(self, what: str, count: str) -> None:
        if as_counts([count]):
            self.counts[what] = int(count)

    def _characters(self, text: str) -> None:
        if self._text is not None and len(self._text) < 100:
            self._text.append(text)
        if self._nodes:
            self._nodes.characters(text)

    def _end(self, _: str) -> None:
        if self._nodes:
            self._nodes.end(self._open)
        tag = self._open.pop()
        if tag == "graph":
            self._directed.pop()
        elif self._text is not None and tag in ("data", "default"):
            value, self._text = "".join(self._text).strip(), None
            if self._key is not None and (tag == "default" or self.listing.values):
                self._set(self._key, value, is_default=tag == "default")
