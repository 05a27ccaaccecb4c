"""List, search and suggest the IDs of one store.

A search gives first the IDs that are the typed text once both are folded, then those that start with it, then
those that hold each of its words. The first group goes by `_closeness`, and otherwise each is in the order of
the keys. So a page can start after any ID, and a search can stop as soon as its page is full.
"""

import heapq
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby, islice
from time import monotonic
from typing import NamedTuple

import numpy as np

from hopsketch.lookup import matching
from hopsketch.lookup.folding import words_of
from hopsketch.lookup.matching import CONTAINS, SAME, STARTS
from hopsketch.lookup.runs import BLOCK, Run, runs_of
from hopsketch.native.memory import Integers
from hopsketch.storage import locator
from hopsketch.storage.store import Store
from hopsketch_client.errors import BadIndex, InvalidRequest
from hopsketch_client.ids import Ids
from hopsketch_client.listings import Nodes

SEARCH_SECONDS = 1.0  # to summarize more IDs, and half as long for each group of matches
LONGEST_SEARCH = 256  # characters
_MOST_SUMMARIZED = 2**25  # IDs whose summaries are kept
MOST_SCANNED = 2**17  # in a graph of more IDs, a suggestion must sort near some spelling of the typed ID
_MOST_RUNS, _MOST_SMALL_RUNS = 8, 64  # that suggestions look at, in a larger graph and in a smaller one
SUGGESTIONS = 5
_AT_ONCE = 32  # IDs that are read before they are counted

Count = Callable[[list[str]], None]
Page = Callable[[int, str | None, int], list[str]]  # of one group: after an ID, and up to a limit


class Typed(NamedTuple):
    search: str
    words: list[bytes]
    prefix: str
    after: str | None
    limit: int


class Start(NamedTuple):
    group: int
    after: str | None


