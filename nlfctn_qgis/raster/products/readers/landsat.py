"""Landsat 4 to 9, Collection 2, levels 1 and 2, as a folder or a tar."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial

from ....core.errors import InpaintError
from ...job import MaskRule, MaskType
from ..catalogue import (
    OLI,
    SURFACE,
    TM,
    TOP_OF_ATMOSPHERE,
    Band,
    Candidate,
    Download,
    grouped,
    role_of,
)
from ..files import AGAIN, read_text, read_xml

_FILE = (
    r"(?P<scene>L[CTEO]0(?P<craft>[45789])_L(?P<level>[12])\w\w_(?P<place>\d{6})_(?P<day>\d{8})"
    r"_(?P<made>\d{8})_02_(?:T1|T2|RT))_(?P<part>.+)"
)
# Level 2 has the same scale and offset in every scene: for reflectance, and for kelvin.
LEVEL_2 = {"SR": (2.75e-5, -0.2), "ST": (0.00341802, 149.0)}
Metadata = dict[tuple[str, str], str]


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    for name, parts in grouped(paths, _FILE):
        yield Candidate(name["scene"], list(parts.values()), partial(_describe, name, parts))


def _describe(name: re.Match[str], parts: dict[str, str]) -> list[Download]:
    metadata, surface = _metadata(parts), name["level"] == "2"
    bands = {}
    for part, path in parts.items():
        if found := re.fullmatch(r"(?:(SR|ST)_)?B(\d+)(_VCID_1)?\.TIF", part):
            role = role_of(f"B{found[2]}", OLI if name["craft"] in "89" else TM)
            scale, offset, unit = _units(metadata, found, role)
            bands[role] = Band(path, 1, f"B{found[2]}", scale, offset, 0, unit)
    if not bands:
        raise InpaintError(f"It holds no image files. {AGAIN}")
    clock = re.findall(r"\d+", metadata.get(("IMAGE_ATTRIBUTES", "SCENE_CENTER_TIME"), "0:0"))
    quality = (Band(parts["QA_PIXEL.TIF"], nodata=1),) if "QA_PIXEL.TIF" in parts else ()
    return [
        Download(
            name["scene"],
            f"Landsat {name['craft']} L{name['level']}",
            datetime.strptime(name["day"], "%Y%m%d")
            + timedelta(hours=int(clock[0]), minutes=int(clock[1])),
            bands,
            SURFACE if surface else TOP_OF_ATMOSPHERE,
            quality,
            MaskRule(MaskType.LANDSAT_QA_PIXEL),
            f"{name['craft']} {name['place']} {name['day']}",
            name["made"],
        )
    ]


def _units(metadata: Metadata, band: re.Match[str], role: str) -> tuple[float, float, str]:
    """A level 2 file also lists level 1's factors, under the same keys, so the group matters."""

    def factors(group: str, quantity: str, key: str) -> list[float]:
        keys = [(group, f"{quantity}_{term}_BAND_{key}") for term in ("MULT", "ADD")]
        return [float(metadata[each]) for each in keys if each in metadata]

    if band[1] == "SR":
        found = factors("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", "REFLECTANCE", band[2])
        scale, offset = found or LEVEL_2["SR"]
        return scale, offset, "reflectance"
    if band[1] == "ST":
        found = factors("LEVEL2_SURFACE_TEMPERATURE_PARAMETERS", "TEMPERATURE", f"ST_B{band[2]}")
        scale, offset = found or LEVEL_2["ST"]
        return scale, offset, "K"
    thermal = role.startswith("lwir")
    quantity = "RADIANCE" if thermal else "REFLECTANCE"
    found = factors("LEVEL1_RADIOMETRIC_RESCALING", quantity, band[2] + (band[3] or ""))
    sun = math.sin(math.radians(float(metadata.get(("IMAGE_ATTRIBUTES", "SUN_ELEVATION"), 0))))
    if len(found) < 2 or sun <= 0:
        raise InpaintError(
            f"It lacks its MTL file or was taken at night, so it has no reflectance. {AGAIN}"
        )
    return (
        (found[0], found[1], "W/(m² sr µm)")
        if thermal
        else (found[0] / sun, found[1] / sun, "reflectance")
    )


def _metadata(parts: dict[str, str]) -> Metadata:
    """By (group, key)."""
    if "MTL.TXT" not in parts:
        elements = read_xml(parts["MTL.XML"]) if "MTL.XML" in parts else []
        return {(tags[-2], tags[-1]): text for tags, _, text in elements if len(tags) > 1}
    items, group = {}, ""
    for line in read_text(parts["MTL.TXT"]).decode(errors="replace").splitlines():
        key, _, value = (word.strip(' "\t') for word in line.partition("="))
        group = value if key == "GROUP" else group
        items[group, key] = value
    return items
