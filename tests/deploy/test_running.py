"""The commands and variables of the Compose file and of live.yaml, run as plain processes."""

import contextlib
import functools
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import hopsketch
from hopsketch.storage.manifest import read_manifest
from support.deployments import Host, compose_services, from_compose, from_kubernetes, resources

SHARED = {"HOPSKETCH_API_KEY": "read", "HOPSKETCH_REPLICA_KEY": "copy"}
WRITE = {"HOPSKETCH_WRITE_KEY": "write"}
GRAPH = "source,target\n" + "".join(f"n{at},n{at + 1}\n" for at in range(100))


@pytest.fixture
def host(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Host(tmp_path, stack)


def edit_through(host, replica):
    client = hopsketch.Client(replica.url, api_key="read", write_key="write", trust_env=False, retries=0)
    host.stack.enter_context(client).edit(add=[("n0", "n100")])
    assert client.distance("n1", "n100").distance == 2
    return client


def succeeds(done):
    assert done.returncode == 0, done.stderr


def test_compose_takes_an_edit_through_its_replica_and_keeps_it_at_the_next_up(host, tmp_path):
    (tmp_path / "edges").mkdir()
    (tmp_path / "edges/edges.csv").write_text(GRAPH)
    services = compose_services(SHARED | WRITE | {"GRAPH_DIR": str(tmp_path / "edges")})
    started = [name for name, each in services.items() if "profiles" not in each and "command" in each]
    assert started == [*services["service"]["depends_on"], "service"]
    succeeds(host.run(first := from_compose(services[started[0]])))
    host.serve(from_compose(services["service"]), "http://service:8000")
    replica = from_compose(services["replica"])
    assert "write" not in replica.env.values()
    edit_through(host, host.serve(replica, "http://replica:8000"))
    succeeds(host.run(first))
    assert read_manifest(tmp_path / "index/index").edges == 101


class Export(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", str(len(GRAPH)))
        self.end_headers()
        self.wfile.write(GRAPH[: self.server.size].encode())


def test_kubernetes_takes_an_edit_through_a_replica_and_survives_a_bad_export_and_a_lost_volume(
    host, tmp_path
):
    secrets = {"hopsketch": SHARED, "hopsketch-write": WRITE}
    container = functools.partial(from_kubernetes, resources("live"), secrets=secrets)
    export = host.stack.enter_context(HTTPServer(("127.0.0.1", 0), Export))
    threading.Thread(target=export.serve_forever, args=(0.01,)).start()
    host.stack.callback(export.shutdown)
    host.urls["http://exports.example"], export.size = f"http://127.0.0.1:{export.server_port}", None

    succeeds(host.run(nightly := container("CronJob", "hopsketch-rebuild")))
    primary = host.serve(container("Deployment", "hopsketch-primary"), "http://hopsketch-primary")
    replica, restore = container("Deployment", "hopsketch"), container("Job", "hopsketch-restore")
    assert not any("write" in each.env.values() for each in (nightly, replica, restore))
    client = edit_through(host, host.serve(replica, "http://hopsketch"))

    edited, export.size = read_manifest(index := tmp_path / "hopsketch-primary/index"), GRAPH.index("n95,")
    assert host.run(nightly).returncode != 0, "it lacks too few edges for --max-shrink to notice"
    assert read_manifest(index) == edited

    primary.process.terminate()
    primary.process.wait()
    shutil.rmtree(index)
    succeeds(host.run(restore))
    assert read_manifest(index) == edited
    assert client.distance("n1", "n100").distance == 2
