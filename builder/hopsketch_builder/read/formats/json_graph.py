"""A graph as one JSON document.

That is node-link data (NetworkX, D3, Cytoscape, vis, Graphology, JSON Graph Format), a list of edges, a
table as pandas writes it, or lists of neighbours.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from hopsketch_builder.read.formats import json_lines
from hopsketch_builder.read.formats.json_lines import Edges, Record, as_record, hashable, is_node, keys_of
from hopsketch_builder.read.names import find, named_pair
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import Text, TextFault, count_lines
from hopsketch_builder.read.spans import Note, shown
from hopsketch_builder.read.table.columnar import Piece, Table, keys_to_read, spelled
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids

MAX_BYTES = 512 << 20
EDGE_KEYS = ("links", "edges", "relationships", "arcs")
_HOLDERS = {"nodes", "vertices", "graph", "graphs", "elements", "data"}  # keys under which nodes are listed


class _Contents(NamedTuple):
    nodes: list[Any]
    edges: list[Any]
    directed: bool | None = None  # as the document says
    remark: str = ""


def table(text: Text, plan: Plan) -> Table:
    document = json_lines.parsed(_whole(text), plan)
    nodes, items, directed, remark = (_nodes_alone if plan.reads_nodes else _contents)(document, plan)
    edges = Edges(items, [as_record(edge, f"edge {at}") for at, edge in enumerate(items, 1)])
    keys = keys_of(edges.records)
    if len(keys) * len(items) > 64 * sum(map(len, edges.records)) + 1_000_000:
        raise BadInput("its objects have too few keys in common to be a list of edges")

    def pieces(plan: Plan) -> Iterator[Piece]:
        wanted = keys_to_read(plan, len(keys))
        columns = {key: edges.column(keys, key) for key in wanted.values()}
        source, target, names = wanted[plan.roles.source], wanted[plan.roles.target], None
        if nodes and not plan.bipartite:
            ends = columns[source], columns[target]
            names, columns[source], columns[target] = _declared(nodes, *ends, text.listener.note)
        attributes = list(map(json_lines.attributes_of, nodes)) if names and plan.describes_nodes else ()
        yield Piece(columns.get if items else None, None, names, partial(edges.values, keys), attributes)

    return Table(keys, len(keys), partial(edges.column, keys), pieces, directed, remark)


def _whole(text: Text) -> str:
    whole = bytearray()
    try:
        for chunk in text.chunks():
            whole += chunk
            if len(whole) > MAX_BYTES:
                raise BadInput(
                    f"the JSON document is longer than the limit of {MAX_BYTES >> 20} MiB; "
                    "write an edge per line, "
                    "as with `jq -c '.links[]'`"
                )
    except TextFault as fault:
        raise fault.at(1 + count_lines(bytes(whole))) from None
    return whole.decode()


def _contents(document: Any, plan: Plan) -> _Contents:
    if isinstance(document, list):
        if not any(isinstance(item, dict) and isinstance(item.get("data"), dict) for item in document):
            return _Contents(list(filter(is_node, document)), [one for one in document if not is_node(one)])
        items = [as_record(item, f"element {at}") for at, item in enumerate(document, 1)]  # Cytoscape's
        return _Contents(
            [one for one in items if "source" not in one], [one for one in items if "source" in one]
        )
    if not isinstance(document, dict):
        raise BadInput("this JSON is one value, not a graph")
    if document.get("type") in ("FeatureCollection", "Topology"):
        raise BadInput(
            "this is GeoJSON, whose lines name no nodes; make a table of edges from it, "
            "as with momepy or pgRouting"
        )
    fields = {key.lower(): value for key, value in document.items()}
    nodes = fields.get("nodes", fields.get("vertices"))
    if isinstance(nodes, dict):
        nodes = _keyed(nodes) if plan.reads_nodes or plan.describes_nodes else list(nodes)
    nodes = nodes if isinstance(nodes, list) else []
    directed = _direction(fields)
    if nodes and plan.reads_nodes:
        return _Contents(nodes, [])
    for key in EDGE_KEYS:
        if isinstance(edges := fields.get(key), list | dict):
            return _Contents(nodes, list(edges.values()) if isinstance(edges, dict) else edges, directed)
    if isinstance(lists := fields.get("adjacency"), list) and len(lists) == len(nodes):
        names = [node.get("id") if isinstance(node, dict) else node for node in nodes]
        return _Contents(nodes, _listed(zip(names, lists, strict=True)), directed)
    if isinstance(graphs := fields.get("graphs"), list) and len(graphs) != 1:
        raise BadInput(f"the file holds {len(graphs)} graphs; save each on its own")
    for inner in (
        fields.get("graph"),
        fields.get("elements"),
        graphs[0] if isinstance(graphs, list) else None,
    ):
        if inner and (isinstance(inner, list) or (isinstance(inner, dict) and inner.keys() & {*EDGE_KEYS})):
            found = _contents(inner, plan)
            return found._replace(directed=directed) if found.directed is None else found
    return _table_or_lists(document, plan)


def _nodes_alone(document: Any, plan: Plan) -> _Contents:
    """A graph's nodes, or else a table's rows, in place of edges. An object may also be keyed by ID."""
    if isinstance(document, dict) and not {*map(str.lower, document)} & _HOLDERS:
        if find("id", list(document)) is None:
            return _Contents([], _keyed(document))
        plan = replace(plan, keys_are_columns=True)
    nodes, rows, *_ = _contents(document, plan)
    return _Contents([], [one if isinstance(one, dict) else {"id": one} for one in nodes or rows])


def _keyed(nodes: Record) -> list[Record]:
    return [(one if isinstance(one, dict) else {"name": one}) | {"id": key} for key, one in nodes.items()]


def _direction(fields: Record) -> bool | None:
    if isinstance(stated := fields.get("directed"), bool | int):
        return bool(stated)
    kind = fields["options"].get("type") if isinstance(fields.get("options"), dict) else None
    return kind == "directed" if kind in ("directed", "undirected") else None


def _table_or_lists(document: Record, plan: Plan) -> _Contents:
    keys, values, rows = list(document), list(document.values()), document.get("data")
    if isinstance(rows, list) and isinstance(names := document.get("columns"), list):
        rows = [dict(zip(map(str, names), r, strict=False)) if isinstance(r, list) else r for r in rows]
        return _Contents([], rows)
    if isinstance(rows, list) and rows and isinstance(rows[0], dict | list):
        return _Contents([], rows)
    if all(isinstance(value, list | dict) for value in values) and "nodes" not in document:
        pair = named_pair(keys) if len(keys) <= 64 else None
        if (pair and pair.certain) or plan.keys_are_columns or (find("u", keys), find("v", keys)) == (0, 1):
            columns = [list(value.values()) if isinstance(value, dict) else value for value in values]
            if len(set(map(len, columns))) > 1:
                raise BadInput("the columns differ in length")
            return _Contents([], [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)])
        if values and all(
            isinstance(value, dict) and (row := named_pair(list(value))) and row.certain for value in values
        ):
            return _Contents([], values)
        remark = "read each key of the JSON as a node, and its value as the node's neighbours"
        return _Contents(keys, _listed(document.items()), None, remark)
    raise BadInput(
        f"this JSON has no list of links or edges, only {', '.join(map(shown, keys[:10]))}; "
        "save the edges as CSV"
    )


def _listed(lists: Any) -> list[Record]:
    """Edges from each node and its neighbours, which are a list or map to a weight or attributes."""
    edges = []
    for node, others in lists:
        if not isinstance(others, list | dict):
            raise BadInput(f"the neighbours of {shown(str(node))} are not a list")
        for other, value in (
            others.items()
            if isinstance(others, dict)
            else ((one, one if isinstance(one, dict) else {}) for one in others)
        ):
            if isinstance(other, list):
                raise BadInput(
                    f"a neighbour of {shown(str(node))} is a list, not an ID; save the edges as CSV"
                )
            ends = {"source": node, "target": other}
            edges.append(ends | (value if isinstance(value, dict) else {"weight": value}) | ends)
    return edges


def _declared(
    nodes: list[Any], sources: list[Any], targets: list[Any], note: Note
) -> tuple[Ids, list[Any], list[Any]]:
    """The nodes' IDs, and the edges' ends as those. D3 and early NetworkX give positions in the list."""
    records = [as_record(node, "a node") if isinstance(node, dict) else {"id": node} for node in nodes]
    keys, ends = keys_of(records), {*sources, *targets}
    found = (find(key, keys) for key in ("id", "key", "name", "label"))
    namings = [
        [spelled(hashable(record.get(keys[at]))) for record in records] for at in found if at is not None
    ]
    namings = [names for names in namings if all(names)]
    used = set(map(spelled, ends)) - {""}
    names = next((names for names in namings if used <= set(names)), None)
    if names is None and all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        names = next((names for names in namings if len(set(names)) == len(names)), None)
        own = "their names" if names else "those positions, from 0"
        note(f"the edges give their nodes by position in the list of nodes; the IDs are {own}")
        names = names or list(map(str, range(len(nodes))))
        sources, targets = [names[at] for at in sources], [names[at] for at in targets]
    elif names is None:
        names = max(namings, key=lambda names: len(used.intersection(names)), default=[])
        if strays := used.difference(names):
            note(
                f"warning: nodes that have edges but are not declared: {len(strays):,}, "
                f"such as {shown(min(strays))}"
            )
    return json_lines.node_ids(names), sources, targets
