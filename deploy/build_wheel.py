"""`make wheel`: write a wheel with every declared kernel, compiled for each portable processor.

Kernels that the cache holds already are not compiled again. The wheel requires the numba and llvmlite that
compiled them, and has numba's own tags, so it installs wherever that numba does.
"""

import argparse
import email
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import distribution, version
from pathlib import Path

from hopsketch.native.cache import SHIPPED
from hopsketch.native.declared import USES, declared
from hopsketch.native.precompile import compile_kernels
from hopsketch.native.targets import portable_processors
from hopsketch_builder.progress import reporter

PROJECT = Path(__file__).resolve().parents[1]


def copy_kernels(folder: Path) -> None:
    """For the processor that `NUMBA_CPU_NAME` names, which numba reads once in a process."""
    variants = [line.variant() for line in declared()]
    compile_kernels(*USES, step=reporter().step)
    folder.mkdir(exist_ok=True)
    for cache, signature in variants:
        if not cache.saved_file(signature):
            cache.compile(signature)  # to show the error, or to replace a damaged file
        if not (path := cache.saved_file(signature)):
            sys.exit(f"{cache.kernel} could not be saved in the kernel cache")
        shutil.copyfile(path, folder / path.name)


def run_module(*words: object) -> None:
    subprocess.run([sys.executable, "-m", *map(str, words)], cwd=PROJECT, check=True)


def rewrite(path: Path, pattern: str, lines: list[str]) -> None:
    text, count = re.subn(pattern, "\n".join(lines), path.read_text(), count=1, flags=re.MULTILINE)
    assert count, f"{path.name} has no line like {pattern}"
    path.write_text(text)


def build_wheel(processors: list[str], output: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run_module("hatchling", "build", "--target", "wheel", "--directory", scratch)
        run_module("wheel", "unpack", "--dest", scratch, *Path(scratch).glob("*.whl"))
        (info,) = Path(scratch).glob("*/*.dist-info")
        for processor in processors:
            print(f"Kernels for {processor}", flush=True)
            env = os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
            folder = info.parent / SHIPPED.relative_to(SHIPPED.parents[2])
            subprocess.run([sys.executable, __file__, "--copy-kernels", folder], env=env, check=True)
        pins = [f"Requires-Dist: {name}=={version(name)}" for name in ("llvmlite", "numba")]
        rewrite(info / "METADATA", r"^Requires-Dist: numba\b.*", pins)
        tags = email.message_from_string(distribution("numba").read_text("WHEEL") or "").get_all("Tag", [])
        rewrite(info / "WHEEL", r"^Tag: .*", [f"Tag: {tag}" for tag in tags])
        rewrite(info / "WHEEL", r"^Root-Is-Purelib: .*", ["Root-Is-Purelib: false"])
        output.mkdir(parents=True, exist_ok=True)
        run_module("wheel", "pack", "--dest-dir", output.resolve(), info.parent)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=PROJECT / "dist", help="the folder for the wheel")
    parser.add_argument(
        "--processor",
        action="append",
        choices=portable_processors(),
        help="compile only for this one, which is enough for a test",
    )
    parser.add_argument("--copy-kernels", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.copy_kernels:
        copy_kernels(options.copy_kernels)
    else:
        build_wheel(options.processor or portable_processors(), options.output)
