"""What a new install costs, and what a wheel's portable kernels cost.

    python -m benchmarks.start first [WHEEL]    the first build and query against the second
    python -m benchmarks.start speed WHEEL      the wheel's kernels against those compiled for this processor

WHEEL comes from `make wheel`. Without one, `first` installs the source. Each install goes into a temporary
folder, and uses this environment's libraries.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

PROJECT = Path(__file__).resolve().parents[1]
SMALL_NODES, LARGE_NODES, ROUNDS = 1000, 50_000, 3


def install(what, folder):
    """Gives the environment in which Python imports that install."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--root-user-action=ignore", "--target", folder / "site", what], check=True)
    return os.environ | {"PYTHONPATH": str(folder / "site")}


def first(wheel, folder):
    env = install(wheel or PROJECT, folder)
    env |= {"NUMBA_CACHE_DIR": str(folder / "kernels"), "XDG_CACHE_HOME": str(folder / "home")}
    edges = (np.random.default_rng(0).random((5 * SMALL_NODES, 2)) ** 2 * SMALL_NODES).astype(int)
    np.savetxt(folder / "graph.tsv", edges, "%d", "\t")
    costs = []
    for name in ("first", "second"):
        wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        for words in (["build", "graph.tsv", "-o", name], ["query", name, *map(str, edges[:2, 0])]):
            command = [sys.executable, "-m", "hopsketch_cli", *words]
            subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
        costs.append(
            [time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu]
        )
        print("{:6} {:6.1f} s  {:6.1f} s CPU".format(name, *costs[-1]))
    print("ratio: {:.2f} in time, {:.2f} in CPU".format(*np.divide(*costs)))
    print(f"kernels compiled: {len(list(folder.glob('kernels/*/*.kernel')))}")


def measure(folder):
    """CPU seconds of each job, at the best of several runs, with whichever kernels this process loads."""
    import hopsketch
    from hopsketch_builder import build
    from hopsketch_builder.graph.generate import generate

    def best(job, runs):
        job()
        times = []
        for _ in range(runs):
            started = time.process_time()
            job()
            times.append(time.process_time() - started)
        return min(times)

    seconds = {}
    for kind, weight in (("hops", None), ("weights", 1000)):
        edges = generate("power-law", LARGE_NODES, 5 * LARGE_NODES, max_weight=weight)
        seconds[f"{kind}: build"] = best(partial(build, edges, folder / kind, hubs=16, threads=1), 1)
        with hopsketch.open(folder / kind) as index:
            some, others = index.sample(1000, seed=0), index.sample(1000, seed=1)
            jobs = {
                "batch of bounds": partial(index.batch, some * 20, others * 20, search=False),
                "batch": partial(index.batch, some, others),
                "matrix of bounds": partial(index.matrix, some, others, search=False),
                "matrix": partial(index.matrix, some[:50], others[:50]),
                "nearest": partial(index.nearest, some[0], others, limit=100),
            }
            seconds |= {f"{kind}: {name}": best(job, 10) for name, job in jobs.items()}
    return seconds


def speed(wheel, folder):
    from hopsketch.native.targets import own_target, usable_targets

    env = install(wheel, folder)
    native, *portable = (processor for _, processor, _ in usable_targets())
    features = dict.fromkeys(portable, "") | {native: own_target()[2]}
    found = {processor: [] for processor in (native, *portable)}
    for _ in range(ROUNDS):  # in turns, so that a slow spell of the machine falls on all
        for processor, rounds in found.items():
            named = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": features[processor]}
            command = [sys.executable, __file__, "measure"]
            rounds.append(json.loads(subprocess.check_output(command, cwd=folder, env=env | named)))
    print(f"{'':26}{native + ', ms CPU':>16}", *(f"{processor:>10}" for processor in portable))
    for job in found[native][0]:
        own, *others = (min(seconds[job] for seconds in rounds) for rounds in found.values())
        print(f"{job:26}{1000 * own:16.1f}", *(f"{other / own:10.2f}" for other in others))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["first", "speed", "measure"], metavar="first|speed")
    parser.add_argument("wheel", nargs="?", type=os.path.abspath, metavar="WHEEL")
    options = parser.parse_args()
    if options.part == "speed" and not options.wheel:
        parser.error("speed needs a wheel")
    with tempfile.TemporaryDirectory() as folder:
        if options.part == "measure":
            print(json.dumps(measure(Path(folder))))
        else:
            {"first": first, "speed": speed}[options.part](options.wheel, Path(folder))


if __name__ == "__main__":
    main()
