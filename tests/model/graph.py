"""What an index should hold: a multigraph in NetworkX that takes the same edits, as docs/updates.md has them.

An edit is a dictionary, as in a line of a stream. To add a kind, write a function under `@edit` that draws
one, and a method of `Model` that is named for its `op`.
"""

import math
from dataclasses import dataclass

import networkx as nx

from support.conformance import ODD_IDS, Reference

SCALE = 4200  # the model's weights are whole numbers of 1 / SCALE, so that its sums and ties are exact
WEIGHTS = {
    "none": [1],
    "zeros": [0, 0, 1, 2],
    "whole": [1, 2, 3, 7, 300, 70_000],  # which take one, two and four bytes
    "fractions": [0.1, 0.2, 0.3, 1, 1.26, 2.72],
    "rounded": [1 / 2, 1 / 3, 1 / 6, 1 / 7, 2 / 3],
}
KEPT = ["nothing", "columns", "IDs and columns"]
COLUMNS = {"name": ["High Street", 'the "Ring"', "Straße, 9", None], "lanes": [1, 2, 2.5, None]}
NO_VALUES = dict.fromkeys(COLUMNS)
NODE_VALUES = {"name": ["Ünal 3", 'the "Ban", n1', "007", ""], "size": [1, 2.5, None]}
NODES = [*ODD_IDS, *(f"n{number}" for number in range(22))]
TAGS = ["even", "rare", "a+b é", "extra"]  # the questions name the first three
EDGE_IDS = ["e{}".format, "{}.0".format, "{}.10".format, "{}e3".format, "90000000{:010}".format, int]
FEWEST_NODES = 10  # that the questions need


class EdgeId(str):
    """An ID is text. A path may show it as a number only if every JSON parser keeps that number exactly."""

    __hash__ = str.__hash__

    def __eq__(self, shown):
        return str(self) == (str(shown) if type(shown) is int and shown < 2**53 else shown)


def in_units(weight):
    return weight if weight == math.inf else round(weight * SCALE)


@dataclass
class Kind:
    directed: bool
    weights: str
    kept: str

    @property
    def is_weighted(self):
        return self.weights != "none"

    @property
    def has_columns(self):
        return self.kept != "nothing"

    @property
    def has_ids(self):
        return self.kept == "IDs and columns"


