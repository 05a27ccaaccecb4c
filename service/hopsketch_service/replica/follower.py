"""The process that keeps a replica's folder a copy: `python -m hopsketch_service.replica.follower`.

Its arguments are the folder, the primary's URL and the descriptor of a socket, on which it sends a `Report`
after each look at the primary. It ends when that socket closes. It may be killed at any moment.
"""

import _thread
import contextlib
import logging
import os
import signal
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hopsketch.copies.copier import copying
from hopsketch.copies.sources import ServiceSource, Source
from hopsketch.copies.version import Version
from hopsketch.storage.publish import explained, writing
from hopsketch_client.errors import BadIndex, HopsketchError
from hopsketch_service.logs import log, start_logging

KEY_VARIABLE = "HOPSKETCH_REPLICA_KEY"
REPORT = struct.Struct("ddd")
PAUSE_SECONDS = 0.25
_LOCK_SECONDS = 10.0
_EXIT_SECONDS = 1.5


class Report(NamedTuple):
    current_at: float  # by `time.monotonic`: the folder has all that the primary had then. 0 after a failure.
    fetched: float  # bytes, since the last report
    failures: float


def follow(source: Source, index: Path, report: Callable[[Report], None]) -> None:
    """It keeps the writers' lock, since it would overwrite whatever another writer published."""
    with copying(source, index) as copier, writing(index, _LOCK_SECONDS) as writer:
        faults = Faults()
        if held := copier.published():
            copier.trust(held)  # the service has verified it
        while True:
            started, copier.fetched = time.monotonic(), 0
            try:
                with explained(index):
                    version, current_at = source.current(held), time.monotonic()
                    if version is not held and copier.move_in(version := copier.fetch(version)):
                        writer.adopt(version.text)
                        _log_any_break(held, held := version)
            except HopsketchError as error:
                faults.note(error)
                report(Report(0, copier.fetched, 1))
                if isinstance(error, BadIndex):
                    source.release()  # or it would go on holding a damaged file that has been mended
                    time.sleep(min(10 * (time.monotonic() - started), 600))
                time.sleep(PAUSE_SECONDS)
            else:
                faults.note(None)
                report(Report(current_at if version is held else 0, copier.fetched, 0))


def _log_any_break(earlier: Version | None, later: Version) -> None:
    """Edits that the replica had may be gone then."""
    if earlier:
        old, new = earlier.manifest, later.manifest
        if old.history != new.history or old.version >= new.version:
            before, after = ({"history": one.history, "version": one.version} for one in (old, new))
            log("history_changed", logging.WARNING, before=before, after=after)


class Faults:
    """Logs each change, and not each attempt."""

    def __init__(self) -> None:
        self._last: str | None = ""

    def note(self, error: HopsketchError | None) -> None:
        fault = str(error) if error else None
        if fault and fault != self._last:
            log("follow_failed", logging.ERROR, error=fault)
        elif fault != self._last:
            log("following")
        self._last = fault


def _main(index: str, url: str, descriptor: str) -> None:
    service = socket.socket(fileno=int(descriptor))

    def end_with_the_service() -> None:
        with contextlib.suppress(OSError):
            service.recv(1)
        _thread.interrupt_main(signal.SIGTERM)  # so that it lets go of its locks, and of the primary's files
        time.sleep(_EXIT_SECONDS)
        os._exit(0)

    def send(report: Report) -> None:
        with contextlib.suppress(OSError):  # a busy supervisor misses some
            service.send(REPORT.pack(*report), socket.MSG_DONTWAIT)

    start_logging()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    threading.Thread(target=end_with_the_service, daemon=True).start()
    try:
        follow(ServiceSource(url, os.environ[KEY_VARIABLE]), Path(index), send)
    except HopsketchError as error:
        log("follow_failed", logging.ERROR, error=str(error))
        sys.exit(1)


if __name__ == "__main__":
    _main(*sys.argv[1:])
