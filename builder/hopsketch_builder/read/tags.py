"""Read a table of nodes and tags, from whatever can hold a table of edges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.graph.spill import IN_MEMORY, Spill, blocks
from hopsketch_builder.progress import Progress
from hopsketch_builder.read import collect
from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.id_table import Numbering
from hopsketch_client.errors import BadInput
from hopsketch_client.ids import Ids


class TagList(NamedTuple):
    """Pair `i` gives the node `ids[nodes[i]]` the tag `names[tags[i]]`. Pairs may repeat."""

    ids: pa.LargeStringArray  # distinct, as `names` are. Either may hold texts that no pair uses
    names: pa.LargeStringArray
    nodes: NDArray[np.integer]
    tags: NDArray[np.integer]

    @classmethod
    def joined(cls, lists: Sequence["TagList"], spill: Spill) -> "TagList":
        """Of one list or more."""
        if len(filled := [one for one in lists if len(one.nodes)] or lists[:1]) == 1:
            return filled[0]
        ids, nodes = _united([(one.ids, one.nodes) for one in filled], spill)
        names, tags = _united([(one.names, one.tags) for one in filled], spill)
        return cls(ids, names, nodes, tags)


def _united(
    parts: list[tuple[pa.Array, NDArray[np.integer]]], spill: Spill
) -> tuple[pa.Array, NDArray[np.int32]]:
    numbering = Numbering()
    numbered = ((numbering.number(Ids.of(texts)), positions) for texts, positions in parts)
    each = (numbers[positions[block]] for numbers, positions in numbered for block in blocks(len(positions)))
    united = spill.joined(each, np.int32)
    return spill.moved_names(numbering.names()), united


def tag_hints(reading: dict[str, Any]) -> Hints:
    """Of the options for `reading` the graph, only the encoding and `strict` apply."""
    hints = Hints.of(header=True, encoding=reading.get("encoding"), strict=reading.get("strict"))
    return replace(hints, kind="tags")


def read_tags(source: Any, reading: dict[str, Any], progress: Progress, spill: Spill = IN_MEMORY) -> TagList:
    if isinstance(source, dict) or hasattr(source, "is_directed"):
        raise BadInput(
            f"tags are pairs of a node and a tag, a frame or a file, not a {type(source).__name__}"
        )
    try:
        pairs = collect(source, tag_hints(reading), progress, spill.for_table()).graph.finish(False, False)
    except BadInput as error:
        raise BadInput(f"cannot read the tags: {error}") from None
    if not len(pairs.sources):
        progress.note("the table of tags is empty")
    return TagList(pairs.names, pairs.names, pairs.sources, pairs.targets)
