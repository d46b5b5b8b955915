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
# Left out, and each has a successor among today's tests: the count of algorithms; the tiles' inner
# workings; the refusals of a low memory limit and of 8192 channels; a small file's tile size; the
# shared tags; the count of the report's pictures; the solver's line in the log; the refusal of lines.
"$python" -m pytest --ignore tests/shipping --ignore tests/core/test_tiles.py \
  -k "not (test_unloading_leaves_nothing_behind or arguments10-memory or arguments11-limit \
           or test_geotiff_is_tiled_and_compressed or test_every_algorithm_and_parameter_explains_itself \
           or test_the_report_is_self_contained or test_numba_can_be_switched_off or test_lines_are_not_a_mask)" "$@"
