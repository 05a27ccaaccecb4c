"""Run `hopsketch serve` as a real process on a free loopback port."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path


def wait_for(condition, seconds=20):
    """Poll until `condition()` is truthy, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.02)
    return value


@dataclass
class Server:
    process: subprocess.Popen
    log: Path  # standard output and standard error
    url: str = ""

    def events(self, name):
        """The logged events of one kind, oldest first."""
        lines = self.log.read_text().split("\n")[:-1]
        events = (json.loads(line) for line in lines if line.startswith("{"))
        return [event for event in events if event["event"] == name]

    def workers(self):
        """The process IDs of the workers now running."""
        dead = {event["worker"] for event in self.events("worker_died")}
        return [event["worker"] for event in self.events("worker_started") if event["worker"] not in dead]


@contextlib.contextmanager
def serving(index_path, *flags, env=None):
    """Yield a `Server` once it is ready. `env` adds variables; `index_path` may be None."""
    command = [sys.executable, "-m", "hopsketch_cli", "serve", "--port", "0", *map(str, flags)]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("HOPSKETCH_")}
    with tempfile.NamedTemporaryFile("ab", suffix=".log") as log:
        process = subprocess.Popen(
            command + ([str(index_path)] if index_path else []),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=inherited | (env or {}),
        )
        server = Server(process, Path(log.name))
        try:
            wait_for(lambda: server.events("ready") or process.poll() is not None, seconds=300)
            assert process.poll() is None, f"the server exited:\n{server.log.read_text()}"
            server.url = f"http://127.0.0.1:{server.events('ready')[0]['port']}"
            yield server
        finally:
            process.terminate()
            process.wait()
