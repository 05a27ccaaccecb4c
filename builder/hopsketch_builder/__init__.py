"""Build and update a hopsketch index. The names in `__all__` are the public API; submodules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hopsketch_builder.building import BuildSummary, build
    from hopsketch_builder.updates.once import UpdateSummary, update

__all__ = ["BuildSummary", "UpdateSummary", "build", "update"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hopsketch_builder' has no attribute {name!r}")
    module = "updates.once" if name.lower().startswith("update") else "building"
    return getattr(import_module(f"{__name__}.{module}"), name)
