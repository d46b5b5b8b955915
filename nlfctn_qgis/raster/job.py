"""A run, described in plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

from ..core.options import Options


class MaskType(IntEnum):
    NON_ZERO = 0
    ZERO = 1
    VALUES = 2
    BITS = 3
    SENTINEL2_SCL = 4
    LANDSAT_QA_PIXEL = 5
    FMASK = 6


class FillNoData(IntEnum):
    INSIDE_FOOTPRINT = 0
    ALL = 1
    NONE = 2


@dataclass(frozen=True)
class RasterFile:
    """What GDAL opens, and what the layer's properties say on top of the file.

    `extra_nodata` maps a band number to closed ranges. In `ignored_nodata` are the bands whose
    declared NoData is switched off.
    """

    source: str
    name: str
    crs_wkt: str = ""
    extra_nodata: dict[int, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    ignored_nodata: tuple[int, ...] = ()


@dataclass(frozen=True)
class Polygons:
    name: str
    wkb: tuple[bytes, ...]
    crs_wkt: str = ""
    source: str = ""


@dataclass(frozen=True)
class MaskRule:
    kind: MaskType = MaskType.NON_ZERO
    values: str = ""
    band: int | None = None
    buffer: int = 0


@dataclass(frozen=True)
class Outputs:
    restored: str
    filled: str | None = None
    error: str | None = None

    @property
    def paths(self) -> list[str]:
        return [path for path in (self.restored, self.filled, self.error) if path]


@dataclass(frozen=True)
class Input:
    """One without `outputs` is a reference: it only guides."""

    raster: RasterFile
    mask: RasterFile | Polygons | None = None
    outputs: Outputs | None = None


@dataclass(frozen=True)
class Job:
    inputs: tuple[Input, ...]
    rule: MaskRule = MaskRule()
    fill_nodata: FillNoData = FillNoData.INSIDE_FOOTPRINT
    bands: tuple[int, ...] = ()
    bands_per_date: int | None = None
    options: Options = field(default_factory=Options)
    creation_options: tuple[str, ...] = ()
    report: str | None = None
