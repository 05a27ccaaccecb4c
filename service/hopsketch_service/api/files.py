"""`/files`: the index's own files, for replicas and for `hopsketch copy`.

A copy names itself by 16 random hexadecimal digits, and sends the replica key.

`GET /files?copy=ID`
    The manifest, whose files are then kept. With a matching `If-None-Match`, it waits up to half a second for
    another, and then gives 304.
`GET /files?copy=ID&name=PATH`
    A file that the kept or the current manifest names, or a `Range` of it.
`DELETE /files?copy=ID`
    The files are no longer kept.
"""

import asyncio
import contextlib
import functools
import logging
import os
import time
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from starlette.responses import FileResponse
from starlette.types import Message, Receive, Scope, Send

from hopsketch.copies.holds import Hold
from hopsketch.copies.sources import FILES
from hopsketch.copies.version import Version, etag_of
from hopsketch.storage.manifest import read_manifest_bytes
from hopsketch_service.api.access import Access
from hopsketch_service.logs import log
from hopsketch_service.runtime import Runtime

WAIT_SECONDS = 0.5  # for a new version. An idle replica's lag is measured to within this.
_LOOK_SECONDS = 0.005
_RENEW_SECONDS = 1.0
_PRIVATE = {"Cache-Control": "no-store"}


def add_files(router: APIRouter, runtime: Runtime) -> None:
    access, watcher = Access(runtime.settings.replica_key, "replica key"), _Watcher()

    async def folder(request: Request) -> Path:
        if not (access.keyed and runtime.folder):
            raise HTTPException(
                404, "only a service of a whole index with HOPSKETCH_REPLICA_KEY offers files"
            )
        access.check(request.scope["headers"])
        return runtime.folder

    Index = Annotated[Path, Depends(folder)]
    Copy = Annotated[str, Query(pattern="^[0-9a-f]{16}$")]

    @router.get(FILES, include_in_schema=False)
    async def files(request: Request, index: Index, copy: Copy, name: str | None = None) -> Response:
        """The file of that `name`, or else the manifest, whose files are then held for the `copy`."""
        hold = Hold(index, copy)
        if name is not None:
            if not (found := await asyncio.to_thread(hold.find, name)):
                raise HTTPException(404, "the manifest names no such file")
            return _HeldFile(hold, *found)
        if (known := request.headers.get("if-none-match")) and not await watcher.sees_change(index, known):
            return Response(status_code=304, headers={"ETag": known, **_PRIVATE})
        try:
            version = await asyncio.to_thread(hold.take)
        except OSError as error:  # such as a read-only folder, from which a quick copy still succeeds
            _warn_once(error.strerror)
            version = Version.of(index)
        return Response(
            version.text, headers={"ETag": version.etag, **_PRIVATE}, media_type="application/json"
        )

    @router.delete(FILES, include_in_schema=False)
    async def release(index: Index, copy: Copy) -> Response:
        await asyncio.to_thread(Hold(index, copy).release)
        return Response()


class _Watcher:
    """All the replicas that wait on a worker share its looks at the manifest."""

    def __init__(self) -> None:
        self._watch: tuple[bytes, asyncio.Task[bool]] | None = None

    async def sees_change(self, index: Path, etag: str) -> bool:
        """Whether the manifest is another one, now or after a short wait."""
        if etag_of(text := read_manifest_bytes(index)) != etag:
            return True
        if not self._watch or self._watch[0] != text or self._watch[1].done():
            self._watch = text, asyncio.create_task(_changes(index, text))
        return await asyncio.shield(self._watch[1])


async def _changes(index: Path, text: bytes) -> bool:
    deadline = time.monotonic() + WAIT_SECONDS
    while time.monotonic() < deadline:
        await asyncio.sleep(_LOOK_SECONDS)
        if read_manifest_bytes(index) != text:
            return True
    return False


@functools.cache
def _warn_once(error: str | None) -> None:
    log("files_not_held", logging.WARNING, error=error, advice="a slow copy starts again after each rebuild")


class _HeldFile(FileResponse):
    """Its hold lasts for as long as bytes are taken."""

    chunk_size = 1 << 19

    def __init__(self, hold: Hold, path: Path, status: os.stat_result) -> None:
        super().__init__(path, headers=_PRIVATE, media_type="application/octet-stream", stat_result=status)
        self._hold = hold

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        renewed = time.monotonic()

        async def send_and_renew(message: Message) -> None:
            nonlocal renewed
            await send(message)
            if time.monotonic() > renewed + _RENEW_SECONDS:
                renewed = time.monotonic()
                self._hold.renew()

        with contextlib.suppress(FileNotFoundError):  # the reply breaks off, and the copy asks again
            await super().__call__(scope, receive, send_and_renew)
