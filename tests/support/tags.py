"""Random tags and edits of them, and the nearest nodes as NetworkX finds them."""

import math
from collections import Counter

import networkx as nx

from hopsketch_builder.updates.read.edits import FORGET_NODE, TAG, UNTAG
from support.changing import Mirror

SHARES = {"most": 0.8, "half": 0.5, "é rare": 0.1, "name:a": 0.03, "name:ab": 0.03}  # of the nodes


def random_tags(names, random):
    return {(node, tag) for tag, share in SHARES.items() for node in names if random.random() < share}


def members_of(pairs, tags):
    """In the order of their bytes."""
    nodes = {node for node, _ in pairs if all((node, tag) in pairs for tag in tags)}
    return sorted(nodes, key=str.encode)


def closest(graph, source, members, direction="out", radius=None):
    """Pairs of a member and its distance. `graph` has its weights in hundredths."""
    graph = graph.reverse(copy=False) if direction == "in" and graph.is_directed() else graph
    lengths = nx.single_source_dijkstra_path_length(graph, source) if source in graph else {}
    found = [(node, lengths[node] / 100) for node in dict.fromkeys(members) if node in lengths]
    return sorted((one for one in found if radius is None or one[1] <= radius), key=lambda one: one[1])


class TaggedMirror(Mirror):
    """Half its edits are of tags. Some of those name a node that is not there, or not yet."""

    def __init__(self, case, draw_weights, random):
        super().__init__(case, draw_weights, forgets=True)
        self.pairs = random_tags(case.names, random)

    def check(self, index, random):
        check_tags(index, self.pairs)
        check_nearest(index, self.graph, self.pairs, random, rounds=6)

    def _draw(self, random):
        if (luck := random.random()) < 0.5:
            return super()._draw(random)
        if luck < 0.7 and self.pairs:
            return UNTAG, *sorted(self.pairs)[random.integers(len(self.pairs))], math.inf
        absent = [*(node for node in self.ever if node not in self.graph), *(f"new{n}" for n in range(8))]
        nodes = absent if random.random() < 0.4 else list(self.graph)
        tag = [*SHARES, "added", "zeta"][random.integers(len(SHARES) + 2)]
        return TAG if luck < 0.95 else UNTAG, nodes[random.integers(len(nodes))], tag, math.inf

    def _apply(self, kind, source, target, weight):
        if kind == TAG and source in self.graph:
            self.pairs.add((source, target))
        elif kind == UNTAG:
            self.pairs.discard((source, target))
        elif kind != TAG:
            self.pairs -= {pair for pair in self.pairs if kind == FORGET_NODE and pair[0] == source}
            return super()._apply(kind, source, target, weight)
        return kind, source, target, weight


def check_nearest(asked, graph, pairs, random, rounds=12):
    """Ask an index or a client at random. `graph` has its weights in hundredths, and `pairs` are its tags."""
    nodes, edges = sorted(graph), sorted(graph.edges)

    def some(items, most):
        return [
            items[at] for at in random.integers(len(items), size=random.integers(most + 1) if items else 0)
        ]

    for turn in range(rounds):
        tags = [[], ["most"], ["half"], ["é rare"], ["half", "most"], ["added"]][random.integers(6)]
        candidates = some(nodes, 2 * len(nodes)) if not tags or random.random() < 0.25 else None
        members = members_of(pairs, tags) if tags else nodes
        members = members if candidates is None else [node for node in candidates if node in members]
        unknown_tags = [tag for tag in tags if not members_of(pairs, [tag])]
        direction, limit = ["out", "in"][turn % 2], int(random.choice([1, 2, 5, 100]))
        options, view = {"tags": tags, "direction": direction, "limit": limit}, graph
        if turn % 3 == 2:
            options |= {"avoid": some(nodes, 3), "avoid_edges": some(edges, 6)}
            view = nx.restricted_view(graph, options["avoid"], options["avoid_edges"])
        source = nodes[random.integers(len(nodes))]
        reached = [distance for _, distance in closest(view, source, nodes, direction)] or [1]
        radius = reached[random.integers(len(reached))] if random.random() < 0.4 else None
        expected, offset = closest(view, source, members, direction, radius), int(random.choice([0, 0, 1, 3]))

        found = asked.nearest(source, candidates, offset=offset, paths=True, max_distance=radius, **options)
        assert [(one.target, one.lower, one.upper) for one in found] == [
            (node, distance, distance) for node, distance in expected[offset : offset + limit]
        ]
        assert (found.exact, found.unknown_tags) == (True, unknown_tags)
        for one in found:
            ends = (source, one.target) if direction == "out" else (one.target, source)
            assert (one.source, one.path[0], one.path[-1]) == (source, *ends)
            assert nx.path_weight(view, one.path, "weight") / 100 == one.distance

        if radius is not None and candidates is None:
            near = asked.within(source, radius, **options)
            assert (list(near), near.truncated) == (expected[:limit], len(expected) > limit)
            assert near.unknown_tags == unknown_tags

        sources = None if turn % 4 == 3 else [*some(nodes, 20), "nobody"]
        many = asked.nearest_many(sources, candidates, max_distance=radius, **options)
        rows = sorted(many, key=lambda row: row.source) if sources is None else list(many)
        assert rows == [
            (node, *row)
            for node in dict.fromkeys(sources or nodes)
            for row in closest(view, node, members, direction, radius)[:limit]
        ]
        assert (many.exact, many.unknown, many.unknown_tags) == (
            True,
            ["nobody"] * bool(sources),
            unknown_tags,
        )


def check_tags(asked, pairs):
    sizes = Counter(tag for _, tag in sorted(pairs, key=lambda pair: pair[1].encode()))
    assert list(asked.tags().items()) == list(sizes.items())
    assert asked.info()["tags"] == len(sizes)
    assert list(asked.tags("name:", after="name:a")) == [tag for tag in ["name:ab"] if tag in sizes]
    for node in sorted({node for node, _ in pairs})[::7]:
        own = [(tag, size) for tag, size in sizes.items() if (node, tag) in pairs]
        assert list(asked.tags(node=node).items()) == own
        assert list(asked.tags(node=node, after=own[0][0], limit=1).items()) == own[1:2]
