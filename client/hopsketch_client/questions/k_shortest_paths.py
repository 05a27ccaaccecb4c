"""What are the best few ways from one node to another?"""

from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any

from hopsketch_client.answers import Described, Length
from hopsketch_client.edges import DEFAULT_EDGES, Edges, read_edges_of_paths
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.questions.base import Search, require_match
from hopsketch_client.questions.fields import IntegerField, LengthField, MaxEdges, WithEdges
from hopsketch_client.questions.pair import Pair

MOST_PATHS = 1000
BUDGETS_PER_PATH = 10  # that all its searches may scan together


@dataclass
class KShortestPaths(Described):
    """`paths` that visit no node twice, shortest first, and their `distances`.

    `exact` is false if a budget ran out, so that a path may be missing, even one shorter than those listed.
    `edges`, if asked for, has those of each path.
    """

    source: str
    target: str
    paths: list[list[str]]
    distances: list[Length]
    exact: bool
    _: KW_ONLY
    edges: list[Edges] | None = field(default=None, repr=False)
    unknown_tags: list[str] = field(default_factory=list, repr=False)
    unknown_values: list[Any] = field(default_factory=list, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result as the service spells it in JSON."""
        fields = {name: getattr(self, name) for name in ("source", "target", "paths", "distances", "exact")}
        if self.edges is not None:
            fields |= {"edges": self.edges, "edges_truncated": any(edges.truncated for edges in self.edges)}
        return fields


class KShortestPathsRequest(Pair[KShortestPaths], Search[KShortestPaths]):
    """The `k` shortest paths between two nodes that have no loops. Two differ in at least one node."""

    route, methods = "k_shortest_paths", ("GET", "POST")

    k: Annotated[int, IntegerField(f"The most paths to give, up to {MOST_PATHS:,}.", least=1)] = 3
    _: KW_ONLY
    max_distance: Annotated[Length | None, LengthField("Give no path that is longer than this.")] = None
    edges: WithEdges = False
    max_edges: MaxEdges = DEFAULT_EDGES

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k > MOST_PATHS:
            raise InvalidRequest(f"k must be at most {MOST_PATHS}, not {self.k}")

    @property
    def size(self) -> int:
        """A path of a small world takes about four searches."""
        return 4 * self.k

    def read(self, reply: Any) -> KShortestPaths:
        require_match(reply["source"] == self.source and reply["target"] == self.target)
        found = KShortestPaths(self.source, self.target, reply["paths"], reply["distances"], reply["exact"])
        found.edges = read_edges_of_paths(reply, self.max_edges) if self.edges else None
        return found
