"""Ask any question over HTTP. One about long lists is asked in pieces, which one index must answer.

A piece is halved until it fits the limits that /info states, and those of any proxy. Each reply names its
index; if the service swaps indexes on the way, the pieces that the old one answered are asked again.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeVar, cast

import orjson

from hopsketch_client.errors import InvalidRequest, TooLarge, Unavailable
from hopsketch_client.http.session import Plan, Session, TooLargeForProxy
from hopsketch_client.questions.base import Bulk, Lists, Piece, Question, share_of
from hopsketch_client.questions.edits import EditRequest

T = TypeVar("T")

# Seconds before each pass over the pieces. Workers and replicas do not all swap at the same instant.
_PAUSES = (0.0, 0.0, 0.5, 1.0, 2.0, 4.0)


def ask(session: Session, question: Question[T]) -> Plan[T]:
    if isinstance(question, EditRequest):
        return cast(T, question.read((yield from session.edit(question.body()))))
    written, own = session.written, question.min_version
    if written.version > (own or 0):
        question.min_version = written.version
    try:
        return (yield from _ask(session, question))
    except Unavailable:
        if not written.history or session.written.history == written.history:
            raise
    question.min_version = own  # the index was replaced by one that knows nothing of this client's edits
    return (yield from ask(session, question))


def _ask(session: Session, question: Question[T]) -> Plan[T]:
    if isinstance(question, Bulk):
        return cast(T, question.join((yield from _Pieces(session, question).ask())))
    fields, reply = question.to_wire(), None
    # An older service refuses what it does not know in a body, where it would ignore `avoid` in a URL.
    if not (question.avoid or question.avoid_edges):
        try:
            reply = yield from session.get(question.route, **fields)
        except TooLarge:  # perhaps only for a URL
            if "POST" not in question.methods:
                raise
    if reply is None:
        _, reply = yield from session.post(question.route, _encode(fields))
    try:
        return question.read(reply)
    except (KeyError, TypeError, ValueError):
        raise session.wrong_reply() from None


class _Pieces:
    """Every combination of the parts of a question's lists is asked."""

    def __init__(self, session: Session, question: Bulk[Any]) -> None:
        self._session, self._question = session, question
        self._lists, self._most = question.lists()
        self._options = question.to_wire(without=self._lists)

    def ask(self) -> Plan[list[tuple[Piece, Any]]]:
        """Each piece, in order, with what the question made of its reply."""
        session = self._session
        if session.info:
            try:
                return (yield from self._in_best_layout())
            except TooLarge:
                pass  # the service may have been restarted with lower limits
        info = yield from session.get("info")
        if "limits" not in info:
            raise session.wrong_reply()
        session.info = info
        return (yield from self._in_best_layout())

    def _in_best_layout(self) -> Plan[list[tuple[Piece, Any]]]:
        if (layout := self._question.best_layout) in self._session.info.get("layouts", ()):
            try:
                return (yield from self._past_proxies(self._options | {"layout": layout}))
            except InvalidRequest as refusal:  # during an upgrade, a replica may be older than /info said
                if "layout" not in str(refusal):
                    raise
        return (yield from self._past_proxies(self._options))

    def _past_proxies(self, options: dict[str, Any]) -> Plan[list[tuple[Piece, Any]]]:
        """A proxy's limit is not in /info. Find a size that passes, and remember it only once it has."""
        limits, most = self._session.info["limits"], self._session.proxy_bytes
        whole = {field: range(len(items)) for field, items in self._lists.items()}
        while True:
            try:
                fitting = limits | {"max_body_bytes": min(most, limits["max_body_bytes"])}
                answered = yield from self._of_one_index(list(self._split(whole, options, fitting)))
            except TooLargeForProxy as refusal:
                if not 0 < refusal.size <= most:  # it was over the limit because it cannot be halved
                    raise
                most = refusal.size * 3 // 4
            else:
                self._session.proxy_bytes = most
                return answered

    def _of_one_index(self, pieces: list[tuple[Piece, bytes]]) -> Plan[list[tuple[Piece, Any]]]:
        answered: dict[int, tuple[str, Any]] = {}
        stale = list(range(len(pieces)))
        for pause in _PAUSES:
            if pause:
                yield pause
            for at in stale:
                latest, body = yield from self._session.post(self._question.route, pieces[at][1])
                try:
                    answered[at] = latest, self._question.read_piece(body, self._parts(pieces[at][0]))
                except (KeyError, TypeError, ValueError):
                    raise self._session.wrong_reply() from None
            stale = [at for at, (index, _) in answered.items() if index != latest]
            if not stale:
                return [(piece, answered[at][1]) for at, (piece, _) in enumerate(pieces)]
        raise Unavailable("the service kept changing its index, so no one index answered the whole request")

    def _parts(self, piece: Piece) -> Lists:
        return {field: items[piece[field].start : piece[field].stop] for field, items in self._lists.items()}

    def _split(
        self, piece: Piece, options: dict[str, Any], limits: dict[str, int]
    ) -> Iterator[tuple[Piece, bytes]]:
        """The parts of `piece` that fit, with their bodies. What cannot be halved is left to be refused."""
        sizes = {field: len(span) for field, span in piece.items() if len(span) > 1}
        too_long = {field: size for field, size in sizes.items() if size > limits["max_pairs"]}
        if self._question.cells(piece) > limits[self._most]:
            too_long |= {field: size for field, size in sizes.items() if self._halving_helps(piece, field)}
        if too_long:
            sizes = too_long
        else:
            cells = math.prod(map(len, piece.values()))
            fields = {**self._parts(piece), **options}
            if (total := self._question.total_budget) is not None:
                fields["total_budget"] = share_of(total, cells, math.prod(map(len, self._lists.values())))
            body = _encode(fields)
            if not sizes or len(body) <= limits["max_body_bytes"]:
                yield piece, body
                return
            if len(sizes) > 1:
                sizes = {field: len(_encode(fields[field])) for field in sizes}
        field = max(sizes, key=sizes.__getitem__)
        middle = len(piece[field]) // 2
        yield from self._split(piece | {field: piece[field][:middle]}, options, limits)
        yield from self._split(piece | {field: piece[field][middle:]}, options, limits)

    def _halving_helps(self, piece: Piece, field: str) -> bool:
        half = piece | {field: piece[field][: len(piece[field]) // 2]}
        return self._question.cells(half) < self._question.cells(piece)


def _encode(value: object) -> bytes:
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError as error:
        raise InvalidRequest(f"the request cannot be written as JSON: {error}") from None
