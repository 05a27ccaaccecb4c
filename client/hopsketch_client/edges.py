"""The edges that a path takes."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from hopsketch_client.errors import NotBuilt
from hopsketch_client.frames import IdType, pandas_ids
from hopsketch_client.ids import Ids

DEFAULT_EDGES = 100

Step = list[dict[str, Any]]


def require_edges(were_asked: bool, fields: Mapping[str, Any]) -> None:
    """Release 0.2.0 ignores a parameter that it does not know."""
    if were_asked and "edges" not in fields:
        raise NotBuilt("the service is too old to give a path's edges: upgrade it")


class Edges(list[Step]):
    """For each step of `path`, the edges between its two nodes, lightest first. The path takes the first.

    An edge is a dictionary of its `id`, its `weight`, its kept columns as `data`, and `reversed`, which says
    that the input wrote it from the step's end to its start. `truncated` says that `max_edges` left some out.
    """

    __slots__ = ("path", "truncated")

    def __init__(self, steps: Iterable[Step], path: list[str], truncated: bool) -> None:
        self += steps
        self.path, self.truncated = path, truncated

    def __reduce__(self) -> tuple[Any, ...]:
        return Edges, (list(self), self.path, self.truncated)

    def to_pandas(self, id_type: IdType = str) -> Any:
        """A row per edge: its `step` from 0, that step's `source` and `target`, and what the edge holds.

        A kept column that has the name of one of those is called `data.NAME`.
        """
        return edge_frame(self._columns(), [edge for step in self for edge in step], id_type, self.truncated)

    def to_arrow(self) -> Any:
        """The same as a table. A column of mixed types holds JSON."""
        return edge_arrow(self._columns(), [edge for step in self for edge in step], self.truncated)

    def _columns(self) -> dict[str, list[Any]]:
        steps, edges = (
            [at for at, step in enumerate(self) for _ in step],
            [edge for step in self for edge in step],
        )
        columns: dict[str, list[Any]] = {
            "step": steps,
            "source": [self.path[at] for at in steps],
            "target": [self.path[at + 1] for at in steps],
        }
        return columns | {name: [edge[name] for edge in edges] for name in ("id", "weight", "reversed")}


def _with_kept(columns: dict[str, list[Any]], edges: Step) -> dict[str, list[Any]]:
    for name in edges[0]["data"] if edges else ():
        columns[f"data.{name}" if name in columns else name] = [edge["data"][name] for edge in edges]
    return columns


def edge_frame(columns: dict[str, list[Any]], edges: Step, id_type: IdType, truncated: bool) -> Any:
    """Some `columns`, with a source and a target among them, and then the kept columns of the `edges`."""
    import pandas as pd

    frame = pd.DataFrame(_with_kept(columns, edges), dtype=object).convert_dtypes()
    frame = frame.assign(**{end: pandas_ids(Ids.of(columns[end]), id_type) for end in ("source", "target")})
    frame.attrs["truncated"] = truncated
    return frame


def edge_arrow(columns: dict[str, list[Any]], edges: Step, truncated: bool) -> Any:
    """The same as a table."""
    import pyarrow as pa

    def convert(values: list[Any]) -> Any:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            return pa.array([None if value is None else json.dumps(value) for value in values])

    converted = {name: convert(values) for name, values in _with_kept(columns, edges).items()}
    return pa.table(converted, metadata={"truncated": json.dumps(truncated)})


def read_edges(fields: Mapping[str, Any]) -> Edges | None:
    """From the JSON of an answer, if it has them."""
    steps = fields.get("edges")
    return None if steps is None else Edges(steps, fields["path"], fields["edges_truncated"])


def read_edges_of_paths(fields: Mapping[str, Any], most: int) -> list[Edges]:
    """From the JSON of several `paths`, which says only whether any of them lacks some edges."""
    return [
        Edges(steps, path, fields["edges_truncated"] and most in map(len, steps))
        for steps, path in zip(fields["edges"], fields["paths"], strict=True)
    ]
