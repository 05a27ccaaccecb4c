"""Ask any question over HTTP. One about long lists is asked in pieces, which one index should answer.

A piece is halved until it fits the limits that /info states, and those of any proxy. Each reply names its
index; if the service swaps indexes on the way, the pieces that the old one answered are asked again. If it
keeps doing so, the result is joined from several versions, and names them. The pages of a long list
are read in the same way.
"""

import math
from collections.abc import Collection, Container, Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import orjson

from hopsketch_client.errors import InvalidRequest, NotBuilt, TooLarge, Unavailable
from hopsketch_client.http.session import Plan, Reply, Served, Session, TooLargeForProxy
from hopsketch_client.listings import Within
from hopsketch_client.questions.base import Bulk, Lists, Piece, Question, note_unknowns, share_of
from hopsketch_client.questions.edits import EditRequest
from hopsketch_client.questions.fields import UNLIMITED
from hopsketch_client.questions.pair import Pair
from hopsketch_client.questions.within import WithinRequest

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
        if question.node_data:
            _describe(result, asked.node_data.values(), question.nodes_left(result))
        return cast(T, _with_unknowns(question, result, asked.last_reply))
    if isinstance(question, WithinRequest):
        return cast(T, (yield from _in_pages(session, question)))
    return (yield from _once(session, question))[0]


def _once(session: Session, question: Question[T]) -> Plan[tuple[T, Reply]]:
    fields, reply = question.to_wire(), None
    # An older service refuses what it does not know in a body, where it would ignore a filter in a URL.
    is_reversed = isinstance(question, Pair) and question.direction != "out"
    if not (question.has_filters or is_reversed or [] in fields.values()):
        try:
            reply = yield from session.get(question.route, **fields)
        except TooLarge:  # perhaps only for a URL
            if "POST" not in question.methods:
                raise
    if reply is None:
        reply = yield from session.post(question.route, _encode(fields))
    try:
        found = question.read(reply.body)
        if question.node_data:
            _describe(found, [reply.body.get("node_data")])
        return _with_unknowns(question, found, reply.body), reply
    except (KeyError, TypeError, ValueError):
        raise session.wrong_reply() from None


def _in_pages(session: Session, question: WithinRequest) -> Plan[Within]:
    """Most lists fit one reply, so the limits are fetched only once one does not."""
    try:
        found, reply = yield from _once(session, question)
    except TooLarge:
        if not question.limit:
            raise
    else:
        if "next_offset" not in reply.body or len(found) == question.limit:
            return found
    yield from session.read_info()
    for pause in _PAUSES[:-1]:
        if pause:
            yield pause
        if pages := (yield from _pages(session, question, of_one_index=True)):
            return _joined([page for page, _ in pages], ())
    pages = yield from _pages(session, question, of_one_index=False)
    indexes = {index for _, index in pages}
    return _joined([page for page, _ in pages], _versions(session, indexes) if len(indexes) > 1 else ())


def _pages(
    session: Session, question: WithinRequest, of_one_index: bool
) -> Plan[list[tuple[Within, Served]]]:
    """With `of_one_index`, it gives none as soon as another index answers."""
    limits, pages, count = session.info["limits"], list[tuple[Within, Served]](), 0
    budget = limits["max_budget"] if question.budget is None else question.budget
    while question.limit is None or count < question.limit:
        size = min(limits["max_nodes"], (question.limit or UNLIMITED) - count)
        asked = replace(question, offset=question.offset + count, limit=size, budget=budget)
        page, reply = yield from _once(session, asked)
        if of_one_index and pages and reply.served != pages[0][1]:
            return []
        pages.append((page, reply.served))
        count += len(page)
        if len(page) < size or "next_offset" not in reply.body:
            break
    return pages


def _joined(pages: list[Within], versions: tuple[int, ...]) -> Within:
    rows = sorted(dict(row for page in pages for row in page).items(), key=itemgetter(1))
    distances, last = np.array([distance for _, distance in rows], np.float64), pages[-1]
    rest = last.truncated or bool(versions), last.unknown_tags, last.unknown_values, versions
    found = Within([node for node, _ in rows], distances, *rest)
    if last.node_data is not None:
        _describe(found, [page.node_data for page in pages])
    return found


def _describe(result: Any, parts: Collection[Any], wanted: Container[str] | None = None) -> None:
    """`parts` has the `node_data` of each reply."""
    if None in parts:
        raise NotBuilt("the service is too old for node_data: upgrade it")
    result.node_data = {
        node: facts for part in parts for node, facts in part.items() if wanted is None or node in wanted
    }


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
        self.node_data: dict[int, Any] = {}  # of each piece

    def ask(self) -> Plan[_Answered]:
        session = self._session
        if session.info:
            try:
                return (yield from self._in_best_layout())
            except TooLarge:
                pass  # the service may have been restarted with lower limits
        yield from session.read_info()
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
        self.node_data.clear()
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
                self.node_data[at] = reply.get("node_data")
                indexes[at], parts[at], is_new = latest, (piece, part), latest not in seen
                seen.add(latest)
                if turn and is_new and at != stale[0]:
                    break  # it changed during this pass too, so the rest would be asked in vain
            if not (stale := [at for at, index in indexes.items() if index != latest]):
                return _Answered(list(parts.values()), ())
        return _Answered(list(parts.values()), _versions(self._session, {*indexes.values()}))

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


def _versions(session: Session, indexes: set[Served]) -> tuple[int, ...]:
    """Of several indexes. Unless those are of one history they may be unrelated graphs, so it raises."""
    versions = {int(index.version) for index in indexes if index.version.isdecimal()}
    is_one_line = len(versions) == len(indexes) and len({index.history for index in indexes}) == 1
    if session.one_version or not is_one_line:
        raise Unavailable("the service kept changing its index, so no one index answered the whole request")
    return tuple(sorted(versions))


def _encode(value: object) -> bytes:
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError as error:
        raise InvalidRequest(f"the request cannot be written as JSON: {error}") from None
