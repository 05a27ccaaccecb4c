#!/usr/bin/env bash
# Install the committed tree both ways that users do, and run the main job outside the checkout.
set -euo pipefail
root=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv venv
export PATH="$scratch/venv/bin:$PATH" NUMBA_CACHE_DIR="$scratch/kernels" PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1

main_job() {
    hopsketch generate cycle --nodes 100 -o cycle.tsv
    hopsketch build cycle.tsv -o cycle.index
    port=$(python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
    hopsketch serve cycle.index --port "$port" &
    server=$!
    python - "http://127.0.0.1:$port" <<'PY'
import sys, time
import hopsketch, httpx

for _ in range(600):
    try:
        httpx.get(f"{sys.argv[1]}/readyz", trust_env=False).raise_for_status()
        break
    except httpx.HTTPError:
        time.sleep(0.2)
answer = hopsketch.Client(sys.argv[1]).distance(10, 80)
assert (answer.distance, answer.exact) == (30, True), answer
for page in ("/", "/docs", "/static/explorer.js"):
    httpx.get(sys.argv[1] + page, trust_env=False).raise_for_status()
PY
    kill "$server"
    wait "$server" || true
    server=
}

pip install -c "$root/constraints.txt" "git+file://$root"
main_job
pip uninstall -y hopsketch
git clone -q "$root" clone
pip wheel --no-deps ./clone
rm -rf clone
pip install ./hopsketch-*.whl
main_job
echo "Both installs ran the main job."
