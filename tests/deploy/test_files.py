"""Lint the deployment files, and hold them against each other and against the command line."""

import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer.main
import yaml

from hopsketch_cli.main import app
from support.deployments import DEPLOY, VARIANTS, pod_of, resources
from support.image import PROJECT, arguments

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", PROJECT / "Dockerfile"],
        ["kubernetes-validate", "--strict", *sorted(DEPLOY.glob("kubernetes/*.yaml"))],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"],
    ],
    ids=lambda command: command[0],
)
def test_linter_finds_nothing(command):
    done = subprocess.run(
        [Path(sys.executable).with_name(command[0]), *command[1:]], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "WARN" not in done.stdout  # how kubernetes-validate passes over a kind that it does not know


def test_the_build_context_holds_what_is_copied():
    copied = {name for line in arguments("COPY") if "--from" not in line for name in line.split()[:-1]}
    allowed = {line[1:] for line in (PROJECT / ".dockerignore").read_text().splitlines() if line[0] == "!"}
    assert copied == allowed
    assert [name for name in copied if not (PROJECT / name).exists()] == []


def check_call(words, variables=()):
    """Every flag and HOPSKETCH_ variable is one that the command has."""
    options = COMMANDS[words[0]].params
    assert {word for word in words if word.startswith("-")} <= {
        flag for each in options for flag in each.opts
    }
    if words[0] == "serve":
        assert {name for name in variables if name.startswith("HOPSKETCH_")} <= {
            each.envvar for each in options
        }


def test_compose_calls_commands_that_exist():
    """test_running.py runs the others."""
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for name in ("build", "updater"):
        check_call(services[name]["command"].split(), services[name].get("environment", ()))


def pods(found):
    return list(filter(None, map(pod_of, found.values())))


@pytest.mark.parametrize("variant", VARIANTS)
def test_kubernetes_names_resolve_and_pods_are_confined(variant):
    found = resources(variant)
    labels = [pod["metadata"]["labels"] for pod in pods(found) if "metadata" in pod]
    for (kind, _), resource in found.items():
        if kind in ("Service", "PodDisruptionBudget"):
            selector = resource["spec"]["selector"]
            assert selector.get("matchLabels", selector) in labels
    target = found["HorizontalPodAutoscaler", "hopsketch"]["spec"]["scaleTargetRef"]
    assert (target["kind"], target["name"]) in found
    for pod in (template["spec"] for template in pods(found)):
        (container,) = pod["containers"]
        assert container["image"] == f"hopsketch:{version('hopsketch')}"
        assert pod["enableServiceLinks"] is False
        for term in pod.get("affinity", {}).get("podAffinity", {}).values():
            assert term[0]["labelSelector"]["matchLabels"] in labels
        assert pod["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        for claim in filter(None, (volume.get("persistentVolumeClaim") for volume in pod.get("volumes", ()))):
            assert ("PersistentVolumeClaim", claim["claimName"]) in found


@pytest.mark.parametrize("variant", ["replicated", "sharded"])
def test_kubernetes_calls_commands_that_exist(variant):
    found = resources(variant)
    for pod in pods(found):
        (container,) = pod["spec"]["containers"]
        words = container.get("args") or shlex.split(container["command"][-1])[2:]
        check_call(words, found["ConfigMap", "hopsketch"]["data"])


def test_routers_search_the_index_that_the_shard_servers_hold():
    found = resources("sharded")
    router, shard = (
        found[name]["spec"]["template"]["spec"]
        for name in (("Deployment", "hopsketch"), ("StatefulSet", "hopsketch-shard"))
    )
    (routing,), (holding,) = router["containers"], shard["containers"]
    assert routing["args"][routing["args"].index("--graph") + 1] in shlex.split(holding["command"][-1])
    assert (router["volumes"], routing["volumeMounts"]) == (shard["volumes"], holding["volumeMounts"])


def test_routers_list_every_shard_pod_and_each_shard_has_two(tmp_path):
    found = resources("sharded")
    shards, holders = (
        found["ConfigMap", "hopsketch"]["data"]["SHARDS"],
        found["StatefulSet", "hopsketch-shard"]["spec"],
    )
    numbers = range(holders["replicas"])
    (router,) = found["Deployment", "hopsketch"]["spec"]["template"]["spec"]["containers"]
    assert router["args"][-1].split(",") == [
        f"http://hopsketch-shard-{n}.{holders['serviceName']}:8000" for n in numbers
    ]

    (tmp_path / "hopsketch").write_text("#!/bin/sh\necho $*")
    (tmp_path / "hopsketch").chmod(0o755)
    _, *script = holders["template"]["spec"]["containers"][0]["command"]
    environments = ({"PATH": str(tmp_path), "SHARDS": shards, "POD": str(n)} for n in numbers)
    held = [int(subprocess.check_output(["/bin/sh", *script], env=env).split()[-1]) for env in environments]
    assert sorted(held) == sorted([*range(int(shards))] * 2)
