"""The one process that applies a service's edits. All the requests that have come are published together.

Workers share a stream socket to it. For each request they send one byte, with one end of a new pair of
sockets. On that they write the request's body and then stop sending, and the reply comes back on it as JSON.
So requests keep their order, either side sees when the other dies, and no other process can connect.
"""

import contextlib
import json
import select
import socket
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from hopsketch.native.precompile import load_kernels
from hopsketch.storage.manifest import PathLike
from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.updates.read.batches import Applied, apply_each
from hopsketch_builder.updates.read.parsing import parse_request
from hopsketch_builder.updates.rebuild.allowance import SERVICE_SHARE
from hopsketch_builder.updates.rebuild.rebuilding import Resources
from hopsketch_builder.updates.updater import Published, Updater
from hopsketch_client.errors import HopsketchError

PATIENCE = 2.0  # seconds that a request waits for a build or another update to end
_GATHERED_BYTES = 1 << 18  # after which no more requests join one publish
_POLL_SECONDS = 0.05
# From one publish to the next, while several senders are at work. Each costs the writer and every worker a
# few milliseconds however small it is, and readers would lose those.
_CROWDED_SECONDS = 0.05
_TRANSFER_SECONDS = 5.0
_RETRY_SECONDS = 30.0  # after a rebuild has failed


def serve_edits(index: PathLike, queue: socket.socket, progress: Progress) -> None:
    """Until every worker has closed the `queue`. A rebuild that is running then is dropped."""
    with Updater(index, Resources(None, None), progress, is_stream=True, share=SERVICE_SHARE) as updater:
        load_kernels("edits")
        resting_until = 0.0
        for requests in _gathered(queue):
            if requests:
                _answer(updater, requests, progress)
            try:
                if time.monotonic() > resting_until:
                    updater.poll_rebuild()
            except (HopsketchError, MemoryError) as error:
                progress.note(f"{WARNING}the rebuild failed, and will be tried again: {error}")
                resting_until = time.monotonic() + _RETRY_SECONDS


def _gathered(queue: socket.socket) -> Iterator[dict[socket.socket, bytes]]:
    """The requests that have come, or none after a short wait."""
    while True:
        requests, size = dict[socket.socket, bytes](), 0
        while size < _GATHERED_BYTES and select.select([queue], [], [], 0 if requests else _POLL_SECONDS)[0]:
            mark, descriptors, *_ = socket.recv_fds(queue, 1, 1)
            if not mark:
                return
            for worker in (socket.socket(fileno=descriptor) for descriptor in descriptors):
                worker.settimeout(_TRANSFER_SECONDS)
                try:
                    with worker.makefile("rb") as body:
                        requests[worker] = body.read()  # if it was cut short, it is no JSON
                    size += len(requests[worker]) + 1024  # which also bounds the open sockets
                except OSError:
                    worker.close()
        started = time.monotonic()
        yield requests
        if len(requests) > 1 and size < _GATHERED_BYTES:
            time.sleep(max(started + _CROWDED_SECONDS - time.monotonic(), 0))


def _answer(updater: Updater, requests: dict[socket.socket, bytes], progress: Progress) -> None:
    waiting = list(requests)
    try:
        with updater.locked(PATIENCE):
            parse = partial(parse_request, manifest=updater.store.manifest)
            for outcome in apply_each(list(requests.values()), parse, updater.apply):
                _reply(waiting.pop(0), outcome)
    except HopsketchError as error:
        progress.note(f"{WARNING}{len(waiting)} requests were refused: {error}")
        for worker in waiting:
            _reply(worker, error)


def _reply(worker: socket.socket, outcome: Applied[Published] | HopsketchError) -> None:
    if isinstance(outcome, Applied):
        manifest, delta = outcome.result
        fields: dict[str, Any] = {"version": manifest.version, "history": manifest.history}
        fields |= delta.counts(outcome.positions) | {"warnings": delta.warnings(outcome.positions)}
    else:
        fields = {"code": outcome.code, "detail": str(outcome)}
    with worker, contextlib.suppress(OSError):
        worker.sendall(json.dumps(fields).encode())
