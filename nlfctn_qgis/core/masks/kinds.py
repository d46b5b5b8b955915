"""The ways in which a mask can mark its gaps."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum


class MaskType(IntEnum):
    NON_ZERO = 0
    ZERO = 1
    VALUES = 2
    BITS = 3
    SENTINEL2_SCL = 4
    LANDSAT_QA_PIXEL = 5
    FMASK = 6
    DETECT = 7
    HLS_FMASK = 8
    SENTINEL2_QA60 = 9
    LANDSAT_BQA = 10
    PLANET_UDM2 = 11
    MODIS_STATE = 12
    MODIS_LST_QC = 13
    IGNORE = 14
    MAJA_CLM = 15
    FORCE_QAI = 16
    MODIS_RELIABILITY = 17
    PYTHON_FMASK = 18
    VIIRS_RELIABILITY = 19


@dataclass(frozen=True)
class MaskRule:
    kind: MaskType = MaskType.NON_ZERO
    values: str = ""
    band: int | None = None
    buffer: int = 0
