"""The kernel cache, in real processes: it never runs old code, and nothing in it can stop a program."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from hopsketch.native.targets import portable_processors

KERNEL = """
from hopsketch.native.jit import kernel
from hopsketch_sample.helper import step

@kernel
def answer(value):
    return step(value)
"""
HELPER = """
from hopsketch.native.jit import inline

@inline
def step(value):
    return value + {}
"""
RUN = "from hopsketch_sample.main import answer; print(answer(1), bool(answer._cache_misses))"
FULL_DISK = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
FULL_DISK += "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); "


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "hopsketch_sample"
    folder.mkdir()
    for name, text in [("__init__", ""), ("main", KERNEL), ("helper", HELPER.format(1))]:
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, before=""):
    """The answer, and whether it had to be compiled."""
    env = os.environ | {"XDG_CACHE_HOME": str(package.parent / "home"), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", before + RUN]
    done = subprocess.run(command, cwd=package.parent, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    answer, compiled = done.stdout.split()
    return int(answer), compiled == "True"


def test_an_upgrade_of_a_helper_is_seen_even_if_the_first_write_fails(package):
    assert [run(package), run(package)] == [(2, True), (2, False)]
    (package / "helper.py").write_text(HELPER.format(5))
    assert [run(package, FULL_DISK), run(package), run(package)] == [(6, True), (6, True), (6, False)]
    assert len(list((package / "__pycache__").iterdir())) == 1


def test_a_damaged_entry_is_a_miss(package):
    run(package)
    (entry,) = (package / "__pycache__").iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:500] + bytes(8) + whole[508:]):
        entry.write_bytes(damaged)
        assert run(package) == (2, True)
    assert run(package) == (2, False)


def test_a_folder_that_holds_kernels_but_takes_no_more_is_passed_over(package):
    """As after one run by root. Root can write anywhere, so the refusal is brought about in the process."""
    run(package)
    (package / "helper.py").write_text(HELPER.format(5))
    refuse = "import sys\ndef deny(event, args):\n"
    refuse += "    if event == 'open' and 'sample/__pycache__' in str(args[0]) and 'w' in str(args[1]):\n"
    refuse += "        raise PermissionError\nsys.addaudithook(deny)\n"
    assert [run(package, refuse), run(package, refuse)] == [(6, True), (6, False)]
    assert len(list((package.parent / "home/hopsketch").iterdir())) == 1


def test_a_comment_or_a_move_leaves_a_kernel_fresh(package):
    run(package)
    (package / "helper.py").write_text("# A comment.\n" + HELPER.format(1))
    (package.parent / "moved").mkdir()
    assert run(package.rename(package.parent / "moved" / package.name)) == (2, False)


def test_a_python_with_another_abi_compiles_its_own(package):
    assert [run(package), run(package, "import numba, sys; sys.abiflags += 'd'; ")] == [(2, True), (2, True)]


def test_code_compiled_with_a_changed_global_is_not_kept_as_the_original(package):
    (package / "helper.py").write_text(HELPER.format("STEP") + "STEP = 1")
    change = "from hopsketch_sample import main, helper; main.answer(1.5); helper.STEP = 5; "
    assert [run(package, change), run(package)] == [(6, True), (2, True)]


def test_portable_code_is_loaded_unless_another_processor_is_named(package):
    def named(processor):
        return f"import os; os.environ.update(NUMBA_CPU_NAME={processor!r}, NUMBA_CPU_FEATURES=''); "

    assert [run(package, named(portable_processors()[-1])), run(package)] == [(2, True), (2, False)]
    assert run(package, named("k8" if platform.machine() == "x86_64" else "cortex-a53")) == (2, True)


def test_processes_that_need_one_kernel_compile_it_once(package):
    meet = "import glob, os, time, hopsketch_sample.main; open(f'ready-{os.getpid()}', 'w')\n"
    meet += "while len(glob.glob('ready-*')) < 2: time.sleep(0.001)\n"
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(run, [package] * 2, [meet] * 2)) == [(2, False), (2, True)]
    assert len(list((package / "__pycache__").iterdir())) == 1
