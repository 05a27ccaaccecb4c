"""The parts of the OpenAPI document that FastAPI cannot infer: requests, problems and the key."""

from copy import deepcopy
from itertools import cycle
from types import UnionType
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from pydantic import BaseModel, Field
from starlette.responses import JSONResponse, PlainTextResponse

from hopsketch_client.errors import (
    HopsketchError,
    InvalidRequest,
    NotBuilt,
    Unauthorized,
    Unavailable,
    UnknownNode,
)
from hopsketch_client.questions.nodes import sample
from hopsketch_service.api.access import EDITS, is_public
from hopsketch_service.api.handlers import QuestionHandler
from hopsketch_service.backends.protocol import Backend, Source
from hopsketch_service.problems import MEDIA_TYPE, STATUSES, OverLimit, problem_for
from hopsketch_service.settings import Limits

# For each status, what it means and an error that gives it.
_FAILURES = {
    401: ("the API key is missing or wrong", Unauthorized("the API key is wrong")),
    404: ("the graph has no such ID", UnknownNode("albert einstein", ["Albert_Einstein"])),
    409: (
        "the index lacks a part that this request needs",
        NotBuilt("/path needs the graph, and this index holds none: build it without --no-graph"),
    ),
    413: (
        "the request passes a limit that `/info` states",
        OverLimit("an ID of 20000 bytes is too long", Limits(), "max_id_bytes"),
    ),
    422: (
        "a parameter or the body makes no sense",
        InvalidRequest("budget: Input should be greater than or equal to 0"),
    ),
    503: (
        "overloaded or shutting down. Try again after `Retry-After` seconds",
        Unavailable("the service is shutting down"),
    ),
}
_EXAMPLE_IDS = 5  # the examples of requests call them "1", "2" and so on
_INDEX_HEADER = {
    "Hopsketch-Index": {"description": "The build that answered.", "schema": {"type": "string"}},
    "Hopsketch-Version": {"description": "Its version, for `min_version`.", "schema": {"type": "integer"}},
    "Hopsketch-History": {"description": "Versions compare only within one.", "schema": {"type": "string"}},
    "Hopsketch-Ignored": {
        "description": "Parameters that the route does not know, if any were given.",
        "schema": {"type": "string"},
    },
}


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    detail: str = Field(description="For people. Its wording may change.")
    code: str = Field(description="For programs. Stable.", json_schema_extra={"enum": [*STATUSES]})
    node: str | None = Field(None, description="With `unknown_node`: the ID.")
    suggestions: list[str] | None = Field(
        None, description="With `unknown_node`: similar IDs, likeliest first."
    )
    limit: str | None = Field(None, description="With `too_large`: the limit's name in `/info`.")
    maximum: int | None = Field(None, description="With `too_large`: the limit's value.")


