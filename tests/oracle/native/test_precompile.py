"""Declared kernels are compiled ahead of their first call, by several processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import hopsketch

KERNELS = """
import glob, os, time
from numba.core import event
from hopsketch.native.jit import kernel

def processes():
    return {name.split("-")[1] for name in glob.glob("compiled-*")}

class Log(event.Listener):
    def on_start(self, started):
        open(f"compiled-{os.getpid()}-{started.data['dispatcher'].__name__}", "x").close()
        deadline = time.monotonic() + 120
        while len(processes()) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)  # so that one process does not finish before the other has started

    def on_end(self, ended):
        pass

event.register("numba:compile", Log())
""" + "".join(f"\n@kernel\ndef add{number}(x):\n    return x + {number}\n" for number in range(10))
TABLE = "".join(f"hops: sample.add{number}(int64)\n" for number in range(8))
TABLE += "hops: sample.gone(int64)\nhops: sample.add8(bytes)\nedits: sample.add9(int64)\n"
RUN = """
import contextlib, sample
from hopsketch.native import precompile

@contextlib.contextmanager
def step(title, total):
    done = []
    yield done.append
    print(sum(done), total)

precompile.usable_cores = lambda: 2
precompile.load_kernels("hops", step=step)
precompile.compile_kernels("hops", step=step)
print([number for number in range(10) if getattr(sample, f"add{number}").signatures])
"""


def test_two_processes_share_the_work_and_pass_over_outdated_lines(tmp_path):
    shutil.copytree(Path(hopsketch.__file__).parent, tmp_path / "hopsketch", ignore=lambda *_: ["query"])
    (tmp_path / "hopsketch/native/kernels.txt").write_text(TABLE)
    (tmp_path / "sample.py").write_text(KERNELS)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    output = subprocess.check_output([sys.executable, "-c", RUN], cwd=tmp_path, env=env, text=True)
    assert output.splitlines() == ["9 9", str(list(range(8)))]
    compiled = [path.name.split("-")[1:] for path in tmp_path.glob("compiled-*") if "add8" not in path.name]
    assert sorted(name for _, name in compiled) == [f"add{number}" for number in range(8)]
    assert len({path.name.split("-")[1] for path in tmp_path.glob("compiled-*")}) == 2
