"""A run, described in plain data."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import Union

from ..core.interpreting.units import check_typed_units
from ..core.masks.kinds import MaskRule, MaskType
from ..core.options import Options
from ..redaction import redacted

__all__ = [
    "FillNoData", "Input", "Job", "MaskRule", "MaskSource", "MaskType", "Outputs", "Overrides", "Polygons",
    "RasterFile",
]  # fmt: skip


# Each is a source CRS and a target CRS as WKT, and the PROJ string that leads from one to the other.
Operations = tuple[tuple[str, str, str], ...]


class FillNoData(IntEnum):
    INSIDE_FOOTPRINT = 0
    ALL = 1
    NONE = 2


@dataclass(frozen=True)
class RasterFile:
    """What GDAL opens, and what the layer's properties say on top of the file.

    `extra_nodata` maps a band number to closed ranges. In `ignored_nodata` are the bands whose
    declared NoData is switched off. `operations` are the project's datum transformations.
    """

    source: str
    name: str
    crs_wkt: str = ""
    extra_nodata: dict[int, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    ignored_nodata: tuple[int, ...] = ()
    band_dates: tuple[datetime, ...] = ()
    operations: Operations = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", redacted(self.name))


@dataclass(frozen=True)
class Polygons:
    """Shapes as WKB. Those of a mask may be lines and points too."""

    name: str
    wkb: tuple[bytes, ...]
    crs_wkt: str = ""
    source: str = ""
    operations: Operations = ()


MaskSource = Union[RasterFile, Polygons]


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
class Overrides:
    """What the user knows better than the files of layers do."""

    band_names: tuple[str, ...] = ()
    nodata: float | None = None
    scale: float | None = None
    offset: float | None = None

    def __post_init__(self) -> None:
        check_typed_units(self.scale, self.offset)


@dataclass(frozen=True)
class Job:
    """`keep_out` is never filled or learnt from; with `keep_in`, all that it does not mark is.
    `one_outline` says that the dates come from a folder, and are logged as one table. The report
    ends with the `credits`. In a `folder` that the user chose, rather than the files themselves, nothing
    is overwritten but an unchanged result."""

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
    overrides: Overrides = Overrides()
    folder: str = ""

    @property
    def nodata_filling(self) -> FillNoData:
        """An area that the user chose to fill has no collar."""
        is_chosen = (
            self.keep_out and self.keep_in and self.fill_nodata == FillNoData.INSIDE_FOOTPRINT
        )
        return FillNoData.ALL if is_chosen else self.fill_nodata

    @property
    def polygon_files(self) -> list[str]:
        masks = [self.keep_out, *(mask for spec in self.inputs for mask in spec.masks)]
        return [m.source for m in masks if isinstance(m, Polygons) and os.path.exists(m.source)]
