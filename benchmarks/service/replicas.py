"""What a copy and a replica cost: a first copy beside `cp`, and the time until a replica has an edit.

    python -m benchmarks.service.replicas INDEX

It works on a copy of the index, in TMPDIR. Each edit hangs a new node on a random one.
"""

import argparse
import contextlib
import itertools
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

import hopsketch
from benchmarks.service.tools import service
from hopsketch.copies.copier import copy
from hopsketch.copies.sources import FolderSource, ServiceSource

COPY = [sys.executable, "-m", "hopsketch_cli", "copy"]
NUMBERS = itertools.count()


def measured(*command):
    """Seconds, and peak megabytes by GNU time: a child of this process would inherit its peak."""
    started = time.perf_counter()
    done = subprocess.run(["time", "-f", "%M", *command], check=True, capture_output=True, text=True)
    return time.perf_counter() - started, int(done.stderr.split()[-1]) / 1e3


def first_copies(index, url, size, rounds):
    target = index.with_name("target")
    commands = {
        "cp -r": ["cp", "-r", "--reflink=never", index, target],
        "cp -r, then sync": ["sh", "-c", 'cp -r --reflink=never "$0" "$1" && sync -f "$1"', index, target],
        "hopsketch copy FOLDER": [*COPY, index, target],
        "hopsketch copy URL": [*COPY, url, target],
    }
    runs = {name: [] for name in commands}
    for _, name in itertools.product(range(rounds), commands):
        os.sync()
        runs[name].append(measured(*commands[name]))
        shutil.rmtree(target)
    for name, figures in runs.items():
        seconds, memory = np.median(figures, axis=0)
        print(f"{name:24}{seconds:6.2f} s{size / seconds / 1e6:7.0f} MB/s{memory:6.0f} MB of memory")


def metric(url, name):
    return float(re.search(rf"^hopsketch_{name} (.*)", httpx.get(f"{url}/metrics").text, re.MULTILINE)[1])


def edit(client, nodes):
    client.edit(add=[pair := (random.choice(nodes), f"benchmark {next(NUMBERS)}")])
    return pair


def wait_to_read(client, pair):
    while True:
        with contextlib.suppress(hopsketch.UnknownNode):
            if client.distance(*pair).distance is None:
                raise SystemExit("the replica has a new node, but not its edge")
            return
        time.sleep(0.001)


def edit_times(title, writer, reader, nodes, count):
    """From the start of the request. Random pauses keep it out of step with any polling."""
    times = []
    for _ in range(count):
        time.sleep(random.uniform(0, 0.05))
        started = time.perf_counter()
        wait_to_read(reader, edit(writer, nodes))
        times.append(1e3 * (time.perf_counter() - started))
    print(f"{title:50} median {statistics.median(times):4.0f} ms, p99 {np.percentile(times, 99):4.0f} ms")


@contextlib.contextmanager
def streaming(url, nodes):
    """One edit after another, as fast as they are answered."""

    def send():
        with hopsketch.Client(url, write_key="write") as client:
            for count in itertools.count():
                if ended:
                    return count
                edit(client, nodes)

    ended, started = False, time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        try:
            yield
        finally:
            ended = True
    print(f"  beside {sending.result() / (time.perf_counter() - started):.0f} more edits per second")


def whole_copies(sources, target, count):
    """Each into the last one, as backups are."""
    versions = set()
    for source in itertools.islice(itertools.cycle(sources), count):
        versions.add(copy(source, target).manifest.version)
        hopsketch.open(target, verify=True).close()
    print(f"{count} copies, of {len(versions)} versions, were whole")


def compare(given, scratch, edits, rounds):
    copy(FolderSource(given), index := scratch / "primary")
    with hopsketch.open(index) as opened, contextlib.ExitStack() as stack:
        nodes, size = opened.sample(10_000, seed=0), opened.info()["bytes"]
        print(f"{given}: {opened.info()['nodes']:,} nodes, {size / 1e6:,.0f} MB")
        primary = stack.enter_context(service(index, "--write-key", "write")).url
        writer = stack.enter_context(hopsketch.Client(primary, write_key="write"))
        first_copies(index, primary, size, rounds)
        edit(writer, nodes)
        edit_times("Edit and read the primary, with no replica", writer, writer, nodes, edits)

        replica = stack.enter_context(service(scratch / "replica", "--follow", primary)).url
        reader, forwarder = (
            stack.enter_context(hopsketch.Client(replica, write_key="write")) for _ in range(2)
        )
        edit(forwarder, nodes)
        edit_times("Edit the primary, and read the replica", writer, reader, nodes, edits)
        edit_times("Edit and read the replica", forwarder, forwarder, nodes, edits)
        sent = metric(replica, "replica_fetched_bytes_total")
        print(f"  {sent / (2 * edits + 1) / 1e3:,.0f} KB sent for each")
        with streaming(primary, nodes):
            edit_times("Edit the primary, and read the replica", writer, reader, nodes, edits)
        with streaming(primary, nodes):
            whole_copies([FolderSource(index), ServiceSource(primary, "copy")], scratch / "backup", 40)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("--edits", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    os.environ |= {"HOPSKETCH_REPLICA_KEY": "copy", "NO_PROXY": "*"}
    random.seed(0)
    with tempfile.TemporaryDirectory() as folder:
        compare(arguments.index, Path(folder), arguments.edits, arguments.rounds)
