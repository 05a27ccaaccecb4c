"""Copies from a stand-in for a service, which breaks off or sends what no service should."""

import json
import threading
import tracemalloc
import zlib
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

import hopsketch
from hopsketch.copies import copier, parts
from hopsketch.copies.sources import ServiceSource
from hopsketch.copies.version import Version
from hopsketch.storage.manifest import File, _sealed, read_manifest
from hopsketch_builder import update
from support.copies import damage, index_bytes, largest_file, strays


class Handler(BaseHTTPRequestHandler):
    """It holds nothing. `server.fault(handler, name, start)` may answer in its place, by returning true."""

    def do_GET(self):
        name = dict(parse_qsl(urlsplit(self.path).query)).get("name")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        if not self.server.fault(self, name, start):
            path = self.server.index / (name or "manifest.json")
            self.reply(206 if start else 200, path.read_bytes()[start:]) if path.exists() else self.reply(404)

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in ({"content_length": len(body)} | headers).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)
        return True

    def log_message(self, *_):
        pass


@pytest.fixture
def copy(source, tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "*")
    monkeypatch.setattr(parts, "_PAUSE_SECONDS", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.index, server.handle_error = source, lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()

        def run(fault=lambda *_: False):
            server.fault = fault
            return copier.copy(
                ServiceSource(f"http://127.0.0.1:{server.server_port}", "k"), tmp_path / "copy"
            )

        yield run
        server.shutdown()


def breaking(source, then=lambda handler, data: False):
    """The largest file breaks off halfway, and `then` answers for the rest."""
    data = (source / (largest := largest_file(source))).read_bytes()

    def fault(handler, name, start):
        if name == largest:
            if start:
                return then(handler, data)
            return handler.reply(200, data[: len(data) // 2], content_length=len(data))

    return fault


@pytest.mark.parametrize("ignores_ranges", [False, True])
def test_a_broken_transfer_goes_on(copy, source, tmp_path, ignores_ranges):
    fault = breaking(source, lambda handler, data: ignores_ranges and handler.reply(200, data))
    assert copy(fault).fetched == index_bytes(source)
    hopsketch.open(tmp_path / "copy", verify=True).close()


@pytest.mark.parametrize("is_spoilt", [False, True])
def test_the_next_copy_resumes_and_checks_what_it_finds(copy, source, tmp_path, monkeypatch, is_spoilt):
    monkeypatch.setattr(parts, "PATIENCE", 0)
    with pytest.raises(hopsketch.Unavailable):
        copy(breaking(source, lambda handler, data: handler.reply(503)))
    left = {path: path.stat().st_size for path in (tmp_path / "copy").rglob("*") if path.is_file()}
    assert {path.parent.name for path in left} == {"copy.parts"}
    size = (source / (name := largest_file(source))).stat().st_size
    if is_spoilt:
        damage(tmp_path / "copy/copy.parts" / name.replace("/", "+"))
    assert copy().fetched == index_bytes(source) - sum(left.values()) + size * is_spoilt
    hopsketch.open(tmp_path / "copy", verify=True).close()
    assert strays(tmp_path / "copy") == set()


def test_a_version_that_is_gone_gives_way_to_the_next(copy, source, tmp_path):
    largest = largest_file(source)
    copy(lambda _, name, start: name == largest and not update(source, compact=True, threads=1))
    assert (read_manifest(tmp_path / "copy"), strays(tmp_path / "copy")) == (read_manifest(source), set())


EMPTY = {"bytes": 0, "crc32": 0}


@pytest.mark.parametrize(
    "change",
    [
        *({"files": {name: EMPTY}} for name in ("../../outside", "/outside", "..", "a/b", "a\0", "a\n", "")),
        {"id": "../../outside", "patch": None},
        {"files": {"a": {"bytes": -1, "crc32": 0}}},
        {"files": {"a": {"bytes": "1", "crc32": 0}}},
        {"format_version": 99},
    ],
    ids=repr,
)
def test_an_impossible_manifest_writes_nothing(copy, source, tmp_path, change):
    fields = json.loads(Version.of(source).text) | change
    del fields["crc32"]
    with pytest.raises(hopsketch.BadIndex, match=r"damaged|upgrade"):
        copy(lambda handler, name, start: handler.reply(200, b"" if name else _sealed(fields)))
    assert list(tmp_path.iterdir()) == [source]


def endless(handler):
    handler.reply(200, content_length=2**50)
    for _ in range(2**12):
        handler.wfile.write(bytes(2**16))
    return True


@pytest.mark.parametrize("is_manifest", [False, True])
def test_an_endless_reply_is_cut_off(copy, tmp_path, is_manifest):
    with pytest.raises(hopsketch.BadIndex, match="damaged"):
        copy(lambda handler, name, start: (is_manifest or name) and endless(handler))
    assert not (tmp_path / "copy").exists()


def with_file(source, stated, send):
    manifest = read_manifest(source)
    text = replace(manifest, files=manifest.files | {"more": stated}).to_bytes()
    return lambda handler, name, start: (
        name.endswith("/more") and send(handler) if name else handler.reply(200, text)
    )


def test_a_file_of_any_kind_streams_in_little_memory(copy, source):
    block, count = bytes(2**16), 2**9

    def send(handler):
        handler.reply(200, content_length=count * len(block))
        return [handler.wfile.write(block) for _ in range(count)]

    fault = with_file(source, File(count * len(block), zlib.crc32(block * count)), send)
    tracemalloc.start()
    try:
        assert copy(fault).fetched > count * len(block) > 8 * tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_copy_that_cannot_fit_is_refused_at_once(copy, source):
    with pytest.raises(hopsketch.BuildFailed, match="has room for"):
        copy(with_file(source, File(2**60, 0), endless))


def test_a_redirect_is_not_followed(copy):
    with pytest.raises(hopsketch.NotBuilt, match="307"):
        copy(lambda handler, name, start: handler.reply(307, location="/elsewhere"))
