"""A graph, and requests about it that take as much memory as the limits allow: every question, every option.

The options come from the service's table of questions, so a new one needs a value here.
"""

from itertools import pairwise

import pyarrow as pa

from hopsketch_builder import build
from hopsketch_client.questions.base import REQUIRED
from hopsketch_service.replies import ENDPOINTS

LONG = "x" * 16_000
DIAMONDS = 200


def wide(number):
    """One such character makes Python take four bytes for each of the others."""
    return f"😀{number}{LONG}"


def publish(folder, count):
    """Four parts, each of about `count` nodes but the last.

    A star of short IDs around a long one; long IDs that lie side by side between `in` and `out`, and again in
    a row; a line of parallel edges; and a chain of diamonds, which has very many shortest paths.
    """
    wides, line = [wide(at) for at in range(count)], [f"l{at}" for at in range(count)]
    edges = [(LONG, str(leaf)) for leaf in range(count)] + [("0", "in"), (wide("d"), "d0")]
    edges += [("in", node) for node in wides] + [(node, "out") for node in wides]
    edges += [*pairwise(["first", *wides, "last"]), *pairwise(line), *pairwise(line)]
    for at in range(DIAMONDS):
        edges += [edge for side in "ab" for edge in pairwise([f"d{at}", f"{side}{at}", f"d{at + 1}"])]
    weights = [1 if {"in", "out"}.isdisjoint(edge) else 2 * count for edge in edges]
    sources, targets = zip(*edges, strict=True)
    table = {"source": sources, "target": targets, "weight": weights, "note": ["é" * 20] * len(edges)}
    table["id"] = [f"e{at}" for at in range(len(edges))]
    tags = [(node, "wide") for node in wides] + [(str(leaf), "leaf") for leaf in range(count)]
    tags += [("in", node) for node in wides]
    options = {
        "weight": "weight",
        "keep": ["note"],
        "edge_id": "id",
        "columns": "source,target",
        "neighborhood": True,
    }
    named = [*wides, *map(str, range(count)), *line]  # the star's leaves have long names
    names = [wide(node) if node.isdigit() else f"Näme {at}" for at, node in enumerate(named)]
    nodes = pa.table({"id": named, "name": names, "list": [[[0]] * 10] * len(named)})
    options |= {"nodes": nodes, "keep_node": "list"}
    return build(pa.table(table), folder, tags=tags, **options).path


