"""Put the application together: CORS if configured, then the gateway, then FastAPI."""

from importlib.metadata import version
from typing import NamedTuple

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from hopsketch_client.errors import HopsketchError
from hopsketch_service import explorer
from hopsketch_service.api import handlers, openapi, shard_routes, shortcuts
from hopsketch_service.api.gateway import Gateway
from hopsketch_service.api.routes import router_for
from hopsketch_service.cluster import shard
from hopsketch_service.problems import problem_for
from hopsketch_service.replies import ENDPOINTS
from hopsketch_service.runtime import Runtime


async def _reply_to(request: Request, error: Exception) -> Response:
    response = problem_for(error)
    if allowed := response.headers.get("allow"):  # which names the methods of only one of a path's routes
        methods = {
            *allowed.split(", "),
            *map(str.upper, request.app.openapi()["paths"].get(request.scope["path"], ())),
        }
        response.headers["allow"] = ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
    return response


class App(NamedTuple):
    asgi: ASGIApp
    handlers: list[handlers.Handler]  # of the routes that a connection may also answer by itself


def create_app(runtime: Runtime) -> App:
    failures = HopsketchError, RequestValidationError, ValidationError, HTTPException, Exception
    is_shard = isinstance(runtime.source, shard.ShardFolder)
    questions = [shortcuts.handler_for(endpoint, runtime) for endpoint in ENDPOINTS]
    api = FastAPI(
        title="hopsketch",
        version=version("hopsketch"),
        description="Proved distances between the nodes of a graph: `lower <= true distance <= upper`.",
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers=dict.fromkeys(failures, _reply_to),
        routes=[*(shard_routes.router.routes if is_shard else ()), *router_for(runtime, questions).routes],
    )
    api.state.runtime = runtime
    explorer.install(api)
    openapi.complete(api, questions, keyed=bool(runtime.settings.api_key))
    asgi: ASGIApp = Gateway(api, runtime, openapi.query_parameters(api, questions))
    if runtime.settings.cors_origins:
        asgi = CORSMiddleware(
            asgi,
            allow_origins=runtime.settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["Authorization"],
            expose_headers=[
                "Hopsketch-Index",
                "Hopsketch-Version",
                "Hopsketch-History",
                "Hopsketch-Ignored",
                "Retry-After",
            ],
        )
    return App(asgi, [*questions, *([shard_routes.RecordPairHandler()] if is_shard else [])])
