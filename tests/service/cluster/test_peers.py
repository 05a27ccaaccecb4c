"""A router's calls to a stand-in shard server on loopback that is slow, busy, silent or hangs up."""

import asyncio
import contextlib
import random
import re
import ssl
from types import SimpleNamespace

import pytest
import uvloop

from hopsketch_client.errors import Unavailable
from hopsketch_service.cluster import peers
from hopsketch_service.pools.memory import Memory


@contextlib.asynccontextmanager
async def echoing(before_reply, status=200):
    """A `Peer` whose server replies with each request's body, unless `before_reply` gives false."""

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while head := await reader.readuntil(b"\r\n\r\n"):
                body = await reader.readexactly(int(re.search(rb"Content-Length: (\d+)|$", head)[1] or 0))
                if not await before_reply():
                    return
                writer.write(b"HTTP/1.1 %d X\r\ncontent-length: %d\r\n\r\n%b" % (status, len(body), body))

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    peer = peers.Peer(url, None, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    peer.builds, peer.fault = {"build": SimpleNamespace(nodes={0: 1})}, None
    with contextlib.closing(server), contextlib.closing(peer.transport):
        yield peer


async def ask(peer, body):
    (reply,) = await peers.ask_shards([peer], "build", [0], lambda peer, _: peer.ask(b"/", body))
    return reply


async def ask_all(peer, count):
    return await asyncio.gather(*(ask(peer, b"%d" % at) for at in range(count)), return_exceptions=True)


def test_cancelled_calls_lose_no_connection_and_mix_no_replies():
    rng = random.Random(0)

    async def main():
        async with echoing(lambda: asyncio.sleep(rng.random() / 200, True)) as peer:
            calls = [asyncio.create_task(ask(peer, b"%d" % at)) for at in range(1500)]
            for call in rng.sample(calls, 1000):
                await asyncio.sleep(0)
                call.cancel()
            await asyncio.wait(calls)
            assert all(call.cancelled() or call.result() == b"%d" % at for at, call in enumerate(calls))
            assert await ask_all(peer, 200) == [b"%d" % at for at in range(200)]
            assert (peer.busy, peer.fault) == (0, None)

    uvloop.run(main())


def test_a_long_queue_is_shed_without_blaming_the_server(monkeypatch):
    monkeypatch.setattr(peers, "_CONNECTIONS", 2)
    monkeypatch.setattr(peers, "_LONGEST_WAIT", peers.TIMEOUT + 0.3)

    async def main():
        async with echoing(lambda: asyncio.sleep(0.1, True)) as peer:
            failures = {str(reply) for reply in await ask_all(peer, 60) if isinstance(reply, Exception)}
            assert failures == {"shard 0 is busy: the request waited 2.3 s in the router"}
            assert peer.fault is None

    uvloop.run(main())


def test_a_server_that_sheds_load_is_not_down():
    async def main():
        async with echoing(lambda: asyncio.sleep(0, True), status=503) as peer:
            with pytest.raises(Unavailable, match="busy: it answered 503: overloaded"):
                await ask(peer, b'{"detail": "overloaded"}')
            assert peer.fault is None

    uvloop.run(main())


def test_the_queue_for_a_silent_server_fails_with_the_first_timeout(monkeypatch):
    monkeypatch.setattr(peers, "TIMEOUT", 0.2)
    heard = []

    async def main():
        async with echoing(lambda: heard.append(1) or asyncio.sleep(3600)) as peer:
            assert set(map(str, await ask_all(peer, 500))) == {"no server of shard 0 is answering"}
            assert len(heard) <= peers._CONNECTIONS

    uvloop.run(main())


def test_a_kept_connection_that_the_server_drops_is_replaced():
    answers = iter([True, False, True])

    async def main():
        async with echoing(lambda: asyncio.sleep(0, next(answers))) as peer:
            assert [await ask(peer, body) for body in (b"a", b"b")] == [b"a", b"b"]

    uvloop.run(main())


def test_one_timeout_drops_every_connection_to_a_host_that_vanished(monkeypatch):
    """Its old connections never answer again, and new ones work."""
    monkeypatch.setattr(peers, "TIMEOUT", 0.2)
    served, lost = set(), set()

    async def answer_unless_lost():
        served.add(asyncio.current_task())
        return await asyncio.sleep(3600 if asyncio.current_task() in lost else 0.01, True)

    async def main():
        async with echoing(answer_unless_lost) as peer:
            await ask_all(peer, 40)
            lost.update(served)
            assert len(lost) == 40
            with pytest.raises(Unavailable):
                await ask(peer, b"finds out")
            assert await ask_all(peer, 40) == [b"%d" % at for at in range(40)]

    uvloop.run(main())


def test_a_call_that_nobody_waits_for_frees_its_connection_and_its_reply_reaches_no_other():
    async def main():
        async with echoing(lambda: asyncio.sleep(0.01, True)) as peer:
            assert peer.send(b"/") is None
            await ask(peer, b"opens a connection")
            peer.send(b"/").cancel()
            assert await ask(peer, b"next") == b"next"
            while peer.transport.in_use:
                await asyncio.sleep(0.01)
            calls = [peer.send(b"/") for _ in range(3)]
            assert ((await calls[0]).content, (await calls[1]).content, calls[2]) == (b"", b"", None)

    uvloop.run(main())


def test_fetched_records_count_against_the_routers_memory():
    async def main():
        async with echoing(lambda: asyncio.sleep(0, True)) as peer:
            with (memory := Memory(10**6)).claim() as other:
                other.add(500_000)
                with memory.claim(), pytest.raises(Unavailable, match="too many large requests"):
                    await ask(peer, bytes(2 * 10**6))
            assert (memory.held, peer.fault) == (0, None)

    uvloop.run(main())
