"""Pixel grids, and bringing one raster onto another's, a window at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...core.errors import InpaintError
from ...core.scene import Window
from ..gdal_calls import explained, memory_raster, quietly, read_band

# Where QGIS draws a raster that has no georeference.
UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
# Grids that agree within this many pixels are one grid.
SLACK = 1e-3
MOST_SOURCE_PIXELS = 2_000_000
CRS_CURE = "Check the CRS of both layers in their properties."


def spatial_reference(wkt: str) -> Any:
    reference = osr.SpatialReference(wkt)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def crs_change(source_wkt: str, target_wkt: str) -> Any:
    """None if there is nothing to change. A missing CRS is taken to be the other's."""
    if not source_wkt or not target_wkt or source_wkt == target_wkt:
        return None
    source, target = spatial_reference(source_wkt), spatial_reference(target_wkt)
    if source.IsSame(target):
        return None
    with explained("There is no way to convert between two layers' CRS", CRS_CURE):
        return osr.CoordinateTransformation(source, target)


def _apply(transform: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    matrix = np.reshape(transform, (2, 3))
    return matrix[:, 0] + points[:, :1] * matrix[:, 1] + points[:, 1:2] * matrix[:, 2]


@dataclass(frozen=True)
class Grid:
    rows: int
    columns: int
    transform: tuple[float, ...] = UNPLACED
    wkt: str = ""

    @property
    def extent(self) -> Window:
        return Window(0, 0, self.rows, self.columns)

    @property
    def placed(self) -> bool:
        return self.transform != UNPLACED or bool(self.wkt)

    def transform_at(self, window: Window) -> tuple[float, ...]:
        x, y = _apply(self.transform, np.array([[window.left, window.top]]))[0].tolist()
        return (x, *self.transform[1:3], y, *self.transform[4:])

    def coordinates(self, window: Window) -> np.ndarray:
        """The map coordinates of a lattice of points that spans the window."""
        x, y = np.meshgrid(
            np.linspace(window.left, window.right, 9), np.linspace(window.top, window.bottom, 9)
        )
        return _apply(self.transform, np.c_[x.ravel(), y.ravel()])


class Alignment:
    """Reads windows of the `target` grid from a raster on the `source` grid."""

    def __init__(self, source: Grid, target: Grid, source_name: str, target_name: str) -> None:
        self.source, self.target = source, target
        self.names = f'"{source_name}" onto "{target_name}"'
        self.shift: tuple[int, int] | None = (0, 0)
        if not (source.placed and target.placed):
            if source.extent != target.extent:
                raise InpaintError(
                    f"Cannot bring {self.names}: they differ in size, and one has no georeference. "
                    "Georeference both, or give them the same size."
                )
            return
        self.change = crs_change(target.wkt, source.wkt)
        places = self._source_pixels(target.extent)
        own = _apply(gdal.InvGeoTransform(target.transform), target.coordinates(target.extent))
        shift = np.round(places[0] - own[0]) if len(places) == len(own) else None
        if shift is not None and np.abs(places - own - shift).max() < SLACK:
            self.shift = int(shift[1]), int(shift[0])
        else:
            self.shift = None
        self.finer = (
            len(places) > 1 and np.prod(np.ptp(places, axis=0)) > 2 * target.rows * target.columns
        )

    @property
    def identical(self) -> bool:
        return self.shift == (0, 0) and self.source.extent == self.target.extent

    def source_window(self, window: Window) -> Window:
        if self.shift is not None:
            down, right = self.shift
            moved = Window(
                window.top + down, window.left + right, window.bottom + down, window.right + right
            )
            return moved.overlap(self.source.extent)
        places = self._source_pixels(window).clip(-1e9, 1e9)
        if len(places) == 0:
            return Window(0, 0, 0, 0)
        (left, top), (right, bottom) = places.min(0), places.max(0)
        bounds = Window(math.floor(top), math.floor(left), math.ceil(bottom), math.ceil(right))
        return bounds.grown(2).overlap(self.source.extent)

    def read(
        self, window: Window, read_source: Callable[[Window], np.ndarray], out: np.ndarray
    ) -> np.ndarray:
        """Fill `out`, (planes, rows, columns), where the source covers it.

        Integers are classes, taken from the nearest pixel. Floats are interpolated around NaN.
        """
        source = self.source_window(window)
        if 0 in source.shape:
            return out
        if self.shift is not None:
            top, left = source.top - self.shift[0], source.left - self.shift[1]
            here = Window(top, left, top + source.shape[0], left + source.shape[1])
            out[(slice(None), *here.within(window))] = read_source(source)
        elif math.prod(source.shape) * len(out) > MOST_SOURCE_PIXELS and max(window.shape) > 1:
            for part in window.cells(-(-window.shape[0] // 2), -(-window.shape[1] // 2)):
                self.read(part, read_source, out[(slice(None), *part.within(window))])
        else:
            for plane, values in zip(out, read_source(source)):
                plane[...] = self._warp(values, source, plane, window)
        return out

    def _warp(
        self, values: np.ndarray, source: Window, blank: np.ndarray, window: Window
    ) -> np.ndarray:
        wkts = (self.source.wkt, self.target.wkt) if self.change else ("", "")
        settings: dict[str, Any] = {"resampleAlg": "near"}
        if values.dtype.kind == "f":
            method = "average" if self.finer else "bilinear"
            settings = {"resampleAlg": method, "srcNodata": math.nan, "dstNodata": math.nan}
        with explained(f"Cannot bring {self.names}", CRS_CURE):
            origin = memory_raster(values[None], self.source.transform_at(source), wkts[0])
            target = memory_raster(blank[None], self.target.transform_at(window), wkts[1])
            gdal.Warp(target, origin, errorThreshold=0.01, **settings)
            return read_band(target.GetRasterBand(1), 0, 0, *window.shape)

    def _source_pixels(self, window: Window) -> np.ndarray:
        points, converted = self.target.coordinates(window), np.empty((0, 2))
        with quietly():
            converted = (
                np.array(self.change.TransformPoints(points.tolist())) if self.change else points
            )
        converted = converted[np.isfinite(converted[:, :2]).all(1)]
        return _apply(gdal.InvGeoTransform(self.source.transform), converted)
