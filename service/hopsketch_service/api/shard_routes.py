"""The routes by which routers read a shard server. `cluster.wire` has their bytes."""

import re
from typing import Annotated, Literal, cast

import orjson
from fastapi import APIRouter, Query, Request, Response

from hopsketch.storage.locator import OFFSET_BITS
from hopsketch.storage.store import in_pieces
from hopsketch_client.errors import Unavailable
from hopsketch_service.api.exchange import Exchange
from hopsketch_service.backends.account import ServedAccount
from hopsketch_service.backends.protocol import Backend
from hopsketch_service.cluster import wire
from hopsketch_service.cluster.shard import INLINE_IDS, ShardBackend, ShardFolder
from hopsketch_service.pools.memory import current_claim
from hopsketch_service.problems import OverLimit
from hopsketch_service.runtime import Runtime

router = APIRouter(include_in_schema=False)

_BYTES = b"application/octet-stream"
_HEX_IDS = "(?:[0-9a-f]{2})*(?:,(?:[0-9a-f]{2})*)?"
_PAIR_QUERY = re.compile(rf"build=([0-9a-f]+)&ids=({_HEX_IDS})").fullmatch


def _context(request: Request) -> tuple[Runtime, ShardFolder]:
    runtime = request.app.state.runtime
    return runtime, runtime.source


@router.get("/shard")
async def holdings(request: Request) -> Response:
    runtime, folder = _context(request)
    if runtime.draining:
        raise Unavailable("the service is shutting down")
    held = wire.Holdings(builds=[build.holding for build in folder.held()])
    return Response(held.model_dump_json(), media_type="application/json")


@router.get(wire.PAIR_ROUTE)
async def pair(request: Request, build: str, ids: Annotated[str, Query(pattern=f"^{_HEX_IDS}$")]) -> Response:
    _, folder = _context(request)
    return Response(wire.pack_pair((await folder.build(build)).store, ids), media_type=_BYTES.decode())


class RecordPairHandler:
    """`pair` on the fast path, as long as the published build is the one asked for."""

    route, media_type = wire.PAIR_ROUTE, _BYTES
    methods: tuple[str, ...] = ("GET",)

    def begin(self, query: bytes, body: bytes | None, backend: Backend) -> bytes | None:
        asked = _PAIR_QUERY(query.decode("latin-1"))
        if not asked or asked[1] != backend.id:
            return None
        return wire.pack_pair(cast(ShardBackend, backend).build.store, asked[2])


@router.post("/shard/{build}/records")
async def records(request: Request, build: str) -> Response:
    runtime, folder = _context(request)

    async def answer(body: bytes) -> bytes:
        store, ids = (await folder.build(build)).store, wire.unpack_ids(body)
        if len(ids) > 2 * runtime.limits.max_pairs:
            raise OverLimit("too many IDs", runtime.limits, "max_pairs")

        def find() -> wire.Parcel:
            return wire.Parcel(store.shape, store.find(ids))

        if len(ids) <= INLINE_IDS:
            return find().pack(build, body)
        with runtime.pools.heavy.place():
            current_claim().add(len(ids) * wire.ID_BYTES)
            parcel = await runtime.pools.heavy.first_step(find)
            current_claim().add(2 * parcel.size)  # the records, gathered and then joined to the rest
            return await runtime.pools.heavy.next_step(lambda: parcel.pack(build, body))

    return Exchange(runtime, answer, _BYTES)


@router.post("/shard/{build}/places/{wanted}")
async def by_place(
    request: Request, build: str, wanted: Literal["records", "ids"], digest: bool = False
) -> Response:
    runtime, folder = _context(request)

    async def answer(body: bytes) -> bytes:
        held, places = await folder.build(build), wire.unpack_places(body)
        held.require((places >> OFFSET_BITS).tolist())
        account = ServedAccount(runtime.limits).claim_now()

        def find() -> bytes:
            if wanted == "ids":
                ids = account.collect(in_pieces(held.store.names, places))
                return orjson.dumps(ids) + (wire.digest(body) if digest else b"")
            parcel = wire.Parcel(held.store.shape, wire.records_at(held.store, places))
            account.reserve(2 * parcel.size)
            return parcel.pack(build, body)

        return find() if len(places) <= INLINE_IDS else await runtime.pools.light.run(find)

    return Exchange(runtime, answer, _BYTES)


@router.post("/shard/{build}/nodes")
async def nodes(request: Request, build: str) -> Response:
    runtime, folder = _context(request)

    async def answer(body: bytes) -> bytes:
        held, asked = await folder.build(build), wire.NodesRequest.model_validate_json(body)
        held.require(asked.shards)
        _check_count(runtime, asked.limit)
        pool = runtime.pools.search if asked.search else runtime.pools.light
        account = ServedAccount(runtime.limits).claim_now()

        def find() -> bytes:
            found = held.finder.nodes(asked.prefix, asked.limit, asked.search, asked.after, account.add_ids)
            return orjson.dumps({"nodes": found, "truncated": found.truncated})

        return await pool.run(find)

    return Exchange(runtime, answer)


@router.post("/shard/{build}/sample")
async def sample(request: Request, build: str) -> Response:
    runtime, folder = _context(request)

    async def answer(body: bytes) -> bytes:
        held, asked = await folder.build(build), wire.SampleRequest.model_validate_json(body)
        held.require(asked.counts)
        _check_count(runtime, sum(asked.counts.values()))
        account = ServedAccount(runtime.limits).claim_now()
        pieces = (
            piece
            for at, count in asked.counts.items()
            for piece in held.each[at].sample_in_pieces(count, asked.seed << 16 | at)
        )
        return await runtime.pools.light.run(lambda: orjson.dumps(account.collect(pieces)))

    return Exchange(runtime, answer)


def _check_count(runtime: Runtime, count: int) -> None:
    if count > runtime.limits.max_nodes:
        raise OverLimit("too many IDs asked for", runtime.limits, "max_nodes")
