"""Which nodes lie within some distance of this one?"""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np

from hopsketch_client.answers import Length
from hopsketch_client.errors import NotBuilt
from hopsketch_client.listings import Within
from hopsketch_client.questions.base import Search, require_match
from hopsketch_client.questions.fields import IntegerField, LengthField, Source
from hopsketch_client.questions.tagged import Tagged


class WithinRequest(Tagged, Search[Within]):
    """The source and every node up to `max_distance` from it, closest first; or only those with `tags`.

    Its cost follows the size of its answer. So an index sets no `limit` and no `budget` of its own. A service
    gives a page at a time, and a client reads as many as the `limit` takes.
    """

    route, methods = "within", ("GET", "POST")
    echoed = ()  # with tags, the source need not be listed

    source: Source
    max_distance: Annotated[
        Length | None, LengthField("In hops, or in the unit of the weights. Default: no limit.", example=1)
    ] = None
    _: KW_ONLY
    min_distance: Annotated[Length, LengthField("Leave out the nodes that are closer than this.")] = 0
    limit: Annotated[
        int | None, IntegerField("The most nodes to give. Default: `max_nodes`.", least=1, limit="max_nodes")
    ] = None
    offset: Annotated[int, IntegerField("How many of the closest to skip.")] = 0

    def read(self, reply: Any) -> Within:
        rows = reply["results"]
        if self.tags and "unknown_tags" not in reply:
            raise NotBuilt("the service is too old for tags: upgrade it")
        require_match(
            bool(self.tags or self.offset or self.min_distance) or not rows or rows[0]["node"] == self.source
        )
        distances = np.array([row["distance"] for row in rows], np.float64)
        return Within(
            [row["node"] for row in rows], distances, reply["truncated"], reply.get("unknown_tags", ())
        )
