"""The commonest requests are a plain pair, or a few, that a short search proves.

They need no checks, no context and no arrays, which together would cost more than their answers. Whatever
proves not to be so plain is asked again in the general way, which gives the same answers.
"""

import re
from urllib.parse import unquote_plus

import orjson
from pydantic import ValidationError

from hopsketch_client.questions.batch import BatchRequest
from hopsketch_client.questions.pair import BoundsRequest, DistanceRequest, PathRequest
from hopsketch_service.api.handlers import Answering, QuestionHandler
from hopsketch_service.api.parse import Fields
from hopsketch_service.backends.context import FEW_BYTES, INLINE_STEPS
from hopsketch_service.backends.local import LocalBackend
from hopsketch_service.backends.protocol import Backend
from hopsketch_service.replies.base import Body, Endpoint
from hopsketch_service.runtime import Runtime

_FEW_PAIRS, _SHORT_BODY = 24, 2048


class _OnePair(QuestionHandler):
    def __init__(self, endpoint: Endpoint, runtime: Runtime) -> None:
        super().__init__(endpoint, runtime)
        node = f"([ -%'-~]{{0,{runtime.limits.max_id_bytes}}})"  # ASCII but for &
        cutoff = r"(?:&max_distance=([0-9]{1,15}(?:\.[0-9]{1,15})?))?"
        self._has_path = endpoint.question is PathRequest
        cutoff = "()" if self._has_path else cutoff
        self._plain = re.compile(f"source={node}&target={node}{cutoff}").fullmatch

    def begin(self, query: bytes, body: bytes | None, backend: Backend) -> Answering | bytes | None:
        plain = self._plain(text := query.decode("latin-1"))
        if plain and body is None and isinstance(backend, LocalBackend):
            source, target, cutoff = plain.groups()
            if "%" in text or "+" in text:
                source, target = unquote_plus(source), unquote_plus(target)
            engine, budget = backend.engine, backend.quick_budget if self._searches else 0
            if self._has_path:
                answer = engine.path_at_once(source, target, budget, INLINE_STEPS, FEW_BYTES)
                if answer and answer.path and answer.exact and engine.searcher().scratch.scanned < budget:
                    self._runtime.metrics.pairs(self.route, 1, 1, 0)
                    return orjson.dumps(answer.to_dict())
            elif answer := engine.at_once(source, target, budget, float(cutoff) if cutoff else None):
                is_proved = answer.lower == answer.upper
                if is_proved or not self._searches or engine.searcher().scratch.scanned < budget:
                    self._runtime.metrics.pairs(self.route, 1, is_proved, 0)
                    return orjson.dumps(answer.to_dict())
        return super().begin(query, body, backend)


class _FewPairs(QuestionHandler):
    async def post(self, body: bytes, backend: Backend, in_url: Fields | None = None) -> Body:
        if (
            len(body) <= _SHORT_BODY
            and not in_url
            and isinstance(backend, LocalBackend)
            and (reply := self._proved(body, backend))
        ):
            return reply
        return await super().post(body, backend, in_url)

    def _proved(self, body: bytes, backend: LocalBackend) -> bytes | None:
        try:
            fields = self.parser.body.validator.validate_json(body)
        except ValidationError:
            return None
        pairs, layout, limits = fields.pop("pairs"), fields.pop("layout", "rows"), backend.limits
        if fields or len(pairs) > min(
            _FEW_PAIRS, limits.max_pairs, limits.max_request_budget // (backend.quick_budget + 1)
        ):
            return None
        answers = []
        for source, target in pairs:
            answer = backend.engine.at_once(str(source), str(target), backend.quick_budget)
            if not (answer and answer.exact):
                return None
            answers.append(answer)
        self._runtime.metrics.pairs(self.route, len(answers), len(answers), 0)
        if layout == "rows":
            return orjson.dumps({"results": [answer.to_dict() for answer in answers]})
        distances = [answer.upper for answer in answers]
        return orjson.dumps({"lower": distances, "upper": distances, "unknown": []})


def handler_for(endpoint: Endpoint, runtime: Runtime) -> QuestionHandler:
    kinds = {
        BoundsRequest: _OnePair,
        DistanceRequest: _OnePair,
        PathRequest: _OnePair,
        BatchRequest: _FewPairs,
    }
    return kinds.get(endpoint.question, QuestionHandler)(endpoint, runtime)
