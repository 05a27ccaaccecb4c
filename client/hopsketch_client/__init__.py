"""Call a hopsketch service. The names in `__all__` are the public API; submodules are internal."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

# The whole of hopsketch needs the version of this package that it came with. See ../bundle.
# Uninstalling it can leave that folder behind, with only bytecode in it.
for _folder in getattr(find_spec("hopsketch"), "submodule_search_locations", None) or ():
    if (_bundled := Path(_folder, "_bundled", __name__, "__init__.py")).is_file():
        __path__ = [str(_bundled.parent)]

if TYPE_CHECKING:
    from hopsketch_client.answers import Answer, Answers, Matrix, Nearest
    from hopsketch_client.clients import AsyncClient, Client
    from hopsketch_client.edges import Edges
    from hopsketch_client.errors import *  # noqa: F403
    from hopsketch_client.listings import NearestMany, Nodes, Paths, Within
    from hopsketch_client.questions.common_neighbors import CommonNeighbors
    from hopsketch_client.questions.edits import Edited
    from hopsketch_client.questions.k_shortest_paths import KShortestPaths
    from hopsketch_client.questions.subgraph import Subgraph

__all__ = ["Answer", "Answers", "AsyncClient", "Client", "Edges", "Edited", "Matrix", "Nearest"]
__all__ += ["CommonNeighbors", "KShortestPaths", "NearestMany", "Nodes", "Paths", "Subgraph", "Within"]
__all__ += ["BadIndex", "HopsketchError", "InvalidRequest", "NotBuilt", "TooLarge"]  # noqa: F405
__all__ += ["Unauthorized", "Unavailable", "UnknownNode"]  # noqa: F405


def __getattr__(name: str) -> Any:
    """Load on first use, so that the commands start without httpx."""
    questions = [f"questions.{one}" for one in ("edits", "common_neighbors", "k_shortest_paths", "subgraph")]
    for home in ("errors", "answers", "listings", *questions, "clients") if name in __all__ else ():
        if value := getattr(import_module(f"{__name__}.{home}"), name, None):
            globals()[name] = value
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
