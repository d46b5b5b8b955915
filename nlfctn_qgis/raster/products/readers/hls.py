"""Harmonized Landsat and Sentinel-2, version 2: L30 and S30, one file for each band."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

from ....core.errors import InpaintError
from ....core.interpreting.band_names import MSI, OLI
from ....core.masks.kinds import MaskRule, MaskType
from ..catalogue import SURFACE, Band, Candidate, Download, grouped, role_of

_FILE = r"(?P<scene>HLS\.(?P<kind>[LS]30)\.T(?P<tile>\w{5})\.(?P<time>\d{7}T\d{6})\.v(?P<version>2\.\d))\.(?P<part>\w+)\.tif"
FILL, REFLECTANCE_SCALE, TEMPERATURE_SCALE = -9999, 1e-4, 0.01


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    for name, parts in grouped(paths, _FILE):
        yield Candidate(name["scene"], list(parts.values()), partial(_describe, name, parts))


def _describe(name: re.Match[str], parts: dict[str, str]) -> list[Download]:
    bands = {}
    for part, path in parts.items():
        role = role_of(part, OLI if name["kind"].upper() == "L30" else MSI)
        if role != part:
            scale, unit = (
                (TEMPERATURE_SCALE, "°C")
                if role.startswith("lwir")
                else (REFLECTANCE_SCALE, "reflectance")
            )
            bands[role] = Band(path, 1, part, scale, 0, FILL, unit)
    if not bands:
        raise InpaintError(
            "Only its mask or angles are here, and none of its bands. Download those too, such as "
            f"{name['scene']}.B04.tif."
        )
    return [
        Download(
            name["scene"],
            f"HLS {name['kind']}",
            datetime.strptime(name["time"], "%Y%jT%H%M%S"),
            bands,
            SURFACE,
            (Band(parts["FMASK"], nodata=255),) if "FMASK" in parts else (),
            MaskRule(MaskType.HLS_FMASK),
            f"{name['kind']} {name['tile']} {name['time']}",
            name["version"],
        )
    ]
