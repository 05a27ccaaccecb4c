"""/info."""

from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any, Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from hopsketch_client.errors import Unavailable
from hopsketch_client.questions.batch import LAYOUTS
from hopsketch_client.questions.info import InfoRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.replies.base import Endpoint, example
from hopsketch_service.settings import Limits


class Parameters(BaseModel):
    """The options that the index was built with."""

    model_config = example(repetitions=1, hubs="auto", seed=0) | ConfigDict(extra="allow")

    repetitions: int
    hubs: int | Literal["auto"]
    seed: int
    graph: bool | None = Field(None, description="False for `--no-graph`.")
    neighborhood: bool | None = None
    shards: int | None = None


class Info(BaseModel):
    id: str = Field(description="Names the build, as the `Hopsketch-Index` header does.")
    format_version: int = Field(description="Of the index's files.", examples=[2])
    built: str = Field(description="ISO 8601, UTC.", examples=["2026-01-31T12:00:00Z"])
    source_built: str = Field(description="When it was last built from its source. A rebuild keeps this.")
    position: Any = Field(description="The latest bookmark that came with edits or a build, or null.")
    build_id: str = Field(description="Names the last full build. `id` changes with each update.")
    version: int = Field(description="Rises with every build or update of the index's folder.")
    history: str = Field(description="Names this line of versions. A new folder starts another.")
    pending_edits: int = Field(description="Edits that updates have made since that build.")
    pending_since: str | None = Field(description="When the oldest of them was made. ISO 8601, UTC.")
    pending_seconds: float = Field(description="The age of the oldest pending edit, or 0.")
    rebuilding: bool = Field(description="Updates have outrun the labels: `/bounds` is loose for now.")
    nodes: int = Field(examples=[20_000])
    edges: int = Field(examples=[100_000])
    directed: bool
    weighted: bool
    weight_column: str | None = Field(description="The name of the column that held the weights, if known.")
    edge_columns: list[str] | None = Field(
        description="What `edges` gives as `data`. Null: it was built without `--keep` and `--edge-id`."
    )
    node_columns: list[str] = Field(description="What `node_data` gives as `data`: see `--keep-node`.")
    node_names: bool = Field(description="Whether nodes may have names, which `/nodes?search=` then covers.")
    decimals: int = Field(description="Lengths are exact to this many decimal places.")
    rounded: bool = Field(description="Whether the build had to round weights to `decimals`.")
    hubs: int = Field(description="Nodes whose distances the other nodes' labels store.")
    complete: bool = Field(description="Whether the labels alone prove every answer, without a search.")
    label_entries: float = Field(description="The mean size of a label, per node and direction.")
    landmarks: int = Field(description="Far-apart nodes whose distances guide the search.")
    tags: int = Field(description="How many different tags the nodes have.")
    budget: int = Field(description="The default `budget` that the build chose for this graph.")
    proved: float | None = Field(
        description="The share of sampled pairs proved at the default budget, if known."
    )
    shards: int = Field(description="The parts that the records are split into.", examples=[1])
    searchable: bool = Field(description="Whether the service has the graph, which search and paths need.")
    neighborhood: bool = Field(description="Whether `/neighborhood` is built.")
    bytes: int = Field(description="The size of the index's files.")
    parameters: Parameters
    reading: dict[str, Any] | None = Field(
        description="How the build read its input, for `hopsketch update`."
    )
    node_reading: dict[str, Any] | None = Field(description="The same for its table of nodes.")
    layouts: list[Literal["rows", "columns"]] = Field(description="What `/batch` takes as `layout`.")
    limits: Limits


async def _reply(_: InfoRequest, context: ServedContext) -> bytes:
    if not (info := context.backend.info):
        raise Unavailable("no shard server has answered yet")
    since = info.get("pending_since")
    age = max((datetime.now(UTC) - datetime.fromisoformat(since)).total_seconds(), 0) if since else 0
    ours = {"pending_seconds": round(age, 3), "layouts": LAYOUTS, "limits": asdict(context.limits)}
    return orjson.dumps(info | ours)


ENDPOINTS = [Endpoint(InfoRequest, _reply, Info, "The graph", (422,), counts_pairs=False)]
