"""Ask any question over HTTP. One about long lists is asked in pieces, which one index should answer.

A piece is halved until it fits the limits that /info states, and those of any proxy. Each reply names its
index; if the service swaps indexes on the way, the pieces that the old one answered are asked again. If it
keeps doing so, the result is joined from several versions, and names them.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar, cast

import orjson

from hopsketch_client.errors import InvalidRequest, TooLarge, Unavailable
from hopsketch_client.http.session import Plan, Served, Session, TooLargeForProxy
from hopsketch_client.questions.base import Bulk, Lists, Piece, Question, note_unknowns, share_of
from hopsketch_client.questions.edits import EditRequest
from hopsketch_client.questions.pair import Pair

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
        pieces, versions = yield from (asked := _Pieces(session, question)).ask()
        result = question.join_versions(pieces, versions) if versions else question.join(pieces)
        return _with_unknowns(question, cast(T, result), asked.last_reply)
    fields, reply = question.to_wire(), None
    # An older service refuses what it does not know in a body, where it would ignore a filter in a URL.
    if not (question.has_filters or (isinstance(question, Pair) and question.direction != "out")):
        try:
            reply = yield from session.get(question.route, **fields)
        except TooLarge:  # perhaps only for a URL
            if "POST" not in question.methods:
                raise
    if reply is None:
        _, reply = yield from session.post(question.route, _encode(fields))
    try:
        return _with_unknowns(question, question.read(reply), reply)
    except (KeyError, TypeError, ValueError):
        raise session.wrong_reply() from None


def _with_unknowns(question: Question[T], result: T, reply: Any) -> T:
    if question.has_filters:
        note_unknowns(result, reply.get("unknown_tags", ()), reply.get("unknown_values", ()))
    return result


class _Answered(NamedTuple):
    pieces: list[tuple[Piece, Any]]  # in order, each with what the question made of its reply
    mixed_versions: tuple[int, ...]  # empty if one index answered all


class _Pieces:
    """Every combination of the parts of a question's lists is asked."""

    def __init__(self, session: Session, question: Bulk[Any]) -> None:
        self._session, self._question = session, question
        self._lists, self._most = question.lists()
        self._options = question.to_wire(without=self._lists)
        self.last_reply: Any = {}

    def ask(self) -> Plan[_Answered]:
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

    def _in_best_layout(self) -> Plan[_Answered]:
        if (layout := self._question.best_layout) in self._session.info.get("layouts", ()):
            try:
                return (yield from self._past_proxies(self._options | {"layout": layout}))
            except InvalidRequest as refusal:  # during an upgrade, a replica may be older than /info said
                if "layout" not in str(refusal):
                    raise
        return (yield from self._past_proxies(self._options))

    def _past_proxies(self, options: dict[str, Any]) -> Plan[_Answered]:
        """A proxy's limit is not in /info. Find a size that passes, and remember it only once it has."""
        limits, most = self._session.info["limits"], self._session.proxy_bytes
        whole = {field: range(len(items)) for field, items in self._lists.items()}
        while True:
            try:
                fitting = limits | {"max_body_bytes": min(most, limits["max_body_bytes"])}
                answered = yield from self._ask_each(list(self._split(whole, options, fitting)))
            except TooLargeForProxy as refusal:
                if not 0 < refusal.size <= most:  # it was over the limit because it cannot be halved
                    raise
                most = refusal.size * 3 // 4
            else:
                self._session.proxy_bytes = most
                return answered

    def _ask_each(self, pieces: list[tuple[Piece, bytes]]) -> Plan[_Answered]:
        indexes: dict[int, Served] = {}
        parts: dict[int, tuple[Piece, Any]] = {}
        stale, seen = list(range(len(pieces))), set[Served]()
        for turn, pause in enumerate(_PAUSES):
            if pause:
                yield pause
            for at in stale:
                piece, request = pieces[at]
                latest, reply = yield from self._session.post(self._question.route, request)
                self.last_reply = reply
                try:
                    part = self._question.read_piece(reply, self._parts(piece))
                except (KeyError, TypeError, ValueError):
                    raise self._session.wrong_reply() from None
                indexes[at], parts[at], is_new = latest, (piece, part), latest not in seen
                seen.add(latest)
                if turn and is_new and at != stale[0]:
                    break  # it changed during this pass too, so the rest would be asked in vain
            if not (stale := [at for at, index in indexes.items() if index != latest]):
                return _Answered(list(parts.values()), ())
        if self._session.one_version or not (versions := _successive({*indexes.values()})):
            raise Unavailable(
                "the service kept changing its index, so no one index answered the whole request"
            )
        return _Answered(list(parts.values()), versions)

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


def _successive(indexes: set[Served]) -> tuple[int, ...]:
    """Their versions, if those are of one history. Otherwise they may be of unrelated graphs."""
    versions = {int(index.version) for index in indexes if index.version.isdecimal()}
    is_one_line = len(versions) == len(indexes) and len({index.history for index in indexes}) == 1
    return tuple(sorted(versions)) if is_one_line else ()


def _encode(value: object) -> bytes:
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError as error:
        raise InvalidRequest(f"the request cannot be written as JSON: {error}") from None
