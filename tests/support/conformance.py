"""NetworkX's answers, in the terms of an index's, and the graphs that tests/conformance asks about."""

import math
import operator
from functools import cache, cached_property
from operator import itemgetter
from random import Random
from zlib import crc32

import networkx as nx
import numpy as np
import pandas as pd

from hopsketch_builder import update
from support.shapes import Case
from support.strategies import build_with, setting_apart_any_fringe
from support.walks import length_of

FILTERS = "avoid", "avoid_edges", "avoid_edge_ids", "where", "avoid_tags", "through_tags", "max_degree"
ORDERS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
ODD_IDS = ["007", "7", "a b", "a+b&c=d#e?", "50%", 'q"\\', "é東😀", "é" * 400]


def tags_of(node):
    return {
        tag for tag, step in {"even": 2, "a+b é": 3, "rare": 17}.items() if crc32(node.encode()) % step == 0
    }


def row_of(node):
    number = crc32(node.encode())
    name = f'Ünal "{number % 7}"' if number % 5 else None
    return {"name": name, "data": {"size": [None, 1, 2.5][number % 3]}}


def _nodes(nodes):
    return [{"id": node, "name": row_of(node)["name"]} | row_of(node)["data"] for node in nodes]


def _described(nodes):
    """As options of a build."""
    return {"tags": _tags(nodes), "nodes": _nodes(nodes), "keep_node": "size"}


def _tags(nodes):
    return [(node, tag) for node in nodes for tag in tags_of(node)]


def edge_passes(where, values):
    """The JSON form of `where`, for values and limits of one type."""

    def passes(value, test):
        if not isinstance(test, dict):
            return value in (test if isinstance(test, list) else [test])
        return all(
            not passes(value, limit) if name == "not" else value is not None and ORDERS[name](value, limit)
            for name, limit in test.items()
        )

    return all(passes(values[column], test) for column, test in (where or {}).items())


class Reference:
    """The graph has whole weights, in units of 1 / `scale`, so that its sums and ties are exact.

    It may have parallel edges, of which `graph` keeps the lightest. An edge may have an `id`, its kept
    columns as `data`, and the `source` that it was written from.
    """

    def __init__(self, graph, scale, rounded=False, tags_of=tags_of, row_of=row_of):
        self.row_of = row_of
        self.graph = self._all_edges = graph
        self.scale, self.rounded, self.tags_of = scale, rounded, tags_of
        if graph.is_multigraph():
            self.graph = nx.DiGraph() if graph.is_directed() else nx.Graph()
            self.graph.add_nodes_from(graph)
            heaviest_first = sorted(graph.edges(data="weight"), key=itemgetter(2), reverse=True)
            self.graph.add_weighted_edges_from(heaviest_first)
        self.lengths, self.starting_at = cache(self._lengths), cache(self._starting_at)
        self.impassable, self._views = set(), {"{}": self}  # such a node may only be an end of a path

    def _lengths(self, source, direction="out"):
        """The distance to each node that `source` reaches or, with "in", from each that reaches it."""
        graph = self.starting_at(source, direction)
        found = nx.single_source_dijkstra_path_length(graph, source) if source in graph else {}
        return {node: units / self.scale for node, units in found.items()}

    def _starting_at(self, source, direction="out"):
        """The arcs that a path from `source` may take."""
        graph = (
            self.graph.reverse(copy=False) if direction == "in" and self.graph.is_directed() else self.graph
        )
        if self.impassable:
            graph = nx.DiGraph(graph)
            graph.remove_edges_from(list(graph.out_edges(self.impassable - {source})))
        return graph

    def distance(self, source, target, direction="out"):
        return self.lengths(source, direction).get(target, math.inf)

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

    def describe(self, node):
        tags = sorted(self.tags_of(node), key=str.encode)
        return self.row_of(node) | {"degree": self.graph.degree(node), "tags": tags}

    def length_of(self, path, direction="out"):
        return length_of(self.starting_at(path[0], direction), path) / self.scale

    def edges_between(self, tail, head, direction="out"):
        """Lightest first, with those fields of a path's edge that the graph has."""
        between, edges = self._all_edges[head][tail] if direction == "in" else self._all_edges[tail][head], []
        for given in between.values() if self._all_edges.is_multigraph() else [between]:
            edge = {name: given[name] for name in ("id", "data") if name in given}
            edge |= {"reversed": given["source"] != tail} if "source" in given else {}
            edges.append(edge | {"weight": given["weight"] / self.scale})
        return sorted(edges, key=itemgetter("weight"))

    def under(self, options):
        """The graph that a question with these options sees. It heeds all of `direction` but "in"."""
        filters = {name: options[name] for name in FILTERS if name in options}
        filters |= {"either_way": True} if options.get("direction") == "both" else {}
        if repr(filters) not in self._views:
            self._views[repr(filters)] = self._filtered(**filters)
        return self._views[repr(filters)]

    def _filtered(
        self, avoid=(), avoid_edges=(), avoid_edge_ids=(), where=None, either_way=False, **of_nodes
    ):
        whole = self._all_edges
        closed = {
            *map(tuple, avoid_edges),
            *([] if whole.is_directed() else (edge[::-1] for edge in avoid_edges)),
        }
        graph = nx.MultiDiGraph() if whole.is_directed() and not either_way else nx.MultiGraph()
        graph.add_nodes_from(whole)
        graph.add_edges_from(
            (tail, head, dict(edge))
            for tail, head, edge in whole.edges(data=True)
            if (tail, head) not in closed
            and edge.get("id") not in avoid_edge_ids
            and edge_passes(where, edge.get("data", {}) | {"weight": edge["weight"] / self.scale})
        )
        graph.remove_nodes_from(avoid)
        view = Reference(graph, self.scale, self.rounded, self.tags_of)
        view.impassable = {node for node in graph if not self._is_passable(node, **of_nodes)}
        return view

    def _is_passable(self, node, avoid_tags=(), through_tags=(), max_degree=math.inf):
        tags = self.tags_of(node)
        is_wanted = not through_tags or not tags.isdisjoint(through_tags)
        return is_wanted and tags.isdisjoint(avoid_tags) and self.graph.degree(node) <= max_degree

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
        build_with(strategy, case.edge_list, folder, shards=3, **_described(graph), **options)
        return Reference(graph, 100)

    return publish


