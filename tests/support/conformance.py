"""NetworkX's answers, in the terms of an index's, and the graphs that tests/conformance asks about."""

import math
from functools import cache, cached_property
from operator import itemgetter
from zlib import crc32

import networkx as nx
import numpy as np

from hopsketch_builder import update
from support.shapes import Case
from support.strategies import build_with
from support.walks import length_of

ODD_IDS = ["007", "7", "a b", "a+b&c=d#e?", "50%", 'q"\\', "é東😀", "é" * 400]


def tags_of(node):
    return {
        tag for tag, step in {"even": 2, "a+b é": 3, "rare": 17}.items() if crc32(node.encode()) % step == 0
    }


def _tags(nodes):
    return [(node, tag) for node in nodes for tag in tags_of(node)]


class Reference:
    """The graph has whole weights, in units of 1 / `scale`, so that its sums and ties are exact.

    It may have parallel edges, of which `graph` keeps the lightest. An edge may have an `id`, its kept
    columns as `data`, and the `source` that it was written from.
    """

    def __init__(self, graph, scale, rounded=False, tags_of=tags_of):
        self.graph = self._all_edges = graph
        self.scale, self.rounded, self.tags_of = scale, rounded, tags_of
        if graph.is_multigraph():
            self.graph = nx.DiGraph() if graph.is_directed() else nx.Graph()
            self.graph.add_nodes_from(graph)
            heaviest_first = sorted(graph.edges(data="weight"), key=itemgetter(2), reverse=True)
            self.graph.add_weighted_edges_from(heaviest_first)
        self.lengths, self._without = cache(self._lengths), cache(self._copy_without)

    def _lengths(self, source, direction="out"):
        """The distance to each node that `source` reaches or, with "in", from each that reaches it."""
        graph = self.facing(direction)
        found = nx.single_source_dijkstra_path_length(graph, source) if source in graph else {}
        return {node: units / self.scale for node, units in found.items()}

    def facing(self, direction):
        return (
            self.graph.reverse(copy=False) if direction == "in" and self.graph.is_directed() else self.graph
        )

    def distance(self, source, target):
        return self.lengths(source).get(target, math.inf)

    @cached_property
    def nodes(self):
        """Those to ask about."""
        return [*self._all_edges.graph.get("edited", ()), *self.graph][:80]

    @cached_property
    def way(self):
        """A shortest path of many steps."""
        found = (nx.single_source_dijkstra_path(self.graph, source) for source in self.nodes[:8])
        return max((path for paths in found for path in paths.values()), key=len)

    def ranked(self, source, candidates, options):
        """What `nearest` would give with no `limit`, as pairs. Without `candidates`, any node may be one."""
        lengths, farthest = (
            self.lengths(source, options.get("direction")),
            options.get("max_distance", math.inf),
        )
        nodes = sorted(lengths, key=str.encode) if candidates is None else dict.fromkeys(candidates)
        kept = (
            node for node in nodes if node in lengths and {*options.get("tags", ())} <= self.tags_of(node)
        )
        return sorted(
            ((node, lengths[node]) for node in kept if lengths[node] <= farthest), key=itemgetter(1)
        )

    def length_of(self, path):
        return length_of(self.graph, path) / self.scale

    def edges_between(self, tail, head):
        """Lightest first, with those fields of a path's edge that the graph has."""
        between, edges = self._all_edges[tail][head], []
        for given in between.values() if self._all_edges.is_multigraph() else [between]:
            edge = {name: given[name] for name in ("id", "data") if name in given}
            edge |= {"reversed": given["source"] != tail} if "source" in given else {}
            edges.append(edge | {"weight": given["weight"] / self.scale})
        return sorted(edges, key=itemgetter("weight"))

    def under(self, options):
        """The graph that a question with these options sees."""
        return self._without(tuple(options.get("avoid", ())), tuple(options.get("avoid_edges", ())))

    def _copy_without(self, nodes, edges):
        graph = self._all_edges.copy()
        graph.remove_nodes_from(nodes)
        for edge in edges:
            while graph.has_edge(*edge):
                graph.remove_edge(*edge)
        return Reference(graph, self.scale, self.rounded, self.tags_of)

    def read(self, length):
        """An answer's length, with infinity for `None`, and without the error of rounded weights."""
        if length is None or math.isinf(length):
            return math.inf
        nearest = round(length * self.scale) / self.scale
        return nearest if self.rounded and abs(nearest - length) < 1e-6 else length


