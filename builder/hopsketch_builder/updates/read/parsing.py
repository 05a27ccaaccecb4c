"""Read edits from JSON, and check them against the index that they are for."""

import contextlib
import json
import math
from typing import Any

import orjson

from hopsketch.storage.manifest import Manifest
from hopsketch_builder.read.spans import shown
from hopsketch_builder.updates.read.batches import Batch
from hopsketch_client.edits import Edit
from hopsketch_client.errors import BadInput

LONGEST_LINE, LONGEST_POSITION = 1 << 22, 4096  # bytes


def parse_line(text: bytes, manifest: Manifest) -> Batch[Edit]:
    """One line of `--follow`."""
    objects, position = split_line(text)
    return Batch([edit_for(manifest, fields) for fields in objects], checked_position(position))


def split_line(text: bytes) -> Batch[Any]:
    """Its edit as JSON, and its position. A line may have either alone."""
    fields = json_of(text)
    position = fields.get("position") if isinstance(fields, dict) else None
    return Batch([] if fields is None or fields == {"position": position} else [fields], position)


def parse_request(body: bytes, manifest: Manifest) -> Batch[Edit]:
    """The body of a `POST /edits`, whose outline the service has checked."""
    edits, request = [], json_of(body) or {}
    for at, fields in enumerate(request.get("edits", ())):
        try:
            edits += [] if fields is None else [edit_for(manifest, fields)]
        except BadInput as error:
            raise BadInput(f"edits[{at}]: {error}") from None
    return Batch(_with_tags_last(edits), checked_position(request.get("position")))


def checked_position(position: Any) -> Any:
    """Any small value that `/info` can give back as it came."""
    with contextlib.suppress(TypeError, ValueError):
        if len(text := orjson.dumps(position)) <= LONGEST_POSITION and orjson.loads(text) == position:
            return position
    raise BadInput(
        f'"position" must be JSON of at most {LONGEST_POSITION:,} bytes, with numbers of up to 64 bits'
    )


def json_of(text: bytes) -> Any:
    """None for a blank line, and for `null`, which is a queue's tombstone. Neither is an edit."""
    if len(text) > LONGEST_LINE:
        raise BadInput(f"it is longer than {LONGEST_LINE:,} bytes")
    try:
        return json.loads(text.decode("utf-8-sig").strip() or "null")
    except (ValueError, RecursionError):
        raise BadInput(
            f"expected a JSON object, not {shown(text.decode(errors='replace').strip())}"
        ) from None


def edit_for(manifest: Manifest, fields: Any) -> Edit:
    """A change stream's lines often have an `id` and `data` of their own, which an index may not care for."""
    has_table = manifest.edge_columns is not None
    ignored = [] if has_table and (manifest.reading or {}).get("edge_id") else ["id"]
    is_of_edge = isinstance(fields, dict) and fields.get("op") != "set_node"
    if not has_table and is_of_edge and not isinstance(fields.get("data"), dict):
        ignored.append("data")
    edit = Edit.from_json(fields, ignored)
    if edit.op != "add":
        return edit
    if not manifest.weighted:
        if edit.weight not in (None, 1, math.inf):
            raise BadInput('the index has no weights, so "weight" must be left out')
        return edit._replace(weight=edit.weight or 1.0)
    if edit.weight is None and not (edit.data and has_table):
        raise BadInput('"weight" must be a number, since the index has weights')
    return edit


def _with_tags_last(edits: list[Edit]) -> list[Edit]:
    """So that a tag reaches a node that its request adds later, as it would if the request came again.

    An edit of a tag stays where it is if its node is forgotten after it.
    """
    forgotten = {edit.node: at for at, edit in enumerate(edits) if edit.op == "forget_node"}
    is_late = [edit.tag is not None and forgotten.get(edit.node, -1) < at for at, edit in enumerate(edits)]
    return [edits[at] for at in sorted(range(len(edits)), key=is_late.__getitem__)]