def rounded(folder, wait):
    """Weights of 1/1 to 1/7, whose ties the rounding breaks."""
    _, graph = _network("sparse", True, "hops")
    for at, (*_, fields) in enumerate(graph.edges(data=True)):
        fields["weight"] = 420 // (1 + at % 7)
        fields["fraction"] = fields["weight"] / 420
    build_with(2, graph, folder, shards=3, weight="fraction", **_described(graph))
    return Reference(graph, 420, rounded=True)


def fringed(folder, wait):
    with setting_apart_any_fringe():
        return plain("fringed", True, "zeros", 2)(folder, wait)


def edited(compact):
    def publish(folder, wait):
        graph = nx.relabel_nodes(nx.gnm_random_graph(600, 1500, seed=0, directed=True), str)
        nx.set_edge_attributes(graph, {edge: at % 4 for at, edge in enumerate(graph.edges)}, "weight")
        late = [*list(graph)[:40], "new"]  # their tags and rows are wrong at first
        tags = _tags(list(graph)[40:]) + [(node, "rare") for node in late[:-1]]
        rows = _nodes(list(graph)[40:]) + [{"id": node, "name": "Ünal 3", "size": 9} for node in late[:-1]]
        build_with(2, graph, folder, shards=3, weight="weight", tags=tags, nodes=rows, keep_node="size")
        wait()
        busy = sorted(graph, key=graph.degree, reverse=True)
        gone = [next(iter(graph.out_edges(node))) for node in busy[:4]]
        new = [(busy[0], "new", 0), ("new", "7", 1), ("8", "9", 2), (*next(iter(graph.in_edges(busy[1]))), 9)]
        graph.remove_edges_from(gone)
        graph.add_weighted_edges_from(new)
        retagged = {"remove_tags": [(node, "rare") for node in late], "add_tags": _tags(late)}
        retagged["set_nodes"] = _nodes(late)
        assert update(folder, add=new, remove=gone, weight=3, **retagged).pending_edits
        if compact:
            update(folder, compact=True)
        graph.graph["edited"] = [node for edge in new + gone for node in edge[:2]]
        return Reference(graph, 1)

    return publish


def multigraph(directed, weights, strategy, *, edits):
    """Parallel edges with IDs and columns. The heavier need more decimals and bytes than the lightest."""

    def publish(folder, wait):
        random, graph = Random(f"{directed} {weights}"), nx.MultiDiGraph() if directed else nx.MultiGraph()

        def add(source, target, units, number):
            data = {
                "name": random.choice(["High Street", 'the "Ring"', None]),
                "lanes": random.choice([1, 2, 2.5]),
            }
            graph.add_edge(
                source, target, f"e{number}", id=f"e{number}", source=source, weight=units, data=data
            )
            return {"source": source, "target": target, "id": f"e{number}", "weight": units / 8} | data

        pairs = list(_network("sparse", directed, "hops")[1].edges)
        rows = [add(*pair, random.choice(weights), at) for at, pair in enumerate(pairs)]
        heavier = [8] if weights == [8] else [25, 26, 4001]
        rows += [
            add(*pair, random.choice(heavier), 1000 + at)
            for at, pair in enumerate(random.choices(pairs, k=90))
        ]
        options = {"directed": directed, "keep": ["name", "lanes"], "edge_id": "id"} | _described(graph)
        weight = None if weights == [8] else "weight"
        build_with(strategy, pd.DataFrame(rows), folder, shards=3, weight=weight, **options)
        if edits:
            wait()
            alone = [row for row in rows if graph.number_of_edges(row["source"], row["target"]) == 1]
            gone = [*alone[:2], rows[-1]]
            changed = [(row["source"], row["target"], heavier[0], row["id"][1:]) for row in rows[-9:-4]]
            graph.remove_edges_from([(row["source"], row["target"], row["id"]) for row in gone])
            added = [add(*edge) for edge in [*changed, (pairs[3][0], pairs[9][1], 8, 2000)]]
            removed = [{name: row[name] for name in ("source", "target", "id")} for row in gone]
            assert update(folder, add=pd.DataFrame(added), remove=pd.DataFrame(removed)).pending_edits
        return Reference(graph, 8)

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
    "directed, parallel edges": multigraph(True, [8, 16, 24], "peeled", edits=False),
    "long fringe": fringed,
    "rebuilt after edits": edited(compact=True),
    "pending edits": edited(compact=False),
}
