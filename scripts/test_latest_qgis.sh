#!/usr/bin/env bash
# Runs the tests on conda-forge's QGIS. Usage: test_latest_qgis.sh [PYTEST_ARGS...]
# The environment is kept for the next run, in QGIS_ENV (default: /var/tmp/nlfctn-latest-qgis).
set -euo pipefail
cd "$(dirname "$0")/.."
prefix=${QGIS_ENV:-/var/tmp/nlfctn-latest-qgis}
conda=$(command -v micromamba || command -v mamba || command -v conda) || {
  echo "This needs micromamba, mamba or conda on the PATH. Install one of them." >&2
  exit 1
}
[ -x "$prefix/bin/qgis_process" ] ||
  "$conda" create -y -q -p "$prefix" --override-channels -c conda-forge qgis numba scipy threadpoolctl pip

installed=$prefix/requirements-test.txt
if ! cmp -s scripts/requirements-test.txt "$installed"; then
  # A second NumPy would break GDAL's bindings.
  numpy=$("$prefix/bin/python" -c 'import numpy; print(f"numpy=={numpy.__version__}")')
  "$prefix/bin/python" -m pip install --quiet "$numpy" -r scripts/requirements-test.txt
  cp scripts/requirements-test.txt "$installed"
fi
"$conda" run -p "$prefix" python -m pytest "$@"