def _content(media_type: str, model: type) -> dict[str, Any]:
    return {"content": {media_type: {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}}


def _problem(status: int) -> dict[str, Any]:
    (meaning, error), reply = _FAILURES[status], _content(MEDIA_TYPE, Problem)
    reply["content"][MEDIA_TYPE]["example"] = orjson.loads(problem_for(error).body)
    return {"description": f"`{error.code}`: {meaning}.", **reply}


def documented(tag: str, reply: type[BaseModel] | UnionType | None, *failures: int) -> dict[str, Any]:
    """Keywords for a route's decorator. A route without a `reply` gives plain text."""
    return {
        "tags": [tag],
        "response_model": reply,
        "response_class": JSONResponse if reply else PlainTextResponse,
        "responses": {200: {"headers": _INDEX_HEADER}, **{s: _problem(s) for s in (*failures, 503)}},
    }


def query_parameters(app: FastAPI, handlers: list[QuestionHandler]) -> dict[tuple[str, str], set[str]]:
    """The names that each documented route knows in its URL, by its method and path."""
    known = {handler.route: handler.parser.parameters for handler in handlers}
    return {
        (method.upper(), path): set(known.get(path, ()))
        for path, operations in app.openapi()["paths"].items()
        for method in operations
    }


def _serve(app: FastAPI, keyed: bool) -> None:
    """The document is public. So its examples name real nodes only if there is no key to protect them."""
    written: dict[str, bytes] = {}  # for the latest build

    async def document(request: Request) -> Response:
        backend: Backend = request.state.backend
        if (body := written.get(backend.id)) is None:
            ids = [] if keyed else await _example_ids(app.state.runtime.source, backend)
            body = orjson.dumps(_with_ids(app.openapi(), ids))
            if ids or keyed:
                written.clear()
                written[backend.id] = body
        return Response(body, media_type="application/json")

    app.add_route("/openapi.json", document, methods=["GET"], include_in_schema=False)


async def _example_ids(source: Source, backend: Backend) -> list[str]:
    """The first two have a path, if the source knows of such a pair."""
    context = backend.context(asked := sample(_EXAMPLE_IDS, seed=1))
    try:
        return [*(source.example() or ()), *await context.listing(asked)]
    except HopsketchError:  # the reference must open even while no shard answers
        return []
    finally:
        context.close()


def _with_ids(document: dict[str, Any], ids: list[str]) -> dict[str, Any]:
    real = {str(number): node for number, node in zip(range(1, _EXAMPLE_IDS + 1), cycle(ids), strict=False)}

    def replaced(example: Any) -> Any:
        if isinstance(example, dict):
            return {name: replaced(value) for name, value in example.items()}
        return list(map(replaced, example)) if isinstance(example, list) else real.get(example, example)

    document = deepcopy(document)
    operations = (operation for path in document["paths"].values() for operation in path.values())
    asked = [parameter for operation in operations for parameter in operation.get("parameters", ())]
    bodies = [model for name, model in document["components"]["schemas"].items() if name.endswith("Request")]
    for part in asked + bodies:
        for name in part.keys() & {"example", "examples"}:
            part[name] = replaced(part[name])
    return document


def complete(app: FastAPI, handlers: list[QuestionHandler], keyed: bool) -> None:
    """Finish the document of an app made with `openapi_url=None`, and serve it."""
    _serve(app, keyed)
    document = app.openapi()
    models = document["components"]["schemas"]
    models["Problem"] = Problem.model_json_schema()
    for field in models["Problem"]["properties"].values():
        field.pop("default", None)
    models["Limits"]["required"] = list(models["Limits"]["properties"])
    for handler in handlers:
        operations, question = document["paths"][handler.route], handler.endpoint.question
        defaults = {field.name: field.default for field in question.wire_fields if field.default is not None}
        if "get" in operations:
            operations["get"]["parameters"] = _parameters(handler.parser.query.json_schema(), defaults)
        if "post" in operations:
            models[question.__name__] = _body(handler.parser.body.json_schema(), defaults)
            operations["post"]["requestBody"] = {"required": True, **_content("application/json", question)}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            if path == EDITS or (keyed and not is_public(path)):
                key = "write_key" if path == EDITS else "key"
                schemes = document["components"].setdefault("securitySchemes", {})
                schemes[key], operation["security"] = {"type": "http", "scheme": "bearer"}, [{key: []}]
                operation["responses"]["401"] = _problem(401)


def _parameters(model: dict[str, Any], defaults: dict[str, Any]) -> list[dict[str, Any]]:
    parameters = []
    for name, schema in model["properties"].items():
        is_required = name in model.get("required", ())
        if name in defaults and not is_required:
            schema["default"] = defaults[name]
        about = {"description": schema["description"], "required": is_required, "schema": schema}
        if "examples" in schema:  # Swagger UI fills its form only from a parameter's own example
            about["example"] = schema.pop("examples")[0]
        parameters.append({"name": name, "in": "query", **about})
    return parameters


def _body(model: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    fields = model["properties"]
    for name in defaults.keys() - model.get("required", ()):
        # Generators of clients take a field with a default for one that is always there.
        fields[name]["description"] += f" Default: `{orjson.dumps(defaults[name]).decode()}`."
    example = {name: field.pop("examples")[0] for name, field in fields.items() if "examples" in field}
    return model | {"examples": [example]}
