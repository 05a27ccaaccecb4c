"""A NetworkX graph, known by its methods and not by import."""

from typing import Any

import numpy as np

from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.lengths import check_weights
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.spans import check_ids, shown
from hopsketch_builder.read.table.columnar import encodable, spelled
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids


def read(source: Any, plan: Plan, _: Listener, graph: Collector) -> None:
    names = [spelled(node) for node in source]
    nodes = graph.number(check_ids(Ids.of(encodable(names)), lambda at: f"node {at + 1}", ("ID",)))
    if graph.nodes < len(names):
        twice = names[int(np.argmax(nodes != np.arange(len(nodes))))]
        raise BadInput(f"two nodes are both spelled {shown(twice)}")
    if graph.described:
        graph.described.add_attributes(Ids.of(names), [data for _, data in source.nodes(data=True)])
    number = dict(zip(source, nodes.tolist(), strict=True))
    edges = list(source.edges(data=True, **{"keys": True} if plan.key_name else {}))
    sources, targets = (np.array([number[edge[end]] for edge in edges], np.int32) for end in (0, 1))
    weights, kept = None, []
    if plan.weight is not None:
        values = np.array([_as_float(edge[-1].get(plan.weight), plan.missing_weight) for edge in edges])
        weights = check_weights(values, lambda at: f"edge {edges[at][:2]!r}, attribute {plan.weight!r}")
    if plan.kept:
        from hopsketch_builder.read.kept import of_attributes

        kept = of_attributes([{plan.key_name: e[2]} | e[3] if plan.key_name else e[2] for e in edges], plan)
    graph.symmetric = True
    graph.add(sources, targets, weights, bool(source.is_directed()), kept)


def _as_float(value: Any, missing: float | None) -> float:
    if missing is not None and not spelled(value):
        return missing
    try:
        return float(str(value) if isinstance(value, np.float32) else value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
