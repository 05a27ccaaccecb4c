#!/usr/bin/env bash
# Install hopsketch and its client as users do, in fresh environments, and use them outside the checkout.
# Their dependencies are at the lowest versions declared; `make test` has the newest. It needs git and uv.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
server=
trap '[ -z "$server" ] || { kill "$server"; wait "$server" || true; }; rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore UV_SYSTEM_CERTS=1
export NUMBA_CACHE_DIR=${NUMBA_CACHE_DIR:-$scratch/kernels}

lowest() {  # PYPROJECT EXTRA...
    python - "$@" <<'PY'
import re, sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
extras = [project["optional-dependencies"][extra] for extra in sys.argv[2:]]
for requirement in sum(extras, project["dependencies"]):
    print("==".join(re.match(r"(.*?)>=([\d.]+)", requirement).groups()))
PY
}
make_env() { uv venv -q --python "$(command -v python)" "$1" && uv pip install -q --python "$@"; }
pip_in() { python -m pip --python "$1" "${@:2}"; }
ask_from() { "$1/bin/python" "$root/tests/install/ask.py" "$url" "${@:2}"; }

echo "The whole, from git"
mkdir source
(cd "$root" && cp -r .gitignore README.md pyproject.toml client oracle builder service cli "$scratch/source")
git -C source init -q
git -C source add .
git -C source -c user.name=test -c user.email=test@example.invalid commit -qm source
lowest source/pyproject.toml plot cluster > whole.txt
make_env whole -r whole.txt networkx openpyxl pytest scipy trustme
pip_in whole install -r whole.txt "git+file://$scratch/source"
(cd "$root" && grep -v '^#' tests/install/lowest.txt | xargs "$scratch/whole/bin/pytest" -q --disable-warnings)

whole/bin/hopsketch generate cycle --nodes 100 -o cycle.tsv
whole/bin/hopsketch build cycle.tsv -o cycle.index > /dev/null 2>&1
port=$(python -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
url=http://127.0.0.1:$port
whole/bin/hopsketch serve cycle.index --port "$port" > server.log 2>&1 &
server=$!
until grep -q '"ready"' server.log; do kill -0 "$server" || { cat server.log; exit 1; }; sleep 0.2; done
ask_from whole

echo "The client alone, from git, in an application with pins of its own"
printf '%s\n' uvicorn==0.34.0 numpy==1.26.4 httpx==0.27.2 > application.txt
make_env application -r application.txt pandas
pip_in application install -c application.txt "git+file://$scratch/source#subdirectory=client"
ask_from application alone

echo "The client alone, from a wheel"
python -m pip wheel --no-deps ./source/client ./source
lowest source/client/pyproject.toml > alone.txt
make_env alone -r alone.txt hopsketch_client-*.whl
ask_from alone alone

echo "Both: the whole keeps to its own copy of the client, and either outlives the other"
pip_in whole install hopsketch_client-*.whl
echo 'raise ImportError("another version")' | tee whole/lib/*/site-packages/hopsketch_client/clients.py > /dev/null
ask_from whole
pip_in whole uninstall -y hopsketch-client
ask_from whole
pip_in alone install --no-deps hopsketch-*.whl
ask_from alone
pip_in alone uninstall -y hopsketch
ask_from alone alone
echo "Every install answered."
