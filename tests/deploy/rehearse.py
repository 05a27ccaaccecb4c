"""Carry out the Dockerfile in a temporary folder, then build and serve there as the image would.

    PYTHONPATH=tests python3 tests/deploy/rehearse.py GRAPH [BUILD OPTIONS]

It installs from the package index and compiles every kernel, so it is not part of the test suite. Run by
root, it steps down to the image's user, who must be able to run this interpreter.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from http.client import HTTPConnection
from pathlib import Path

from support.image import PROJECT, Image, arguments, compiled_kernels


def install(image):
    source = Path(image.rooted(arguments("WORKDIR")[0]))
    source.mkdir(parents=True)
    for *names, place in (line.split() for line in arguments("COPY") if "--from" not in line):
        for name in names:
            if (PROJECT / name).is_dir():
                shutil.copytree(PROJECT / name, source / place, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(PROJECT / name, source / place)
    script = image.rooted(arguments("RUN")[0]).replace("python", sys.executable, 1)
    subprocess.run(script, shell=True, check=True, cwd=source, env=image.env | os.environ)
    shutil.rmtree(source)
    subprocess.run(["chmod", "-R", "a-w", image.root / "opt"], check=True)


def rehearse(root, graph, options):
    image, started = Image(root), time.monotonic()
    root.chmod(0o755)
    install(image)
    print(f"installed in {time.monotonic() - started:.0f} s")

    image.watch_compiler()
    (root / "data").mkdir()
    (root / "data").chmod(0o777)
    graph = shutil.copy(graph, root / "data")
    with tempfile.TemporaryFile("a+") as log:
        command = [*image.entrypoint, "build", Path(graph).relative_to(root).as_posix(), "-o", "/data/index"]
        assert image.start(command + options, stdout=log).wait() == 0, "the build failed"
        started = time.monotonic()
        with image.running(stdout=log):
            print(f"healthy after {time.monotonic() - started:.1f} s")
            service = HTTPConnection(image.url.removeprefix("http://"))

            def ask(route, **body):
                service.request("POST" if body else "GET", route, json.dumps(body) if body else None)
                reply = service.getresponse()
                assert reply.status == 200, f"{route} gave {reply.status}"
                return reply.read()

            nodes = json.loads(ask("/nodes?sample=true&limit=50"))["nodes"]
            ask("/matrix", sources=nodes, targets=nodes)
            ask("/matrix", sources=nodes, targets=nodes, search=False)
            ask("/nearest", source=nodes[0], candidates=nodes)
            print(ask("/batch", pairs=[[nodes[0], nodes[-1]]]).decode())
            for route in ("/", "/docs", "/static/explorer.js", "/static/swagger-ui-bundle.js", "/metrics"):
                ask(route)
        log.seek(0)
        compiled = compiled_kernels(log)
    assert not compiled, f"compiled at run time: {', '.join(compiled)}"
    print("no kernel was compiled at run time")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rehearse(Path(folder), sys.argv[1], sys.argv[2:])
