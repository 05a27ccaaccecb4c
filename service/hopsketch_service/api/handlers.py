"""From a request's bytes to its reply's, for any question. FastAPI and the fast path both call this."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, Protocol

from hopsketch.questions.filters import apply_filters
from hopsketch.questions.node_data import expect_node_data
from hopsketch_client.questions.base import Bulk, Question, Search
from hopsketch_service.api.parse import Fields, Parser
from hopsketch_service.api.repeats import RepeatedOptions
from hopsketch_service.backends.protocol import Backend
from hopsketch_service.pools.memory import claim
from hopsketch_service.problems import Behind
from hopsketch_service.replies.base import Body, Endpoint, as_objects
from hopsketch_service.replies.node_data import with_node_data
from hopsketch_service.runtime import Runtime

Answering = Coroutine[Any, Any, Body]


class Handler(Protocol):
    """What the fast path needs of a route."""

    route: str
    methods: tuple[str, ...]
    media_type: bytes

    def begin(self, query: bytes, body: bytes | None, backend: Backend) -> Answering | bytes | None:
        """The reply or its coroutine; None if the query is not plainly this route's. A GET has no `body`."""


class QuestionHandler:
    media_type = b"application/json"

    def __init__(self, endpoint: Endpoint, runtime: Runtime) -> None:
        self.endpoint, self.route, self.methods = endpoint, endpoint.route, endpoint.question.methods
        self.parser, self._runtime = Parser(endpoint.question, runtime.limits), runtime
        self._repeats = RepeatedOptions(endpoint.question, self.parser, runtime.limits)
        self._searches, self._is_bulk = (issubclass(endpoint.question, kind) for kind in (Search, Bulk))

    def begin(self, query: bytes, body: bytes | None, backend: Backend) -> Answering | bytes | None:
        if body is not None:
            return None if query else self.post(body, backend)
        if asked := self._repeats.question_of(query):
            return self._answer(asked, backend)
        given = self.parser.split(query)
        return self.get(given, backend) if self.parser.parameters.issuperset(given) else None

    def get(self, given: Fields, backend: Backend) -> Answering:
        return self._answer(self.endpoint.question.from_wire(self.parser.from_query(given)), backend)

    async def post(self, body: bytes, backend: Backend, in_url: Fields | None = None) -> Body:
        """The Content-Type is not consulted, since plain `curl -d` calls JSON a form."""
        compute, question = backend.pools.json.compute, self.endpoint.question

        def read(parse: Callable[[bytes], Fields | None]) -> Question[Any] | None:
            if (fields := parse(body)) is None:
                return None
            return question.from_wire(self.parser.with_query(fields, in_url) if in_url else fields)

        if (asked := await compute(len(body), partial(read, self.parser.from_plain_body))) is None:
            await claim(as_objects(min(len(body) // 2, 2 * backend.limits.max_pairs), len(body)))
            asked = await compute(len(body), partial(read, self.parser.from_any_body))
            assert asked
        return await self._answer(asked, backend)

    async def _answer(self, asked: Question[Any], backend: Backend) -> Body:
        if asked.min_version and asked.min_version > backend.version:
            raise Behind(backend.version, asked.min_version)
        if self._searches and asked.budget is None:
            asked.budget = backend.limits.default_budget
        if self._is_bulk and asked.total_budget is None:
            asked.total_budget = backend.limits.max_request_budget
        context = backend.context(asked)
        try:
            if asked.node_data:
                expect_node_data(asked, context)
            if asked.has_filters:
                await apply_filters(asked, context)
            reply = await self.endpoint.reply(asked, context)
            if asked.node_data:
                reply = await with_node_data(reply, context)
        finally:
            context.close()
        if context.tally[0]:
            self._runtime.metrics.pairs(self.route, *context.tally)
        return reply
