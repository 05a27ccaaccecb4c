"""A primary and two replicas behind nginx, as real processes. The tests share them, and run in order."""

import contextlib
import itertools
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch.copies.version import Version
from hopsketch.storage.manifest import read_manifest
from hopsketch.storage.publish import writing
from hopsketch_builder import build, update
from hopsketch_cli.main import app
from support.copies import damage, index_bytes, largest_file, strays
from support.server import behind_nginx, client, metric, serving, wait_for

READING = {"HOPSKETCH_API_KEY": "read", "HOPSKETCH_REPLICA_KEY": "copy", "NO_PROXY": "*"}
WRITING = {"HOPSKETCH_WRITE_KEY": "write", "HOPSKETCH_OLD_WRITE_KEY": "wrote"}
WRITING |= {"HOPSKETCH_OLD_REPLICA_KEY": "copied"}
COPY = "0" * 16


def bearer(key):
    return {"Authorization": f"Bearer {key}".encode()}


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), env=READING)
    return str(result.exception or result.stdout)


class Site:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.servers, self.http = stack, folder, {}, {}
        self._numbers = itertools.count()

    def start(self, name, *flags, folder=None):
        """On the port that it had before."""
        port = httpx.URL(self.servers[name].url).port if name in self.servers else 0
        is_primary = name == "primary"
        flags = (*flags, "--port", port, *(() if is_primary else ("--follow", self.servers["primary"].url)))
        env = READING | (WRITING if is_primary else {"PYTHONPATH": str(self.folder / "no builder")})
        started = serving(self.folder / (folder or name), *flags, env=env)
        self.servers[name] = server = self.stack.enter_context(started)
        self.http[name] = self.stack.enter_context(client(server, headers=bearer("read")))

    def kill(self, name):
        assert not self.servers[name].events("internal_error")
        supervisor = psutil.Process(self.servers[name].process.pid)
        for process in (processes := [supervisor, *supervisor.children()]):
            process.kill()
        self.servers[name].process.wait()
        wait_for(lambda: not any(map(is_running, processes)))

    def client(self, name=None, **options):
        url = self.servers[name].url if name else self.balancer
        options = {"api_key": "read", "write_key": "write", "trust_env": False, "retries": 0} | options
        return self.stack.enter_context(hopsketch.Client(url, **options))

    def edit_and_read(self, through, times=1):
        """Two reads, since nginx sends each to another replica."""
        for _ in range(times):
            through.edit(add=[(0, node := f"node {next(self._numbers)}")])
            assert [through.distance(1, node).distance for _ in range(2)] == [2, 2]
        return node

    def wait_until_level(self, *names):
        def state(name):
            return [self.http[name].get("/info").json()[field] for field in ("id", "history", "version")]

        wait_for(lambda: all(state(name) == state("primary") for name in names))


def is_running(process):
    """A zombie keeps its sockets and locks until its last thread has ended."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One replica starts from nothing, and the other from a copy that is out of date and damaged."""
    folder = tmp_path_factory.mktemp("replicas")
    (folder / "no builder").mkdir()
    (folder / "no builder/hopsketch_builder.py").write_text("raise ImportError('a replica must not need it')")
    build([(at, at + 1) for at in range(3000)], folder / "primary", threads=1)
    command("copy", folder / "primary", folder / "two")
    damage(folder / "two" / largest_file(folder / "two"))
    update(folder / "primary", add=[(0, "first")])
    with contextlib.ExitStack() as stack:
        site = Site(stack, folder)
        site.start("primary", "--workers", 2)
        with ThreadPoolExecutor() as pool:
            list(pool.map(site.start, ("one", "two"), ("--max-lag=1.5", "--workers=2")))
        site.balancer = stack.enter_context(behind_nginx(site.servers["one"].url, site.servers["two"].url))
        yield site
        assert not any(server.events("internal_error") for server in site.servers.values())


def test_reads_see_their_own_writes_through_any_replica(site):
    assert [site.client(name).distance(1, "first").distance for name in ("one", "two")] == [2, 2]
    site.edit_and_read(site.client(), times=5)


