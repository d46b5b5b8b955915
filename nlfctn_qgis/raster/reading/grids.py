"""Where a raster's pixels lie on the map."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...core.scene import Window
from ..gdal_calls import explained, quietly
from ..job import Operations

# Where QGIS draws a raster that has no georeference.
UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
IDENTITY = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
CRS_CURE = "Check the CRS of both layers in their properties."


def spatial_reference(wkt: str) -> Any:
    reference = osr.SpatialReference(wkt)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


@lru_cache(256)
def same_crs(first: str, other: str) -> bool:
    if not first or not other or first == other:
        return True
    return bool(spatial_reference(first).IsSame(spatial_reference(other)))


@lru_cache(64)
def _is_geographic(wkt: str) -> bool:
    return bool(spatial_reference(wkt).IsGeographic())


def chosen_change(source_wkt: str, target_wkt: str, operations: Operations) -> Any:
    """Returns the change that the user chose for two CRSs, or None."""
    for first, second, operation in operations if source_wkt and target_wkt else ():
        for is_inverse, pair in enumerate([(first, second), (second, first)]):
            if same_crs(source_wkt, pair[0]) and same_crs(target_wkt, pair[1]):
                with explained(
                    "The project's datum transformation cannot be used",
                    "Choose another in its properties.",
                ):
                    options = osr.CoordinateTransformationOptions()
                    options.SetOperation(_inverted(operation) if is_inverse else operation)
                    return osr.CreateCoordinateTransformation(None, None, options)
    return None


def _inverted(operation: str) -> str:
    steps = [
        step.split()
        for step in operation.replace("+proj=pipeline", "").split("+step")
        if step.strip()
    ]
    turned = (
        [w for w in step if w != "+inv"] if "+inv" in step else ["+inv", *step]
        for step in steps[::-1]
    )
    return " +step ".join(["+proj=pipeline", *map(" ".join, turned)])


def crs_change(source_wkt: str, target_wkt: str, operations: Operations = ()) -> Any:
    """None if there is nothing to change. A missing CRS is taken to be the other's."""
    if same_crs(source_wkt, target_wkt):
        return None
    if chosen := chosen_change(source_wkt, target_wkt, operations):
        return chosen
    source, target = spatial_reference(source_wkt), spatial_reference(target_wkt)
    with explained("There is no way to convert between two layers' CRS", CRS_CURE):
        return osr.CoordinateTransformation(source, target)


def _apply(transform: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    matrix = np.reshape(transform, (2, 3))
    return matrix[:, 0] + points[:, :1] * matrix[:, 1] + points[:, 1:2] * matrix[:, 2]


def converted(points: np.ndarray, change: Any) -> np.ndarray:
    """(n, 2) points through a `crs_change`; not finite where they have no place."""
    if change is None:
        return points
    out = np.full(points.shape, np.nan)
    with quietly():
        out = np.array(change.TransformPoints(points.tolist()))[:, :2]
    return np.where(np.isfinite(out), out, np.nan)


def unwrapped(longitudes: np.ndarray, axis: int) -> np.ndarray:
    """Without the jump at the antimeridian."""
    steps = np.diff(longitudes, axis=axis, prepend=np.take(longitudes, [0], axis))
    return longitudes - 360 * np.cumsum(np.round(np.nan_to_num(steps) / 360), axis)


@dataclass(frozen=True)
class Curve:
    """A placement by control points or RPCs, as GDAL and so QGIS draw it. `key` identifies it."""

    key: str
    transformer: Any = field(compare=False)

    def apply(self, points: np.ndarray, to_pixels: bool) -> np.ndarray:
        out = np.full(points.shape, np.nan)
        with quietly():
            moved, done = self.transformer.TransformPoints(
                int(to_pixels), np.nan_to_num(points).tolist()
            )
            done = np.array(done, bool) & np.isfinite(points).all(1)
            out[done] = np.array(moved)[done, :2]
        return out


@dataclass(frozen=True)
class Grid:
    """With a `curve`, the `transform` means nothing."""

    rows: int
    columns: int
    transform: tuple[float, ...] = UNPLACED
    wkt: str = ""
    curve: Curve | None = None
    operations: Operations = field(default=(), compare=False, repr=False)

    @property
    def extent(self) -> Window:
        return Window(0, 0, self.rows, self.columns)

    @property
    def placed(self) -> bool:
        return self.transform not in (UNPLACED, IDENTITY) or bool(self.wkt)

    @property
    def origin(self) -> tuple[int, int]:
        """The place of its first pixel among all the map's, where the blocks are counted from."""
        x, across, turn, y, tilt, down = self.transform
        if turn or tilt or self.curve:
            return 0, 0
        return math.floor(y / down + 0.75), math.floor(x / across + 0.75)

    def is_same(self, other: Grid) -> bool:
        """Though a file may spell its CRS otherwise."""
        alike = self.extent == other.extent and np.allclose(
            self.transform, other.transform, 1e-9, 0
        )
        return bool(alike and same_crs(self.wkt, other.wkt))

    def transform_at(self, window: Window) -> tuple[float, ...]:
        x, y = _apply(self.transform, np.array([[window.left, window.top]]))[0].tolist()
        return (x, *self.transform[1:3], y, *self.transform[4:])

    @cached_property
    def geographic(self) -> bool:
        """Whether x is a longitude. A netCDF file often has those and no CRS."""
        if self.wkt:
            return _is_geographic(self.wkt)
        x, y = np.abs(self.coordinates(self.extent)).max(0)
        return bool(self.placed and x <= 361 and y <= 91)

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        return self.curve.apply(pixels, False) if self.curve else _apply(self.transform, pixels)

    def to_pixels(self, points: np.ndarray, wrap: bool = True) -> np.ndarray:
        """(column, row). With `wrap`, a longitude counts as the one nearest to the raster."""
        if wrap and self.geographic:
            middle = self.to_map(np.array([[self.columns / 2, self.rows / 2]]))[0, 0]
            points = np.c_[
                points[:, 0] - 360 * np.round((points[:, 0] - middle) / 360), points[:, 1]
            ]
        if self.curve:
            return self.curve.apply(points, True)
        return _apply(gdal.InvGeoTransform(self.transform), points)

    def coordinates(self, window: Window) -> np.ndarray:
        """The map coordinates of a lattice of points that spans the window."""
        x, y = np.meshgrid(
            np.linspace(window.left, window.right, 9), np.linspace(window.top, window.bottom, 9)
        )
        return self.to_map(np.c_[x.ravel(), y.ravel()])
