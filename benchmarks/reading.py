"""Time `read_graph` beside pyarrow's own CSV reader followed by its dictionary encoding of the IDs.

    python -m benchmarks.reading GRAPH...

Each GRAPH is a clean list of two integer columns, as `hopsketch generate` writes it. Every reading runs in a
process of its own, so that its peak memory is its own.
"""

import argparse
import lzma
import multiprocessing
import re
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from hopsketch_builder.read import read_graph


class Cost(NamedTuple):
    wall: float
    cpu: float
    peak: int  # bytes


def timed(work: Callable[[], object]) -> tuple[object, Cost]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, Cost(time.perf_counter() - wall, time.process_time() - cpu, peak)


def opened(path: str):
    return lzma.open(path) if path.endswith(".xz") else pa.input_stream(path)


def ours(path: str) -> tuple[tuple[int, int], dict[str, Cost]]:
    read_graph(pa.BufferReader(b"1 2\n"))  # load the kernels
    edges, cost = timed(lambda: read_graph(path))
    return (len(edges.names), len(edges.sources)), {"hopsketch": cost}


def peer(path: str) -> tuple[tuple[int, int], dict[str, Cost]]:
    with opened(path) as file:
        head = file.read(1 << 16)
    comments = re.match(rb"(#.*\n)*", head)[0]
    reading = csv.ReadOptions(skip_rows=comments.count(b"\n"), column_names=["source", "target"])
    parsing = csv.ParseOptions(delimiter=re.search(rb"\D", head[len(comments) :])[0].decode())
    table, read = timed(lambda: csv.read_csv(opened(path), reading, parsing))
    ends = pa.chunked_array(table["source"].chunks + table["target"].chunks)
    coded, mapping = timed(lambda: pc.dictionary_encode(ends))
    return (len(coded.chunks[-1].dictionary), len(table)), {"pyarrow read": read, "pyarrow mapping": mapping}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="+", metavar="GRAPH")
    for path in parser.parse_args().graphs:
        sizes, costs = set(), {}
        for reader in (ours, peer):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                size, found = pool.submit(reader, path).result()
            sizes.add(size)
            costs |= found
        if len(sizes) > 1:
            raise SystemExit(f"{path}: the readers disagree on (nodes, edges): {sizes}")
        print(f"{path}: {size[0]:,} nodes, {size[1]:,} edges")
        for name, cost in costs.items():
            print(
                f"  {name:16} {cost.wall:7.2f} s  {cost.cpu:7.2f} s CPU  {cost.peak / 2**20:6,.0f} MiB peak"
            )
        mine, read, mapping = (np.array(cost[:2]) for cost in costs.values())
        print("  ratio to read + mapping: {:.2f} in time, {:.2f} in CPU".format(*mine / (read + mapping)))


if __name__ == "__main__":
    main()
