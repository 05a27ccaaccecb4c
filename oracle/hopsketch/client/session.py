"""One exchange with the service, without the I/O: the request, its retries, and the reply or the error."""

import random
import time
from collections.abc import Generator
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, TypeVar

import httpx
import orjson

from hopsketch.errors import (
    BadIndex,
    HopsketchError,
    InvalidRequest,
    NotBuilt,
    TooLarge,
    Unauthorized,
    Unavailable,
    UnknownNode,
)

T = TypeVar("T")
Outcome = httpx.Response | httpx.RequestError | None
# A plan yields a request to send or seconds to wait, is sent the outcome, and returns its result.
Plan = Generator[httpx.Request | float, Outcome, T]

_LONGEST_PAUSE = 30.0
_PASSING_STATUSES = {429, 502, 503, 504}
# No read timeout: the service may still be at work, and asking again would only add to it.
_PASSING_ERRORS = (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout)
_BY_CODE = {
    kind.code: kind for kind in (BadIndex, InvalidRequest, NotBuilt, TooLarge, Unauthorized, Unavailable)
}
_BY_STATUS = {401: Unauthorized, 403: Unauthorized, 413: TooLarge, 414: TooLarge}


class Reply(NamedTuple):
    index_id: str
    body: Any


class Session:
    """What the queries of one client share."""

    def __init__(
        self, http: httpx.Client | httpx.AsyncClient, url: str, api_key: str | None, retries: int
    ) -> None:
        if retries < 0:
            raise InvalidRequest("retries must be at least 0")
        http.base_url = _base_url(url)
        if api_key:
            if not (api_key.isascii() and api_key.isprintable()) or api_key != api_key.strip():
                raise InvalidRequest("an API key is printable ASCII, with no space or newline around it")
            http.headers["Authorization"] = f"Bearer {api_key}"
        self._http = http
        self._retries = retries
        self._name = str(http.base_url.copy_with(username=None, password=None)).rstrip("/")
        self.limits: dict[str, int] = {}

    def get(self, route: str, **parameters: Any) -> Plan[Any]:
        given = {name: value for name, value in parameters.items() if value is not None}
        try:
            request = self._http.build_request("GET", route, params=given)
        except UnicodeError:
            raise InvalidRequest("a node ID is not valid Unicode") from None
        except httpx.InvalidURL:
            raise TooLarge("the node IDs are too long for a URL; ask through batch()") from None
        return (yield from self._exchange(request)).body

    def post(self, route: str, body: bytes) -> Plan[Reply]:
        headers = {"Content-Type": "application/json"}
        return self._exchange(self._http.build_request("POST", route, content=body, headers=headers))

    def _exchange(self, request: httpx.Request) -> Plan[Reply]:
        outcome = yield request
        for attempt in range(self._retries):
            pause = _pause(outcome, attempt)
            if pause is None or pause > _LONGEST_PAUSE:
                break
            yield pause
            outcome = yield request
        if isinstance(outcome, httpx.Response):
            return self._read(outcome)
        cause = "timed out" if isinstance(outcome, httpx.TimeoutException) else str(outcome) or repr(outcome)
        raise Unavailable(f"no answer from {self._name}: {cause}") from outcome

    def _read(self, response: httpx.Response) -> Reply:
        try:
            body = orjson.loads(response.content)
        except orjson.JSONDecodeError:
            body = None
        fields = body if isinstance(body, dict) else {}
        if response.is_success:
            if fields and (index := response.headers.get("Hopsketch-Index")):
                return Reply(index, fields)
            raise Unavailable(f"{self._name} does not answer like a hopsketch service")
        code, status = str(fields.get("code")), response.status_code
        if code == UnknownNode.code:
            raise UnknownNode(fields["node"])
        if code in _BY_CODE:
            raise _BY_CODE[code](fields.get("detail"))
        # Not one of the service's own refusals: a proxy's, or the address is wrong.
        kind = _BY_STATUS.get(status, Unavailable if status >= 500 or status == 429 else HopsketchError)
        raise kind(f"{self._name} replied {status} {response.reason_phrase} to {response.url.path}")


def _base_url(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise InvalidRequest(f"the service's URL is not valid: {error}") from None
    if (
        parsed.scheme not in ("http", "https")
        or not parsed.host
        or parsed.query
        or (parsed.port or 0) > 65535
    ):
        raise InvalidRequest("the service's URL must look like http://127.0.0.1:8000")
    return parsed.copy_with(fragment=None)


def _pause(outcome: Outcome, attempt: int) -> float | None:
    """Seconds to wait before asking again, or `None` if that would not help."""
    # Jitter keeps clients that were turned away together from coming back together.
    backoff = random.uniform(0.5, 1) * 0.2 * 2.0 ** min(attempt, 5)
    if not isinstance(outcome, httpx.Response):
        return backoff if isinstance(outcome, _PASSING_ERRORS) else None
    if outcome.status_code not in _PASSING_STATUSES:
        return None
    asked = _retry_after(outcome.headers.get("Retry-After", ""))
    return max(asked, min(asked + backoff, _LONGEST_PAUSE))


def _retry_after(header: str) -> float:
    """The header's wait in seconds. It holds either that or a date."""
    try:
        seconds = (
            float(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time.time()
        )
    except ValueError:
        return 0.0
    return max(seconds, 0.0)
