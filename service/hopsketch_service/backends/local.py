"""The backend for an index on this machine."""

from typing import Any

from hopsketch.index import Index
from hopsketch_client.questions.base import Question
from hopsketch_service.backends.context import INLINE_EDGES, ServedContext
from hopsketch_service.pools import Pools


class LocalBackend:
    def __init__(self, index: Index, pools: Pools) -> None:
        self.index, self.id, self.info = index, index.id, index.info()
        self.manifest = index._opened.store.manifest
        self.version: int = self.info["version"]
        self.history: str = self.info["history"]
        self.pools, self.limits = pools, pools.settings.limits_for(self.info["budget"])
        self._opened, self.engine = index._opened, index._opened.engine
        # For a first try at a pair, whose work is lost if it fails. Dijkstra's is the dearer for each edge.
        most = INLINE_EDGES if self.engine.is_by_breadth else INLINE_EDGES // 8
        self.quick_budget = min(self.limits.default_budget, most)

    def context(self, asked: Question[Any]) -> ServedContext:
        return ServedContext(self, self.engine, self._opened, asked)
