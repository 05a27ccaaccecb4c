"""Who may ask: the API key, and the paths that need none."""

import hashlib
import hmac

from hopsketch.copies.sources import FILES
from hopsketch_client.errors import Unauthorized
from hopsketch_service.settings import Key

Headers = list[tuple[bytes, bytes]]  # names in lower case

EDITS = "/edits"
OWN_KEYS = EDITS, FILES  # the paths that the API key does not open
_PUBLIC = {"/", "/docs", "/openapi.json", "/healthz", "/readyz"}


def is_public(path: str) -> bool:
    return path in _PUBLIC or path.startswith("/static/")


def bearer_key(headers: Headers) -> bytes:
    scheme, _, key = dict(headers).get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer" or not (key := key.strip()):
        raise Unauthorized("this service needs the header Authorization: Bearer KEY")
    return key


class Access:
    def __init__(self, key: Key | None, name: str = "API key") -> None:
        self.keyed, self._name = bool(key), name
        self._digests = [hashlib.sha256(text.encode()).digest() for text in (key.accepted if key else ())]

    def check(self, headers: Headers) -> None:
        # Digests have one length, so the time taken does not tell the key's length either.
        given = hashlib.sha256(bearer_key(headers)).digest()
        for digest in self._digests:
            if hmac.compare_digest(given, digest):
                return
        raise Unauthorized(f"the {self._name} is wrong")
