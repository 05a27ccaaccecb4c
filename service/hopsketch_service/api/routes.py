"""The routes, as FastAPI sees them: one or two for each question, and those for operators."""

from functools import partial

import orjson
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel, Field

from hopsketch_client.errors import Unavailable
from hopsketch_service.api.edits import add_edits
from hopsketch_service.api.exchange import Exchange
from hopsketch_service.api.files import add_files
from hopsketch_service.api.handlers import QuestionHandler
from hopsketch_service.api.openapi import documented
from hopsketch_service.api.options import refuse_what_would_be_ignored
from hopsketch_service.problems import Behind
from hopsketch_service.replies.base import Body
from hopsketch_service.runtime import Runtime


class Status(BaseModel):
    status: str = Field(examples=["ok"])


def router_for(runtime: Runtime, handlers: list[QuestionHandler]) -> APIRouter:
    router = APIRouter(generate_unique_id_function=lambda route: route.name)  # generated clients use these
    ok = partial(Response, orjson.dumps({"status": "ok"}), media_type="application/json")
    for handler in handlers:
        for method in handler.methods:
            _add_question(router, runtime, handler, method)
    add_edits(router, runtime)
    add_files(router, runtime)

    @router.get("/healthz", **documented("Operations", Status))
    async def healthz() -> Response:
        """Liveness: a worker's event loop is running."""
        return ok()

    @router.get("/readyz", **documented("Operations", Status))
    async def readyz(request: Request) -> Response:
        """Readiness: it can answer, is not shutting down and, if it is a replica, is within `--max-lag`."""
        if not request.state.backend.info:
            raise Unavailable("no shard server has answered yet")
        runtime.source.check_ready()
        if runtime.replica:
            runtime.replica.check_ready()
        if runtime.draining:
            raise Unavailable("the service is shutting down")
        return ok()

    @router.get("/metrics", **documented("Operations", None))
    async def metrics(request: Request) -> Response:
        """Prometheus metrics, summed over all workers."""
        more = runtime.replica.metrics() if runtime.replica else ()
        text = runtime.metrics.exposition(request.state.backend.info, *more)
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return router


def _add_question(router: APIRouter, runtime: Runtime, handler: QuestionHandler, method: str) -> None:
    endpoint = handler.endpoint

    async def answer(request: Request) -> Response:
        given, state = handler.parser.split(request.scope["query_string"]), request.state
        refuse_what_would_be_ignored(given, handler, method)

        async def reply(body: bytes) -> Body:
            ask = (
                partial(handler.post, body, in_url=given) if method == "POST" else partial(handler.get, given)
            )
            try:
                return await ask(state.backend)
            except Behind as behind:
                state.backend = await runtime.at_least(behind.wanted)
            return await ask(state.backend)

        return Exchange(runtime, reply)

    router.add_api_route(
        handler.route,
        answer,
        methods=[method],
        name=endpoint.question.route
        if method == handler.methods[0]
        else f"{method.lower()}_{endpoint.question.route}",
        description=endpoint.question.__doc__,
        **documented(endpoint.tag, endpoint.schema, *endpoint.failures),
    )