def _network(shape, directed, weights):
    case = Case.make(shape, directed, weights)
    case.names[: len(ODD_IDS)] = ODD_IDS
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(case.names)
    for tail, head in np.argwhere(np.isfinite(case.arcs)):
        graph.add_edge(case.names[tail], case.names[head], weight=int(case.arcs[tail, head]))
    return case, graph


def plain(shape, directed, weights, strategy, **options):
    def publish(folder, wait):
        case, graph = _network(shape, directed, weights)
        build_with(strategy, case.edge_list, folder, shards=3, tags=_tags(graph), **options)
        return Reference(graph, 100)

    return publish


def rounded(folder, wait):
    """Weights of 1/1 to 1/7, whose ties the rounding breaks."""
    _, graph = _network("sparse", True, "hops")
    for at, (*_, fields) in enumerate(graph.edges(data=True)):
        fields["weight"] = 420 // (1 + at % 7)
        fields["fraction"] = fields["weight"] / 420
    build_with(2, graph, folder, shards=3, weight="fraction", tags=_tags(graph))
    return Reference(graph, 420, rounded=True)


def edited(compact):
    def publish(folder, wait):
        graph = nx.relabel_nodes(nx.gnm_random_graph(600, 1500, seed=0, directed=True), str)
        nx.set_edge_attributes(graph, {edge: at % 4 for at, edge in enumerate(graph.edges)}, "weight")
        late = [*list(graph)[:40], "new"]  # their tags are wrong at first
        tags = _tags(list(graph)[40:]) + [(node, "rare") for node in late[:-1]]
        build_with(2, graph, folder, shards=3, weight="weight", tags=tags)
        wait()
        busy = sorted(graph, key=graph.degree, reverse=True)
        gone = [next(iter(graph.out_edges(node))) for node in busy[:4]]
        new = [(busy[0], "new", 0), ("new", "7", 1), ("8", "9", 2), (*next(iter(graph.in_edges(busy[1]))), 9)]
        graph.remove_edges_from(gone)
        graph.add_weighted_edges_from(new)
        retagged = {"remove_tags": [(node, "rare") for node in late], "add_tags": _tags(late)}
        assert update(folder, add=new, remove=gone, weight=3, **retagged).pending_edits
        if compact:
            update(folder, compact=True)
        graph.graph["edited"] = [node for edge in new + gone for node in edge[:2]]
        return Reference(graph, 1)

    return publish


# Each publishes an index into a folder that is being served, and gives its `Reference`. `wait()` lets the
# servers catch up. The third argument of `plain` is in `support.shapes`, the fourth in `support.strategies`.
GRAPHS = {
    "social": plain("power-law", False, "hops", 1, neighborhood=True),
    "directed": plain("sparse", True, "hops", 0),
    "directed, decimal weights": plain("sparse", True, "decimals", 2),
    "zero weights": plain("sparse", False, "zeros", 1),
    "rounded weights": rounded,
    "complete labels": plain("sparse", False, "decimals", "peeled"),
    "directed, complete labels": plain("sparse", True, "hops", "peeled"),
    "mesh": plain("grid", False, "hops", "landmarks"),
    "directed, landmarks, huge weights": plain("sparse", True, "huge", "landmarks"),
    "rebuilt after edits": edited(compact=True),
    "pending edits": edited(compact=False),
}
