"""Build a share of a crawl like the sketch paper's, check it, and compare the figures with their goals.

    python -m benchmarks.crawl fiftieth-limited FOLDER

The graph and the index stay in FOLDER, for `benchmarks.large serve` and `update`. Pairs start at a page,
since any other is settled at once. The quarter needs 24 GB of memory and 45 GB of disk.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import hopsketch
from benchmarks import large

URLS, PAGES = 419_500_000, 65_600_000


class Goals(NamedTuple):
    parts: int
    flags: str
    seconds: float
    gigabytes: float
    bytes_per_url: float
    bounds_right: float


CASES = {
    "fiftieth-limited": Goals(50, "--memory 1120M", 45, 140 * URLS / 50 / 1e9, 240, 0.5),
    "fiftieth": Goals(50, "", 70, 4, 400, 0.8),
    "quarter": Goals(4, "--memory 13G", 1200, 14, 240, 0.5),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("folder", type=Path)
    options = large.with_options(parser).parse_args()
    goals = CASES[options.case]
    urls, options.sources = URLS // goals.parts, PAGES // goals.parts
    options.graph, options.index = options.folder / f"crawl-{urls}.parquet", options.folder / "crawl.index"
    options.flags = f"{goals.flags} {options.flags}"
    options.folder.mkdir(exist_ok=True)
    if not options.graph.exists():
        large.watched(["generate", "crawl", "--nodes", urls, "-o", options.graph], options.folder, options)
    seconds, memory = large.build(options)
    with hopsketch.open(options.index) as index:
        size = index.info()["bytes"] / urls
    proved, right = large.check(options)
    for name, figure, goal, is_met in [
        ("Seconds", seconds, goals.seconds, seconds <= goals.seconds),
        ("GB, less mapped files", memory / 1e9, goals.gigabytes, memory <= goals.gigabytes * 1e9),
        ("Index, bytes per URL", size, goals.bytes_per_url, size <= goals.bytes_per_url),
        ("Proved, %", 100 * proved, 99.9, proved >= 0.999),
        ("/bounds right, %", 100 * right, 100 * goals.bounds_right, right >= goals.bounds_right),
    ]:
        print(f"{name:22} {figure:8.2f}, and the goal is {goal:.4g}: {'met' if is_met else 'MISSED'}")


if __name__ == "__main__":
    main()
