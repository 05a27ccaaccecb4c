"""Where a copy comes from: a folder, or a service. Either keeps the version that it last gave."""

import contextlib
import errno
import secrets
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Protocol

import httpx
import orjson

from hopsketch.copies.version import Version, pin_current
from hopsketch_client.errors import BadIndex, HopsketchError, NotBuilt, Unauthorized, Unavailable
from hopsketch_client.http.address import Address

FILES = "/files"
_BLOCK_BYTES = 1 << 20
_MOST_MANIFEST_BYTES = 1 << 24
_TIMEOUT_SECONDS = 10.0  # of silence
_POLL_SECONDS = 0.1


class Gone(HopsketchError):
    """The source no longer has a file."""


class Source(Protocol):
    name: str

    def current(self, known: Version | None = None) -> Version:
        """If that is the `known` one, it may first wait a moment for another."""

    def read(self, name: str, start: int) -> Iterator[bytes]:
        """A file's bytes from `start` on. After `Unavailable` it is worth asking again."""

    def release(self) -> None:
        """Let the version go."""


class FolderSource:
    """An open file outlasts its deletion, so this needs no right to write."""

    def __init__(self, index: Path) -> None:
        self._index, self.name = index, str(index)
        self._open: dict[str, BinaryIO] = {}

    def current(self, known: Version | None = None) -> Version:
        return pin_current(self._index, self._open_all)

    def _open_all(self, version: Version) -> None:
        for name in self._open.keys() - version.files.keys():
            self._open.pop(name).close()
        for name in reversed(version.files):  # the newest are replaced soonest
            if name not in self._open:
                self._open[name] = (self._index / name).open("rb", buffering=0)

    def read(self, name: str, start: int) -> Iterator[bytes]:
        try:
            if name not in self._open:
                self._open[name] = (self._index / name).open("rb", buffering=0)
            (file := self._open[name]).seek(start)
            while block := file.read(_BLOCK_BYTES):
                yield block
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESTALE):  # NFS does not keep an open file
                raise Gone(f"{self.name} lacks {name}") from None
            raise BadIndex(f"cannot read {self._index / name}: {error.strerror}") from None

    def release(self) -> None:
        while self._open:
            self._open.popitem()[1].close()


class ServiceSource:
    """Nothing that it sends is trusted to be short."""

    def __init__(self, url: str, key: str) -> None:
        address = Address(url, key, _TIMEOUT_SECONDS, {"headers": {"Accept-Encoding": "identity"}})
        self._http, self.name = address.httpx_client(httpx.Client), address.name
        self._copy = secrets.token_hex(8)

    def current(self, known: Version | None = None) -> Version:
        with self._get({}, {"If-None-Match": known.etag} if known else {}) as reply:
            if known and reply.status_code == 304:
                return known
            if reply.status_code != 200:
                raise self._refusal(reply)
            text = _head_of(reply, _MOST_MANIFEST_BYTES)
        if known and text == known.text:  # a proxy has dropped the condition, so the service did not wait
            time.sleep(_POLL_SECONDS)
            return known
        return Version(text, f"the manifest from {self.name}")

    def read(self, name: str, start: int) -> Iterator[bytes]:
        with self._get({"name": name}, {"Range": f"bytes={start}-"} if start else {}) as reply:
            if reply.status_code in (404, 416):
                raise Gone(f"{self.name} lacks {name}")
            if reply.status_code not in (200, 206):
                raise self._refusal(reply)
            unwanted = start if reply.status_code == 200 else 0  # a server may ignore a range
            for block in reply.iter_raw():
                yield block[unwanted:]
                unwanted = max(unwanted - len(block), 0)

    def release(self) -> None:
        with contextlib.suppress(httpx.HTTPError), self._http.stream("DELETE", FILES, params=self._params()):
            pass  # if that failed, the hold expires

    def _params(self, **more: str) -> dict[str, str]:
        return {"copy": self._copy, **more}

    @contextlib.contextmanager
    def _get(self, params: dict[str, str], headers: dict[str, str]) -> Iterator[httpx.Response]:
        try:
            with self._http.stream("GET", FILES, params=self._params(**params), headers=headers) as reply:
                if reply.status_code == 304:
                    reply.read()  # which is empty, and keeps the connection
                yield reply
        except httpx.HTTPError as error:
            raise Unavailable(f"no answer from {self.name}: {str(error) or repr(error)}") from None

    def _refusal(self, reply: httpx.Response) -> HopsketchError:
        status = reply.status_code
        text = f"{self.name} replied {status} {httpx.codes.get_reason_phrase(status)}"
        with contextlib.suppress(LookupError, TypeError, ValueError):
            text += f": {orjson.loads(_head_of(reply, 4096))['detail']:.300}"
        if status >= 500 or status == 429:
            return Unavailable(text)
        if status in (401, 403):
            return Unauthorized(f"{text}. Both ends need the same HOPSKETCH_REPLICA_KEY")
        return NotBuilt(f"cannot copy an index from there: {text}")


def _head_of(reply: httpx.Response, most: int) -> bytes:
    body = bytearray()
    for block in reply.iter_raw():
        body += block
        if len(body) > most:
            break
    return bytes(body)
