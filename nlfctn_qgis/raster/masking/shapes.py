"""Brings shapes from any CRS into a grid's pixels, for masks and for zones alike."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, ogr

from ...core.scene import Window
from ..gdal_calls import memory_raster, read_band
from ..job import Operations
from ..reading.grids import Grid, converted, crs_change, unwrapped

# Shapes are cut off this share of the grid's size beyond it, and edges are bent in so many steps.
SURROUNDINGS, BENDS = 0.1, 32


class PixelShape(NamedTuple):
    """One polygon, line or point, by its `dimension`. Its `rings` are (points, 2) of columns and
    rows. They hold this `share` of the area of the geometry that they come from."""

    dimension: int
    rings: list[np.ndarray]
    share: float = 1.0

    def geometry(self) -> Any:
        coordinates = [ring.tolist() for ring in self.rings]
        kind = ("MultiPoint", "MultiLineString", "Polygon")[self.dimension]
        shape = {
            "type": kind,
            "coordinates": coordinates[0] if kind == "MultiPoint" else coordinates,
        }
        return ogr.CreateGeometryFromJson(json.dumps(shape))


class Projection:
    """Polygons are clipped to the grid's surroundings first, since a continent's far corners have no
    place in a local CRS. Self-crossing rings need no repair."""

    def __init__(self, grid: Grid, wkt: str, operations: Operations = ()) -> None:
        self.grid, self.change = grid, crs_change(wkt, grid.wkt, operations)
        self.boxes = _surroundings(grid, wkt, operations) if self.change or grid.curve else []

    def shapes(self, wkb: bytes) -> list[PixelShape]:
        """Returns the parts of a geometry that reach the grid."""
        parts = list(_single_parts(ogr.CreateGeometryFromWkb(wkb).GetLinearGeometry()))
        area = sum(_area(part.rings[0]) for part in parts if part.dimension == 2) or 1
        return [
            shape._replace(share=_area(near.rings[0]) / area)
            for part in parts
            for near in self._near(part)
            for shape in self._placed(near)
        ]

    def _near(self, shape: PixelShape) -> Iterator[PixelShape]:
        if not self.boxes or shape.dimension == 0:
            yield shape
        for low, high in self.boxes if shape.dimension else ():
            rings = shape.rings
            if not ((rings[0].max(0) >= low) & (rings[0].min(0) <= high)).all():
                continue
            if shape.dimension == 2 and ((rings[0] < low) | (rings[0] > high)).any():
                rings = [
                    ring for ring in (_clipped(each, low, high) for each in rings) if len(ring) > 3
                ]
            if rings:
                step = np.minimum(np.ptp(rings[0], axis=0), high - low).max() / BENDS
                yield PixelShape(shape.dimension, [_bent(ring, step) for ring in rings])

    def _placed(self, shape: PixelShape) -> Iterator[PixelShape]:
        grid, rings = self.grid, [converted(ring, self.change) for ring in shape.rings]
        rings = [ring[np.isfinite(ring).all(1)] for ring in rings]
        if not len(rings[0]):
            return
        if grid.geographic and self.change:
            for ring in rings:
                ring[:, 0] = unwrapped(np.r_[rings[0][0, 0], ring[:, 0]], 0)[1:]
        for turn in (-360, 0, 360) if grid.geographic else (0,):
            pixels = [grid.to_pixels(ring + (turn, 0), wrap=False) for ring in rings if len(ring)]
            inside = (pixels[0].max(0) >= 0) & (pixels[0].min(0) < (grid.columns, grid.rows))
            if inside.all() and all(np.isfinite(ring).all() for ring in pixels):
                yield shape._replace(rings=pixels)


def _surroundings(
    grid: Grid, wkt: str, operations: Operations
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns the corners of the boxes around a grid in another CRS, or none if it has no such box."""
    around = grid.extent.grown(2 + int(SURROUNDINGS * max(grid.extent.shape)))
    points = converted(grid.coordinates(around), crs_change(grid.wkt, wkt, operations))
    if not np.isfinite(points).all():
        return []
    if not (Grid(1, 1, wkt=wkt).geographic if wkt else grid.geographic):
        return [(points.min(0), points.max(0))]
    points[:, 0] = unwrapped(unwrapped(points[:, 0].reshape(9, 9), 0), 1).ravel()
    low, high = points.min(0), points.max(0)
    if high[0] - low[0] > 180:
        # It may hold a pole.
        return [
            (
                np.array([-360, -90 if low[1] < 0 else low[1]]),
                np.array([360, 90 if high[1] > 0 else high[1]]),
            )
        ]
    return [(low + (turn, 0), high + (turn, 0)) for turn in (-360, 0, 360)]


