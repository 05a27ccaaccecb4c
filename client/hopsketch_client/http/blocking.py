"""A kept connection on `http.client`, which is much quicker than httpx. It fails with httpx's exceptions."""

import contextlib
import http.client
import io
import ssl
import time

import httpx

from hopsketch_client.http.address import IDLE_SECONDS, Address
from hopsketch_client.http.messages import Request, Response


class _FinalResponse(http.client.HTTPResponse):
    def begin(self) -> None:
        """Skip every interim reply. `http.client` skips only 100."""
        super().begin()
        while self.status < 200:
            self.headers = None  # type: ignore[assignment]
            super().begin()


class Connection:
    """One request at a time. It connects when it has to, and disconnects after anything but a whole reply."""

    def __init__(self, address: Address) -> None:
        self._address, self._expires = address, 0.0
        self._http = (
            http.client.HTTPSConnection(*address.server, context=tls)
            if (tls := address.tls())
            else http.client.HTTPConnection(*address.server)
        )
        self._http.response_class, self._http.timeout = _FinalResponse, address.timeout.connect

    def send(self, request: Request) -> Response:
        address, (target, body, media_type, authorization) = self._address, request
        if not self._is_usable():
            self._connect()
        headers, self._expires = address.headers_with(authorization), 0.0
        if body is not None:
            headers = headers | {"Content-Type": media_type, "Content-Length": str(len(body))}
        try:
            self._http.sock.settimeout(address.timeout.read)
            # A refusal may have come before the body was all sent. As a file, its timeout is for each block.
            with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
                method, file = ("GET", None) if body is None else ("POST", io.BytesIO(body))
                self._http.request(method, address.prefix + target, file, headers)
            with self._http.getresponse() as reply:
                fields = [(name.lower(), value.strip()) for name, value in reply.getheaders()]
                response = Response(reply.status, fields, reply.read())
        except (OSError, http.client.HTTPException) as error:
            self._http.close()
            kind = httpx.ReadTimeout if isinstance(error, TimeoutError) else httpx.ReadError
            raise kind(f"the reply is broken: {error!r:.200}") from error
        self._expires = time.monotonic() + IDLE_SECONDS
        return response.decompressed()

    def _is_usable(self) -> bool:
        """An idle socket with something to read was closed by the server, or is out of step."""
        if self._http.sock and time.monotonic() < self._expires:
            try:
                self._http.sock.settimeout(0)
                self._http.sock.recv(1)
            except OSError as error:
                return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
        return False

    def _connect(self) -> None:
        self._http.close()
        try:
            self._http.connect()
        except OSError as error:
            kind = httpx.ConnectTimeout if isinstance(error, TimeoutError) else httpx.ConnectError
            raise kind(str(error)) from error

    def __del__(self) -> None:
        """This closes only our own descriptor, so a forked child leaves its parent connected."""
        self._http.close()
