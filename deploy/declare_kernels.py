"""`make kernels`: rewrite the table of kernels, from what it declares and from what the cache holds.

A variant is added once anything has run it, and dropped once it no longer compiles. Its uses come from its
module, and from running the small jobs below.
"""

import contextlib
import importlib
import pkgutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from hopsketch.native import declared, precompile
from hopsketch.native.cache import KernelCache
from hopsketch.native.declared import Variant

PACKAGES = {"hopsketch": "questions", "hopsketch_service": "service", "hopsketch_builder": "other"}
ONLY_FOR_WRITING = {"hopsketch.storage.record.encode", "hopsketch.storage.locator.fill_slots"}


def source_kernels() -> dict[str, Any]:
    """The dispatcher of every kernel in the source, by its name."""
    modules = [
        importlib.import_module(found.name)
        for package in PACKAGES
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    ]
    values = (value for module in modules for value in vars(module).values())
    caches = ((getattr(value, "__dict__", {}).get("_cache"), value) for value in values)
    return {cache.kernel: value for cache, value in caches if isinstance(cache, KernelCache)}


def jobs(folder: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    """What a first command does, with the use that its kernels have."""
    from hopsketch.storage.store import open_store
    from hopsketch_builder import build, update
    from hopsketch_builder.export.output import write_edges
    from hopsketch_builder.graph.generate import generate
    from hopsketch_builder.read import read_graph
    from hopsketch_cli.main import app

    def read() -> None:
        write_edges(folder / "graph.tsv", generate("power-law", 100))
        read_graph(folder / "graph.tsv")

    def build_and_ask(name: str, max_weight: int | None) -> None:
        build(generate("power-law", 2000, max_weight=max_weight), folder / name)
        app(
            ["query", str(folder / name), *open_store(folder / name).sample(2, seed=0)], standalone_mode=False
        )

    yield "read", read
    yield "hops", lambda: build_and_ask("hops", None)
    yield "weights", lambda: build_and_ask("weights", 99)
    yield "edits", lambda: update(folder / "hops", add=[(5, "new"), (700, 900)], remove_nodes=[1999])


def run_job(index: int, folder: Path) -> None:
    """Prints a table of the variants that the job calls. Only a fresh process can tell which those are."""
    use, job = list(jobs(folder))[index]
    with mock.patch.object(precompile, "_variants", return_value=[]), contextlib.redirect_stdout(None):
        job()
    called = {
        Variant(each._cache, types): [use] for each in source_kernels().values() for types in each.overloads
    }
    print(declared.write_table(called))


def known_variants() -> set[Variant]:
    precompile.compile_kernels(*declared.USES)
    caches = [dispatcher._cache for dispatcher in source_kernels().values()]
    return {Variant(cache, signature) for cache in caches for signature in cache.saved_signatures()}


def uses_of_variants() -> dict[Variant, set[str]]:
    uses: dict[Variant, set[str]] = defaultdict(set)
    with tempfile.TemporaryDirectory() as folder:
        for index, _ in enumerate(jobs(Path(folder))):
            table = subprocess.check_output([sys.executable, __file__, str(index), folder], text=True)
            for line in declared.read_table(table):
                uses[line.variant()] |= line.uses
    for variant in known_variants():
        name = variant.cache.kernel
        if name.startswith("hopsketch_builder.updates."):
            uses[variant].add("edits")
        use = "other" if name in ONLY_FOR_WRITING else PACKAGES[name.partition(".")[0]]
        if use != "other" or not uses[variant]:
            uses[variant].add(use)
    return uses


def main() -> None:
    uses = uses_of_variants()
    table = declared.write_table(uses)
    if unspelled := set(uses) - {line.variant() for line in declared.read_table(table)}:
        sys.exit(f"declared.py cannot spell the types of {[(c.kernel, types) for c, types in unspelled]}")
    before, after = (
        Counter(line.kernel for line in lines) for lines in (declared.declared(), declared.read_table(table))
    )
    declared.TABLE.write_text(table)
    for name in sorted((before - after).keys() & after.keys()):
        print(f"{name} has {after[name]} variants, down from {before[name]}. Have the tests run the others?")
    if unused := sorted(source_kernels().keys() - {variant.cache.kernel for variant in uses}):
        sys.exit("\n  ".join(["Run tests that call these kernels, and then `make kernels` again:", *unused]))


if __name__ == "__main__":
    run_job(int(sys.argv[1]), Path(sys.argv[2])) if sys.argv[1:] else main()
