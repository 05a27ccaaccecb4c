"""The supervisor: load everything once, fork the workers, replace those that die, and drain on SIGTERM.

Workers are forked after the imports and the kernels are loaded. So they share those pages, start in
milliseconds, and inherit the shared memory that holds the metrics; nothing is written to disk.
"""

import gc
import ipaddress
import logging
import math
import multiprocessing
import signal
import socket
import time
from collections.abc import Callable
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from hopsketch import malloc
from hopsketch.copies.holds import expire_holds
from hopsketch_client.errors import Unavailable
from hopsketch_service.api.app import create_app
from hopsketch_service.logs import log, start_logging
from hopsketch_service.process.worker import DRAIN_SECONDS, STOP_SIGNALS, Worker
from hopsketch_service.runtime import Runtime

_TICK_SECONDS = 0.05
_EXPIRE_SECONDS = 1.0
_RESTART_SECONDS = 1.0  # between starts of one slot, should its worker keep dying


def bind(host: str, port: int) -> socket.socket:
    """Claim the address, so that a clash shows before a long build. Nothing listens until `serve`."""
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, kind, protocol, _, address = min(choices)  # IPv4 first
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        raise Unavailable(f"cannot listen on {host} port {port}: {error}; set --host or --port") from None
    return listener


def serve(runtime: Runtime, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """Serve until SIGTERM or SIGINT. `announce` gets the service's URL once it takes requests."""
    start_logging(runtime.metrics.count_if_fault)
    supervisor = _Supervisor(runtime, Worker(create_app(runtime), runtime), listener)
    listener.listen(2048)
    host, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(host)
    if not address.is_loopback and not runtime.settings.api_key:
        log("no_api_key", logging.WARNING, advice="anyone who can reach this port can read the graph")
    shown = "localhost" if address.is_unspecified else f"[{host}]" if address.version == 6 else host
    try:
        supervisor.start()
        log("ready", host=host, port=port, workers=runtime.settings.workers, index=runtime.source.current.id)
        announce(f"http://{shown}:{port}")
        supervisor.watch()
    finally:
        supervisor.finish()
    log("stopped")


class _Supervisor:
    def __init__(self, runtime: Runtime, worker: Worker, listener: socket.socket) -> None:
        self._runtime, self._worker, self._listener = runtime, worker, listener
        self._processes: dict[int, BaseProcess] = {}
        self._started: dict[int, float] = {}
        self._stopping, self._expire_at = False, 0.0

    def start(self) -> None:
        for stop in STOP_SIGNALS:
            signal.signal(stop, self._stop)
        malloc.keep_little()  # which the workers inherit
        gc.collect()  # or cycles left by compiling would be frozen too, and keep the first build mapped
        gc.freeze()  # collections then neither visit these objects nor copy their pages
        for slot in range(self._runtime.settings.workers):
            self._fork(slot)
        self._tend_writer()

    def watch(self) -> None:
        while not self._stopping:
            wait(
                [process.sentinel for process in self._processes.values() if process.is_alive()],
                _TICK_SECONDS,
            )
            for slot, process in self._processes.items():
                due = time.monotonic() > self._started[slot] + _RESTART_SECONDS
                if due and not process.is_alive() and not self._stopping:
                    log("worker_died", logging.ERROR, worker=process.pid, exit_code=process.exitcode)
                    self._runtime.metrics.count("worker_restarts")
                    self._fork(slot)
            self._tend_writer()
            self._runtime.source.supervise()
            if self._runtime.folder and time.monotonic() > self._expire_at:
                self._expire_at = time.monotonic() + _EXPIRE_SECONDS
                expire_holds(self._runtime.folder)

    def _tend_writer(self) -> None:
        if self._runtime.writer and not self._stopping:
            self._runtime.writer.supervise(lambda: self._runtime.metrics.count("writer_restarts"))

    def finish(self) -> None:
        log("draining")
        self._stop()
        self._listener.close()
        deadline = time.monotonic() + self._runtime.settings.drain_delay + DRAIN_SECONDS + 2
        for process in self._processes.values():
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()
        if self._runtime.writer:
            self._runtime.writer.finish()
        if self._runtime.folder and self._runtime.settings.replica_key:
            expire_holds(self._runtime.folder, idle_seconds=-math.inf)

    def _fork(self, slot: int) -> None:
        process = multiprocessing.get_context("fork").Process(
            target=self._worker.work, args=(slot, self._listener)
        )
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            process.start()
            self._processes[slot], self._started[slot] = process, time.monotonic()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        log("worker_started", worker=process.pid)

    def _stop(self, *_: object) -> None:
        """Workers hear at once, even while the supervisor is verifying a large index."""
        self._stopping = True
        for process in self._processes.values():
            process.terminate()
