"""The explorer page at `/` and the API reference at `/docs`: static files that call only this service.

Their links are relative, so that both work behind a proxy that adds a path prefix.
"""

from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI
from starlette.requests import Request
from starlette.responses import Response
from starlette.staticfiles import StaticFiles

_OURS = Path(__file__).parent / "static"
_SWAGGER = Path(str(files("fastapi_offline"))) / "static"

_FILES = {
    "/": _OURS / "index.html",
    "/docs": _OURS / "docs.html",
    "/static/swagger-ui-bundle.js": _SWAGGER / "swagger-ui-bundle.js",
    "/static/swagger-ui.css": _SWAGGER / "swagger-ui.css",
    **{f"/static/{file.name}": file for file in _OURS.iterdir() if file.suffix in (".css", ".js", ".svg")},
}

_HEADERS = {
    # Swagger UI's style sheet holds its icons as data: URLs.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def install(app: FastAPI) -> None:
    """Add the pages and their files to an app made with `docs_url=None`."""
    for route, file in _FILES.items():
        _add(app, route, file)


def _add(app: FastAPI, route: str, file: Path) -> None:
    async def static(request: Request) -> Response:
        response = StaticFiles().file_response(file, file.stat(), request.scope)  # answers 304 too
        response.headers.update(_HEADERS)
        return response

    app.add_route(route, static, methods=["GET"], include_in_schema=False)
