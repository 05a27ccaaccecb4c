"""Which IDs does the graph have?"""

from dataclasses import KW_ONLY, field
from typing import Annotated, Any, Self

from hopsketch_client.errors import InvalidRequest, NotBuilt
from hopsketch_client.listings import Nodes
from hopsketch_client.questions.base import NOTHING, Question
from hopsketch_client.questions.fields import (
    FlagField,
    IdField,
    IntegerField,
    OptionalId,
    WithNodeData,
    whole_number,
)


class NodesRequest(Question[Nodes]):
    """IDs that start with `prefix`, a page at a time, in the order of their UTF-8 bytes.

    `search` keeps those that hold all its words, and puts first the IDs that start with it. The nodes whose
    names hold the words follow them.
    """

    route = "nodes"

    prefix: Annotated[str, IdField("What the IDs start with.")] = ""
    _: KW_ONLY
    limit: Annotated[int, IntegerField("The most IDs to give.", limit="max_nodes")] = 20
    search: Annotated[
        str | None,
        IdField("Words in the IDs or the names, whatever their case, accents and separators."),
    ] = None
    after: Annotated[OptionalId, IdField("The last ID of the page before.")] = NOTHING
    node_data: WithNodeData = False
    # Python's callers ask for these with `sample`.
    sample: Annotated[bool, FlagField("Draw IDs at random, rather than by prefix.")] = field(
        default=False, init=False
    )
    seed: Annotated[int | None, IntegerField("Makes a sample repeatable.")] = field(default=None, init=False)

    @classmethod
    def from_wire(cls, fields: dict[str, Any]) -> Self:
        is_sample, seed = fields.pop("sample", False), fields.pop("seed", None)
        request = cls(**fields)
        if is_sample and (request.prefix or request.search or request.after):
            raise InvalidRequest("a sample is drawn from all nodes: leave out prefix, search and after")
        request.sample, request.seed = is_sample, None if seed is None else whole_number("seed", seed)
        return request

    def read(self, reply: Any) -> Nodes:
        if (self.search and "truncated" not in reply) or self.after in reply["nodes"]:
            raise NotBuilt("the service is too old for search and after: upgrade it")
        return Nodes(reply["nodes"], truncated=reply.get("truncated", False))


def sample(count: int = 1, *, seed: int | None = None, node_data: bool = False) -> NodesRequest:
    """`count` distinct IDs at random, or all if there are fewer. A `seed` makes the draw repeatable."""
    fields = {"limit": whole_number("count", count), "sample": True, "seed": seed, "node_data": node_data}
    return NodesRequest.from_wire(fields)
