"""Callers ask about ever other nodes with the same options. Checking those takes longer than most answers.

So the question that some options make is kept, and a later URL with the same options gets a copy of it.
"""

import functools
import re
from typing import Any
from urllib.parse import unquote_plus

from hopsketch_client.questions.base import Question
from hopsketch_client.questions.fields import IdField
from hopsketch_service.api.parse import Parser
from hopsketch_service.settings import Limits

_KEPT, _LONGEST_OPTIONS = 64, 1024


class RepeatedOptions:
    """For a URL that starts with its `source` and any `target`."""

    def __init__(self, question: type[Question[Any]], parser: Parser, limits: Limits) -> None:
        ends = [one.name for one in question.wire_fields if isinstance(one.kind, IdField)]
        self._question, self._parser = question, parser
        self._ends = [name for name in ("source", "target") if name in ends]
        node = f"([ -%'-~]{{0,{limits.max_id_bytes // 3}}})"  # ASCII but for &. A bad byte becomes three
        start = "&".join(f"{name}={node}" for name in self._ends)
        self._match = re.compile(f"{start}(?:&(?!.*avoid=)(.{{0,{_LONGEST_OPTIONS}}}))?").fullmatch
        self._fields_of = functools.lru_cache(_KEPT)(self._checked)

    def question_of(self, query: bytes) -> Question[Any] | None:
        """None if the URL has another form. It raises as a parser does."""
        if not (self._ends and (match := self._match(query.decode("latin-1")))):
            return None
        *nodes, options = match.groups("")
        if (fields := self._fields_of(options)) is None:
            return None
        asked = object.__new__(self._question)
        asked.__dict__ = fields = fields.copy()
        for name, node in zip(self._ends, nodes, strict=True):
            fields[name] = unquote_plus(node) if "%" in node or "+" in node else node
        return asked

    def _checked(self, options: str) -> dict[str, Any] | None:
        given = self._parser.split(options.encode("latin-1"))
        if not self._parser.parameters.difference(self._ends).issuperset(given):
            return None
        return vars(self._question.from_wire(self._parser.from_query(given | dict.fromkeys(self._ends, "0"))))
