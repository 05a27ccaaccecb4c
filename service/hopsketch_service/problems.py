"""Every failure as an RFC 9457 problem document with a stable `code`."""

import errno
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import orjson
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from hopsketch_client.errors import BadIndex, HopsketchError, TooLarge, Unavailable, UnknownNode
from hopsketch_service.logs import log
from hopsketch_service.settings import Limits

MEDIA_TYPE = "application/problem+json"
STATUSES = {
    "bad_request": 400,
    "unauthorized": 401,
    "unknown_node": 404,
    "not_found": 404,
    "method_not_allowed": 405,
    "timeout": 408,
    "not_built": 409,
    "too_large": 413,
    "invalid_request": 422,
    "internal_error": 500,
    "unavailable": 503,
}
ABANDONED = 499  # in metrics and logs, as in nginx's: the client left before its reply
HUNG_UP = "the client hung up"  # why such a request's task is cancelled
_HEADERS = {"unauthorized": {"WWW-Authenticate": "Bearer"}, "unavailable": {"Retry-After": "1"}}
_HTTP_CODES = {404: "not_found", 405: "method_not_allowed", 408: "timeout"}


class OverLimit(TooLarge):
    """A request passes the field of `Limits` called `limit`."""

    def __init__(self, what: str, limits: Limits, limit: str) -> None:
        maximum = getattr(limits, limit)
        super().__init__(f"{what}: {limit} is {maximum}")
        self.members = {"limit": limit, "maximum": maximum}


class Behind(Unavailable):
    """A request's `min_version` is later than its backend."""

    def __init__(self, version: int, wanted: int) -> None:
        super().__init__(f"min_version is {wanted}, and this server has only version {version} so far")
        self.wanted = wanted


class Relayed(HopsketchError):
    """The primary's refusal of what a replica passed on."""

    def __init__(self, code: str, detail: str, members: dict[str, Any]) -> None:
        super().__init__(detail)
        self.code, self.members = code, members


def problem(code: str, detail: str, **members: Any) -> Response:
    status = STATUSES[code]
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    body = orjson.dumps({**document, "detail": detail, "code": code, **members})
    return Response(body, status, _HEADERS.get(code), MEDIA_TYPE)


def cut_short() -> Response:
    """The reply to a request that outlasts the time allowed for draining."""
    return problem("unavailable", "the service is shutting down")


def problem_for(error: Exception) -> Response:
    """The reply to `error`. Call it while handling the error, so that the log gets the traceback."""
    match error:
        case UnknownNode():
            return problem(error.code, str(error), node=error.node, suggestions=error.suggestions)
        case OverLimit() | Relayed():
            return problem(error.code, str(error), **error.members)
        case BadIndex():
            log("index_damaged", logging.ERROR, error=str(error))
            return problem("unavailable", "the index is damaged; the service's log has the details")
        case HopsketchError() if error.code in STATUSES:
            return problem(error.code, str(error))
        case ValidationError() if error.error_count() > 100:  # listing them would stall the event loop
            return problem("invalid_request", f"body: {error.error_count()} fields are unknown or invalid")
        case RequestValidationError() | ValidationError():
            return problem("invalid_request", _describe(error.errors()))
        case OSError(errno=errno.EMFILE | errno.ENFILE):
            return problem("unavailable", "overloaded: too many open files; try again")
        case HTTPException():
            response = problem(_HTTP_CODES.get(error.status_code, "bad_request"), error.detail)
            response.headers.update(error.headers or {})
            return response
    log("internal_error", logging.ERROR, trace=True)
    return problem("internal_error", "the service failed; its log has the details")


def _describe(errors: Sequence[Mapping[str, Any]]) -> str:
    def place(location: Sequence[str | int]) -> str:
        steps = location[1:] if len(location) > 1 and location[0] == "query" else location
        return "".join(f"[{step}]" if isinstance(step, int) else step[:80] for step in steps) or "body"

    return "; ".join(f"{place(error['loc'])}: {error['msg']}" for error in errors[:5])