def _utf8(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def _key(node: str) -> bytes:
    return locator.key_of(_utf8(node))


def group_of(words: list[bytes], node: str) -> int:
    """Which group a match is in."""
    typed, folded = b"".join(words), b"".join(words_of(node))
    return SAME if folded == typed else STARTS if folded.startswith(typed) else CONTAINS


def matches(search: str, node: str) -> bool:
    """Whether a search finds this ID. One without words looks at no names, so then any ID will do."""
    folded = b"".join(words_of(node))
    return all(word in folded for word in words_of(search[:LONGEST_SEARCH]))


def _closeness(typed: str, node: str) -> int:
    """Folding makes `C`, `c++` and `C++` the same. The lower this is, the more of `typed` an ID keeps."""
    text, name = typed.casefold(), node.casefold()
    return [node == typed, name == text, name.startswith(text), True].index(True)


def _order(typed: str, words: list[bytes], node: str) -> tuple[int, int, bytes]:
    group = group_of(words, node) if words else STARTS
    return group, _closeness(typed, node) if group == SAME else 0, _key(node)


def merged(parts: Sequence[Nodes], search: str | None, limit: int) -> Nodes:
    """One page from the same page of several stores."""
    order = partial(_order, search or "", words_of(search or ""))
    found = sorted({node for part in parts for node in part}, key=order)
    return Nodes(found[:limit], truncated=any(part.truncated for part in parts))


class Finder:
    def __init__(self, store: Store) -> None:
        self._store = store

    @cached_property
    def _runs(self) -> list[Run]:
        return runs_of(self._store)

    def keep_summaries(self) -> None:
        """Take over those of an earlier version of the index, before that is closed."""
        _ = self._runs

    def nodes(self, prefix: str, limit: int, search: str | None, after: str | None, count: Count) -> Nodes:
        """`count` is given the IDs a few at a time as they are read, and may raise to stop that."""
        if not search:
            return self._starting(prefix, prefix, limit, after, count)
        if len(search) > LONGEST_SEARCH:
            raise InvalidRequest(f"search takes up to {LONGEST_SEARCH} characters, not {len(search)}")
        if not (words := words_of(search)):
            return self._starting(search, prefix, limit, after, count)
        self._load_kernels()
        self._summarize(prefix)
        found = Nodes()

        def page(group: int, after: str | None, limit: int) -> list[str]:
            end = monotonic() + SEARCH_SECONDS / 2
            spans = [(run, run.span(_utf8(prefix), _utf8(after or ""))) for run in self._runs]
            lists = [self._matches(run, span, words, group, end, found) for run, span in spans]
            return self._page([self._wanted(one, search) for one in lists], prefix, after, limit, count)

        first = self._start(found, page, Typed(search, words, prefix, after, limit), count)
        for group in range(first.group, CONTAINS + 1):
            found += page(group, first.after if group == first.group else None, limit - len(found))
        return found

    def _wanted(self, nodes: Iterator[str], search: str) -> Iterator[str]:
        return nodes

    def _start(self, found: Nodes, page: Page, typed: Typed, count: Count) -> Start:
        """Add to `found` the matches that do not go by their keys, and say where the others start."""
        search, words, prefix, after, limit = typed
        order = partial(_order, search, words)
        first = group_of(words, after) if after else SAME
        if first == SAME:  # the typed ID is looked up as well, in case the scan runs out of time
            itself = {search} & {*self._starting(search, prefix, 1, None, count)}
            same = {*page(SAME, None, _MOST_SUMMARIZED), *itself}
            found += sorted((node for node in same if not after or order(node) > order(after)), key=order)
            del found[limit:]
        return Start(STARTS, None) if first == SAME else Start(first, after)

    def _starting(self, text: str, prefix: str, limit: int, after: str | None, count: Count) -> Nodes:
        """The IDs that start with both `text` and `prefix`."""
        shorter, longer = sorted((text, prefix), key=len)
        lists = [run.names(run.span(_utf8(longer), _utf8(after or ""))) for run in self._runs]
        return Nodes(self._page(lists, longer, after, limit, count) if longer.startswith(shorter) else [])

    def _page(
        self, lists: Iterable[Iterator[str]], prefix: str, after: str | None, limit: int, count: Count
    ) -> list[str]:
        """An updated store may list an ID twice, or list one that has been removed."""
        last, page = _key(after) if after else b"", list[str]()
        in_order = (node for node, _ in groupby(heapq.merge(*lists, key=_key)))
        wanted = (node for node in in_order if node.startswith(prefix) and _key(node) > last)
        while some := list(islice(wanted, min(limit - len(page), _AT_ONCE))):
            count(some)
            page += self._present(some) if self._store.layers else some
        return page

    def _present(self, nodes: list[str]) -> list[str]:
        return [node for node, record in zip(nodes, self._store.find(Ids.of(nodes)), strict=True) if record]

    def _summarize(self, prefix: str) -> None:
        """Each search takes this further, so one that ran out of time gets further when asked again."""
        end, most = monotonic() + SEARCH_SECONDS, _MOST_SUMMARIZED // max(len(self._runs), 1)
        for run in self._runs:
            for block in _blocks(run.span(_utf8(prefix), b"")):
                if block < most and monotonic() < end:
                    run.summary(block)

    def _matches(
        self, run: Run, span: range, words: list[bytes], group: int, end: float, found: Nodes
    ) -> Iterator[str]:
        joined, spaced, most = b"".join(words), b" ".join(words), _MOST_SUMMARIZED // len(self._runs)
        for block in _blocks(span):
            if monotonic() > end:
                found.truncated = True
                return
            summary = run.summary(block, keep=block < most)
            positions = matching.matches(run.pinned.address, block, *summary, joined, spaced, group)
            if len(positions):
                yield from run.names(positions[(positions >= span.start) & (positions < span.stop)])

    @cached_property
    def _scanned(self) -> list[tuple[Run, Integers]]:
        """The runs that suggestions come from, each with the signatures to scan."""
        if sum(run.size for run in self._runs) > MOST_SCANNED:
            return [(run, np.empty(0, np.int64)) for run in self._runs[:_MOST_RUNS]]
        return [
            (run, np.concatenate([run.summary(block)[0] for block in _blocks(range(run.size))]))
            for run in self._runs[:_MOST_SMALL_RUNS]
        ]

    def suggest(self, node: str) -> list[str]:
        """A few IDs like `node`, likeliest first. It reads a few hundred IDs, however many there are."""
        if len(node) > LONGEST_SEARCH or not (words := words_of(node)):
            return []
        typed = self._spellings(node), b"".join(words), b" ".join(words)
        try:
            return self._likeliest(node, *typed)
        except BadIndex:  # damage elsewhere must not hide that the node is unknown
            return []

    def _spellings(self, node: str) -> bytes:
        """Where to look among the sorted IDs."""
        return _spellings(node)

    def _likeliest(self, node: str, *typed: bytes) -> list[str]:
        scored: set[tuple[int, str]] = set()
        for run, signatures in self._scanned:
            positions, scores = matching.resembling(run.pinned.address, signatures, *typed)
            best = scores.argsort(kind="stable")[: 8 * SUGGESTIONS]
            for score in dict.fromkeys(scores[best].tolist()):
                scored.update((score, name) for name in run.names(positions[best[scores[best] == score]]))
        ranked = sorted((score, _closeness(node, name), name) for score, name in scored)
        return self._present([name for *_, name in ranked])[:SUGGESTIONS] if scored else []

    def _load_kernels(self) -> None:
        """Before a search's clock starts, since compiling them takes longer than the search may."""
        for run in self._runs[:1]:
            run.span(b"", b"")
            matching.matches(run.pinned.address, 0, *run.summary(0), b"a", b"a", SAME)


def _blocks(span: range) -> range:
    return range(span.start - span.start % BLOCK, span.stop, BLOCK) if span else span


def _spellings(node: str) -> bytes:
    """How a graph might spell what was typed, with a NUL between spellings."""
    parts = re.split(r"[\s_-]+", node.strip())
    cased = [node]
    for text in dict.fromkeys(separator.join(parts) for separator in "_ -"):
        cased += text, text.lower(), text.title(), text.capitalize(), text.upper()
    return b"\0".join(_utf8(text)[: locator.KEY_PREFIX] for text in dict.fromkeys(cased))
