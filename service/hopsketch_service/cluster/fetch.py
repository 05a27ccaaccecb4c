"""Fetch the records and IDs of one build from its shard servers."""

import secrets
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import httpx
import numpy as np
from pydantic import TypeAdapter

from hopsketch.lookup import finder
from hopsketch.native.structs import Pinned
from hopsketch.storage import locator
from hopsketch.storage.record import PADDING, Shape
from hopsketch.storage.store import Records
from hopsketch_client.errors import InvalidRequest, Unavailable
from hopsketch_client.http.asynchronous import Call
from hopsketch_client.http.messages import Body
from hopsketch_client.ids import Ids
from hopsketch_client.listings import Nodes
from hopsketch_service.backends.account import ServedAccount
from hopsketch_service.cluster import wire
from hopsketch_service.cluster.peers import SILENT, Peer, ask_shards, offers_of
from hopsketch_service.cluster.shard import INLINE_IDS
from hopsketch_service.pools import Pools
from hopsketch_service.pools.memory import current_claim
from hopsketch_service.pools.threads import LONGEST_WAIT

T = TypeVar("T")

_SECONDS_PER_ID = 1e-4  # that a server gets for its reply, beyond the usual
_SEARCH_SECONDS = LONGEST_WAIT + 3 * finder.SEARCH_SECONDS
_NAMES = TypeAdapter(list[str])


class Fetched(NamedTuple):
    records: Records  # 0 for an unknown node
    replies: list[Any]  # which the records' addresses point into


