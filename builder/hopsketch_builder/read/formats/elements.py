"""What formats share that list nodes and edges one by one: GraphML, GEXF and GML."""

from typing import Any

import numpy as np

from hopsketch_builder.read.collect import Batch, Collector
from hopsketch_builder.read.lengths import Lengths
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.spans import at_lines, check_ids, shown, to_arrow
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids


class Listing:
    def __init__(self, plan: Plan, listener: Listener) -> None:
        self.nodes: dict[str, int] = {}  # each with its line
        self.ends: list[str] = []
        self.lines: list[int] = []
        self.values: list[str] = []  # one per edge; empty where it has no weight
        self.directed: list[bool | None] = []
        self.attributes: set[str] = set()  # the names that edges have values under
        self.data: list[dict[str, Any]] = []  # each edge's attributes, if any are to be kept
        self.node_data: dict[str, dict[str, Any]] = {}  # likewise for each node
        self._plan, self._listener = plan, listener
        self._wanted = ("weight", "value") if plan.weight == 3 else (str(plan.weight).casefold(),)

    def is_weight(self, attribute: str) -> bool:
        if len(self.attributes) < 30:
            self.attributes.add(attribute)
        return self._plan.weight is not None and attribute.casefold() in self._wanted

    def add_node(self, name: str, line: int) -> None:
        self.nodes.setdefault(name, line)

    def add_edge(self, source: str, target: str, line: int, directed: bool | None, value: str = "") -> None:
        self.ends += source, target
        self.lines.append(line)
        self.values.append(value)
        self.directed.append(directed)

    def finish(self, graph: Collector, labels: dict[str, str] | None = None, *, typed: bool = True) -> None:
        """`labels` renames every node. Unless `data` is `typed`, it holds numbers as text."""
        if self.nodes and (strays := set(self.ends) - self.nodes.keys() - {""}):
            at = next(at for at, name in enumerate(self.ends) if name in strays)
            self._listener.note(
                f"warning: nodes that have edges but are not declared: {len(strays):,}, "
                f"the first {shown(self.ends[at])} on line {self.lines[at // 2]}"
            )
        nodes, ends = (
            Ids.of([labels[n] for n in names] if labels else list(names)) for names in (self.nodes, self.ends)
        )
        graph.number(check_ids(nodes, at_lines(list(self.nodes.values())), ("node's ID",)))
        if graph.described:
            graph.described.add_attributes(nodes, [self.node_data[node] for node in self.nodes], typed=typed)
        where, weights = at_lines(self.lines), None
        check_ids(ends, where)
        if self._plan.weight is not None:
            if self.values and not any(self.values):
                known = f", only {', '.join(map(shown, sorted(self.attributes)))}" if self.attributes else ""
                raise BadInput(f"--weight: no edge has the attribute {self._plan.weight!r}{known}")
            weights = Lengths(self._plan, self._listener).parse(
                to_arrow(Ids.of([value.strip() for value in self.values])), where
            )
        declared = any(directed is not None for directed in self.directed)
        batch = Batch(ends, weights, np.array(self.directed, np.bool_) if declared else None)
        if self._plan.kept:
            from hopsketch_builder.read.kept import of_attributes

            batch = batch._replace(kept=of_attributes(self.data, self._plan, typed=typed))
        graph.add_batch(batch)
