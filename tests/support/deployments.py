"""Read the Compose and Kubernetes files, and run their containers as plain processes.

A volume becomes a folder, and a service's name becomes the loopback port of the process that stands for it.
"""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import yaml

from support.image import PROJECT
from support.server import serving

DEPLOY = PROJECT / "deploy"
VARIANTS = {
    "replicated": ("common", "replicated"),
    "sharded": ("common", "sharded"),
    "live": ("live", "restore"),
}


def resources(variant):
    texts = ((DEPLOY / "kubernetes" / f"{name}.yaml").read_text() for name in VARIANTS[variant])
    return {
        (each["kind"], each["metadata"]["name"]): each for text in texts for each in yaml.safe_load_all(text)
    }


def pod_of(resource):
    spec = resource.get("spec", {})
    return spec.get("jobTemplate", {}).get("spec", spec).get("template")


@dataclass
class Container:
    words: list
    env: dict
    mounts: dict  # volumes, by their paths in the container


def from_kubernetes(found, kind, name, secrets):
    pod = pod_of(found[kind, name])["spec"]
    (container,) = pod["containers"]
    env = {}
    for each in container.get("envFrom", ()):
        (ref,) = each.values()
        env |= secrets[ref["name"]] if "secretRef" in each else found["ConfigMap", ref["name"]]["data"]
    volumes = {
        each["name"]: each.get("persistentVolumeClaim", {}).get("claimName", f"{name}-{each['name']}")
        for each in pod["volumes"]
    }
    mounts = {each["mountPath"]: volumes[each["name"]] for each in container["volumeMounts"]}
    return Container([*container.get("command", ["hopsketch"]), *container.get("args", ())], env, mounts)


def compose_services(variables):
    def value(found):
        name, kind, other = found.groups()
        assert kind == "-" or name in variables, other
        return variables.get(name, other)

    def filled(item):
        if isinstance(item, dict):
            return {name: filled(each) for name, each in item.items()}
        if isinstance(item, list):
            return list(map(filled, item))
        return re.sub(r"\$\{(\w+):([-?])(.*?)\}", value, item) if isinstance(item, str) else item

    return filled(yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"])


def from_compose(service):
    mounts = dict(reversed(volume.split(":")[:2]) for volume in service["volumes"])
    return Container(["hopsketch", *shlex.split(service["command"])], service.get("environment", {}), mounts)


class Host:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.urls = folder, stack, {}

    def _local(self, container):
        folders = {path: self.folder / volume for path, volume in container.mounts.items()}
        for folder in folders.values():
            folder.mkdir(exist_ok=True)

        def local(text):
            text = re.sub(r"(?<![\w/:])/(data|graph)\b", lambda found: str(folders[found[0]]), text)
            return re.sub(r"http://[\w.:-]+", lambda found: self.urls[found[0]], text)

        env = {name: local(value) for name, value in container.env.items()} | {"NO_PROXY": "*"}
        return list(map(local, container.words)), env

    def run(self, container):
        """In a session of its own, as in a container, so that `kill 0` reaches nothing else."""
        words, env = self._local(container)
        env |= {name: value for name, value in os.environ.items() if name.startswith(("NUMBA_", "HOME"))}
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 300}
        return subprocess.run(words, env=env, start_new_session=True, **options)

    def serve(self, container, url):
        (_, command, *flags), env = self._local(container)
        assert command == "serve"
        server = self.stack.enter_context(serving(None, *flags, env=env))
        self.stack.callback(server.process.kill)  # rather than wait for it to drain
        self.urls[url] = server.url
        return server