def test_a_replica_answers_an_edit_once_all_its_workers_have_it(site):
    for node in "abcd":
        site.client("two", write_key="wrote").edit(add=[(0, node)])
        reply = site.http["two"].get(f"/distance?source=0&target={node}", headers={"Connection": "close"})
        assert reply.json()["distance"] == 1


def test_a_crowd_of_edits_passes_through_one_replica(site):
    through, nodes = site.client("one"), [f"crowd {number}" for number in range(40)]
    with ThreadPoolExecutor(len(nodes)) as pool:
        list(pool.map(lambda node: through.edit(add=[(0, node)]), nodes))
    assert through.batch([0] * len(nodes), nodes).upper.tolist() == [1] * len(nodes)


@pytest.mark.parametrize(
    ("key", "edits", "status"),
    [
        ("read", [], 401),
        ("é", [], 401),
        ("copy", [], 401),
        ("write", [{"op": "?"}], 422),
        ("write", [None] * 10_001, 413),
    ],
)
def test_a_replica_refuses_the_edits_that_the_primary_does(site, key, edits, status):
    ours, theirs = (
        site.http[name].post("/edits", json={"edits": edits}, headers=bearer(key))
        for name in ("one", "primary")
    )
    assert (ours.status_code, ours.json()) == (status, theirs.json())


def test_only_a_rebuild_sends_the_whole_index(site):
    def fetched():
        return metric(site.http["one"], "replica_fetched_bytes_total")

    site.edit_and_read(site.client("one"))
    before = wait_for(fetched)  # only reports of small edits can still be on their way
    update(site.folder / "primary", compact=True, threads=1)
    size = index_bytes(site.folder / "primary")
    wait_for(lambda: fetched() - before >= size)
    before = fetched()
    site.edit_and_read(site.client("one"))
    assert 0 < wait_for(lambda: fetched() - before) < size / 10


def test_the_files_need_their_own_key(site):
    def status(key, method="GET"):
        return site.http["primary"].request(method, f"/files?copy={COPY}", headers=bearer(key)).status_code

    assert [status(key) for key in ("read", "write", "copy", "copied")] == [401, 401, 200, 200]
    assert [status(key, "DELETE") for key in ("read", "copy")] == [401, 200]
    assert site.http["primary"].get("/info", headers=bearer("copy")).status_code == 401
    url, unmade = site.servers["primary"].url, site.folder / "unmade"
    assert "the replica key is wrong" in command("copy", url, unmade, "--replica-key", "read")


def test_only_names_in_the_manifest_are_served_and_they_outlast_a_rebuild(site):
    def get(copy=COPY, start=0, **params):
        headers = bearer("copy") | ({"Range": f"bytes={start}-"} if start else {})
        return site.http["primary"].get("/files", params={"copy": copy, **params}, headers=headers)

    index = site.folder / "primary"
    assert get().content == Version.of(index).text
    content = (index / (name := largest_file(index))).read_bytes()
    (index / "notes").write_text("private")
    for other in ("notes", "../../notes", str(index / "notes"), "manifest.json", "", "..", "a\0", name + "/"):
        assert get(name=other).status_code == 404
    assert get(copy="..", name="notes").status_code == 422
    (index / "notes").unlink()
    update(index, compact=True, threads=1)
    assert not (index / name).exists()
    assert get(name=name, start=7).content == content[7:]
    site.http["primary"].delete(f"/files?copy={COPY}", headers=bearer("copy"))
    assert get(name=name).status_code == 404
    get()
    os.utime(hold := index / "copy.holds" / COPY, (0, 0))
    wait_for(lambda: not hold.exists())


def test_the_current_files_are_served_even_if_they_cannot_be_held(site):
    index, headers = site.folder / "primary", bearer("copy")
    (index / "copy.holds").mkdir(exist_ok=True)
    (obstacle := index / "copy.holds" / COPY).touch()
    for params in ({}, {"name": largest_file(index)}):
        reply = site.http["primary"].get("/files", params={"copy": COPY} | params, headers=headers)
        assert reply.content == (index / params.get("name", "manifest.json")).read_bytes()
    obstacle.unlink()
    assert site.servers["primary"].events("files_not_held")


