"""How to ask each question and check its answer against NetworkX, for tests/conformance and tests/model.

To add an option, give its values in `option_values`, and make the checks heed it. An option that filters the
graph needs only `Reference.under` to heed it. To add a question, write a function under `@question`. Both
suites then try it, since they take the options from the signatures of the methods of `Index`.
"""

import inspect
import math
import random
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import combinations, cycle, islice, pairwise, product

import networkx as nx
import numpy as np
import pytest

import hopsketch
from support.walks import check_paths, check_within

UNKNOWN = "no such node"
NO_TAG, NO_VALUE = "no such tag", "no such value"
MANY = [f"{at} is no node, and with the others too long for a URL" * 2 for at in range(700)]


def where_values(reference):
    """Every index knows its weights. The tests are away from them, since those of some graphs are rounded."""
    edges = reference.edges_between(*reference.way[:2])
    weight = edges[0]["weight"]
    tests = [{"weight": {"gt": weight + 1e-4}}, {"weight": {"lte": 2 * weight + 1e-4}}]
    if "data" in edges[0]:
        tests = [
            {"name": ['the "Ring"', None, NO_VALUE]},
            {"lanes": {"not": 2}, "name": {"gte": "High"}},
            tests[0],
        ]
    return tests


def edge_ids(reference):
    """Of the edges that `way` takes."""
    edges = (reference.edges_between(*ends)[0] for ends in pairwise(reference.way))
    return [edge["id"] for edge in edges if edge.get("id")]


