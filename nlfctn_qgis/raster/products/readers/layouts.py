"""Services' ways of naming files, as data. A new one is a few lines here."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ....core.interpreting.products import SENTINEL_2
from ....core.masks.kinds import MaskRule, MaskType
from ..catalogue import SURFACE

VISIBLE_AND_NIR = ("blue", "green", "red", "nir")
LANDSAT_SIX = ("blue", "green", "red", "nir08", "swir16", "swir22")


@dataclass(frozen=True)
class Layout:
    """`pattern` matches the start of a file's name, and its group `part` says what the file holds.

    `masks` and `ignored` are patterns of parts. `bands` names the bands of a file that has so many.
    `scales` is by data type, with "" for any other whole numbers; an empty one is worked out from
    the pixels. If `settled`, the values have no offset that the layout does not state.
    """

    name: str
    pattern: str
    sensor: str = ""
    level: str = ""
    masks: Mapping[str, MaskRule] = field(default_factory=dict)
    ignored: str = ""
    bands: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    nodata: float | None = None
    settled: bool = True

    def mask_rule(self, part: str) -> MaskRule | None:
        return next(
            (rule for key, rule in self.masks.items() if re.fullmatch(key, part, re.I)), None
        )

    def ignores(self, part: str) -> bool:
        return bool(self.ignored and re.fullmatch(self.ignored, part, re.I))


LAYOUTS = (
    Layout(
        "Theia",
        r"(?:SENTINEL2|LANDSAT\d)[-\w]*?_\d{8}-\d{6}-\d{3}_L2A_.*_(?P<part>[FS]RE_B\w+|[A-Z\d]{3}_(?:R\d|XS|ALL))$",
        level=SURFACE,
        masks={r"CLM_\w+": MaskRule(MaskType.MAJA_CLM)},
        ignored=r"(?![FS]RE|CLM).*",
        scales={"": 1e-4},
        nodata=-10000,
    ),
    Layout(
        "FORCE",
        r"\d{8}_LEVEL2_\w{5}_(?P<part>[A-Z]{3})$",
        masks={"QAI": MaskRule(MaskType.FORCE_QAI)},
        ignored=r"(?!BOA|TOA|IMP|QAI).*",
        bands={
            6: LANDSAT_SIX,
            10: (*VISIBLE_AND_NIR[:3], "rededge1", "rededge2", "rededge3", "nir", *LANDSAT_SIX[3:]),
        },
        scales={"": 1e-4},
        nodata=-9999,
    ),
    Layout(
        "PlanetScope",
        r"\d{8}_\d{6}_(?:\d\d?_)?\w{4}_3B_(?P<part>AnalyticMS_SR(?!.*udm)|udm2|Visual|.*udm)",
        "PlanetScope",
        SURFACE,
        masks={"udm2": MaskRule(MaskType.PLANET_UDM2)},
        ignored=r"Visual|.*udm",
        bands={
            4: VISIBLE_AND_NIR,
            8: ("coastal", "blue", "green05", "green", "yellow", "red", "rededge", "nir"),
        },
        scales={"": 1e-4},
        nodata=0,
    ),
    Layout(
        "Copernicus Browser",
        r"\d{4}-\d\d-\d\d-\d\d[_:]\d\d_.*_Sentinel-2_L(?:1C|2A)_(?P<part>.*?)(?:_\(Raw\))?$",
        SENTINEL_2,
        ignored=r"(?!B[\dA]{2}$|SCL$).*",
        scales={"uint8": 1 / 255, "uint16": 1 / 65535, "float32": 1},
    ),
    # In VIIRS's first two quality flags, bit 3 is a probable cloud and a shadow.
    Layout(
        "VIIRS from AppEEARS",
        r"V(?:NP|J[12])\w+\.\d{3}_+(?:\d+_?k?m_\d+_days_)?(?P<part>\w+?)_(?:doy\d{7}|\d{8}T\d{6})\d*_aid\d+",
        masks={
            "pixel_reliability": MaskRule(MaskType.VIIRS_RELIABILITY),
            r"SurfReflect_QF[12]_1": MaskRule(MaskType.BITS, "3"),
        },
        ignored=r"VI_Quality|SurfReflect_QF[3-7]_1",
    ),
    Layout(
        "AppEEARS",
        r"[A-Z]\w+\.\d{3}_+(?:\d+k?m_\d+_days_)?(?P<part>\w+?)_(?:doy\d{7}|\d{8}T\d{6})\d*_aid\d+",
        masks={"pixel_reliability": MaskRule(MaskType.MODIS_RELIABILITY)},
        ignored=r"VI_Quality",
    ),
    Layout(
        "Landsat Collection 1",
        r"L[CTE]0[4578]_L1\w\w_\d{6}_\d{8}_\d{8}_01_\w\w_(?P<part>sr_\w+|\w+_qa)$",
        level=SURFACE,
        masks={"pixel_qa": MaskRule(MaskType.BITS, "3, 5")},
        ignored=r"(?!sr_band|pixel_qa).*",
        scales={"": 1e-4},
        nodata=-9999,
    ),
    Layout(
        "Sentinel-2 bands",
        r"(?:L2A_)?T\d\d[A-Z]{3}_\d{8}T\d{6}_(?P<part>B[01]\d|B8A|SCL|TCI|PVI|AOT|WVP)",
        SENTINEL_2,
        masks={"SCL": MaskRule(MaskType.SENTINEL2_SCL)},
        ignored="TCI|PVI",
        nodata=0,
        settled=False,
    ),
    Layout(
        "CoastSat",
        r"\d{4}(?:-\d\d){5}_S2_.+_(?P<part>ms|swir|mask)(?:_dup\d+)?$",
        SENTINEL_2,
        masks={"mask": MaskRule(MaskType.SENTINEL2_QA60)},
        bands={4: VISIBLE_AND_NIR, 1: ("swir16",)},
        nodata=0,
        settled=False,
    ),
)


def layout_of(stem: str) -> tuple[Layout | None, str]:
    """And the file's part."""
    for layout in LAYOUTS:
        if found := re.match(layout.pattern, stem, re.I):
            return layout, found["part"]
    return None, ""
