"""New GeoTIFFs on a grid, for rasters that are no copy of an input."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..gdal_calls import WRITE_CURE, explained, gdal_type, lacks_int8
from ..reading.grids import Grid
from .formats import Writer

BLOCK = 256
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
    for axis, side in zip("YX", grid.extent.shape):
        options.append(f"BLOCK{axis}SIZE={min(BLOCK, -(-side // 16) * 16)}")
    options += ["COMPRESS=DEFLATE", "ZLEVEL=1"] * compressed
    options += ["PIXELTYPE=SIGNEDBYTE"] * (dtype == np.int8 and lacks_int8())
    with explained(f"Cannot write {path}", WRITE_CURE):
        size = grid.columns, grid.rows, len(names), gdal_type(dtype)
        writer = Writer(gdal.GetDriverByName("GTiff").Create(str(path), *size, options), str(path))
        writer.dataset.SetGeoTransform(grid.transform)
        writer.dataset.SetProjection(grid.wkt)
        for number, name in enumerate(names, 1):
            _describe(writer, number, name, nodata, units[number - 1] if units else (1, 0, ""))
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
        os.replace(f"{path}.part", path)


def _describe(
    writer: Writer, number: int, name: str, nodata: float | None, units: tuple[float, float, str]
) -> None:
    band = writer.dataset.GetRasterBand(number)
    band.SetDescription(name)
    band.SetUnitType(units[2])
    if units[:2] != (1, 0):
        band.SetScale(units[0])
        band.SetOffset(units[1])
    if name in _COLOURS:
        band.SetColorInterpretation(_COLOURS[name])
    if nodata is not None:
        band.SetNoDataValue(float(nodata))
