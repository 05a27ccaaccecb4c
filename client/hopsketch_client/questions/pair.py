"""The questions about one pair of nodes: its bounds, its distance, a path, and all shortest paths."""

from dataclasses import KW_ONLY
from typing import Annotated, Any, cast

from hopsketch_client.answers import Answer, Length
from hopsketch_client.edges import DEFAULT_EDGES, read_edges, read_edges_of_paths, require_edges
from hopsketch_client.listings import DEFAULT_PATHS, Paths
from hopsketch_client.questions.base import Question, Search, T, require_match
from hopsketch_client.questions.fields import (
    ChoiceField,
    IntegerField,
    MaxDistance,
    MaxEdges,
    Source,
    Target,
    WithEdges,
    WithNodeData,
)


def read_answer(fields: dict[str, Any], max_distance: Length | None) -> Answer:
    pair = fields["source"], fields["target"], fields["lower"], fields["upper"]
    path = fields.get("path")
    edges = read_edges(fields) if path else None
    return Answer(*pair, max_distance, path, fields.get("tolerance", 0.0), edges=edges)


class Pair(Question[T]):
    source: Source
    target: Target

    def read(self, reply: Any) -> Any:
        require_match(reply["source"] == self.source and reply["target"] == self.target)
        return read_answer(reply, self.max_distance)


class BoundsRequest(Pair[Answer]):
    """Bounds on the distance between two nodes, from their two records alone."""

    route = "bounds"

    _: KW_ONLY
    max_distance: MaxDistance = None
    method: Annotated[str, ChoiceField("`sketch` uses the seed sketches alone.", "best", "sketch")] = "best"
    node_data: WithNodeData = False


class DistanceRequest(Pair[Answer], Search[Answer]):
    """The distance between two nodes: their bounds, tightened by a search that nearly always proves it."""

    route, methods = "distance", ("GET", "POST")

    _: KW_ONLY
    max_distance: MaxDistance = None


class PathRequest(Pair[Answer], Search[Answer]):
    """The distance, and a `path` of nodes of that length. It is a shortest path whenever `exact`."""

    route, methods = "path", ("GET", "POST")

    _: KW_ONLY
    max_distance: MaxDistance = None
    edges: WithEdges = False
    max_edges: MaxEdges = DEFAULT_EDGES

    def read(self, reply: Any) -> Answer:
        require_edges(self.edges, reply)
        return cast(Answer, super().read(reply))


class PathsRequest(Pair[Paths], Search[Paths]):
    """Up to `limit` shortest paths between two nodes, and the `count` of all."""

    route, methods = "paths", ("GET", "POST")

    _: KW_ONLY
    max_distance: MaxDistance = None
    limit: Annotated[
        int, IntegerField("The most paths to list. All are counted.", least=1, limit="max_nodes")
    ] = DEFAULT_PATHS
    edges: WithEdges = False
    max_edges: MaxEdges = DEFAULT_EDGES

    def read(self, reply: Any) -> Paths:
        answer, paths = super().read(reply), reply["paths"]
        count = int(reply["count_text"]) if "count_text" in reply else reply["count"]
        pair = answer.source, answer.target, answer.lower, answer.upper
        first = paths[0] if paths else None
        found = Paths(*pair, self.max_distance, first, answer.tolerance, paths, count, reply["truncated"])
        require_edges(self.edges, reply)
        found.edges = read_edges_of_paths(reply, self.max_edges) if self.edges else None
        return found
