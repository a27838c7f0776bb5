#!/usr/bin/env bash
# Runs pytest with Debian's arm64 Python and the pinned aarch64 wheels, under qemu's user-mode emulation.
# usage: tests/vm/aarch64.sh PYTEST_ARGUMENTS...    (needs Debian 12 and its package qemu-user-static)
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=$PWD/build/aarch64

if [[ ! $folder/installed -nt constraints.txt ]]; then
  rm -rf "$folder"
  mkdir -p "$folder"/{lists,archives}/partial
  # apt keeps its state in that folder, so this machine's packages are left alone.
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State="$folder"
    -o Dir::State::status=/dev/null -o Dir::Cache="$folder" -o Debug::NoLocking=true)
  "${apt[@]}" update
  "${apt[@]}" install --yes --download-only --no-install-recommends python3.11 libstdc++6
  for package in "$folder"/archives/*.deb; do dpkg-deb --extract "$package" "$folder/root"; done
  platforms=(--platform=manylinux2014_aarch64 --platform=manylinux_2_{17..36}_aarch64)
  "${PYTHON:-python3}" -m pip install --quiet --only-binary :all: --python-version 3.11 "${platforms[@]}" \
    --constraint constraints.txt --target "$folder/packages" ".[edge]" hypothesis psutil pytest
  rm -r "$folder/packages/edgemon" # the checkout is tested
  touch "$folder/installed"
fi

# The Cortex-A72 is the processor of a Raspberry Pi 4. qemu's default has vector units that are slow to emulate.
export PYTHONHOME=$folder/root/usr PYTHONPATH=$folder/packages OPENBLAS_NUM_THREADS=1
exec qemu-aarch64-static -cpu cortex-a72 -L "$folder/root" "$folder/root/usr/bin/python3.11" -s -m pytest "$@"