class Model:
    """A random graph. Each edge has the `source` that it was written from, and each node its `tags`.
    A node may also have a `name` and a `size`.

    A closed edge stays, with an infinite weight.
    """

    def __init__(self, kind, random):
        self.kind, self.random, self.weights = kind, random, WEIGHTS[kind.weights]
        self.is_coarse = False  # whether the weights were rounded to few decimals
        self.graph = nx.MultiDiGraph() if kind.directed else nx.MultiGraph()
        nodes = random.sample(NODES, random.randint(FEWEST_NODES + 4, len(NODES) - 4))
        ends = [(node, random.choice([other for other in nodes if other != node])) for node in nodes]
        ends[::2] = [pair[::-1] for pair in ends[::2]]  # so that some have no edge out, and some none in
        ends += [random.sample(nodes, 2) for _ in range(random.choice([0, 15, 50]))]
        ends += [pair[:: random.choice([1, -1])] for pair in random.choices(ends, k=12)]  # parallel edges
        self.input = [self.new_edge(*pair) for pair in ends]
        for edge in sorted(self.input, key=lambda edge: -edge.get("weight", 1)):
            self.add(**edge, beside_others=kind.has_columns)  # without columns, only the lightest is stored
        if random.random() < 0.8:
            for node in nodes:
                self.graph.nodes[node]["tags"] |= {tag for tag in TAGS if random.random() < 0.3}
        self.node_input = [self.new_row(node) for node in random.sample(NODES, 12) if kind.has_columns]
        self.apply([{"op": "set_node"} | row for row in self.node_input])

    def reference(self):
        """A copy, which later edits do not change."""
        graph = self.graph.copy()
        graph.remove_edges_from([edge for *edge, w in graph.edges(keys=True, data="weight") if w == math.inf])
        tags = {node: set(own) for node, own in graph.nodes(data="tags")}
        if not self.kind.has_columns:
            for *_, fields in graph.edges(data=True):
                del fields["source"]
        rows = {
            node: {
                "name": own.get("name"),
                "data": {"size": own.get("size")} if self.kind.has_columns else {},
            }
            for node, own in graph.nodes(data=True)
        }
        return Reference(graph, SCALE, self.kind.weights == "rounded", tags.__getitem__, rows.__getitem__)

    def edges(self):
        """The ends of each, and any ID."""
        for one, other, fields in self.graph.edges(data=True):
            edge = {"source": fields["source"], "target": other if fields["source"] == one else one}
            yield edge | {"id": str(fields["id"])} if self.kind.has_ids else edge

    def matching(self, source=None, target=None, id=None):
        """The keys in `graph` of the edges that an edit names."""
        pair = (source, target) if self.kind.directed else {source, target}
        return [
            (*ends, key)
            for *ends, key, its_id in self.graph.edges(keys=True, data="id")
            if (source is None or type(pair)(ends) == pair) and id in (None, its_id)
        ]

    def tags(self):
        return [(node, tag) for node, tags in self.graph.nodes(data="tags") for tag in sorted(tags)]

    def round_weights(self, decimals):
        self.is_coarse = True
        self.weights = [round(weight, decimals) for weight in self.weights]
        for *_, fields in self.graph.edges(data=True):
            fields["weight"] = in_units(round(fields["weight"] / SCALE, decimals))

    # Drawing edits

    def draw_edits(self, count):
        """Each is valid in any order, and none is applied yet."""
        edits = [draw(self) for draw in self.random.choices(list(EDITS), list(EDITS.values()), k=count)]
        forgets = [edit for edit in edits if edit["op"] == "forget_node"]
        too_many = forgets[len(self.graph) - FEWEST_NODES :]
        at_risk = set().union(*(self._removed_by(edit) for edit in edits))
        return [
            edit
            for edit in edits
            if edit not in too_many
            and not (self.sets_only_values(edit) and at_risk & {*self._named_by(edit)})
        ]

    def sets_only_values(self, edit):
        """Such an edit is refused if its edge is gone."""
        return edit["op"] == "add" and self.kind.is_weighted and "weight" not in edit

    def _named_by(self, edit):
        return self.matching(edit.get("source"), edit.get("target"), edit.get("id"))

    def _removed_by(self, edit):
        if edit["op"] in ("remove_node", "forget_node"):
            return [edge for edge in self.graph.edges(keys=True) if edit["node"] in edge[:2]]
        return self._named_by(edit) if edit["op"] == "remove" else []

    def new_edge(self, source, target):
        edge, choice = {"source": source, "target": target}, self.random.choice
        edge |= {"weight": choice(self.weights)} if self.kind.is_weighted else {}
        edge |= {"id": choice(EDGE_IDS)(self.random.getrandbits(32))} if self.kind.has_ids else {}
        data = {column: choice(values) for column, values in COLUMNS.items()}
        return edge | {"data": data} if self.kind.has_columns else edge

    def new_row(self, node):
        name, size = map(self.random.choice, NODE_VALUES.values())
        return {"node": node, "name": name} | ({"data": {"size": size}} if self.kind.has_columns else {})

    def some_node(self):
        """Now and then one that the graph lacks."""
        return self.random.choice(NODES if self.random.random() < 0.3 else list(self.graph))

    def some_edge(self, *names):
        """These fields of it. Now and then it is one that the graph has lost."""
        edges = [] if self.random.random() < 0.2 else list(self.edges())
        edge = self.random.choice(edges or self.input)
        return {name: edge[name] for name in names if name in edge}

    # Applying them

    def apply(self, edits):
        """In order, except that a tag also reaches a node that a later edit adds."""

        def is_late(at):
            forgets = {"op": "forget_node", "node": edits[at].get("node")}
            return "tag" in edits[at] and forgets not in edits[at:]

        for one in (edits[at] for at in sorted(range(len(edits)), key=is_late)):
            getattr(self, one["op"])(**{name: value for name, value in one.items() if name != "op"})

    def add(self, source, target, weight=None, id=None, data=None, beside_others=False):
        for node in (source, target):
            if node not in self.graph:
                self.graph.add_node(node, tags=set())
        if source == target:
            return
        old = [] if beside_others else self.matching(source, target, id)
        values = (self.graph.edges[old[0]]["data"] if old and self.kind.has_columns else NO_VALUES) | (
            data or {}
        )
        if weight is None and self.kind.is_weighted:
            self.graph.edges[old[0]]["data"] = values
        elif weight == math.inf and not data:
            nx.set_edge_attributes(self.graph, dict.fromkeys(old, math.inf), "weight")
        else:
            self.graph.remove_edges_from(old)
            fields = {"id": id and EdgeId(id), "data": values} if self.kind.has_columns else {}
            units = in_units(1 if weight is None else weight)
            self.graph.add_edge(source, target, source=source, weight=units, **fields)

    def remove(self, **edge):
        self.graph.remove_edges_from(self.matching(**edge))

    def remove_node(self, node):
        self.graph.remove_edges_from(self._removed_by({"op": "remove_node", "node": node}))

    def forget_node(self, node):
        self.graph.remove_nodes_from([node])

    def set_node(self, node, name=None, data=None):
        self.add(node, node)
        self.graph.nodes[node].update(({} if name is None else {"name": name or None}) | (data or {}))

    def tag(self, node, tag):
        if node in self.graph:
            self.graph.nodes[node]["tags"].add(tag)

    def untag(self, node, tag):
        if node in self.graph:
            self.graph.nodes[node]["tags"].discard(tag)


