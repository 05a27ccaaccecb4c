"""Requests and responses, apart from whatever carries them."""

from typing import NamedTuple

import httpx

Body = bytes | bytearray


class Request(NamedTuple):
    target: str  # the route and its query, percent-encoded, without the first slash
    body: bytes | None = None  # without it the request is a GET
    media_type: str = "application/json"
    authorization: str = ""  # for a POST: in place of the client's own

    @property
    def is_edit(self) -> bool:
        """Any other request only reads, so it does no harm to send it twice."""
        return self.target == "edits"


class Response(NamedTuple):
    status: int
    headers: list[tuple[str, str]]  # with names in lower case
    content: Body

    def header(self, name: str) -> str:
        for key, value in self.headers:
            if key == name:
                return value
        return ""

    def decompressed(self) -> "Response":
        """We ask for no compression, but a proxy may apply it anyway."""
        if not (coding := self.header("content-encoding")):
            return self
        plain = httpx.Response(
            200, headers={b"content-encoding": coding.encode()}, content=bytes(self.content)
        )
        return self._replace(content=plain.content)
