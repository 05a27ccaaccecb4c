"""The most memory that a worker adds under the largest requests that the default limits allow. Needs Linux.

    python -m benchmarks.service.memory [--router] [--count N] [ROUTE ...]

Twelve clients send each request of `loads`, four at a time, and none reads its reply.
"""

import argparse
import contextlib
import json
import re
import socket
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlencode

import httpx

from benchmarks.service.loads import loads, publish
from benchmarks.service.tools import children, routed, service
from hopsketch_service.settings import Limits

CLIENTS = 12
ALLOWANCE = 8 * Limits.max_body_bytes


def resident(pid, field):
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024


def private(pid):
    """Without the pages of the index, which workers share."""
    return resident(pid, "RssAnon")


@contextlib.contextmanager
def watching(pid):
    """Yields a list of the process's `private` memory, which gains an item every millisecond."""
    seen, done = [private(pid)], threading.Event()

    def watch():
        while not done.wait(0.001):
            seen.append(private(pid))

    (thread := threading.Thread(target=watch)).start()
    try:
        yield seen
    finally:
        done.set()
        thread.join()


def request_for(endpoint, fields):
    """A GET only where the route takes no POST."""
    method, target, body = "POST", endpoint.route, json.dumps(fields, ensure_ascii=False).encode()
    if method not in endpoint.question.methods:
        method, target, body = "GET", f"{target}?{urlencode(fields)}", b""
    return f"{method} {target} HTTP/1.1\r\nHost: h\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body


def statuses(url, request):
    def send(connection):
        connection.sendall(request)
        return int(connection.recv(12).split()[1])

    with contextlib.ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        address = "127.0.0.1", httpx.URL(url).port
        connections = [stack.enter_context(socket.create_connection(address, 120)) for _ in range(CLIENTS)]
        return Counter(pool.map(send, connections))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--router", action="store_true", help="measure a router's worker")
    parser.add_argument("--count", type=int, default=Limits.max_nodes, help="nodes in each part of the graph")
    parser.add_argument("routes", nargs="*", metavar="ROUTE", help="only these, such as /paths")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as index, contextlib.ExitStack() as stack:
        publish(index, arguments.count)
        running = (
            stack.enter_context(routed(index, 1))[0]
            if arguments.router
            else stack.enter_context(service(index))
        )
        (worker,) = children(running.pid)
        idle = private(worker)
        print(
            f"An idle worker has {idle / 2**20:.0f} MiB, and its allowance is {ALLOWANCE / 2**20:.0f} MiB.\n"
        )
        print("| Requests | Statuses | Most added, MiB | Share of the allowance |\n|---|---|--:|--:|")
        for endpoint, name, fields in loads(arguments.count):
            if arguments.routes and endpoint.route not in arguments.routes:
                continue
            time.sleep(0.5)  # for the last clients' replies to be dropped
            with watching(worker) as sizes:
                seen = dict(sorted(statuses(running.url, request_for(endpoint, fields)).items()))
            added = max(sizes) - idle
            figures = f"{added / 2**20:.0f} | {added / ALLOWANCE:.2f}"
            print(f"| {endpoint.route} with {name} | {seen} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
