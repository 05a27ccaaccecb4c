#!/usr/bin/env bash
# Build the Dockerfile and run check_image.py on the result. Needs root, and Debian's podman, buildah, runc
# and debootstrap. No image is pulled: a debootstrap of Debian 12 stands in for the base image.
set -euo pipefail
cd "$(dirname "$0")/../.."
base=localhost/python-stand-in
export HOPSKETCH_TEST_IMAGE=localhost/hopsketch-test
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT

if ! podman image exists "$base"; then
    debootstrap --variant=minbase --include=python3-venv,python-is-python3 bookworm "$scratch/root"
    tar -C "$scratch/root" -c . | podman import --change 'ENV PATH=/usr/local/bin:/usr/bin:/bin' - "$base"
fi

# The build's pip sees only these wheels, so it needs neither the network nor this machine's pip settings.
python -m pip wheel --quiet --wheel-dir "$scratch/wheels" --constraint constraints.txt '.[wheel]'
printf '[global]\nno-index = true\nfind-links = /wheels\n' > "$scratch/pip.conf"
buildah bud --isolation chroot --format docker --pull-never --from "$base" --tag "$HOPSKETCH_TEST_IMAGE" \
    --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 \
    --volume "$scratch/wheels:/wheels:ro" --volume "$scratch/pip.conf:/etc/pip.conf:ro" .

python -m pytest -v tests/deploy/check_image.py "$@"