class Fetcher:
    """Where a method takes `lost`, it is as in `ask_shards`."""

    def __init__(
        self, build: str, shards: int, shape: Pinned[Shape], peers: list[Peer], pools: Pools
    ) -> None:
        self._build, self._shards, self._shape, self._peers, self._pools = build, shards, shape, peers, pools

    def pair(self, source: str, target: str) -> Awaitable[Fetched]:
        """Two records. The requests leave before this returns, so the servers work while a task is made."""
        nodes = source.encode("utf-8", "surrogatepass"), target.encode("utf-8", "surrogatepass")
        if len(nodes[0]) + len(nodes[1]) > wire.LONGEST_PAIR or not self._build:
            return self._many([Ids.of([source, target])], None)
        homes = {node: wire.shard_of(node, self._shards) for node in nodes}
        calls, unasked = [], list(homes)
        for peer, held in offers_of(self._peers, self._build):
            if not peer.fault and (share := [node for node in unasked if homes[node] in held]):
                unasked = [node for node in unasked if node not in share]
                if call := peer.send(wire.pair_route(self._build, share)):
                    calls.append((peer, share, call))
        return self._pair(nodes, homes, calls)

    async def _pair(
        self, nodes: tuple[bytes, bytes], homes: dict[bytes, int], calls: list[tuple[Peer, list[bytes], Call]]
    ) -> Fetched:
        """What the calls under way do not bring is asked for again, with queueing and failover."""
        found: dict[bytes, int] = {}
        replies, peers = [], self._peers

        def keep(share: list[bytes], reply: Body) -> None:
            replies.append(bytes(reply))
            records = wire.unpack_pair(self._build, self._shape, share, replies[-1])
            found.update(zip(share, records, strict=True))

        for peer, share, call in calls:
            outcome = await call
            try:
                if isinstance(outcome, httpx.TimeoutException):
                    raise ValueError(SILENT)
                if not isinstance(outcome, Exception) and outcome.status == 200:
                    keep(share, outcome.content)
            except ValueError as error:
                peer.set_fault(str(error))
                peers = [other for other in peers if other is not peer]
        if len(found) < len(homes):

            async def ask(peer: Peer, shards: list[int]) -> None:
                share = [node for node, home in homes.items() if home in shards]
                keep(share, await peer.ask(wire.pair_route(self._build, share)))

            await ask_shards(peers, self._build, [homes[node] for node in homes.keys() - found], ask)
        return Fetched(np.array((found[nodes[0]], found[nodes[1]])), replies)

    async def records(self, *lists: Ids, lost: set[int] | None = None) -> Fetched:
        """Those of all the lists, end to end."""
        if lost is not None or not 0 < sum(map(len, lists)) <= 2:
            return await self._many(lists, lost)
        nodes = [node for ids in lists for node in ids]
        records, replies = await self.pair(nodes[0], nodes[-1])
        return Fetched(records[: len(nodes)], replies)

    async def _many(self, lists: Sequence[Ids], lost: set[int] | None) -> Fetched:
        size = sum(map(len, lists))
        # The IDs are gathered and then joined to their sizes. The transport claims the replies as they come.
        current_claim().add(size * wire.ID_BYTES + 2 * max(len(ids.data) for ids in lists))
        homes = await self.compute(size, lambda: [self.homes(ids) for ids in lists])
        records = [np.zeros(len(ids), np.int64) for ids in lists]

        async def ask(peer: Peer, shards: list[int]) -> Body:
            wanted = np.zeros(self._shards, np.bool_)
            wanted[shards] = True

            def pack() -> tuple[list[Records], bytes]:
                picks = [np.flatnonzero(wanted.take(home)) for home in homes]
                return picks, wire.pack_ids(*map(Ids.take, lists, picks))

            def unpack() -> None:
                found = wire.unpack_records(self._build, self._shape, body, count, reply)
                for into, positions in zip(records, picks, strict=True):
                    into[positions], found = found[: len(positions)], found[len(positions) :]

            picks, body = await self.compute(size, pack)
            count = sum(map(len, picks))
            reply = await peer.ask(self._route("records"), body, count * _SECONDS_PER_ID)
            await self.compute(count, unpack)
            return reply

        replies = await self._ask(np.flatnonzero(np.bincount(np.concatenate(homes))).tolist(), ask, lost)
        return Fetched(np.concatenate(records), replies)

    def homes(self, ids: Ids) -> wire.Integers:
        return locator.shards_of(locator.hash_ids(ids), self._shards)

    async def compute(self, size: int, work: Callable[[], T]) -> T:
        """On the event loop, if `size` IDs take less time than a hop to a thread."""
        return work() if size <= INLINE_IDS else await self._pools.heavy.next_step(work)

    async def records_at(self, places: wire.Integers, lost: set[int] | None) -> Fetched:
        fetched = Fetched(np.zeros(len(places), np.int64), [])

        def keep(positions: wire.Integers, asked: bytes, reply: Body) -> None:
            found = wire.unpack_records(self._build, self._shape, asked, len(positions), reply)
            fetched.records[positions] = found
            fetched.replies.append(reply)

        await self._by_place("places/records", places, keep, lost)
        if not fetched.records.all():
            raise Unavailable("a shard on the way is not answering")
        return fetched

    async def ids_at(self, places: wire.Integers, lost: set[int] | None, account: ServedAccount) -> list[str]:
        """An ID of a lost shard is empty, as no node's is."""
        distinct, picks = np.unique(places, return_inverse=True)
        names = np.full(len(distinct), "", object)

        def keep(positions: wire.Integers, asked: bytes, reply: Body) -> None:
            wire.check_digest(asked, reply)
            account.add_json(text := reply[:-PADDING], len(positions))
            if len(some := _NAMES.validate_json(text)) != len(positions):
                raise ValueError("its reply is damaged")
            names[positions] = some

        await self._by_place("places/ids?digest=true", distinct, keep, lost, account)
        if len(distinct) < len(places):
            await self.compute(len(places) // 8, lambda: account.add_repeats(names.tolist(), picks))
        return names[picks].tolist()  # type: ignore[no-any-return]

    async def _by_place(
        self,
        route: str,
        places: wire.Integers,
        keep: Callable[[wire.Integers, bytes, Body], None],
        lost: set[int] | None,
        ids_for: ServedAccount | None = None,
    ) -> None:
        homes = places >> locator.OFFSET_BITS

        async def ask(peer: Peer, shards: list[int]) -> None:
            positions = np.flatnonzero(np.isin(homes, shards))
            for first in range(0, len(positions), wire.MOST_PLACES):
                part = positions[first : first + wire.MOST_PLACES]
                body, seconds = places[part].tobytes(), len(part) * _SECONDS_PER_ID
                keep(part, body, await peer.ask(self._route(route), body, seconds, ids_for))

        await self._ask(homes.tolist(), ask, lost)

    async def nodes(
        self, prefix: str, limit: int, search: str | None, after: str | None, account: ServedAccount
    ) -> Nodes:
        if search and len(search) > finder.LONGEST_SEARCH:  # a server's refusal would count as its failure
            raise InvalidRequest(f"search takes up to {finder.LONGEST_SEARCH} characters, not {len(search)}")

        async def ask(peer: Peer, shards: list[int]) -> Nodes:
            asked = wire.NodesRequest(shards=shards, prefix=prefix, limit=limit, search=search, after=after)
            seconds = _SEARCH_SECONDS if search else limit * _SECONDS_PER_ID
            body = await peer.ask(self._route("nodes"), asked.model_dump_json().encode(), seconds, account)
            account.add_json(body, limit)
            reply = wire.NodesReply.model_validate_json(body)
            return Nodes(reply.nodes, truncated=reply.truncated)

        parts = await self._ask(list(range(self._shards)), ask)
        return await self.compute(sum(map(len, parts)), lambda: finder.merged(parts, search, limit))

    async def sample(self, count: int, seed: int | None, account: ServedAccount) -> list[str]:
        """From the shards that are up."""
        sizes = np.zeros(self._shards, np.int64)
        for peer in self._peers:
            if not peer.fault and (holding := peer.builds.get(self._build)):
                sizes[list(holding.nodes)] = list(holding.nodes.values())
        if not sizes.any():
            raise Unavailable("no shard server is answering")
        random = np.random.default_rng(chosen := secrets.randbits(32) if seed is None else seed)
        picks = random.choice(sizes.sum(), min(count, sizes.sum()), replace=False)
        counts = np.bincount(np.searchsorted(np.cumsum(sizes), picks, side="right"))

        async def ask(peer: Peer, shards: list[int]) -> list[str]:
            asked = wire.SampleRequest(counts={shard: int(counts[shard]) for shard in shards}, seed=chosen)
            body = asked.model_dump_json().encode()
            reply = await peer.ask(self._route("sample"), body, count * _SECONDS_PER_ID, account)
            account.add_json(reply, sum(asked.counts.values()))
            return _NAMES.validate_json(reply)

        found = sorted(
            node for part in await self._ask(np.flatnonzero(counts).tolist(), ask) for node in part
        )
        return [found[at] for at in random.permutation(len(found))]

    def _route(self, name: str) -> bytes:
        return f"/shard/{self._build}/{name}".encode()

    async def _ask(
        self, shards: list[int], ask: Callable[[Peer, list[int]], Awaitable[T]], lost: set[int] | None = None
    ) -> list[T]:
        if not self._build:
            raise Unavailable("no shard server has answered yet")
        return await ask_shards(self._peers, self._build, shards, ask, lost)
