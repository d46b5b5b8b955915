#!/usr/bin/env bash
# Installs what is missing on Debian 12 or 13: system packages, then a venv on the system's Python.
# Usage: setup.sh VENV [REQUIREMENTS_FILE...]
set -euo pipefail
venv=$1
shift

packages=(python3-gdal python3-numpy python3-scipy python3-skimage python3-threadpoolctl
  python3-venv libopenblas0-pthread)
# Without proj-bin, Debian's pyproj does not find its data from a venv.
[ -n "${WITHOUT_QGIS:-}" ] || packages+=(qgis python3-qgis python3-numba fonts-dejavu-core proj-bin)
missing=()
for package in "${packages[@]}"; do
  dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
if [ ${#missing[@]} -gt 0 ]; then
  echo "Installing Debian packages: ${missing[*]}"
  as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq || echo "Some package lists could not be refreshed; trying with the rest."
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

# QGIS lives in the system's Python, whichever python3 comes first on PATH.
[ -x "$venv/bin/pip" ] || /usr/bin/python3 -m venv --system-site-packages "$venv"

for requirements in "$@"; do
  installed="$venv/$(basename "$requirements")"
  cmp -s "$requirements" "$installed" && continue
  echo "Installing $requirements into $venv"
  # A second NumPy would break GDAL's bindings.
  "$venv/bin/python" -c 'import numpy; print(f"numpy=={numpy.__version__}")' >"$venv/constraints.txt"
  "$venv/bin/python" -m pip install --quiet -c "$venv/constraints.txt" -r "$requirements"
  cp "$requirements" "$installed"
done
