"""Which pixels of a grid belong to each polygon or point. Zones may overlap."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import explained, memory_raster, quietly, read_band
from ..reading.grids import CRS_CURE, Grid, crs_change

# So many pixels of zones are gathered for one pass over the dates.
MOST_PLACES = 3_000_000


@dataclass
class Zone:
    """A polygon's `shape` and its bounds in pixels; or the pixels of points, without a shape. One that
    reaches beyond the grid has its `whole_size` in pixels."""

    number: int
    bounds: Window
    shape: Any = None
    points: np.ndarray | None = None
    whole_size: float = 0


class Zones:
    """A pixel belongs to a polygon if its centre does. A polygon that holds no centre, like a
    point, takes the pixel that it lies in."""

    def __init__(self, shapes: Sequence[bytes], wkt: str, grid: Grid, runtime: Runtime) -> None:
        self.grid, self.change, self.zones = grid, crs_change(wkt, grid.wkt), list[Zone]()
        driver = ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")
        self.dataset = driver.CreateDataSource("")
        self.layer = self.dataset.CreateLayer("zone")
        self.layer.CreateFeature(ogr.Feature(self.layer.GetLayerDefn()))
        for number, wkb in enumerate(shapes):
            runtime.check()
            with quietly():
                if wkb and (zone := self._zone(number, ogr.CreateGeometryFromWkb(wkb))):
                    self.zones.append(zone)
        self.bounds = np.reshape([zone.bounds for zone in self.zones], (-1, 4))

    def _zone(self, number: int, shape: Any) -> Zone | None:
        if shape is None or shape.IsEmpty() or shape.GetDimension() == 1:
            return None
        shape = shape.GetLinearGeometry()
        if self.change and shape.Transform(self.change):
            return None
        west, east, south, north = shape.GetEnvelope()
        corners = self.grid.to_pixels(np.array([(west, north), (east, south)]), wrap=False)
        if not np.isfinite(corners).all():
            return None
        if shape.GetDimension() < 2:
            parts = list(shape) if shape.GetGeometryCount() else [shape]
            return self._points(number, [part.GetPoint_2D() for part in parts])
        (left, top), (right, bottom) = np.sort(corners, 0).clip(-1e9, 1e9).tolist()
        bounds = Window(math.floor(top), math.floor(left), math.ceil(bottom), math.ceil(right))
        zone = Zone(number, bounds.overlap(self.grid.extent), shape)
        if 0 in zone.bounds.shape:
            return None
        # A shape that may be too thin to hold a pixel's centre is tried first.
        pixels = shape.GetArea() / abs(self.grid.transform[1] * self.grid.transform[5])
        zone.whole_size = pixels * (zone.bounds != bounds)
        thin = pixels < sum(bounds.shape) and math.prod(zone.bounds.shape) < MOST_PLACES
        if thin and not self._drawn(zone, zone.bounds).any():
            inner = shape.PointOnSurface() or shape.Centroid()
            return self._points(number, [inner.GetPoint_2D()])
        return zone

    def _points(self, number: int, places: list[tuple[float, float]]) -> Zone | None:
        points = np.floor(self.grid.to_pixels(np.array(places))[:, ::-1])
        points = points[((points >= 0) & (points < self.grid.extent.shape)).all(1)].astype(int)
        if not len(points):
            return None
        return Zone(
            number,
            Window(*points.min(0).tolist(), *(points.max(0) + 1).tolist()),
            None,
            points,
            len(places),
        )

    def _drawn(self, zone: Zone, window: Window) -> np.ndarray:
        if zone.points is not None:
            drawn, local = np.zeros(window.shape, bool), zone.points - window[:2]
            drawn[tuple(local[((local >= 0) & (local < window.shape)).all(1)].T)] = True
            return drawn
        with explained("Cannot draw a feature on the results", CRS_CURE):
            feature = self.layer.GetFeature(0)
            feature.SetGeometry(zone.shape)
            self.layer.SetFeature(feature)
            target = memory_raster(
                np.zeros((1, *window.shape), np.uint8), self.grid.transform_at(window)
            )
            gdal.RasterizeLayer(target, [1], self.layer, burn_values=[1])
            return read_band(target.GetRasterBand(1), 0, 0, *window.shape) > 0

    def batches(
        self, cell: Window, runtime: Runtime
    ) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """The part of a cell that holds zones, flat places in it, and the feature of each."""
        meets = (self.bounds[:, :2] < cell[2:]).all(1) & (self.bounds[:, 2:] > cell[:2]).all(1)
        if not meets.any():
            return
        window = Window(
            *self.bounds[meets, :2].min(0).tolist(), *self.bounds[meets, 2:].max(0).tolist()
        )
        window, waiting = window.overlap(cell), np.flatnonzero(meets).tolist()
        while waiting:
            places, owners, count = [], [], 0
            while waiting and count < MOST_PLACES:
                runtime.check()
                zone = self.zones[waiting.pop()]
                part = zone.bounds.overlap(window)
                rows, columns = np.nonzero(self._drawn(zone, part))
                places.append(
                    (rows + part.top - window.top) * window.shape[1]
                    + columns
                    + part.left
                    - window.left
                )
                owners.append(np.full(len(rows), zone.number))
                count += len(rows)
            yield window, np.concatenate(places), np.concatenate(owners)
