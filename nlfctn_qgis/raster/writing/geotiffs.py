"""New GeoTIFFs on a grid, for rasters that are no copy of an input."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..gdal_calls import WRITE_CURE, explained, gdal_type, lacks_int8, renamed
from ..job import RasterFile
from ..reading.grids import Grid
from ..reading.source import Source
from .formats import Writer, block_options

_COLOURS = {"red": gdal.GCI_RedBand, "green": gdal.GCI_GreenBand, "blue": gdal.GCI_BlueBand}


@contextmanager
def new_geotiff(
    path: Path | str,
    grid: Grid,
    names: Sequence[str],
    dtype: np.dtype,
    nodata: float | None = None,
    units: Sequence[tuple[float, float, str]] = (),
    compressed: bool = True,
) -> Iterator[Writer]:
    """`units` has each band's scale, offset and unit. Blocks that are not written take no room."""
    options = [
        "TILED=YES",
        "INTERLEAVE=BAND",
        "BIGTIFF=IF_SAFER",
        "PHOTOMETRIC=MINISBLACK",
        "SPARSE_OK=YES",
    ]
    options += block_options(grid.extent)
    options += ["COMPRESS=DEFLATE", "ZLEVEL=1"] * compressed
    options += ["PIXELTYPE=SIGNEDBYTE"] * (dtype == np.int8 and lacks_int8())
    with explained(f"Cannot write {path}", WRITE_CURE):
        size = grid.columns, grid.rows, len(names), gdal_type(dtype)
        writer = Writer(gdal.GetDriverByName("GTiff").Create(str(path), *size, options), str(path))
        _describe(writer.dataset, grid, names, nodata, units)
    try:
        yield writer
    finally:
        with explained(f"Cannot write {path}", WRITE_CURE):
            writer.flush()
            writer.dataset = None


@contextmanager
def work_geotiff(path: Path, *about: Any, compressed: bool = True) -> Iterator[Writer]:
    """It appears only when it is whole. Its name must say what it holds: one that is made again
    does not look newer, so that finished tiles stay valid."""
    with new_geotiff(f"{path}.part", *about, compressed=compressed) as writer:  # type: ignore[misc]
        yield writer
    with explained(f"Cannot write {path}", WRITE_CURE):
        os.utime(f"{path}.part", (10**9, 10**9))
        renamed(Path(f"{path}.part"), path)


def template(
    name: str,
    grid: Grid,
    names: Sequence[str],
    dtype: np.dtype,
    nodata: float | None = None,
    units: Sequence[tuple[float, float, str]] = (),
) -> Source:
    """A raster without pixels, for outputs and masks to take after."""
    dataset = gdal.GetDriverByName("VRT").Create(
        "", grid.columns, grid.rows, len(names), gdal_type(dtype)
    )
    for number in range(len(names)) if dtype == np.int8 and lacks_int8() else ():
        dataset.GetRasterBand(number + 1).SetMetadataItem(
            "PIXELTYPE", "SIGNEDBYTE", "IMAGE_STRUCTURE"
        )
    _describe(dataset, grid, names, nodata, units)
    return Source(RasterFile("", name), probe=False, handle=dataset)


def _describe(
    dataset: Any,
    grid: Grid,
    names: Sequence[str],
    nodata: float | None,
    units: Sequence[tuple[float, float, str]],
) -> None:
    dataset.SetGeoTransform(grid.transform)
    dataset.SetProjection(grid.wkt)
    for number, name in enumerate(names):
        band, (scale, offset, unit) = (
            dataset.GetRasterBand(number + 1),
            units[number] if units else (1, 0, ""),
        )
        band.SetDescription(name)
        band.SetUnitType(unit)
        if (scale, offset) != (1, 0):
            band.SetScale(scale)
            band.SetOffset(offset)
        if name in _COLOURS:
            band.SetColorInterpretation(_COLOURS[name])
        if nodata is not None:
            band.SetNoDataValue(float(nodata))
