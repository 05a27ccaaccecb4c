"""Change the graph. It is no question, but a client sends it as one."""

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from hopsketch_client.answers import NodeId
from hopsketch_client.edits import Edit
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.ids import Edge, Ids, as_text, ends_of
from hopsketch_client.questions.base import Question


@dataclass(frozen=True)
class Edited:
    """What a request of edits did."""

    version: int  # of an index that holds them
    added: int = 0
    reweighted: int = 0
    removed: int = 0
    missing: int = 0  # removals of an edge or a node that was not there
    new_nodes: int = 0
    forgotten: int = 0
    tags_added: int = 0  # pairs of a node and a tag
    tags_removed: int = 0
    nodes_set: int = field(default=0, kw_only=True)  # edits that changed a node's name or columns
    history: str = field(default="", compare=False)  # that `version` belongs to; empty from an older service
    warnings: list[str] = field(default_factory=list, compare=False)  # such as a column that is not kept


COUNTS = [one.name for one in dataclasses.fields(Edited) if one.type is int and one.name != "version"]


class EditRequest(Question[Edited]):
    """Change the graph, all at once or not at all. This client's later questions see the change.

    Removals come first, then `add`, whose rows are two IDs and perhaps a weight, then pairs of a node and a
    tag, and last `edits`, which are dicts like the lines of `hopsketch update --follow`. `position` is
    a bookmark of your own, which is stored with them: `info` gives the latest.
    """

    route, methods = "edit", ("POST",)

    edits: Iterable[Mapping[str, Any] | None] = ()
    _: KW_ONLY
    add: Iterable[Sequence[Any]] = ()
    remove: Iterable[Edge] = ()
    remove_nodes: Iterable[NodeId] = ()
    forget: Iterable[NodeId] = ()
    add_tags: Iterable[Sequence[Any]] = ()
    remove_tags: Iterable[Sequence[Any]] = ()
    position: Any = None
    min_version: None = field(default=None, init=False)

    def body(self) -> bytes:
        ends = iter(ends_of(self.remove))
        edits = [Edit("remove", source, next(ends)) for source in ends]
        for op, nodes in (("remove_node", self.remove_nodes), ("forget_node", self.forget)):
            edits += (Edit(op, node=node) for node in Ids.of(nodes))
        edits += map(_addition, self.add)
        for op, pairs in (("untag", self.remove_tags), ("tag", self.add_tags)):
            texts = iter(ends_of(pairs))
            edits += (Edit(op, node=node, tag=next(texts)) for node in texts)
        objects = [*map(Edit.to_json, edits), *self.edits]
        fields = {"edits": objects} | ({} if self.position is None else {"position": self.position})
        try:
            return json.dumps(fields, separators=(",", ":"), default=_plain).encode()
        except (RecursionError, TypeError, ValueError) as error:
            raise InvalidRequest(f"the edits cannot be written as JSON: {error}") from None

    def read(self, reply: Any) -> Edited:
        return Edited(
            **{one.name: reply[one.name] for one in dataclasses.fields(Edited) if one.name in reply}
        )


def _addition(row: Any) -> Edit:
    if isinstance(row, str | bytes | Mapping) or not hasattr(row, "__len__") or len(row) not in (2, 3):
        raise InvalidRequest(f"each of add must be two IDs and perhaps a weight, not {row!r:.80}")
    source, target, *weight = row
    return Edit("add", as_text(source), as_text(target), *weight)


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's. A short float goes by its spelling, so that 0.1 stays 0.1."""
    if isinstance(value, np.floating):
        return float(str(value))
    if hasattr(value, "item"):
        return value.item()
    raise TypeError(f"{value!r:.80} is no text or number")
