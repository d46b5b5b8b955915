"""A run, described in plain data."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import Union

from ..core.options import Options
from ..redaction import redacted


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", redacted(self.name))


@dataclass(frozen=True)
class Polygons:
    name: str
    wkb: tuple[bytes, ...]
    crs_wkt: str = ""
    source: str = ""


MaskSource = Union[RasterFile, Polygons]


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
    days: str | None = None
    observed: str | None = None

    @property
    def paths(self) -> list[str]:
        return [path for path in vars(self).values() if path]


@dataclass(frozen=True)
class Input:
    """One without `outputs` is a reference: it only guides.

    `more_masks` add to `mask`. `rule` replaces the job's for them, and is not checked. `date`
    outranks what the file says, and `mask_label` how the masks are described.
    """

    raster: RasterFile
    mask: RasterFile | Polygons | None = None
    outputs: Outputs | None = None
    more_masks: tuple[MaskSource, ...] = ()
    rule: MaskRule | None = None
    date: datetime | None = None
    date_origin: str = "the layer's temporal properties"
    mask_label: str = ""

    @property
    def masks(self) -> list[MaskSource]:
        return [mask for mask in (self.mask, *self.more_masks) if mask]


@dataclass(frozen=True)
class Job:
    """`keep_out` is never filled or learnt from; with `keep_in`, all that it does not mark is.
    With `one_outline`, all ground that a reference shows is inside the scene. The report ends
    with the `credits`."""

    inputs: tuple[Input, ...]
    rule: MaskRule = MaskRule()
    fill_nodata: FillNoData = FillNoData.INSIDE_FOOTPRINT
    bands: tuple[int, ...] = ()
    bands_per_date: int | None = None
    options: Options = field(default_factory=Options)
    creation_options: tuple[str, ...] = ()
    report: str | None = None
    dates: tuple[datetime, ...] = ()
    keep_out: MaskSource | None = None
    keep_in: bool = False
    one_outline: bool = False
    credits: tuple[str, ...] = ()

    @property
    def polygon_files(self) -> list[str]:
        masks = [self.keep_out, *(mask for spec in self.inputs for mask in spec.masks)]
        return [m.source for m in masks if isinstance(m, Polygons) and os.path.exists(m.source)]
