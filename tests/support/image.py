"""The Dockerfile's own commands, run without a container engine: under a folder, by a user with no rights."""

import contextlib
import json
import os
import shlex
import socket
import subprocess
import time
from pathlib import Path
from string import Template

from support.server import wait_for

PROJECT = Path(__file__).parents[2]

# Makes the `hopsketch` command name each kernel that it has to compile.
WATCH_COMPILER = """
import sys
if "hopsketch" in sys.orig_argv[1]:
    from numba.core import event

    class Tattle(event.Listener):
        def on_start(self, started):
            print("COMPILED", started.data["dispatcher"].__name__, flush=True)

        def on_end(self, ended):
            pass

    event.register("numba:compile", Tattle())
"""


def compiled_kernels(output):
    return [line.split()[1] for line in output if line.startswith("COMPILED")]


def instructions():
    """Each instruction as its keyword and the rest."""
    lines = (PROJECT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [tuple(line.split(None, 1)) for line in lines if line and not line.startswith("#")]


def arguments(keyword):
    return [rest for word, rest in instructions() if word == keyword]


class Image:
    """The image's /opt and /data lie under `root`.

    Its user may read, never write, what is private to root, such as the interpreter.
    """

    def __init__(self, root):
        self.root = root
        self.env = {"PATH": os.environ["PATH"], "HOME": str(root)}
        for setting in shlex.split(" ".join(arguments("ENV"))):
            name, value = self.rooted(setting).split("=", 1)
            self.env[name] = Template(value).substitute(self.env)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.env |= {"HOPSKETCH_HOST": "127.0.0.1", "HOPSKETCH_PORT": str(free.getsockname()[1])}
        self.url = f"http://127.0.0.1:{self.env['HOPSKETCH_PORT']}"
        self.entrypoint = json.loads(arguments("ENTRYPOINT")[0])

    def rooted(self, text):
        return text.replace("/opt/", f"{self.root}/opt/").replace("/data/", f"{self.root}/data/")

    def watch_compiler(self):
        """From now on `compiled_kernels` can read a command's standard output."""
        (self.root / "sitecustomize.py").write_text(WATCH_COMPILER)
        self.env["PYTHONPATH"] = str(self.root)

    def start(self, command, **options):
        """Run `command` as the image's user, or as oneself if that is not root."""
        user, group = arguments("USER")[0].split(":")
        drop = ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"]
        drop += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        command = [*(drop if os.geteuid() == 0 else []), *map(self.rooted, command)]
        return subprocess.Popen(command, env=self.env, cwd=self.root, **options)

    def healthy(self):
        check = json.loads(arguments("HEALTHCHECK")[0].split("CMD", 1)[1])
        time.sleep(0.3)  # or polling would take a core from the service
        return self.start(check, stderr=subprocess.DEVNULL).wait() == 0

    @contextlib.contextmanager
    def running(self, **options):
        """Make everything read-only, start the default command, and wait for the health check."""
        subprocess.run(["chmod", "-R", "a-w", self.root], check=True)
        process = self.start(self.entrypoint + json.loads(arguments("CMD")[0]), **options)
        try:
            wait_for(lambda: process.poll() is not None or self.healthy(), seconds=300)
            assert process.poll() is None, "the service exited"
            yield process
        finally:
            process.terminate()
            process.wait()
            subprocess.run(["chmod", "-R", "u+w", self.root], check=True)
