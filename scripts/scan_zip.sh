#!/usr/bin/env bash
# Runs the plugin repository's scans on what the zip really holds. Usage: scan_zip.sh VENV
set -euo pipefail
python=$(cd "$1" && pwd)/bin/python
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
"$python" -m scripts.package --folder "$folder" >/dev/null
cd "$folder"
"$python" -m zipfile -e ./*.zip .
"$python" -m bandit --quiet --recursive nlfctn_qgis
# QGS2xx are experimental checks that guess from method names alone.
"$python" -m flake8 --select QGS --extend-ignore QGS2 nlfctn_qgis
"$python" -m detect_secrets scan --no-verify --all-files nlfctn_qgis |
  "$python" -c 'import json, sys; sys.exit(json.load(sys.stdin)["results"] or 0)'
echo "Bandit, flake8-qgis and detect-secrets found nothing in the zip."
