"""What lies around these nodes, or between them?"""

import warnings
from collections.abc import Container
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any

from hopsketch_client.answers import Described, Length
from hopsketch_client.edges import edge_arrow, edge_frame
from hopsketch_client.frames import IdType
from hopsketch_client.questions.base import Search
from hopsketch_client.questions.fields import FlagField, IdsField, IntegerField, LengthField, ManyIds


@dataclass(repr=False)
class Subgraph(Described):
    """`nodes`, closest first, and the `edges` among them.

    An edge is a dictionary of its `source`, `target`, `id`, `weight` and kept columns as `data`. `truncated`
    says that a limit or a budget may have left something out, and `edges_truncated` that even some edges
    among these nodes may be missing. With `connect`, `connected` says whether all were joined.
    """

    nodes: list[str]
    edges: list[dict[str, Any]]
    directed: bool
    truncated: bool
    edges_truncated: bool
    unknown: list[str]
    connected: bool | None = None
    _: KW_ONLY
    unknown_tags: list[str] = field(default_factory=list)
    unknown_values: list[Any] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The result as the service spells it in JSON."""
        fields = {name: getattr(self, name) for name in _ALWAYS}
        return fields if self.connected is None else fields | {"connected": self.connected}

    def to_networkx(self) -> Any:
        """A multigraph. An edge has its `id`, its `weight` and its kept columns as attributes.

        With `node_data`, a node has its `name`, `degree`, `tags` and kept columns.
        """
        import networkx as nx

        self._warn_if_truncated()
        graph = (nx.MultiDiGraph if self.directed else nx.MultiGraph)(truncated=self.truncated)
        graph.add_nodes_from(self.nodes)
        for node, facts in (self.node_data or {}).items():
            graph.nodes[node].update(_attributes(facts, "name", "degree", "tags"))
        for edge in self.edges:
            graph.add_edges_from([(edge["source"], edge["target"], _attributes(edge, "id", "weight"))])
        return graph

    def to_pandas(self, id_type: IdType = str) -> Any:
        """A row per edge. A kept column that has the name of one of the others is called `data.NAME`."""
        self._warn_if_truncated()
        return edge_frame(self._columns(), self.edges, id_type, self.truncated)

    def to_arrow(self) -> Any:
        """The same as a table, with `truncated` in its metadata. A column of mixed types holds JSON."""
        return edge_arrow(self._columns(), self.edges, self.truncated)

    def _columns(self) -> dict[str, list[Any]]:
        return {name: [edge[name] for edge in self.edges] for name in ("source", "target", "id", "weight")}

    def _warn_if_truncated(self) -> None:
        if self.truncated:
            warnings.warn("the subgraph was truncated by a limit or a budget", stacklevel=3)

    def __repr__(self) -> str:
        return f"Subgraph({len(self.nodes):,} nodes, {len(self.edges):,} edges, truncated={self.truncated})"


def _attributes(item: dict[str, Any], *own: str) -> dict[str, Any]:
    kept = {f"data.{name}" if name in own else name: value for name, value in item["data"].items()}
    return {name: item[name] for name in own} | kept


_ALWAYS = "nodes", "edges", "directed", "truncated", "edges_truncated", "unknown"


class SubgraphRequest(Search[Subgraph]):
    """The given `nodes`, those within `radius` of any of them, and every edge among them all."""

    route, methods = "subgraph", ("GET", "POST")

    nodes: Annotated[
        ManyIds, IdsField("In a URL, repeat it for each.", limit="max_nodes", example=["1", "2"])
    ]
    _: KW_ONLY
    radius: Annotated[Length, LengthField("In hops, or in the unit of the weights.")] = 0
    connect: Annotated[
        bool, FlagField("Add the nodes of a light tree that joins the given ones, whatever the directions.")
    ] = False
    limit: Annotated[int, IntegerField("The most nodes to give.", least=1, limit="max_nodes")] = 1000
    max_edges: Annotated[
        int | None,
        IntegerField(
            "The most edges to give. A service's default is `max_pairs`.", least=1, limit="max_pairs"
        ),
    ] = None

    @property
    def is_either_way(self) -> bool:
        return self.connect or self.direction == "both"

    def to_wire(self, without: Container[str] = ()) -> dict[str, Any]:
        return {"nodes": []} | super().to_wire(without)

    def read(self, reply: Any) -> Subgraph:
        return Subgraph(**{name: reply[name] for name in _ALWAYS}, connected=reply.get("connected"))
