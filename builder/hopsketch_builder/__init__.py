"""Build a hopsketch index. `build` and its `BuildSummary` are the public API; submodules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hopsketch_builder.pipeline import BuildSummary, build

__all__ = ["BuildSummary", "build"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hopsketch_builder' has no attribute {name!r}")
    return getattr(import_module("hopsketch_builder.pipeline"), name)
