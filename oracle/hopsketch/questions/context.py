"""What a question needs while it is answered: records, IDs, and somewhere to search.

This class does everything at once, from local files, so its coroutines never wait and `finish` can run them
with no event loop. A service's subclass moves long work to threads, and a router's fetches the records.

A question gets IDs only from its context, which counts them in the request's `account` as it reads them.
For `node_data`, it also remembers whose they are.
"""

from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from hopsketch.lookup.finder import Finder, matches
from hopsketch.lookup.names import NameFinder
from hopsketch.native.memory import NULL, Address, Integers
from hopsketch.query import costs
from hopsketch.query.costs import Costs
from hopsketch.query.engine import Engine
from hopsketch.query.filters.compiler import Compiled
from hopsketch.query.search.task import StopAt
from hopsketch.query.searcher import Route, Searcher
from hopsketch.questions.account import Account
from hopsketch.storage.record import INFINITY
from hopsketch.storage.store import Records, Store, damaged
from hopsketch_client.errors import HopsketchError, NotBuilt, UnknownNode
from hopsketch_client.frames import Repeated
from hopsketch_client.ids import Ids
from hopsketch_client.listings import Nodes
from hopsketch_client.questions.base import Question, share_of
from hopsketch_client.questions.nodes import NodesRequest

T = TypeVar("T")

Work = Callable[[Searcher, StopAt], T]
# Work on a slice of some items. It may be asked for a slice again, so it must not read what it wrote there.
SliceWork = Callable[[slice, Searcher, StopAt], None]


_LEAST_PAIRS = 2048  # fewer take less time than a thread takes to start
_PARTS_PER_THREAD = 4


def finish(answering: Coroutine[Any, Any, T]) -> T:
    """The result of an answer whose context never waits."""
    try:
        answering.send(None)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    raise RuntimeError("an answer waited for something other than its context")


class Opened:
    """A build's files, which stay mapped while any request holds this."""

    def __init__(self, store: Store) -> None:
        self.store, self.engine, self.finder = store, Engine.of(store), Finder(store)
        self.name_finder = NameFinder.of(store)

    def suggest(self, node: str) -> list[str]:
        """The nodes that have it for their name, or else some with an ID like it, or with such a name."""
        if not (names := self.name_finder):
            return self.finder.suggest(node)
        return names.named(node) or self.finder.suggest(node) or names.suggest(node)

    def listing(self, asked: NodesRequest, account: Account) -> Nodes:
        if asked.sample:
            return Nodes(account.collect(self.store.sample_in_pieces(asked.limit, asked.seed)))
        return self.finder.nodes(asked.prefix, asked.limit, asked.search, asked.after, account.add_ids)


