"""The ASGI layer before FastAPI: the key, the choice of index, HEAD, our headers, metrics and the log."""

import asyncio
from time import perf_counter
from urllib.parse import parse_qsl, quote

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hopsketch_service.api.access import OWN_KEYS, Access, is_public
from hopsketch_service.problems import ABANDONED, HUNG_UP, cut_short, problem_for
from hopsketch_service.runtime import Runtime

INDEX_HEADER, VERSION_HEADER, HISTORY_HEADER = b"hopsketch-index", b"hopsketch-version", b"hopsketch-history"
_MOST_IGNORED, _LONGEST_IGNORED = 10, 64  # names, and the bytes of each: proxies refuse a long head


class Gateway:
    def __init__(self, app: ASGIApp, runtime: Runtime, parameters: dict[tuple[str, str], set[str]]) -> None:
        """`parameters` has the names that each route knows, by its method and path."""
        self._app, self._runtime, self._parameters = app, runtime, parameters
        self._access = Access(runtime.settings.api_key)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, backend = perf_counter(), self._runtime.source.current
        method, path, status, recorded = scope["method"], scope["path"], 0, False
        query, ours = scope["query_string"], list[tuple[bytes, bytes]]()
        state = {"backend": backend}  # a route may put a later one here
        # A copy, because an idle connection keeps its last scope, and drops the body of a HEAD's reply.
        scope = {**scope, "method": "GET" if method == "HEAD" else method, "state": state}

        def record(outcome: int) -> None:
            nonlocal recorded
            if not recorded:
                recorded = True
                self._runtime.record(method, path, query, scope["client"], outcome, started, state["backend"])

        async def send_with_ours(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, used = message["status"], state["backend"]
                ours.extend([(INDEX_HEADER, used.id.encode()), (VERSION_HEADER, b"%d" % used.version)])
                ours.append((HISTORY_HEADER, used.history.encode()))
                message["headers"] = [*message.get("headers", ()), *ours]
                is_last = method == "HEAD" or status == 304
            else:
                is_last = not message.get("more_body")
            if is_last:
                record(status)
            await send(message)

        try:
            if self._access.keyed and not is_public(path) and path not in OWN_KEYS:
                self._access.check(scope["headers"])
            if ignored := self._ignored(scope["method"], path, query):
                ours.append((b"hopsketch-ignored", ignored))
            await self._app(scope, receive, send_with_ours)
        except asyncio.CancelledError as error:
            if HUNG_UP in error.args:
                status = ABANDONED
            elif not status:
                await cut_short()(scope, receive, send_with_ours)
        except Exception as error:
            if not status:
                await problem_for(error)(scope, receive, send_with_ours)
            elif status != 500:  # FastAPI raises an unexpected error again after it is logged and answered
                raise
        record(status)  # of a reply that never ended

    def _ignored(self, method: str, path: str, query: bytes) -> bytes:
        """The names that the route does not know, percent-encoded so that they are harmless in a header."""
        if not query or (known := self._parameters.get((method, path))) is None:
            return b""
        given = dict(parse_qsl(query.decode("latin-1"), keep_blank_values=True))
        names = [name.encode()[:_LONGEST_IGNORED] for name in given if name and name not in known]
        return ", ".join(quote(name, safe="") for name in names[:_MOST_IGNORED]).encode()
