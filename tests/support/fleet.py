"""Shard servers and routers as real processes, all behind one API key."""

import asyncio
import contextlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
import psutil

import hopsketch
from hopsketch.storage import locator
from hopsketch_builder import build
from hopsketch_client.ids import Ids
from support.server import Awaited, Server, serving, wait_for

KEY = {"HOPSKETCH_API_KEY": "sesame", "HOPSKETCH_REPLICA_KEY": "copy", "NO_PROXY": "*"}


def client_of(server):
    return httpx.Client(base_url=server.url, headers={"Authorization": "Bearer sesame"}, timeout=30)


def start_all(stack, *commands):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(lambda command: stack.enter_context(serving(*command, env=KEY)), commands))


@dataclass
class Fleet:
    """A service with a replica, a router and two shard servers. They follow one folder, of three shards."""

    folder: Path
    service: Server
    clients: dict

    def askers(self):
        """An `Index` of what the folder holds now, and the clients, once their servers have the same."""

        def if_in_step():
            index, clients = hopsketch.open(self.folder), dict(self.clients)  # the service may be rebuilding
            if index.info()["pending_edits"]:
                del clients["router"]  # it serves only full builds
            wanted = {"id": index.id, "searchable": True}.items()
            return (
                all(client.info().items() >= wanted for client in clients.values())
                and {"Index": index} | clients
            )

        return wait_for(if_in_step, seconds=300)


@contextlib.contextmanager
def following(folder, write_key=None):
    build([(0, 1)], folder, shards=3)
    writing = ("--write-key", write_key) if write_key else ()
    with contextlib.ExitStack() as stack:
        listing = "--max-pairs", 10**6  # so that it ranks all the members of a tag where an `Index` would
        commands = (folder, *writing, *listing), (folder, "--shard", "0-1"), (folder, "--shard", "2")
        service, *shards = start_all(stack, *commands)
        peers = ",".join(shard.url for shard in shards)
        follower = folder.with_name("replica"), "--follow", service.url, *listing
        router, replica = start_all(stack, (None, "--peers", peers, "--graph", folder), follower)
        options = {"api_key": "sesame", "write_key": write_key, "trust_env": False}
        options |= {"retries": 0, "timeout": 300}
        awaited = Awaited(
            hopsketch.AsyncClient(service.url, **options), stack.enter_context(asyncio.Runner())
        )
        stack.callback(awaited.aclose)
        clients = {
            "Client": stack.enter_context(hopsketch.Client(service.url, **options)),
            "AsyncClient": awaited,
            "router": stack.enter_context(hopsketch.Client(router.url, **options)),
            "replica": stack.enter_context(hopsketch.Client(replica.url, **options)),
        }
        yield Fleet(folder, service, clients)
        assert not any(server.events("internal_error") for server in (service, router, *shards, replica))


def send_signal(server, number):
    supervisor = psutil.Process(server.process.pid)
    for process in [supervisor, *supervisor.children()]:
        process.send_signal(number)


def by_shard(names, shards):
    ids = Ids.of(names)
    homes = locator.shards_of(locator.hash_ids(ids), shards)
    return [list(ids.take(homes == shard)) for shard in range(shards)]


def nulls(lengths):
    return np.where(np.isfinite(lengths), lengths, None).tolist()