EDITS = {}


def edit(share):
    """The function draws one edit for a `Model`. `share` is how often, relative to the others."""
    return lambda draw: EDITS.setdefault(draw, share)


@edit(20)
def new_edge(model):
    return {"op": "add"} | model.new_edge(model.some_node(), model.some_node())


@edit(8)
def parallel_edge(model):
    ends = list(model.some_edge("source", "target").values())
    return {"op": "add"} | model.new_edge(*model.random.sample(ends, 2))


@edit(12)
def changed_edge(model):
    old = model.some_edge("source", "target", "id")
    return {"op": "add"} | model.new_edge(old["source"], old["target"]) | old


@edit(12)
def partly_changed_edge(model):
    """It gives a weight, some values or both. The rest stay, so it needs just one edge to keep them from."""
    edge = model.some_edge("source", "target", "id")
    new, count = model.new_edge(edge["source"], edge["target"]), len(model.matching(**edge))
    if model.kind.has_columns and count == 1:
        column = model.random.choice(list(COLUMNS))
        new["data"] = {column: new["data"][column]}
        new.pop(model.random.choice(["data", "weight", "neither"]), None)
    return {"op": "add"} | new | edge


@edit(8)
def closed_edge(model):
    edge = model.some_edge(*model.random.choice([("source", "target"), ("source", "target", "id")]))
    if "id" in edge and model.random.random() < 0.5:
        edge = model.new_edge(edge["source"], edge["target"]) | edge
    return {"op": "add"} | edge | {"weight": math.inf}


@edit(12)
def removed_edge(model):
    names = [("source", "target"), ("source", "target", "id"), *[("id",)] * model.kind.has_ids]
    return {"op": "remove"} | model.some_edge(*model.random.choice(names))


@edit(2)
def removed_node(model):
    return {"op": "remove_node", "node": model.some_node()}


@edit(3)
def forgotten_node(model):
    return {"op": "forget_node", "node": model.some_node()}


@edit(10)
def changed_node(model):
    row = model.new_row(model.some_node())
    row.pop(model.random.choice(["name", "data", "neither", "neither"]), None)
    return {"op": "set_node"} | row


@edit(10)
def new_tag(model):
    return {"op": "tag", "node": model.some_node(), "tag": model.random.choice(TAGS)}


@edit(5)
def removed_tag(model):
    node, tag = model.random.choice([*model.tags(), (model.some_node(), TAGS[0])])
    return {"op": "untag", "node": node, "tag": tag}
