"""What the replies share: the description of an endpoint, the schema of an answer, and costs."""

from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass
from types import UnionType
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from hopsketch_client.edges import Edges
from hopsketch_client.questions.base import Question
from hopsketch_service.backends.context import ServedContext

Body = bytes | memoryview

ID_COST, ROW_COST = 32, 256  # nanoseconds, roughly, to write an ID and a small object
ROW_BYTES = 320  # of such an object and its JSON, without its IDs
TOLERANCE = "Only where weights were rounded: how far above `max_distance` still counts as `within`."


@dataclass(frozen=True)
class Endpoint:
    question: type[Question[Any]]
    reply: Callable[[Any, ServedContext], Coroutine[Any, Any, Body]]  # to a checked request of that class
    schema: type[BaseModel] | UnionType
    tag: str  # its heading in the reference
    failures: tuple[int, ...] = (404, 409, 413, 422)
    counts_pairs: bool = True

    @property
    def route(self) -> str:
        return f"/{self.question.route}"


def as_objects(ids: int, text_bytes: int) -> int:
    """The most memory that IDs take: Python may need four bytes per byte of UTF-8, and encodes it again."""
    return 200 * ids + 6 * text_bytes


def example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


PROVED = {
    "source": "1",
    "target": "2",
    "distance": 2,
    "lower": 2,
    "upper": 2,
    "exact": True,
    "reachable": True,
}


class Node(BaseModel):
    model_config = example(name="Ada Lovelace", degree=12, tags=["person"], data={"born": 1815})

    name: str | None
    degree: int = Field(description="Its different neighbours, before any filter. In and out are added.")
    tags: list[str]
    data: dict[str, Any] = Field(description="The columns of `--keep-node`. An empty cell is null.")


class Described(BaseModel):
    node_data: dict[str, Node] | None = Field(
        None, description="Only with `node_data`, and once in a reply: each of its known nodes, by ID."
    )


class Unknowns(Described):
    """So that a typo cannot pass for a missing path."""

    unknown_tags: list[str] | None = Field(
        None, description="Only where the request names tags: those of them that no node has."
    )
    unknown_values: list[Any] | None = Field(
        None, description="Only with `where`: its `=` values that no edge has."
    )


class Answer(Unknowns):
    """`lower <= true distance <= upper`, where null stands for infinity."""

    model_config = example(**PROVED)

    source: str
    target: str
    distance: float | None = Field(description="The length of the shortest path found: the same as `upper`.")
    lower: float | None = Field(description="No path is shorter. Null: there is no path.")
    upper: float | None = Field(description="A path of this length exists. Null: none was found.")
    exact: bool = Field(description="Whether the bounds meet, which includes a proof that there is no path.")
    reachable: bool | None = Field(description="Null: no path was found and none ruled out.")
    within: bool | None = Field(None, description="Only with `max_distance`. Null: not settled.")
    tolerance: float | None = Field(None, description=TOLERANCE)


class Edge(BaseModel):
    model_config = example(id="r7", weight=1, data={"name": "High Street"}, reversed=False)

    id: Any = Field(description="From the build's `--edge-id`, or null.")
    weight: float
    data: dict[str, Any] = Field(description="The columns of the build's `--keep`. An empty cell is null.")
    reversed: bool | None = Field(
        description="Whether the input wrote it from the step's end to its start. Null: not stored."
    )


Steps = list[list[Edge]]
EDGES = "Only with `edges`: for each step of a path, the edges between its two nodes, lightest first."


class WithEdges(BaseModel):
    edges: Steps | None = Field(None, description=EDGES)
    edges_truncated: bool | None = Field(
        None, description="Only with `edges`: whether `max_edges` left some out."
    )


class WithEdgesOfPaths(BaseModel):
    edges: list[Steps] | None = Field(
        None, description="Only with `edges`: those of each path, as `/path` gives them."
    )
    edges_truncated: bool | None = Field(
        None, description="Only with `edges`: whether `max_edges` left some out."
    )


def edges_cost(paths: Iterable[Edges | None]) -> int:
    return ROW_COST * sum(sum(map(len, edges)) for edges in paths if edges)
