"""The commands and variables of the Compose file and of live.yaml, run as plain processes."""

import contextlib
import functools
import json
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prometheus_client.parser import text_string_to_metric_families

import hopsketch
from hopsketch.storage.manifest import read_manifest
from support.deployments import DEPLOY, Host, compose_services, from_compose, from_kubernetes, resources
from support.prometheus import RULES, check_counts
from support.server import client

SHARED = {"HOPSKETCH_API_KEY": "read", "HOPSKETCH_REPLICA_KEY": "copy"}
WRITE = {"HOPSKETCH_WRITE_KEY": "write"}
GRAPH = "source,target\n" + "".join(f"n{at},n{at + 1}\n" for at in range(100))


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Host(tmp_path_factory.mktemp("volumes"), stack)


def edit_through(host, replica):
    asker = hopsketch.Client(replica.url, api_key="read", write_key="write", trust_env=False, retries=0)
    host.stack.enter_context(asker).edit(add=[("n0", "n100")])
    assert asker.distance("n1", "n100").distance == 2
    return asker


def succeeds(done):
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def compose(host):
    """The container that builds, the service and its replica."""
    (host.folder / "edges").mkdir()
    (host.folder / "edges/edges.csv").write_text(GRAPH)
    services = compose_services(SHARED | WRITE | {"GRAPH_DIR": str(host.folder / "edges")})
    started = [name for name, each in services.items() if "profiles" not in each and "command" in each]
    assert started == [*services["service"]["depends_on"], "service"]
    assert "write" not in services["replica"]["environment"].values()
    succeeds(host.run(first := from_compose(services[started[0]])))
    names = "service", "replica"
    return first, *(host.serve(from_compose(services[name]), f"http://{name}:8000") for name in names)


def test_compose_takes_an_edit_through_its_replica_and_keeps_it_at_the_next_up(host, compose):
    edit_through(host, compose[-1])
    succeeds(host.run(compose[0]))
    assert read_manifest(host.folder / "index/index").edges == 101


def scraped(servers):
    found = {}
    for instance, server in enumerate(servers):
        with client(server, headers={"Authorization": "Bearer read"}) as http:
            families = text_string_to_metric_families(http.get("/metrics").text)
        for sample in (sample for family in families for sample in family.samples):
            labels = sample.labels | {"job": "hopsketch", "instance": str(instance)}
            text = ",".join(f'{name}="{value}"' for name, value in labels.items())
            found[f"{sample.name}{{{text}}}"] = sample.value
    return found


def test_the_dashboard_and_the_alerts_ask_for_what_the_services_give(host, compose, tmp_path):
    before = scraped(compose[1:])
    edit_through(host, compose[-1])
    series = {name: f"{before.get(name, 0):f} {value:f}" for name, value in scraped(compose[1:]).items()}
    text = (
        (DEPLOY / "dashboard.json").read_text().replace("$job", "hopsketch").replace("$__rate_interval", "5m")
    )
    targets = [target for panel in json.loads(text)["panels"] for target in panel["targets"]]
    queries = [f"({target['expr']}) >= 0" for target in targets]  # which leaves out NaN
    for target in targets:
        for label in re.findall(r"{{(\w+)}}", target["legendFormat"]):
            queries.append(f"({target['expr']}) unless on ({label}) vector(0)")
    everything = " ".join(each["expr"] for each in [*targets, *RULES])
    queries += re.findall(r"hopsketch_\w+(?:{.*?})?", everything)
    check_counts(tmp_path, series, "1m", {f"count({query})": 1 for query in queries})


class Export(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", str(len(GRAPH)))
        self.end_headers()
        self.wfile.write(GRAPH[: self.server.size].encode())


def test_kubernetes_takes_an_edit_through_a_replica_and_survives_a_bad_export_and_a_lost_volume(host):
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
    asker = edit_through(host, host.serve(replica, "http://hopsketch"))

    edited, export.size = read_manifest(index := host.folder / "hopsketch-primary/index"), GRAPH.index("n95,")
    assert host.run(nightly).returncode != 0, "it lacks too few edges for --max-shrink to notice"
    assert read_manifest(index) == edited

    primary.process.terminate()
    primary.process.wait()
    shutil.rmtree(index)
    succeeds(host.run(restore))
    assert read_manifest(index) == edited
    assert asker.distance("n1", "n100").distance == 2
