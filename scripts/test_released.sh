#!/usr/bin/env bash
# Runs the tests of release 0.1.0, unedited, on today's code. Usage: test_released.sh VENV [ARGS...]
set -euo pipefail
cd "$(dirname "$0")/.."
python=$(cd "$1" && pwd)/bin/python
shift
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
git archive d24f966 tests scripts pyproject.toml | tar -x -C "$folder"
ln -s "$PWD/nlfctn_qgis" "$folder/nlfctn_qgis"
export NLFCTN_DATA=${NLFCTN_DATA:-$(realpath -m ../shared/data)}
cd "$folder"
# One that is left out counts the algorithms, and there were four. The other times its kill by
# `tile_size`, which does not cut a series; today's version of it does the same on one date.
"$python" -m pytest --ignore tests/shipping \
  -k "not test_unloading_leaves_nothing_behind and not test_a_cluster_gives_the_local_result" "$@"
