"""Says whether earlier work is up to date: it is, if all that it was made from has the same digest."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from osgeo import gdal

from ...core.interpreting.interpretation import Interpretation
from ...core.screening.network import weights_files
from ...version import VERSION

# Raise it when blocks are stored or computed differently.
BLOCK_FORMAT = 8


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


@cache
def _method() -> str:
    return digest(
        VERSION,
        BLOCK_FORMAT,
        [hashlib.sha256(path.read_bytes()).hexdigest() for path in weights_files()],
    )


def fingerprint(
    settings: object, files: Iterable[str], interpretation: Interpretation, *more: object
) -> str:
    """Returns a digest of the method, the settings, the files, and how those were understood."""
    return digest(_method(), settings, files_state(files), interpretation.fingerprint, more)


def files_state(paths: Iterable[str]) -> list[object]:
    """Describes files and their sidecars, so that any change to what they mean shows."""
    states: list[object] = []
    for path in sorted({each.removesuffix(".aux.xml") for each in paths}):
        stem = os.path.splitext(path)[0]
        states.append(
            [
                _state(each)
                for each in (path, f"{path}.msk", f"{stem}.hdr", f"{stem}.tfw", f"{stem}.prj")
            ]
        )
        states.append(_sidecar_meaning(f"{path}.aux.xml"))
    return states


def _state(path: str) -> object:
    if os.path.isfile(path):
        return os.stat(path).st_size, os.stat(path).st_mtime_ns
    is_archived = path.startswith("/vsi") and (stat := gdal.VSIStatL(path))
    return (stat.size, stat.mtime) if is_archived else None


def _sidecar_meaning(path: str) -> str:
    """Returns its text without the statistics, which QGIS writes into it as it draws."""
    try:
        text = Path(path).read_text("utf-8", "replace")
    except OSError:
        return ""
    text = re.sub(r'(?s)<Histograms>.*?</Histograms>|<MDI key="STATISTICS_.*?</MDI>', "", text)
    for tag in ("Metadata", "PAMRasterBand", "PAMDataset"):
        text = re.sub(rf"<{tag}\b[^>]*>\s*</{tag}>|<{tag}\b[^>]*/>", "", text)
    return "".join(text.split())
