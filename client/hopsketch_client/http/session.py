"""One exchange with the service, without the I/O: the request, its retries, and the reply or the error."""

import math
import random
import time
from collections.abc import Generator
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import httpx
import orjson

from hopsketch_client.errors import (
    BadIndex,
    HopsketchError,
    InvalidRequest,
    NotBuilt,
    TooLarge,
    Unauthorized,
    Unavailable,
    UnknownNode,
)
from hopsketch_client.http.address import Address, bearer
from hopsketch_client.http.messages import Request, Response
from hopsketch_client.questions.base import FILTERS

T = TypeVar("T")
Outcome = Response | httpx.RequestError | None
# A plan yields a request to send or seconds to wait, is sent the outcome, and returns its result.
Plan = Generator[Request | float, Outcome, T]

_DECISIVE = FILTERS | {"min_distance", "offset"}  # to ignore one of these options gives a wrong answer
_LONGEST_PAUSE = 30.0
_LONGEST_QUERY = 65_000
_PASSING_STATUSES = {429, 502, 503, 504}
# No read timeout: the service may still be at work, and asking again would only add to it.
_PASSING_ERRORS = (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout)
_BY_CODE = {
    kind.code: kind for kind in (BadIndex, InvalidRequest, NotBuilt, TooLarge, Unauthorized, Unavailable)
}


class Served(NamedTuple):
    """The index that answered, as the reply's headers name it. An older service gives only its `id`."""

    id: str
    version: str
    history: str


class Reply(NamedTuple):
    served: Served
    body: Any


class Written(NamedTuple):
    """What an edit gave. Versions compare only within one history, which an older service does not name."""

    version: int = 0
    history: str = ""


class WrongReply(Unavailable):
    """The reply is to some other question, so the connection that carried it cannot be trusted."""


class TooLargeForProxy(TooLarge):
    """Something in front of the service refused a body of `size` bytes, without saying what it would take."""

    size = 0


_BY_STATUS = {401: Unauthorized, 403: Unauthorized, 413: TooLargeForProxy, 414: TooLarge}


