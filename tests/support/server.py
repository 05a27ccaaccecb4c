"""Run `hopsketch serve` as a real process on a free loopback port."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families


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

    def connect(self):
        return socket.create_connection(("127.0.0.1", int(self.url.rpartition(":")[2])), timeout=60)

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


def client(server, **options):
    return httpx.Client(base_url=server.url, trust_env=False, timeout=60, **options)


class Awaited:
    """An `AsyncClient` behind the face of a `Client`, so that one test covers both."""

    def __init__(self, client, runner):
        self.client, self.runner = client, runner

    def __getattr__(self, name):
        return lambda *args, **options: self.runner.run(getattr(self.client, name)(*args, **options))


def new_connections(server):
    return client(server, headers={"Connection": "close"})


def metric(http, name, **labels):
    families = text_string_to_metric_families(http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return sum(
        s.value for s in samples if s.name == f"hopsketch_{name}" and labels.items() <= s.labels.items()
    )


def memory_growth(server):
    """A function that gives how far its only worker's resident memory has risen since, at its peak."""
    (folder,) = (Path(f"/proc/{worker}") for worker in server.workers())

    def memory(field):
        return int(re.search(rf"{field}:\s+(\d+)", (folder / "status").read_text())[1]) * 1024

    (folder / "clear_refs").write_text("5")  # forget the peak
    before = memory("VmRSS")
    return lambda: memory("VmHWM") - before


def post_bytes(route, document):
    """A whole POST, for a raw socket."""
    body = json.dumps(document).encode()
    return b"POST %b HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n%b" % (route.encode(), len(body), body)


def read_reply(stream):
    """The status, headers and body of the next reply in a socket's file."""
    status = int(stream.readline().split()[1])
    lines = (line.decode().rstrip().split(": ", 1) for line in iter(stream.readline, b"\r\n"))
    headers = {name.lower(): value for name, value in lines}
    return status, headers, stream.read(int(headers["content-length"]))


_NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path unused; uwsgi_temp_path unused; scgi_temp_path unused;
    upstream service { %s }
    server {
        listen 127.0.0.1:%d;
        location /graph/ { proxy_pass http://service/; }
    }
}
"""


@contextlib.contextmanager
def behind_nginx(*urls):
    """Yield the URL, with a path prefix, at which nginx passes requests to each of `urls` in turn."""
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    if not program:
        pytest.skip("no nginx: install Debian's package of that name")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()

    servers = "".join(f"server {httpx.URL(url).netloc.decode()} max_fails=0;" for url in urls)

    def listens():
        assert process.poll() is None, "nginx exited"
        with socket.socket() as probe:
            return probe.connect_ex(address) == 0

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "nginx.conf").write_text(_NGINX % (servers, address[1]))
        process = subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"])
        try:
            wait_for(listens)
            yield f"http://127.0.0.1:{address[1]}/graph"
        finally:
            process.terminate()
            process.wait()
