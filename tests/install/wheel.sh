#!/usr/bin/env bash
# `wheel.sh WHEEL` installs a wheel from `make wheel`, runs the conformance tests on it, and fails if that has
# compiled any kernel. The environment that runs it lends its libraries, but not its hopsketch. It needs uv.
set -euo pipefail
wheel=$(realpath "$1")
cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH PYTHONDONTWRITEBYTECODE NUMBA_CPU_NAME NUMBA_CPU_FEATURES
export NUMBA_CACHE_DIR=$scratch/kernels XDG_CACHE_HOME=$scratch/home

libraries() { "$1" -c 'import sysconfig; print(sysconfig.get_path("platlib"))'; }
uv venv -q --python "$(command -v python)" "$scratch/env"
python=$scratch/env/bin/python
uv pip install -q --python "$python" --no-deps "$wheel"
libraries python > "$(libraries "$python")/libraries.pth"

"$python" - <<'PY'
import sys
from importlib import import_module
from importlib.metadata import requires, version

for package in ("hopsketch", "hopsketch_builder", "hopsketch_service", "hopsketch_cli", "hopsketch_client"):
    assert import_module(package).__file__.startswith(sys.prefix), f"{package} is not the wheel's"
assert {f"{name}=={version(name)}" for name in ("numba", "llvmlite")} <= set(requires("hopsketch"))
PY
PATH="$scratch/env/bin:$PATH" "$python" -m pytest -q -p no:cacheprovider tests/conformance "${@:2}"

compiled=$(find "$scratch" -name '*.kernel' -not -path '*/native/compiled/*' | sed 's|.*/||; s|-.*||' | sort -u)
if [ -n "$compiled" ]; then
    printf 'The wheel lacks a variant of each of these kernels:\n%s\n' "$compiled" >&2
    echo 'Run `make test OPTIONS=tests/conformance` and then `make kernels`, and commit the change.' >&2
    exit 1
fi
echo "Nothing was compiled."