class Session:
    """What the queries of one client share."""

    def __init__(self, address: Address, retries: int, write_key: str | None, one_version: bool) -> None:
        if retries < 0:
            raise InvalidRequest("retries must be at least 0")
        self._address, self._retries, self.one_version = address, retries, one_version
        self.info: dict[str, Any] = {}  # from /info, once a large request has needed the limits
        self.proxy_bytes = math.inf  # the largest body to send, once a proxy has refused one
        self._writing = bearer(write_key) if write_key else ""
        self._written = set[Written]()  # a set, so that threads need no lock

    @property
    def written(self) -> Written:
        """The latest version that an edit gave, which every question then asks for."""
        return max(self._written.copy(), default=Written())

    def wrote(self, written: Written) -> None:
        self._written.add(written)
        self._written.difference_update(
            [one for one in self._written.copy() if one.history != written.history or one < written]
        )

    def _drop_other_histories(self, outcome: Outcome) -> bool:
        """Forget versions that the index which answered will never reach. Returns whether there were any."""
        history = outcome.header("hopsketch-history") if isinstance(outcome, Response) else ""
        others = [one for one in self._written.copy() if history and one.history not in ("", history)]
        self._written.difference_update(others)
        return bool(others)

    def get(self, route: str, **parameters: Any) -> Plan[Reply]:
        try:
            fields = [
                f"{name}={_quoted(value)}"
                for name, given in parameters.items()
                for value in (given if isinstance(given, list) else (given,))
                if value is not None
            ]
        except UnicodeError:
            raise InvalidRequest("a node ID is not valid Unicode") from None
        if len(query := "&".join(fields)) > _LONGEST_QUERY:
            raise TooLarge("the node IDs are too long for a URL; ask through batch()")
        return (yield from self._exchange(Request(f"{route}?{query}" if query else route)))

    def read_info(self) -> Plan[None]:
        _, info = yield from self.get("info")
        if "limits" not in info:
            raise self.wrong_reply()
        self.info = info

    def post(self, route: str, body: bytes) -> Plan[Reply]:
        return self._exchange(Request(route, body))

    def edit(self, body: bytes) -> Plan[Any]:
        _, reply = yield from self._exchange(Request("edits", body, authorization=self._writing))
        if type(reply.get("version")) is not int:
            raise self.wrong_reply()
        self.wrote(Written(reply["version"], str(reply.get("history", ""))))
        return reply

    def wrong_reply(self) -> WrongReply:
        return WrongReply(f"the reply from {self._address.name} is not for the IDs that were asked")

    def _exchange(self, request: Request) -> Plan[Reply]:
        outcome = yield request
        for attempt in range(self._retries + 1):
            # A question that asks for a version of another history would be refused again.
            if self._written and self._drop_other_histories(outcome) and not request.is_edit:
                break
            pause = _pause(outcome, attempt) if attempt < self._retries else None
            if pause is None or pause > _LONGEST_PAUSE:
                break
            yield pause
            outcome = yield request
        if isinstance(outcome, Response):
            return self._read(request, outcome)
        cause = "timed out" if isinstance(outcome, httpx.TimeoutException) else str(outcome) or repr(outcome)
        raise Unavailable(f"no answer from {self._address.name}: {cause}") from outcome

    def _read(self, request: Request, response: Response) -> Reply:
        try:
            body = orjson.loads(response.content)
        except orjson.JSONDecodeError:
            body = None
        fields, status, name = body if isinstance(body, dict) else {}, response.status, self._address.name
        if 200 <= status < 300:
            if (ignored := response.header("hopsketch-ignored")) and (
                filters := _DECISIVE.intersection(ignored.replace(",", " ").split())
            ):
                raise NotBuilt(
                    f"{name} is too old for {' and '.join(sorted(filters))}, and ignored it: upgrade it"
                )
            if fields and (index := response.header("hopsketch-index")):
                version, history = response.header("hopsketch-version"), response.header("hopsketch-history")
                return Reply(Served(index, version, history), fields)
            raise Unavailable(f"{name} does not answer like a hopsketch service")
        code = str(fields.get("code"))
        if code == UnknownNode.code:
            raise UnknownNode(fields["node"], fields.get("suggestions", ()))
        if code == "method_not_allowed":
            raise NotBuilt(f"{name} is too old to take this question in a POST: upgrade it")
        if code == "not_found" and request.is_edit:
            raise NotBuilt(f"{name} takes no edits: {fields.get('detail')}")
        if code == "not_found":
            raise NotBuilt(f"{name} has no route /{request.target.partition('?')[0]}: it may need an upgrade")
        if code in _BY_CODE:
            raise _BY_CODE[code](fields.get("detail"))
        # Not one of the service's own refusals: a proxy's, or the address is wrong.
        path = self._address.prefix + request.target.partition("?")[0]
        kind = _BY_STATUS.get(status, Unavailable if status >= 500 or status == 429 else HopsketchError)
        error = kind(f"{name} replied {status} {httpx.codes.get_reason_phrase(status)} to {path}")
        if isinstance(error, TooLargeForProxy):
            error.size = len(request.body or b"")
        raise error


def _quoted(value: object) -> str:
    text = "true" if value is True else str(value)
    return text if text.isascii() and text.isalnum() else quote(text, safe="")


def _pause(outcome: Outcome, attempt: int) -> float | None:
    """Seconds to wait before asking again, or `None` if that would not help."""
    if isinstance(outcome, Response) and outcome.status not in _PASSING_STATUSES:
        return None
    # Jitter keeps clients that were turned away together from coming back together.
    backoff = random.uniform(0.5, 1) * 0.2 * 2.0 ** min(attempt, 5)
    if not isinstance(outcome, Response):
        return backoff if isinstance(outcome, _PASSING_ERRORS) else None
    asked = _retry_after(outcome.header("retry-after"))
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
