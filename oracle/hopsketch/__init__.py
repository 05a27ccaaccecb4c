"""Proved graph distances. The names in `__all__` are the public API; submodules are internal."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from hopsketch_client.errors import (
    BadIndex,
    BadInput,
    BuildFailed,
    HopsketchError,
    InputWarning,
    InvalidRequest,
    NotBuilt,
    TooLarge,
    Unauthorized,
    Unavailable,
    UnknownNode,
)

if TYPE_CHECKING:
    from hopsketch.index import Index, open
    from hopsketch_client.answers import Answer, Answers, Matrix, Nearest
    from hopsketch_client.clients import AsyncClient, Client
    from hopsketch_client.edges import Edges
    from hopsketch_client.listings import NearestMany, Nodes, Paths, Within
    from hopsketch_client.questions.common_neighbors import CommonNeighbors
    from hopsketch_client.questions.edits import Edited
    from hopsketch_client.questions.k_shortest_paths import KShortestPaths
    from hopsketch_client.questions.subgraph import Subgraph

    __version__: str

__all__ = [
    "Answer",
    "Answers",
    "AsyncClient",
    "BadIndex",
    "BadInput",
    "BuildFailed",
    "Client",
    "CommonNeighbors",
    "Edges",
    "Edited",
    "HopsketchError",
    "Index",
    "InputWarning",
    "InvalidRequest",
    "KShortestPaths",
    "Matrix",
    "Nearest",
    "NearestMany",
    "Nodes",
    "NotBuilt",
    "Paths",
    "Subgraph",
    "TooLarge",
    "Unauthorized",
    "Unavailable",
    "UnknownNode",
    "Within",
    "open",
]

# Loaded on first use, so that a program that only calls the service never imports numba.
_HOMES = dict.fromkeys(__all__, "hopsketch_client") | dict.fromkeys(("Index", "open"), "hopsketch.index")
_HOMES |= {"Ids": "hopsketch_client.ids", "Reached": "hopsketch_client.listings"}  # for old pickles

# Pickles from version 0.2 and before look for their classes in these modules.
for _moved in ("answers", "client", "errors", "ids", "listings"):
    sys.modules[f"{__name__}.{_moved}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("hopsketch")
    if name not in _HOMES:
        raise AttributeError(f"module 'hopsketch' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    return value