def _single_parts(geometry: Any) -> Iterator[PixelShape]:
    """Parts are drawn one by one, so that overlapping ones do not cancel out."""
    if geometry.IsEmpty():
        return
    if geometry.GetGeometryName() in ("POLYGON", "TRIANGLE"):
        rings = [np.array(ring.GetPoints())[:, :2] for ring in geometry if ring.GetPointCount()]
        yield PixelShape(
            2, [np.r_[ring, ring[:1]] if (ring[0] != ring[-1]).any() else ring for ring in rings]
        )
    elif geometry.GetGeometryCount():
        for index in range(geometry.GetGeometryCount()):
            yield from _single_parts(geometry.GetGeometryRef(index))
    else:
        yield PixelShape(geometry.GetDimension(), [np.array(geometry.GetPoints())[:, :2]])


def _clipped(ring: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Cuts a closed ring by each side of a box in turn, as Sutherland and Hodgman do."""
    for axis, (sign, corner) in product((0, 1), ((1, low), (-1, high))):
        depths = sign * (ring[:, axis] - corner[axis])
        inside = depths >= 0
        crosses = inside[:-1] != inside[1:]
        shares = depths[:-1] / np.where(crosses, depths[:-1] - depths[1:], 1)
        crossings = ring[:-1] + shares[:, None] * np.diff(ring, axis=0)
        ring = np.stack([ring[:-1], crossings], 1)[np.c_[inside[:-1], crosses]]
        if not len(ring):
            break
        ring = np.r_[ring, ring[:1]]
    return ring


def _bent(ring: np.ndarray, step: float) -> np.ndarray:
    """Adds points to long edges, since straight ones bend on the way to another CRS."""
    counts = np.ceil(np.hypot(*np.diff(ring, axis=0).T) / max(step, 1e-12)).clip(1, 100 * BENDS)
    places = np.r_[0, np.cumsum(counts)]
    return np.stack([np.interp(np.arange(places[-1] + 1), places, each) for each in ring.T], 1)


def _area(ring: np.ndarray) -> float:
    x, y = (ring - ring[0]).T
    return float(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2)


class Canvas:
    """Draws geometries that are in pixels. An area takes the pixels whose centres it holds, and a
    line or a point all that it touches."""

    def __init__(self) -> None:
        driver = ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")
        self.dataset = driver.CreateDataSource("")
        self.layers = [self.dataset.CreateLayer(name) for name in ("areas", "lines")]

    def add(self, shape: PixelShape) -> None:
        layer = self.layers[shape.dimension < 2]
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(shape.geometry())
        layer.CreateFeature(feature)

    def touches(self, window: Window) -> bool:
        counts = []
        for layer in self.layers:
            layer.SetSpatialFilterRect(window.left, window.top, window.right, window.bottom)
            counts.append(layer.GetFeatureCount())
            layer.SetSpatialFilter(None)
        return any(counts)

    def drawn(self, window: Window) -> np.ndarray:
        target = memory_raster(
            np.zeros((1, *window.shape), np.uint8), (window.left, 1, 0, window.top, 0, 1)
        )
        for layer, options in zip(self.layers, ([], ["ALL_TOUCHED=TRUE"])):
            if layer.GetFeatureCount():
                gdal.RasterizeLayer(target, [1], layer, burn_values=[1], options=options)
        return read_band(target.GetRasterBand(1), 0, 0, *window.shape)