def option_values(reference):
    """By `option`, or by `question.option` where a question needs its own."""
    way = reference.way
    return {
        "budget": [0, 12],
        "total_budget": [0, 60],
        "search": [False],
        "max_distance": [0, reference.distance(way[0], way[-2]), 1e15],
        "avoid": [[way[1], UNKNOWN], [way[0]], [way[-1]], [way[-2], *MANY]],
        "avoid_edges": [[(way[0], way[1]), (UNKNOWN, way[0])], [(way[-1], way[-2])], [tuple(way[-2:])]],
        "method": ["sketch"],
        "direction": ["in", "both"],
        "where": where_values(reference),
        "avoid_edge_ids": [ids] if (ids := edge_ids(reference)) else [[]],
        "avoid_tags": [["rare", "a+b é"], ["even"]],
        "through_tags": [["even", "a+b é", NO_TAG]],
        "max_degree": [max(reference.graph.degree(node) for node in way[1:-1] or way) - 1, 0],
        "limit": [1, 4, 1000],
        "paths": [True],
        "edges": [True],
        "max_edges": [1],
        "min_version": [1],
        "node_data": [True],
        "partial": [True],
        "threads": [2],
        "skip_unknown": [True],
        "offset": [3],
        "tags": [["even"], ["rare"], ["a+b é", "even"]],
        "within.offset": [3, 10**6],
        "min_distance": [reference.distance(way[0], way[1]), reference.distance(way[0], way[1]) + 0.001],
        "top": [1, 1000],
        "common_neighbors.limit": [0, 1],
        "radius": [reference.distance(way[0], way[1]), reference.distance(way[0], way[len(way) // 2])],
        "connect": [True],
        "subgraph.max_edges": [1, 3],
        "tags.after": ["b"],
        "tags.node": [way[0], way[1]],
        "nodes.search": ["B A", "N1", "3 unal"],
        "nodes.after": [way[1], "n2"],
        "sample.seed": [0, 7],
    }


def options_of(question, reference):
    """The values to try for each option that this method of `Index` takes."""
    known, values = option_values(reference), {}
    for name, parameter in inspect.signature(getattr(hopsketch.Index, question)).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            values[name] = known.get(f"{question}.{name}") or known.get(name)
            assert values[name], f"give the values of {name} in `option_values`"
    return values


QUESTIONS = {}


def question(check):
    """The function is named for a method of `Index`. It calls `ask(...)` with that method's positional
    arguments, and checks each answer against `ask.truth`, which lacks whatever `ask.options` leave out."""
    QUESTIONS[check.__name__] = check
    return check


@question
def bounds(ask):
    for pair in ask.pairs(2):
        check_answer(ask, ask(*pair), *pair, may_give_up=True)


@question
def distance(ask):
    for pair in ask.pairs(2):
        check_answer(ask, ask(*pair), *pair)


@question
def path(ask):
    for pair in ask.pairs(2):
        check_answer(ask, ask(*pair), *pair, has_path=True)


@question
def paths(ask):
    truth, limit = ask.truth, ask.options.get("limit", 100)
    has_zeros = not all(weight for *_, weight in truth.graph.edges(data="weight"))
    for pair in ask.pairs(2):
        found = ask(*pair)
        check_answer(ask, found, *pair, has_path=True)
        may_stop = ask.is_limited or found.within is False
        assert may_stop or found.count is not None or (has_zeros and len(found.paths) == limit)
        if found.upper is not None:
            found = replace(found, lower=truth.read(found.lower), upper=truth.read(found.upper))
        check_paths(
            found,
            truth.starting_at(pair[0], ask.direction),
            limit=limit,
            scale=truth.scale,
            may_give_up=may_stop or has_zeros,
        )


@question
def within(ask):
    truth, direction, limit = ask.truth, ask.options.get("direction"), ask.options.get("limit")
    for source, share in ((ask.way[0], 0.5), (ask.way[-1], 0.5), (ask.way[1], 0)):
        lengths = sorted(ask.reference.lengths(source, direction).values())
        found = ask(source, radius := lengths[int(share * len(lengths))])
        if {"tags", "offset", "min_distance"} & {*ask.options}:
            least, first = ask.options.get("min_distance", 0), ask.options.get("offset", 0)
            ranked = truth.ranked(source, None, ask.options | {"max_distance": radius})
            page = (wanted := [row for row in ranked if row[1] >= least][first:])[:limit]
            is_in_order = "tags" in ask.options and not ask.is_limited
            check_rows(ask, list(found), ranked, page, is_whole=is_in_order)
            assert ask.is_limited or len(found) == len(page)
            assert found.truncated == (len(found) < len(wanted)) or (ask.is_limited and found.truncated)
            continue
        found = hopsketch.Within(
            found.nodes, np.array(list(map(truth.read, found.distances))), found.truncated
        )
        graph, units = truth.starting_at(source, direction), round(radius * truth.scale)
        check_within(found, graph, source, units, limit=limit, scale=truth.scale, may_give_up=ask.is_limited)


@question
def k_shortest_paths(ask):
    truth, farthest = ask.truth, ask.options.get("max_distance", math.inf)
    for (source, target), k in zip(ask.pairs(2), (6, 3), strict=True):
        found, graph = ask(source, target, k), truth.starting_at(source, ask.direction)
        lengths = list(map(truth.read, found.distances))
        assert lengths == sorted(lengths) == [truth.length_of(path, ask.direction) for path in found.paths]
        assert len({*map(tuple, found.paths)}) == len(found.paths) <= k
        assert all((path[0], path[-1], len({*path})) == (source, target, len(path)) for path in found.paths)
        assert found.exact or ask.is_limited
        if found.exact:
            is_joined = truth.distance(source, target, ask.direction) < math.inf
            paths = nx.shortest_simple_paths(graph, source, target, "weight") if is_joined else ()
            wanted = (truth.length_of(path, ask.direction) for path in islice(paths, k))
            assert lengths == [length for length in wanted if length <= farthest]
        for path, steps in zip(found.paths, found.edges, strict=True) if ask.options.get("edges") else ():
            check_edges(truth, path, steps, ask.options.get("max_edges", 100), ask.direction)


@question
def common_neighbors(ask):
    source, options = ask.way[0], ask.options
    graph, middles = ask.truth.starting_at(source, ask.direction), defaultdict(set)
    around = {*graph[source]} if source in graph else set()
    for middle in around:
        for target in graph[middle]:
            middles[target].add(middle)
    results = [ranking := ask(source)]
    counts = sorted((len(middles[node]) for node in middles.keys() - around - {source}), reverse=True)
    assert not {one.target for one in ranking} & {source, *around}
    assert len({one.target for one in ranking}) == len(ranking)
    assert [one.count for one in ranking] == counts[: options.get("top", 20)] or not ranking.exact
    if "top" not in options:
        targets = [
            *ask.way[:3],
            *list(middles)[:5],
            *(target for _, target in ask.pairs(ask.sizes(3, large=300)[-1])),
        ]
        results.append(found := ask(source, [UNKNOWN, *targets]))
        assert ([one.target for one in found], found.unknown) == (targets, [UNKNOWN])
        assert options or len(ask(source, [])) == 0
    for found in results:
        assert found.exact or ask.is_limited
        for one in found:
            assert one.count == len(middles[one.target]) or (one.count is None and not found.exact)
            assert len({*one.nodes} & middles[one.target]) == len(one.nodes)
            assert len(one.nodes) == min(one.count or 0, options.get("limit", 10))


@question
def subgraph(ask):
    truth, options, limit = ask.truth, ask.options, ask.options.get("limit", 1000)
    given = list(dict.fromkeys([ask.way[0], ask.way[1], ask.way[-1], *ask.pairs(2)[1]]))
    found, lengths = ask([*given, UNKNOWN, given[0]]), {}
    given = [node for node in given if node in truth.graph]
    for node, length in (row for one in given for row in truth.lengths(one, ask.direction).items()):
        if length <= options.get("radius", 0):
            lengths[node] = min(length, lengths.get(node, length))
    assert (found.unknown, found.nodes[: len(given)]) == ([UNKNOWN], given[:limit])
    assert len({*found.nodes}) == len(found.nodes) <= limit
    assert found.directed == ask.reference.graph.is_directed()
    listed = [lengths.get(node, math.inf) for node in found.nodes]
    if not options.get("connect"):
        assert listed == sorted(lengths.values())[: len(listed) if ask.is_limited else limit]
        assert found.truncated == (len(listed) < len(lengths) or found.edges_truncated) or ask.is_limited
        assert found.truncated or len(listed) == len(lengths)
    elif not found.truncated:
        assert listed[: len(lengths)] == sorted(lengths.values())
        check_tree(ask.reference.under(options | {"direction": "both"}), given, found, lengths)
    else:
        assert ask.is_limited or found.edges_truncated or len(listed) == limit
    one_way, edges = ask.reference.under(options | {"direction": "out"}), defaultdict(list)
    pairs = list(one_way.graph.subgraph(found.nodes).edges)
    for edge in found.edges:
        ends = edge["source"], edge["target"]
        is_turned = ends not in pairs
        edges[ends[::-1] if is_turned else ends].append(edge | {"reversed": is_turned})
        assert not (is_turned and found.directed)
    assert edges.keys() <= {*pairs}
    count = sum(len(one_way.edges_between(*ends)) for ends in pairs)
    assert len(found.edges) == min(count, options.get("max_edges", count)) or ask.is_limited
    assert found.edges_truncated == (len(found.edges) < count) or (ask.is_limited and found.edges_truncated)
    for ends, step in edges.items():
        check_edges(one_way, ends, [step], len(step))


def check_tree(truth, given, found, around):
    """The listed nodes join the given ones as lightly as a spanning tree of their distances does."""

    def spanning_tree(reference):
        graph = nx.Graph()
        graph.add_nodes_from(given)
        lengths = ((one, other, reference.distance(one, other)) for one, other in combinations(given, 2))
        graph.add_weighted_edges_from(edge for edge in lengths if edge[2] < math.inf)
        return sorted(weight for *_, weight in nx.minimum_spanning_tree(graph).edges(data="weight"))

    inside = truth.under({"avoid": [node for node in truth.graph if node not in found.nodes]})
    inside.impassable = truth.impassable & {*found.nodes}
    assert spanning_tree(inside) == (wanted := spanning_tree(truth))
    assert found.connected == (len(wanted) >= len(given) - 1)
    for node in {*found.nodes} - {*around}:  # each lies on a link of such a tree
        ways = (
            truth.distance(one, node) + truth.distance(node, other) for one, other in combinations(given, 2)
        )
        assert any(way == pytest.approx(length) for way in ways for length in wanted)


@question
def batch(ask):
    assert ask.options or len(ask([], [])) == 0
    for count in ask.sizes(1, 20, large=300):
        pairs = ask.pairs(count)
        *answers, first, second = ask(*zip(*pairs, (UNKNOWN, ask.way[0]), (ask.way[0], UNKNOWN), strict=True))
        assert first is second is None
        for answer, pair in zip(answers, pairs, strict=True):
            check_answer(ask, answer, *pair, has_path=ask.options.get("paths") or ask.options.get("edges"))


@question
def matrix(ask):
    assert ask.options or ask([], ask.way).upper.shape == (0, len(ask.way))
    for rows, columns in ask.sizes((1, 20), (3, 2), large=(18, 17)):
        sources, targets = [pair[0] for pair in ask.pairs(rows)], [pair[1] for pair in ask.pairs(columns)]
        found = ask([*sources, UNKNOWN], [*targets, "nobody"])
        assert found.unknown == [UNKNOWN, "nobody"]
        assert np.isnan([*found.upper[-1], *found.upper[:, -1], *found.lower[-1], *found.lower[:, -1]]).all()
        for (row, source), (column, target) in product(enumerate(sources), enumerate(targets)):
            check_bounds(ask, found.lower[row, column], found.upper[row, column], source, target)


@question
def nearest(ask):
    source, options = ask.way[0], ask.options
    unknown, has_path = [UNKNOWN] * options.get("skip_unknown", False), {"paths", "edges"} & {*options}
    assert options or ask(source, []) == []
    lists = [
        [target for _, target in ask.pairs(count)] for count in ask.sizes(6, 40, large=600)
    ]  # with repeats
    for candidates in lists + [None] * ("tags" in options):
        found = ask(source, candidates and candidates + unknown)
        assert found.unknown == (unknown if candidates else [])
        for answer in found:
            assert answer.source == source
            if options.get("direction") == "in":  # its path runs along the arcs, and so ends at the source
                answer = replace(answer, source=answer.target, target=source)
            check_answer(
                ask,
                answer,
                answer.source,
                answer.target,
                has_path=answer.path or (has_path and not ask.is_limited),
            )
        assert ask.is_limited or found.exact
        if found.exact:
            wanted, first = ask.truth.ranked(source, candidates, options), options.get("offset", 0)
            rows = [(answer.target, dict(wanted)[answer.target]) for answer in found]
            check_rows(ask, rows, wanted, wanted[first : first + options.get("limit", 10)])


@question
def nearest_many(ask):
    some, candidates = (list(nodes) for nodes in zip(*ask.pairs(9), strict=True))
    candidates = None if "tags" in ask.options else candidates
    for sources in ask.sizes(some, large=None):
        found, rows = ask(sources and [*sources, UNKNOWN], candidates), defaultdict(list)
        assert (found.exact or ask.is_limited, found.unknown) == (True, [UNKNOWN] * bool(sources))
        for source, *row in found:
            rows[source].append(row)
        assert not sources or list(rows) == [source for source in dict.fromkeys(sources) if source in rows]
        for source in sources or ask.reference.nodes[:24]:
            wanted = ask.truth.ranked(source, candidates, ask.options)
            if found.exact or source in rows:
                check_rows(ask, rows[source], wanted, wanted[: ask.options.get("limit", 1)])


@question
def tags(ask):
    tags_of, options = ask.truth.tags_of, ask.options
    sizes = Counter(tag for node in ask.truth.graph for tag in tags_of(node))
    listed = sorted(tags_of(options["node"]) if "node" in options else sizes)
    for prefix in ("", "e"):
        wanted = [
            (tag, sizes[tag]) for tag in listed if tag.startswith(prefix) and tag > options.get("after", "")
        ]
        assert list(ask(prefix).items()) == wanted[: options.get("limit")]


@question
def nodes(ask):
    limit, search, after = ask.options.get("limit", 20), ask.options.get("search"), ask.options.get("after")
    for prefix in ("", "n1", "é"):
        found = ask(prefix)
        wanted = sorted((node for node in ask.truth.graph if node.startswith(prefix)), key=str.encode)
        if search:  # tests/oracle/lookup has the order of its results
            names = {
                node: (ask.truth.row_of(node)["name"] or "").replace("Ü", "u").lower() for node in wanted
            }
            words = search.lower().split()
            wanted = [
                one for one in wanted if any(all(w in text for w in words) for text in (one, names[one]))
            ]
            assert {*found} <= {*wanted}
            assert after or len({*found}) == len(wanted[:limit])
        else:
            assert found == [node for node in wanted if node.encode() > (after or "").encode()][:limit]
        assert not found.truncated


@question
def sample(ask):
    graph = ask.truth.graph
    assert sorted(ask(1000)) == sorted(graph)
    assert len({*ask(9)} & {*graph}) == 9
    assert (ask(20) == ask(20)) == ("seed" in ask.options)


@question
def neighborhood(ask):
    if ask.name == "router" or not ask.asker.info()["neighborhood"]:
        with pytest.raises(hopsketch.NotBuilt, match="neighborhood"):
            ask()
        return
    for node, sources in ((ask.way[0], ask.way[:1]), (None, ask.truth.graph)):
        found, hops = ask(node), [hop for source in sources for hop in ask.truth.lengths(source).values()]
        wanted = [sum(hop <= most for hop in hops) for most in found["hops"]]
        assert found["within"] == pytest.approx(wanted, rel=0.2)


def check_rows(ask, rows, ranked, page, is_whole=True):
    """Pairs of a node and a distance, against a `page` of all that are `ranked`. Rounding may break ties."""
    rows = [(node, ask.truth.read(length)) for node, length in rows]
    assert len({*rows} & {*ranked}) == len(rows)
    assert [length for _, length in rows] == [length for _, length in page][: None if is_whole else len(rows)]
    assert rows == page or ask.truth.rounded or not is_whole


def check_bounds(ask, lower, upper, source, target, may_give_up=False):
    """They always hold. They meet unless the search was limited, or the pair is beyond `max_distance`."""
    truth = ask.truth.distance(source, target, ask.direction)
    assert ask.truth.read(lower) <= truth <= ask.truth.read(upper), (source, target)
    if ask.truth.read(lower) != ask.truth.read(upper):
        assert may_give_up or ask.is_limited or lower > ask.options.get("max_distance", math.inf)
        ask.unproved += 1


def check_answer(ask, answer, source, target, *, may_give_up=False, has_path=False):
    assert (answer.source, answer.target) == (source, target)
    check_bounds(ask, answer.lower, answer.upper, source, target, may_give_up)
    if (farthest := ask.options.get("max_distance")) is None or answer.within is None:
        assert answer.within is None
        assert farthest is None or may_give_up or ask.is_limited
    else:
        assert answer.within == (ask.truth.distance(source, target, ask.direction) <= farthest)
    if has_path and answer.upper is not None:
        assert (answer.path[0], answer.path[-1], len({*answer.path})) == (source, target, len(answer.path))
        assert ask.truth.length_of(answer.path, ask.direction) == ask.truth.read(answer.upper)
        if ask.options.get("edges"):
            steps = answer.edges[0] if isinstance(answer, hopsketch.Paths) else answer.edges
            check_edges(ask.truth, answer.path, steps, ask.options.get("max_edges", 100), ask.direction)
    else:
        assert answer.path is None


def check_edges(truth, path, steps, most=100, direction="out"):
    """Each step lists its `most` lightest edges, lightest first. Equally light ones come in any order."""
    for ends, step in zip(pairwise(path), steps, strict=True):
        wanted = truth.edges_between(*ends, direction)
        listed = [{name: edge[name] for name in wanted[0]} for edge in step]
        listed = [edge | {"weight": truth.read(edge["weight"])} for edge in listed]
        assert [edge["weight"] for edge in listed] == [edge["weight"] for edge in wanted[:most]], ends
        assert all(listed.count(edge) <= wanted.count(edge) for edge in listed), (ends, listed, wanted)


class Ask:
    """One question with one set of options, for the index or the router.

    Whatever the index is asked goes to its service too, through each client and the replica in turn, and the
    answer must be just the same. So must a router's, if the question needs no search.
    """

    def __init__(self, published, name, question, options):
        self.name, self.question, self.options = name, question, options
        self._askers, self.asker, self.reference = (
            published.askers,
            published.askers[name],
            published.reference,
        )
        self._random, twins = random.Random(repr(options)), ["Client", "AsyncClient", "replica"]
        self._clients = cycle(random.Random(f"{question} {options}").sample(twins, len(twins)))
        self.way, self.unproved = self.reference.way, 0
        self.truth = self.reference.under(options)
        self.direction = "out" if question == "nearest" else options.get("direction", "out")  # of a path
        self.is_limited = bool({"budget", "total_budget"} & {*options}) or options.get("search") is False

    def check(self):
        try:
            QUESTIONS[self.question](self)
        except Exception as error:
            error.add_note(f"{self.name}.{self.question} with {self.options!r:.400}")
            raise

    def sizes(self, *small, large):
        """The service takes a large request another way. To save time, single options go without one."""
        return small if len(self.options) == 1 else (*small, large)

    def pairs(self, count):
        """The ends of `way`, which the options close or cut short, and random pairs."""
        nodes, choice = self.reference.nodes, self._random.choice
        return [(self.way[0], self.way[-1])] + [(choice(nodes[:24]), choice(nodes)) for _ in range(count - 1)]

    def __call__(self, *arguments):
        answer = getattr(self.asker, self.question)(*arguments, **self.options)
        if "through_tags" in self.options:
            assert NO_TAG in answer.unknown_tags
        if "where" in self.options:
            assert (NO_VALUE in answer.unknown_values) == (NO_VALUE in repr(self.options["where"]))
        if "node_data" in self.options:
            known = {node for node in ids_in(answer) if node in self.reference.graph}
            assert answer.node_data == {node: self.reference.describe(node) for node in known}
        twin = next(self._clients) if self.name == "Index" else "Index"
        is_random = self.question == "sample" and "seed" not in self.options
        if not is_random and (self.name == "Index" or self.question in ("bounds", "nodes")):
            same = getattr(self._askers[twin], self.question)(*arguments, **self.options)
            assert contents(same) == contents(answer), f"{twin} says otherwise"
            assert getattr(same, "node_data", None) == getattr(answer, "node_data", None)
        return answer


def ids_in(result):
    """Those of a result of any question, or of a part of one."""
    if isinstance(result, str):
        return {result}
    names = "source", "target", "sources", "targets", "path", "paths", "nodes", "results"
    parts = [getattr(result, name) for name in names if getattr(result, name, None) is not None]
    return set().union(*map(ids_in, parts or (result if isinstance(result, Sequence) else ())))


def contents(result):
    if isinstance(result, hopsketch.Answers | hopsketch.Matrix):
        parts = (getattr(result, field.name) for field in fields(result))
        return [repr(part.tolist()) if isinstance(part, np.ndarray) else _listed(part) for part in parts]
    if isinstance(result, hopsketch.NearestMany):
        return list(result), result.exact, result.unknown, result.unknown_tags, result.unknown_values
    return result, getattr(result, "__dict__", None)


def _listed(part):
    return list(part) if isinstance(part, Sequence) else part