def test_no_other_writer_gets_into_a_replicas_folder(site):
    assert "a service with --follow" in command("copy", site.folder / "primary", site.folder / "one")
    with pytest.raises(hopsketch.BuildFailed, match="service with --follow"), writing(site.folder / "one"):
        pass


def test_a_killed_follower_is_replaced(site):
    psutil.Process(site.servers["one"].events("writer_started")[-1]["writer"]).kill()
    site.edit_and_read(site.client("one"))
    assert metric(site.http["one"], "writer_restarts_total") == 1


def test_replicas_follow_a_restore(site):
    through, backup = site.client(), site.folder / "backup"
    kept = site.edit_and_read(through)
    through.edit(position="backed up")
    site.wait_until_level("one", "two")
    assert "holds version" in command("copy", site.balancer, backup)
    through.edit(position="since")
    regretted, history = site.edit_and_read(through), through.info()["history"]
    assert "the new history" in command("copy", backup, site.folder / "primary")
    wait_for(lambda: site.client("primary").info()["history"] != history)
    site.wait_until_level("one", "two")
    assert through.matrix([kept], [regretted]).unknown == [regretted]
    assert through.info()["position"] == "backed up"
    site.edit_and_read(through)
    assert site.servers["one"].events("history_changed")


def test_replicas_answer_while_the_primary_is_down_and_then_catch_up(site):
    through, one = site.client(), site.http["one"]
    node = site.edit_and_read(through)
    wait_for(lambda: one.get("/readyz").is_success and metric(one, "replica_lag_seconds") < 1.5)
    site.kill("two")
    missed = site.edit_and_read(through)
    site.kill("primary")
    with pytest.raises(hopsketch.Unavailable, match="the primary cannot be reached"):
        site.client("one").edit(add=[(0, "refused")])
    wait_for(lambda: one.get("/readyz").status_code == 503)
    assert metric(one, "replica_lag_seconds") > 1.5
    assert metric(one, "replica_failures_total") > 0
    assert len(site.servers["one"].events("follow_failed")) < 4, "it logs each fault once"

    site.start("two")
    assert site.client("two").matrix([node], [missed]).unknown == [missed]
    assert site.http["two"].get("/readyz").is_success
    assert metric(site.http["two"], "replica_lag_seconds") == float("inf")
    with pytest.raises(hopsketch.Unavailable, match="min_version"):
        site.client("two").distance(0, missed, min_version=read_manifest(site.folder / "one").version)

    site.start("primary")
    site.wait_until_level("one", "two")
    assert site.client("two").distance(0, missed).distance == 1
    site.edit_and_read(through)
    wait_for(lambda: one.get("/readyz").is_success)


def test_a_replica_that_is_behind_takes_over(site):
    """It takes the primary's address. The other replica has an edit that it lacks."""
    through = site.client()
    kept = site.edit_and_read(through)
    site.kill("two")
    lost, history = site.edit_and_read(through), through.info()["history"]
    site.kill("primary")
    shutil.rmtree(site.folder / "primary")
    site.start("primary", folder="two")
    assert site.servers["primary"].events("promoted")[0]["history"] != history
    site.wait_until_level("one")
    assert through.matrix([kept], [lost]).unknown == [lost]
    site.edit_and_read(through)

    processes = psutil.Process(site.servers["one"].process.pid).children()
    for server in site.servers.values():
        server.process.terminate()
        server.process.wait()
    assert not any(map(is_running, processes))
    assert strays(site.folder / "two") <= {"copy.lock"}  # which the kill left
    assert strays(site.folder / "one") == set()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--demo"], "give one, and no --demo"),
        (["folder", "--replica-key", ""], "set HOPSKETCH_REPLICA_KEY"),
        (["folder", "--replica-key", "read"], "must differ"),
    ],
)
def test_what_cannot_follow_is_refused(words, named):
    assert named in command("serve", "--follow", "http://127.0.0.1:8000", *words)