def _requests(count):
    """For each question: what its requests have, and their fields. The first gets each option in turn."""
    leaves, some, end = list(range(count)), count // 4, f"l{count - 1}"
    unknown = [f"?{wide(at)}" for at in range(count * 2 // 5)]
    line, row = {"source": "l0", "target": end}, {"source": "first", "target": "last"}
    return {
        "info": {"nothing": {}},
        "neighborhood": {"nothing": {}},
        "bounds": {"long IDs": {"source": LONG, "target": LONG}},
        "distance": {"a long line": line},
        "path": {"a long line": line, "long IDs": row, "some long IDs": row | {"target": wide(some)}},
        "paths": {
            "the most paths": {"source": "d0", "target": f"d{DIAMONDS}", "limit": count},
            "a repeated long ID": {"source": wide("d"), "target": "d20", "limit": count},
            "long IDs": row,
            "some long IDs": row | {"target": wide(some)},
            "edges": {"source": "d0", "target": f"d{DIAMONDS}", "limit": count // 50, "edges": True},
        },
        "within": {
            "some long IDs": {"source": "in", "max_distance": 1e9, "limit": some},
            "long IDs": {"source": "first", "max_distance": count},
            "long names": {"source": LONG, "max_distance": 1, "node_data": True},
            "some long names": {"source": LONG, "max_distance": 1, "limit": count // 8, "node_data": True},
            "a node's long tags": {"source": "in", "max_distance": 0, "node_data": True},
        },
        "k_shortest_paths": {
            "the most paths": {"source": "d0", "target": f"d{DIAMONDS}", "k": count // 10},
            "a long line": line | {"k": count // 10},
            "some long IDs": {"source": "in", "target": "out", "k": count // 10},
            "long IDs": row | {"k": 1},
            "a repeated long ID": {"source": wide("d"), "target": "d20", "k": count // 10},
        },
        "common_neighbors": {
            "a ranking": {"source": "in", "limit": 50, "targets": None},
            "the most targets": {"source": 1, "targets": [f"d{at % 9}" for at in range(10 * count)]},
            "a repeated long ID": {"source": 1, "targets": leaves},
            "long IDs": {"source": "in", "targets": ["out"] * 100, "limit": count},
            "long unknown IDs": {"source": 1, "targets": unknown},
        },
        "subgraph": {
            "a long line": {"nodes": ["l0", end], "radius": count, "limit": count},
            "a repeated long ID": {"nodes": [LONG], "radius": 1, "limit": count},
            "long IDs": {"nodes": ["first"], "radius": count, "limit": count},
            "the most to connect": {"nodes": [f"l{at}" for at in leaves[::23]], "connect": True},
            "long unknown IDs": {"nodes": unknown},
        },
        "nodes": {
            "some long IDs": {"limit": some, "after": "z"},
            "a search for the names of long IDs": {"search": "name", "prefix": "😀", "limit": count},
            "a search for long names": {"search": "xxx", "prefix": "1", "limit": count, "node_data": True},
            "long IDs": {"prefix": "😀", "limit": count},
            "a search for long IDs": {"search": "xxx", "limit": count},
            "a sample": {"sample": True, "limit": count},
        },
        "tags": {
            "some long tags": {"limit": some},
            "long tags": {"limit": count},
            "a node's long tags": {"limit": count, "node": "in"},
        },
        "batch": {
            "the most pairs": {"pairs": [[f"d{at % 9}", f"d{at % 7}"] for at in range(10 * count)]},
            "columns of short paths": {
                "pairs": [["l0", "l2"]] * 10 * count,
                "paths": True,
                "layout": "columns",
            },
            "long paths": {"pairs": [["l0", end]] * (count // 10), "paths": True},
            "paths through a long ID": {"pairs": [[1, 2]] * some, "paths": True},
            "paths of long IDs": {"pairs": [["first", "last"]] * 2, "paths": True},
            "escaped IDs": {"pairs": [[0, "\n" * 8000]] * len(unknown)},
            "long unknown IDs": {"pairs": [[0, node] for node in unknown[: count // 8]]},
            "a bad last pair": {"pairs": [*([0, node] for node in unknown), [None, None]]},
        },
        "matrix": {
            "the most cells": {"sources": leaves[: count // 10], "targets": leaves[: count // 10]},
            "whole rows": {"sources": ["in", "out"], "targets": leaves * 10, "avoid": ["l1"]},
            "long unknown IDs": {"sources": unknown, "targets": [0]},
            "many unknown IDs": {"sources": [f"😀{at:0600}" for at in range(10 * count)], "targets": [0]},
        },
        "nearest": {
            "the most results": {"source": "l0", "candidates": [f"l{at}" for at in leaves], "limit": count},
            "a long source": {"source": LONG, "candidates": leaves, "limit": count},
            "some long IDs": {"source": "in", "tags": ["wide"], "limit": some},
            "long IDs": {"source": "in", "tags": ["wide"], "limit": count},
        },
        "nearest_many": {
            "the most rows": {"sources": leaves, "candidates": leaves[:100], "limit": min(100, count // 10)},
            "a repeated long ID": {"sources": leaves[:some], "candidates": [LONG]},
            "long IDs": {"tags": ["wide"]},
        },
    }


def _options(count):
    """A value for each option: the one that takes the most memory, where that can be told."""
    leaves = list(range(count))
    return {
        "budget": 10**8,
        "total_budget": 10**9,
        "max_distance": 10**9,
        "min_version": 1,
        "avoid": leaves[3:],
        "avoid_edges": [["out", "in"], *([leaf, leaf + 1] for leaf in leaves[1:])],
        "where": {"note": ["é" * 20, *(f"{at:080}" for at in leaves[1:])], "weight": {"gt": 0}},
        "avoid_edge_ids": [f"e{at}" for at in leaves],
        "avoid_tags": ["leaf", *map(wide, range(60))],
        "avoid_tag": ["leaf"],
        "through_tags": ["wide"],
        "through_tag": ["wide"],
        "max_degree": count,
        "method": "sketch",
        "direction": "in",
        "limit": count,
        "offset": count // 2,
        "paths": True,
        "edges": True,
        "node_data": True,
        "max_edges": count,
        "batch.search": False,
        "matrix.search": False,
        "partial": True,
        "layout": "columns",
        "skip_unknown": True,
        "tags": ["wide"],
        "tag": ["leaf"],
        "prefix": "😀",
        "after": "z",
        "nodes.search": "xxx",
        "sample": True,
        "seed": 1,
        "node": "in",
        "min_distance": 1,
        "top": count,
        "connect": True,
    }


def loads(count):
    """An endpoint, what the request has, and its fields."""
    requests, values = _requests(count), _options(count)
    for endpoint in ENDPOINTS:
        route = endpoint.question.route
        yield from ((endpoint, name, fields) for name, fields in requests[route].items())
        name, fields = next(iter(requests[route].items()))
        for option in endpoint.question.wire_fields:
            if option.default is not REQUIRED and option.name not in fields:
                key = f"{route}.{option.name}"
                value = values[key if key in values else option.name]
                yield endpoint, f"{name} and {option.name}", fields | {option.name: value}
