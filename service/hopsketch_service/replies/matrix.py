"""/matrix."""

from pydantic import Field

from hopsketch.questions.matrix import matrix
from hopsketch_client.questions.matrix import MatrixRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.codec import render
from hopsketch_service.problems import OverLimit
from hopsketch_service.replies.base import Body, Endpoint, Unknowns, as_objects, example

_CELL_BYTES = 32 + 2 * render.NUMBER_BYTES


class MatrixReply(Unknowns):
    """A row for each source and a column for each target. Null stands for infinity."""

    model_config = example(lower=[[1, 2, None], [2, 3, None]], upper=[[1, 2, None], [2, 4, None]], unknown=[])

    lower: list[list[float | None]]
    upper: list[list[float | None]]
    unknown: list[str] = Field(description="IDs that the graph lacks. All their cells are null.")


async def _reply(asked: MatrixRequest, context: ServedContext) -> Body:
    if asked.size > context.limits.max_cells:
        raise OverLimit(f"a matrix of {asked.size} cells is too large", context.limits, "max_cells")
    text_bytes = max(len(asked.sources.data), len(asked.targets.data))
    unknown = as_objects(len(asked.sources) + len(asked.targets), text_bytes)  # as every ID may be
    context.account.reserve(asked.size * _CELL_BYTES + unknown)
    found = await matrix(asked, context)

    def write() -> Body:
        context.count_many(found, asked.search)
        return render.matrix_json(found, context.engine.layout.decimals, render.members(context.unknowns()))

    return await context.write(asked.size * 4 + text_bytes // 2, write)


ENDPOINTS = [Endpoint(MatrixRequest, _reply, MatrixReply, "Many pairs", (409, 413, 422))]