class Context:
    """One request. Its searches spend `arcs_left`, which starts as its total budget, in the order asked."""

    _opened: Opened
    filters: Compiled | None = None
    mentioned: list[Integers | Sequence[str]] | None = None  # the reply's nodes so far, for `node_data`
    _room = 0  # arcs that a search may need to scan beyond its budget
    account = Account()
    most_listed = INFINITY  # pairs whose records it may look up on its own, as for the members of a tag

    def __init__(self, engine: Engine, opened: Opened | None, asked: Question[Any]) -> None:
        """Without `opened`, a subclass brings the records and IDs."""
        self.engine, self._asked = engine, asked
        if opened:
            self._opened = opened
        self.budget = engine.budget if asked.budget is None else asked.budget
        self.cutoff = INFINITY if asked.max_distance is None else engine.cutoff(asked.max_distance)
        self.arcs_left = INFINITY if asked.total_budget is None else asked.total_budget

    def use_filters(self, filters: Compiled) -> None:
        """From now on, every search sees only what they pass. Call it before any other work."""
        self.filters = filters
        if filters.unit.factor > 1 or filters.unit.rounded != self.engine.rounded:
            engine = self.engine = self.engine.in_unit(filters.unit)
            if self._asked.max_distance is not None:
                self.cutoff = engine.cutoff(self._asked.max_distance)

    @property
    def costs(self) -> Costs:
        assert self.engine.store
        filters = self.filters
        return Costs.of(self.engine.store.manifest, bool(filters), bool(filters and filters.either_way))

    def is_reversed(self, direction: str) -> bool:
        """Whether a question in this direction is the same as one with its ends swapped."""
        return direction == "in" and self.engine.layout.directed

    # Records and IDs

    async def pair(self, source: str, target: str) -> tuple[Address, Address]:
        """The records of two nodes, which must be known."""
        first, last = self._opened.store.find_two(source, target)
        if first <= NULL or last <= NULL:
            ids = Ids.of([source, target])
            self.require_known(ids, self._opened.store.find(ids))
        return first, last

    async def find(self, *lists: Ids) -> list[Records]:
        """Each ID's record, or 0 if it is unknown. In a `partial` request, below 0 if its shard is down."""
        find = self._opened.store.find
        return await self.compute(costs.ID * sum(map(len, lists)), lambda: list(map(find, lists)))

    async def find_with(self, source: str, ids: Ids) -> tuple[Address, Records]:
        """The record of a node that must be known, and what `find` gives for some others."""
        return (await self.pair(source, source))[0], (await self.find(ids))[0]

    def require_known(self, ids: Ids, records: Records) -> None:
        if np.count_nonzero(records) < len(records):  # quicker than `all`
            node = ids[int(records.argmin())]
            raise UnknownNode(node, self._suggestions(node))

    def _suggestions(self, node: str) -> Callable[[], list[str]]:
        return partial(self._opened.suggest, node)

    def mention(self, nodes: Integers | Sequence[str]) -> None:
        """Say that the reply has these numbers or IDs. The methods that give out IDs do so themselves."""
        if self.mentioned is not None:
            self.mentioned.append(nodes.astype(np.int32) if isinstance(nodes, np.ndarray) else nodes)

    def names(self, nodes: Integers) -> Coroutine[Any, Any, list[str]]:
        """The IDs of node numbers. One is empty if its shard is down and the request `partial`."""
        self.mention(nodes)
        return self._names(nodes)

    async def _names(self, nodes: Integers) -> list[str]:
        return self.engine.names_of(nodes, INFINITY)

    async def paths(self, nodes: Integers, positions: Integers, ends: list[int]) -> list[list[str]]:
        """The IDs of paths that share their nodes. It leaves out the last ones if the reply has no room.

        The paths lie end to end as `positions` in `nodes`, and `ends` says where each one ends.
        """
        names = await self._names(nodes)

        def spell() -> list[list[str]]:
            kept = ends[: self.account.add_paths(names, positions, ends)]
            listed = positions[: kept[-1] if kept else 0]
            if self.mentioned is not None:
                self.mention(nodes[np.flatnonzero(np.bincount(listed))])
            spelled = np.array(names, object)[listed].tolist()
            return [spelled[first:end] for first, end in pairwise([0, *kept])]

        return await self.compute(costs.COPIED_ID * len(positions), spell)

    async def column(self, ids: Sequence[str], positions: Integers) -> Repeated:
        """A column of a reply that repeats some IDs: those that `names` gave, or those of the request."""
        cost = costs.ID * len(ids) + costs.COPIED_ID * len(positions)
        await self.compute(cost, lambda: self.account.add_repeats(ids, positions))
        return Repeated(ids, positions)

    async def records_of(self, nodes: Integers) -> Records:
        """By node number."""
        return await self.compute(costs.ID * len(nodes), lambda: self._opened.store.records_of(nodes))

    async def names_when_read(self, nodes: Integers) -> list[str] | Callable[[], list[str]]:
        """For a result whose caller may never read its IDs."""
        self.mention(nodes)
        return partial(self._opened.store.names_of, nodes)

    async def listing(self, asked: NodesRequest) -> Nodes:
        """A search gives the nodes whose IDs match, and then those of which only the names do."""
        search, after = asked.search or "", asked.after
        by_name = self._name_finder() if search else None
        is_past_ids = bool(by_name and after and not matches(search, after))
        found = Nodes() if is_past_ids else await self._listed_ids(asked)
        if by_name and len(found) < asked.limit:
            page = asked.prefix, asked.limit - len(found), search, after if is_past_ids else None
            named = await self._scan(partial(by_name.nodes, *page, self.account.add_ids))
            found += named
            found.truncated |= named.truncated
        self.mention(found)
        return found

    async def _listed_ids(self, asked: NodesRequest) -> Nodes:
        return self._opened.listing(asked, self.account)

    def _name_finder(self) -> NameFinder | None:
        return self._opened.name_finder

    async def _scan(self, work: Callable[[], Nodes]) -> Nodes:
        """Do a search for words, which may take seconds."""
        return work()

    async def completed(self, route: Route, source: Address, target: Address) -> Route:
        """A route with its nodes, which it lacks only where the records along it are not at hand."""
        return route

    # The graph

    def use_graph(self, what: str) -> None:
        """Call this before walking the graph. It raises if there is none."""
        if self.engine.graph is None:
            raise self._no_graph(what)
        if not self.engine.layout.least_weight:
            self._room = INFINITY  # to join walks over arcs of weight zero

    def graph_store(self, what: str) -> Store:
        """The files that hold the graph and the tags. It raises if there are none."""
        if self.engine.store is None or self.engine.graph is None:
            raise self._no_graph(what)
        return self.engine.store

    def _no_graph(self, what: str) -> HopsketchError:
        if self.engine.store and not self.engine.store.manifest.searchable:
            return NotBuilt(f"{what} needs the graph, and this index holds none: build it without --no-graph")
        return NotBuilt(f"{what} needs the graph: ask a router that has --graph, or serve the whole index")

    # Work

    def expect(self, pairs: int) -> None:
        """Say that the work ahead is as large as so many pairs, where the request's `size` could not tell."""

    async def compute(self, cost: int, work: Callable[[], T]) -> T:
        """Do work that searches nothing."""
        return work()

    async def search(self, work: Work[T]) -> T:
        """Do work that cannot be split. It may be started again, so it must leave nothing behind."""
        result, scanned = self._step(work, self.arcs_left)
        self.arcs_left = max(self.arcs_left - scanned, 0)
        return result

    async def cover(
        self, count: int, work: SliceWork, *, searches: bool = True, first_slice: int = 0
    ) -> None:
        """Do work on slices that make up `range(count)`: in order, unless the request asks for threads.

        `first_slice` is a size to start with, for items that take much longer than a pair.
        """
        threads = self._asked.threads
        parts = min(_PARTS_PER_THREAD * threads, self._asked.size // _LEAST_PAIRS, count)
        if threads == 1 or parts < 2:
            return await self.search(partial(work, slice(0, count)))

        def do(part: int) -> int:
            first, end = count * part // parts, count * (part + 1) // parts
            return self._step(partial(work, slice(first, end)), share_of(self.arcs_left, end - first, count))[
                1
            ]

        with ThreadPoolExecutor(min(threads, parts)) as pool:
            self.arcs_left = max(self.arcs_left - sum(pool.map(do, range(parts))), 0)

    def _step(self, work: Work[T], total: int, most_steps: int = INFINITY) -> tuple[T, int]:
        """Do `work` on this thread, and count the arcs that it scanned.

        Paths that take over `most_steps` to trace are reported as damage.
        """
        budget = self.budget if self.budget < total else total
        searcher = self.engine.searcher(self._room or budget)
        scratch = searcher.scratch
        scratch.scanned, scratch.steps_left = 0, most_steps
        result = work(
            searcher.over(self.filters.view) if self.filters else searcher, StopAt(budget, self.cutoff, total)
        )
        if scratch.steps_left <= 0:
            raise damaged()
        return result, scratch.scanned
