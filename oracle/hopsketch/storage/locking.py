"""One writer at a time. The system drops these locks when a process ends, however it ends.

A stream of edits takes the lock for each publish, and so could shut out a writer that only polls. Therefore
whoever waits for the lock holds the queue's lock meanwhile, and all must pass through that one first.

A build over a live index takes the lock only at its end. It announces itself at its start, so that other
writers keep their edits for it, and start no rebuild.

The lock is `flock` on the folder and on `LOCK`, which also works over NFS. A stream gives that file a length
of 1, to say that it will let go.
"""

import contextlib
import fcntl
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from hopsketch_client.errors import BuildFailed

LOCK, QUEUE, BUILDS = "build.lock", "queue.lock", "started.lock"
COPY_LOCK = "copy.lock"
_POLL_SECONDS = 0.005
_SILENT_SECONDS = 1.0


class Busy(BuildFailed):
    """Another writer has the lock."""


@contextlib.contextmanager
def build_announced(index: Path, patience: float) -> Iterator[None]:
    """One at a time. Whoever asks `is_build_announced` holds it for a moment, so it needs some `patience`."""
    deadline = time.monotonic() + patience

    def wait() -> None:
        if time.monotonic() >= deadline:
            raise Busy(f"another build is writing {index}: wait for it to end")
        time.sleep(_POLL_SECONDS)

    with _locked_file(index / BUILDS, partial(_lock, wait)):
        if (index / COPY_LOCK).exists():
            with copy_locked(index):
                pass  # it raises `Busy`: a build and a copy would each undo the other
        yield


def _lock(wait: Callable[[], None], descriptor: int) -> None:
    while True:
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        wait()


def is_build_announced(index: Path) -> bool:
    """It also removes a file that no build holds any more."""
    if not (index / BUILDS).exists():
        return False
    try:
        with _locked_file(index / BUILDS, lambda file: fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)):
            return False
    except BlockingIOError:
        return True


@contextlib.contextmanager
def locked(index: Path, patience: float, note: Callable[[str], None], *, is_stream: bool) -> Iterator[None]:
    """Wait up to `patience` seconds. All but streams also wait out a stream, which lets go by itself."""
    began, deadline, has_told = time.monotonic(), time.monotonic() + patience, False

    def wait() -> None:
        nonlocal deadline, has_told
        with contextlib.suppress(OSError):
            if not is_stream and (index / LOCK).stat().st_size:
                deadline = time.monotonic() + patience
        if time.monotonic() >= deadline:
            if (index / COPY_LOCK).exists():
                raise Busy(f"another build or update, a copy, or a service with --follow is writing {index}")
            raise Busy(f"another build or update is writing {index}: wait for it to end")
        if not has_told and time.monotonic() > began + _SILENT_SECONDS:
            has_told = True
            note("Waiting for another build or update to end")
        time.sleep(_POLL_SECONDS)

    lock = partial(_lock, wait)
    with contextlib.ExitStack() as held:
        with _locked_file(index / QUEUE, lock):
            held.enter_context(_locked_folder(index, lock))
            os.ftruncate(held.enter_context(_locked_file(index / LOCK, lock)), int(is_stream))
        yield


@contextlib.contextmanager
def copy_locked(index: Path) -> Iterator[None]:
    """One copy at a time fetches into a folder. That keeps no writer out."""

    def lock(descriptor: int) -> None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Busy(f"another copy, or a service with --follow, is writing {index}") from None

    with _locked_file(index / COPY_LOCK, lock):
        yield


@contextlib.contextmanager
def _locked_file(path: Path, lock: Callable[[int], None]) -> Iterator[int]:
    """Lock a regular file, open for writing: only such a lock reaches the other clients of an NFS server."""
    while True:
        with open(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), "r+b", buffering=0) as file:
            with contextlib.suppress(OSError):  # a killed build leaves it, perhaps to another user
                os.fchmod(file.fileno(), path.parent.stat().st_mode & 0o666)
            lock(file.fileno())
            if not _is_still_at(path, file.fileno()):
                continue  # the writer before this one removed the file after it was opened
            try:
                yield file.fileno()
            finally:
                with contextlib.suppress(OSError):
                    path.unlink()
            return


def _is_still_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def _locked_folder(index: Path, lock: Callable[[int], None]) -> Iterator[None]:
    """Version 0.1 locks the folder and nothing else. Take that lock too, where the file system has it."""
    descriptor = os.open(index, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):
            lock(descriptor)
        yield
    finally:
        os.close(descriptor)
