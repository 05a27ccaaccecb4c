"""/batch, in rows or in columns."""

import io
from functools import partial
from typing import Literal

import numpy as np
import orjson
from pydantic import Field

from hopsketch.questions.batch import batch
from hopsketch.questions.routes import next_answers
from hopsketch_client.answers import Answers
from hopsketch_client.questions.batch import BatchRequest
from hopsketch_service.backends.context import ServedContext
from hopsketch_service.codec import render
from hopsketch_service.problems import OverLimit
from hopsketch_service.replies.base import (
    EDGES,
    ID_COST,
    PROVED,
    TOLERANCE,
    Answer,
    Body,
    Endpoint,
    Steps,
    Unknowns,
    WithEdges,
    edges_cost,
    example,
)

_PAIR_BYTES = 96 + render.ANSWER_BYTES  # its IDs' offsets and records, its bounds, and its JSON


class BatchAnswer(WithEdges, Answer):
    path: list[str] | None = Field(None, description="Only with `paths`. Null: none was found.")
    error: Literal["unknown_node", "unavailable"] | None = Field(
        None, description="Only on a pair that failed."
    )


class BatchReply(Unknowns):
    model_config = example(results=[PROVED])

    results: list[BatchAnswer] = Field(description="In the order asked.")
    tolerance: float | None = Field(None, description=TOLERANCE)


class BatchColumns(Unknowns):
    """The reply with `"layout": "columns"`: bounds in the order asked. Null stands for infinity."""

    model_config = example(lower=[2, 3, None], upper=[2, 4, None], unknown=[2])

    lower: list[float | None]
    upper: list[float | None]
    unknown: list[int] = Field(description="Positions, from 0, of pairs with an unknown node. They are null.")
    unavailable: list[int] | None = Field(
        None, description="Only with `partial`: positions that met a dead shard."
    )
    paths: list[list[str] | None] | None = Field(None, description="Only with `paths`.")
    edges: list[Steps | None] | None = Field(None, description=EDGES)
    edges_truncated: list[int] | None = Field(None, description="Positions where `max_edges` left some out.")
    tolerance: float | None = Field(None, description=TOLERANCE)


async def _reply(asked: BatchRequest, context: ServedContext) -> Body:
    text_bytes, decimals = len(asked.sources.data), context.engine.layout.decimals
    context.account.reserve(text_bytes + asked.size * _PAIR_BYTES)
    paths = _Paths(asked) if asked.paths else None
    answers = await (paths.answer(context) if paths else batch(asked, context))

    def write() -> Body:
        context.count_many(answers, asked.search)
        more = render.members(context.unknowns())
        if asked.layout == "columns":
            return render.columns_json(answers, decimals, [*(paths.columns() if paths else ()), more])
        return render.rows_json(answers, decimals, paths.rows() if paths else render.NO_PATHS, more)

    cost = asked.size * 4 if asked.layout == "columns" else text_bytes // 2 + asked.size * 64
    return await context.write(cost + context.account.json_bytes, write)


class _Paths:
    """A batch with paths. A few pairs are answered at a time, and their paths are kept only as JSON.

    That goes straight into buffers, because each result of `orjson.dumps` holds some kilobytes however short.
    """

    def __init__(self, asked: BatchRequest) -> None:
        self._asked = asked
        self._paths, self._edges = io.BytesIO(), io.BytesIO()  # in rows, a pair's edges follow its path
        self._sizes: list[int] = []  # in rows: of each pair's part of `_paths`
        self._capped: list[int] = []  # in columns: the pairs that have more edges than are listed

    async def answer(self, context: ServedContext) -> Answers:
        """All but the paths."""
        asked, done = self._asked, 0
        bounds, failed = np.empty((2, asked.size)), np.zeros(asked.size, np.bool_)
        add = self._add_to_columns if asked.layout == "columns" else self._add_rows
        while done < asked.size:
            with context.account.temporary():
                some = await next_answers(asked, done, context)
                part = slice(done, done + len(some))
                bounds[0, part], bounds[1, part], failed[part] = some.lower, some.upper, some.unavailable
                cost = ID_COST * sum(len(path or ()) for path in some.paths or ())
                await context.write(cost + edges_cost(some.edges or ()), partial(add, some, done))
                done = part.stop
                del some
            if self._paths.tell() + self._edges.tell() > context.limits.max_body_bytes:
                raise OverLimit("the paths make too large a reply", context.limits, "max_body_bytes")
        cutoff = asked.max_distance, context.engine.tolerance(asked.max_distance)
        lost = failed if failed.any() else None
        return Answers(asked.sources, asked.targets, bounds[0], bounds[1], *cutoff, None, lost)

    def _add_rows(self, some: Answers, _: int) -> None:
        for at, path in enumerate(some.paths or ()):
            size = self._paths.write(orjson.dumps(path))
            if some.edges:
                steps = some.edges[at]
                members = {"edges": steps, "edges_truncated": bool(steps and steps.truncated)}
                size += self._paths.write(b",") + self._paths.write(_inside(members))
            self._sizes.append(size)

    def _add_to_columns(self, some: Answers, first: int) -> None:
        for text, items in ((self._paths, some.paths), (self._edges, some.edges)):
            if items:
                text.writelines([b"," if first else b"", _inside(items)])
        self._capped += [at for at, steps in enumerate(some.edges or (), first) if steps and steps.truncated]

    def rows(self) -> render.RowPaths:
        return self._paths.getvalue(), np.array(self._sizes, np.int64)

    def columns(self) -> list[bytes]:
        """The members of the reply, in parts."""
        parts = [b',"paths":[', self._paths.getvalue(), b"]"]
        if self._asked.edges:
            parts += (
                b',"edges":[',
                self._edges.getvalue(),
                b'],"edges_truncated":',
                orjson.dumps(self._capped),
            )
        return parts


def _inside(value: object) -> memoryview:
    """The JSON of a list or a dict, without its brackets."""
    return memoryview(orjson.dumps(value))[1:-1]


ENDPOINTS = [Endpoint(BatchRequest, _reply, BatchReply | BatchColumns, "Many pairs", (409, 413, 422))]
