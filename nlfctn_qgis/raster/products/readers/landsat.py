"""Landsat 4 to 9, Collection 2 and the level 1 of Collection 1, as a folder or a tar."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial

from ....core.errors import InpaintError
from ....core.interpreting.band_names import MSS, OLI, TM
from ....core.masks.kinds import MaskRule, MaskType
from ..catalogue import SURFACE, TOP_OF_ATMOSPHERE, Band, Candidate, Download, grouped, role_of
from ..files import AGAIN, read_text, read_xml

_FILE = (
    r"(?P<scene>L(?P<sensor>[CTEOM])0(?P<craft>[45789])_L(?P<level>[12])\w\w_(?P<place>\d{6})_(?P<day>\d{8})"
    r"_(?P<made>\d{8})_0(?P<collection>[12])_(?:T1|T2|RT))_(?P<part>.+)"
)
_BAND = re.compile(r"(?:(SR|ST)_)?B(\d+)(_VCID_1)?\.TIF")
_MASKS = {"QA_PIXEL.TIF": MaskType.LANDSAT_QA_PIXEL, "BQA.TIF": MaskType.LANDSAT_BQA}
# Level 2 has the same scale and offset in every scene: for reflectance, and for kelvin.
LEVEL_2 = {"SR": (2.75e-5, -0.2), "ST": (0.00341802, 149.0)}
_KEYS = r"[A-Z]+_(?:MULT|ADD)_BAND_\w{1,9}|SUN_ELEVATION|SCENE_CENTER_TIME"
Metadata = dict[tuple[str, str], str]


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    products = list(grouped(paths, _FILE))
    folders = Counter(_folder(parts) for _, parts in products)
    for name, parts in products:
        if folders[_folder(parts)] == 1 and parts.keys() <= {"MTL.TXT", "MTL.XML", "ANG.TXT"}:
            parts.update(_renamed_files(_folder(parts), paths))
        # Subsets and other processing of a product are left to the reader of any raster.
        rasters = [part for part in parts if part.endswith(".TIF")]
        if not any(re.search(r"_BAND\d", part) for part in rasters) and (
            any(map(_BAND.fullmatch, rasters)) or set(rasters) <= _MASKS.keys()
        ):
            yield Candidate(name["scene"], list(parts.values()), partial(_describe, name, parts))


def _folder(parts: dict[str, str]) -> str:
    return next(iter(parts.values())).rpartition("/")[0]


def _renamed_files(folder: str, paths: Sequence[str]) -> dict[str, str]:
    """Band files whose names were shortened, beside their product's metadata."""
    ending = re.compile(re.escape(folder) + r"/[^/]*?((?:S[RT]_)?B\d+|BQA|QA_PIXEL)\.TIF", re.I)
    found = [
        (match[1].upper() + ".TIF", path) for path in paths if (match := ending.fullmatch(path))
    ]
    return dict(found) if len(dict(found)) == len(found) else {}


def _describe(name: re.Match[str], parts: dict[str, str]) -> list[Download]:
    metadata, surface = _metadata(parts), name["level"] == "2"
    bands, scanner = {}, name["sensor"].upper() == "M"
    for part, path in parts.items():
        if found := _BAND.fullmatch(part):
            role = role_of(f"B{found[2]}", MSS if scanner else OLI if name["craft"] in "89" else TM)
            scale, offset, unit = _units(metadata, found, role)
            bands[role] = Band(path, 1, f"B{found[2]}", scale, offset, 0, unit)
    if not bands:
        raise InpaintError(f"It holds no image files. {AGAIN}")
    clock = re.findall(r"\d+", metadata.get(("IMAGE_ATTRIBUTES", "SCENE_CENTER_TIME"), "0:0"))
    mask = next((part for part in _MASKS if part in parts), "")
    return [
        Download(
            name["scene"],
            f"Landsat {name['craft']} L{name['level']}" + " MSS" * scanner,
            datetime.strptime(name["day"], "%Y%m%d")
            + timedelta(hours=int(clock[0]), minutes=int(clock[1])),
            bands,
            SURFACE if surface else TOP_OF_ATMOSPHERE,
            (Band(parts[mask], nodata=1),) if mask else (),
            MaskRule(_MASKS[mask]) if mask else None,
            " ".join(name.group("sensor", "craft", "place", "day")),
            name["collection"] + name["made"],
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
    found = factors("RADIOMETRIC_RESCALING", quantity, band[2] + (band[3] or ""))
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
        elements = read_xml(parts["MTL.XML"], _KEYS) if "MTL.XML" in parts else []
        return {_key(*tags[-2:]): text for tags, _, text in elements if len(tags) > 1}
    items, group = {}, ""
    for line in read_text(parts["MTL.TXT"]).decode(errors="replace").splitlines():
        key, _, value = (word.strip(' "\t') for word in line.partition("="))
        group = value if key == "GROUP" else group
        if re.fullmatch(_KEYS, key):
            items[_key(group, key)] = value
    return items


def _key(group: str, key: str) -> tuple[str, str]:
    """As Collection 2 has it, but for its prefix of level 1's groups."""
    return group.removeprefix("LEVEL1_").replace("PRODUCT_METADATA", "IMAGE_ATTRIBUTES"), key
