"""`POST /edits`. A worker checks the key and the request's size, and the writer checks the edits."""

import json

import orjson
from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from hopsketch_client.edits import edit_schema
from hopsketch_client.errors import InvalidRequest
from hopsketch_service.api.access import EDITS, Access, bearer_key
from hopsketch_service.api.exchange import Exchange
from hopsketch_service.api.openapi import documented
from hopsketch_service.backends.reload import IndexFolder
from hopsketch_service.codec import scan
from hopsketch_service.problems import OverLimit
from hopsketch_service.runtime import Runtime
from hopsketch_service.settings import Limits

_READ_ONLY = "this service is read-only: to take edits, it must be started with HOPSKETCH_WRITE_KEY"
_SHARDED = "routers and shard servers serve only full builds: use `hopsketch update --compact` on the folder"
_BYTE_COST = 20  # nanoseconds, roughly, to parse


class Edited(BaseModel):
    version: int = Field(description="A version that holds these edits, to pass on as `min_version`.")
    history: str = Field(description="The line of versions that `version` belongs to.")
    added: int = Field(description="Edges that were new.")
    reweighted: int
    removed: int = Field(description="Edges, with those of removed and forgotten nodes.")
    missing: int = Field(description="Removals of what was not there.")
    new_nodes: int
    forgotten: int = Field(description="Nodes.")
    tags_added: int = Field(description="Pairs of a node and a tag.")
    tags_removed: int
    nodes_set: int = Field(description="Edits that changed a node's name or columns.")
    warnings: list[str] = Field(description="Doubts about the edits, such as a misspelt column.")


_BODY = {
    "type": "object",
    "properties": {
        "edits": {"type": "array", "items": edit_schema()},
        "position": {"description": "Your own bookmark, stored with these edits. `/info` gives the latest."},
    },
    "required": ["edits"],
    "additionalProperties": False,
    "examples": [{"edits": [{"op": "add", "source": "ada", "target": "grace"}]}],
}


def add_edits(router: APIRouter, runtime: Runtime) -> None:
    access = Access(runtime.settings.write_key, "write key")

    @router.post(
        EDITS,
        include_in_schema=bool(runtime.writer),
        openapi_extra={"requestBody": {"required": True, "content": {"application/json": {"schema": _BODY}}}},
        **documented("Edits", Edited, 409, 413, 422),
    )
    async def edit(request: Request) -> Response:
        """Apply edits in order, all or none. It answers once they are durable and being served."""
        if not (writer := runtime.writer):
            raise HTTPException(404, _READ_ONLY if type(runtime.source) is IndexFolder else _SHARDED)
        key = bearer_key(request.scope["headers"])
        if access.keyed or not runtime.replica:
            access.check(request.scope["headers"])
        writer.check_room(0)

        async def apply(body: bytes) -> bytes:
            writer.check_room(len(body))
            await runtime.pools.json.compute(_BYTE_COST * len(body), lambda: _check(body, runtime.limits))
            reply = await writer.apply(body, b"Bearer " + key)
            request.state.backend = runtime.source.current
            return orjson.dumps(reply)

        return Exchange(runtime, apply, limit="max_edit_bytes")


def _check(body: bytes, limits: Limits) -> None:
    if (depth := scan.measure(body)[0]) > limits.max_depth:
        raise OverLimit(f"the JSON is nested {depth} deep", limits, "max_depth")
    try:
        fields = json.loads(body.decode("utf-8-sig"))  # as the writer will
    except ValueError as error:
        raise InvalidRequest(f"body: invalid JSON: {error}") from None
    if (
        not isinstance(fields, dict)
        or fields.keys() - {"position"} != {"edits"}
        or not isinstance(fields["edits"], list)
    ):
        raise InvalidRequest('body: expected {"edits": [...]}, and no other field but "position"')
    if len(fields["edits"]) > limits.max_edits:
        raise OverLimit(f"edits: a list of {len(fields['edits'])} is too long", limits, "max_edits")
