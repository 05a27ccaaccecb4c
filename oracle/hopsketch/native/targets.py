"""The processors that kernels are compiled for: the one at hand, and the portable ones of a wheel."""

import functools
import platform

import numba
from numba.core.registry import cpu_target

Target = tuple[str, str, str]  # LLVM's triple, processor and features

# The levels of the x86-64 psABI, with the features that each may use, by their names in LLVM.
_X86_64 = {
    "x86-64-v3": {
        *("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"),
        *("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
    },
    "x86-64": set(),
}


def portable_processors(features: str | None = None) -> list[str]:
    """What a wheel is compiled for, the fastest first. With a processor's `features`, those that it runs."""
    levels = _X86_64 if platform.machine() == "x86_64" else {"generic": set()}
    if features is None:
        return list(levels)
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return [name for name, needed in levels.items() if needed <= present]


@functools.cache
def own_target() -> Target:
    """What this process compiles for."""
    triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, processor, features


@functools.cache
def usable_targets() -> list[Target]:
    """Those whose code this process loads, the fastest first. `NUMBA_CPU_NAME` allows only what it names."""
    triple, _, features = own = own_target()
    if numba.config.CPU_NAME:
        return [own]
    return [own, *((triple, name, "") for name in portable_processors(features))]
